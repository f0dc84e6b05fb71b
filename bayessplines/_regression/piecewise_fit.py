"""A fitted piecewise-exponential model: its baseline, and the hazard itself."""

from __future__ import annotations

from typing import Any

import numpy as np

from bayessplines._algebra.types import Array
from bayessplines._inference.bands import EXP
from bayessplines._inference.curve import Curve
from bayessplines._likelihoods.base import Likelihood
from bayessplines._regression.hazard_fit import HazardFit
from bayessplines._regression.hazard_likelihoods import baseline_rows, piecewise_likelihood
from bayessplines._regression.paths import LogMasses
from bayessplines._terms.in_time import columns_at


class PiecewiseFit(HazardFit):
    __doc__ = HazardFit.__doc__
    _QUANTITIES = ("survival", "hazard")
    _STEPS = False

    def hazard(self, times: Any = None, newdata: Any = None, *, average: bool = False) -> Curve:
        """The event rate among those still event-free.

        It is the smooth curve through the midpoints of the intervals, and is level before the
        first midpoint and after the last.
        """
        design, middle = self._fitted.design, self._slots.middle
        profiles = self._profiles(times, newdata, average)
        if times is not None:
            self._warn_unobserved(profiles.grid, self._strata.codes(profiles.rows))
        frame = profiles.frame
        t = frame[profiles.axis].to_numpy()
        t = np.where(t > self._end, middle[-1], t)
        rows = baseline_rows(
            self._strata, self._strata.codes(frame), np.clip(t, middle[0], middle[-1])
        )
        log_hazard = columns_at(design, frame, t).plus(design.columns(rows, 1))
        if profiles.shares is None:
            values = self._fitted.parameters.of_linear(log_hazard, EXP)
        else:
            paths = self._paths(profiles.rows, profiles.grid.max())
            at = paths.locate(profiles.grid)
            values = self._fitted.parameters.of_function(
                lambda theta: profiles.among(
                    np.exp(log_hazard(theta)), -at.cumulative(paths.masses(theta, None))
                ),
                paths.counted.size + len(frame),
            )
        return Curve(profiles.inputs, values, self._caption("Hazard", profiles))

    def _likelihood_of_rows(self) -> Likelihood:
        return piecewise_likelihood(
            self._fitted.design, self._follow_up, self._history, self._strata, self._slots
        )

    def _baseline_masses(self, stratum: Array, breaks: Array) -> LogMasses:
        middle = self._slots.middle
        cells = stratum[:, None] * len(middle) + self._slots.containing(breaks[:, 1:])
        used, position = np.unique(cells, return_inverse=True)
        rows = baseline_rows(self._strata, used // len(middle), middle[used % len(middle)])
        log_hazard, widths = self._fitted.design.columns(rows, 1), np.diff(breaks)
        log_widths = np.log(np.maximum(widths, 1e-300))
        return lambda theta, numbers: (
            log_hazard(theta)[:, position.reshape(widths.shape)] + log_widths
        )
