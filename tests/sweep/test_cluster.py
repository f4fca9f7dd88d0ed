import os
import signal
import threading

import numpy as np
import pytest
import scipy.io
from distributed import LocalCluster
from support import (
    random_symmetric,
    serve,
    solvers,
    spectrum,
    start_command,
    wait_until,
    write_site,
)

from numba_scpg import gallery, sweep
from numba_scpg.sweep.cluster import _Payload

PLANE = "/MM/Grid/plane.tar.gz"


def local_cluster(folder, workers, **options):
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    return LocalCluster(
        n_workers=workers, threads_per_worker=1, local_directory=str(folder), **loopback | options
    )


def test_a_cluster_survives_a_killed_worker(site, tmp_path, cache):
    release, out, names = threading.Event(), tmp_path / "out.csv", ["line", "plane", "144"]
    site.faults[PLANE] = [lambda handler: release.wait(120)]
    with local_cluster(tmp_path, 2) as cluster:
        address = cluster.scheduler_address
        process = start_command("sweep", *names, "--out", out, "--scheduler", address)
        wait_until(lambda: PLANE in site.requests)
        partial = str(cache / "partial" / "MM+Grid+plane.tar.gz.part")
        (held,) = (
            p for p in solvers(os.getpid()) if partial in [file.path for file in p.open_files()]
        )
        held.parent().kill()
        errors = process.communicate(timeout=200)[1]
        release.set()
    assert process.returncode == 0, errors
    assert site.requests.count(PLANE) == 2
    values = {row.matrix: row.value for row in sweep.read(out)}
    assert values == pytest.approx({name: spectrum(site.matrices[name])[0] for name in values})
    assert len(values) == len(names)


def test_nothing_outlives_its_sweep(tmp_path, monkeypatch, capsys):
    monkeypatch.delenv("NUMBA_SCPG_MIRROR")  # so that the worker has none of its own
    with local_cluster(tmp_path, 1) as cluster:
        for size in (3, 4):
            write_site(tmp_path / f"site{size}", {f"G/m{size}": gallery.laplacian(size)})
            np.save(tmp_path / "a.npy", size * np.eye(2))
            with serve(tmp_path / f"site{size}") as server:
                monkeypatch.setenv("NUMBA_SCPG_MIRROR", server.url)
                options = {"scheduler": cluster.scheduler_address, "refresh": True}
                rows = sweep.run(
                    [tmp_path / "a.npy", f"G/m{size}"],
                    out=tmp_path / f"{size}.csv",
                    progress=True,
                    **options,
                )
            least = 2 - 2 * np.cos(np.pi / (size + 1))
            assert [row.value for row in rows] == pytest.approx([size, least])
            assert solvers(os.getpid()) == []
    assert "a.npy" in capsys.readouterr().err


def test_a_sweep_waits_for_workers_and_its_end_stops_their_solves(tmp_path):
    scipy.io.mmwrite(tmp_path / "slow.mtx", gallery.laplacian(20_000))
    endless = [tmp_path / "slow.mtx", "--method", "power", "--max-time", 3600]
    with local_cluster(tmp_path, 0) as cluster:
        args = [*endless, "--out", tmp_path / "a.csv", "--scheduler", cluster.scheduler_address]
        for sent in (signal.SIGINT, signal.SIGKILL):
            with start_command("sweep", *args) as process:
                try:
                    if sent == signal.SIGINT:
                        assert "has no workers" in process.stderr.readline()
                        cluster.scale(1)
                    wait_until(lambda: solvers(os.getpid()))
                finally:
                    process.send_signal(sent)
                assert "Traceback" not in process.communicate(timeout=60)[1]
            wait_until(lambda: not solvers(os.getpid()), 30)
    assert sweep.read(tmp_path / "a.csv") == []


def test_tasks_keep_to_their_workers_memory(tmp_path):
    scipy.io.mmwrite(tmp_path / "fills.mtx", random_symmetric(20_000, per_row=12))
    (tmp_path / "huge.mtx").write_text(
        "%%MatrixMarket matrix coordinate real symmetric\n9000000 9000000 1\n1 1 1\n"
    )
    with local_cluster(tmp_path, 1, memory_limit=6e8) as cluster:
        files, address = sorted(tmp_path.glob("*.mtx")), cluster.scheduler_address
        fills, huge = sweep.run(files, out=tmp_path / "out.csv", scheduler=address, certify=True)
    assert (fills.status, huge.status) == ("not-certified", "unsuitable")
    assert "6e+08" in huge.error


def test_dask_cannot_print_a_mirrors_password():
    assert "madeup" not in repr(_Payload({"mirror": "https://me:madeup@127.0.0.1"}))
