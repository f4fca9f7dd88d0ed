"""The benchmarks get their inputs without NUMBA_SCPG_TEST_DATA."""

import bz2
import importlib

import numpy as np
import pytest
from support import data_rows, needs_data, spectrum

import numba_scpg as scpg


@pytest.fixture
def harness(monkeypatch):
    monkeypatch.delenv("NUMBA_SCPG_TEST_DATA", raising=False)
    return importlib.import_module("scripts.benchmarks.harness")


def test_matrices_are_fetched_and_their_references_computed_once(harness, site, monkeypatch):
    names = ["Grid/plane", "Mixed/twin", "Mixed/144"]
    monkeypatch.setitem(harness.real_inputs.SUITES, "general", names)
    rows = harness.references(["general"])
    for name, row in zip(names, rows, strict=True):
        least = spectrum(harness.load(name))[0]
        assert abs(float(row["lambda_min"]) - least) <= float(row["atol"]) < 1e-6 * abs(least)
    monkeypatch.delattr(harness.real_inputs, "verified_least")
    assert harness.references(["general"]) == rows


@pytest.mark.parametrize("factorise", [True, False])
def test_a_wrong_answer_of_ours_never_becomes_the_reference(harness, monkeypatch, factorise):
    A = scpg.gallery.laplacian(30)
    values, vectors = np.linalg.eigh(A.toarray())
    second = type("Result", (), {"value": values[1], "vector": vectors[:, 1]})
    monkeypatch.setattr(scpg, "smallest_eigenvalue", lambda *args, **options: second)
    with pytest.raises(ArithmeticError):
        harness.real_inputs.verified_least(A, factorise)


def test_the_libsvm_set_is_fetched_and_checked(harness, site, monkeypatch):
    monkeypatch.setenv("NUMBA_SCPG_LIBSVM", site.url)
    (site.folder / "duke.bz2").write_text("<html>")
    with pytest.raises(SystemExit, match="NUMBA_SCPG_LIBSVM"):
        harness.test_data()
    (site.folder / "duke.bz2").write_bytes(contents := bz2.compress(b"1 1:0.5\n" * 44))
    assert (harness.test_data() / "libsvm" / "duke.bz2").read_bytes() == contents


@needs_data
def test_the_suites_are_those_of_the_test_data(harness):
    listed = {(s, name) for s, names in harness.real_inputs.SUITES.items() for name in names}
    assert listed == {(row["suite"], row["matrix"]) for row in data_rows("reference.csv")}
