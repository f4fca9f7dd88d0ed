"""Quicker compiling and loading, through Numba's private names.

`_jit` imports this only on the versions of Numba where it has been tested.
"""
