"""The distribution of the event time under a fitted threshold regression."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from bayessplines._algebra.types import Array
from bayessplines._errors import DataError
from bayessplines._inference.curve import Caption, Curve, make_curve
from bayessplines._inference.parameters import Values
from bayessplines._inference.profiles import Profiles, as_shares, grid_column
from bayessplines._likelihoods.wiener import Wiener
from bayessplines._regression.events.fit import EventFit
from bayessplines._regression.events.rows import crossed, reference_rows, time_grid
from bayessplines._regression.threshold.setup import LOG_SPAN, ThresholdSetup, processes


class ThresholdFit(EventFit[ThresholdSetup]):
    """A fitted `ThresholdRegression`.

    Its curves take `times` (by default 200 over the follow-up), then `newdata`: a DataFrame or a
    dict of covariates, each row of which gets a curve. With ``average=True`` there is one curve,
    for a population made of those rows. `given` is a time at which to be event-free.
    """

    def survival(
        self,
        times: Any = None,
        newdata: Any = None,
        *,
        average: bool = False,
        given: float | None = None,
    ) -> Curve:
        """The probability of being event-free at each time."""
        profiles, start = (
            crossed(self._state.design, "time", time_grid(self._setup, times), newdata, average),
            self._setup.start(given),
        )
        t = np.maximum(profiles.grid, start)
        return self._curve(
            "Survival", profiles, lambda process: _survival(process, t, start, profiles.shares)
        )

    def density(self, times: Any = None, newdata: Any = None, *, average: bool = False) -> Curve:
        """The density of the event time. It integrates to one less the cure probability."""
        profiles = crossed(
            self._state.design, "time", time_grid(self._setup, times), newdata, average
        )
        t = np.maximum(profiles.grid, self._setup.start())

        def density(process: Wiener) -> Array:
            return _mixed(np.exp(process.log_density(t)), profiles.shares)

        return self._curve("Density", profiles, density)

    def hazard(self, times: Any = None, newdata: Any = None, *, average: bool = False) -> Curve:
        """The event rate among those still event-free."""
        profiles = crossed(
            self._state.design, "time", time_grid(self._setup, times), newdata, average
        )
        t = np.maximum(profiles.grid, self._setup.start())

        def hazard(process: Wiener) -> Array:
            log_survival = process.log_survival(t)
            return profiles.among(np.exp(process.log_density(t) - log_survival), log_survival)

        return self._curve("Hazard", profiles, hazard)

    def quantile(
        self, p: Any, newdata: Any = None, *, average: bool = False, given: float | None = None
    ) -> Curve:
        """The time by which a share `p` has had the event; infinite if too many never do."""
        profiles, start = (
            crossed(self._state.design, "p", as_shares(p), newdata, average),
            self._setup.start(given),
        )

        def quantile(process: Wiener) -> Array:
            def reached(log_time: Array | float) -> Array:
                t = np.maximum(self._setup.end * np.exp(log_time), start)
                return _survival(process, t, start, profiles.shares) <= 1 - profiles.grid

            ever = reached(LOG_SPAN)
            log_time, step = np.zeros(ever.shape), LOG_SPAN
            for _ in range(40):
                step /= 2
                log_time += np.where(reached(log_time), -step, step)
            return np.where(ever, self._setup.end * np.exp(log_time), np.inf)

        return self._curve("Quantile of the event time", profiles, quantile)

    def cure_probability(self, newdata: Any = None, *, average: bool = False) -> Curve:
        """The probability of never having the event: 1 - exp(2cμ/v) if μ < 0, and otherwise 0."""
        profiles = crossed(self._state.design, "p", np.zeros(1), newdata, average)

        def cure(process: Wiener) -> Array:
            return _mixed(0.0 - np.expm1(process.log_reach()), profiles.shares)

        values = self._values(profiles, cure)
        inputs = profiles.inputs.drop(columns=profiles.axis)
        return make_curve(
            inputs,
            values,
            Caption("Cure probability", grid_column(inputs, self._state.design), self._state.bands),
        )

    def hazard_ratio(self, newdata: Any, reference: Any, times: Any = None) -> Curve:
        """The hazard of each row of `newdata` over that of `reference`, at each time above zero."""
        times = self._setup.default_grid()[1:] if times is None else times
        profiles = crossed(
            self._state.design, "time", time_grid(self._setup, times), newdata, False
        )
        if not profiles.grid.all():
            raise DataError("Every hazard is zero at time 0, so give times above zero.")
        others, t = (
            processes(
                self._state.design,
                reference_rows(self._state.design, reference, len(profiles.rows)),
            ),
            profiles.grid,
        )
        own = processes(self._state.design, profiles.rows)

        def ratio(theta: Array) -> Array:
            a, b = (p.log_density(t) - p.log_survival(t) for p in (own(theta), others(theta)))
            return np.exp(a - b).reshape(len(theta), -1)

        values = self._state.parameters.of_function(ratio, len(profiles.rows) * len(t))
        return make_curve(
            profiles.inputs,
            values,
            Caption("Hazard ratio", profiles.axis, self._state.bands, 1.0, log_scale=True),
        )

    def _values(self, profiles: Profiles, function: Callable[[Wiener], Array]) -> Values:
        own = processes(self._state.design, profiles.rows)
        return self._state.parameters.of_function(
            lambda theta: function(own(theta)).reshape(len(theta), -1),
            len(profiles.rows) * len(profiles.grid),
        )

    def _curve(
        self, quantity: str, profiles: Profiles, function: Callable[[Wiener], Array]
    ) -> Curve:
        caption = Caption(quantity, profiles.axis, self._state.bands)
        return make_curve(profiles.inputs, self._values(profiles, function), caption)


def _mixed(values: Array, shares: Array | None) -> Array:
    return values if shares is None else (shares @ values)[:, None]


def _survival(process: Wiener, t: Array, start: float, shares: Array | None) -> Array:
    """Each row is conditioned on reaching `start` before the rows are averaged."""
    return _mixed(np.exp(process.log_survival(t) - process.log_survival(start)), shares)
