"""Sums over the risk sets of a Cox model.

There is one risk set for each event time of each stratum. With risk r = w·exp(η) and covariates x,

    S⁰ = Σ r,   S¹ = Σ r·x,   S² = Σ r·xxᵀ,

over the episodes at risk. An episode is in consecutive risk sets, so these are cumulative sums.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from bayessplines._algebra.arrowhead import ArrowheadMatrix
from bayessplines._algebra.matrices import MatrixBase
from bayessplines._algebra.sparse import summing, times_diagonal
from bayessplines._algebra.totals import from_ends, running_total
from bayessplines._algebra.types import Array
from bayessplines._likelihoods.cell_ranges import CellRanges
from bayessplines._likelihoods.whole_intervals import IntervalRisks, WholeIntervals


@dataclass(frozen=True)
class AtRisk:
    """Episodes of follow-up, each with constant covariates. Arrays have a row for each."""

    columns: MatrixBase
    risk_sets: CellRanges
    """Those that each episode is in."""
    weights: Array
    stratum: Array
    unit: Array
    """The independent subject or cluster."""
    n_units: int
    """With any that are in no risk set, and so have no episode."""
    whole_intervals: WholeIntervals | None = None
    """More follow-up, which counts as part of its anchors among the episodes."""

    def sums(self, theta: Array) -> RiskSetSums:
        eta, shift = self.columns(theta), np.full(self.stratum.max() + 1, -np.inf)
        np.maximum.at(shift, self.stratum, eta)
        eta = eta - shift[self.stratum]
        risk = self.weights * np.exp(eta)
        if self.whole_intervals is None:
            return RiskSetSums(self, shift, eta, risk)
        more = self.whole_intervals.at(theta, self.weights, shift[self.stratum])
        return _WithWholeIntervals(self, shift, eta, risk, more)

    def restricted(self, kept: Array) -> AtRisk:
        """With only the episodes that are marked as `kept`."""
        rows, sets = np.flatnonzero(kept), self.risk_sets
        return AtRisk(
            columns=self.columns.take(rows),
            risk_sets=replace(sets, start=sets.start[rows], stop=sets.stop[rows]),
            weights=self.weights[rows],
            stratum=self.stratum[rows],
            unit=self.unit[rows],
            n_units=self.n_units,
            whole_intervals=self.whole_intervals and self.whole_intervals.restricted(kept),
        )


@dataclass(frozen=True)
class Increments:
    """Those of a cumulative hazard, dΛ, or of a vector such as x̄·dΛ."""

    by_risk_set: Array
    failing: Array
    """The episodes that end in an event."""
    spared: Array
    """The part of its last increment that each of those is spared by Efron's rule for ties."""


@dataclass(frozen=True)
class RiskSetSums:
    """At one value of the coefficients."""

    of: AtRisk
    shift: Array
    """Taken from η in each stratum, so that exp(η) cannot overflow."""
    eta: Array
    risk: Array

    def s0(self) -> Array:
        """By risk set."""
        return self.of.risk_sets.across(self.risk)

    def s1(self) -> Array:
        """By risk set."""
        at_ends = self.of.columns.combined(self.of.risk_sets.weighted_ends(self.risk))
        # In place, since on a large cohort each fresh array costs more than the arithmetic.
        return from_ends(at_ends.dense, in_place=True)

    def s2(self, hazard: Increments) -> ArrowheadMatrix:
        """Σ S²·dΛ over the risk sets, which is far quicker than S² itself."""
        return self.of.columns.gram(self._expected(hazard))

    def expected(self, hazard: Increments) -> Array:
        """∫r·dΛ for each episode: its expected number of events."""
        return self._expected(hazard)

    def _expected(self, hazard: Increments) -> Array:
        cumulative = self.of.risk_sets.along(hazard.by_risk_set)
        cumulative[hazard.failing] -= hazard.spared
        return self.risk * cumulative

    def expected_scores(self, hazard: Increments, means: Increments) -> Array:
        """∫(x - x̄)·r·dΛ for each unit, where `means` is x̄·dΛ."""
        of = self.of
        of_covariates = of.columns.combined(self._by_unit(self._expected(hazard))).dense
        risks = self._by_unit(self.risk)
        of_means = (risks @ of.risk_sets.ends) @ running_total(means.by_risk_set)
        return of_covariates - of_means + risks[:, means.failing] @ means.spared

    def unit_risks(self) -> sparse.csr_array:
        """Each unit's part of S⁰, in the form of `CellRanges.ends`."""
        return self._by_unit(self.risk) @ self.of.risk_sets.ends

    def _by_unit(self, weights: Array) -> sparse.csr_array:
        return times_diagonal(summing(self.of.unit, self.of.n_units), weights)


@dataclass(frozen=True)
class _WithWholeIntervals(RiskSetSums):
    """Each sum is that of the episodes plus that of the whole intervals, which hold no event."""

    more: IntervalRisks

    @cached_property
    def _more_sums(self) -> tuple[Array, Array]:
        return self.more.sums()

    def s0(self) -> Array:
        return super().s0() + self._more_sums[0]

    def s1(self) -> Array:
        sums = super().s1()
        sums += self._more_sums[1]
        return sums

    def s2(self, hazard: Increments) -> ArrowheadMatrix:
        sums = super().s2(hazard)
        sums.dense[:] += self.more.expected(hazard.by_risk_set)[1]
        return sums

    def expected(self, hazard: Increments) -> Array:
        by_row = self.more.expected(hazard.by_risk_set)[0]
        return super().expected(hazard) + np.bincount(self.more.of.anchor, by_row, len(self.risk))

    def expected_scores(self, hazard: Increments, means: Increments) -> Array:
        by_row = self.more.gradients(hazard.by_risk_set, -means.by_risk_set)
        units = summing(self.of.unit[self.more.of.anchor], self.of.n_units)
        return super().expected_scores(hazard, means) + units @ by_row

    def unit_risks(self) -> sparse.csr_array:
        whole, rows = self.more.of, np.arange(len(self.more.of.anchor))
        pairs = zip(whole.blocks, self.more.risks, strict=True)
        by_row = sparse.vstack([block.by_row(risk) for block, risk in pairs], format="csr")
        anchors = whole.anchor[np.concatenate([rows[block.rows] for block in whole.blocks])]
        return super().unit_risks() + summing(self.of.unit[anchors], self.of.n_units) @ by_row
