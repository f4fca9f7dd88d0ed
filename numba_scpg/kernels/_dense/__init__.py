"""What BLAS does not offer for a dense matrix."""
