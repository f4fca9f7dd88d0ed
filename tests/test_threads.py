"""The team adapts to a busy machine, and its results do not."""

import threading
import time
from contextlib import closing

import numpy as np
import pytest
import scipy.sparse as sp

import numba_scpg as scpg
from numba_scpg.runtime import threads
from numba_scpg.runtime.threads import Team


def test_tasks_run_at_once_and_results_keep_their_order(monkeypatch):
    monkeypatch.setattr(threads._Pace, "resting", False)
    everyone = threading.Barrier(3, timeout=60)
    with closing(Team(3)) as team:
        assert team.map(lambda t: (everyone.wait(), t)[1]) == [0, 1, 2]
        assert team.each(str, range(50)) == list(map(str, range(50)))
        assert team.sum(lambda t: [t]) == [0, 1, 2]


def test_the_caller_takes_what_a_stalled_helper_has_not_begun(monkeypatch):
    release = threading.Event()
    monkeypatch.setattr(Team, "_serve", lambda team: release.wait(60))
    with closing(Team(3)) as team:
        assert team.map(lambda t: threading.get_ident()) == [threading.get_ident()] * 3
        release.set()


def test_the_caller_does_everything_where_no_thread_may_start(monkeypatch):
    def refuse(thread):
        raise RuntimeError("can't start new thread")

    monkeypatch.setattr(threading.Thread, "start", refuse)
    with closing(Team(4)) as team:
        assert team.map(lambda t: t * t) == [0, 1, 4, 9]


def test_an_error_reaches_the_caller_and_the_team_goes_on():
    before = threading.active_count()
    with closing(Team(2)) as team:
        with pytest.raises(ZeroDivisionError):
            team.each(lambda t: 1 / (t - 5), range(20))
        assert team.map(abs) == [0, 1]
    assert threading.active_count() <= before


def test_a_team_that_gets_no_processor_time_works_alone(monkeypatch):
    monkeypatch.setattr(threads, "_FIRST_REST", 600.0)

    def starved(t):
        time.sleep(0.05)
        return threading.get_ident()

    with closing(Team(2)) as team:
        team.map(starved)
        assert team.map(starved) == [threading.get_ident()] * 2


def test_rests_lengthen_while_helpers_starve_and_end_when_they_do_not(monkeypatch):
    clock, pace, rests = [0.0], threads._Pace(), []
    monkeypatch.setattr(threads, "perf_counter", lambda: clock[0])
    for gain in [1.0] * 8 + [1.9]:
        pace.note(0.1 * gain, 0.1)
        began = clock[0]
        while pace.resting:
            clock[0] += 0.005
        rests.append(clock[0] - began)
    assert 0 < rests[0] < rests[1] < rests[2] < rests[7] < 2
    assert rests[8] == 0


def hypercube(dimensions):
    A = sp.csr_array((1, 1))
    for bit in range(dimensions):
        A = sp.kronsum(A, [[np.sin(bit), -1.0], [-1.0, 0.0]], "csr")
    return A


@pytest.mark.parametrize("count", [2, 3])
@pytest.mark.parametrize(
    "make",
    [
        lambda: scpg.gallery.laplacian((30, 30, 30)),
        lambda: scpg.gallery.laplacian((120, 120), boundary="periodic"),
        lambda: scpg.gallery.kkt(60_000),
        lambda: hypercube(15),
    ],
    ids=["cube", "torus", "kkt", "hypercube"],
)
def test_who_runs_the_passes_changes_no_bit_and_threads_add_no_pass(make, count, monkeypatch):
    monkeypatch.setattr(threads, "_ENTRIES_PER_THREAD", 10)
    A, results = make(), []
    for resting in False, True:
        monkeypatch.setattr(threads._Pace, "resting", resting)
        results.append(scpg.smallest_eigenvalue(A, method="accelerated", threads=count))
    assert np.array_equal(results[0].vector, results[1].vector)
    serial = scpg.smallest_eigenvalue(A, method="accelerated", threads=1)
    np.testing.assert_allclose(results[0].history.value[:8], serial.history.value[:8], rtol=1e-9)
    assert results[0].passes <= serial.passes + 1
