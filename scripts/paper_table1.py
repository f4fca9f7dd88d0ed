"""The paper's Table 1: the cubic subproblem for A = Q'BQ, to a gradient norm of 1e-2.

The paper gives neither B nor how Q is stored. Here B's entries are log-uniform from 1e-2 to 1e3,
with a tenth of them replaced by numbers uniform in (-1, 0) in the nonconvex case, and Q is two
layers of Givens rotations, which leaves about six entries in a row of A.
"""

import functools
from typing import Any

import experiment
import harness
import numpy as np

import numba_scpg as scpg

SHARES = (0.001, 0.005, 0.01, 0.025, 0.05)


@functools.lru_cache(maxsize=5)
def problem(n: int, convex: bool, seed: int) -> tuple[Any, Any]:
    rng = np.random.default_rng(seed)
    spectrum = 10.0 ** rng.uniform(-2, 3, n)
    if not convex:
        spectrum[: n // 10] = -rng.random(n // 10)
    return scpg.gallery.rotated_diagonal(spectrum, layers=2, seed=seed + 1), rng.standard_normal(n)


def solve(n: int, convex: bool, M: float, seed: int, **options: Any) -> Any:
    return scpg.solve_cubic(*problem(n, convex, seed), M, tol=0, atol=1e-2, seed=seed, **options)


def methods(n: int) -> dict[str, dict[str, Any]]:
    sizes = {"1": 1} | {f"{share:.1%} n": max(1, round(share * n)) for share in SHARES}
    plans = {f"SCPG p = {label}": {"method": "scpg", "block_size": p} for label, p in sizes.items()}
    return plans | {name: {"method": name} for name in ("carmon-duchi", "nesterov", "accelerated")}


def main() -> None:
    parser = experiment.parser(__doc__, 1.0, "n = 1e4, 1e5 and 1e6; raise --cap too")
    parser.add_argument("--sizes", type=int, nargs="+", default=[2000], help="n (default: 2000)")
    args = parser.parse_args()
    experiment.begin()
    groups: dict[str, list[dict[str, Any]]] = {}
    for n in (10**4, 10**5, 10**6) if args.paper else args.sizes:
        for case, convex in (("convex", True), ("nonconvex", False)):
            rows = groups[f"{case}, n = {n}"] = []
            for M in (1.0, 0.1, 0.01):
                for method, options in methods(n).items():
                    run = functools.partial(solve, n, convex, M, **options)
                    row = {"case": case, "n": n, "M": M, "method": method}
                    rows.append(row | experiment.cell(run, args.seeds, args.cap))
                    harness.show(*rows[-1].values())
    harness.write_results(args.out, "table1", [row for rows in groups.values() for row in rows])
    experiment.plot_table(groups, args.out / "table1.png")


if __name__ == "__main__":
    main()
