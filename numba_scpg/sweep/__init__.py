"""Smallest eigenvalues of many matrices, written to a CSV file as they finish."""

from .runner import run
from .table import Row, read

__all__ = ["Row", "read", "run"]
