"""Survival, quantiles and hazard ratios under a fitted baseline hazard and predictor."""

from __future__ import annotations

from collections.abc import Callable
from typing import Literal, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayessplines._algebra.factored import FactoredColumns
from bayessplines._algebra.totals import running_total
from bayessplines._algebra.types import Array
from bayessplines._data.table import as_frame
from bayessplines._data.times import at_zero
from bayessplines._data.types import TableLike
from bayessplines._errors import DataError, check_choice
from bayessplines._inference.bands import EXP
from bayessplines._inference.curve import Caption, Curve, make_curve
from bayessplines._inference.parameters import Values
from bayessplines._inference.passage import first_passage
from bayessplines._inference.profiles import (
    Profiles,
    as_shares,
    cross,
    grid_column,
    warn_outside,
)
from bayessplines._inference.state import State
from bayessplines._regression.events.patients import Patients, at_times, on_grid
from bayessplines._regression.events.rows import given_rows, reference_rows, time_grid
from bayessplines._regression.hazards.paths import Location, Paths
from bayessplines._regression.hazards.setup import HazardSetup
from bayessplines._state import Stateful
from bayessplines._terms.in_time import columns_at, columns_at_zero
from bayessplines._terms.pieces import (
    changes,
)
from bayessplines._terms.timed import TIME

_AVERAGING_POINTS = 500
_Setup = TypeVar("_Setup", bound=HazardSetup, covariant=True)


