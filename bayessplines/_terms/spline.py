"""The one representation of every basis: B-splines times a matrix of coefficients."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.interpolate import BSpline

from bayessplines._algebra.types import Array


@dataclass(frozen=True)
class Spline:
    """Functions of one variable, one to a column, that continue linearly beyond their ends."""

    knots: Array
    coefficients: Array
    degree: int

    @classmethod
    def b_splines(cls, knots: Array, degree: int) -> Spline:
        return cls(knots, np.eye(len(knots) - degree - 1), degree)

    @property
    def breaks(self) -> Array:
        """The two ends and the knots between them."""
        return self.knots[self.degree : len(self.knots) - self.degree]

    def combined(self, weights: Array) -> Spline:
        """Linear combinations of the columns."""
        return replace(self, coefficients=self.coefficients @ weights)

    def __call__(self, x: Array, derivative: int = 0) -> Array:
        curve = BSpline.construct_fast(
            self.knots, np.ascontiguousarray(self.coefficients), self.degree
        )
        inside = np.clip(x, self.breaks[0], self.breaks[-1])
        result = curve(inside, derivative)
        beyond = x != inside
        if beyond.any() and derivative == 0 and self.degree > 0:
            result[beyond] += (x - inside)[beyond, None] * curve(inside[beyond], 1)
        elif derivative > 1:
            result[beyond] = 0
        return result


def clamped(breaks: Array, degree: int) -> Array:
    """A knot sequence with its ends repeated."""
    return np.pad(breaks, degree, mode="edge")
