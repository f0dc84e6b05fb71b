"""Follow-up through whole intervals of time, without a stored episode for each row in each.

In interval j, a row with steady columns z and multipliers x of the terms in time has the columns
z + x·curves[j]. Sums over rows then need only the moments of z and x, interval by interval. No
event falls here: the interval in which a row ends is an ordinary episode, its *anchor*.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from bayessplines._algebra.totals import from_ends, running_total
from bayessplines._algebra.types import Array


@dataclass(frozen=True)
class WholeInterval:
    rows: Array | slice
    """Those that pass through the whole of it."""
    curves: Array
    """By multiplier and coefficient."""
    ends: sparse.csr_array
    """As `CellRanges.ends`, with a row for each of `rows` or a single one that they share."""

    def along(self, totals: Array) -> Array:
        return self.ends @ totals


@dataclass(frozen=True)
class WholeIntervals:
    """The coefficients are the first of the parameters."""

    intervals: tuple[WholeInterval, ...]
    features: Array
    """By feature and row: a constant 1, the multipliers, then the steady columns."""
    steady: Array
    """The coefficient of each steady column."""
    offset: Array
    anchor: Array

    @property
    def size(self) -> int:
        return int(self.intervals[0].curves.shape[1])

    @property
    def timed(self) -> slice:
        """The multipliers among the features."""
        return slice(1, len(self.features) - len(self.steady))

    def at(self, theta: Array, weights: Array, shift: Array | None = None) -> IntervalRisks:
        """`weights`, and a `shift` to take from the predictor, are by ordinary episode."""
        constant = self.offset + theta[self.steady] @ self.features[self.timed.stop :]
        constant = constant if shift is None else constant - shift[self.anchor]
        weights, risks = weights[self.anchor], []
        for each in self.intervals:
            eta = np.dot(each.curves @ theta[: self.size], self.features[self.timed, each.rows])
            eta += constant[each.rows]
            risks.append(np.exp(np.minimum(eta, 300, out=eta), out=eta))
            eta *= weights[each.rows]
        return IntervalRisks(self, risks)

    def restricted(self, kept: Array) -> WholeIntervals:
        """For a likelihood that keeps only some of its ordinary episodes."""
        anchor = np.maximum(np.cumsum(kept) - 1, 0)[self.anchor]
        return replace(
            self, anchor=anchor, offset=np.where(kept[self.anchor], self.offset, -np.inf)
        )


@dataclass(frozen=True)
class IntervalRisks:
    """The weighted risks exp(η) at one parameter vector, by interval and row."""

    of: WholeIntervals
    risks: list[Array]

    def sums(self) -> tuple[Array, Array]:
        """By cell: the total risk, and the risk-weighted totals of the columns."""
        of, timed = self.of, self.of.timed
        totals = np.zeros((of.intervals[0].ends.shape[1], len(of.features)))
        columns = np.zeros((len(totals), of.size))
        for each, risk in zip(of.intervals, self.risks, strict=True):
            features, ends = of.features[:, each.rows], each.ends
            if ends.shape[0] == 1:
                nodes, moments = ends.indices, np.outer(ends.data, features @ risk)
            else:
                nodes, moments = slice(None), ends.T @ (features * risk).T
            totals[nodes] += moments
            columns[nodes] += np.dot(moments[:, timed], each.curves)
        columns[:, of.steady] += totals[:, timed.stop :]
        return from_ends(totals[:, 0]), from_ends(columns)

    def expected(self, by_cell: Array) -> tuple[Array, Array]:
        """Under this baseline: each row's expected events, and Σ expected·columnsᵀ·columns."""
        of, timed, totals = self.of, self.of.timed, running_total(by_cell)
        by_row, half = np.zeros(len(of.anchor)), np.zeros((of.size, of.size))
        for each, risk in zip(of.intervals, self.risks, strict=True):
            expected, features = risk * each.along(totals), of.features[1:, each.rows]
            by_row[each.rows] += expected
            count = len(each.curves)
            moments = each.curves.T @ ((features[:count] * expected) @ features.T)
            half += moments[:, :count] @ each.curves / 2
            half[:, of.steady] += moments[:, count:]
        steady, gram = of.features[timed.stop :], half + half.T
        gram[np.ix_(of.steady, of.steady)] += (steady * by_row) @ steady.T
        return by_row, gram

    def gradients(self, by_cell: Array, cell_gradients: Array) -> Array:
        """Of each row's expected events, given the gradient of the baseline in each cell."""
        of, totals, slopes = self.of, running_total(by_cell), running_total(cell_gradients)
        result = np.zeros((len(of.anchor), slopes.shape[1]))
        for each, risk in zip(of.intervals, self.risks, strict=True):
            own = risk[:, None] * each.along(slopes)
            weighted = (of.features[:, each.rows] * (risk * each.along(totals))).T
            own[:, : of.size] += weighted[:, of.timed] @ each.curves
            own[:, of.steady] += weighted[:, of.timed.stop :]
            result[each.rows] += own
        return result
