"""Kernels for following eigenpairs along a sequence of matrices."""
