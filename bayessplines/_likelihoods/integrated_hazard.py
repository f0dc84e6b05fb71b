"""The likelihood of a hazard that is constant within cells: one interval in one stratum.

A row makes one *contribution* for the time that it survived, -Λ, where Λ is the hazard integrated
over that time. If its event is interval-censored it makes a second, log(1 - exp(-Λ)). An exact
event adds its log hazard. The time is made of *episodes* with constant covariates, so that

    Λ = Σ over episodes of exp(η)·(the baseline's integral over the episode).
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from bayessplines._algebra.batches import batches, in_batches
from bayessplines._algebra.matrices import DesignMatrix, MatrixBase
from bayessplines._algebra.sparse import Operator, summing, times_diagonal
from bayessplines._algebra.totals import from_ends, running_total
from bayessplines._algebra.types import Array
from bayessplines._likelihoods.base import (
    Derivatives,
    HasFolds,
    HasPointwise,
    HasScores,
    IdentifiedIntegral,
    Likelihood,
)
from bayessplines._likelihoods.cell_ranges import CellRanges
from bayessplines._likelihoods.special import log1mexp
from bayessplines._likelihoods.whole_intervals import IntervalRisks, WholeIntervals


@dataclass(frozen=True)
class Contributions:
    holds_event: Array
    weights: Array
    unit: Array
    """The independent subject or cluster."""


@dataclass(frozen=True)
class IntegratedHazard(Likelihood, HasFolds, HasPointwise, HasScores):
    """`columns`, `cell_ranges`, `contribution` and `event` have a row for each episode; `baseline`,
    the log baseline hazard, and `widths` have one for each cell."""

    columns: MatrixBase
    cell_ranges: CellRanges
    contribution: Array
    event: Array
    contributions: Contributions
    baseline: DesignMatrix
    widths: Array
    robust: bool = False

    @cached_property
    def _by_contribution(self) -> sparse.csr_array:
        return summing(self.contribution, len(self.contributions.unit))

    @cached_property
    def _by_unit(self) -> sparse.csr_array:
        """Weighted sums of contributions."""
        return times_diagonal(
            summing(self.contributions.unit, self.n_units), self.contributions.weights
        )

    @cached_property
    def _log_hazards(self) -> DesignMatrix:
        """For each unit, the weighted sum of the log hazards at its exact events."""
        episode = np.flatnonzero(self.event)
        cell = np.ceil(self.cell_ranges.stop[episode]).astype(np.int64) - 1
        at_events = self.columns.take(episode).expanded().plus(self.baseline.take(cell))
        return at_events.combined(self._by_unit[:, self.contribution[episode]])

    @cached_property
    def _event_gradient(self) -> Array:
        return self._log_hazards.transpose_product(np.ones(self.n_units))

    def _parts(self, theta: Array) -> tuple[Array, Array, Array]:
        """exp(η) by episode; the integrals of the baseline by cell, and the hazard by episode."""
        risk, mass = np.exp(self.columns(theta)), self.widths * np.exp(self.baseline(theta))
        return risk, mass, risk * self._ends(running_total(mass, -1))

    def _by_units(self, theta: Array, integrals: Array) -> Array:
        terms, holds = -(self._by_contribution @ integrals.T), self.contributions.holds_event
        terms[holds] = log1mexp(np.minimum(terms[holds], -1e-300))
        return (self._by_unit @ terms).T + self._log_hazards(theta)

    @cached_property
    def _ends(self) -> Operator:
        return Operator(self.cell_ranges.ends)

    @cached_property
    def _survived(self) -> Array:
        """Each episode's weight, if its contribution was survived."""
        return (self.contributions.weights * ~self.contributions.holds_event)[self.contribution]

    @cached_property
    def _censoring_intervals(self) -> tuple[Operator, Array]:
        """The sums of episodes over each contribution that holds an event, and their weights."""
        holds = self.contributions.holds_event
        return Operator(self._by_contribution[holds]), self.contributions.weights[holds]

    @cached_property
    def _event_offset(self) -> float:
        return float(self._log_hazards.offset.sum())

    def _total(self, theta: Array, integrals: Array) -> Array:
        total = theta @ self._event_gradient + self._event_offset - integrals @ self._survived
        sums, weights = self._censoring_intervals
        if len(weights):
            total += np.log(-np.expm1(-sums(integrals) - 1e-300)) @ weights
        return total

    def value(self, theta: Array) -> float:
        return float(self._total(theta, self._parts(theta)[2]))

    def values(self, draws: Array) -> Array:
        return in_batches(
            lambda own: self._total(own, self._parts(own)[2]), draws, len(self.contribution)
        )

    def value_and_gradient(self, theta: Array) -> tuple[float, Array]:
        risk, mass, integrals = self._parts(theta)
        load, (sums, weights) = self._survived, self._censoring_intervals
        if len(weights):
            load = load - sums.transpose_product(
                weights / np.expm1(np.clip(sums(integrals), 1e-150, 700))
            )
        by_cell = mass * from_ends(self._ends.transpose_product(load * risk))
        expected = self.columns.transpose_product(
            load * integrals
        ) + self.baseline.transpose_product(by_cell)
        return float(self._total(theta, integrals)), self._event_gradient - expected

    def pointwise(self, draws: Array) -> Array:
        parts = (draws[batch] for batch in batches(len(draws), len(self.contribution)))
        return np.vstack([self._by_units(part, self._parts(part)[2]) for part in parts])

    @property
    def distinct_unit(self) -> Array:
        return np.arange(self.n_units)

    def _contribution_slopes(self, integrals: Array) -> Array:
        """The derivative of each contribution's term in its Λ."""
        slopes, holds = np.full(len(self.contributions.unit), -1.0), self.contributions.holds_event
        slopes[holds] = 1 / np.expm1(
            np.clip((self._by_contribution @ integrals)[holds], 1e-150, 700)
        )
        return slopes

    def _gradients(self, sums: sparse.csr_array, parts: tuple[Array, Array, Array]) -> DesignMatrix:
        """The gradients of sums of the episodes' integrals."""
        risk, mass, integrals = parts
        own = self.columns.combined(times_diagonal(sums, integrals)).widened()
        covered = times_diagonal(sums, risk) @ self.cell_ranges.ends
        own.dense[:, self.baseline.span] += covered @ running_total(
            mass[:, None] * self.baseline.dense
        )
        return own

    def derivatives(self, theta: Array) -> Derivatives:
        parts = risk, mass, integrals = self._parts(theta)
        slopes, holds = self._contribution_slopes(integrals), self.contributions.holds_event
        load = -(self.contributions.weights * slopes)[self.contribution]
        by_episode, by_cell = load * integrals, mass * self.cell_ranges.across(load * risk)
        gradient = (
            self._event_gradient
            - self.columns.transpose_product(by_episode)
            - self.baseline.transpose_product(by_cell)
        )

        at_ends = self.columns.combined(self.cell_ranges.weighted_ends(load * risk))
        totals = running_total(mass[:, None] * self.baseline.dense)
        running = replace(self.baseline, dense=totals, offset=np.zeros(len(totals)))
        information = self.columns.gram(by_episode) + self.baseline.gram(by_cell)
        information += at_ends.cross(np.ones(len(totals)), running)
        if holds.any():
            bends = (self.contributions.weights * slopes * (1 + slopes))[holds]
            information += self._gradients(self._by_contribution[holds], parts).gram(bends)
        return Derivatives(float(self._total(theta, integrals)), gradient, information)

    def scores(self, theta: Array) -> DesignMatrix:
        parts = self._parts(theta)
        sums = (
            times_diagonal(self._by_unit, self._contribution_slopes(parts[2]))
            @ self._by_contribution
        )
        return self._gradients(sums, parts).plus(self._log_hazards)

    def identified_integral(self, theta: Array) -> IdentifiedIntegral | None:
        """Events in intervals tell the hazard's integral, and little of its shape."""
        if not self.contributions.holds_event.any():
            return None
        risk, mass, _ = self._parts(theta)
        # Only time that was survived bounds the hazard from above.
        expected = np.maximum(mass * self.cell_ranges.across(self._survived * risk), 1e-300)
        return IdentifiedIntegral(self.baseline.start, self.baseline, expected / expected.sum())

    @property
    def n_units(self) -> int:
        return int(self.contributions.unit.max()) + 1

    def restricted(self, kept: Array) -> IntegratedHazard:
        return replace(
            self,
            contributions=replace(
                self.contributions,
                weights=self.contributions.weights * kept[self.contributions.unit],
            ),
        )

    def all_survived(self) -> IntegratedHazard:
        """The same follow-up with no event in an interval: its information is never indefinite."""
        holds = np.zeros_like(self.contributions.holds_event)
        return replace(self, contributions=replace(self.contributions, holds_event=holds))


