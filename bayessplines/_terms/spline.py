"""The one representation of every basis: B-splines times a matrix of coefficients."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy import special
from scipy.interpolate import BSpline

from bayessplines._algebra.batches import row_batches
from bayessplines._algebra.sparse import by_rows
from bayessplines._algebra.types import Array

_MANY = 10_000
"""From this many values on, it pays to turn a spline into one polynomial for each piece."""


@dataclass(frozen=True)
class Spline:
    """Functions of one variable, one to a column.

    Past each end they go straight on, stay level or, if `periodic`, repeat.
    """

    knots: Array
    coefficients: Array
    degree: int
    level_below: bool = False
    level_above: bool = False
    periodic: bool = False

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

    def scaled(self, factor: float) -> Spline:
        return replace(self, coefficients=self.coefficients * factor)

    def _wrapped(self, x: Array) -> Array:
        return wrapped(x, self.breaks[0], self.breaks[-1]) if self.periodic else x

    def __call__(self, x: Array, derivative: int = 0) -> Array:
        if len(x) < _MANY or derivative:
            return self._by_b_splines(self._wrapped(x), derivative)
        polynomials = np.concatenate(self.polynomials())
        order, result = self.degree + 1, np.empty((len(x), polynomials.shape[1]))
        for rows in row_batches(len(x), order):
            piece, distance = self.locate(x[rows])
            terms = piece[:, None] * order + np.arange(order)
            result[rows] = by_rows(terms, self.powers(distance).T, len(polynomials)) @ polynomials
        return result

    def _by_b_splines(self, x: Array, derivative: int) -> Array:
        curve = BSpline.construct_fast(
            self.knots, np.ascontiguousarray(self.coefficients), self.degree
        )
        inside = np.clip(x, self.breaks[0], self.breaks[-1])
        result = curve(inside, derivative)
        level = ((x < inside) & self.level_below) | ((x > inside) & self.level_above)
        beyond = (x != inside) & ~level
        if derivative:
            result[level] = 0
        if beyond.any() and derivative == 0 and self.degree > 0:
            result[beyond] += (x - inside)[beyond, None] * curve(inside[beyond], 1)
        elif derivative > 1:
            result[beyond] = 0
        return result

    @property
    def _origins(self) -> Array:
        """Of the pieces: one below the first break, and one from each break on."""
        return np.append(self.breaks[0], self.breaks)

    def locate(self, x: Array) -> tuple[Array, Array]:
        """The piece that holds each value, and the value's distance from that piece's origin."""
        x = self._wrapped(x)
        piece = np.searchsorted(self.breaks, x, side="right")
        return piece, x - self._origins[piece]

    def powers(
        self, distance: Array, times: Array | float = 1.0, out: Array | None = None
    ) -> Array:
        """times·distanceʲ for j up to the degree, one power to a row."""
        out = np.empty((self.degree + 1, len(distance))) if out is None else out
        out[0] = times
        for j in range(self.degree):
            np.multiply(out[j], distance, out=out[j + 1])
        return out

    def polynomials(self) -> Array:
        """Taylor coefficients at the origins, indexed by piece, power and column."""
        orders = range(self.degree + 1)
        taylor = [self._by_b_splines(self._origins, j) / special.factorial(j) for j in orders]
        result = np.stack(taylor, axis=1)
        result[0, 1 if self.level_below else 2 :] = 0
        result[-1, 1 if self.level_above else 2 :] = 0
        return result

    def condensed(self, x: Array, weights: Array) -> Array:
        """A matrix R with RᵀR = BᵀWB, where B holds the functions at increasing values x.

        Many values are condensed to a few rows in each piece, by the QR form of their powers.
        """
        if len(x) < _MANY:
            return self(x) * np.sqrt(weights)[:, None]
        cuts = [rows.start for rows in row_batches(len(x), self.degree + 1)]
        cuts = np.union1d([*cuts, len(x)], np.searchsorted(x, self.breaks)).tolist()
        polynomials, origins, parts = self.polynomials(), self._origins, []
        for (a, b), piece in zip(pairwise(cuts), self.locate(x[cuts[:-1]])[0], strict=True):
            powers = self.powers(x[a:b] - origins[piece], np.sqrt(weights[a:b]))
            parts.append(np.linalg.qr(powers.T, mode="r") @ polynomials[piece])
        return np.vstack(parts)


def wrapped(x: Array, start: float, stop: float) -> Array:
    """Each value's place in the cycle from `start` up to `stop`."""
    return np.where((start <= x) & (x < stop), x, start + (x - start) % (stop - start))


def clamped(breaks: Array, degree: int) -> Array:
    """A knot sequence with its ends repeated."""
    return np.pad(breaks, degree, mode="edge")
