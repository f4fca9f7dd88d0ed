"""Whole solves by the accelerated method, for callers in compiled code."""
