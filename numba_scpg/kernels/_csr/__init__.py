"""Products with a CSR matrix, and inspection of its structure."""
