"""The likelihood of a hazard that is constant within cells of time.

A *span* is a stretch of one row's follow-up, with integrated hazard Λ. A span that was survived
contributes -Λ, and one known to hold the event log(1 - exp(-Λ)). An exact event adds its log
hazard. A span is made of *pieces*, on each of which the covariates are constant, so that

    Λ = Σ over pieces of exp(η)·(the baseline's integral over the piece).
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from bayessplines._algebra.columns import Columns
from bayessplines._algebra.factored import FactoredColumns
from bayessplines._algebra.sparse import Operator, summing, times_diagonal
from bayessplines._algebra.totals import from_ends, running_total
from bayessplines._algebra.types import Array
from bayessplines._likelihoods.base import (
    Derivatives,
    HasFolds,
    HasPointwise,
    HasScores,
    Level,
    Likelihood,
    in_batches,
)
from bayessplines._likelihoods.cell_ranges import CellRanges
from bayessplines._likelihoods.special import log1mexp

_BATCH_CELLS = 1_000_000


@dataclass(frozen=True)
class Spans:
    holds_event: Array
    weights: Array
    unit: Array
    """The independent subject or cluster."""


@dataclass(frozen=True)
class IntegratedHazard(Likelihood, HasFolds, HasPointwise, HasScores):
    """`columns`, `cell_ranges`, `span` and `event` have a row for each piece; `baseline`, the log
    baseline hazard, and `widths` have one for each cell."""

    columns: FactoredColumns
    cell_ranges: CellRanges
    span: Array
    event: Array
    spans: Spans
    baseline: Columns
    widths: Array
    robust: bool = False

    @cached_property
    def _by_span(self) -> sparse.csr_array:
        return summing(self.span, len(self.spans.unit))

    @cached_property
    def _by_unit(self) -> sparse.csr_array:
        """Weighted sums of spans."""
        return times_diagonal(summing(self.spans.unit, self.n_units), self.spans.weights)

    @cached_property
    def _log_hazards(self) -> Columns:
        """For each unit, the weighted sum of the log hazards at its exact events."""
        piece = np.flatnonzero(self.event)
        cell = np.ceil(self.cell_ranges.stop[piece]).astype(np.int64) - 1
        at_events = self.columns.take(piece).expanded().plus(self.baseline.take(cell))
        return at_events.combined(self._by_unit[:, self.span[piece]])

    @cached_property
    def _event_gradient(self) -> Array:
        return self._log_hazards.pull(np.ones(self.n_units))

    def _parts(self, theta: Array) -> tuple[Array, Array, Array]:
        """exp(η) by piece, the baseline's integral by cell, and the hazard's integral by piece."""
        risk, mass = np.exp(self.columns(theta)), self.widths * np.exp(self.baseline(theta))
        return risk, mass, risk * self._ends(running_total(mass, -1))

    def _by_units(self, theta: Array, integrals: Array) -> Array:
        terms, holds = -(self._by_span @ integrals.T), self.spans.holds_event
        terms[holds] = log1mexp(np.minimum(terms[holds], -1e-300))
        return (self._by_unit @ terms).T + self._log_hazards(theta)

    @cached_property
    def _ends(self) -> Operator:
        return Operator(self.cell_ranges.ends)

    @cached_property
    def _survived(self) -> Array:
        """Each piece's weight, if its span was survived."""
        return (self.spans.weights * ~self.spans.holds_event)[self.span]

    @cached_property
    def _intervals(self) -> tuple[Operator, Array]:
        """The sums of pieces over each span that holds an event, and those spans' weights."""
        holds = self.spans.holds_event
        return Operator(self._by_span[holds]), self.spans.weights[holds]

    @cached_property
    def _event_offset(self) -> float:
        return float(self._log_hazards.offset.sum())

    def _total(self, theta: Array, integrals: Array) -> Array:
        total = theta @ self._event_gradient + self._event_offset - integrals @ self._survived
        sums, weights = self._intervals
        if len(weights):
            total += np.log(-np.expm1(-sums(integrals) - 1e-300)) @ weights
        return total

    def value(self, theta: Array) -> float:
        return float(self._total(theta, self._parts(theta)[2]))

    def values(self, draws: Array) -> Array:
        return in_batches(lambda own: self._total(own, self._parts(own)[2]), draws, len(self.span))

    def value_and_gradient(self, theta: Array) -> tuple[float, Array]:
        risk, mass, integrals = self._parts(theta)
        load, (sums, weights) = self._survived, self._intervals
        if len(weights):
            load = load - sums.pull(weights / np.expm1(np.clip(sums(integrals), 1e-150, 700)))
        by_cell = mass * from_ends(self._ends.pull(load * risk))
        expected = self.columns.pull(load * integrals) + self.baseline.pull(by_cell)
        return float(self._total(theta, integrals)), self._event_gradient - expected

    def pointwise(self, draws: Array) -> Array:
        batches = np.array_split(
            draws, min(len(draws), 1 + len(draws) * len(self.span) // _BATCH_CELLS)
        )
        return np.vstack([self._by_units(batch, self._parts(batch)[2]) for batch in batches])

    @property
    def distinct_unit(self) -> Array:
        return np.arange(self.n_units)

    def _span_slopes(self, integrals: Array) -> Array:
        """The derivative of each span's term in its Λ."""
        slopes, holds = np.full(len(self.spans.unit), -1.0), self.spans.holds_event
        slopes[holds] = 1 / np.expm1(np.clip((self._by_span @ integrals)[holds], 1e-150, 700))
        return slopes

    def _gradients(self, sums: sparse.csr_array, parts: tuple[Array, Array, Array]) -> Columns:
        """The gradients of sums of the pieces' integrals."""
        risk, mass, integrals = parts
        own = self.columns.combined(times_diagonal(sums, integrals)).widened()
        covered = times_diagonal(sums, risk) @ self.cell_ranges.ends
        own.dense[:, self.baseline.span] += covered @ running_total(
            mass[:, None] * self.baseline.dense
        )
        return own

    def derivatives(self, theta: Array) -> Derivatives:
        parts = risk, mass, integrals = self._parts(theta)
        slopes, holds = self._span_slopes(integrals), self.spans.holds_event
        load = -(self.spans.weights * slopes)[self.span]
        by_piece, by_cell = load * integrals, mass * self.cell_ranges.across(load * risk)
        gradient = self._event_gradient - self.columns.pull(by_piece) - self.baseline.pull(by_cell)

        at_ends = self.columns.combined(self.cell_ranges.weighted_ends(load * risk))
        totals = running_total(mass[:, None] * self.baseline.dense)
        running = replace(self.baseline, dense=totals, offset=np.zeros(len(totals)))
        information = self.columns.gram(by_piece) + self.baseline.gram(by_cell)
        information += at_ends.cross(np.ones(len(totals)), running)
        if holds.any():
            bends = (self.spans.weights * slopes * (1 + slopes))[holds]
            information += self._gradients(self._by_span[holds], parts).gram(bends)
        return Derivatives(float(self._total(theta, integrals)), gradient, information)

    def scores(self, theta: Array) -> Columns:
        parts = self._parts(theta)
        sums = times_diagonal(self._by_unit, self._span_slopes(parts[2])) @ self._by_span
        return self._gradients(sums, parts).plus(self._log_hazards)

    def level(self, theta: Array) -> Level | None:
        """Events in intervals tell the hazard's integral, and little of its shape."""
        if not self.spans.holds_event.any():
            return None
        risk, mass, _ = self._parts(theta)
        # Only time that was survived bounds the hazard from above.
        expected = np.maximum(mass * self.cell_ranges.across(self._survived * risk), 1e-300)
        return Level(self.baseline.start, self.baseline, expected / expected.sum())

    @property
    def n_units(self) -> int:
        return int(self.spans.unit.max()) + 1

    def restricted(self, kept: Array) -> IntegratedHazard:
        return replace(
            self, spans=replace(self.spans, weights=self.spans.weights * kept[self.spans.unit])
        )

    def all_survived(self) -> IntegratedHazard:
        """The same follow-up with no event in an interval: its information is never indefinite."""
        holds = np.zeros_like(self.spans.holds_event)
        return replace(self, spans=replace(self.spans, holds_event=holds))
