"""Means over a large cohort, for a hazard whose uncertainty is all in its parameters.

Among rows with proportional hazards, any curve is a smooth function of the linear predictor. So it
is worked out on a grid of predictors, and the rows' shares are spread over that grid by cubic
interpolation. The error in a probability is about one in a million.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from bayessplines._algebra.matrices import DesignMatrix
from bayessplines._algebra.types import Array
from bayessplines._regression.hazards.paths import Paths
from bayessplines._regression.hazards.people import People

_STEP, _WIDEST = 0.1, 30.0
_ROWS_PER_PATH = 200
"""With fewer, the rows themselves are quicker than the grid."""


@dataclass(frozen=True)
class Cohort:
    paths: Paths
    first: Array
    """The row that stands for each path."""
    path: Array
    shares: Array
    steady: DesignMatrix | None
    """The rows' predictors, without terms in time; None if every row is its own path."""

    @classmethod
    def of(cls, people: People) -> Cohort:
        fitted, rows, shares = people.fitted, people.profiles.rows, people.profiles.shares
        assert shares is not None
        first, path = fitted.setup.proportional(fitted.design, rows)
        if len(rows) < _ROWS_PER_PATH * len(first):
            each = np.arange(len(rows))
            return cls(people.paths(), each, each, shares, None)
        few = replace(people, profiles=replace(people.profiles, rows=rows.iloc[first]))
        return cls(few.paths(), first, path, shares, fitted.design.columns(rows))

    def cells(self, points: int) -> int:
        """The memory that a mean at so many points needs for each parameter vector."""
        own = self.paths.counted.size + len(self.first) * points
        return own if self.steady is None else own * _ROWS_PER_PATH + len(self.path)

    def mean(self, theta: Array, function: Callable[[Array, Array], Array]) -> Array:
        """By draw and point. `function` takes masses by (..., path, episode), and the ratio of
        their hazard to that of the path's first row, and gives values by (..., path, point)."""
        masses = self.paths.masses(theta, None)
        if self.steady is None:
            return self.shares @ function(masses, np.ones(1))
        eta = self.steady(theta)
        centre = eta @ self.shares
        place = np.clip(eta - centre[:, None], -_WIDEST, _WIDEST) / _STEP
        lowest = np.floor(place.min()) - 1
        weights = self._spread(place - lowest)
        grid = (lowest + np.arange(len(weights))) * _STEP
        logs = grid[:, None, None] + (centre[:, None] - eta[:, self.first])
        ratio = np.exp(np.minimum(logs, 300))[..., None]
        return np.einsum("gdp,gdpk->dk", weights, function(masses * ratio, ratio))

    def _spread(self, place: Array) -> Array:
        """From the rows' (draw, row) places on the grid to shares by (grid point, draw, path)."""
        point, u = place.astype(np.int64), place % 1
        shape = (point.max() + 3, len(place), len(self.first))
        cell = (point * shape[1] + np.arange(shape[1])[:, None]) * shape[2] + self.path
        lagrange = {
            -1: -u * (u - 1) * (u - 2) / 6,
            0: (u + 1) * (u - 1) * (u - 2) / 2,
            1: -(u + 1) * u * (u - 2) / 2,
            2: (u + 1) * u * (u - 1) / 6,
        }
        weights = np.zeros(np.prod(shape))
        for shift, own in lagrange.items():
            moved = cell + shift * shape[1] * shape[2]
            weights += np.bincount(moved.ravel(), (own * self.shares).ravel(), len(weights))
        return weights.reshape(shape)
