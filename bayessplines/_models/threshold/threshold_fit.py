"""The distribution of the event time under a fitted threshold regression."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from bayessplines._algebra.types import Array
from bayessplines._data.types import TableLike
from bayessplines._errors import DataError
from bayessplines._inference.averages import for_whom
from bayessplines._inference.bands import EXP, SURVIVAL, RecentredBand
from bayessplines._inference.curve import Caption, Curve, make_curve
from bayessplines._inference.fitted import FittedModel
from bayessplines._inference.newdata import Missing
from bayessplines._inference.parameters import Values
from bayessplines._inference.profiles import Profiles, grid_column
from bayessplines._likelihoods.wiener import Wiener
from bayessplines._models.events.event_fit import EventFit
from bayessplines._models.events.follow_up import time_name
from bayessplines._models.events.limits import (
    Eased,
    log_cumulative_hazard,
    of_logs,
    rescaled,
)
from bayessplines._models.events.people import (
    People,
    crossed,
    read_rows,
    reference_rows,
    time_grid,
)
from bayessplines._models.events.quantities import HasHazard
from bayessplines._models.threshold.hitting_times import area_between, first_time
from bayessplines._models.threshold.threshold_setup import (
    LOG_SPAN,
    VOLATILITY,
    ThresholdSetup,
    processes,
)

_Logs: TypeAlias = Sequence[Callable[[Wiener], Array]]
_STEP = 1e-5


class ThresholdFit(EventFit[ThresholdSetup], HasHazard[ThresholdSetup]):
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

    def density(
        self,
        times: ArrayLike | None = None,
        newdata: TableLike | None = None,
        *,
        average: bool = False,
        id: str | None = None,
        missing: Missing = "raise",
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
        id
            A column of `newdata` that names each row, and stands for the covariates in the table.
        missing
            ``"blank"`` to give NaN for a row with an empty covariate, in place of an error.

        Returns
        -------
        Curve
            Probability per unit of time, for each row and time.
        """
        rows = read_rows([self._state], newdata, id, missing, average)
        people = self._on_grid(times, rows.rows, average)
        t = self._instants(people)
        values = self._rate(people, [lambda process: process.log_density(t)], np.asarray)
        return rows.labelled(self._curve("Density", people, values))

    def cure_probability(
        self,
        newdata: TableLike | None = None,
        *,
        average: bool = False,
        id: str | None = None,
        missing: Missing = "raise",
    ) -> Curve:
        """The probability of never having the event: 1 - exp(2cμ/v) if μ < 0, and otherwise 0.

        Parameters
        ----------
        newdata
            Covariates, as a DataFrame or a dict of columns.
        average
            Give the mean over the rows of `newdata`.
        id
            A column of `newdata` that names each row, and stands for the covariates in the table.
        missing
            ``"blank"`` to give NaN for a row with an empty covariate, in place of an error.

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
        rows = read_rows([self._state], newdata, id, missing, average)
        people = People.of(self._state, crossed(self._state, "p", np.zeros(1), rows.rows, average))
        design, profiles = self._state.design, people.profiles

        def cure(process: Wiener) -> Array:
            return _mixed(0.0 - np.expm1(process.log_reach()), profiles.shares)

        values = _drawn(people, cure)
        if average:
            values = replace(values, band=RecentredBand(values.band, values.estimate))
        inputs = profiles.inputs.drop(columns=profiles.axis)
        quantity = for_whom("Cure probability", design, profiles)
        caption = Caption(quantity, grid_column(inputs, design), self._state.bands)
        return rows.labelled(make_curve(inputs, values, caption))

    def _survival(self, people: People) -> Values:
        periods = people.periods
        start, stop = np.array([[self._setup.start(people.given)], [np.inf]])
        if periods is not None:
            start = np.maximum(start, periods.start[:, None])
            stop = np.maximum(start, periods.stop[:, None])
        t = np.clip(people.profiles.grid, start, stop)
        self._setup.warn_beyond(t, people.profiles.rows)

        def log_survival(process: Wiener) -> Array:
            return people.total(process.log_survival(t) - process.log_survival(start))

        return _share(people, log_survival)

    def _restricted_mean(self, people: People) -> Values:
        profiles, start = people.profiles, self._setup.start(people.given)
        grid, stop = profiles.grid, np.maximum(profiles.grid, start)
        self._setup.warn_beyond(grid, profiles.rows)

        def log_share(process: Wiener) -> Array:
            area, span = area_between(process, start, stop), stop - start
            share = np.divide(area, span, out=np.ones(area.shape), where=span > 0)
            return np.log(np.maximum(share, 1e-300))

        lines = len(profiles.rows) if profiles.shares is None else 1
        at_risk, survived = (np.tile(x, lines) for x in (stop - start, np.minimum(grid, start)))
        return rescaled(_share(people, log_share), at_risk, survived)

    def _quantile(self, people: People) -> Values:
        profiles, start = people.profiles, self._setup.start(people.given)

        def quantile(process: Wiener) -> Array:
            """Each row is conditioned on reaching `start` before the rows are averaged."""
            at_start = process.log_survival(start)

            def reached(t: Array) -> Array:
                survival = np.exp(process.log_survival(np.maximum(t, start)) - at_start)
                return _mixed(survival, profiles.shares) <= 1 - profiles.grid

            return first_time(reached, *self._setup.end * np.exp([-LOG_SPAN, LOG_SPAN]))

        values = _drawn(people, quantile)
        if profiles.shares is not None and not people.fitted.parameters.bayesian:
            values = replace(values, band=RecentredBand(values.band, values.estimate, np.inf))
        self._setup.warn_beyond(values.estimate, profiles.rows)
        return values

    def _hazard(self, people: People) -> Values:
        t = self._instants(people)
        parts = [lambda process: process.log_density(t), lambda process: process.log_survival(t)]
        return self._rate(people, parts, np.subtract)

    def _hazard_ratio(self, newdata: Any, reference: Any, times: Any) -> Curve:
        design = self._state.design
        t = self._setup.default_grid()[1:] if times is None else time_grid(self._setup, times)
        profiles = crossed(self._state, "time", t, newdata, False)
        if not t.all():
            raise DataError("Every hazard is zero at time 0, so give times above zero.")
        own = processes(design, profiles.rows)
        others = processes(design, reference_rows(design, reference, len(profiles.rows)))
        self._setup.warn_beyond(t, profiles.rows)

        def logs(theta: Array) -> Array:
            a, b = (p.log_density(t) - p.log_survival(t) for p in (own(theta), others(theta)))
            return a - b

        values = of_logs(self._state.shape_parameters, logs, len(profiles.rows) * len(t), EXP)
        bands, label = self._state.shape_bands, time_name(self._state.formula)
        caption = Caption(
            "Hazard ratio", profiles.axis, bands, 1.0, log_scale=True, axis_label=label
        )
        return make_curve(profiles.inputs, values, caption)

    def _instants(self, people: People) -> Array:
        """The grid's times, in which zero is moved to just after it."""
        self._setup.warn_beyond(people.profiles.grid, people.profiles.rows)
        return np.maximum(people.profiles.grid, self._setup.start())

    def _rate(self, people: People, parts: _Logs, combine: Callable[..., Array]) -> Values:
        """Its tails are measured from one event in the whole follow-up."""
        return _linearized(people, parts, combine, Eased(EXP, -np.log(self._setup.end)))


