"""How well predicted risks match right-censored times.

Each measure comes with its influence: its derivative in the weight of each row, from which the
infinitesimal jackknife gives its variance.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from bayessplines._algebra.totals import running_total
from bayessplines._algebra.types import Array
from bayessplines._data.times import EventTimes, reached
from bayessplines._models.intervals.kaplan_meier import RiskTable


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


def mean(values: Array, weights: Array) -> Measure:
    value = weights @ values / weights.sum()
    return Measure(float(value), (values - value) / weights.sum())


def _share_of_pairs(ordered: Array, compared: Array, weights: Array) -> Measure:
    """From the total weight of each row's partners, in which every pair appears twice."""
    return Measure(weights @ ordered / 2, ordered).over(Measure(weights @ compared / 2, compared))


def concordance(times: EventTimes, weights: Array, risk: Array, folds: Sequence[Array]) -> Measure:
    """Harrell's C, over pairs within a fold: each event with everyone else who is then at risk.

    An event comes before a censoring or an entry at the same time, and tied events are not
    compared. Tied risks count a half.
    """
    totals, event = np.zeros((2, len(times))), times.exact
    entry, exit = 2 * np.unique([times.entry, times.exit], return_inverse=True)[1].reshape(2, -1)
    for rows in folds:
        rank = np.unique(risk[rows], return_inverse=True)[1]
        pairs = partial(_pairs, exit[rows], event[rows], weights[rows], rank)
        totals[:, rows] = pairs(exit[rows] + ~event[rows])
        if times.entry.any():  # those who have yet to enter leave later too, but are not at risk
            totals[:, rows] -= pairs(entry[rows] + 1)
    return _share_of_pairs(totals[0], totals[1], weights)


def _pairs(exit: Array, event: Array, weights: Array, rank: Array, turn: Array) -> Array:
    """Of the pairs of an event with a row whose `turn` comes after it: for each row, the weight of
    its partners that are in the predicted order, and of them all."""
    cases = np.flatnonzero(event)[np.argsort(exit[event])]
    latest_first = np.argsort(-turn)
    earlier = np.searchsorted(exit[cases], turn)
    later = np.searchsorted(-turn[latest_first], -exit[cases])
    compared = running_total(weights[cases])[earlier]
    ordered = compared - _weight_below(rank[cases], weights[cases], earlier, rank)
    compared[cases] += running_total(weights[latest_first])[later]
    ordered[cases] += _weight_below(rank[latest_first], weights[latest_first], later, rank[cases])
    return np.array([ordered, compared])


def _weight_below(ranks: Array, weights: Array, stop: Array, limit: Array) -> Array:
    """For each query, the weight of those of ranks[:stop] below its `limit`. A tie counts a half.

    A wavelet matrix: for each binary digit in turn the ranks are split stably by that digit, and
    a query follows the range of those that have matched its limit so far.
    """
    start, below = np.zeros_like(stop), np.zeros(len(stop))
    for digit in reversed(range(int(max(ranks.max(initial=0), limit.max(initial=0))).bit_length())):
        is_zero, is_one = (ranks >> digit) & 1 == 0, (limit >> digit) & 1 == 1
        order = np.concatenate([np.flatnonzero(is_zero), np.flatnonzero(~is_zero)])
        ranks, weights, zeros = ranks[order], weights[order], running_total(is_zero)
        first, last, totals = zeros[start], zeros[stop], running_total(weights[: zeros[-1]])
        below += is_one * (totals[last] - totals[first])
        start = np.where(is_one, zeros[-1] + start - first, first)
        stop = np.where(is_one, zeros[-1] + stop - last, last)
    totals = running_total(weights)
    return below + (totals[stop] - totals[start]) / 2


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
    Kaplan–Meier probability of having stayed uncensored.

    Someone who has had an event of another cause has not had this one, and never will (Blanche,
    Dartigues and Jacqmin-Gadda 2013).
    """

    def __init__(self, times: EventTimes, cause: Array, weights: Array, time: float) -> None:
        exit, event = times.exit, times.exact
        free = event_free(exit, event, time)
        self.case, self._lost = cause & ~free, ~event & ~free
        self.control = ~self.case & ~self._lost
        self._table = RiskTable.of_censoring(np.full(len(exit), -1), exit, self._lost, weights)
        self._passed = np.searchsorted(self._table.times, exit)
        self._weights = weights
        self._inflation = ~self._lost / np.append(1.0, self._table.survival)[self._passed]

    def _through_weights(self, by_log_weight: Array) -> Array:
        """The influence that comes from estimating the weights, for a measure with these
        derivatives in their logarithms, for each person."""
        table = self._table
        totals = np.bincount(self._passed, self._weights * by_log_weight, len(table.times) + 1)
        pull = (totals.sum() - totals.cumsum()[:-1]) / (table.at_risk - table.events)
        own = self._lost * np.append(pull, 0.0)[self._passed]
        return own - running_total(pull * table.hazard)[self._passed + self._lost]

    def mean(self, values: Array) -> Measure:
        """What the mean would be if no one were censored."""
        inflated = self._inflation * values
        plain = mean(inflated, self._weights)
        through = self._through_weights(inflated / self._weights.sum())
        return Measure(plain.value, plain.influence + through)

    def brier(self, risk: Array | float) -> Measure:
        return self.mean((self.case - np.asarray(risk)) ** 2)

    def auc(self, risk: Array, folds: Sequence[Array]) -> Measure:
        """The chance that a case has a higher risk than a control of its fold."""
        ordered, compared = np.zeros((2, len(risk)))
        for rows in folds:
            rank = np.unique(risk[rows], return_inverse=True)[1]
            case, control = (self._inflation[rows] * own[rows] for own in (self.case, self.control))
            cases, controls = (np.bincount(rank, self._weights[rows] * x) for x in (case, control))
            above, below = (
                cases.sum() - cases.cumsum() + cases / 2,
                controls.cumsum() - controls / 2,
            )
            ordered[rows] = case * below[rank] + control * above[rank]
            compared[rows] = case * controls.sum() + control * cases.sum()
        share = _share_of_pairs(ordered, compared, self._weights)
        return Measure(share.value, share.influence + self._through_weights(share.influence))
