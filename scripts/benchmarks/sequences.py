"""EigenTracker along a sequence of matrices, beside a fresh call of eigenpairs for each."""

import argparse
from collections.abc import Callable, Iterator
from functools import partial
from statistics import mean
from typing import Any

import numpy as np
import scipy.sparse as sp

import numba_scpg as scpg
from numba_scpg import gallery
from scripts.benchmarks import harness
from scripts.benchmarks.problems import large_problems, meshes
from scripts.benchmarks.problems.large_problems import Matrices

_STEPS, _FRESH_EVERY = 6, 3


def _helmholtz(side: int) -> Matrices:
    A = gallery.laplacian((side, side + 1, side + 3))
    return A - sp.diags_array(1 + 0.3 * np.sin(7 * np.arange(A.shape[0]) / A.shape[0])), None


def _covariance(n: int) -> Matrices:
    samples = np.random.default_rng(0).standard_normal((n, 2 * n))
    return samples @ samples.T / n, None


PROBLEMS: dict[str, tuple[Callable[[], Matrices], int]] = {
    "diffusion with jumps, 2D": (lambda: (meshes.jumping(500, 2), None), 1),
    "diffusion with jumps, 3D": (lambda: (meshes.jumping(60, 3), None), 1),
    "plate": (lambda: (large_problems.plate(6)[0], None), 1),
    "cantilever, with mass": (partial(large_problems.steel, (60, 10, 8), 0.1, True), 1),
    "drum, with mass": (partial(large_problems.membrane, 7), 5),
    "Helmholtz, 3D": (partial(_helmholtz, 50), 1),
    "spins, complex": (partial(large_problems.spin_ring, 20, 1.0), 1),
    "KKT": (lambda: (gallery.kkt(200_000), None), 1),
    "covariance, dense": (partial(_covariance, 2000), 1),
}


def _shifted(A: Any, B: Any, value: float, rng: np.random.Generator) -> Any:
    shifts = 1e-4 * value * rng.uniform(-1, 1, A.shape[0])
    return A + sp.diags_array(shifts if B is None else shifts * B.diagonal())


def _scaled(A: Any, B: Any, value: float, rng: np.random.Generator) -> Any:
    D = sp.diags_array(1 + 1e-5 * rng.uniform(-1, 1, A.shape[0]))
    return D @ A @ D


CHANGES = {"diagonal": _shifted, "entries": _scaled}


def _tidy(A: Any) -> Any:
    A = (A + A.conj().T) / 2
    return sp.csr_array(A).sorted_indices() if sp.issparse(A) else np.ascontiguousarray(A)


def measure(A: Any, B: Any, k: int, change: Any, steps: int) -> dict[str, Any]:
    rng, tracker = np.random.default_rng(0), scpg.EigenTracker(k, threads=1)
    first, result = harness.timed(partial(tracker.solve, A, B))
    later, fresh, method = [], [], result.method
    for step in range(1, steps + 1):
        A = _tidy(change(A, B, result.values[0], rng))
        seconds, result = harness.timed(partial(tracker.solve, A, B))
        later.append(seconds)
        assert result.converged
        if step % _FRESH_EVERY == 0:
            seconds, check = harness.timed(partial(scpg.eigenpairs, A, k, B=B, threads=1))
            np.testing.assert_allclose(result.values, check.values, rtol=1e-6)
            fresh.append(seconds)
    return {"method": method, "fresh": mean(fresh), "first": first, "later": mean(later)}


def rows(names: list[str]) -> Iterator[dict[str, Any]]:
    for name in names:
        make, k = PROBLEMS[name]
        A, B = (M if M is None else _tidy(M) for M in make())
        measure(A, B, k, _scaled, _FRESH_EVERY)  # loads the kernels
        for kind, change in CHANGES.items():
            row = {"problem": name, "n": A.shape[0], "k": k, "change": kind}
            row |= measure(A, B, k, change, _STEPS)
            harness.show(*row.values(), row["fresh"] / row["later"])
            yield row


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--problems", nargs="+", choices=PROBLEMS, default=list(PROBLEMS))
    harness.add_output(parser)
    args = parser.parse_args()
    harness.one_thread()
    harness.write_results(args.out, "sequences", list(rows(args.problems)))


if __name__ == "__main__":
    main()
