"""The paper's Table 2: logistic regression with a cubic term, to a gradient norm of 1e-2.

The paper does not give the data's density: here a tenth of the entries are standard normal, and
the labels are random signs.
"""

import functools
from typing import Any

import numpy as np
import scipy.sparse as sp

import numba_scpg as scpg
from scripts.benchmarks import harness
from scripts.paper import experiment

SIZES = [(1000, 1000, 20), (1000, 100, 20), (10_000, 1000, 125), (10_000, 100, 125)]  # n, T, p


@functools.lru_cache(maxsize=5)
def problem(n: int, T: int, seed: int) -> tuple[Any, Any]:
    rng = np.random.default_rng(seed)
    X = sp.csr_array(rng.standard_normal((T, n)) * (rng.random((T, n)) < 0.1))
    return X, rng.choice([-1, 1], T)


def solve(n: int, T: int, M: float, seed: int, **options: Any) -> Any:
    return scpg.logistic_regression(
        *problem(n, T, seed), cubic=M, tol=0, atol=1e-2, seed=seed, **options
    )


def main() -> None:
    args = experiment.parser(__doc__, 5.0, "also n = 1e4").parse_args()
    experiment.begin()
    groups: dict[str, list[dict[str, Any]]] = {}
    for n, T, p in SIZES if args.paper else SIZES[:2]:
        rows = groups[f"n = {n}, T = {T}, p = {p}"] = []
        for M in (1.0, 0.1, 0.01):
            for method in ("scpg", "nesterov", "auto"):
                run = functools.partial(
                    solve, n, T, M, method=method, block_size=p if method == "scpg" else None
                )
                row = {"n": n, "T": T, "M": M, "method": method}
                rows.append(row | experiment.cell(run, args.seeds, args.cap))
                harness.show(*rows[-1].values())
    harness.write_results(args.out, "table2", [row for rows in groups.values() for row in rows])
    experiment.plot_table(groups, args.out / "table2.png")


if __name__ == "__main__":
    main()
