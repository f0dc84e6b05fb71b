"""Cox's partial likelihood.

With risk r = w·exp(η), an event time that has d events contributes

    Σ w·η - w̄·Σₖ log(Σ_at risk r - fₖ·Σ_events r),   k = 0, ..., d - 1,

where w̄ is the events' mean weight, and fₖ is k/d under Efron's rule and 0 under Breslow's.
Arrays "by event" have an entry for each of those k.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from bayessplines._algebra.matrices import DesignMatrix, FactoredMatrix, weighted_product
from bayessplines._algebra.sparse import by_rows, summing, times_diagonal
from bayessplines._algebra.totals import from_ends, running_total
from bayessplines._algebra.types import Array
from bayessplines._likelihoods.base import Derivatives, HasFolds, HasScores, Likelihood
from bayessplines._likelihoods.cell_ranges import CellRanges
from bayessplines._likelihoods.whole_intervals import IntervalRisks, WholeIntervals


@dataclass(frozen=True)
class Jumps:
    """The baseline's cumulative hazard at each event time of each stratum."""

    log_size: Array
    relative_variance: Array
    slope: Array
    """Minus the gradient of `log_size`: the mean covariates of those at risk."""


@dataclass(frozen=True)
class JumpInfluence:
    """The derivative of each log jump in the log of each unit's weight, at fixed coefficients.

    It is the unit's share of the events, less its share of the risk set. The units × cells matrix
    is never formed.
    """

    of_events: sparse.csr_array
    risk_ends: sparse.csr_array
    """As `CellRanges.ends`, weighted by the risks and summed within units."""
    per_risk: Array

    def times(self, by_cell: Array) -> Array:
        at_risk = self.risk_ends @ running_total(self.per_risk[:, None] * by_cell)
        return self.of_events @ by_cell - at_risk

    def transposed_times(self, by_unit: Array) -> Array:
        at_risk = self.per_risk[:, None] * from_ends(self.risk_ends.T @ by_unit)
        return self.of_events.T @ by_unit - at_risk


@dataclass(frozen=True)
class _Events:
    episode: Array
    share: Array
    """Of its episode's weight: less than 1 if the episode stands for several people."""
    cell: Array
    fraction: Array
    mean_weight: Array
    tied: Array
    by_cell: sparse.csr_array
    """Adds up over the events of each cell."""


@dataclass(frozen=True)
class _Risk:
    value: float
    shift: Array
    """Taken from η in each stratum, so that exp(η) cannot overflow."""
    risk: Array
    denominator: Array
    exposure: IntervalRisks | None
    more_columns: Array | float
    """By cell, the risk-weighted totals of the columns in `exposure`."""


