"""The values a smooth's variable takes in the data, and the knots they suggest."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bayessplines._algebra.types import Array


@dataclass(frozen=True)
class Sample:
    """Distinct values in increasing order, with the number of people at each."""

    values: Array
    frequencies: Array

    @classmethod
    def of(cls, x: Array, frequencies: Array) -> Sample:
        if (x[1:] < x[:-1]).any():
            if (frequencies == frequencies[0]).all():
                x = np.sort(x)
            else:
                order = np.argsort(x)
                x, frequencies = x[order], frequencies[order]
        # Values equal but for rounding would give coincident knots.
        new = np.diff(x, prepend=-np.inf) > 1e-12 * np.abs(x)
        if new.all():
            return cls(x, np.asarray(frequencies, dtype=float))
        return cls(x[new], np.bincount(np.cumsum(new) - 1, frequencies))

    @property
    def span(self) -> tuple[float, float]:
        return float(self.values[0]), float(self.values[-1])

    def quantiles(self, shares: Array) -> Array:
        """R's default quantiles of the sample written out one person to a row."""
        ends = np.cumsum(self.frequencies)
        rank = (ends[-1] - 1) * shares
        below = np.floor(rank)
        last = len(ends) - 1
        low = self.values[np.minimum(np.searchsorted(ends, below, side="right"), last)]
        high = self.values[np.minimum(np.searchsorted(ends, below + 1, side="right"), last)]
        return low + (rank - below) * (high - low)

    def interior_knots(self, count: int, by_frequency: bool = True) -> Array:
        """Knots at even quantiles of the people, or else of the distinct values.

        The distinct values are also used when ties would make the people's quantiles coincide.
        """
        shares = np.linspace(0, 1, count + 2)
        if by_frequency and np.all(np.diff(knots := self.quantiles(shares)) > 0):
            return knots[1:-1]
        rank = (len(self.values) - 1) * shares[1:-1]
        low, high = (self.values[end(rank).astype(int)] for end in (np.floor, np.ceil))
        return low + (rank % 1) * (high - low)

    def outliers(self) -> Array:
        """Values so far out that the rest fill under a twentieth of the range."""
        n_trimmed = max(1, len(self.values) // 50)
        if len(self.values) < 2 * n_trimmed + 3:
            return self.values[:0]
        low, high = self.values[n_trimmed], self.values[-1 - n_trimmed]
        reach = 19 * (high - low)
        return self.values[(self.values < low - reach) | (self.values > high + reach)]
