"""A fitted Cox model. Pointwise limits are by the delta method, and all else is from draws."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayessplines import _limits
from bayessplines._algebra.totals import running_total
from bayessplines._algebra.types import Array
from bayessplines._data.times import at_zero, reached
from bayessplines._inference.bands import AnalyticBand, DrawnBand, critical_value
from bayessplines._inference.fitted import FittedModel
from bayessplines._inference.monotone import first_passage
from bayessplines._inference.parameters import Values
from bayessplines._models.events.people import People
from bayessplines._models.hazards.cox_setup import CoxSetup, partial_likelihood
from bayessplines._models.hazards.delta import Delta, Hazards
from bayessplines._models.hazards.hazard_fit import (
    HazardFit,
    common_knots,
    paths_of,
    time_followed,
)
from bayessplines._models.hazards.paths import Paths
from bayessplines._models.hazards.proportional_hazards import (
    proportional_hazards_table,
    schoenfeld_table,
    time_transform,
)

_MARGIN_POINTS = 150
"""Where a variance is dear, a quantile's limits take it from about this many times."""


class CoxFit(HazardFit[CoxSetup]):
    """A fitted Cox regression: the result of ``Cox(...).fit()``.

    `survival`, `quantile` and `restricted_mean` take a grid and then `newdata`, each row of which
    gets a curve; an empty onset there means never marked. `hazard_ratio` compares rows, and
    `baseline` is the cumulative baseline hazard. `coefficients` and `term` give log hazard ratios.
    For repeated events, `mean_count` takes the place of `survival`.

    To check the model, use `proportional_hazards_test`, `constancy_test`, `residuals` and
    `plot_check`. It has every member of `Fit` too, such as `summary` and `plot`.

    Examples
    --------
    >>> import bayessplines as bs
    >>> data = bs.datasets.load("veteran")
    >>> fit = bs.Cox("Surv(time, status) ~ karno", data).fit()
    >>> fit.survival([30, 90], {"karno": 60}).table().shape
    (2, 6)
    """

    def residuals(self) -> pd.Series:
        """Martingale residuals: each row's number of events, less the number expected.

        Returns
        -------
        Series
            Indexed as the rows used.
        """
        state, index = self._state, self._state.rows.index
        by_episode = partial_likelihood(state).martingale(state.estimate.theta)
        row = self._setup.risk_sets(state.design).episodes.parent
        return pd.Series(np.bincount(row, by_episode, len(index)), index, name="martingale")

    def schoenfeld_residuals(self, scaled: bool = True) -> pd.DataFrame:
        """For each event: its covariates, less their mean among those at risk.

        Plotted against time, scaled residuals scatter around the coefficient as it then is, so a
        trend is a sign that the hazards are not proportional (Grambsch and Therneau 1994).

        Parameters
        ----------
        scaled
            Whether to multiply by the number of events and the coefficients' covariance, and add
            the coefficients.

        Returns
        -------
        DataFrame
            The event's `time`, then a column for each linear coefficient. Its rows are in order of
            time, and indexed as the data.

        Examples
        --------
        >>> import bayessplines as bs
        >>> fit = bs.Cox("Surv(time, status) ~ karno", bs.datasets.load("veteran")).fit()
        >>> fit.schoenfeld_residuals().shape
        (128, 2)
        """
        return schoenfeld_table(self._state, scaled)

    def proportional_hazards_test(self, transform: str = "km") -> pd.DataFrame:
        """The score test of Grambsch and Therneau (1994) that each term's effect is steady.

        Parameters
        ----------
        transform
            The function of time along which an effect might drift: ``"km"`` (one less the
            Kaplan–Meier estimate), ``"rank"``, ``"identity"`` or ``"log"``.

        Returns
        -------
        DataFrame
            The test of each term, and of all together.
        """
        state, times, data = self._state, self._setup.edges[1:], self._setup.data
        by_time = time_transform(transform, times, data.times, data.people)
        by_cell = by_time[self._setup.keys % len(times)]
        return proportional_hazards_table(state, partial_likelihood(state), by_cell)

    def _survival_at(self, people: People, times: Array) -> Values:
        delta = self._delta(people, times)
        if people.profiles.shares is not None:
            mean = delta.mean(people.profiles.shares, times)
            return _of_survival(people, self._bounded(mean.hazards, people, times), mean.draws)

        def draws() -> Array:
            paths = paths_of(people, times)
            at = paths.locate(times)
            return _drawn(people.fitted, paths, lambda m: np.exp(-people.total(at.cumulative(m))))

        owner = None if people.periods is None else people.periods.owner
        return _of_survival(
            people, self._bounded(delta.hazards(times, owner), people, times), draws
        )

    def _count_at(self, people: People, times: Array) -> Values:
        delta = self._delta(people, times)
        if people.profiles.shares is not None:
            mean = delta.mean_count(people.profiles.shares, times)
            own, draws = mean.hazards, mean.draws
        else:
            own = delta.hazards(times, None if people.periods is None else people.periods.owner)

            def draws() -> Array:
                paths = paths_of(people, times)
                at = paths.locate(times)
                return _drawn(people.fitted, paths, lambda m: people.total(at.cumulative(m)))

        own = self._bounded(own, people, times)
        band = AnalyticBand(DrawnBand(draws), own.se, own.limits)
        return Values(own.estimate.ravel(), band, people.fitted.parameters)

    def _bounded(self, own: Hazards, people: People, times: Array) -> Hazards:
        """Before the first event the delta method has no variance, though the risk is not nil."""
        setup, rows, periods = self._setup, people.profiles.rows, people.periods
        start = np.maximum(setup.start(people.fitted.design, rows, people.given), setup.first_entry)
        if periods is not None:
            start = np.maximum(start, periods.start[:, None])
        exposed, shares = times > reached(start), people.profiles.shares
        if shares is None:
            exposed = people.total(exposed[None])[0] > 0
        quiet = (own.estimate == 0) & (exposed if shares is None else exposed.any(axis=0))
        if not quiet.any():
            return own
        first = setup.next_event(setup.strata.codes(rows), start)
        one = self._delta(people, first).hazards(first)
        size = one.estimate * np.minimum(one.from_jumps, 1)  # of one among any tied events
        if periods is not None:
            size = size[periods.firsts]
        return replace(own, one_event=quiet * (size if shares is None else shares @ size))

    def _mean_survival(self, people: People, start: Array, stop: Array) -> Values:
        delta = self._delta(people)
        if people.profiles.shares is not None:
            mean = delta.mean(people.profiles.shares, stop, start)
            return _of_survival(people, mean.hazards, mean.draws)

        def draws() -> Array:
            paths, span = paths_of(people), stop - start
            first, last = paths.locate(start), paths.locate(stop)

            def share(masses: Array) -> Array:
                area = paths.area(masses, last) - paths.area(masses, first)
                return np.divide(area, span, out=np.ones(area.shape), where=span > 0)

            return _drawn(people.fitted, paths, share)

        return _of_survival(people, delta.over_time(start, stop), draws)

    def _passage_times(self, people: People) -> Values:
        """Limits are where those of survival pass each share, and `se` is from their width."""
        shares, followed = people.profiles.grid, time_followed(people)
        averaged = people.profiles.shares is not None
        knots, own, draws = self._of_mixture(people) if averaged else self._of_rows(people)
        limits = partial(own.passage_limits, knots, followed, shares)
        lower, upper = limits(0.95)
        width = np.subtract(upper, lower, out=np.full_like(upper, np.inf), where=upper < np.inf)
        band = AnalyticBand(DrawnBand(draws), width / (2 * critical_value(0.95, own.df)), limits)
        return Values(_passage(people, knots, own.estimate).ravel(), band, people.fitted.parameters)

    def _of_rows(self, people: People) -> tuple[Array, Hazards, Callable[[], Array]]:
        """Knots, the cumulative hazards at them, and how to draw the quantiles."""
        episodes = len(people.origin) * len(self._setup.edges)
        _limits.EPISODES.check(episodes, "The rows times the baseline's steps are")
        delta = self._delta(people)
        breaks, estimate = delta.at_breaks()
        knots, count = breaks - people.origin, breaks.shape[1]
        points, nearest = _thinned(count, _MARGIN_POINTS if self._setup.robust else count)

        def draws() -> Array:
            return _drawn(
                people.fitted,
                paths_of(people),
                lambda m: _passage(people, knots, running_total(m, -1)),
            )

        return knots, delta.hazards(breaks[:, points]).carried_to(estimate, nearest), draws

    def _of_mixture(self, people: People) -> tuple[Array, Hazards, Callable[[], Array]]:
        shares, knots = people.profiles.shares, common_knots(people)
        assert shares is not None
        origin = people.origin if people.origin.any() else np.zeros((1, 1))
        survival = self._delta(people).mean_survival(shares, origin + knots)
        estimate = -np.log(np.maximum(survival, 1e-300))[None]
        points, nearest = _thinned(len(knots), _MARGIN_POINTS)
        times = np.clip(origin + knots[points], 0, self._setup.end)
        mean = self._delta(people, times).mean(shares, times)

        def draws() -> Array:
            known = mean.hazards.estimate[0]
            factors = -np.log(np.maximum(mean.draws(), 1e-300)) / np.where(known > 0, known, np.inf)
            return np.vstack([_passage(people, knots, estimate * own[nearest]) for own in factors])

        return knots, mean.hazards.carried_to(estimate, nearest), draws

    def _cumulative(self, paths: Paths, times: Array) -> Values:
        own, at = self._setup.along(self._state, paths).hazards(times[None]), paths.locate(times)
        drawn = DrawnBand(partial(_drawn, self._state, paths, at.cumulative))
        band = AnalyticBand(drawn, own.se, own.limits)
        return Values(own.estimate.ravel(), band, self._state.parameters)

    def _delta(self, people: People, only: Array | None = None) -> Delta:
        rows = people.profiles.rows
        return self._setup.delta(people.fitted, rows, people.given, only, people.periods)


