import os
import signal
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
import scipy.io
from support import (
    DATA,
    assert_matches,
    data_rows,
    needs_data,
    serve,
    solvers,
    spectrum,
    start_command,
    wait_until,
)

from numba_scpg import collection, gallery, sweep

NAMES = ["Grid/line", "Grid/plane", "Grid/twin", "Mixed/twin", "Mixed/144"]
PLANE = "/MM/Grid/plane.tar.gz"


def assert_complete(path, site, names=NAMES):
    rows = sweep.read(path)
    assert sorted(row.matrix for row in rows) == sorted(names)
    for row in rows:
        assert row.value == pytest.approx(spectrum(site.matrices[row.matrix])[0])


def hold(site):
    """Make the first request for one matrix hang, until the event returned is set."""
    release = threading.Event()
    site.faults[PLANE] = [lambda handler: release.wait(120)]
    return release


@pytest.mark.filterwarnings("ignore:1 file was left out")
def test_each_failure_costs_only_its_own_row(site, tmp_path):
    folder, out = tmp_path / "files", tmp_path / "files" / "out.csv"
    (folder / "deep").mkdir(parents=True)
    scipy.io.mmwrite(folder / "deep" / "good.mtx", gallery.laplacian(5))
    scipy.io.mmwrite(folder / "slow.mtx", gallery.laplacian(20_000))
    (folder / "=corrupt.mtx").write_text("<html>")
    (folder / "notes.txt").touch()
    (site.folder / "MM/Mixed/144.tar.gz").unlink()
    options = {
        "out": out,
        "group": "Mixed",
        "method": ["auto", "power"],
        "max_time": 1.0,
        "jobs": 2,
    }
    rows = sweep.run(folder, plot=tmp_path / "out.png", **options)
    assert {row.matrix: row.status for row in rows if row.method == "power"} == {
        "=corrupt.mtx": "unreadable",
        "deep/good.mtx": "ok",
        "slow.mtx": "timeout",
        "Mixed/twin": "ok",
        "Mixed/144": "download-failed",
        "Mixed/wide": "unsuitable",
        "Mixed/lopsided": "unsuitable",
    }
    assert all(bool(row.error) == (row.status != "ok") for row in rows)
    assert (tmp_path / "out.png").read_bytes().startswith(b"\x89PNG")
    before = out.read_bytes()
    assert sweep.run(folder, **options) == rows
    assert out.read_bytes() == before


def test_failed_rows_are_retried_only_on_request(site, tmp_path):
    site.faults[PLANE] = [lambda handler: handler.reply(403)]
    for retry, status in ((False, "download-failed"), (False, "download-failed"), (True, "ok")):
        assert sweep.run(NAMES, out=tmp_path / "out.csv", retry_failed=retry)[1].status == status
    assert_complete(tmp_path / "out.csv", site)


@pytest.mark.parametrize("sent", [signal.SIGINT, signal.SIGKILL])
def test_it_resumes_after_a_signal(site, tmp_path, command, sent):
    out, release = tmp_path / "out.csv", hold(site)
    with start_command("sweep", *NAMES, "--out", out) as process:
        wait_until(lambda: PLANE in site.requests and len(sweep.read(out)) == 1)
        workers = solvers(process.pid)
        process.send_signal(sent)
        assert "Traceback" not in process.communicate(timeout=60)[1]
    wait_until(lambda: not any(p.is_running() and p.status() != "zombie" for p in workers))
    release.set()
    first = out.read_bytes()
    assert command("sweep", *NAMES, "--out", out, "--tol", "1e-4")[0] == 2
    assert command("sweep", *NAMES, "--out", out)[0] == 0
    assert out.read_bytes().startswith(first)
    assert_complete(out, site)


def test_a_worker_that_dies_costs_one_row(site, tmp_path):
    release = hold(site)
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(sweep.run, NAMES, out=tmp_path / "out.csv")
        wait_until(lambda: PLANE in site.requests)
        solvers(os.getpid())[0].kill()
        release.set()
        assert [row.status for row in running.result()] == ["ok", "crashed", "ok", "ok", "ok"]


def test_a_solver_that_overruns_is_killed(tmp_path, monkeypatch):
    monkeypatch.setattr("numba_scpg.sweep.processes._GRACE", -59.5)
    scipy.io.mmwrite(tmp_path / "slow.mtx", gallery.laplacian(20_000))
    (row,) = sweep.run(tmp_path / "slow.mtx", out=tmp_path / "out.csv", method="power", max_time=60)
    assert (row.status, row.n, row.value) == ("timeout", 20_000, None)


def test_local_processes_share_the_cores(site, tmp_path, monkeypatch):
    monkeypatch.setattr("numba_scpg.sweep.processes.available_cores", lambda: 7)
    release = hold(site)
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(sweep.run, NAMES, out=tmp_path / "out.csv", jobs=2)
        wait_until(lambda: PLANE in site.requests and len(solvers(os.getpid())) == 2)
        limits = [worker.environ()["OMP_NUM_THREADS"] for worker in solvers(os.getpid())]
        release.set()
        running.result()
    assert limits == ["3", "3"]
    assert_complete(tmp_path / "out.csv", site)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"matrices": []}, "nothing to sweep"),
        ({"matrices": "absent.mtx"}, "no file absent.mtx"),
        ({"method": "qr"}, "method"),
        ({"tol": 53}, "tol"),
        ({"jobs": 0}, "jobs"),
        ({"plot": "a.txt"}, "plot must end"),
        ({"out": Path("absent") / "a.csv"}, "does not exist"),
        ({"scheduler": "tcp://127.0.0.1:1"}, "'cluster' extra"),
    ],
)
def test_bad_arguments_stop_it_before_any_work(site, tmp_path, options, message, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises((ValueError, OSError, ImportError), match=message):
        sweep.run(**{"matrices": NAMES, "out": tmp_path / "out.csv"} | options)
    assert PLANE not in site.requests


@needs_data
def test_the_real_mirror_from_an_empty_cache(tmp_path, monkeypatch):
    reference = {row["matrix"]: row for row in data_rows("reference.csv")}
    with serve(DATA / "mirror") as server:
        monkeypatch.setenv("NUMBA_SCPG_MIRROR", server.url)
        for row in sweep.run(reference, out=tmp_path / "all.csv", jobs=2):
            assert row.status == "ok"
            assert_matches(row.value, reference[row.matrix])
        assert len(server.requests) == len(set(server.requests)) == len(reference) + 1
        rows = sweep.run(group="Schenk_IBMNA", out=tmp_path / "group.csv")
    assert len(rows) == len(collection.search(group="Schenk_IBMNA"))
    for row in rows:
        assert row.status == ("ok" if row.matrix in reference else "download-failed")
