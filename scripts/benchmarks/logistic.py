"""Time logistic_regression beside scikit-learn, on one thread, to the same gradient norm.

Each of scikit-learn's solvers gets the loosest of its tolerances that reaches that norm. The data
are generated, but for duke.
"""

import argparse
import functools
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.special import expit
from sklearn.datasets import load_svmlight_file
from sklearn.feature_extraction.text import TfidfTransformer
from sklearn.linear_model import LogisticRegression

import numba_scpg as scpg
from scripts.benchmarks import harness

OURS = "numba_scpg"
REDUCTION = 1e-6  # of the gradient norm
SOLVERS = ("lbfgs", "newton-cg", "newton-cholesky", "liblinear", "liblinear (dual)", "sag")
PATIENCE = 3.0  # a solver is dropped once a run takes this many times the best peer's


def labelled(X: Any, rng: np.random.Generator, strength: float) -> tuple[Any, Any]:
    margins = X @ rng.standard_normal(X.shape[1])
    margins *= strength / margins.std()
    return X, np.where(rng.random(len(margins)) < expit(margins), 1.0, -1.0)


def tall(count: int, n: int, decades: float) -> tuple[Any, Any]:
    """Normal features, whose singular values fall over this many powers of ten."""
    rng = np.random.default_rng(0)
    mixing = np.linalg.qr(rng.standard_normal((n, n)))[0] * np.logspace(0, -decades, n)
    return labelled(rng.standard_normal((count, n)) @ mixing.T, rng, 2.0)


def text(count: int, words: int, length: int) -> tuple[Any, Any]:
    """Tf-idf of documents whose words follow Zipf's law, with a tilt toward one of 20 topics."""
    rng = np.random.default_rng(0)
    rows = np.repeat(np.arange(count), rng.geometric(1 / length, count))
    ranks = (words ** rng.random(len(rows))).astype(int) - 1
    tilted = (ranks + 997 * (1 + rows % 20)) % words
    columns = rng.permutation(words)[np.where(rng.random(len(rows)) < 0.3, tilted, ranks)]
    counts = sp.csr_matrix((np.ones(len(rows)), (rows, columns)), (count, words))
    return labelled(TfidfTransformer().fit_transform(counts), rng, 5.0)


def problems() -> Iterator[tuple[str, Any, Any, tuple[float, ...]]]:
    yield "dense", *tall(200_000, 20, 0), (5e-6,)
    yield "dense", *tall(50_000, 100, 0), (2e-5,)
    yield "dense", *tall(10_000, 500, 0), (1e-4,)
    yield "dense, correlated", *tall(50_000, 100, 2), (2e-5,)
    yield "dense, correlated", *tall(4000, 301, 3), (1e-8,)
    yield "text", *text(20_000, 50_000, 100), (5e-5, 5e-7)
    yield "text", *text(100_000, 20_000, 20), (1e-5,)
    X, y = load_svmlight_file(str(harness.test_data() / "libsvm" / "duke.bz2"))
    yield "duke", X.toarray(), y, (1e-2, 1e-4)


def fit(X: Any, y: Any, l2: float, solver: str, tol: float) -> Any:
    options = {"solver": solver.split()[0], "dual": "dual" in solver, "random_state": 0, "tol": tol}
    model = LogisticRegression(C=1 / (l2 * len(y)), fit_intercept=False, max_iter=10**4, **options)
    return model.fit(X, y).coef_[0]


def loosest(
    solve: Callable[[float], Any], excess: Callable[[Any], float], tol: float, cap: float
) -> tuple[float, Any] | None:
    """The seconds and the call for a tolerance that is just tight enough, to a factor of three."""
    found, missed = None, False
    for _ in range(8):
        call = functools.partial(solve, tol)
        outcome = harness.attempt(call, excess, cap)
        if outcome.status != "ok":
            break
        if outcome.answer > 1.0:
            missed, tol = True, tol / max(3.0, outcome.answer**0.7)
        else:
            found, tol = (outcome.seconds, call), tol * max(3.0, outcome.answer**-0.5)
        if found and missed:
            break
    return found


def measure(X: Any, y: Any, l2: float, cap: float) -> dict[str, float | None]:
    def gradient_norm(x: Any) -> float:
        return float(np.linalg.norm(l2 * x - (y * expit(-y * (X @ x))) @ X / len(y)))

    target = REDUCTION * gradient_norm(np.zeros(X.shape[1]))
    calls = {OURS: lambda: scpg.logistic_regression(X, y, l2=l2, tol=REDUCTION).x}
    assert gradient_norm(calls[OURS]()) <= target
    for solver in SOLVERS:
        if solver == "newton-cholesky" and X.shape[1] > 2000:
            continue
        first = {"liblinear": REDUCTION, "liblinear (dual)": 1e-3, "sag": 1e-5}.get(solver, target)
        solve = functools.partial(fit, X, y, l2, solver)
        if found := loosest(solve, lambda x: gradient_norm(x) / target, first, cap):
            cap, calls[solver] = min(cap, PATIENCE * found[0] + 0.05), found[1]
    return dict.fromkeys([OURS, *SOLVERS]) | harness.best_times(calls, 2)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cap", type=float, default=2.0, help="seconds for a run (default: 2)")
    harness.add_output(parser)
    args = parser.parse_args()
    harness.one_thread()
    warnings.simplefilter("ignore")
    rows = []
    for name, X, y, ridges in problems():
        for l2 in ridges:
            row = {"data": name, "T": X.shape[0], "n": X.shape[1], "l2": l2}
            rows.append(row | measure(X, y, l2, args.cap))
            harness.show(*rows[-1].values())
    harness.write_results(args.out, "logistic", rows)


if __name__ == "__main__":
    main()
