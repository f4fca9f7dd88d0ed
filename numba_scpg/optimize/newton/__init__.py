"""The cubic Newton method: its front door, its step, and the derivatives that it is given."""

from .method import cubic_newton

__all__ = ["cubic_newton"]
