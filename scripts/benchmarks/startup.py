"""Whole processes beside their NumPy and SciPy counterparts, and read_matrix beside mmread."""

import argparse
import functools
import os
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path
from typing import Any

import scipy.io

import numba_scpg as scpg
from scripts.benchmarks import harness

SCIPY_SCRIPT = """
import sys, scipy.io, scipy.sparse.linalg
A = scipy.io.mmread(sys.argv[1]).tocsr()
print(scipy.sparse.linalg.eigsh(A, 1, which="SA", tol=1e-8)[0])
"""
OUR_SCRIPT = """
import sys, numba_scpg as scpg
A = scpg.read_matrix(sys.argv[1])
"""
OWN_KERNEL = """
import numba, numpy as np
from numba_scpg import kernels
solve = numba.njit(lambda p, i, d, x, s: kernels.smallest_eigenpair(p, i, d, x, 1e-8, 1000, s))
assert solve(A.indptr, A.indices, A.data, np.zeros(A.shape[0]), np.zeros(1, np.uint64))[3]
"""
COMMAND = ("-m", "numba_scpg")
FIRST_RUNS = [
    ("first smallest_eigenvalue on c-48", "Schenk_IBMNA/c-48", "scpg.smallest_eigenvalue(A)"),
    ("first stiff solve, on bcsstk18", "HB/bcsstk18", "scpg.smallest_eigenvalue(A)"),
    ("first eigsh for six pairs on c-48", "Schenk_IBMNA/c-48", "scpg.eigsh(A, 6, which='SA')"),
    ("first smallest_eigenpair from your own @njit code", "Schenk_IBMNA/c-48", OWN_KERNEL),
]


def unpacked(matrix: str, folder: Path) -> Path:
    name = matrix.partition("/")[2]
    with tarfile.open(harness.archive(matrix)) as archive:
        (folder / f"{name}.mtx").write_bytes(archive.extractfile(f"{name}/{name}.mtx").read())
    return folder / f"{name}.mtx"


def process(cache: Path, *args: Any) -> harness.Call:
    env = os.environ | {"NUMBA_CACHE_DIR": str(cache)}
    command = [sys.executable, *args]
    return functools.partial(subprocess.run, command, env=env, check=True, capture_output=True)


def cold(work: str, folder: Path, rounds: int, *args: Any) -> dict[str, Any]:
    """The least time of a process, with an empty cache each time."""
    caches = (Path(tempfile.mkdtemp(dir=folder)) for _ in range(rounds))
    seconds = min(harness.timed(process(cache, *args))[0] for cache in caches)
    return {"work": work, "seconds": seconds, "peer": None, "peer_seconds": None}


def measure(folder: Path, rounds: int) -> list[dict[str, Any]]:
    rows = [
        cold(work, folder, rounds, "-c", OUR_SCRIPT + code, unpacked(matrix, folder))
        for work, matrix, code in FIRST_RUNS
    ]
    rows.append(cold("numba-scpg compile", folder, 1, *COMMAND, "compile"))
    warm, file = functools.partial(process, folder / "warm"), unpacked("Schenk_IBMNA/c-48", folder)
    pairs = [
        ("numba-scpg --help", warm(*COMMAND, "--help"), "import numpy", warm("-c", "import numpy")),
        (
            "eig on c-48",
            warm(*COMMAND, "eig", file),
            "mmread and eigsh",
            warm("-c", SCIPY_SCRIPT, file),
        ),
    ]
    for matrix in ("Schenk_IBMNA/c-48", "Gleich/usroads", "PARSEC/H2O"):
        path = unpacked(matrix, folder)
        mine, theirs = (
            functools.partial(read, path) for read in (scpg.read_matrix, scipy.io.mmread)
        )
        pairs.append((f"read_matrix on {path.stem}", mine, "mmread", theirs))
    for work, mine, peer, theirs in pairs:
        times = harness.best_times({"mine": mine, "theirs": theirs}, 11)
        rows.append(
            {"work": work, "seconds": times["mine"], "peer": peer, "peer_seconds": times["theirs"]}
        )
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    harness.add_output(parser)
    parser.add_argument("--rounds", type=int, default=3, help="of each first run (default: 3)")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        rows = measure(Path(folder), args.rounds)
    for row in rows:
        harness.show(*row.values())
    harness.write_results(args.out, "startup", rows)


if __name__ == "__main__":
    main()
