"""How soon Algorithm 1 and power iteration reach an eigenvalue error of 1e-6 on the schenk suite.

A run that has not arrived by the cap counts at the cap.
"""

import argparse
import warnings

import numpy as np

import numba_scpg as scpg
from scripts.benchmarks import harness


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cap", type=float, default=10.0, help="seconds for a run (default: 10)")
    harness.add_output(parser)
    args = parser.parse_args()
    warnings.simplefilter("ignore", scpg.ConvergenceWarning)
    rows = []
    for reference in harness.references(["schenk"]):
        A, row = harness.load(reference["matrix"]), {"matrix": reference["matrix"]}
        for method in ("scpg", "power"):
            scpg.smallest_eigenvalue(A, method=method, max_passes=1)
            history = scpg.smallest_eigenvalue(A, method=method, max_time=args.cap).history
            arrived = np.flatnonzero(abs(history.value - float(reference["lambda_min"])) <= 1e-6)
            row[f"{method}_seconds"] = (
                float(history.seconds[arrived[0]]) if len(arrived) else args.cap
            )
            row[f"{method}_passes"] = history.passes[arrived[0]] if len(arrived) else None
        harness.show(*row.values())
        rows.append(row)
    ratio = harness.geometric_mean(row["power_seconds"] / row["scpg_seconds"] for row in rows)
    print(f"power iteration takes {ratio:.3g} times as long")
    harness.write_results(args.out, "power", rows)


if __name__ == "__main__":
    main()