def _of_survival(people: People, own: Hazards, draws: Callable[[], Array]) -> Values:
    survival = np.exp(-own.estimate)
    band = AnalyticBand(DrawnBand(draws), survival * own.se, own.survival_limits)
    return Values(survival.ravel(), band, people.fitted.parameters)


def _drawn(fitted: FittedModel[Any], paths: Paths, function: Callable[[Array], Array]) -> Array:
    """Draws of a function of the paths' masses."""
    values = fitted.parameters.of_numbered(
        lambda theta, which: function(paths.masses(theta, which)).reshape(len(theta), -1),
        2 * paths.counted.size + len(fitted.setup.keys),
    )
    return np.asarray(values.band.draws)


def _passage(people: People, knots: Array, cumulative: Array) -> Array:
    times = first_passage(knots, cumulative, people.profiles.grid, steps=True)
    return np.where(times <= time_followed(people), at_zero(times), np.inf)


def _thinned(count: int, most: int) -> tuple[Array, Array]:
    """Some of `count` positions, densest at both ends; and for each, the next among those."""
    points = np.arange(count)
    if count > most:
        even = (1 - np.cos(np.linspace(0, np.pi, most))) / 2
        points = np.unique(np.round(even * (count - 1)).astype(int))
    return points, np.searchsorted(points, np.arange(count))
