"""An approximate inverse in linear time, by smoothed aggregation. See docs/multilevel.md."""

from .cycle import Multilevel
from .hierarchy import build
from .outlook import forecast, forecast_of_ties, tied_rows

__all__ = ["Multilevel", "build", "forecast", "forecast_of_ties", "tied_rows"]
