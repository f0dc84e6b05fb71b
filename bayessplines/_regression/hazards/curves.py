"""Survival, quantiles and hazard ratios under a fitted baseline hazard and predictor."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import replace
from typing import Literal, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayessplines._algebra.matrices import FactoredMatrix
from bayessplines._algebra.types import Array
from bayessplines._data.table import as_frame
from bayessplines._data.times import reached
from bayessplines._data.types import TableLike
from bayessplines._errors import DataError, check_choice
from bayessplines._inference.averages import for_whom, over_groups
from bayessplines._inference.bands import EXP
from bayessplines._inference.curve import Caption, Curve, make_curve
from bayessplines._inference.parameters import Values
from bayessplines._inference.profiles import (
    Profiles,
    as_shares,
    cross,
    grid_column,
)
from bayessplines._inference.record import FitRecord
from bayessplines._regression.events.limits import blanked, rescaled
from bayessplines._regression.events.patients import Patients, at_times, on_grid
from bayessplines._regression.events.rows import given_rows, reference_rows, time_grid
from bayessplines._regression.hazards.hazard_setup import HazardSetup
from bayessplines._regression.hazards.paths import Paths
from bayessplines._regression.hazards.people import People
from bayessplines._state import Stateful
from bayessplines._terms.episodes import (
    changes,
)
from bayessplines._terms.in_time import columns_at, columns_at_zero

_Setup = TypeVar("_Setup", bound=HazardSetup, covariant=True)


class HazardCurves(Stateful[FitRecord[_Setup]]):
    """The curves that `CoxFit` and `PiecewiseFit` share."""

    @property
    def _setup(self) -> _Setup:
        return self._state.setup

    def survival(
        self,
        times: ArrayLike | str | None = None,
        newdata: TableLike | None = None,
        *,
        average: bool = False,
        given: float | str | None = None,
        since: str | None = None,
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
            Covariates, as a DataFrame or a dict of columns. Each row gets a curve. An empty onset
            means never marked.
        average
            Give one curve, for a population made of the rows of `newdata` at the time `given`.
        given
            A time, or ``"marker"`` for the row's (last) onset, at which to be still event-free.
        since
            ``"marker"`` to measure time from that onset. It implies ``given="marker"``, unless
            `given` says otherwise.
        id
            A column of `newdata` that names the person, and stands for the covariates in the
            table. After a fit with ``Surv(start, stop, event)``, a person's rows are successive
            periods: survival runs from the first start, and the last covariates carry on.
        missing
            ``"blank"`` to give NaN for a row with an empty covariate, in place of an error.

        Returns
        -------
        Curve
            P(T > t), for each row and time. It is blank past the end of follow-up.

        Examples
        --------
        >>> import bayessplines as bs
        >>> data = bs.datasets.load("veteran")
        >>> fit = bs.Cox("Surv(time, status) ~ karno", data).fit()
        >>> fit.survival([30, 90], {"karno": [40, 80]}).table().shape
        (4, 6)
        """
        if id is not None and since is not None:
            raise DataError("id= and since= cannot be used together.")
        patients = at_times(self._state, times, newdata, average, id, missing)
        patients, people = self._people(patients, times, given, since)
        points, past = self._within_follow_up(people, times is not None)
        values = blanked(self._survival(people, points), past)
        return patients.curve(values, self._caption("Survival", people.profiles, self._setup.STEPS))

    def restricted_mean(
        self,
        horizons: ArrayLike,
        newdata: TableLike | None = None,
        *,
        average: bool = False,
        given: float | str | None = None,
        since: str | None = None,
        missing: Literal["raise", "blank"] = "raise",
    ) -> Curve:
        """The mean time spent event-free before each horizon.

        Parameters
        ----------
        horizons
            The times up to which to count.
        newdata
            Covariates, as a DataFrame or a dict of columns. Each row gets a curve. An empty onset
            means never marked.
        average
            Give one curve, for a population made of the rows of `newdata` at the time `given`.
        given
            A time, or ``"marker"`` for the row's (last) onset, at which to be still event-free.
        since
            ``"marker"`` to measure time from that onset. It implies ``given="marker"``, unless
            `given` says otherwise.
        missing
            ``"blank"`` to give NaN for a row with an empty covariate, in place of an error.

        Returns
        -------
        Curve
            The area under `survival`, for each row and horizon. It is blank past the follow-up.
        """
        grid = time_grid(self._setup, horizons)
        patients = on_grid(self._state.design, "time", grid, newdata, average, missing)
        patients, people = self._people(patients, horizons, given, since)
        stop, past = self._within_follow_up(people, True)
        origin, shares = people.origin, people.profiles.shares
        stop = np.broadcast_to(stop, (len(origin), len(grid)))
        certain = self._setup.start(people.fitted.design, people.profiles.rows, people.given)
        start = np.minimum(np.maximum(np.maximum(certain, self._setup.first_entry), origin), stop)
        at_risk, survived = (
            x if shares is None else shares @ x for x in (stop - start, start - origin)
        )
        values = rescaled(self._mean_survival(people, start, stop), at_risk, survived)
        return patients.curve(
            blanked(values, past), self._caption("Restricted mean", people.profiles)
        )

    def quantile(
        self,
        p: ArrayLike,
        newdata: TableLike | None = None,
        *,
        average: bool = False,
        given: float | str | None = None,
        since: str | None = None,
        missing: Literal["raise", "blank"] = "raise",
    ) -> Curve:
        """The time by which a share `p` has had the event; infinite if not within the follow-up.

        Parameters
        ----------
        p
            Shares between 0 and 1, such as 0.5 for the median.
        newdata
            Covariates, as a DataFrame or a dict of columns. Each row gets a curve. An empty onset
            means never marked.
        average
            Give one curve, for a population made of the rows of `newdata` at the time `given`.
        given
            A time, or ``"marker"`` for the row's (last) onset, at which to be still event-free.
        since
            ``"marker"`` to measure time from that onset. It implies ``given="marker"``, unless
            `given` says otherwise.
        missing
            ``"blank"`` to give NaN for a row with an empty covariate, in place of an error.

        Returns
        -------
        Curve
            A time for each row and share.

        Examples
        --------
        >>> import bayessplines as bs
        >>> data = bs.datasets.load("veteran")
        >>> fit = bs.Cox("Surv(time, status) ~ karno", data).fit()
        >>> fit.quantile(0.5, {"karno": [40, 80]}).table().shape
        (2, 6)
        """
        patients = on_grid(self._state.design, "p", as_shares(p), newdata, average, missing)
        patients, people = self._people(patients, p, given, since)
        quantity = "Quantile of the time " + (
            "to the event" if since is None else "from the marker"
        )
        values, stratum = self._quantiles(people), self._setup.strata.codes(people.profiles.rows)
        withheld = self._setup.ends[stratum] == 0
        if withheld.any():
            self._setup.past_follow_up(np.array([self._setup.end]), stratum[withheld])
            lines = withheld.any(keepdims=True) if average else withheld
            values = blanked(values, lines.repeat(len(people.profiles.grid)))
        return patients.curve(values, self._caption(quantity, people.profiles))

    def baseline(self, times: ArrayLike | None = None) -> Curve:
        """The cumulative baseline hazard of each stratum: that of a predictor of zero.

        Parameters
        ----------
        times
            By default a grid over the follow-up.

        Returns
        -------
        Curve
            A point for each stratum and time.
        """
        grid = time_grid(self._setup, times)
        count = len(self._setup.strata)
        past = self._setup.past_follow_up(grid, np.arange(count), times is not None)
        rows = pd.DataFrame(
            {"stratum": self._setup.strata.labels} if count > 1 else {}, index=range(count)
        )
        profiles = cross(rows, "time", grid, average=False)
        design, end = self._state.design, self._setup.end
        steps = [cuts for onset, cuts in changes(design, self._setup.time_grid) if onset is None]
        edges = np.sort(
            np.concatenate([self._setup.edges, [end], *steps]).clip(self._setup.edges[0])
        )
        breaks = np.tile(edges, (count, 1))
        starts, stops = breaks[:, :-1].ravel(), breaks[:, 1:].ravel()
        held = self._setup.time_grid.middle[self._setup.time_grid.containing(stops)]
        columns = FactoredMatrix(columns_at_zero(design, (starts + stops) / 2, held))
        stratum, counted = np.arange(count), np.diff(breaks) > 0
        paths = Paths(
            breaks,
            self._setup.STEPS,
            stratum,
            counted,
            columns,
            self._setup.log_baseline(self._state, stratum, breaks),
        )
        values = blanked(self._cumulative(paths, np.minimum(grid, end)), past)
        caption = Caption(
            "Cumulative baseline hazard", profiles.axis, self._state.bands, steps=paths.steps
        )
        return make_curve(profiles.inputs, values, caption)

    def hazard_ratio(
        self, newdata: TableLike, reference: TableLike, times: ArrayLike | None = None
    ) -> Curve:
        """The hazard of each row of `newdata` over that of `reference`, within a stratum.

        Without `times` it is the ratio once both have passed their onsets or, if the model has
        `tv` or `since`, a curve over the follow-up.

        Parameters
        ----------
        newdata
            Covariates, as a DataFrame or a dict of columns. Each row gets a curve.
        reference
            The covariates to compare with: one row, or one for each row of `newdata`.
        times
            The times at which to compare the hazards.

        Returns
        -------
        Curve
            A ratio for each row, or for each row and time.

        Examples
        --------
        >>> import bayessplines as bs
        >>> data = bs.datasets.load("veteran")
        >>> fit = bs.Cox("Surv(time, status) ~ karno", data).fit()
        >>> fit.hazard_ratio({"karno": 70}, {"karno": 60}).estimate.round(2).tolist()
        [0.72]
        """
        design, strata = self._state.design, self._setup.strata
        own = [name for variable in strata.variables for name in variable.expression.variables]
        # A stratum need not be given, unless a term depends on it.
        own = [name for name in own if name not in design.predictors[0].needed]
        defaults = {name: design.covariate(name).typical for name in own}
        tables = as_frame(newdata, "newdata"), as_frame(reference, "reference")
        given = {n: t[n].iloc[0] for t in tables for n in own if n in t and len(t)}
        mine, theirs = (
            t.assign(**{n: v for n, v in (defaults | given).items() if n not in t}) for t in tables
        )
        rows = given_rows(self._state.design, mine)
        others = reference_rows(self._state.design, theirs, len(rows))
        if strata.variables and any(
            (v.codes(rows) != v.codes(others)).any() for v in strata.variables
        ):
            raise DataError("Strata have baselines of their own, so compare rows of one stratum.")
        lasting = times is None and not design.varies_in_time
        grid = time_grid(self._setup, times)
        past = np.zeros((len(rows), 1), dtype=bool)
        if not lasting:
            past = np.broadcast_to(grid > reached(self._setup.end), (len(rows), len(grid)))
        if past.any():
            self._setup.past_follow_up(grid[past[0]], np.array([self._setup.ends.argmax()]))
        axis = self._setup.axis(design)
        pair = [
            cross(r, axis, np.array([np.inf]) if lasting else grid, False) for r in (rows, others)
        ]
        a, b = (columns_at(design, c.frame, c.frame[axis].to_numpy()) for c in pair)
        unasked = [name for name in own if name not in given]
        inputs = pair[0].inputs.drop(columns=[*unasked, axis] if lasting else unasked)
        along = grid_column(inputs, self._state.design) if lasting else axis
        values = blanked(self._state.parameters.of_linear(a.plus(b, -1.0), EXP), past)
        return make_curve(
            inputs, values, Caption("Hazard ratio", along, self._state.bands, 1.0, log_scale=True)
        )

    def constancy_test(self) -> pd.DataFrame:
        """For each `marker`, `since` and `tv` term, a Wald test that its effect is constant.

        Returns
        -------
        DataFrame
            `df` and `p_value`, indexed by the term's name.
        """
        return self._state.constancy.copy()

    @abstractmethod
    def _survival(self, people: People, times: Array) -> Values:
        """`times` has a row for each row of covariates, or one for all."""

    @abstractmethod
    def _mean_survival(self, people: People, start: Array, stop: Array) -> Values:
        """The share of the time between these, by row and point, that is spent event-free."""

    @abstractmethod
    def _quantiles(self, people: People) -> Values: ...

    @abstractmethod
    def _cumulative(self, paths: Paths, times: Array) -> Values: ...

    def _caption(self, quantity: str, profiles: Profiles, steps: bool = False) -> Caption:
        quantity = for_whom(quantity, self._state.design, profiles)
        return Caption(quantity, profiles.axis, self._state.bands, steps=steps)

    def _people(
        self, patients: Patients, grid: object, given: float | str | None, since: str | None
    ) -> tuple[Patients, People]:
        """If the user gave no `grid`, the default is cut to the follow-up that is left."""
        fitted, profiles = over_groups(self._state, patients.profiles)
        origin = np.zeros((len(profiles.rows), 1))
        if since is not None:
            check_choice("since", since, ["marker"])
            origin = self._setup.marker_time(fitted.design, profiles.rows, "since")
            if grid is None:
                left = np.linspace(0, max(self._setup.end - origin.max(), 0), len(profiles.grid))
                patients, profiles = patients.with_grid(left), replace(profiles, grid=left)
        given = since if given is None else given
        return patients, People(fitted, profiles, origin, given, patients.periods, patients.total)

    def _within_follow_up(self, people: People, asked: bool) -> tuple[Array, Array]:
        """The times from zero, cut off at the end of follow-up; and which results lie past it."""
        profiles, periods = people.profiles, people.periods
        times = np.atleast_2d(profiles.grid) + (people.origin if people.origin.any() else 0)
        needed = times
        if periods is not None:
            within = np.minimum(times, periods.stop[:, None])
            needed = np.where(times > periods.start[:, None], within, self._setup.first_entry)
        past = self._setup.past_follow_up(needed, self._setup.strata.codes(profiles.rows), asked)
        count = people.total(past[None])[0] if profiles.shares is None else past.sum(axis=0)
        return np.minimum(times, self._setup.end), count > 0
