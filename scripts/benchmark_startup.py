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

import harness
import scipy.io

import numba_scpg as scpg

SCIPY_SCRIPT = """
import sys, scipy.io, scipy.sparse.linalg
A = scipy.io.mmread(sys.argv[1]).tocsr()
print(scipy.sparse.linalg.eigsh(A, 1, which="SA", tol=1e-8)[0])
"""


def unpacked(matrix: str, folder: Path) -> Path:
    name = matrix.partition("/")[2]
    with tarfile.open(harness.test_data() / "mirror" / "MM" / f"{matrix}.tar.gz") as archive:
        (folder / f"{name}.mtx").write_bytes(archive.extractfile(f"{name}/{name}.mtx").read())
    return folder / f"{name}.mtx"


def measure(folder: Path) -> list[dict[str, Any]]:
    def process(*args: Any) -> harness.Call:
        env = os.environ | {"NUMBA_CACHE_DIR": str(folder / "kernels")}
        return functools.partial(subprocess.run, args, env=env, check=True, capture_output=True)

    command, file = (
        Path(sys.executable).with_name("numba-scpg"),
        unpacked("Schenk_IBMNA/c-48", folder),
    )
    rows = [
        {"work": "first eig on c-48", "seconds": harness.timed(process(command, "eig", file))[0]}
    ]
    rows[0] |= {"peer": None, "peer_seconds": None}
    pairs = [
        (
            "numba-scpg --help",
            process(command, "--help"),
            "import numpy",
            process(sys.executable, "-c", "import numpy"),
        ),
        (
            "eig on c-48",
            process(command, "eig", file),
            "mmread and eigsh",
            process(sys.executable, "-c", SCIPY_SCRIPT, file),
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
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        rows = measure(Path(folder))
    for row in rows:
        harness.show(*row.values())
    harness.write_results(args.out, "startup", rows)


if __name__ == "__main__":
    main()
