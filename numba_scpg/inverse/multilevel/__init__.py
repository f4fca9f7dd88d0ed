"""An approximate inverse in linear time, by smoothed aggregation. See docs/multilevel.md."""

from .building import build
from .cycle import Multilevel
from .hints import NO_HINTS, Hints
from .outlook import forecast, forecast_of_ties, tied_rows

__all__ = ["NO_HINTS", "Hints", "Multilevel", "build", "forecast", "forecast_of_ties", "tied_rows"]
