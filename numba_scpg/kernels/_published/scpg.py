"""Algorithm 1 of Necoara and Chorobura on ``x'Ax/2 + b'x + (M/6)|x|^3``, with scaled sampling."""

from .._jit import Array, kernel, step_kernel, unsigned
from .steps import cubic_steps


@step_kernel
def merge_repeats(block: Array, weights: Array) -> int:
    """Describe a sample by the diagonal matrix UU', where U's columns are ``sqrt(n/p) e_j``.

    Parameters
    ----------
    block : integer array of length p
        The sample. Its distinct coordinates are moved to the front.
    weights : float array of length n
        Zero on entry; receives ``n/p`` times the number of draws of each coordinate.
        Set ``weights[block[:count]] = 0`` before the next sample.

    Returns
    -------
    int
        `count`, the number of distinct coordinates.
    """
    count, scale = 0, len(weights) / len(block)
    for k in range(len(block)):
        j = block[k]
        if weights[unsigned(j)] == 0.0:
            block[count] = j
            count += 1
        weights[unsigned(j)] += scale
    return count


@step_kernel
def coordinate_gradient(
    indptr: Array,
    indices: Array,
    data: Array,
    b: Array,
    x: Array,
    block: Array,
    count: int,
    out: Array,
) -> None:
    """The gradient of ``x'Ax/2 + b'x`` on a block: ``out[k] = (A x + b)[block[k]]``.

    Parameters
    ----------
    indptr, indices, data : arrays
        The symmetric CSR matrix A.
    b, x : float arrays of length n
    block, count
        The coordinates are ``block[:count]``.
    out : float array
        Receives `count` values.
    """
    for k in range(count):
        j = unsigned(block[k])
        total = b[j]
        for q in range(unsigned(indptr[j]), unsigned(indptr[j + unsigned(1)])):
            total += data[q] * x[unsigned(indices[q])]
        out[k] = total


@step_kernel
def block_lipschitz(
    indptr: Array, indices: Array, data: Array, block: Array, count: int, weights: Array
) -> float:
    """The largest absolute row sum of U'AU, which bounds ``L_U = |U'AU|`` and is exact for p = 1.

    Parameters
    ----------
    indptr, indices, data : arrays
        The symmetric CSR matrix A.
    block, count, weights
        The sample, as `merge_repeats` leaves it.

    Returns
    -------
    float
        The largest ``sum_k |a_jk| weights_k`` over the sampled j.
    """
    bound = 0.0
    for k in range(count):
        j = unsigned(block[k])
        total = 0.0
        for q in range(unsigned(indptr[j]), unsigned(indptr[j + unsigned(1)])):
            total += abs(data[q]) * weights[unsigned(indices[q])]
        bound = max(bound, total)
    return bound


@kernel
def scpg_pass(
    indptr: Array,
    indices: Array,
    data: Array,
    b: Array,
    M: float,
    x: Array,
    block_size: int,
    eta: float,
    state: Array,
) -> float:
    """One pass of Algorithm 1: ``ceil(n / p)`` steps, each costing its rows and nothing in n.

    A step takes ``eta_U = max(L_U, eta)`` and ``H = (L_U + eta_U) / 2``. That is the
    ``H = L_U`` of the paper's experiments, kept positive where U'AU vanishes.

    Parameters
    ----------
    indptr, indices, data : arrays
        The symmetric CSR matrix A.
    b : float array of length n
    M : float
        The weight of the cubic term, positive.
    x : float array of length n
        Updated in place.
    block_size : int
        p, the number of coordinates drawn for a step.
    eta : float
        The least eta_U, positive.
    state : uint64 array of length 1
        The generator of `sample_coordinates`.

    Returns
    -------
    float
        The decrease of the objective that the descent lemma promises: the sum of
        ``eta_U |d|^2 / 2`` over the steps.
    """
    steps = (len(x) + block_size - 1) // block_size
    return cubic_steps((indptr, indices, data), b, M, x, block_size, eta, state, steps)
