"""The curves of a piecewise-exponential fit, whose uncertainty is all in its parameters."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import pandas as pd

from bayessplines._algebra.matrices import DesignMatrix
from bayessplines._algebra.totals import running_total
from bayessplines._algebra.types import Array
from bayessplines._inference.bands import EXP, SURVIVAL
from bayessplines._inference.monotone import first_passage
from bayessplines._inference.parameters import Values
from bayessplines._regression.events.limits import log_cumulative_hazard, of_logs
from bayessplines._regression.hazards.cohort import Cohort
from bayessplines._regression.hazards.curves import HazardCurves
from bayessplines._regression.hazards.paths import Paths
from bayessplines._regression.hazards.people import People
from bayessplines._regression.hazards.piecewise_setup import PiecewiseSetup, baseline_rows
from bayessplines._terms.in_time import columns_at


class PiecewiseCurves(HazardCurves[PiecewiseSetup]):
    def _survival(self, people: People, times: Array) -> Values:
        if people.profiles.shares is not None:
            hazards, cells = _mixed_hazards(people, times)
        else:
            paths = people.paths(times)
            at = paths.locate(times)
            cells = paths.counted.size + at.episode.size

            def hazards(theta: Array) -> Array:
                return people.total(at.cumulative(paths.masses(theta, None)))

        parameters = people.fitted.parameters
        return of_logs(parameters, lambda t: log_cumulative_hazard(hazards(t)), cells, SURVIVAL)

    def _mean_survival(self, people: People, start: Array, stop: Array) -> Values:
        shares, count, ends = people.profiles.shares, stop.shape[1], np.hstack([start, stop])
        cohort = None if shares is None else Cohort.of(people)
        paths = cohort.paths if cohort else people.paths()
        at = paths.locate(ends[cohort.first] if cohort else ends)
        span = stop - start if shares is None else shares @ (stop - start)

        def between(masses: Array, ratio: Array | None = None) -> Array:
            areas = paths.area(masses, at)
            return areas[..., count:] - areas[..., :count]

        def share(theta: Array) -> Array:
            area = cohort.mean(theta, between) if cohort else between(paths.masses(theta, None))
            own = np.divide(area, span, out=np.ones(area.shape), where=span > 0)
            return np.clip(own, 0, 1).reshape(len(theta), -1)

        cells = cohort.cells(2 * count) if cohort else paths.counted.size + at.episode.size
        return people.fitted.parameters.of_smooth(share, cells, SURVIVAL)

    def _quantiles(self, people: People) -> Values:
        if people.profiles.shares is not None:
            knots = people.common_knots()
            hazards, cells = _mixed_hazards(people, people.origin + knots)
            if not people.fitted.parameters.bayesian:
                hazards, cells = _linearized(people, hazards, cells), len(knots)
        else:
            paths = people.paths()
            knots, cells = paths.breaks - people.origin, 2 * paths.counted.size

            def hazards(theta: Array) -> Array:
                return running_total(paths.masses(theta, None), -1)

        followed = people.followed

        def quantile(theta: Array) -> Array:
            times = first_passage(knots, hazards(theta), people.profiles.grid, steps=False)
            return np.where(times <= followed, times, np.inf).reshape(len(theta), -1)

        return people.fitted.parameters.of_function(quantile, cells)

    def _hazard(self, people: People, times: Array) -> Values:
        """At times that all rows share. An average is among those who are still event-free."""
        fitted, profiles = people.fitted, people.profiles
        if profiles.shares is None:
            return fitted.parameters.of_linear(self._log_hazard(people, profiles.rows, times), EXP)
        cohort = Cohort.of(people)
        log_hazard = self._log_hazard(people, profiles.rows.iloc[cohort.first], times)
        at = cohort.paths.locate(times)

        def hazard(theta: Array) -> Array:
            rates = np.exp(log_hazard(theta)).reshape(len(theta), len(cohort.first), -1)

            def both(masses: Array, ratio: Array) -> Array:
                survival = np.maximum(np.exp(-at.cumulative(masses)), 1e-200)
                return np.concatenate([survival * rates * ratio, survival], axis=-1)

            density, survival = np.split(cohort.mean(theta, both), 2, axis=-1)
            return density / survival

        return fitted.parameters.of_smooth(hazard, cohort.cells(2 * len(times)), EXP)

    def _log_hazard(self, people: People, rows: pd.DataFrame, times: Array) -> DesignMatrix:
        design, strata, middle = (
            people.fitted.design,
            self._setup.strata,
            self._setup.time_grid.middle,
        )
        frame, t = rows.iloc[np.arange(len(rows)).repeat(len(times))], np.tile(times, len(rows))
        cells = baseline_rows(strata, strata.codes(frame), np.clip(t, middle[0], middle[-1]))
        return columns_at(design, frame, t).plus(design.columns(cells, 1))

    def _cumulative(self, paths: Paths, times: Array) -> Values:
        at = paths.locate(times)

        def logs(theta: Array) -> Array:
            return log_cumulative_hazard(at.cumulative(paths.masses(theta, None)))

        return of_logs(self._state.parameters, logs, paths.counted.size + at.episode.size, EXP)


def _mixed_hazards(people: People, times: Array) -> tuple[Callable[[Array], Array], int]:
    """From parameter vectors to the cumulative hazard of the rows' mixture, as if of one row; and
    the memory that each vector needs."""
    cohort = Cohort.of(people)
    at = cohort.paths.locate(times[cohort.first] if len(times) > 1 else times)

    def hazards(theta: Array) -> Array:
        risk = cohort.mean(theta, lambda masses, ratio: -np.expm1(-at.cumulative(masses)))
        return -np.log1p(-np.clip(risk, 0, 1 - 1e-15))[:, None]

    return hazards, cohort.cells(times.shape[1])


def _linearized(
    people: People, hazards: Callable[[Array], Array], cells: int
) -> Callable[[Array], Array]:
    """Draws of each row's hazard would bias their mixture, so its logarithm is linearized."""
    logs = people.fitted.parameters.tangent(
        lambda theta: log_cumulative_hazard(hazards(theta)).reshape(len(theta), -1), cells
    )
    return lambda theta: np.maximum.accumulate(np.exp(logs(theta)), axis=-1)[:, None]
