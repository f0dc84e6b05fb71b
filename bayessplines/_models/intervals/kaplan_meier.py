"""The Kaplan–Meier, Nelson–Aalen and Aalen–Johansen estimates, with delayed entry and weights."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayessplines._algebra.totals import running_total
from bayessplines._algebra.types import Array
from bayessplines._data.times import ROUNDING, EventTimes, at_zero, reached
from bayessplines._models.intervals.estimate import first_reaching


@dataclass(frozen=True)
class Steps:
    """A survival curve that drops at `times`, and is known up to `end`."""

    times: Array
    survival: Array
    se: Array
    end: float

    def at(self, times: Array, before: bool = False) -> tuple[Array, Array]:
        """Survival and its standard error: at each time, or just `before` it."""
        passed = np.searchsorted(
            self.times, times * (1 - ROUNDING) if before else reached(times), "right"
        )
        return np.append(1.0, self.survival)[passed], np.append(0.0, self.se)[passed]

    def table(self) -> pd.DataFrame:
        """The curve from time zero to its end."""
        times = np.concatenate([[0], self.times, [self.end]])
        survival, se = self.at(times)
        return pd.DataFrame({"time": times, "survival": survival, "se": se})

    def quantiles(self, shares: Array) -> Array:
        """The first time by which each share has had the event; infinite if it never has."""
        return at_zero(first_reaching(1 - self.survival, self.times, shares))


@dataclass(frozen=True)
class RiskTable:
    """The total weight of the events, and of those at risk, at each of some times."""

    times: Array
    events: Array
    at_risk: Array

    @classmethod
    def of(cls, entry: Array, exit: Array, event: Array, weights: Array) -> RiskTable:
        """At the times of the events. A row is at risk on (entry, exit]."""
        times = np.unique(exit[event])
        first, last = (np.searchsorted(times, ends, "right") for ends in (entry, exit))
        return cls.of_positions(times, first, last, event, weights)

    @classmethod
    def of_positions(
        cls, times: Array, first: Array | None, last: Array, event: Array, weights: Array
    ) -> RiskTable:
        """A row is at risk at times[first:last], and has any event at the last of those."""

        def reaching(ends: Array) -> Array:
            return np.bincount(ends, weights, len(times) + 1)[:0:-1].cumsum()[::-1]

        events = np.bincount(last[event] - 1, weights[event], len(times))
        at_risk = reaching(last) if first is None else reaching(last) - reaching(first)
        # Whoever has an event was at risk, even if rounding has brought their entry up to it.
        return cls(times, events, np.maximum(at_risk, events))

    @classmethod
    def of_censoring(cls, entry: Array, exit: Array, censored: Array, weights: Array) -> RiskTable:
        """An event that is tied with a censoring came first, and so was not at risk of it."""
        return cls.of(entry, np.where(censored, exit, np.nextafter(exit, -1)), censored, weights)

    @property
    def hazard(self) -> Array:
        return self.events / np.where(self.at_risk > 0, self.at_risk, 1)

    @property
    def survival(self) -> Array:
        """The product-limit estimate, just after each time."""
        return np.cumprod(1 - self.hazard)


def kaplan_meier(entry: Array, exit: Array, event: Array, weights: Array) -> Steps:
    """Standard errors are Greenwood's, for which the weights are numbers of people."""
    table = RiskTable.of(entry, exit, event, weights)
    survival, staying = table.survival, table.at_risk - table.events
    variance = np.cumsum(table.hazard / np.where(staying > 0, staying, np.inf))
    return Steps(table.times, survival, survival * np.sqrt(variance), float(exit.max()))


def jackknife_se(influence: Array, weights: Array, unit: Array | None) -> float:
    """The infinitesimal jackknife's, from an estimate's derivative in each row's weight.

    Without independent units, the weights are numbers of people.
    """
    if unit is None:
        return float(np.sqrt(weights @ influence**2))
    return float(np.linalg.norm(np.bincount(unit, weights * influence)))


def nelson_aalen(times: EventTimes, weights: Array, unit: Array | None, grid: Array) -> Array:
    """The cumulative rate and its `jackknife_se` on a grid, blank past the follow-up.

    For repeated events, with the subjects as units, they are the mean count and its robust standard
    error (Lawless and Nadeau 1995).
    """
    table = RiskTable.of(times.entry, times.exit, times.exact, weights)
    first, last = (np.searchsorted(table.times, t, "right") for t in (times.entry, times.exit))
    rate, expected = running_total(table.hazard), running_total(table.hazard / table.at_risk)
    observed = times.exact / np.append(1.0, table.at_risk)[last]
    steps, position = np.unique(
        np.searchsorted(table.times, reached(grid), "right"), return_inverse=True
    )
    se = np.zeros(len(steps))
    for i, passed in enumerate(steps):
        until = np.minimum(expected, expected[passed])
        influence = observed * (last <= passed) - (until[last] - until[first])
        se[i] = jackknife_se(influence, weights, unit)
    found = np.array([rate[steps], se])[:, position]
    return np.where(grid <= reached(times.exit.max()), found, np.nan)


def aalen_johansen(
    times: EventTimes, cause: Array, weights: Array, unit: Array | None, grid: Array
) -> Array:
    """The incidence of the rows' events of one `cause`, and its `jackknife_se`, on a grid.

    Both are as in R's survfit, and blank past the follow-up.
    """
    found = np.zeros((2, len(grid)))
    if cause.any():
        table = RiskTable.of(times.entry, times.exit, times.exact, weights)
        first, last = (np.searchsorted(table.times, t, "right") for t in (times.entry, times.exit))
        place, at_risk, every = np.maximum(last - 1, 0), table.at_risk, table.events
        own = np.bincount(place[cause], weights[cause], len(table.times))
        before, staying = np.append(1, table.survival[:-1]), at_risk - every
        incidence = running_total(before * own / at_risk)
        # An event of any cause takes this share of all the incidence that is still to come.
        takes = 1 / np.where(staying > 1e-9 * at_risk, staying, np.inf)
        gives = (before * own / at_risk + every * takes * incidence[1:]) / at_risk
        given, taken = running_total(gives), running_total(every * takes / at_risk)
        gained, exact = cause * (before / at_risk)[place], times.exact
        for i, passed in enumerate(np.searchsorted(table.times, reached(grid), "right")):
            to_come, expected = incidence[passed] - incidence[1:], given - taken * incidence[passed]
            expected[passed:] = expected[passed]
            observed = (gained - exact * (takes * to_come)[place]) * (last <= passed)
            influence = observed - (expected[last] - expected[first])
            found[:, i] = incidence[passed], jackknife_se(influence, weights, unit)
    return np.where(grid <= reached(times.exit.max()), found, np.nan)