@dataclass(frozen=True)
class PartialLikelihood(Likelihood, HasFolds, HasScores):
    """Each row is an episode of follow-up. A cell is one event time of one stratum, and an
    episode's event happens in the last cell that it covers."""

    columns: FactoredMatrix
    cell_ranges: CellRanges
    event: Array
    weights: Array
    stratum: Array
    unit: Array
    """The independent subject or cluster that each episode belongs to."""
    efron: bool
    robust: bool = False
    intervals: WholeIntervals | None = None
    """More follow-up, which counts as part of its anchors among the episodes."""
    counted: bool = False
    """Whether the weights are numbers of people, whose events Efron's rule takes one by one."""

    @cached_property
    def _events(self) -> _Events:
        episode = np.flatnonzero(self.event)
        episode = episode[np.argsort(self.cell_ranges.stop[episode], kind="stable")]
        share = np.ones(len(episode))
        if self.counted and self.efron:
            episode = episode.repeat(self.weights[episode].astype(np.int64))
            share = 1 / self.weights[episode]
        cell = self.cell_ranges.stop[episode] - 1
        tied = np.bincount(cell)[cell]
        fraction = (np.arange(len(cell)) - np.searchsorted(cell, cell)) / tied * self.efron
        mean_weight = np.bincount(cell, share * self.weights[episode])[cell] / tied
        by_cell = summing(cell, self.cell_ranges.n_cells)
        return _Events(episode, share, cell, fraction, mean_weight, tied, by_cell)

    def _columns_of(self, episodes: Array) -> Array:
        return self.columns.take(episodes).expanded().dense

    @cached_property
    def _ties(self) -> tuple[Array, Array, Array]:
        """The tied events; which of their times each has; and their share of the columns."""
        events = self._events
        tied = np.flatnonzero(events.tied > 1)
        cell = np.unique(events.cell[tied], return_inverse=True)[1]
        return tied, cell, events.share[tied, None] * self._columns_of(events.episode[tied])

    def _risk(self, theta: Array) -> _Risk:
        events, eta = self._events, self.columns(theta)
        shift = np.full(self.stratum.max() + 1, -np.inf)
        np.maximum.at(shift, self.stratum, eta)
        eta = eta - shift[self.stratum]
        risk = self.weights * np.exp(eta)
        own = events.by_cell @ (events.share * risk[events.episode])
        more = self.intervals
        exposure = more.at(theta, self.weights, shift[self.stratum]) if more else None
        more_risk, more_columns = exposure.sums() if exposure else (0.0, 0.0)
        at_risk = self.cell_ranges.across(risk) + more_risk
        denominator = at_risk[events.cell] - events.fraction * own[events.cell]
        value = events.share @ (self.weights * eta)[events.episode]
        value -= events.mean_weight @ np.log(denominator)
        return _Risk(float(value), shift, risk, denominator, exposure, more_columns)

    def _means(self, state: _Risk) -> Array:
        """By event, the risk-weighted mean of the covariates."""
        events = self._events
        at_ends = self.columns.combined(self.cell_ranges.weighted_ends(state.risk))
        # In place, since on a large cohort each fresh array costs more than the arithmetic.
        sums = from_ends(at_ends.dense, in_place=True)
        if state.exposure is not None:
            sums += state.more_columns
        if not np.array_equal(events.cell, np.arange(len(sums))):
            sums = sums.take(events.cell, axis=0)
        if events.fraction.any():
            tied, cell, columns = self._ties
            own = summing(cell, cell[-1] + 1) @ (state.risk[events.episode[tied], None] * columns)
            sums[tied] -= events.fraction[tied, None] * own[cell]
        sums /= state.denominator[:, None]
        return sums

    def _expected(self, state: _Risk, by_event: Array) -> Array:
        """Each episode's expected number of events, an event counting `by_event`."""
        events, hazard = self._events, by_event / state.denominator
        cumulative = self.cell_ranges.along(events.by_cell @ hazard)
        cumulative[events.episode] -= (events.by_cell @ (events.fraction * hazard))[events.cell]
        return state.risk * cumulative

    def value(self, theta: Array) -> float:
        return self._risk(theta).value

    def derivatives(self, theta: Array, by_cell: Array | None = None) -> Derivatives:
        """`by_cell` weights each event time's share of the gradient and the information."""
        events, state = self._events, self._risk(theta)
        emphasis = 1.0 if by_cell is None else by_cell[events.cell]
        by_event = events.mean_weight * emphasis
        means, expected = self._means(state), self._expected(state, by_event)
        residuals = -expected
        residuals[events.episode] += self.weights[events.episode] * emphasis
        information = self.columns.gram(expected)
        information.dense[:] -= weighted_product(means, by_event, means)
        gradient = self.columns.transpose_product(residuals)
        if state.exposure is not None:
            hazard = events.by_cell @ (by_event / state.denominator)
            gradient -= hazard @ state.more_columns
            information.dense[:] += state.exposure.expected(hazard)[1]
        return Derivatives(state.value, gradient, information)

    def martingale(self, theta: Array) -> Array:
        """For each episode, without its weight."""
        events, state = self._events, self._risk(theta)
        expected = self._expected(state, events.mean_weight)
        if state.exposure is not None:
            hazard = events.by_cell @ (events.mean_weight / state.denominator)
            by_row = state.exposure.expected(hazard)[0]
            expected += np.bincount(state.exposure.of.anchor, by_row, len(expected))
        return self.event - expected / self.weights

    def schoenfeld(self, theta: Array) -> tuple[Array, Array]:
        """The episodes that end in an event, and their columns less the mean of those at risk."""
        events = self._events
        means = (events.by_cell @ self._means(self._risk(theta)))[events.cell]
        first = np.diff(events.episode, prepend=-1) != 0
        episode = events.episode[first]
        return episode, self._columns_of(episode) - (means / events.tied[:, None])[first]

    def scores(self, theta: Array, by_cell: Array | None = None) -> DesignMatrix:
        """∫(x - x̄)dM for each unit (Lin and Wei 1989), with `by_cell` as in `derivatives`."""
        events, state, units = self._events, self._risk(theta), summing(self.unit, self.n_units)
        means = self._means(state)
        emphasis = 1.0 if by_cell is None else by_cell[events.cell]
        by_event, observed = events.mean_weight * emphasis, self.weights[events.episode] * emphasis
        residuals = -self._expected(state, by_event)
        residuals[events.episode] += observed
        own = self.columns.combined(times_diagonal(units, residuals))
        pulled = (by_event / state.denominator)[:, None] * means
        at_risk = (times_diagonal(units, state.risk) @ self.cell_ranges.ends) @ running_total(
            events.by_cell @ pulled
        )
        spared = (events.by_cell @ (events.fraction[:, None] * pulled))[events.cell]
        average = (events.by_cell @ means)[events.cell] / events.tied[:, None]
        at_event = state.risk[events.episode, None] * spared + observed[:, None] * average
        of_events = by_rows(self.unit[events.episode], events.share, self.n_units).T @ at_event
        if state.exposure is not None:
            hazard = events.by_cell @ (by_event / state.denominator)
            gradients = state.exposure.gradients(hazard, -(events.by_cell @ pulled))
            at_risk -= summing(self.unit[state.exposure.of.anchor], self.n_units) @ gradients
        return replace(own, dense=own.dense + at_risk - of_events)

    def jumps(self, theta: Array) -> Jumps:
        """Breslow's estimate, with Efron's correction for ties if the likelihood has it."""
        events, state = self._events, self._risk(theta)
        # Relative to each cell's whole risk, which under separation can be too small to square.
        first = np.searchsorted(events.cell, np.arange(self.cell_ranges.n_cells))
        whole, shift = state.denominator[first], state.shift[self.stratum[events.episode[first]]]
        ratio = whole[events.cell] / state.denominator
        hazard = events.mean_weight * ratio
        size = events.by_cell @ hazard
        return Jumps(
            np.log(size) - np.log(whole) - shift,
            events.by_cell @ (hazard * ratio) / size**2,
            events.by_cell @ (hazard[:, None] * self._means(state)) / size[:, None],
        )

    def jump_influence(self, theta: Array) -> JumpInfluence:
        events, state = self._events, self._risk(theta)
        hazard = events.mean_weight / state.denominator
        pull = hazard / (events.by_cell @ hazard)[events.cell] / state.denominator
        spared = (events.by_cell @ (events.fraction * pull))[events.cell]
        own = self.weights[events.episode] / (events.tied * events.mean_weight)
        own = events.share * (own + state.risk[events.episode] * spared)
        of_events = (events.by_cell @ by_rows(self.unit[events.episode], own, self.n_units)).T
        ends = times_diagonal(summing(self.unit, self.n_units), state.risk) @ self.cell_ranges.ends
        if state.exposure is not None:
            passing = state.exposure.of
            for each, risk in zip(passing.intervals, state.exposure.risks, strict=True):
                units = by_rows(self.unit[passing.anchor[each.rows]], risk, self.n_units).T
                shared = np.arange(len(risk)) % each.ends.shape[0]
                ends = ends + units @ each.ends[shared]
        return JumpInfluence(of_events.tocsr(), ends.tocsr(), events.by_cell @ pull)

    @property
    def n_units(self) -> int:
        return int(self.unit.max()) + 1

    def restricted(self, kept: Array) -> PartialLikelihood:
        rows, cell_ranges = np.flatnonzero(kept[self.unit]), self.cell_ranges
        return replace(
            self,
            columns=self.columns.take(rows),
            cell_ranges=CellRanges(
                cell_ranges.start[rows], cell_ranges.stop[rows], cell_ranges.n_cells
            ),
            event=self.event[rows],
            weights=self.weights[rows],
            stratum=self.stratum[rows],
            unit=self.unit[rows],
            intervals=self.intervals and self.intervals.restricted(kept[self.unit]),
        )
