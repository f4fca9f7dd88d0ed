"""The ways of solving, a file for each. Of two equal forecasts, the earlier in this list wins."""

from ..candidate import Candidate
from .block import Block
from .carried import Resumed
from .dense import Lapack
from .filtered import FilteredLanczos
from .lanczos import PlainLanczos
from .multilevel import Multilevel, TiesOnly
from .passes import Passes
from .published import Power, Scpg
from .shift_aside import ShiftAside
from .shift_at_sigma import ShiftAtSigma
from .shift_under import ShiftUnder

CANDIDATES: list[type[Candidate]] = [
    Resumed,
    Passes,
    Lapack,
    Block,
    FilteredLanczos,
    PlainLanczos,
    Multilevel,
    TiesOnly,
    ShiftAtSigma,
    ShiftUnder,
    ShiftAside,
    Scpg,
    Power,
]
