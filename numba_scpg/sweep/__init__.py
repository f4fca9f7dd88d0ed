"""Smallest eigenvalues of many matrices, written to a CSV file as they finish."""

from .row import Row
from .runner import run
from .table import read

__all__ = ["Row", "read", "run"]
