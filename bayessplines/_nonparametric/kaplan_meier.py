"""The Kaplan–Meier estimate with delayed entry, for checks of fit and descriptive plots."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayessplines._algebra.types import Array
from bayessplines._data.times import ROUNDING, at_zero, reached
from bayessplines._nonparametric.estimate import first_reaching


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


def kaplan_meier(entry: Array, exit: Array, event: Array, weights: Array) -> Steps:
    """A row is at risk on (entry, exit]. Standard errors are Greenwood's."""
    times, position = np.unique(exit[event], return_inverse=True)
    events = np.bincount(position, weights[event], len(times))

    def reaching(ends: Array) -> Array:
        passed = np.bincount(np.searchsorted(times, ends, side="right"), weights, len(times) + 1)
        return np.cumsum(passed[::-1])[::-1][1:]

    # Whoever has an event was at risk, even if rounding has brought their entry up to it.
    at_risk = np.maximum(reaching(exit) - reaching(entry), events)
    left = np.maximum(at_risk - events, 0)
    survival = np.cumprod(left / at_risk)
    variance = np.cumsum(events / (at_risk * np.where(left > 0, left, np.inf)))
    return Steps(times, survival, survival * np.sqrt(variance), float(exit.max()))
