"""The tail of an arrowhead matrix: the coefficients of many groups, of which few interact.

With one coefficient for each group, the tail is a vector: the diagonal. Otherwise it is a sparse
matrix that falls apart into small blocks, such as a group's intercept and slope, or a village and
its households. The blocks are found from the matrix itself, and factored in stacks of one size.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from typing import TypeAlias

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from bayessplines._algebra.types import Array

Tail: TypeAlias = Array | sparse.csr_array


def as_sparse(tail: Tail) -> sparse.csr_array:
    return sparse.diags_array(tail, format="csr") if isinstance(tail, np.ndarray) else tail


def times(tail: Tail, values: Array) -> Array:
    """The product with a vector or a matrix."""
    return (tail * values.T).T if isinstance(tail, np.ndarray) else tail @ values


def diagonal(tail: Tail) -> Array:
    return tail if isinstance(tail, np.ndarray) else tail.diagonal()


def add(first: Tail, second: Tail) -> Tail:
    if isinstance(first, np.ndarray) and isinstance(second, np.ndarray):
        return first + second
    return as_sparse(first) + as_sparse(second)


def of_product(left: Array, right: Array, like: Tail) -> Tail:
    """The entries of left·rightᵀ at which `like` has any."""
    if isinstance(like, np.ndarray):
        return (left * right).sum(axis=1)
    rows = np.repeat(np.arange(len(left)), np.diff(like.indptr))
    entries = np.einsum("ij,ij->i", left[rows], right[like.indices])
    return sparse.csr_array((entries, like.indices, like.indptr), shape=like.shape)


def inner(first: Tail, second: Tail) -> float:
    """The sum of the products of their entries."""
    if isinstance(first, np.ndarray) or isinstance(second, np.ndarray):
        return float(diagonal(first) @ diagonal(second))
    return float((first * second).sum())


def quadratic(tail: Tail, rows: sparse.csr_array) -> Array:
    """xᵀ·tail·x for each row x."""
    if isinstance(tail, np.ndarray):
        return rows.power(2) @ tail
    return ((rows @ tail) * rows).sum(axis=1)


def _stacks(matrix: sparse.csr_array) -> Iterator[tuple[Array, Array]]:
    """For each size of block: the positions of each block's coefficients, and the blocks."""
    block, cells = connected_components(matrix, directed=False)[1], matrix.tocoo()
    sizes, place = np.bincount(block), np.empty(len(block), int)
    starts = np.repeat(sizes.cumsum() - sizes, sizes)
    place[np.argsort(block, kind="stable")] = np.arange(len(block)) - starts
    for size in np.unique(sizes):
        chosen = sizes == size
        number, members = (chosen.cumsum() - 1)[block], np.flatnonzero(chosen[block])
        positions = np.empty((chosen.sum(), size), int)
        positions[number[members], place[members]] = members
        own, stack = chosen[block[cells.row]], np.zeros((len(positions), size, size))
        rows, columns = cells.row[own], cells.col[own]
        stack[number[rows], place[rows], place[columns]] = cells.data[own]
        yield positions, stack


def assembled(stacks: list[tuple[Array, Array]]) -> sparse.csr_array:
    """The matrix of blocks that lie at these positions."""
    parts = [np.broadcast_arrays(stack, at[:, :, None], at[:, None]) for at, stack in stacks]
    entries, rows, columns = (np.concatenate(each, axis=None) for each in zip(*parts, strict=True))
    return sparse.csr_array((entries, (rows, columns)))


def _factored(stack: Array) -> tuple[Array, bool]:
    """Roots L of blocks L·Lᵀ, with any negative curvature reflected; and whether they had none."""
    with suppress(np.linalg.LinAlgError):
        root = np.linalg.cholesky(stack)
        pivots, whole = np.einsum("gjj->gj", root) ** 2, np.einsum("gjj->gj", stack)
        if (pivots > 1e-13 * whole).all():  # or else a block is singular but for rounding
            return root, True
    values, vectors = np.linalg.eigh(np.nan_to_num(stack).clip(-1e100, 1e100))
    least = 1e-12 * np.abs(values).max(axis=1, keepdims=True).clip(1e-100)
    return vectors * np.sqrt(np.maximum(np.abs(values), least))[:, None], False


def root(tail: Tail) -> Tail:
    if isinstance(tail, np.ndarray):
        return np.sqrt(tail)
    return assembled([(at, _factored(stack)[0]) for at, stack in _stacks(tail)])


def inverted(tail: Tail) -> tuple[Tail, float, bool]:
    """The inverse, with any negative curvature reflected; the log determinant; and whether the
    tail had none."""
    if isinstance(tail, np.ndarray):
        definite = bool((tail > 0).all())
        tail = tail if definite else np.maximum(np.abs(tail), 1e-12)
        return 1 / tail, float(np.log(tail).sum()), definite
    inverses, log_determinant, definite = [], 0.0, True
    for positions, stack in _stacks(tail):
        roots, has_none = _factored(stack)
        half = np.linalg.inv(roots)
        inverses.append((positions, half.swapaxes(1, 2) @ half))
        log_determinant += 2 * np.linalg.slogdet(roots)[1].sum()
        definite &= has_none
    return assembled(inverses), float(log_determinant), definite


def solved(tail: Tail, values: Array) -> Array:
    return times(inverted(tail)[0], values)