class HazardCurves(Stateful[State[_Setup]]):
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
            P(T > t), for each row and time.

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
        patients, origin = self._from_origin(patients, times, since)
        profiles, periods = patients.profiles, patients.periods
        given, points = since if given is None else given, origin + profiles.grid
        paths = self._setup.paths_to(self._state, profiles.rows, points, given, periods)
        at = paths.locate(points)
        values = self._values(
            paths, lambda m: profiles.reduce(np.exp(-patients.total(at.cumulative(m)))), at
        )
        if (delta := self._setup.delta(self._state, paths)) is not None:
            owner = None if periods is None else periods.owner
            values = delta.survival(values, at, profiles.shares, owner)
        return patients.curve(values, self._caption("Survival", profiles, self._setup.STEPS))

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
            The area under `survival`, for each row and horizon.
        """
        grid = time_grid(self._setup, horizons)
        patients = on_grid(self._state.design, "time", grid, newdata, average, missing)
        patients, origin = self._from_origin(patients, horizons, since)
        profiles, given = patients.profiles, since if given is None else given
        paths = self._setup.paths(self._state, profiles.rows, (origin + profiles.grid).max(), given)
        at, start = paths.locate(origin + profiles.grid), paths.locate(origin)
        values = self._values(
            paths, lambda m: profiles.reduce(paths.area(m, at) - paths.area(m, start)), at
        )
        return patients.curve(values, self._caption("Restricted mean", profiles))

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
        profiles = patients.profiles
        origin, given = self._origin(profiles.rows, since), since if given is None else given
        paths = self._setup.paths(self._state, profiles.rows, self._setup.end, given)
        followed = self._setup.ends[paths.stratum, None] - origin
        knots, shares = paths.breaks - origin, profiles.shares
        if shares is not None:
            # A mixture's hazard is not constant between breaks, and with `since` rows share none.
            even = np.linspace(knots.min(), knots[:, -1].max(), _AVERAGING_POINTS)
            few = since is None or knots.size <= 10 * _AVERAGING_POINTS
            knots = np.union1d(even, (self._setup.edges if since is None else knots) if few else [])
        at = paths.locate(origin + knots)

        def quantile(masses: Array) -> Array:
            if shares is None:
                cumulative, limit = running_total(masses, -1), followed
            else:
                mixed = np.maximum(shares @ np.exp(-at.cumulative(masses)), 1e-300)
                cumulative, limit = -np.log(mixed)[:, None], followed.min()
            times = first_passage(knots, cumulative, profiles.grid, self._setup.STEPS)
            return np.where(times <= limit, at_zero(times), np.inf)

        quantity = "Quantile of the time " + (
            "to the event" if since is None else "from the marker"
        )
        values, delta = self._values(paths, quantile, at), self._setup.delta(self._state, paths)
        if delta is not None and shares is None:
            values = delta.quantiles(values, origin, followed, profiles.grid)
        return patients.curve(values, self._caption(quantity, profiles))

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
        if times is not None:
            self._setup.warn_unobserved(grid, np.arange(count))
        rows = pd.DataFrame(
            {"stratum": self._setup.strata.labels} if count > 1 else {}, index=range(count)
        )
        profiles = cross(rows, "time", grid, average=False)
        design, end = self._state.design, max(grid.max(), self._setup.end)
        steps = [cuts for onset, cuts in changes(design, self._setup.time_grid) if onset is None]
        edges = np.sort(
            np.concatenate([self._setup.edges, [end], *steps]).clip(self._setup.edges[0])
        )
        breaks = np.tile(edges, (count, 1))
        starts, stops = breaks[:, :-1].ravel(), breaks[:, 1:].ravel()
        held = self._setup.time_grid.middle[self._setup.time_grid.containing(stops)]
        columns = FactoredColumns(columns_at_zero(design, (starts + stops) / 2, held))
        stratum, counted = np.arange(count), np.diff(breaks) > 0
        paths = Paths(
            breaks,
            self._setup.STEPS,
            stratum,
            counted,
            columns,
            self._setup.log_baseline(self._state, stratum, breaks),
        )
        at = paths.locate(grid)
        values = self._values(paths, at.cumulative, at)
        if (delta := self._setup.delta(self._state, paths)) is not None:
            values = delta.cumulative(values, at)
        return make_curve(
            profiles.inputs,
            values,
            self._caption("Cumulative baseline hazard", profiles, self._setup.STEPS),
        )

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
        if times is not None and design.varies_in_time:
            warn_outside(design.predictors[0].along_follow_up, pd.DataFrame({TIME: grid}))
        axis = self._setup.axis(design)
        pair = [
            cross(r, axis, np.array([np.inf]) if lasting else grid, False) for r in (rows, others)
        ]
        a, b = (columns_at(design, c.frame, c.frame[axis].to_numpy()) for c in pair)
        unasked = [name for name in own if name not in given]
        inputs = pair[0].inputs.drop(columns=[*unasked, axis] if lasting else unasked)
        along = grid_column(inputs, self._state.design) if lasting else axis
        values = self._state.parameters.of_linear(a.plus(b, -1.0), EXP)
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

    def _caption(self, quantity: str, profiles: Profiles, steps: bool = False) -> Caption:
        return Caption(quantity, profiles.axis, self._state.bands, steps=steps)

    def _values(self, paths: Paths, function: Callable[[Array], Array], at: Location) -> Values:
        return self._state.parameters.of_numbered(
            lambda theta, which: function(paths.masses(theta, which)).reshape(len(theta), -1),
            paths.counted.size + at.segment.size + len(self._setup.edges),
        )

    def _origin(self, rows: pd.DataFrame, since: str | None) -> Array:
        if since is None:
            return np.zeros((len(rows), 1))
        check_choice("since", since, ["marker"])
        return self._setup.marker_time(self._state.design, rows, "since")

    def _from_origin(
        self, patients: Patients, times: ArrayLike | str | None, since: str | None
    ) -> tuple[Patients, Array]:
        """Where each row's clock starts. A default grid is cut to the follow-up that is left."""
        profiles = patients.profiles
        origin = self._origin(profiles.rows, since)
        if times is not None:
            stratum = self._setup.strata.codes(profiles.rows)
            self._setup.warn_unobserved(origin + profiles.grid, stratum)
        elif since is not None:
            left = max(self._setup.end - origin.max(), 0)
            patients = patients.with_grid(np.linspace(0, left, len(profiles.grid)))
        return patients, origin
