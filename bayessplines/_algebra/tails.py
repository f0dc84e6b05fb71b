"""The tail of an arrowhead matrix, in which no two groups interact.

With one coefficient for each group it is a vector: the diagonal. With `width` of them it is a stack
of blocks, indexed by group, and coefficient j of group g lies at position j·groups + g.
"""

from __future__ import annotations

from contextlib import suppress

import numpy as np
from scipy import sparse

from bayessplines._algebra.types import Array


def width_of(tail: Array) -> int:
    return 1 if tail.ndim == 1 else tail.shape[1]


def _by_group(values: Array, width: int) -> Array:
    """A vector or matrix, indexed by group, coefficient and column."""
    return values.reshape(width, len(values) // width, -1).swapaxes(0, 1)


def times(tail: Array, values: Array) -> Array:
    """The product with a vector or a matrix."""
    if tail.ndim == 1:
        return (tail * values.T).T
    return (tail @ _by_group(values, width_of(tail))).swapaxes(0, 1).reshape(values.shape)


def solved(tail: Array, values: Array) -> Array:
    return (values.T / tail).T if tail.ndim == 1 else times(np.linalg.inv(tail), values)


def diagonal(tail: Array) -> Array:
    return tail if tail.ndim == 1 else np.einsum("gjj->jg", tail).ravel()


def add(first: Array, second: Array) -> Array:
    """Either may be a diagonal, beside blocks."""
    if first.ndim == second.ndim:
        return first + second
    blocks, vector = (first, second) if second.ndim == 1 else (second, first)
    return blocks + _by_group(vector, width_of(blocks)) * np.eye(width_of(blocks))


def of_product(left: Array, right: Array, width: int) -> Array:
    """The part of left·rightᵀ that a tail of this width holds."""
    if width == 1:
        return (left * right).sum(axis=1)
    return _by_group(left, width) @ _by_group(right, width).swapaxes(1, 2)


def of_sparse(matrix: sparse.sparray, width: int) -> Array:
    """The blocks of a square matrix that has nothing outside them."""
    cells, groups = matrix.tocoo(), matrix.shape[0] // width
    blocks = np.zeros((groups, width, width))
    blocks[cells.row % groups, cells.row // groups, cells.col // groups] = cells.data
    return blocks


def quadratic(tail: Array, rows: sparse.csr_array) -> Array:
    """xᵀ·tail·x for each row x."""
    if tail.ndim == 1:
        return rows.power(2) @ tail
    g, i, j = np.indices(tail.shape).reshape(3, -1)
    whole = sparse.csr_array((tail.ravel(), (i * len(tail) + g, j * len(tail) + g)))
    return ((rows @ whole) * rows).sum(axis=1)


def root(tail: Array) -> Array:
    return np.sqrt(tail) if tail.ndim == 1 else np.linalg.cholesky(tail)


def repaired(tail: Array) -> tuple[Array, float, bool]:
    """With any negative curvature reflected; its log determinant; and whether it had none."""
    if tail.ndim == 1:
        definite = bool((tail > 0).all())
        tail = tail if definite else np.maximum(np.abs(tail), 1e-12)
        return tail, float(np.log(tail).sum()), definite
    with suppress(np.linalg.LinAlgError):
        pivots = diagonal(root(tail)) ** 2
        if (pivots > 1e-13 * diagonal(tail)).all():  # or else a block is singular but for rounding
            return tail, float(np.log(pivots).sum()), True
    values, vectors = np.linalg.eigh(tail)
    values = np.maximum(np.abs(values), 1e-12 * np.abs(values).max(axis=1, keepdims=True))
    reflected = (vectors * values[:, None]) @ vectors.swapaxes(1, 2)
    return reflected, float(np.log(values).sum()), False
