"""The quantities of every fitted model of event times. Each model says how to work them out."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from bayessplines._data.table import distinct_rows
from bayessplines._data.types import TableLike
from bayessplines._errors import DataError
from bayessplines._inference.averages import for_whom
from bayessplines._inference.curve import Caption, Curve, make_curve
from bayessplines._inference.fit import Fit
from bayessplines._inference.newdata import Missing
from bayessplines._inference.parameters import Values
from bayessplines._inference.profiles import Profiles, as_shares
from bayessplines._models.events.event_setup import EventSetup
from bayessplines._models.events.follow_up import time_name
from bayessplines._models.events.limits import joined
from bayessplines._models.events.people import (
    People,
    crossed,
    read_rows,
    read_times,
    refuse_own_starts,
    time_grid,
)
from bayessplines._models.events.subjects import ROBUST

_Setup = TypeVar("_Setup", bound=EventSetup, covariant=True)
_NO_SURVIVAL = (
    "A model of the rate of repeated events does not say what share of people have none. Use "
    "mean_count(). For the time to the first event, fit each subject's rows up to that event."
)


class EventQuantities(Fit[_Setup]):
    """Survival, and the quantities that follow from it."""

    def survival(
        self,
        times: ArrayLike | str | None = None,
        newdata: TableLike | None = None,
        *,
        average: bool = False,
        given: float | str | None = None,
        since: str | None = None,
        id: str | None = None,
        missing: Missing = "raise",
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
            They are weighted by the fit's column of weights or counts, if `newdata` has it.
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
            P(T > t), for each row and time. Past the end of follow-up a hazard model leaves it
            blank, and a threshold model extrapolates.

        Examples
        --------
        >>> import bayessplines as bs
        >>> data = bs.datasets.load("veteran")
        >>> fit = bs.Cox("Surv(time, status) ~ karno", data).fit()
        >>> fit.survival([30, 90], {"karno": [40, 80]}).table().shape
        (4, 6)
        """
        self._require_survival()
        rows, profiles, periods = read_times(self._state, times, newdata, average, id, missing)
        if periods is not None and since is not None:
            raise DataError("id= and since= cannot be used together along start–stop rows.")
        people = People.of(self._state, profiles, given, since, periods, times is not None)
        name = "Probability of no event" if self._setup.repeats else "Survival"
        curve = self._curve(name, people, self._survival(people), self._setup.STEPS)
        return rows.labelled(curve)

    def restricted_mean(
        self,
        horizons: ArrayLike,
        newdata: TableLike | None = None,
        *,
        average: bool = False,
        given: float | str | None = None,
        since: str | None = None,
        id: str | None = None,
        missing: Missing = "raise",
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
            They are weighted by the fit's column of weights or counts, if `newdata` has it.
        given
            A time, or ``"marker"`` for the row's (last) onset, at which to be still event-free.
        since
            ``"marker"`` to measure time from that onset. It implies ``given="marker"``, unless
            `given` says otherwise.
        id
            A column of `newdata` that names each row, and stands for the covariates in the table.
        missing
            ``"blank"`` to give NaN for a row with an empty covariate, in place of an error.

        Returns
        -------
        Curve
            The area under `survival` from time 0, for each row and horizon. So it includes the time
            before `given`, and on the scale of age it is a mean age.
        """
        self._require_survival()
        rows = read_rows([self._state], newdata, id, missing, average)
        refuse_own_starts([self._state], newdata, id, since or given)
        profiles = crossed(
            self._state, "time", time_grid(self._setup, horizons), rows.rows, average
        )
        people = People.of(self._state, profiles, given, since, asked=horizons is not None)
        return rows.labelled(self._curve("Restricted mean", people, self._restricted_mean(people)))

    def quantile(
        self,
        p: ArrayLike,
        newdata: TableLike | None = None,
        *,
        average: bool = False,
        given: float | str | None = None,
        since: str | None = None,
        id: str | None = None,
        missing: Missing = "raise",
    ) -> Curve:
        """The time by which a share `p` has had the event.

        It is infinite if too many are cured or, under a hazard model, if it is past the follow-up.

        Parameters
        ----------
        p
            Shares between 0 and 1, such as 0.5 for the median.
        newdata
            Covariates, as a DataFrame or a dict of columns. Each row gets a curve. An empty onset
            means never marked.
        average
            Give one curve, for a population made of the rows of `newdata` at the time `given`.
            They are weighted by the fit's column of weights or counts, if `newdata` has it.
        given
            A time, or ``"marker"`` for the row's (last) onset, at which to be still event-free.
        since
            ``"marker"`` to measure time from that onset. It implies ``given="marker"``, unless
            `given` says otherwise.
        id
            A column of `newdata` that names each row, and stands for the covariates in the table.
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
        self._require_survival()
        rows = read_rows([self._state], newdata, id, missing, average)
        refuse_own_starts([self._state], newdata, id, since or given)
        profiles = crossed(self._state, "p", as_shares(p), rows.rows, average)
        people = People.of(self._state, profiles, given, since)
        name = f"Quantile of the time {'to the event' if since is None else 'from the marker'}"
        return rows.labelled(self._curve(name, people, self._quantile(people), along_time=False))

    def hazard_ratio(
        self,
        newdata: TableLike,
        reference: TableLike,
        times: ArrayLike | None = None,
        *,
        id: str | None = None,
        missing: Missing = "raise",
    ) -> Curve:
        """The hazard of each row of `newdata` over that of `reference`, within a stratum.

        Without `times` it is one ratio, once both have passed their onsets. If the ratio changes
        with time, under `tv`, `since` or a threshold model, it is a curve over the follow-up.

        Parameters
        ----------
        newdata
            Covariates, as a DataFrame or a dict of columns. Each row gets a curve.
        reference
            The covariates to compare with: one row, or one for each row of `newdata`.
        times
            The times at which to compare the hazards.
        id
            A column of `newdata` that names each row, and stands for the covariates in the table.
        missing
            ``"blank"`` to give NaN for a row with an empty covariate, in place of an error.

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
        rows = read_rows([self._state], newdata, id, missing)
        curve = self._hazard_ratio(rows.rows, rows.paired(reference, "reference"), times)
        return rows.labelled(curve)

    @abstractmethod
    def _survival(self, people: People) -> Values: ...

    @abstractmethod
    def _restricted_mean(self, people: People) -> Values: ...

    @abstractmethod
    def _quantile(self, people: People) -> Values: ...

    @abstractmethod
    def _hazard_ratio(self, newdata: Any, reference: Any, times: Any) -> Curve: ...

    def _require_survival(self) -> None:
        """exp(-mean count) is the chance of no event only if the model explains who has many."""
        if self._setup.repeats == ROBUST:
            raise DataError(_NO_SURVIVAL)

    def _curve(
        self,
        quantity: str,
        people: People,
        values: Values,
        steps: bool = False,
        along_time: bool = True,
    ) -> Curve:
        name, label = for_whom(quantity, self._state.design, people.profiles), None
        if along_time:
            label = (
                "time since the marker" if people.origin.any() else time_name(self._state.formula)
            )
        caption = Caption(
            name, people.profiles.axis, self._state.bands, steps=steps, axis_label=label
        )
        return make_curve(people.inputs, values, caption)

    def _rate_curve(
        self, quantity: str, people: People, of: Callable[[People], Values], steps: bool = False
    ) -> Curve:
        """Of repeated events, each row's is a mean over the subjects or groups that it leaves out.

        That is what the data show. A middling subject has fewer events than the mean.
        """
        profiles, state = people.profiles, self._state
        middling = for_whom(quantity, state.design, profiles) != quantity
        if not (self._setup.repeats and middling) or people.periods is not None:
            return self._curve(quantity, people, of(people), steps)
        grids = np.broadcast_to(profiles.grid, (len(profiles.rows), profiles.grid.shape[-1]))
        firsts, position = distinct_rows(
            profiles.rows.reset_index(drop=True).assign(**{profiles.axis: grids[:, 0]})
        )
        means = []
        for i in firsts.index:
            one = Profiles(profiles.rows.iloc[[i]], profiles.axis, grids[i], np.ones(1))
            means.append(of(People.of(state, one, people.given, asked=people.asked)))
        label = time_name(state.formula)
        caption = Caption(quantity, profiles.axis, state.bands, steps=steps, axis_label=label)
        return make_curve(people.inputs, joined([means[i] for i in position]), caption)


class HasHazard(EventQuantities[_Setup]):
    """A fit whose hazard is a curve, and not a set of jumps."""

    def hazard(
        self,
        times: ArrayLike | None = None,
        newdata: TableLike | None = None,
        *,
        average: bool = False,
        id: str | None = None,
        missing: Missing = "raise",
    ) -> Curve:
        """The event rate among those still event-free or, for repeated events, among everyone:
        it is then the slope of `mean_count`.

        Under `PiecewiseExponential` it is the smooth curve through the midpoints of the intervals,
        and is level before the first midpoint and after the last.

        Parameters
        ----------
        times
            By default a grid over the follow-up.
        newdata
            Covariates, as a DataFrame or a dict of columns. Each row gets a curve. An empty onset
            means never marked.
        average
            Give one curve, for a population made of the rows of `newdata`.
            They are weighted by the fit's column of weights or counts, if `newdata` has it.
        id
            A column of `newdata` that names each row, and stands for the covariates in the table.
        missing
            ``"blank"`` to give NaN for a row with an empty covariate, in place of an error.

        Returns
        -------
        Curve
            Events per unit of time, for each row and time.
        """
        rows = read_rows([self._state], newdata, id, missing, average)
        people = self._on_grid(times, rows.rows, average)
        name = "Rate of events" if self._setup.repeats else "Hazard"
        return rows.labelled(self._rate_curve(name, people, self._hazard))

    @abstractmethod
    def _hazard(self, people: People) -> Values: ...

    def _on_grid(self, times: Any, newdata: Any, average: bool) -> People:
        profiles = crossed(self._state, "time", time_grid(self._setup, times), newdata, average)
        return People.of(self._state, profiles, asked=times is not None)
