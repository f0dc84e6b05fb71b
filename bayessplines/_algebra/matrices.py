"""Design matrices. Each has an offset, so calling it on parameters gives a linear predictor.

`DesignMatrix` stores every row. The other two never write their rows out, and so make a large fit
several times quicker. All have the methods of `MatrixBase`, which are all that a likelihood needs.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from bayessplines._algebra import tails
from bayessplines._algebra.arrowhead import ArrowheadMatrix, Covariance
from bayessplines._algebra.batches import row_batches
from bayessplines._algebra.sparse import by_rows, times_diagonal
from bayessplines._algebra.types import Array

_LEAST_FACTORED_SIZE = 50_000
_LEAST_MEAN_PIECE = 500
"""With fewer rows to a piece, looping over the pieces costs more than it saves."""
LEAST_PIECEWISE_ROWS = 10 * _LEAST_MEAN_PIECE


class MatrixBase(ABC):
    """A design matrix X with its offset, however it is stored."""

    @abstractmethod
    def __len__(self) -> int: ...

    @abstractmethod
    def __call__(self, theta: Array) -> Array:
        """offset + Xθ, for one parameter vector or for a stack of them."""

    @abstractmethod
    def transpose_product(self, values: Array) -> Array:
        """Xᵀ·values, as long as the parameter vector."""

    @abstractmethod
    def gram(self, weights: Array) -> ArrowheadMatrix:
        """XᵀWX."""

    @abstractmethod
    def expanded(self) -> DesignMatrix:
        """With every row stored."""

    def take(self, rows: Array | slice) -> MatrixBase:
        return self.expanded().take(rows)

    def combined(self, sums: sparse.csr_array) -> DesignMatrix:
        """Linear combinations of the rows."""
        return self.expanded().combined(sums)

    def tangent(self, theta: Array) -> DesignMatrix:
        """A linear predictor is its own tangent."""
        return self.expanded()


@dataclass(frozen=True)
class DesignMatrix(MatrixBase):
    """The map θ → offset + dense·θ[start:stop] + tail·θ[n_dense:].

    `tail` holds the columns of the large random terms, if there are any. Each column is one
    `function` (an intercept, a slope, a basis function) in one group. A row has each function in
    one group at most.
    """

    dense: Array
    offset: Array
    start: int
    n_dense: int
    size: int
    tail: sparse.csr_array | None = None
    function: Array | None = None

    @property
    def width(self) -> int:
        """The number of the tail's functions."""
        return 1 if self.function is None else int(self.function[-1]) + 1

    @cached_property
    def span(self) -> slice:
        return slice(self.start, self.start + self.dense.shape[1])

    def __len__(self) -> int:
        return len(self.offset)

    def __call__(self, theta: Array) -> Array:
        values = theta[..., self.span] @ self.dense.T + self.offset
        if self.tail is not None:
            values += (self.tail @ theta[..., self.n_dense :].T).T
        return values

    def expanded(self) -> DesignMatrix:
        return self

    def take(self, rows: Array | slice) -> DesignMatrix:
        tail = None if self.tail is None else self.tail[rows]
        return replace(self, dense=self.dense[rows], offset=self.offset[rows], tail=tail)

    def widened(self) -> DesignMatrix:
        """The same map with a column for every dense parameter."""
        dense = np.zeros((len(self), self.n_dense))
        dense[:, self.span] = self.dense
        return replace(self, dense=dense, start=0)

    def plus(self, other: DesignMatrix, factor: float = 1.0) -> DesignMatrix:
        """The map self + factor·other."""
        tail = self.tail
        if other.tail is not None:
            tail = factor * other.tail if tail is None else tail + factor * other.tail
        dense = self.widened().dense + factor * other.widened().dense
        offset = self.offset + factor * other.offset
        function = other.function if self.function is None else self.function
        return replace(self, dense=dense, offset=offset, start=0, tail=tail, function=function)

    def combined(self, sums: sparse.csr_array) -> DesignMatrix:
        tail = None if self.tail is None else sums @ self.tail
        return replace(self, dense=sums @ self.dense, offset=sums @ self.offset, tail=tail)

    def transpose_product(self, values: Array) -> Array:
        result = np.zeros(self.size)
        result[self.span] = values.dot(self.dense)
        if self.tail is not None:
            result[self.n_dense :] = self._tail_transposed @ values
        return result

    def gram(self, weights: Array) -> ArrowheadMatrix:
        result = ArrowheadMatrix.zeros(self.n_dense, self.size)
        result.dense[self.span, self.span] = weighted_product(self.dense, weights, self.dense)
        if self.tail is None:
            return result
        result.border[:, self.span] = self._tail_product(weights, self.dense)
        return replace(result, tail=self._tail_gram(weights))

    def quadratic(self, matrix: sparse.sparray) -> ArrowheadMatrix:
        """XᵀMX, for an M that is diagonal among the rows that touch the tail."""
        result, weighted = ArrowheadMatrix.zeros(self.n_dense, self.size), matrix @ self.dense
        result.dense[self.span, self.span] = self.dense.T @ weighted
        if self.tail is None:
            return result
        result.border[:, self.span] = self.tail.T @ weighted
        return replace(result, tail=self._tail_gram(matrix.diagonal()))

    def cross(self, weights: Array, other: DesignMatrix) -> ArrowheadMatrix:
        """XᵀWY + YᵀWX, where Y is `other` and has no tail."""
        result = ArrowheadMatrix.zeros(self.n_dense, self.size)
        product = weighted_product(self.dense, weights, other.dense)
        result.dense[self.span, other.span] += product
        result.dense[other.span, self.span] += product.T
        if self.tail is not None:
            result.border[:, other.span] = self._tail_product(weights, other.dense)
        return result

    def _tail_gram(self, weights: Array) -> tails.Tail:
        assert self.tail is not None
        if self.width == 1:
            return weights @ self.tail.power(2)
        return times_diagonal(self._tail_transposed, weights) @ self.tail

    def _tail_product(self, weights: Array, dense: Array) -> Array:
        return np.asarray(times_diagonal(self._tail_transposed, weights) @ dense)

    @cached_property
    def _tail_transposed(self) -> sparse.csr_array:
        assert self.tail is not None
        return self.tail.T.tocsr()

    def variance(self, covariance: Covariance) -> Array:
        """The variance of each row's value."""
        dense, extra = self.widened().dense, np.zeros(len(self))
        if self.tail is not None:
            dense = dense + self.tail @ covariance.slope
            extra = tails.quadratic(covariance.residual, self.tail)
        return np.maximum(((dense @ covariance.dense) * dense).sum(axis=1), 0) + extra


