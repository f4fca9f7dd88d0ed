"""Products with a data matrix X, each fused so that it reads X once.

A dense X comes as its entries in C order, with `indptr` and `indices` empty.
"""

from ._csr.products import opaque_one
from ._jit import Array, unsigned, vector_kernel


@vector_kernel
def weighted_moments(
    indptr: Array, indices: Array, data: Array, weights: Array, first: Array, second: Array
) -> None:
    """Add ``sum_t weights_t X_t`` to `first`, and ``sum_t |weights_t| X_t^2`` to `second`."""
    n = len(first)
    for t in range(len(weights)):
        weight, size = weights[t], abs(weights[t])
        if len(indptr) == 0:
            row = data[t * n : (t + 1) * n]
            for j in range(n):
                first[j] += weight * row[j]
                second[j] += size * row[j] * row[j]
        else:
            for q in range(unsigned(indptr[t]), unsigned(indptr[t + 1])):
                column, entry = unsigned(indices[q]), data[q]
                first[column] += weight * entry
                second[column] += size * entry * entry


@vector_kernel
def gram_product(
    indptr: Array, indices: Array, data: Array, weights: Array, v: Array, image: Array, out: Array
) -> None:
    """Set ``image = X v``, and add ``X' diag(weights) X v`` to `out`."""
    n, one = len(v), opaque_one(len(v))
    for t in range(len(weights)):
        total = 0.0
        if len(indptr) == 0:
            row = data[t * n : (t + 1) * n]
            for j in range(n):
                total += row[j] * v[j]
            pull = weights[t] * total
            for j in range(n):
                out[j] += pull * row[j]
        else:
            start, end = unsigned(indptr[t]), unsigned(indptr[t + 1])
            q = start
            while q < end:  # a vectorised gather is slower
                total += data[q] * v[unsigned(indices[q])]
                q += one
            pull, q = weights[t] * total, start
            while q < end:
                out[unsigned(indices[q])] += pull * data[q]
                q += one
        image[t] = total