@dataclass(frozen=True)
class WholeIntervalHazard(Likelihood, HasFolds, HasPointwise, HasScores):
    """The same likelihood for exact times, with most of the follow-up held as `WholeIntervals`.

    Those hold no event, so they only subtract their integrated hazard.
    """

    ordinary: IntegratedHazard
    intervals: WholeIntervals
    in_episodes: Callable[[], IntegratedHazard]
    """Makes the same likelihood with every episode stored, which each unit's own value needs."""
    robust: bool = False

    def _parts(self, theta: Array) -> tuple[IntervalRisks, Array]:
        own = self.ordinary
        risks = self.intervals.at(theta, own.contributions.weights[own.contribution])
        return risks, own.widths * np.exp(own.baseline(theta))

    def value_and_gradient(self, theta: Array) -> tuple[float, Array]:
        value, gradient = self.ordinary.value_and_gradient(theta)
        risks, mass = self._parts(theta)
        risk, columns = risks.sums()
        gradient -= self.ordinary.baseline.transpose_product(mass * risk)
        gradient[: self.intervals.size] -= mass @ columns
        return value - float(mass @ risk), gradient

    def derivatives(self, theta: Array) -> Derivatives:
        own, baseline = self.ordinary.derivatives(theta), self.ordinary.baseline
        (risks, mass), first = self._parts(theta), slice(self.intervals.size)
        risk, columns = risks.sums()
        gradient = own.gradient - baseline.transpose_product(mass * risk)
        gradient[first] -= mass @ columns
        information = own.information + baseline.gram(mass * risk)
        cross = columns.T @ (mass[:, None] * baseline.dense)
        information.dense[first, first] += risks.expected(mass)[1]
        information.dense[first, baseline.span] += cross
        information.dense[baseline.span, first] += cross.T
        return Derivatives(own.value - float(mass @ risk), gradient, information)

    def scores(self, theta: Array) -> DesignMatrix:
        own, (risks, mass) = self.ordinary, self._parts(theta)
        gradients = risks.gradients(mass, mass[:, None] * own.baseline.widened().dense)
        units = summing(
            own.contributions.unit[own.contribution[self.intervals.anchor]], self.n_units
        )
        scores = own.scores(theta).widened()
        return replace(scores, dense=scores.dense - units @ gradients)

    @property
    def n_units(self) -> int:
        return self.ordinary.n_units

    def restricted(self, kept: Array) -> WholeIntervalHazard:
        ordinary = self.ordinary.restricted(kept)
        return replace(self, ordinary=ordinary, in_episodes=lambda: self._stored.restricted(kept))

    def all_survived(self) -> WholeIntervalHazard:
        return self

    @cached_property
    def _stored(self) -> IntegratedHazard:
        return self.in_episodes()

    def pointwise(self, draws: Array) -> Array:
        return self._stored.pointwise(draws)

    @property
    def distinct_unit(self) -> Array:
        return self.ordinary.distinct_unit
