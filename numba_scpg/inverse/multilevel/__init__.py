"""An approximate inverse in linear time, by smoothed aggregation. See docs/multilevel.md."""

from .cycle import Multilevel
from .hierarchy import build
from .outlook import forecast

__all__ = ["Multilevel", "build", "forecast"]
