import pytest
import scipy.sparse as sp
from support import random_symmetric, serve, write_site

from numba_scpg import gallery
from numba_scpg.cli import main


@pytest.fixture(autouse=True)
def cache(tmp_path_factory, monkeypatch):
    """No test may reach the real site or the user's own cache."""
    folder = tmp_path_factory.mktemp("cache")
    monkeypatch.setenv("NUMBA_SCPG_CACHE", str(folder))
    monkeypatch.setenv("NUMBA_SCPG_MIRROR", str(folder / "no mirror"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    return folder


@pytest.fixture
def site(tmp_path_factory, monkeypatch):
    folder = tmp_path_factory.mktemp("site")
    matrices = {
        "Grid/line": gallery.laplacian(50),
        "Grid/plane": gallery.laplacian((12, 12)),
        "Grid/twin": gallery.laplacian(7),
        "Mixed/twin": random_symmetric(30),
        "Mixed/144": gallery.kkt(200),
        "Mixed/wide": sp.eye_array(2, 3, format="csr"),
        "Mixed/lopsided": sp.csr_array([[1.0, 2.0], [3.0, 4.0]]),
    }
    write_site(folder, matrices)
    with serve(folder) as server:
        server.matrices = matrices
        monkeypatch.setenv("NUMBA_SCPG_MIRROR", server.url)
        monkeypatch.setattr("numba_scpg.collection.cache._PAUSES", (0.0, 0.0))
        yield server


@pytest.fixture
def command(capsys):
    def run(*args):
        status = main(list(map(str, args)))
        return status, *capsys.readouterr()

    return run