def _drawn(people: People, function: Callable[[Wiener], Array]) -> Values:
    fitted, profiles = people.fitted, people.profiles
    own = processes(fitted.design, profiles.rows)
    return fitted.parameters.of_function(
        lambda theta: function(own(theta)).reshape(len(theta), -1),
        len(profiles.rows) * profiles.grid.shape[-1],
    )


def _linearized(
    people: People, parts: _Logs, combine: Callable[..., Array], eased: Eased
) -> Values:
    """`combine` takes the `parts`, averaged if need be, to the quantity on its scale."""
    fitted, profiles = people.fitted, people.profiles
    means = [_log_mean(fitted, profiles, part) for part in parts]
    return of_logs(
        fitted.parameters,
        lambda theta: eased.of(combine(*(mean(theta) for mean in means))),
        len(profiles.rows) * profiles.grid.shape[-1],
        eased.transform,
    )


def _share(people: People, logs: Callable[[Wiener], Array]) -> Values:
    """On the log–log scale. The mean of shares near 1 keeps its digits in their complement."""

    def complement(process: Wiener) -> Array:
        return np.log(np.maximum(-np.expm1(logs(process)), 1e-300))

    def log_log(own: Array, rest: Array | None = None) -> Array:
        if rest is not None:
            own = np.where(rest < -1, np.log1p(-np.exp(np.minimum(rest, -1))), own)
        return log_cumulative_hazard(-own)

    parts = [logs] if people.profiles.shares is None else [logs, complement]
    return _linearized(people, parts, log_log, Eased(SURVIVAL, 0.0))


def _mixed(values: Array, shares: Array | None) -> Array:
    return values if shares is None else (shares @ values)[:, None]


def _log_mean(
    fitted: FittedModel[Any], profiles: Profiles, logs: Callable[[Wiener], Array]
) -> Callable[[Array], Array]:
    """From parameter vectors to (vector, row, point) `logs`, or to the log of the rows' mean.

    Without a posterior only the tangent of a mean is needed. The chain rule gives it from each
    row's slopes in its own drift, level and volatility, however many coefficients there are.
    """
    design, rows, shares = fitted.design, profiles.rows, profiles.shares
    own = processes(design, rows)
    if shares is None:
        return lambda theta: logs(own(theta))
    log_shares = np.log(np.maximum(shares, 1e-300))[:, None]
    if fitted.parameters.bayesian:
        return lambda theta: special.logsumexp(logs(own(theta)) + log_shares, 1, keepdims=True)

    estimate = fitted.estimate.theta
    process = own(estimate[None])
    terms = logs(process)[0] + log_shares
    value, weights = special.logsumexp(terms, axis=0), special.softmax(terms, axis=0)
    drift_unit = np.sqrt(np.exp(process.log_volatility.item()) / fitted.setup.end)
    predictors = {
        "drift": (design.columns(rows, 0), _STEP * drift_unit),
        "log_level": (design.columns(rows, 1), _STEP),
        "log_volatility": (design.auxiliary(VOLATILITY, len(rows)), _STEP),
    }
    gradient = np.zeros((len(value), len(estimate)))
    for name, (columns, step) in predictors.items():
        up, down = (
            logs(replace(process, **{name: getattr(process, name) + move}))[0]
            for move in (step, -step)
        )
        gradient += [
            columns.transpose_product(slopes) for slopes in (weights * (up - down) / (2 * step)).T
        ]
    return lambda theta: (value + (theta - estimate) @ gradient.T)[:, None]