@dataclass(frozen=True)
class FactoredMatrix(MatrixBase):
    """The map θ → mix·base(θ), for very many rows that are sums of a few distinct ones.

    An episode adds a row for its subject's covariates to a few rows of each basis in time, so
    memory grows with the episodes but not with episodes × coefficients.
    """

    base: DesignMatrix
    mix: sparse.csr_array

    def __len__(self) -> int:
        return int(self.mix.shape[0])

    def __call__(self, theta: Array) -> Array:
        return (self.mix @ self.base(theta).T).T

    def take(self, rows: Array | slice) -> FactoredMatrix:
        return FactoredMatrix(self.base, self.mix[rows])

    def expanded(self) -> DesignMatrix:
        return self.base.combined(self.mix)

    def combined(self, sums: sparse.csr_array) -> DesignMatrix:
        return self.base.combined(sums @ self.mix)

    def transpose_product(self, values: Array) -> Array:
        return self.base.transpose_product(self._transposed @ values)

    def gram(self, weights: Array) -> ArrowheadMatrix:
        return self.base.quadratic(times_diagonal(self._transposed, weights) @ self.mix)

    @cached_property
    def _transposed(self) -> sparse.csr_array:
        return self.mix.T.tocsr()


def factored(columns: DesignMatrix) -> MatrixBase:
    """The same map. If each of its columns takes few values, as on a grid of ages by years, it
    is a sum of a few parts, each of which holds its distinct rows once."""
    if columns.dense.size < _LEAST_FACTORED_SIZE or columns.tail is not None:
        return columns
    table = np.column_stack([columns.dense, columns.offset])
    kinds = [
        np.unique(own.round(11), return_index=True, return_inverse=True)[1:] for own in table.T
    ]
    parts: list[tuple[Array, Array, Array]] = []
    for j in np.argsort([-len(first) for first, _ in kinds]):
        for first, kind, values in parts:
            if np.allclose(table[first, j][kind], table[:, j], rtol=0, atol=1e-11):
                values[:, j] = table[first, j]
                break
        else:
            first, kind = kinds[j]
            parts.append((first, kind, table[first] * (np.arange(len(kinds)) == j)))
    base = np.vstack([values for *_, values in parts])
    if len(base) > len(columns) / 4:
        return columns
    mix = sparse.hstack([by_rows(kind, 1.0, len(first)) for first, kind, _ in parts], format="csr")
    return FactoredMatrix(replace(columns, dense=base[:, :-1], offset=base[:, -1]), mix)


