"""The distribution of the event time under a fitted threshold regression."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from bayessplines._algebra.types import Array
from bayessplines._errors import DataError
from bayessplines._inference.curve import Caption, Curve
from bayessplines._inference.profiles import Profiles, as_shares, as_time
from bayessplines._likelihoods.base import Likelihood
from bayessplines._likelihoods.first_hitting import FirstHitting
from bayessplines._likelihoods.wiener import Wiener
from bayessplines._regression.event_fit import EventFit
from bayessplines._regression.follow_up import FollowUp
from bayessplines._terms.design import Design

VOLATILITY = "volatility"
_TINY_TIME = 1e-30
"""Stands in for time zero, in units of the longest follow-up."""
_MOST_LOG = 60.0
_LOG_SPAN = 25.0
"""A quantile is sought within exp(±25) times the longest follow-up."""


class ThresholdFit(EventFit):
    """A fitted `ThresholdRegression`.

    Its curves take `times` (by default 200 over the follow-up), then `newdata`: a DataFrame or a
    dict of covariates, each row of which gets a curve. With ``average=True`` there is one curve,
    for a population made of those rows. `given` is a time at which to be event-free.
    """

    _QUANTITIES = ("survival", "hazard", "density")

    def survival(
        self,
        times: Any = None,
        newdata: Any = None,
        *,
        average: bool = False,
        given: float | None = None,
    ) -> Curve:
        """The probability of being event-free at each time."""
        profiles, start = self._profiles(times, newdata, average), self._start(given)
        t = np.maximum(profiles.grid, start)
        return self._curve(
            "Survival", profiles, lambda process: _survival(process, t, start, profiles.shares)
        )

    def density(self, times: Any = None, newdata: Any = None, *, average: bool = False) -> Curve:
        """The density of the event time. It integrates to one less the cure probability."""
        profiles = self._profiles(times, newdata, average)
        t = np.maximum(profiles.grid, self._start(0))

        def density(process: Wiener) -> Array:
            return _mixed(np.exp(process.log_density(t)), profiles.shares)

        return self._curve("Density", profiles, density)

    def hazard(self, times: Any = None, newdata: Any = None, *, average: bool = False) -> Curve:
        """The event rate among those still event-free."""
        profiles = self._profiles(times, newdata, average)
        t = np.maximum(profiles.grid, self._start(0))

        def hazard(process: Wiener) -> Array:
            log_survival = process.log_survival(t)
            return profiles.among(np.exp(process.log_density(t) - log_survival), log_survival)

        return self._curve("Hazard", profiles, hazard)

    def quantile(
        self, p: Any, newdata: Any = None, *, average: bool = False, given: float | None = None
    ) -> Curve:
        """The time by which a share `p` has had the event; infinite if too many never do."""
        profiles, start = self._crossed("p", as_shares(p), newdata, average), self._start(given)

        def quantile(process: Wiener) -> Array:
            def reached(log_time: Array | float) -> Array:
                t = np.maximum(self._end * np.exp(log_time), start)
                return _survival(process, t, start, profiles.shares) <= 1 - profiles.grid

            ever = reached(_LOG_SPAN)
            log_time, step = np.zeros(ever.shape), _LOG_SPAN
            for _ in range(40):
                step /= 2
                log_time += np.where(reached(log_time), -step, step)
            return np.where(ever, self._end * np.exp(log_time), np.inf)

        return self._curve("Quantile of the event time", profiles, quantile)

    def cure_probability(self, newdata: Any = None, *, average: bool = False) -> Curve:
        """The probability of never having the event: 1 - exp(2cμ/v) if μ < 0, and otherwise 0."""
        profiles = self._crossed("p", np.zeros(1), newdata, average)

        def cure(process: Wiener) -> Array:
            return _mixed(0.0 - np.expm1(process.log_reach()), profiles.shares)

        values = self._curve("", profiles, cure)._values
        inputs = profiles.inputs.drop(columns=profiles.axis)
        return Curve(
            inputs, values, Caption("Cure probability", self._along(inputs), self._fitted.bands)
        )

    def hazard_ratio(self, newdata: Any, reference: Any, times: Any = None) -> Curve:
        """The hazard of each row of `newdata` over that of `reference`, at each time above zero."""
        profiles = self._profiles(
            self._default_grid("")[1:] if times is None else times, newdata, False
        )
        if not profiles.grid.all():
            raise DataError("Every hazard is zero at time 0, so give times above zero.")
        others, t = self._processes(self._reference(reference, len(profiles.rows))), profiles.grid
        own = self._processes(profiles.rows)

        def ratio(theta: Array) -> Array:
            a, b = (p.log_density(t) - p.log_survival(t) for p in (own(theta), others(theta)))
            return np.exp(a - b).reshape(len(theta), -1)

        values = self._fitted.parameters.of_function(ratio, len(profiles.rows) * len(t))
        return Curve(
            profiles.inputs, values, Caption("Hazard ratio", profiles.axis, self._fitted.bands, 1.0)
        )

    def _likelihood_of_rows(self) -> Likelihood:
        return hitting_likelihood(self._fitted.design, self._follow_up)

    def _start(self, given: float | None) -> float:
        return max(0 if given is None else as_time(given, "given"), _TINY_TIME * self._end)

    def _processes(self, rows: pd.DataFrame) -> Callable[[Array], Wiener]:
        """Parameter vectors to processes, indexed by vector and row, with an axis left for time."""
        design = self._fitted.design
        drift, level = design.columns(rows, 0), design.columns(rows, 1)
        volatility = design.auxiliary(VOLATILITY, 1)

        def processes(theta: Array) -> Wiener:
            # A runaway estimate has draws whose exponentials are beyond floating point.
            a, b = (np.clip(c(theta), -_MOST_LOG, _MOST_LOG) for c in (level, volatility))
            return Wiener(drift(theta)[..., None], a[..., None], b[..., None])

        return processes

    def _curve(
        self, quantity: str, profiles: Profiles, function: Callable[[Wiener], Array]
    ) -> Curve:
        processes = self._processes(profiles.rows)
        values = self._fitted.parameters.of_function(
            lambda theta: function(processes(theta)).reshape(len(theta), -1),
            len(profiles.rows) * len(profiles.grid),
        )
        return Curve(profiles.inputs, values, Caption(quantity, profiles.axis, self._fitted.bands))

    def _cumulative_hazard(self, chosen: Array, times: Array) -> Array:
        process = self._processes(self._follow_up.rows.iloc[chosen])(self._fitted.estimate.theta)
        finite = np.clip(times, self._start(0), self._end * np.exp(_LOG_SPAN))
        return np.where(np.isinf(times), np.inf, -process.log_survival(finite))


def hitting_likelihood(design: Design, follow_up: FollowUp) -> FirstHitting:
    rows = follow_up.rows
    drift, level = design.columns(rows, 0), design.columns(rows, 1)
    return FirstHitting((drift, level, design.auxiliary(VOLATILITY, len(rows))), follow_up.times)


def _mixed(values: Array, shares: Array | None) -> Array:
    return values if shares is None else (shares @ values)[:, None]


def _survival(process: Wiener, t: Array, start: float, shares: Array | None) -> Array:
    """Each row is conditioned on reaching `start` before the rows are averaged."""
    return _mixed(np.exp(process.log_survival(t) - process.log_survival(start)), shares)
