"""Time logistic_regression on duke beside scikit-learn, on one thread, to the same gradient norm.

Each peer gets the loosest of its tolerances that reaches that norm, on dense or sparse data,
whichever is faster.
"""

import argparse
import functools
import warnings
from typing import Any

import harness
import numpy as np
from scipy.special import expit
from sklearn.datasets import load_svmlight_file
from sklearn.linear_model import LogisticRegression

import numba_scpg as scpg

GRADIENT_NORM = 1e-6


def measure(X: Any, y: Any, l2: float) -> list[dict[str, Any]]:
    def gradient_norm(x: Any) -> float:
        return float(np.linalg.norm(l2 * x - (y * expit(-y * (X @ x))) @ X / len(y)))

    def fit(data: Any, **options: Any) -> Any:
        model = LogisticRegression(
            C=1 / (l2 * len(y)), fit_intercept=False, max_iter=10**4, **options
        )
        return model.fit(data, y).coef_[0]

    dense = X.toarray()
    calls = {
        "numba_scpg": lambda: scpg.logistic_regression(dense, y, l2=l2, tol=0, atol=GRADIENT_NORM).x
    }
    peers = {"lbfgs": {}, "liblinear": {}, "liblinear (dual)": {"dual": True, "random_state": 0}}
    for name, options in peers.items():
        for layout, data in (("dense", dense), ("sparse", X)):
            for tol in 10.0 ** -np.arange(2, 13, 0.5):
                call = functools.partial(fit, data, solver=name.split()[0], tol=tol, **options)
                if gradient_norm(call()) <= GRADIENT_NORM:
                    calls[f"{name}, {layout}"] = call
                    break
    times = harness.best_times(calls, 9)
    rows = []
    for name in ("numba_scpg", *peers):
        best = min(
            (key for key in calls if key.partition(",")[0] == name), key=times.get, default=None
        )
        norm = gradient_norm(calls[best]()) if best else None
        rows.append({"l2": l2, "solver": name, "seconds": times.get(best), "gradient_norm": norm})
        harness.show(*rows[-1].values())
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    harness.add_output(parser)
    args = parser.parse_args()
    harness.one_thread()
    warnings.simplefilter("ignore")
    X, y = load_svmlight_file(str(harness.test_data() / "libsvm" / "duke.bz2"))
    X.indices, X.indptr = X.indices.astype(np.int32), X.indptr.astype(np.int32)  # for liblinear
    harness.write_results(args.out, "logistic", measure(X, y, 1e-2) + measure(X, y, 1e-4))


if __name__ == "__main__":
    main()
