"""Small helpers for sparse matrices."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from bayessplines._algebra.types import Array

_DENSE_CELLS = 25_000


def by_rows(positions: Array, values: Array | float, n_columns: int) -> sparse.csr_array:
    """The matrix whose row i has `values[i]` at `positions[i]`, one entry or several."""
    positions = positions if positions.ndim == 2 else positions[:, None]
    entries = np.broadcast_to(
        np.reshape(values, (-1, 1)) if np.ndim(values) < 2 else values, positions.shape
    )
    starts = np.arange(len(positions) + 1) * positions.shape[1]
    shape = (len(positions), n_columns)
    return sparse.csr_array((entries.ravel().astype(float), positions.ravel(), starts), shape=shape)


def summing(groups: Array, n_groups: int) -> sparse.csr_array:
    """The matrix that adds up the entries of a vector within each group."""
    return by_rows(groups, 1.0, n_groups).T.tocsr()


def times_diagonal(matrix: sparse.csr_array, diagonal: Array) -> sparse.csr_array:
    data = matrix.data * diagonal[matrix.indices]
    return sparse.csr_array((data, matrix.indices, matrix.indptr), shape=matrix.shape)


class Operator:
    """A sparse matrix that multiplies vectors many times over, as in a sampler.

    SciPy takes longer to set up a small product than NumPy does to finish it, so a small matrix
    is held dense. The transpose is made once.
    """

    def __init__(self, matrix: sparse.csr_array) -> None:
        small = matrix.shape[0] * matrix.shape[1] <= _DENSE_CELLS + 4 * matrix.nnz
        self._matrix = matrix.toarray() if small else matrix
        self._transposed = self._matrix.T if small else matrix.T.tocsr()

    def __call__(self, values: Array) -> Array:
        """The product with a vector, or with each of a stack of them."""
        return (self._matrix @ values.T).T

    def transpose_product(self, values: Array) -> Array:
        """The transpose's product with a vector."""
        return self._transposed @ values
