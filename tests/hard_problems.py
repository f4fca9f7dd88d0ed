"""Pencils on which plain LAPACK is inaccurate, each with a spectrum that is known another way."""

from typing import NamedTuple

import mpmath
import numpy as np
import scipy.linalg
import scipy.sparse as sp
from support import random_symmetric

from numba_scpg import gallery


class Problem(NamedTuple):
    A: sp.csr_array
    B: sp.csr_array | None
    values: np.ndarray  # all of them, ascending
    errors: np.ndarray  # what the reference, and rounding in the entries, leave uncertain


def _problem(A, B, values, errors):
    order = np.argsort(values)
    # An uncertain value may change places with any that lie within its error.
    errors = np.broadcast_to(errors, len(values))
    errors = ((abs(values[:, None] - values) <= errors) * errors).max(axis=1)
    return Problem(
        sp.csr_array(A), B if B is None else sp.csr_array(B), values[order], errors[order]
    )


def _eigenvalues(A, B=None):
    return scipy.linalg.eigvalsh(A.toarray(), None if B is None else B.toarray())


def _graph(n, rng):
    ring = sp.diags_array(rng.uniform(0.5, 2, n - 1), offsets=1, shape=(n, n))
    return sp.csr_array(ring + ring.T + abs(random_symmetric(n, rng, rng.choice([0.1, 1, 4]))))


