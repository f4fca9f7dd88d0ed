"""The benchmarks' real inputs, fetched on first use, and their reference eigenvalues.

A reference does not rest on the package. The package's answer only places a shift. SuperLU then
shows that no eigenvalue lies below that shift, and inverse iteration gives the first one above it.
"""

import bz2
import json
import os
import sys
from pathlib import Path
from typing import Any

import numpy as np
import pooch
import scipy.sparse as sp
from scipy.sparse.linalg import eigsh, splu

import numba_scpg as scpg

_NAMES = {
    "schenk": """
        Schenk_IBMNA/c-18 Schenk_IBMNA/c-20 Schenk_IBMNA/c-22 Schenk_IBMNA/c-26 Schenk_IBMNA/c-24
        Schenk_IBMNA/c-33 Schenk_IBMNA/c-35 Schenk_IBMNA/c-34 Schenk_IBMNA/c-44 Schenk_IBMNA/c-41
        Schenk_IBMNA/c-43 Schenk_IBMNA/c-48 Schenk_IBMNA/c-52 GHS_indef/c-69
    """,
    "general": """
        HB/zenios Bates/Chem97ZtZ GHS_indef/laser PARSEC/Si2 Gset/G57 HB/bcspwr10 HB/saylr4
        TSOPF/TSOPF_FS_b9_c1 SNAP/ca-GrQc VDOL/dynamicSoaringProblem_8 VDOL/kineticBatchReactor_2
        GHS_indef/tuma2 AG-Monien/whitaker3 AG-Monien/crack DIMACS10/fe_4elt2 Gset/G63
        GHS_indef/tuma1 Boeing/nasa4704 GHS_indef/aug3dcqp GHS_indef/stokes64 IPSO/OPF_3754
        GHS_indef/bloweya DIMACS10/wing_nodal PARSEC/SiH4 GHS_indef/bratu3d AG-Monien/bfly
        PARSEC/SiNa PARSEC/benzene Pothen/tandem_vtx IPSO/OPF_6000 MaxPlanck/shallow_water1
        Gleich/usroads Andrianov/net25 GHS_psdef/wathen120 PARSEC/Si10H16 PARSEC/H2O
    """,
    "stiff": """
        HB/1138_bus HB/nos2 HB/nos7 HB/plat1919 GHS_indef/bloweybq HB/bcsstk13 Pothen/bodyy5
        HB/bcsstk18 HB/bcsstk24 HB/bcsstk25 Oberwolfach/gyro_m GHS_psdef/gridgena AMD/G2_circuit
    """,
    "trap": """
        HB/bcsstm08 Oberwolfach/t2dal_e HB/bcsstm25 VDOL/kineticBatchReactor_1 HB/bcsstm13
        GHS_psdef/minsurfo
    """,
}
SUITES = {suite: names.split() for suite, names in _NAMES.items()}

_TOO_MUCH_FILL = ("PARSEC/Si10H16", "PARSEC/H2O")  # for SuperLU: ARPACK gives their references
_LIBSVM = "https://www.csie.ntu.edu.tw/~cjlin/libsvmtools/datasets/binary"
_DUKE_SAMPLES = 44
_EPS = np.finfo(float).eps


def folder() -> Path:
    return scpg.collection.cache_folder() / "benchmarks"


def fetch_duke() -> Path:
    """The duke breast-cancer set. Its site publishes no checksum, so its samples are counted."""
    url = f"{os.environ.get('NUMBA_SCPG_LIBSVM', _LIBSVM).rstrip('/')}/duke.bz2"
    path = folder() / "libsvm" / "duke.bz2"
    try:
        pooch.retrieve(url, None, path.name, path.parent)
        if len(bz2.decompress(path.read_bytes()).splitlines()) != _DUKE_SAMPLES:
            raise ValueError(f"it does not hold {_DUKE_SAMPLES} samples")
    except (OSError, ValueError) as error:
        path.unlink(missing_ok=True)
        sys.exit(f"Cannot get {url} ({error}). Set NUMBA_SCPG_LIBSVM, or put a copy at {path}.")
    return path


def _rayleigh_quotient(A: Any, x: Any) -> float:
    x = x.astype(np.longdouble)
    return float(x @ (A.astype(np.longdouble) @ x) / (x @ x))


def _allowance(A: Any, value: float, x: Any) -> float:
    """Seven digits, and what rounding the entries that the eigenvector meets could change."""
    met, largest = abs(x) @ (abs(A) @ abs(x)) / (x @ x), abs(A).max()
    rounding = 1e-13 * met if met > _EPS * largest else 1e-15 * largest  # empty rows meet none
    return float(1e-7 * abs(value) + rounding)


def _first_above(A: Any, shift: float) -> Any:
    """The eigenvector just above the shift, or an error if an eigenvalue lies below it."""
    shifted = sp.csc_array(A - shift * sp.eye_array(A.shape[0]))
    factors = splu(shifted, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
    if (factors.perm_r != factors.perm_c).any() or (factors.U.diagonal() <= 0).any():
        raise ArithmeticError(f"an eigenvalue lies below {shift}")
    x = np.random.default_rng(0).standard_normal(A.shape[0])
    for _ in range(30):
        x = factors.solve(x / np.linalg.norm(x))
    return x


def verified_least(A: Any, factorise: bool = True) -> tuple[float, float]:
    """The smallest eigenvalue, and the error to allow a solver."""
    ours = scpg.smallest_eigenvalue(A, tol=1e-11)
    margin = _allowance(A, ours.value, ours.vector)
    x = (
        _first_above(A, ours.value - margin)
        if factorise
        else eigsh(A, 1, which="SA", tol=1e-12)[1][:, 0]
    )
    value = _rayleigh_quotient(A, x)
    if abs(value - ours.value) > margin:
        raise ArithmeticError(f"{value} and {ours.value} disagree")
    return value, margin


def reference(name: str, suite: str) -> dict[str, str]:
    """A row as in reference.csv. It is computed once, and kept beside the downloads."""
    path = folder() / "references" / f"{name}.json"
    if not path.exists():
        print(f"computing the reference for {name}", file=sys.stderr)
        A = scpg.collection.load(name)
        value, atol = verified_least(A, name not in _TOO_MUCH_FILL)
        row = {"matrix": name, "n": A.shape[0], "nnz": A.nnz, "lambda_min": value, "atol": atol}
        path.parent.mkdir(parents=True, exist_ok=True)
        path.with_suffix(".part").write_text(json.dumps(row))
        path.with_suffix(".part").replace(path)
    return {key: str(value) for key, value in json.loads(path.read_text()).items()} | {
        "suite": suite
    }
