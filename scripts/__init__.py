"""Tools for the checkout. None of this is installed with the package."""