def long_pieces(keys: Sequence[Array]) -> Array | None:
    """The first row of each piece in which no key changes; None if the pieces are too short."""
    changes = np.any([key[1:] != key[:-1] for key in keys], axis=0)
    starts = np.append(0, np.flatnonzero(changes) + 1)
    return (
        starts
        if len(keys[0]) >= max(_LEAST_MEAN_PIECE * len(starts), LEAST_PIECEWISE_ROWS)
        else None
    )


@dataclass(frozen=True)
class PiecewiseMatrix(MatrixBase):
    """Very many rows, which fall into pieces that each need only a few columns.

    Between two knots a cubic spline is a cubic, so there its k columns are combinations of four.
    With the rows in order of age, XᵀWX then takes 4² products for each row instead of k², and is
    exact. In piece j, X is localᵀ times the j-th len(local) rows of `base`.
    """

    local: Array
    """A few functions, one to a row, with a column for each row of X."""
    starts: Array
    """The first row of each piece."""
    base: DesignMatrix
    offset: Array

    def __len__(self) -> int:
        return len(self.offset)

    @cached_property
    def _parts(self) -> list[tuple[int, slice]]:
        """Each piece's number and rows, long pieces being taken in several parts."""
        cuts = [rows.start for rows in row_batches(len(self), len(self.local))]
        starts = np.union1d(self.starts, cuts)
        pieces, stops = np.searchsorted(self.starts, starts, "right") - 1, [*starts[1:], len(self)]
        return [(piece, slice(a, b)) for piece, a, b in zip(pieces, starts, stops, strict=True)]

    def __call__(self, theta: Array) -> Array:
        stack = theta.shape[:-1]
        by_piece = self.base(theta).reshape(*stack, len(self.starts), len(self.local))
        values = np.empty((*stack, len(self)))
        for piece, rows in self._parts:
            values[..., rows] = by_piece[..., piece, :] @ self.local[:, rows] + self.offset[rows]
        return values

    def transpose_product(self, values: Array) -> Array:
        by_piece = np.zeros((len(self.starts), len(self.local)))
        for piece, rows in self._parts:
            by_piece[piece] += self.local[:, rows] @ values[rows]
        return self.base.transpose_product(by_piece.ravel())

    def gram(self, weights: Array) -> ArrowheadMatrix:
        count, size = len(self.starts), len(self.local)
        by_piece = np.zeros((count, size, size))
        for piece, rows in self._parts:
            by_piece[piece] += (self.local[:, rows] * weights[rows]) @ self.local[:, rows].T
        ends = np.arange(count + 1)
        return self.base.quadratic(sparse.bsr_array((by_piece, ends[:-1], ends)))

    def expanded(self) -> DesignMatrix:
        return self._expanded

    @cached_property
    def _expanded(self) -> DesignMatrix:
        maps = self.base.dense.reshape(len(self.starts), len(self.local), -1)
        dense = np.empty((len(self), maps.shape[-1]))
        for piece, rows in self._parts:
            dense[rows] = self.local[:, rows].T @ maps[piece]
        return replace(self.base, dense=dense, offset=self.offset)


def weighted_product(left: Array, weights: Array, right: Array) -> Array:
    """leftᵀ·diag(weights)·right."""
    parts = row_batches(len(weights), max(left.shape[1], right.shape[1]))
    total = left[parts[0]].T @ (right[parts[0]] * weights[parts[0], None])
    for rows in parts[1:]:
        total += left[rows].T @ (right[rows] * weights[rows, None])
    return total
