"""The distribution of the event time under a fitted threshold regression."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from bayessplines._algebra.types import Array
from bayessplines._data.types import TableLike
from bayessplines._errors import DataError
from bayessplines._inference.averages import for_whom, over_groups
from bayessplines._inference.bands import EXP, SURVIVAL, RecentredBand
from bayessplines._inference.curve import Caption, Curve, make_curve
from bayessplines._inference.parameters import Values
from bayessplines._inference.profiles import Profiles, as_shares, grid_column
from bayessplines._likelihoods.wiener import Wiener
from bayessplines._regression.events.fit import EventFit
from bayessplines._regression.events.limits import Eased, log_cumulative_hazard, of_logs, rescaled
from bayessplines._regression.events.patients import Patients, at_times, on_grid
from bayessplines._regression.events.rows import crossed, reference_rows, time_grid
from bayessplines._regression.threshold.area import area_between
from bayessplines._regression.threshold.mixture import log_mean
from bayessplines._regression.threshold.setup import LOG_SPAN, ThresholdSetup, processes

_Logs: TypeAlias = Sequence[Callable[[Wiener], Array]]


class ThresholdFit(EventFit[ThresholdSetup]):
    """A fitted threshold regression: the result of ``ThresholdRegression(...).fit()``.

    `survival`, `density`, `hazard`, `quantile` and `restricted_mean` take a grid and then
    `newdata`, each row of which gets a curve. `cure_probability` is the chance of never having the
    event, and `hazard_ratio` compares rows over time. `coefficients` and `term` give effects on the
    drift, where positive means earlier events, and on the log initial level.

    The model's shape is rigid, so look at `plot_check`. It has every member of `Fit` too, such as
    `summary` and `plot`.

    Examples
    --------
    >>> import bayessplines as bs
    >>> data = bs.datasets.simulate_threshold(200, seed=1)  # simulated
    >>> fit = bs.ThresholdRegression("Surv(time, event) ~ x2", data).fit()
    >>> fit.survival([1, 2], {"x2": [0, 1]}).table().shape
    (4, 6)
    """

    def survival(
        self,
        times: ArrayLike | str | None = None,
        newdata: TableLike | None = None,
        *,
        average: bool = False,
        given: float | None = None,
        id: str | None = None,
        missing: Literal["raise", "blank"] = "raise",
    ) -> Curve:
        """The probability of being event-free at each time.

        Parameters
        ----------
        times
            By default a grid over the follow-up. The name of a column of `newdata` gives each row
            its own time.
        newdata
            Covariates, as a DataFrame or a dict of columns. Each row gets a curve.
        average
            Give one curve, for a population made of the rows of `newdata`.
        given
            A time at which to be still event-free.
        id
            A column of `newdata` that names the person, and stands for the covariates in the
            table. After a fit with ``Surv(start, stop, event)``, a person's rows are successive
            periods: survival runs from the first start, and the last covariates carry on.
        missing
            ``"blank"`` to give NaN for a row with an empty covariate, in place of an error.

        Returns
        -------
        Curve
            P(T > t), for each row and time.
        """
        patients = at_times(self._state, times, newdata, average, id, missing)
        periods = patients.periods
        start, stop = np.array([[self._setup.start(given)], [np.inf]])
        if periods is not None:
            start = np.maximum(start, periods.start[:, None])
            stop = np.maximum(start, periods.stop[:, None])
        t = np.clip(patients.profiles.grid, start, stop)
        self._setup.warn_beyond(t, patients.profiles.rows)

        def log_survival(process: Wiener) -> Array:
            return patients.total(process.log_survival(t) - process.log_survival(start))

        return self._curve("Survival", patients, self._share(patients, log_survival))

    def restricted_mean(
        self,
        horizons: ArrayLike,
        newdata: TableLike | None = None,
        *,
        average: bool = False,
        given: float | None = None,
        missing: Literal["raise", "blank"] = "raise",
    ) -> Curve:
        """The mean time spent event-free before each horizon.

        Parameters
        ----------
        horizons
            The times up to which to count.
        newdata
            Covariates, as a DataFrame or a dict of columns. Each row gets a curve.
        average
            Give one curve, for a population made of the rows of `newdata`.
        given
            A time at which to be still event-free.
        missing
            ``"blank"`` to give NaN for a row with an empty covariate, in place of an error.

        Returns
        -------
        Curve
            The area under `survival`, for each row and horizon.
        """
        grid, start = time_grid(self._setup, horizons), self._setup.start(given)
        patients = on_grid(self._state.design, "time", grid, newdata, average, missing)

        profiles, stop = patients.profiles, np.maximum(grid, start)
        self._setup.warn_beyond(grid, profiles.rows)

        def log_share(process: Wiener) -> Array:
            area, span = area_between(process, start, stop), stop - start
            share = np.divide(area, span, out=np.ones(area.shape), where=span > 0)
            return np.log(np.maximum(share, 1e-300))

        lines = 1 if average else len(profiles.rows)
        at_risk, survived = (np.tile(x, lines) for x in (stop - start, np.minimum(grid, start)))
        values = rescaled(self._share(patients, log_share), at_risk, survived)
        return self._curve("Restricted mean", patients, values)

    def density(
        self,
        times: ArrayLike | None = None,
        newdata: TableLike | None = None,
        *,
        average: bool = False,
    ) -> Curve:
        """The density of the event time. It integrates to one less the cure probability.

        Parameters
        ----------
        times
            By default a grid over the follow-up.
        newdata
            Covariates, as a DataFrame or a dict of columns. Each row gets a curve.
        average
            Give one curve, for a population made of the rows of `newdata`.

        Returns
        -------
        Curve
            Probability per unit of time, for each row and time.
        """
        patients, t = self._at_instants(times, newdata, average)
        values = self._rate(patients, [lambda process: process.log_density(t)], np.asarray)
        return self._curve("Density", patients, values)

    def hazard(
        self,
        times: ArrayLike | None = None,
        newdata: TableLike | None = None,
        *,
        average: bool = False,
    ) -> Curve:
        """The event rate among those still event-free.

        Parameters
        ----------
        times
            By default a grid over the follow-up.
        newdata
            Covariates, as a DataFrame or a dict of columns. Each row gets a curve.
        average
            Give one curve, for a population made of the rows of `newdata`.

        Returns
        -------
        Curve
            Events per unit of time, for each row and time.
        """
        patients, t = self._at_instants(times, newdata, average)
        parts = [lambda process: process.log_density(t), lambda process: process.log_survival(t)]
        return self._curve("Hazard", patients, self._rate(patients, parts, np.subtract))

    def quantile(
        self,
        p: ArrayLike,
        newdata: TableLike | None = None,
        *,
        average: bool = False,
        given: float | None = None,
        missing: Literal["raise", "blank"] = "raise",
    ) -> Curve:
        """The time by which a share `p` has had the event; infinite if too many never do.

        Parameters
        ----------
        p
            Shares between 0 and 1, such as 0.5 for the median.
        newdata
            Covariates, as a DataFrame or a dict of columns. Each row gets a curve.
        average
            Give one curve, for a population made of the rows of `newdata`.
        given
            A time at which to be still event-free.
        missing
            ``"blank"`` to give NaN for a row with an empty covariate, in place of an error.

        Returns
        -------
        Curve
            A time for each row and share.
        """
        patients = on_grid(self._state.design, "p", as_shares(p), newdata, average, missing)
        start = self._setup.start(given)

        def quantile(process: Wiener, profiles: Profiles) -> Array:
            def reached(log_time: Array | float) -> Array:
                t = np.maximum(self._setup.end * np.exp(log_time), start)
                return _survival(process, t, start, profiles.shares) <= 1 - profiles.grid

            ever = reached(LOG_SPAN)
            log_time, step = np.zeros(ever.shape), LOG_SPAN
            for _ in range(40):
                step /= 2
                log_time += np.where(reached(log_time), -step, step)
            return np.where(ever, self._setup.end * np.exp(log_time), np.inf)

        values = self._drawn(patients.profiles, quantile)
        self._setup.warn_beyond(values.estimate, patients.profiles.rows)
        return self._curve("Quantile of the event time", patients, values)

    def cure_probability(self, newdata: TableLike | None = None, *, average: bool = False) -> Curve:
        """The probability of never having the event: 1 - exp(2cμ/v) if μ < 0, and otherwise 0.

        Parameters
        ----------
        newdata
            Covariates, as a DataFrame or a dict of columns.
        average
            Give the mean over the rows of `newdata`.

        Returns
        -------
        Curve
            A probability for each row.

        Examples
        --------
        >>> import bayessplines as bs
        >>> data = bs.datasets.simulate_threshold(200, seed=1)  # simulated
        >>> fit = bs.ThresholdRegression("Surv(time, event) ~ x2", data).fit()
        >>> fit.cure_probability({"x2": [0, 1]}).table().shape
        (2, 5)
        """
        profiles = crossed(self._state.design, "p", np.zeros(1), newdata, average)

        def cure(process: Wiener, profiles: Profiles) -> Array:
            return _mixed(0.0 - np.expm1(process.log_reach()), profiles.shares)

        values, design = self._drawn(profiles, cure), self._state.design
        if average:
            values = replace(values, band=RecentredBand(values.band, values.estimate))
        inputs = profiles.inputs.drop(columns=profiles.axis)
        quantity = for_whom("Cure probability", design, profiles)
        return make_curve(
            inputs, values, Caption(quantity, grid_column(inputs, design), self._state.bands)
        )

    def hazard_ratio(
        self, newdata: TableLike, reference: TableLike, times: ArrayLike | None = None
    ) -> Curve:
        """The hazard of each row of `newdata` over that of `reference`, at each time above zero.

        Parameters
        ----------
        newdata
            Covariates, as a DataFrame or a dict of columns. Each row gets a curve.
        reference
            The covariates to compare with: one row, or one for each row of `newdata`.
        times
            Times above zero; by default a grid over the follow-up.

        Returns
        -------
        Curve
            A ratio for each row and time.
        """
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
        self._setup.warn_beyond(t, profiles.rows)

        def logs(theta: Array) -> Array:
            a, b = (p.log_density(t) - p.log_survival(t) for p in (own(theta), others(theta)))
            return a - b

        values = of_logs(self._state.parameters, logs, len(profiles.rows) * len(t), EXP)
        return make_curve(
            profiles.inputs,
            values,
            Caption("Hazard ratio", profiles.axis, self._state.bands, 1.0, log_scale=True),
        )

    def _at_instants(
        self, times: ArrayLike | None, newdata: TableLike | None, average: bool
    ) -> tuple[Patients, Array]:
        """With the grid's times, in which zero is moved to just after it."""
        grid = time_grid(self._setup, times)
        patients = on_grid(self._state.design, "time", grid, newdata, average, "raise")
        self._setup.warn_beyond(grid, patients.profiles.rows)
        return patients, np.maximum(grid, self._setup.start())

    def _drawn(self, profiles: Profiles, function: Callable[[Wiener, Profiles], Array]) -> Values:
        fitted, profiles = over_groups(self._state, profiles)
        own = processes(fitted.design, profiles.rows)
        return fitted.parameters.of_function(
            lambda theta: function(own(theta), profiles).reshape(len(theta), -1),
            len(profiles.rows) * profiles.grid.shape[-1],
        )

    def _linearized(
        self, patients: Patients, parts: _Logs, combine: Callable[..., Array], eased: Eased
    ) -> Values:
        """`combine` takes the `parts`, averaged if need be, to the quantity on its scale."""
        fitted, profiles = over_groups(self._state, patients.profiles)
        means = [log_mean(fitted, profiles, part) for part in parts]
        return of_logs(
            fitted.parameters,
            lambda theta: eased.of(combine(*(mean(theta) for mean in means))),
            len(profiles.rows) * profiles.grid.shape[-1],
            eased.transform,
        )

    def _share(self, patients: Patients, logs: Callable[[Wiener], Array]) -> Values:
        """On the log–log scale. The mean of shares near 1 keeps its digits in their complement."""

        def complement(process: Wiener) -> Array:
            return np.log(np.maximum(-np.expm1(logs(process)), 1e-300))

        def log_log(own: Array, rest: Array | None = None) -> Array:
            if rest is not None:
                own = np.where(rest < -1, np.log1p(-np.exp(np.minimum(rest, -1))), own)
            return log_cumulative_hazard(-own)

        parts = [logs] if patients.profiles.shares is None else [logs, complement]
        return self._linearized(patients, parts, log_log, Eased(SURVIVAL, 0.0))

    def _rate(self, patients: Patients, parts: _Logs, combine: Callable[..., Array]) -> Values:
        """Its tails are measured from one event in the whole follow-up."""
        return self._linearized(patients, parts, combine, Eased(EXP, -np.log(self._setup.end)))

    def _curve(self, quantity: str, patients: Patients, values: Values) -> Curve:
        quantity = for_whom(quantity, self._state.design, patients.profiles)
        return patients.curve(values, Caption(quantity, patients.profiles.axis, self._state.bands))


def _mixed(values: Array, shares: Array | None) -> Array:
    return values if shares is None else (shares @ values)[:, None]


def _survival(process: Wiener, t: Array, start: float, shares: Array | None) -> Array:
    """Each row is conditioned on reaching `start` before the rows are averaged."""
    return _mixed(np.exp(process.log_survival(t) - process.log_survival(start)), shares)
