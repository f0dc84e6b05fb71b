"""The delta method for a Cox model's cumulative hazard (Tsiatis 1981).

Its variance is that of the baseline's jumps, plus that through the coefficients.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from scipy import special

from bayessplines._algebra.totals import running_total
from bayessplines._algebra.types import Array
from bayessplines._data.times import at_zero
from bayessplines._engines.estimate import Estimate
from bayessplines._inference.bands import AnalyticBand, DrawnBand, critical_value
from bayessplines._inference.parameters import Values
from bayessplines._inference.passage import first_passage
from bayessplines._likelihoods.cox import Jumps
from bayessplines._regression.hazards.paths import Location, Paths
from bayessplines._regression.hazards.pooling import Runs

_BATCH_CELLS = 1_000_000
_FEW_JUMPS, _MANY_JUMPS = 100, 500
_MOST_SE = 0.5


@dataclass(frozen=True)
class Hazards:
    """Cumulative hazards, with limits from a normal distribution of their logarithms."""

    estimate: Array
    from_jumps: Array
    from_coefficients: Array
    """The two parts of the variance."""
    df: float

    @property
    def se(self) -> Array:
        return np.sqrt(self.from_jumps + self.from_coefficients)

    def limits(self, level: float) -> tuple[Array, Array]:
        """The log of a sum of few jumps is skewed to the left, so below the estimate their part of
        the margin is that of a gamma distribution."""
        z, size = critical_value(level, self.df), np.where(self.estimate > 0, self.estimate, 1)
        own, other = (np.sqrt(part) / size for part in (self.from_jumps, self.from_coefficients))
        below, few = z * own, own > _FEW_JUMPS**-0.5
        shape = own[few] ** -2
        below[few] = -np.log(special.gammaincinv(shape, special.ndtr(-z)) / shape)
        down, up = (np.minimum(np.hypot(margin, z * other), 300) for margin in (below, z * own))
        return self.estimate * np.exp(-down), self.estimate * np.exp(up)

    def survival_limits(self, level: float) -> tuple[Array, Array]:
        lower, upper = self.limits(level)
        return np.exp(-upper), np.exp(-lower)

    def passage_limits(
        self, knots: Array, followed: Array, shares: Array, level: float
    ) -> tuple[Array, Array]:
        """When each limit, by row and knot, first brings the shares to the event."""
        late, early = (
            first_passage(knots, np.maximum.accumulate(limit, axis=-1), shares, steps=True)
            for limit in self.limits(level)
        )
        early, late = (np.where(t <= followed, at_zero(t), np.inf) for t in (early, late))
        return early, late


@dataclass(frozen=True, eq=False)
class Delta:
    jumps: Jumps
    estimate: Estimate
    paths: Paths
    passed: Array
    """The number of cells up to each break of the paths."""
    timed: bool
    """Whether a row's predictor changes during follow-up."""

    def survival(
        self, values: Values, at: Location, shares: Array | None, owner: Array | None
    ) -> Values:
        def band() -> AnalyticBand:
            own = self._hazards(at, owner) if shares is None else self._mixed(at, shares)
            return AnalyticBand(values.band, np.exp(-own.estimate) * own.se, own.survival_limits)

        return self._with(values, band)

    def cumulative(self, values: Values, at: Location) -> Values:
        def band() -> AnalyticBand:
            own = self._hazards(at)
            return AnalyticBand(values.band, own.se, own.limits)

        return self._with(values, band)

    def quantiles(self, values: Values, origin: Array, followed: Array, shares: Array) -> Values:
        """Limits are where those of survival pass each share, and `se` is from their width."""
        if not self._gives_limits:
            return values
        knots, own = self.paths.breaks - origin, self._hazards(self.paths.locate(self.paths.breaks))
        limits = partial(own.passage_limits, knots, followed, shares)
        lower, upper = limits(0.95)
        width = np.subtract(upper, lower, out=np.full_like(upper, np.inf), where=upper < np.inf)
        se = width / (2 * critical_value(0.95, own.df))
        return replace(values, band=AnalyticBand(values.band, se, limits))

    def _with(self, values: Values, analytic: Callable[[], AnalyticBand]) -> Values:
        drawn = values.band
        assert isinstance(drawn, DrawnBand)
        if self._gives_limits:
            return replace(values, band=analytic())
        return replace(values, band=DrawnBand(lambda: drawn.draws, lambda: analytic().se))

    @cached_property
    def _masses(self) -> Array:
        return self.paths.masses(self.estimate.theta[None], None)[0]

    @cached_property
    def _pooled(self) -> tuple[Jumps, Array]:
        """Pooled jumps, and which of them each segment has."""
        if np.diff(self.passed).max() <= 1:
            return self.jumps, np.maximum(self.passed[:, 1:] - 1, 0)
        runs = Runs(self.passed)
        return runs.jumps(self.jumps), runs.own

    def _slopes(self) -> Iterator[tuple[Array, Array]]:
        """Batches of rows, with the gradient of the log of each segment's mass."""
        (jumps, own), (count, length) = self._pooled, self._masses.shape
        batches = 1 + count * length * len(self.estimate.theta) // _BATCH_CELLS
        for rows in np.array_split(np.arange(count), min(batches, count)):
            pieces = (rows[:, None] * length + np.arange(length)).ravel()
            columns = self.paths.columns.take(pieces).expanded().widened().dense
            yield rows, columns.reshape(len(rows), length, -1) - jumps.slope[own[rows]]

    def _gradients(self, at: Location) -> Iterator[tuple[Array, Array]]:
        for rows, slopes in self._slopes():
            totals = running_total(self._masses[rows, :, None] * slopes, axis=1)
            yield rows, totals[np.arange(len(rows))[:, None], (at.segment + at.share)[rows]]

    def _variance(self, gradient: Array) -> Array:
        return np.maximum(((gradient @ self.estimate.covariance.dense) * gradient).sum(axis=-1), 0)

    @property
    def _gives_limits(self) -> bool:
        """Whether its limits can stand for those of draws.

        With few jumps, draws are quick. A hazard that is a sum of parts with different predictors
        is close to log-normal only if each part is well determined.
        """
        if len(self.jumps.log_size) < _MANY_JUMPS:
            return False
        return not self.timed or all(
            (self._variance(slopes[self._masses[rows] > 0]) <= _MOST_SE**2).all()
            for rows, slopes in self._slopes()
        )

    def _hazards(self, at: Location, owner: Array | None = None) -> Hazards:
        """By row and point or, given each row's `owner`, summed over that owner's periods."""
        (jumps, own), estimate = self._pooled, at.cumulative(self._masses)
        variance = at.cumulative(self._masses**2 * jumps.relative_variance[own])
        if owner is None:
            other = np.concatenate([self._variance(each) for _, each in self._gradients(at)])
        else:
            gradient = np.concatenate([gradient for _, gradient in self._gradients(at)])
            first = np.flatnonzero(np.diff(owner, prepend=-1))
            estimate, variance, gradient = (
                np.add.reduceat(each, first) for each in (estimate, variance, gradient)
            )
            other = self._variance(gradient)
        return Hazards(estimate, variance, other, self.estimate.residual_df)

    def _mixed(self, at: Location, shares: Array) -> Hazards:
        """Of the rows' mean survival. They share jumps, so their errors add up before squaring."""
        hazards = at.cumulative(self._masses)
        least = hazards.min(axis=0)
        remaining = shares @ np.expm1(least - hazards)
        factors = shares[:, None] * np.exp(least - hazards) / (1 + remaining)
        gradient = sum((factors[rows, :, None] * g).sum(axis=0) for rows, g in self._gradients(at))
        cuts, position = np.unique(self.passed, return_inverse=True)
        runs, (jumps, own) = Runs(cuts[None]), self._pooled
        blocks, loads = runs.jumps(self.jumps), np.zeros((len(least), len(cuts) - 1))
        for row, ends in enumerate(position.reshape(self.passed.shape)):
            span, segment = slice(ends[0], ends[-1]), np.arange(len(ends) - 1).repeat(np.diff(ends))
            part = np.exp(blocks.log_size[span] - jumps.log_size[own[row, segment]])
            counts = segment < (at.segment[row] + at.share[row])[:, None]
            loads[:, span] += factors[row, :, None] * (self._masses[row, segment] * part) * counts
        parts = loads**2 @ blocks.relative_variance, self._variance(np.asarray(gradient))
        return Hazards(least - np.log1p(remaining), *parts, self.estimate.residual_df)
