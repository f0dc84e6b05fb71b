"""A predictor that need not be linear in the parameters, such as a log integrated hazard."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from typing import Protocol, TypeVar

import numpy as np
from scipy import sparse

from bayessplines._algebra.arrow import Arrow
from bayessplines._algebra.columns import Columns
from bayessplines._algebra.runs import RunColumns
from bayessplines._algebra.types import Array, GraphInput, Tensor
from bayessplines._likelihoods.base import Derivatives

_STEP = 1e-6


class Index(Protocol):
    """`Columns` is the linear case."""

    def __len__(self) -> int: ...

    def __call__(self, theta: Array) -> Array: ...

    def tangent(self, theta: Array) -> Columns:
        """The affine map with the same value and gradient at `theta`."""

    def graph(self, theta: Tensor, data: GraphInput) -> Tensor: ...


Linear = Columns | RunColumns


class HasBend(ABC):
    """An index that knows its own second derivatives."""

    @abstractmethod
    def bend(self, theta: Array, slopes: Array, tangent: Linear) -> Arrow:
        """Σ slopes·∇²η, given the index's tangent at `theta`."""

    @abstractmethod
    def linearized(self, theta: Array) -> Linear:
        """The tangent, in whichever form is cheapest."""


def linearized(index: Index, theta: Array) -> Linear:
    """The tangent, for those who need only its sums over the rows."""
    if isinstance(index, Linear):
        return index
    return index.linearized(theta) if isinstance(index, HasBend) else index.tangent(theta)


_Linear = TypeVar("_Linear", Columns, RunColumns)


def through(gradient: _Linear, theta: Array, value: Array) -> _Linear:
    """`gradient` with the offset that gives it `value` at `theta`."""
    return replace(gradient, offset=gradient.offset + value - gradient(theta))


def differenced(function: Callable[[Array], Array], theta: Array, n_dense: int) -> Columns:
    """The tangent of a function of stacked parameter vectors, by central differences."""
    moves = (np.outer([_STEP, -_STEP], np.arange(len(theta)) == k) for k in range(len(theta)))
    slopes = np.column_stack([np.subtract(*function(theta + m)) / (2 * _STEP) for m in moves])
    tail = sparse.csr_array(slopes[:, n_dense:]) if len(theta) > n_dense else None
    gradient = Columns(slopes[:, :n_dense], np.zeros(len(slopes)), 0, n_dense, len(theta), tail)
    return through(gradient, theta, function(theta[None])[0])


def with_bend(
    at: Derivatives, index: Index, theta: Array, slopes: Array, tangent: Linear
) -> Derivatives:
    """Add the information that comes from the index's own curvature, -Σ slopes·∇²η."""
    if isinstance(index, Linear):
        return at
    return replace(at, information=at.information + bend(index, theta, -slopes, tangent))


def bend(index: Index, theta: Array, slopes: Array, tangent: Linear) -> Arrow:
    """Σ slopes·∇²η, for an index that is not linear.

    Unless the index knows better, it is a finite difference of exact gradients. That steers
    Newton's method but not where it stops. The levels of a large `re()` share no row, so one move
    serves them all.
    """
    if isinstance(index, HasBend):
        return index.bend(theta, slopes, tangent)
    n, here = tangent.n_dense, tangent.pull(slopes)

    def change(direction: Array) -> Array:
        return (index.tangent(theta + _STEP * direction).pull(slopes) - here) / _STEP

    positions = np.arange(len(theta))
    rows = np.array([change(positions == k) for k in range(n)])
    tail = change(positions >= n)[n:] if len(theta) > n else np.zeros(0)
    return Arrow((rows[:, :n] + rows[:, :n].T) / 2, rows[:, n:].T, tail)
