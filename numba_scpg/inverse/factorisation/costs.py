"""Forecasts, in units of one entry of a sparse product."""

import numpy as np

from ...kernels._factor.levels import search
from ...kernels._factor.tree import Tree
from ..interface import Forecast
from .graph import Pattern, dense_rows
from .ordering import operations
from .symbolic import Sizes


def _forecast(
    n: int, entries: int, analysis: float, fill: float, products: float, memory: float
) -> Forecast:
    build = 0.05 * products + 5.0 * fill + 4.0 * entries + 100.0 * n + 5e4
    return Forecast(analysis, build, 0.7 * fill + 15 * n + 6e3, 1.5 * fill + 60 * n + 8e3, memory)


def exact(tree: Tree, sizes: Sizes, entries: int) -> Forecast:
    n = len(tree.order)
    memory = sizes.output_bytes + sizes.working_bytes + sum(a.nbytes for a in tree) + 12 * n
    products = operations(np.diff(tree.first), tree.height)
    return _forecast(n, entries, 0.0, sizes.values, products, memory)


def guess(pattern: Pattern, copies: int) -> Forecast:
    n, entries = len(pattern[0]) - 1, len(pattern[1])
    levels, visits = (
        np.where(dense_rows(pattern[0]), -2, -1).astype(np.int32),
        np.empty(n, np.int32),
    )
    count = search(pattern, np.arange(n, dtype=np.int32), levels, visits)
    widths = np.bincount(levels[visits[:count]], minlength=1).astype(float)
    widest = min(widths.max(), entries / 2 - n + 2.0) * copies
    fill, products = (copies**2 * entries + 8 * widest**2), 3 * widest**3
    return _forecast(n, entries, 30.0 * entries + 300.0 * n + 2e5, fill, products, 12 * fill)
