"""Follow-up through whole intervals of time, without a stored episode for each row in each.

In interval j, a row with steady columns z and multipliers x of the terms in time has the columns
z + x·curves[j]. Sums over rows then need only the moments of z and x, interval by interval. No
event falls here: the interval in which a row ends is an ordinary episode, its *anchor*.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from bayessplines._algebra.totals import from_ends, running_total
from bayessplines._algebra.types import Array


@dataclass(frozen=True)
class IntervalBlock:
    """Some rows in some intervals, so that their sums are a few products of matrices.

    Either the rows share a clock, and each interval has its cells; or there is one interval, and
    each row has cells of its own.
    """

    rows: Array | slice
    curves: Array
    """By interval, multiplier and coefficient."""
    ends: sparse.csr_array
    """As `CellRanges.ends`, with a row for each interval or else for each of `rows`."""
    outside: Array | None = None
    """On a shared clock: by interval and row, where the row does not pass through all of it."""

    @cached_property
    def _at_nodes(self) -> tuple[Array, sparse.csc_array]:
        """The few columns of `ends` that a shared clock uses, and the transpose of those."""
        nodes = np.unique(self.ends.indices)
        return nodes, self.ends[:, nodes].T

    def along(self, totals: Array) -> Array:
        """From running totals by cell to their rise, by interval and row."""
        rise = self.ends @ totals
        return rise[None] if self.outside is None else rise[:, None]

    def sums(
        self, risk: Array, features: Array, timed: slice
    ) -> tuple[Array | slice, Array, Array]:
        """Some ends of cells, and what the totals of the features and of the curves gain there."""
        if self.outside is None:
            moments = self.ends.T @ (features * risk).T
            return slice(None), moments, np.dot(moments[:, timed], self.curves[0])
        (nodes, ends), moments = self._at_nodes, risk @ features.T
        return nodes, ends @ moments, ends @ np.einsum("jm,jmc->jc", moments[:, timed], self.curves)

    def by_row(self, risk: Array) -> sparse.csr_array:
        """Each row's part of the total risk, in the form of `ends`."""
        if self.outside is None:
            return sparse.diags_array(risk[0]) @ self.ends
        return sparse.csr_array(risk.T) @ self.ends


@dataclass(frozen=True)
class WholeIntervals:
    """The coefficients are the first of the parameters."""

    blocks: tuple[IntervalBlock, ...]
    features: Array
    """By feature and row: a constant 1, the multipliers, then the steady columns."""
    steady: Array
    """The coefficient of each steady column."""
    offset: Array
    anchor: Array

    @property
    def size(self) -> int:
        return int(self.blocks[0].curves.shape[-1])

    @property
    def timed(self) -> slice:
        """The multipliers among the features."""
        return slice(1, len(self.features) - len(self.steady))

    def at(self, theta: Array, weights: Array, shift: Array | None = None) -> IntervalRisks:
        """`weights`, and a `shift` to take from the predictor, are by ordinary episode."""
        constant = self.offset + theta[self.steady] @ self.features[self.timed.stop :]
        constant = constant if shift is None else constant - shift[self.anchor]
        with np.errstate(divide="ignore"):
            constant, risks = constant + np.log(weights[self.anchor]), []
        for each in self.blocks:
            eta = np.dot(each.curves @ theta[: self.size], self.features[self.timed, each.rows])
            eta += constant[each.rows]
            risks.append(np.exp(np.minimum(eta, 300, out=eta), out=eta))
            if each.outside is not None:
                np.copyto(eta, 0.0, where=each.outside)
        return IntervalRisks(self, risks)

    def restricted(self, kept: Array) -> WholeIntervals:
        """For a likelihood that keeps only some of its ordinary episodes."""
        anchor = np.maximum(np.cumsum(kept) - 1, 0)[self.anchor]
        return replace(
            self, anchor=anchor, offset=np.where(kept[self.anchor], self.offset, -np.inf)
        )


@dataclass(frozen=True)
class IntervalRisks:
    """The weighted risks exp(η) at one parameter vector, by block, interval and row."""

    of: WholeIntervals
    risks: list[Array]

    def sums(self) -> tuple[Array, Array]:
        """By cell: the total risk, and the risk-weighted totals of the columns."""
        of, timed = self.of, self.of.timed
        totals = np.zeros((of.blocks[0].ends.shape[1], len(of.features)))
        columns = np.zeros((len(totals), of.size))
        for each, risk in zip(of.blocks, self.risks, strict=True):
            nodes, moments, of_curves = each.sums(risk, of.features[:, each.rows], timed)
            totals[nodes] += moments
            columns[nodes] += of_curves
        columns[:, of.steady] += totals[:, timed.stop :]
        return from_ends(totals[:, 0]), from_ends(columns)

    def expected(self, by_cell: Array) -> tuple[Array, Array]:
        """Under this baseline: each row's expected events, and Σ expected·columnsᵀ·columns."""
        of, timed, totals = self.of, self.of.timed, running_total(by_cell)
        by_row, half = np.zeros(len(of.anchor)), np.zeros((of.size, of.size))
        for each, risk in zip(of.blocks, self.risks, strict=True):
            expected, features = risk * each.along(totals), of.features[1:, each.rows]
            by_row[each.rows] += expected.sum(axis=0)
            intervals, count = each.curves.shape[:2]
            products = (features[:count, None] * features).reshape(-1, features.shape[1])
            moments = (expected @ products.T).reshape(intervals, count, -1)
            curves = each.curves.reshape(-1, of.size).T
            half += curves @ (moments[..., :count] @ each.curves).reshape(-1, of.size) / 2
            half[:, of.steady] += curves @ moments[..., count:].reshape(intervals * count, -1)
        steady, gram = of.features[timed.stop :], half + half.T
        gram[np.ix_(of.steady, of.steady)] += (steady * by_row) @ steady.T
        return by_row, gram

    def gradients(self, by_cell: Array, cell_gradients: Array) -> Array:
        """Of each row's expected events, given the gradient of the baseline in each cell."""
        of, totals, slopes = self.of, running_total(by_cell), running_total(cell_gradients)
        result = np.zeros((len(of.anchor), slopes.shape[1]))
        for each, risk in zip(of.blocks, self.risks, strict=True):
            own, expected = each.by_row(risk) @ slopes, risk * each.along(totals)
            features = of.features[:, each.rows]
            for multiplier, curve in zip(
                features[of.timed], each.curves.swapaxes(0, 1), strict=True
            ):
                own[:, : of.size] += (expected * multiplier).T @ curve
            own[:, of.steady] += (features[of.timed.stop :] * expected.sum(axis=0)).T
            result[each.rows] += own
        return result