def _tame(n, rng, kinds=("mesh", "graph", "indefinite", "definite")):
    kind = rng.choice(kinds)
    if kind == "mesh":
        side = int(rng.integers(1, n**0.5 + 1))
        return gallery.laplacian((side, -(-n // side)))[:n, :n]
    if kind == "graph":
        return gallery.graph_laplacian(_graph(n, rng))
    if kind == "definite":
        return gallery.graph_laplacian(_graph(n, rng)) + sp.diags_array(rng.uniform(0.5, 2, n))
    return random_symmetric(n, rng, 6.0, complex if rng.random() < 0.3 else float)


def _mass(n, rng):
    diagonal = sp.diags_array(rng.uniform(0.5, 2, n))
    return diagonal + (rng.random() < 0.5) * 0.3 * gallery.graph_laplacian(_graph(n, rng))


def _few(n, rng):
    chosen = np.zeros(n, bool)
    chosen[
        rng.choice(n, int(rng.integers(1, max(2, n * rng.choice([0.03, 0.4])))), replace=False)
    ] = True
    return chosen


def penalised(n, rng):
    """Rows fixed by a huge diagonal, against the problem without them."""
    A, fixed = _tame(n, rng), _few(n, rng)
    B = sp.csr_array(sp.diags_array(rng.uniform(0.5, 2, n))) if rng.random() < 0.4 else None
    penalty = 10.0 ** rng.uniform(15, 30) * fixed
    masses = np.ones(n) if B is None else B.diagonal()
    free = _eigenvalues(A[~fixed][:, ~fixed], sp.diags_array(masses[~fixed]))
    return _problem(A + sp.diags_array(penalty), B, np.r_[free, (penalty / masses)[fixed]], 1e-12)


def graded(n, rng):
    """D A D for a well-conditioned A, against the one-sided Jacobi method."""
    A, D = _tame(n, rng, ["definite"]), 10.0 ** (rng.uniform(-1, 1, n) * rng.choice([2, 4, 7]))
    root = np.linalg.cholesky(A.toarray()).T * D
    sizes, _, _, work, *_ = scipy.linalg.lapack.dgejsv(root, joba=0, jobu=3, jobv=3)
    return _problem(
        sp.diags_array(D) @ A @ sp.diags_array(D), None, (sizes * work[0] / work[1]) ** 2, 0
    )


def graded_indefinite(n, rng):
    """Copies of a small graded block, each scaled, against 60 digits."""
    m = min(n, 8)
    D = 10.0 ** rng.uniform(-5, 5, m)
    block = (
        D[:, None] * (random_symmetric(m, rng).toarray() / 9 + np.diag(rng.choice([-1, 1], m))) * D
    )
    block = (block + block.T) / 2
    with mpmath.workdps(60):
        values = np.array([float(v) for v in mpmath.eigsy(mpmath.matrix(block.tolist()), True)])
    scales = rng.uniform(1, 3, n // m)
    return _problem(
        sp.kron(sp.diags_array(scales), block), None, np.outer(scales, values).ravel(), 0
    )


def other_units(n, rng):
    """Each unknown in its own unit, which changes no eigenvalue."""
    A, B = _tame(n, rng), _mass(n, rng)
    D = sp.diags_array(10.0 ** (rng.uniform(-1, 1, n) * rng.choice([2, 6])))
    return _problem(D @ A @ D, D @ B @ D, _eigenvalues(A, B), 1e-12)


def token_masses(n, rng):
    """Masses of 1e-16 or less, against static condensation."""
    A, light, token = (
        _tame(n, rng, ["mesh", "definite"]),
        _few(n, rng),
        10.0 ** rng.uniform(-22, -15),
    )
    full, inner = A.toarray(), A[light][:, light].toarray()
    coupling = full[light][:, ~light]
    condensed = full[~light][:, ~light] - coupling.T @ np.linalg.solve(inner, coupling)
    values = np.r_[np.linalg.eigvalsh(condensed), np.linalg.eigvalsh(inner) / token]
    return _problem(A, sp.diags_array(np.where(light, token, 1.0)), values, 1e-12)


def stiff_mass(n, rng):
    """A rotated mass matrix with a few tiny eigenvalues. Rounding its entries moves those."""
    small = int(rng.integers(1, 5))
    masses = np.r_[10.0 ** -rng.uniform(8, 12, small), rng.uniform(0.5, 2, n - small)]
    signs = rng.choice([-1.0, 1.0], n) if rng.random() < 0.7 else 1.0
    stiffness = signs * rng.uniform(0.5, 2, n)
    Q = sp.eye_array(n)
    for _ in range(3):
        order, (c, s) = rng.permutation(n), (np.cos(angle := rng.uniform(0.3, 1.2)), np.sin(angle))
        turn = sp.block_diag([[[c, s], [-s, c]]] * (n // 2) + [[[1.0]]] * (n % 2), "csr")
        Q = turn[order][:, order] @ Q
    A, B = (Q @ sp.diags_array(each) @ Q.T for each in (stiffness, masses))
    return _problem(A, B, stiffness / masses, 1e-14 * abs(stiffness) / masses**2)


def heavy_edges(n, rng):
    """A few weights of 1e10, against the graph in which those edges are contracted."""
    L, count = gallery.graph_laplacian(_graph(n, rng)), int(rng.integers(1, max(2, n // 20)))
    ends, weights = rng.permutation(n)[: 2 * count].reshape(2, -1), 1e10 * rng.uniform(1, 9, count)
    heavy = sp.csr_array((weights, tuple(ends)), shape=(n, n))
    label = np.arange(n)
    label[ends[1]] = ends[0]
    P = sp.csr_array((np.ones(n), (np.arange(n), np.unique(label, return_inverse=True)[1])))
    values = np.r_[_eigenvalues(P.T @ L @ P, P.T @ P), 2 * weights]
    return _problem(
        L + gallery.graph_laplacian(heavy + heavy.T), None, values, 1e-4 + 1e-8 * values
    )


def repeated(n, rng):
    copies = min(int(rng.choice([2, 3, 8, 9, 20])), n // 3)
    A = _tame(n // copies, rng)
    B = _mass(n // copies, rng) if rng.random() < 0.3 else None
    values = np.repeat(_eigenvalues(A, B), copies)
    A, B = (each if each is None else sp.kron(sp.eye_array(copies), each) for each in (A, B))
    return _problem(A, B, values, 1e-12)


def isolated_rows(n, rng):
    """Rows with nothing off the diagonal, with values all through another problem's spectrum."""
    A, B, values, errors = rng.choice([penalised, other_units, stiff_mass, repeated])(n, rng)
    extra = rng.choice(np.r_[values[:8], values[-8:], 0.0, 1.0], rng.integers(1, 15))
    extra *= rng.choice([0.5, 1.0, 1.01], len(extra))
    B = None if B is None else sp.block_diag([B, sp.eye_array(len(extra))])
    A = sp.block_diag([A, sp.diags_array(extra)])
    return _problem(A, B, np.r_[values, extra], np.r_[errors, np.full(len(extra), errors.min())])


FAMILIES = [
    penalised,
    graded,
    graded_indefinite,
    other_units,
    token_masses,
    stiff_mass,
    heavy_edges,
    repeated,
    isolated_rows,
]


def disguised(problem, rng, *, make_complex):
    """The same spectrum, with the rows shuffled and perhaps each given a phase."""
    n = problem.A.shape[0]
    phases = np.exp(2j * np.pi * rng.random(n)) if make_complex else np.ones(n)
    U = sp.csr_array((phases, (np.arange(n), rng.permutation(n))))

    def turned(matrix):
        matrix = U @ matrix @ U.conj().T
        return sp.csr_array((matrix + matrix.conj().T) / 2)

    return problem._replace(A=turned(problem.A), B=None if problem.B is None else turned(problem.B))
