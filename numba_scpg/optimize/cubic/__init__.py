"""The cubic subproblem: its front door, the forms of its matrix, and the roads to a minimiser."""

from .solver import solve_cubic

__all__ = ["solve_cubic"]
