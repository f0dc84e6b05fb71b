"""The fitted hazard models: what each adds to the curves and the checks that they share."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from bayessplines._inference.bands import EXP
from bayessplines._inference.curve import Curve, make_curve
from bayessplines._regression.events.fit import EventFit
from bayessplines._regression.events.rows import crossed, time_grid
from bayessplines._regression.hazards.cox_setup import CoxSetup, partial_likelihood
from bayessplines._regression.hazards.curves import HazardCurves
from bayessplines._regression.hazards.piecewise_setup import PiecewiseSetup, baseline_rows
from bayessplines._regression.hazards.proportional_hazards import (
    proportional_hazards_table,
    time_transform,
)
from bayessplines._terms.in_time import columns_at


class CoxFit(HazardCurves[CoxSetup], EventFit[CoxSetup]):
    __doc__ = HazardCurves.__doc__
    _PLOTS_CHECKS = False

    def residuals(self) -> pd.Series:
        """Martingale residuals: each row's number of events, less the number expected."""
        state, index = self._state, self._state.rows.index
        by_piece = partial_likelihood(state).martingale(state.estimate.theta)
        row = self._setup.risk_sets(state.design).pieces.parent
        return pd.Series(np.bincount(row, by_piece, len(index)), index, name="martingale")

    def proportional_hazards_test(self, transform: str = "km") -> pd.DataFrame:
        """The score test of Grambsch and Therneau (1994) that each term's effect is steady.

        Parameters
        ----------
        transform
            The function of time along which an effect might drift: ``"km"`` (one less the
            Kaplan–Meier estimate), ``"rank"``, ``"identity"`` or ``"log"``.
        """
        state, times = self._state, self._setup.edges[1:]
        by_cell = time_transform(transform, times, self._setup.data.times)[
            self._setup.keys % len(times)
        ]
        return proportional_hazards_table(state, partial_likelihood(state), by_cell)


class PiecewiseFit(HazardCurves[PiecewiseSetup], EventFit[PiecewiseSetup]):
    __doc__ = HazardCurves.__doc__
    _PLOTS_CHECKS = False

    def hazard(self, times: Any = None, newdata: Any = None, *, average: bool = False) -> Curve:
        """The event rate among those still event-free.

        It is the smooth curve through the midpoints of the intervals, and is level before the
        first midpoint and after the last.
        """
        design, middle = self._state.design, self._setup.time_grid.middle
        profiles = crossed(
            self._state.design, "time", time_grid(self._setup, times), newdata, average
        )
        if times is not None:
            self._setup.warn_unobserved(profiles.grid, self._setup.strata.codes(profiles.rows))
        frame = profiles.frame
        t = frame[profiles.axis].to_numpy()
        t = np.where(t > self._setup.end, middle[-1], t)
        rows = baseline_rows(
            self._setup.strata, self._setup.strata.codes(frame), np.clip(t, middle[0], middle[-1])
        )
        log_hazard = columns_at(design, frame, t).plus(design.columns(rows, 1))
        if profiles.shares is None:
            values = self._state.parameters.of_linear(log_hazard, EXP)
        else:
            paths = self._setup.paths(self._state, profiles.rows, profiles.grid.max())
            at = paths.locate(profiles.grid)
            values = self._state.parameters.of_function(
                lambda theta: profiles.among(
                    np.exp(log_hazard(theta)), -at.cumulative(paths.masses(theta, None))
                ),
                paths.counted.size + len(frame),
            )
        return make_curve(profiles.inputs, values, self._caption("Hazard", profiles))
