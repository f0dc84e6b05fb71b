"""How well predicted risks match right-censored times.

Each measure comes with its influence: its derivative in the weight of each row. The squares of
those add up to its variance, by the infinitesimal jackknife.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bayessplines._algebra.totals import running_total
from bayessplines._algebra.types import Array
from bayessplines._data.times import reached


@dataclass(frozen=True)
class Measure:
    value: float
    influence: Array

    def over(self, other: Measure) -> Measure:
        if not other.value:
            return Measure(np.nan, np.full(len(self.influence), np.nan))
        ratio = self.value / other.value
        return Measure(ratio, (self.influence - ratio * other.influence) / other.value)

    def complement(self) -> Measure:
        return Measure(1 - self.value, -self.influence)

    def se(self, unit: Array) -> float:
        return float(np.linalg.norm(np.bincount(unit, self.influence)))


def mean(values: Array) -> Measure:
    return Measure(float(values.mean()), (values - values.mean()) / len(values))


def _share_of_pairs(ordered: Array, compared: Array) -> Measure:
    """From each row's count of its pairs, in which every pair appears twice."""
    return Measure(ordered.sum() / 2, ordered).over(Measure(compared.sum() / 2, compared))


def concordance(exit: Array, event: Array, risk: Array, folds: Sequence[Array]) -> Measure:
    """Harrell's C, over pairs within a fold.

    An event comes before a censoring at the same time, and tied events are not compared. Tied risks
    count a half.
    """
    ordered, compared = np.zeros((2, len(exit)))
    turn = 2 * np.unique(exit, return_inverse=True)[1] + ~event
    for fold in folds:
        rows = fold[np.argsort(turn[fold], kind="stable")]
        own, had = turn[rows], event[rows]
        rank = np.unique(risk[rows], return_inverse=True)[1]
        earlier = np.searchsorted(own[had], own)
        later = len(own) - np.searchsorted(own, own[had], side="right")
        ordered[rows] = earlier - _count_below(rank[had], earlier, rank)
        ordered[rows[had]] += _count_below(rank[::-1], later, rank[had])
        compared[rows] = earlier
        compared[rows[had]] += later
    return _share_of_pairs(ordered, compared)


def _count_below(ranks: Array, stop: Array, limit: Array) -> Array:
    """For each query, how many of ranks[:stop] are below its `limit`, a tie counting a half.

    A wavelet matrix: for each binary digit in turn the ranks are split stably by that digit, and
    a query follows the stretch of those that have matched its limit so far.
    """
    start, below = np.zeros_like(stop), np.zeros(len(stop))
    for digit in reversed(range(int(max(ranks.max(initial=0), limit.max(initial=0))).bit_length())):
        is_zero, is_one = (ranks >> digit) & 1 == 0, (limit >> digit) & 1 == 1
        zeros = running_total(is_zero)
        first, last = zeros[start], zeros[stop]
        below += is_one * (last - first)
        start = np.where(is_one, zeros[-1] + start - first, first)
        stop = np.where(is_one, zeros[-1] + stop - last, last)
        ranks = np.concatenate([ranks[is_zero], ranks[~is_zero]])
    return below + (stop - start) / 2


def event_free(exit: Array, event: Array, time: float) -> Array:
    """Who is followed beyond a time, as in R's riskRegression.

    Where a study ends at that very time, few or none are. Those censored then count too, since
    they are known to have had no event by it.
    """
    beyond = exit > reached(time)
    ending = ~event & ~beyond & (reached(exit) >= time)
    return beyond | ending if ending.sum() > beyond.sum() else beyond


class Horizon:
    """Who has had the event by one time and who has not, each weighted by the inverse of the
    Kaplan–Meier probability of having stayed uncensored."""

    def __init__(self, exit: Array, event: Array, time: float) -> None:
        self.control = event_free(exit, event, time)
        self.case, self._lost = event & ~self.control, ~event & ~self.control
        steps, leaving = np.unique(exit[self._lost], return_counts=True)
        # An event that is tied with a censoring came first, and so was not at risk of it.
        self._staying = len(exit) - np.searchsorted(np.sort(exit), steps, side="right")
        self._hazard = leaving / (leaving + self._staying)
        self._passed = np.searchsorted(steps, exit)
        uncensored = np.append(1.0, np.cumprod(1 - self._hazard))[self._passed]
        self.weights = ~self._lost / uncensored

    def _through_weights(self, by_log_weight: Array) -> Array:
        """The influence that comes from estimating the weights, for a measure with these
        derivatives in their logarithms."""
        totals = np.bincount(self._passed, by_log_weight, len(self._hazard) + 1)
        pull = (totals.sum() - totals.cumsum()[:-1]) / self._staying
        own = self._lost * np.append(pull, 0.0)[self._passed]
        return own - running_total(pull * self._hazard)[self._passed + self._lost]

    def mean(self, values: Array) -> Measure:
        """What the mean would be if no one were censored."""
        weighted = self.weights * values
        plain = mean(weighted)
        return Measure(plain.value, plain.influence + self._through_weights(weighted / len(values)))

    def brier(self, risk: Array | float) -> Measure:
        return self.mean((self.case - np.asarray(risk)) ** 2)

    def auc(self, risk: Array, folds: Sequence[Array]) -> Measure:
        """The chance that a case has a higher risk than a control of its fold."""
        ordered, compared = np.zeros((2, len(risk)))
        for rows in folds:
            rank = np.unique(risk[rows], return_inverse=True)[1]
            case, control = (self.weights[rows] * own[rows] for own in (self.case, self.control))
            cases, controls = np.bincount(rank, case), np.bincount(rank, control)
            above, below = (
                cases.sum() - cases.cumsum() + cases / 2,
                controls.cumsum() - controls / 2,
            )
            ordered[rows] = case * below[rank] + control * above[rank]
            compared[rows] = case * controls.sum() + control * cases.sum()
        share = _share_of_pairs(ordered, compared)
        return Measure(share.value, share.influence + self._through_weights(share.influence))
