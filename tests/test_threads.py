"""The team adapts to a busy machine, and its results do not."""

import threading
import time
from contextlib import closing
from itertools import combinations

import numpy as np
import pytest
import scipy.sparse as sp

import numba_scpg as scpg
from numba_scpg.gate import scan
from numba_scpg.gate.matrix import _scan, as_symmetric
from numba_scpg.runtime import threads
from numba_scpg.runtime.threads import Team


@pytest.fixture(autouse=True)
def free_cores(monkeypatch):
    monkeypatch.setattr(threads, "_machine_is_crowded", lambda: False)


def test_no_helper_starts_on_a_crowded_machine(monkeypatch):
    monkeypatch.setattr(threads, "_machine_is_crowded", lambda: True)
    with closing(Team(2)) as team:
        before = threading.active_count()
        assert team.map(lambda t: threading.active_count()) == [before] * 2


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


def test_a_stall_ends_a_trial_at_once_and_is_repaid_many_times_over(monkeypatch):
    clock, pace = [0.0], threads._Pace()
    monkeypatch.setattr(threads, "perf_counter", lambda: clock[0])
    pace.note(0.002, 0.012)
    clock[0] = 0.2
    assert pace.resting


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


@pytest.fixture
def eager_scan(monkeypatch):
    monkeypatch.setattr(scan, "_ENTRIES_PER_THREAD", 1)
    monkeypatch.setattr(scan, "_MOST_CROSSING", 1.0)


def scattered(rng):
    n = int(rng.integers(2, 12))
    half = rng.standard_normal((n, n)) * (rng.random((n, n)) < rng.uniform(0.1, 0.5))
    return half + half.T


@pytest.mark.parametrize("count", [2, 3, 7])
def test_the_shared_input_check_finds_what_dense_arithmetic_does(count, eager_scan):
    for seed in range(100):
        dense = scattered(np.random.default_rng(seed))
        A = sp.csr_array(dense)
        checked, n = as_symmetric(A, threads=count), len(dense)
        assert A.nnz == 0 or np.shares_memory(checked.split.data, A.data)
        assert np.array_equal(checked.split.diagonal, dense.diagonal())
        for rows, part in (checked.lower, np.tril(dense, -1)), (checked.upper, np.triu(dense, 1)):
            assert np.array_equal(rows.stop - rows.start, np.count_nonzero(part, axis=1))
        assert checked.largest == abs(dense).max()
        pairs = [sorted(set(checked.witness)), *map(list, combinations(range(n), 2))]
        least = [np.linalg.eigvalsh(dense[np.ix_(pair, pair)])[0] for pair in pairs]
        np.testing.assert_allclose([least[0], min(least)], checked.ceiling, atol=1e-14)


@pytest.mark.parametrize("count", [2, 3])
def test_the_shared_input_check_misses_no_damage(count, eager_scan):
    refused = 0
    for seed in range(1500):
        rng = np.random.default_rng(seed)
        dense = np.sign(scattered(rng))
        dense[tuple(rng.integers(len(dense), size=2))] += 2 * (seed % 5 == 0)
        A, n = sp.csr_array(dense), len(dense)
        if A.nnz < 2:
            continue
        at = rng.integers(A.nnz - 1)
        if seed % 5 == 1:
            A.indices[at] = rng.choice([-1, n, 2**30, *range(n)])
        elif seed % 5 == 2:
            A.data[at] = rng.choice([np.nan, np.inf, 0.5])
        elif seed % 5 == 3:
            A.indptr[rng.integers(1, n)] = rng.choice([-5, 2**30, *range(A.nnz)])
        elif seed % 5 == 4:
            A.indices[at : at + 2] = A.indices[at : at + 2][::-1].copy()
        shared, serial = (_scan(A.indptr, A.indices, A.data, t) for t in (count, 1))
        assert (shared is None) == (serial is None), seed
        refused += shared is None
    assert refused > 800
