"""Settings for the tests and the doctests alike."""

import hashlib
import os
from pathlib import Path

from hypothesis import HealthCheck, settings

ROOT = Path(__file__).parent

# Numba's cache misses an edit to a kernel in another file, so each version gets its own folder.
_sources = b"".join(path.read_bytes() for path in sorted(ROOT.glob("numba_scpg/kernels/**/*.py")))
_version = hashlib.sha256(_sources).hexdigest()[:12]
os.environ.setdefault("NUMBA_CACHE_DIR", str(ROOT / ".pytest_cache" / "numba" / _version))

# Test processes run side by side, and idle BLAS threads would spin on each other's cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=int(os.environ.get("NUMBA_SCPG_EXAMPLES", 100)),
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")
