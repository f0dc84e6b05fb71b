"""The curves of a piecewise-exponential fit, whose uncertainty is all in its parameters."""

from __future__ import annotations

import numpy as np

from bayessplines._algebra.totals import running_total
from bayessplines._algebra.types import Array
from bayessplines._inference.bands import EXP, SURVIVAL
from bayessplines._inference.parameters import Values
from bayessplines._inference.passage import first_passage
from bayessplines._regression.events.limits import log_cumulative_hazard, of_logs
from bayessplines._regression.hazards.curves import HazardCurves
from bayessplines._regression.hazards.paths import Paths
from bayessplines._regression.hazards.people import People
from bayessplines._regression.hazards.piecewise_setup import PiecewiseSetup


class PiecewiseCurves(HazardCurves[PiecewiseSetup]):
    def _survival(self, people: People, times: Array) -> Values:
        paths = people.paths(times)
        at = paths.locate(times)

        def logs(theta: Array) -> Array:
            hazards = people.total(at.cumulative(paths.masses(theta, None)))
            return log_cumulative_hazard(hazards, people.profiles.shares)

        cells = paths.counted.size + at.segment.size
        return of_logs(people.fitted.parameters, logs, cells, SURVIVAL)

    def _mean_survival(self, people: People, start: Array, stop: Array) -> Values:
        paths, shares, count = people.paths(), people.profiles.shares, stop.shape[1]
        at, span = paths.locate(np.hstack([start, stop])), stop - start
        span = span if shares is None else shares @ span

        def mean(theta: Array) -> Array:
            ends = paths.area(paths.masses(theta, None), at)
            area = people.profiles.reduce(ends[..., count:] - ends[..., :count])
            share = np.divide(area, span, out=np.ones(area.shape), where=span > 0)
            return np.minimum(share, 1).reshape(len(theta), -1)

        cells = paths.counted.size + at.segment.size
        return people.fitted.parameters.of_smooth(mean, cells, SURVIVAL)

    def _quantiles(self, people: People) -> Values:
        paths, shares, followed = people.paths(), people.profiles.shares, people.followed
        knots = paths.breaks - people.origin if shares is None else people.common_knots()
        at = paths.locate(people.origin + knots)

        def quantile(theta: Array) -> Array:
            masses = paths.masses(theta, None)
            if shares is None:
                cumulative = running_total(masses, -1)
            else:
                mixed = np.maximum(shares @ np.exp(-at.cumulative(masses)), 1e-300)
                cumulative = -np.log(mixed)[:, None]
            times = first_passage(knots, cumulative, people.profiles.grid, steps=False)
            return np.where(times <= followed, times, np.inf).reshape(len(theta), -1)

        return people.fitted.parameters.of_function(quantile, paths.counted.size + at.segment.size)

    def _cumulative(self, paths: Paths, times: Array) -> Values:
        at = paths.locate(times)

        def logs(theta: Array) -> Array:
            return log_cumulative_hazard(at.cumulative(paths.masses(theta, None)))

        return of_logs(self._state.parameters, logs, paths.counted.size + at.segment.size, EXP)
