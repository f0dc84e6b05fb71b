"""A predictor that need not be linear in the parameters, such as a log integrated hazard."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from functools import wraps
from typing import Any, Protocol, TypeVar, cast

import numpy as np
from scipy import sparse

from bayessplines._algebra import tails
from bayessplines._algebra.arrowhead import ArrowheadMatrix
from bayessplines._algebra.matrices import DesignMatrix, MatrixBase, PiecewiseMatrix
from bayessplines._algebra.types import Array
from bayessplines._likelihoods.base import Derivatives

_STEP = 1e-6


class PredictorMap(Protocol):
    """`MatrixBase` is the linear case."""

    def __len__(self) -> int: ...

    def __call__(self, theta: Array) -> Array: ...

    def tangent(self, theta: Array) -> DesignMatrix:
        """The affine map with the same value and gradient at `theta`."""


Pullback = Callable[[Array], Array]
"""Takes a gradient in a predictor's rows to the gradient in θ."""


class HasCurvature(ABC):
    """A predictor that knows its own second derivatives."""

    @abstractmethod
    def curvature(self, theta: Array, slopes: Array, tangent: MatrixBase) -> ArrowheadMatrix:
        """Σ slopes·∇²η, given the predictor's tangent at `theta`."""

    @abstractmethod
    def linearized(self, theta: Array) -> MatrixBase:
        """The tangent, in whichever form is cheapest."""


class HasPullback(ABC):
    """A predictor whose gradient is had without its whole tangent."""

    @abstractmethod
    def with_pullback(self, theta: Array) -> tuple[Array, Pullback]: ...


_Method = TypeVar("_Method", bound=Callable[..., Any])


def keeping_last(method: _Method) -> _Method:
    """For a costly function of θ that a likelihood's several derivatives ask for in turn."""
    name = f"_last_{method.__name__}"

    @wraps(method)
    def kept(self: Any, theta: Array) -> Any:
        last = vars(self).get(name)
        if last is None or not np.array_equal(last[0], theta):
            last = vars(self)[name] = theta.copy(), method(self, theta)
        return last[1]

    return cast(_Method, kept)


def with_pullback(predictor: PredictorMap, theta: Array) -> tuple[Array, Pullback]:
    """η, and the map from a gradient in η to the gradient in θ."""
    if isinstance(predictor, HasPullback):
        return predictor.with_pullback(theta)
    tangent = linearized(predictor, theta)
    return tangent(theta), tangent.transpose_product


def linearized(predictor: PredictorMap, theta: Array) -> MatrixBase:
    """The tangent, for those who need only its sums over the rows."""
    if isinstance(predictor, MatrixBase):
        return predictor
    return (
        predictor.linearized(theta)
        if isinstance(predictor, HasCurvature)
        else predictor.tangent(theta)
    )


_Linear = TypeVar("_Linear", DesignMatrix, PiecewiseMatrix)


def through(gradient: _Linear, theta: Array, value: Array) -> _Linear:
    """`gradient` with the offset that gives it `value` at `theta`."""
    return replace(gradient, offset=gradient.offset + value - gradient(theta))


def with_curvature(
    at: Derivatives, predictor: PredictorMap, theta: Array, slopes: Array, tangent: MatrixBase
) -> Derivatives:
    """Add the information that comes from the predictor's own curvature, -Σ slopes·∇²η."""
    if isinstance(predictor, MatrixBase):
        return at
    return replace(at, information=at.information + curvature(predictor, theta, -slopes, tangent))


def curvature(
    predictor: PredictorMap, theta: Array, slopes: Array, tangent: MatrixBase
) -> ArrowheadMatrix:
    """Σ slopes·∇²η, for a predictor that is not linear.

    Unless the predictor knows better, it is a finite difference of exact gradients. That steers
    Newton's method but not where it stops. One move serves a function of the tail in all its
    groups, since they share no row.
    """
    if isinstance(predictor, HasCurvature):
        return predictor.curvature(theta, slopes, tangent)
    tangent = tangent.expanded()
    n, here = tangent.n_dense, tangent.transpose_product(slopes)

    def change(direction: Array) -> Array:
        return (
            predictor.tangent(theta + _STEP * direction).transpose_product(slopes) - here
        ) / _STEP

    positions = np.arange(len(theta))
    rows = np.array([change(positions == k) for k in range(n)])
    tail: tails.Tail = np.zeros(0)
    if len(theta) > n:
        assert tangent.function is not None
        function = np.append(np.full(n, -1), tangent.function)
        moved = np.array([change(function == j)[n:] for j in range(tangent.width)])
        tail = moved[0] if tangent.width == 1 else _from_moves(moved, tangent)
    return ArrowheadMatrix((rows[:, :n] + rows[:, :n].T) / 2, rows[:, n:].T, tail)


def _from_moves(moved: Array, tangent: DesignMatrix) -> sparse.csr_array:
    """The tail's second derivatives, from the change in the gradient as each function moves.

    A village meets many households, so their pair is read from the household's gradient.
    """
    assert tangent.tail is not None and tangent.function is not None
    function, pairs = tangent.function, (abs(tangent.tail).T @ abs(tangent.tail)).tocoo()
    met = np.zeros(moved.shape, int)
    np.add.at(met, (function[pairs.col], pairs.row), 1)
    own, other = (function[pairs.col], pairs.row), (function[pairs.row], pairs.col)
    entries = np.where(met[own] == 1, moved[own], moved[other])
    matrix = sparse.csr_array((entries, (pairs.row, pairs.col)), shape=pairs.shape)
    return sparse.csr_array(matrix + matrix.T) / 2
