import itertools
import math

import numpy as np
import pytest
import scipy.io
from support import random_symmetric, spectrum

from numba_scpg import gallery, plots, sweep

MATRICES = {
    "grid.mtx": (gallery.laplacian((15, 15)), "positive definite"),
    "mixed.mtx": (random_symmetric(400, per_row=14), "indefinite"),
    "ring.mtx": (-gallery.laplacian(80, boundary="periodic"), "negative semidefinite"),
}


@pytest.fixture(autouse=True)
def _files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, (A, _) in MATRICES.items():
        scipy.io.mmwrite(name, A)


@pytest.mark.parametrize("flags", [[], ["--largest"]])
def test_the_columns_the_summary_and_the_log(command, flags):
    status, out, err = command("sweep", *MATRICES, "--spectrum", "--verbose", *flags)
    assert status == 0
    rows, lines = sweep.read("sweep.csv"), out.splitlines()[1:]
    for row, line, (A, kind) in zip(rows, lines, MATRICES.values(), strict=False):
        values = spectrum(A)
        ratio = math.inf if "semi" in kind else abs(values).max() / abs(values).min()
        expected = values[0], values[-1], ratio
        assert (row.lambda_min, row.lambda_max, row.condition) == pytest.approx(expected)
        assert (row.definiteness, row.error) == (kind, "")
        assert row.value == (row.lambda_max if flags else row.lambda_min)
        assert all(word in line for word in (row.matrix, kind, row.method_used, f"{ratio:.3g}"))
    assert len(rows) == 3
    assert "grid.mtx: pass 0, at the start: start" in err


def test_what_cannot_be_afforded_is_left_empty_until_it_can(command):
    assert command("sweep", "mixed.mtx", "--spectrum", "--factor-memory", 1)[0] == 1
    (row,) = sweep.read("sweep.csv")
    values = spectrum(MATRICES["mixed.mtx"][0])
    assert (row.status, row.definiteness, row.condition) == ("ok", "indefinite", None)
    assert row.lambda_max == pytest.approx(values[-1])
    assert row.error.startswith("condition:")
    assert "factor_memory" in row.error
    assert sweep.run("mixed.mtx", out="sweep.csv", spectrum=True) == [row]
    assert command("sweep", "mixed.mtx", "--spectrum", "--retry-failed")[0] == 0
    (row,) = sweep.read("sweep.csv")
    assert (row.condition, row.error) == (pytest.approx(abs(values).max() / abs(values).min()), "")
    (row,) = sweep.run("mixed.mtx", out="sweep.csv", certify=True)
    assert None not in (row.bound, row.condition)


def test_points_are_labelled_without_overlaps_or_formulas(monkeypatch):
    drawn, rng = [], np.random.default_rng(0)
    monkeypatch.setattr(plots, "save", lambda axes, path: drawn.append(axes))
    names = ["one/twin", "two/twin", "HB/$\\bad{$", *(f"HB/matrix-{i}" for i in range(20))]
    sizes, seconds = 10 ** rng.uniform([[2], [-3]], [[7], [1]], (2, len(names)))
    rows = [
        sweep.Row(name, "auto", 5, int(size), status="ok", seconds=time)
        for name, size, time in zip(names, sizes, seconds, strict=True)
    ]
    plots.plot_sweep(rows, "a.png")
    (axes,) = drawn
    axes.figure.draw_without_rendering()
    assert {label.get_text(): label.xy for label in axes.texts} == {
        row.matrix.removeprefix("HB/"): pytest.approx((row.nnz, row.seconds)) for row in rows
    }
    boxes = [label.get_window_extent() for label in axes.texts]
    assert not any(one.overlaps(other) for one, other in itertools.combinations(boxes, 2))
