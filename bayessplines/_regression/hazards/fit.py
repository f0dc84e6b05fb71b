"""The fitted hazard models: what each adds to the curves and the checks that they share."""

from __future__ import annotations

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayessplines._data.types import TableLike
from bayessplines._inference.curve import Curve
from bayessplines._regression.events.fit import EventFit
from bayessplines._regression.events.limits import blanked
from bayessplines._regression.events.patients import on_grid
from bayessplines._regression.events.rows import time_grid
from bayessplines._regression.hazards.cox_curves import CoxCurves
from bayessplines._regression.hazards.cox_setup import CoxSetup, partial_likelihood
from bayessplines._regression.hazards.piecewise_curves import PiecewiseCurves
from bayessplines._regression.hazards.piecewise_setup import PiecewiseSetup
from bayessplines._regression.hazards.proportional_hazards import (
    proportional_hazards_table,
    schoenfeld_table,
    time_transform,
)


class CoxFit(CoxCurves, EventFit[CoxSetup]):
    """A fitted Cox regression: the result of ``Cox(...).fit()``.

    `survival`, `quantile` and `restricted_mean` take a grid and then `newdata`, each row of which
    gets a curve; an empty onset there means never marked. `hazard_ratio` compares rows, and
    `baseline` is the cumulative baseline hazard. `coefficients` and `term` give log hazard ratios.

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

    _PLOTS_CHECKS = False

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


class PiecewiseFit(PiecewiseCurves, EventFit[PiecewiseSetup]):
    """A fitted hazard with a smooth baseline: the result of ``PiecewiseExponential(...).fit()``.

    `hazard`, `survival`, `quantile` and `restricted_mean` take a grid and then `newdata`, each row
    of which gets a curve; an empty onset there means never marked. `hazard_ratio` compares rows,
    and `baseline` is the cumulative baseline hazard. `coefficients` and `term` give log hazard
    ratios.

    To check the model, use `constancy_test`, `residuals` and `plot_check`. It has every member of
    `Fit` too, such as `summary` and `plot`.

    Examples
    --------
    >>> import bayessplines as bs
    >>> data = bs.datasets.load("veteran")
    >>> fit = bs.PiecewiseExponential("Surv(time, status) ~ karno", data).fit()
    >>> fit.hazard([30, 90], {"karno": 60}).table().shape
    (2, 6)
    """

    _PLOTS_CHECKS = False

    def hazard(
        self,
        times: ArrayLike | None = None,
        newdata: TableLike | None = None,
        *,
        average: bool = False,
    ) -> Curve:
        """The event rate among those still event-free.

        It is the smooth curve through the midpoints of the intervals, and is level before the
        first midpoint and after the last.

        Parameters
        ----------
        times
            By default a grid over the follow-up.
        newdata
            Covariates, as a DataFrame or a dict of columns. Each row gets a curve. An empty onset
            means never marked.
        average
            Give one curve, for a population made of the rows of `newdata`.

        Returns
        -------
        Curve
            Events per unit of time, for each row and time.
        """
        grid = time_grid(self._setup, times)
        patients = on_grid(self._state.design, "time", grid, newdata, average, "raise")
        people = self._people(patients, times, None, None)[1]
        within, past = self._within_follow_up(people, times is not None)
        values = blanked(self._hazard(people, within[0]), past)
        return patients.curve(values, self._caption("Hazard", people.profiles))
