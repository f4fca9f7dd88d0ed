"""Blocks of vectors, held in panels of eight so that one SIMD instruction serves a row."""
