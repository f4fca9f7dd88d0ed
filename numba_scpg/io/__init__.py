"""Matrix files: one module for each format, and `reader` to tell them apart."""
