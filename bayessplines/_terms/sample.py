"""The values a smooth's variable takes in the data, and the knots they suggest."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bayessplines._algebra.types import Array


@dataclass(frozen=True)
class Sample:
    """Distinct values in increasing order, with the number of people at each."""

    values: Array
    people: Array

    @classmethod
    def of(cls, x: Array, people: Array) -> Sample:
        values, position = np.unique(x, return_inverse=True)
        # Values equal but for rounding would give coincident knots.
        new = np.diff(values, prepend=-np.inf) > 1e-12 * np.abs(values)
        return cls(values[new], np.bincount((np.cumsum(new) - 1)[position], people))

    @property
    def span(self) -> tuple[float, float]:
        return float(self.values[0]), float(self.values[-1])

    def quantiles(self, shares: Array) -> Array:
        """R's default quantiles of the sample written out one person to a row."""
        ends = np.cumsum(self.people)
        rank = (ends[-1] - 1) * shares
        below = np.floor(rank)
        last = len(ends) - 1
        low = self.values[np.minimum(np.searchsorted(ends, below, side="right"), last)]
        high = self.values[np.minimum(np.searchsorted(ends, below + 1, side="right"), last)]
        return low + (rank - below) * (high - low)

    def interior_knots(self, count: int, by_people: bool = True) -> Array:
        """Knots at even quantiles of the people, or else of the distinct values.

        The distinct values are also used when ties would make the people's quantiles coincide.
        """
        shares = np.linspace(0, 1, count + 2)
        knots = self.quantiles(shares)
        if not by_people or np.any(np.diff(knots) <= 0):
            knots = np.quantile(self.values, shares)
        return knots[1:-1]

    def outliers(self) -> Array:
        """Values so far out that the rest fill under a twentieth of the range."""
        n_trimmed = max(1, len(self.values) // 50)
        if len(self.values) < 2 * n_trimmed + 3:
            return self.values[:0]
        low, high = self.values[n_trimmed], self.values[-1 - n_trimmed]
        reach = 19 * (high - low)
        return self.values[(self.values < low - reach) | (self.values > high + reach)]
