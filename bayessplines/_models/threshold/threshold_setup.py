"""The likelihood of a threshold regression, and the latent processes of any rows."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayessplines._algebra.batches import in_batches
from bayessplines._algebra.types import Array
from bayessplines._data.times import reached
from bayessplines._errors import ExtrapolationWarning, warn
from bayessplines._inference.fitted import FittedModel
from bayessplines._inference.profiles import as_time
from bayessplines._likelihoods.first_hitting import FirstHitting
from bayessplines._likelihoods.wiener import Wiener
from bayessplines._models.events.event_setup import EventSetup
from bayessplines._models.threshold.hitting_times import hitting_times
from bayessplines._terms.design import Design

VOLATILITY = "volatility"
LOG_SPAN = 25.0
"""Times are taken to lie within exp(±25) times the longest follow-up."""
_TINY_TIME = 1e-30
"""Stands in for time zero, in units of the longest follow-up."""
_MOST_LOG = 60.0
"""A runaway estimate has draws whose exponentials are beyond floating point."""


@dataclass(frozen=True, eq=False, kw_only=True)
class ThresholdSetup(EventSetup):
    group_df: float = 0.0
    """The degrees of freedom of the groups' effects, for which the volatility is adjusted."""

    QUANTITIES = ("survival", "hazard", "density")
    frailty = "drift"

    def likelihood(self, design: Design) -> FirstHitting:
        data, rows = self.data, self.data.rows
        drift, level = design.columns(rows, 0), design.columns(rows, 1)
        volatility = design.auxiliary(VOLATILITY, len(rows))
        predictors = drift, level, volatility
        return FirstHitting(
            predictors, data.times, data.weights, data.unit, data.robust, self.group_df
        )

    def start(self, given: float | str | None = None) -> float:
        return max(0 if given is None else as_time(given, "given"), _TINY_TIME * self.end)

    def warn_beyond(self, times: Array, rows: pd.DataFrame) -> None:
        if (times[np.isfinite(times)] > reached(self.end)).any():
            warn(
                ExtrapolationWarning(
                    f"Follow-up ends at {self.end:g}. Beyond it, the curves are extrapolated: they "
                    "rest on the model's shape, which no data can check there."
                )
            )

    def event_times(self, design: Design, theta: Array, rng: np.random.Generator) -> Array:
        own, entry = processes(design, self.data.rows), self.data.times.entry[:, None]
        return in_batches(
            lambda batch: hitting_times(own(batch), entry, self.end, rng)[..., 0], theta, len(entry)
        )

    def cumulative_hazard_of(
        self, fitted: FittedModel[Any], rows: pd.DataFrame, times: Array
    ) -> Array:
        process = processes(fitted.design, rows)(fitted.estimate.theta)
        finite = np.clip(times, self.start(), self.end * np.exp(LOG_SPAN))
        return np.where(np.isinf(times), np.inf, -process.log_survival(finite))


def processes(design: Design, rows: pd.DataFrame) -> Callable[[Array], Wiener]:
    """Parameter vectors to processes, indexed by vector and row, with an axis left for time."""
    drift, level = design.columns(rows, 0), design.columns(rows, 1)
    volatility = design.auxiliary(VOLATILITY, 1)

    def of(theta: Array) -> Wiener:
        a, b = (np.clip(log(theta), -_MOST_LOG, _MOST_LOG) for log in (level, volatility))
        return Wiener(drift(theta)[..., None], a[..., None], b[..., None])

    return of
