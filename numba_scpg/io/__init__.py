"""Matrix files: one module for each format, and `reader` to tell them apart."""

FORMATS = ("triplets", "edges", "dense", "metis")  # of the text that does not declare its own
