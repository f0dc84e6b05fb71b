"""The variance of a total under a survey's design: units drawn with replacement, within strata."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from bayessplines._algebra.sparse import by_rows, summing, times_diagonal
from bayessplines._algebra.types import Array
from bayessplines._likelihoods.base import HasScores


@dataclass(frozen=True)
class SamplingUnits:
    """The clusters or, if there are none, the people.

    With the totals t of the n units of a stratum, the variance is Σ n/(n - 1)·(t - mean t)². A unit
    that is alone in its stratum is measured from zero, the mean of all the totals of residuals.
    """

    stratum: Array
    copies: Array
    """People of one row who have one result are listed once."""
    positives: sparse.csr_array
    """How many of each row's positives (columns) a unit holds."""
    negatives: sparse.csr_array

    @classmethod
    def of(
        cls, positives: Array, negatives: Array, cluster: Array | None, stratum: Array | None
    ) -> SamplingUnits:
        """From each row's counts, and the numbers of its cluster and its stratum."""
        stratum = np.zeros(len(positives), dtype=int) if stratum is None else stratum
        if cluster is not None:
            holds = summing(cluster, int(cluster.max()) + 1)
            own = np.zeros(holds.shape[0], dtype=int)
            own[cluster] = stratum
            counts = times_diagonal(holds, positives), times_diagonal(holds, negatives)
            return cls(own, np.ones(len(own)), *counts)
        people = np.column_stack([positives, negatives])
        row, result = np.nonzero(people)
        holds_positive, holds_negative = (by_rows(row, result == j, len(people)) for j in (0, 1))
        return cls(stratum[row], people[row, result], holds_positive, holds_negative)

    def totals(self, if_positive: Array, if_negative: Array) -> sparse.csr_array:
        """What each row adds to each unit's total, given what one of its people adds."""
        positive = times_diagonal(self.positives, if_positive)
        return positive + times_diagonal(self.negatives, if_negative)

    @cached_property
    def sizes(self) -> Array:
        """The number of units in each stratum."""
        return np.bincount(self.stratum, self.copies)

    @property
    def df(self) -> float:
        return float(self.sizes.sum() - len(self.sizes))

    @cached_property
    def _by_stratum(self) -> sparse.csr_array:
        return times_diagonal(summing(self.stratum, len(self.sizes)), self.copies)

    @property
    def _scale(self) -> Array:
        return self.sizes / np.maximum(self.sizes - 1, 1)

    @property
    def _to_mean(self) -> Array:
        return (self.sizes > 1) / self.sizes

    def deviations(self, totals: Array) -> Array:
        """A matrix U for which UᵀU is the covariance of the sums of the columns."""
        means = self._to_mean[:, None] * (self._by_stratum @ totals)
        root = np.sqrt(self._scale[self.stratum] * self.copies)
        return root[:, None] * (totals - means[self.stratum])

    def variances(self, totals: sparse.csr_array) -> Array:
        """The diagonal of that covariance, for many sparse columns."""
        squares = self._scale @ (self._by_stratum @ totals.power(2))
        centring = (self._scale * self._to_mean) @ (self._by_stratum @ totals).power(2)
        return np.maximum(squares - centring, 0)

    def subgroup_df(self, subgroup: Array) -> Array:
        """Of the variance in each subgroup of the rows, which rests on the units that have it.

        Their residuals add up to zero, and each stratum that they fill costs a degree of freedom.
        """
        members = by_rows(subgroup, 1.0, int(subgroup.max()) + 1)
        units = (self._by_stratum @ ((self.positives + self.negatives) @ members).sign()).tocoo()
        filled = np.bincount(units.col, units.data == self.sizes[units.row], units.shape[1])
        return np.clip(units.sum(axis=0) - np.maximum(filled, 1), 0, self.df)


class HasSamplingUnits(HasScores):
    """Its `scores` are the plain totals of its `sampling_units`, if it has any."""

    @property
    def sampling_units(self) -> SamplingUnits | None:
        return None

    @property
    def robust_df(self) -> float:
        return np.inf if self.sampling_units is None else self.sampling_units.df
