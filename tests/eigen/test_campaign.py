"""Wherever SciPy's eigsh is right, so is ours. `campaign.py` also runs any number of draws."""

import os

import campaign
import numpy as np
import pytest

DRAWS = 3 * int(os.environ.get("NUMBA_SCPG_EXAMPLES", 100))


@pytest.mark.parametrize("spectrum", campaign.SPECTRA, ids=lambda each: each.__name__)
def test_no_draw_fails(spectrum):
    seeds = range(campaign.SPECTRA.index(spectrum), DRAWS, len(campaign.SPECTRA))
    assert set(map(campaign.outcome, seeds)) <= {"right", "both fail"}


RARE_DRAWS = {
    "a loose tolerance hides a neighbour": [2692, 4444, 9101],
    "a steep filter understates the residual": [9761],
    "copies are lost with a singular mass": [3068, 4679],
    "values just under sigma show first": [5018],
    "the smallest of a graded matrix never settle": [9537],
    "sigma is on a repeated eigenvalue": [10286],
    "a proposed vector has no mass": [19496],
    "a stalled method passes a rough pair on": [25804],
}


@pytest.mark.parametrize("hazard", RARE_DRAWS)
def test_rare_draws(hazard):
    assert set(map(campaign.outcome, RARE_DRAWS[hazard])) == {"right"}


def test_the_campaign_notices_a_skipped_eigenvalue_and_a_repeated_vector():
    values, X = np.arange(1.0, 10), np.eye(9)
    options = {"k": 2, "M": None, "which": "LA", "tol": 0.0, "sigma": 8.5}
    case = campaign.Draw("", np.diag(values), options, values, 1e-14)
    assert campaign.fault(case, values[[0, 8]], X[:, [0, 8]]) is None
    assert "values" in campaign.fault(case, values[[1, 8]], X[:, [1, 8]])
    assert "residual" in campaign.fault(case, values[[0, 8]], X[:, [0, 0]])
