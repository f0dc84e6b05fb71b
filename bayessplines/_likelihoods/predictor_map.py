"""A predictor that need not be linear in the parameters, such as a log integrated hazard."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from typing import Protocol, TypeVar

import numpy as np

from bayessplines._algebra.arrowhead import ArrowheadMatrix
from bayessplines._algebra.columns import Columns
from bayessplines._algebra.runs import RunColumns
from bayessplines._algebra.types import Array, Tensor
from bayessplines._likelihoods.base import Derivatives

_STEP = 1e-6


class PredictorMap(Protocol):
    """`Columns` is the linear case."""

    def __len__(self) -> int: ...

    def __call__(self, theta: Array) -> Array: ...

    def tangent(self, theta: Array) -> Columns:
        """The affine map with the same value and gradient at `theta`."""

    def graph(self, theta: Tensor) -> Tensor:
        """For the PyMC model."""


Linear = Columns | RunColumns
Pullback = Callable[[Array], Array]
"""Takes a gradient in a predictor's rows to the gradient in θ."""


class HasCurvature(ABC):
    """A predictor that knows its own second derivatives."""

    @abstractmethod
    def curvature(self, theta: Array, slopes: Array, tangent: Linear) -> ArrowheadMatrix:
        """Σ slopes·∇²η, given the predictor's tangent at `theta`."""

    @abstractmethod
    def linearized(self, theta: Array) -> Linear:
        """The tangent, in whichever form is cheapest."""


class HasPullback(ABC):
    """A predictor whose gradient is had without its whole tangent."""

    @abstractmethod
    def with_pullback(self, theta: Array) -> tuple[Array, Pullback]: ...


def with_pullback(predictor: PredictorMap, theta: Array) -> tuple[Array, Pullback]:
    """η, and the map from a gradient in η to the gradient in θ."""
    if isinstance(predictor, HasPullback):
        return predictor.with_pullback(theta)
    tangent = linearized(predictor, theta)
    return tangent(theta), tangent.pull


def linearized(predictor: PredictorMap, theta: Array) -> Linear:
    """The tangent, for those who need only its sums over the rows."""
    if isinstance(predictor, Linear):
        return predictor
    return (
        predictor.linearized(theta)
        if isinstance(predictor, HasCurvature)
        else predictor.tangent(theta)
    )


_Linear = TypeVar("_Linear", Columns, RunColumns)


def through(gradient: _Linear, theta: Array, value: Array) -> _Linear:
    """`gradient` with the offset that gives it `value` at `theta`."""
    return replace(gradient, offset=gradient.offset + value - gradient(theta))


def with_curvature(
    at: Derivatives, predictor: PredictorMap, theta: Array, slopes: Array, tangent: Linear
) -> Derivatives:
    """Add the information that comes from the predictor's own curvature, -Σ slopes·∇²η."""
    if isinstance(predictor, Linear):
        return at
    return replace(at, information=at.information + curvature(predictor, theta, -slopes, tangent))


def curvature(
    predictor: PredictorMap, theta: Array, slopes: Array, tangent: Linear
) -> ArrowheadMatrix:
    """Σ slopes·∇²η, for a predictor that is not linear.

    Unless the predictor knows better, it is a finite difference of exact gradients. That steers
    Newton's method but not where it stops. The groups of the tail share no row, so one move
    serves them all.
    """
    if isinstance(predictor, HasCurvature):
        return predictor.curvature(theta, slopes, tangent)
    n, here = tangent.n_dense, tangent.pull(slopes)

    def change(direction: Array) -> Array:
        return (predictor.tangent(theta + _STEP * direction).pull(slopes) - here) / _STEP

    positions = np.arange(len(theta))
    rows = np.array([change(positions == k) for k in range(n)])
    tail, width = np.zeros(0), tangent.width if isinstance(tangent, Columns) else 1
    if len(theta) > n:
        function = np.where(positions < n, -1, (positions - n) * width // (len(theta) - n))
        moved = np.array([change(function == j)[n:] for j in range(width)])
        blocks = moved.reshape(width, width, -1).T
        tail = moved[0] if width == 1 else (blocks + blocks.swapaxes(1, 2)) / 2
    return ArrowheadMatrix((rows[:, :n] + rows[:, :n].T) / 2, rows[:, n:].T, tail)
