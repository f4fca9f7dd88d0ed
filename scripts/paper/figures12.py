"""The paper's Figures 1 and 2: the error in lambda_min against time, by each method."""

import statistics
import sys
from typing import Any

import numpy as np

import numba_scpg as scpg
from scripts.benchmarks import harness
from scripts.paper import experiment

PAPER = [f"Schenk_IBMNA/{name}" for name in ("c-50", "c-54", "c-61", "c-65")]
ARRIVED = 1e-6


def curves_of(matrix: str, seeds: int, cap: float) -> tuple[str, dict[str, list[Any]]]:
    curves: dict[str, list[Any]] = {}
    for seed in range(seeds):
        comparison = scpg.driver.compare(matrix, max_time=cap, seed=seed)
        labels = ["SCPG p = 1", "SCPG p = n/1000", "SCPG p = n/100"][: len(comparison.runs) - 2]
        for label, run in zip(
            [*labels, "accelerated", "power"], comparison.runs.values(), strict=True
        ):
            errors = abs(run.history.value - comparison.reference) + 2e-16 * abs(
                comparison.reference
            )
            curves.setdefault(label, []).append((run.history.seconds, errors))
        harness.show(comparison.name, "seed", seed)
    return comparison.name, curves


def main() -> None:
    parser = experiment.parser(__doc__, 1.0, "allow each run at least 60 s")
    parser.add_argument(
        "matrices", nargs="*", default=PAPER, help="names or files (default: the paper's)"
    )
    args = parser.parse_args()
    experiment.begin()
    cap = max(args.cap, 60.0) if args.paper else args.cap
    try:
        groups = dict(curves_of(matrix, args.seeds, cap) for matrix in args.matrices)
    except (ValueError, OSError) as error:
        sys.exit(f"error: {error}")
    rows = []
    for name, methods in groups.items():
        for method, curves in methods.items():
            times = [
                float(np.min(seconds[errors <= ARRIVED], initial=np.inf))
                for seconds, errors in curves
            ]
            mean = statistics.fmean(times) if max(times) < np.inf else None
            rows.append({"matrix": name, "method": method, "seconds": mean})
    harness.write_results(args.out, "figures12", rows)
    experiment.plot_curves(groups, r"$|\lambda_k - \lambda_{\min}|$", args.out / "figures12.png")


if __name__ == "__main__":
    main()
