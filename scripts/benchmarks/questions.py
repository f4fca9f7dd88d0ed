"""Definiteness beside a certified eigenvalue, and bands beside SLEPc's spectrum slicing."""

import argparse
import json
import subprocess
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import numba_scpg as scpg
from scripts.benchmarks import footprint, harness
from scripts.benchmarks.large import TOL, checked
from scripts.benchmarks.problems import large_problems

Rows = Iterator[dict[str, Any]]
# The problem, and either a number of lowest pairs or a band.
_REQUESTS = (
    ("membrane", 100),
    ("membrane", 500),
    ("membrane", (4500.0, 5000.0)),
    ("anderson", (-0.012, 0.012)),
)
_MUMPS_ORDERINGS = 2, 5  # approximate minimum fill, and nested dissection


def definiteness(_: argparse.Namespace) -> Rows:
    for reference in harness.references(["schenk", "general", "stiff"]):
        A = harness.load(reference["matrix"])
        calls = {
            "seconds": partial(scpg.definiteness, A, threads=1),
            "certified_seconds": partial(scpg.smallest_eigenvalue, A, certify=True, threads=1),
        }
        answer, lowest = (call() for call in calls.values())
        if lowest.lower_bound > 0 or lowest.value < -1e-9 * abs(A).max():
            assert answer.kind.startswith("positive") == (lowest.value > 0), reference["matrix"]
        row = {key: reference[key] for key in ("suite", "matrix")}
        row |= {"kind": answer.kind, "method": answer.method, "proved": answer.proved}
        yield row | harness.best_times(calls, 3)


def _slepc(name: str, band: tuple[float, float], values: np.ndarray, args: Any) -> float:
    files = sorted(args.problems.glob(f"{name}.[AB].npz"))
    program, times = Path(__file__).with_name("slepc_slicing.py"), []
    for ordering in _MUMPS_ORDERINGS:
        command = [args.slepc, "-I", program, *band, TOL, ordering, *files]
        run = subprocess.run(list(map(str, command)), capture_output=True, text=True, check=True)
        answer = json.loads(run.stdout)
        np.testing.assert_allclose(answer["values"], values, atol=1e-6 * abs(values).max())
        times.append(answer["seconds"])
    return min(times)


def _summary(A: Any, B: Any, result: Any) -> dict[str, Any]:
    X = result.vectors
    overlaps = X.T @ (X if B is None else B @ X) - np.eye(X.shape[1])
    assert result.converged and abs(overlaps).max() < 1e-8
    return checked(A, B, (result.values, X)) | {"vector_bytes": X.nbytes}


def bands(args: argparse.Namespace) -> Rows:
    for name, wanted in _REQUESTS:
        A, B = large_problems.load(name, args.problems)
        small = scpg.gallery.laplacian((90, 80))  # loads the kernels before the fork
        scpg.eigenpairs(small, B=None if B is None else small / 8, between=(3.0, 7.9))
        request = {"k" if isinstance(wanted, int) else "between": wanted}
        call = partial(scpg.eigenpairs, A, B=B, threads=1, **request)
        status, seconds, answer = footprint.attempt(call, partial(_summary, A, B), 900)
        assert status == "ok" and answer["excess"] <= 1.01, status
        values, peer = answer["values"], None
        if "between" in request and args.slepc:
            peer = _slepc(name, wanted, values, args)
        text = "the lowest" if "k" in request else "from {:g} to {:g}".format(*wanted)
        row = {"problem": name, "request": text, "pairs": len(values), "seconds": seconds}
        row |= {key: answer[key] for key in ("extra_bytes", "vector_bytes")}
        yield row | {"slepc_seconds": peer}


PARTS = {"definiteness": definiteness, "bands": bands}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--part", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--slepc", metavar="PYTHON", help="an interpreter that has slepc4py")
    large_problems.add_folder(parser)
    harness.add_output(parser)
    args = parser.parse_args()
    harness.one_thread()
    for part in args.part:
        rows = []
        for row in PARTS[part](args):
            harness.show(*row.values())
            rows.append(row)
        harness.write_results(args.out, part, rows)


if __name__ == "__main__":
    main()
