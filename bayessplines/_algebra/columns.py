"""A linear predictor evaluated on some rows: an affine map of the parameter vector."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from bayessplines._algebra import tails
from bayessplines._algebra.arrowhead import ArrowheadMatrix, Covariance
from bayessplines._algebra.blocks import weighted_product
from bayessplines._algebra.sparse import product_graph, times_diagonal
from bayessplines._algebra.types import Array, Tensor


@dataclass(frozen=True)
class Columns:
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
        """The predictor for one parameter vector, or for a stack of them."""
        values = theta[..., self.span] @ self.dense.T + self.offset
        if self.tail is not None:
            values += (self.tail @ theta[..., self.n_dense :].T).T
        return values

    def tangent(self, theta: Array) -> Columns:
        return self

    def take(self, rows: Array | slice) -> Columns:
        tail = None if self.tail is None else self.tail[rows]
        return replace(self, dense=self.dense[rows], offset=self.offset[rows], tail=tail)

    def widened(self) -> Columns:
        """The same map with a column for every dense parameter."""
        dense = np.zeros((len(self), self.n_dense))
        dense[:, self.span] = self.dense
        return replace(self, dense=dense, start=0)

    def plus(self, other: Columns, factor: float = 1.0) -> Columns:
        """The map self + factor·other."""
        tail = self.tail
        if other.tail is not None:
            tail = factor * other.tail if tail is None else tail + factor * other.tail
        dense = self.widened().dense + factor * other.widened().dense
        offset = self.offset + factor * other.offset
        function = other.function if self.function is None else self.function
        return replace(self, dense=dense, offset=offset, start=0, tail=tail, function=function)

    def combined(self, sums: sparse.csr_array) -> Columns:
        """Linear combinations of the rows."""
        tail = None if self.tail is None else sums @ self.tail
        return replace(self, dense=sums @ self.dense, offset=sums @ self.offset, tail=tail)

    def pull(self, values: Array) -> Array:
        """Xᵀ·values, as long as the parameter vector."""
        result = np.zeros(self.size)
        result[self.span] = values.dot(self.dense)
        if self.tail is not None:
            result[self.n_dense :] = self._tail_transposed @ values
        return result

    def gram(self, weights: Array) -> ArrowheadMatrix:
        """XᵀWX."""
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

    def cross(self, weights: Array, other: Columns) -> ArrowheadMatrix:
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

    def graph(self, theta: Tensor) -> Tensor:
        """The predictor as a PyTensor graph."""
        import pytensor.tensor as pt

        values = pt.as_tensor(self.offset)
        if self.dense.shape[1]:
            values = values + pt.as_tensor(self.dense) @ theta[self.span]
        if self.tail is not None:
            values = values + product_graph(self.tail, theta[self.n_dense :])
        return values
