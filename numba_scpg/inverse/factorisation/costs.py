"""Forecasts, in units of one entry of a sparse product."""

from ..interface import Forecast
from .analysis import dissection_pays
from .estimate import guess
from .graph import Pattern
from .ordering import operations
from .schedule import Schedule


def _forecast(
    n: float, entries: float, analysis: float, fill: float, products: float, memory: float
) -> Forecast:
    build = 0.05 * products + 5.0 * fill + 4.0 * entries + 100.0 * n + 5e4
    return Forecast(analysis, build, 0.7 * fill + 15 * n + 6e3, 1.5 * fill + 60 * n + 8e3, memory)


def exact(schedule: Schedule, entries: int) -> Forecast:
    """The costs are those on one thread, so that the number of threads changes no decision."""
    tree, n = schedule.tree, len(schedule.tree.order)
    products = operations(tree.first[1:] - tree.first[:-1], tree.height)
    return _forecast(n, entries, 0.0, schedule.sizes.values, products, schedule.memory)


def estimated(pattern: Pattern, band: int | None, copies: int) -> Forecast:
    """The forecast before any analysis, when each row stands for `copies` real ones."""
    n, entries = len(pattern[0]) - 1, len(pattern[1])
    if band is not None:
        fill, products, order = n * (band + 3.0), n * (band + 3.0) ** 2 / 2, band + 8.0
        analysis = (band + 10.0) * n + 5e4
    else:
        fill, products, order = guess(pattern)
        analysis = 30.0 * entries + 300.0 * n + 2e5
        if dissection_pays(2 * products, n, entries):
            analysis *= 3.0
    n, entries, fill, order = copies * n, copies**2 * entries, copies**2 * fill, copies * order
    memory = 9 * fill + 8 * order**2 + 50 * n
    return _forecast(n, entries, analysis, fill, copies**3 * products, memory)
