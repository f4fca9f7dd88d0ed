"""Extreme eigenpairs: one or several, with a certificate on request."""

METHODS = ("auto", "accelerated", "scpg", "power")
