"""A fitted piecewise-exponential model, whose uncertainty is all in its parameters."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayessplines._algebra.matrices import DesignMatrix
from bayessplines._algebra.totals import running_total
from bayessplines._algebra.types import Array
from bayessplines._inference.bands import EXP, SURVIVAL
from bayessplines._inference.monotone import first_passage
from bayessplines._inference.parameters import Values
from bayessplines._models.events.limits import blanked, log_cumulative_hazard, of_logs
from bayessplines._models.events.people import People
from bayessplines._models.events.quantities import HasHazard
from bayessplines._models.hazards.hazard_fit import (
    HazardFit,
    common_knots,
    paths_of,
    time_followed,
)
from bayessplines._models.hazards.paths import Paths
from bayessplines._models.hazards.piecewise_setup import PiecewiseSetup, baseline_rows
from bayessplines._terms.in_time import columns_at

_STEP, _WIDEST = 0.1, 30.0
_ROWS_PER_PATH = 200
"""With fewer, the rows themselves are quicker than the grid."""


class PiecewiseFit(HazardFit[PiecewiseSetup], HasHazard[PiecewiseSetup]):
    """A fitted hazard with a smooth baseline: the result of ``PiecewiseExponential(...).fit()``.

    `hazard`, `survival`, `quantile` and `restricted_mean` take a grid and then `newdata`, each row
    of which gets a curve; an empty onset there means never marked. `hazard_ratio` compares rows,
    and `baseline` is the cumulative baseline hazard. `coefficients` and `term` give log hazard
    ratios. For repeated events, `mean_count` takes the place of `survival`.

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

    def _survival_at(self, people: People, times: Array) -> Values:
        if people.profiles.shares is not None:
            hazards, cells = _mixed_hazards(people, times)
        else:
            paths = paths_of(people, times)
            at = paths.locate(times)
            cells = paths.counted.size + at.episode.size

            def hazards(theta: Array) -> Array:
                return people.total(at.cumulative(paths.masses(theta, None)))

        parameters = people.fitted.parameters
        return of_logs(parameters, lambda t: log_cumulative_hazard(hazards(t)), cells, SURVIVAL)

    def _count_at(self, people: People, times: Array) -> Values:
        cohort = None if people.profiles.shares is None else Cohort.of(people)
        paths = cohort.paths if cohort else paths_of(people, times)
        at = paths.locate(times)

        def logs(theta: Array) -> Array:
            if cohort:
                counts = cohort.mean(theta, lambda masses, ratio: at.cumulative(masses))
            else:
                counts = people.total(at.cumulative(paths.masses(theta, None)))
            return log_cumulative_hazard(counts)

        cells = cohort.cells(times.shape[1]) if cohort else paths.counted.size + at.episode.size
        return of_logs(people.fitted.parameters, logs, cells, EXP)

    def _mean_survival(self, people: People, start: Array, stop: Array) -> Values:
        shares, count, ends = people.profiles.shares, stop.shape[1], np.hstack([start, stop])
        cohort = None if shares is None else Cohort.of(people)
        paths = cohort.paths if cohort else paths_of(people)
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

    def _passage_times(self, people: People) -> Values:
        if people.profiles.shares is not None:
            knots = common_knots(people)
            hazards, cells = _mixed_hazards(people, people.origin + knots)
            if not people.fitted.parameters.bayesian:
                hazards, cells = _linearized(people, hazards, cells), len(knots)
        else:
            paths = paths_of(people)
            knots, cells = paths.breaks - people.origin, 2 * paths.counted.size

            def hazards(theta: Array) -> Array:
                return running_total(paths.masses(theta, None), -1)

        followed = time_followed(people)

        def quantile(theta: Array) -> Array:
            times = first_passage(knots, hazards(theta), people.profiles.grid, steps=False)
            return np.where(times <= followed, times, np.inf).reshape(len(theta), -1)

        return people.fitted.parameters.of_function(quantile, cells)

    def _hazard(self, people: People) -> Values:
        within, past = self._within_follow_up(people)
        return blanked(self._hazard_at(people, within[0]), past)

    def _hazard_at(self, people: People, times: Array) -> Values:
        """At times that all rows share. An average is among those who are still at risk."""
        fitted, profiles = people.fitted, people.profiles
        if profiles.shares is None:
            return fitted.parameters.of_linear(self._log_hazard(people, profiles.rows, times), EXP)
        cohort = Cohort.of(people)
        log_hazard = self._log_hazard(people, profiles.rows.iloc[cohort.first], times)
        at = cohort.paths.locate(times)

        def hazard(theta: Array) -> Array:
            rates = np.exp(log_hazard(theta)).reshape(len(theta), len(cohort.first), -1)

            def both(masses: Array, ratio: Array) -> Array:
                gone = at.cumulative(masses) * (not self._setup.repeats)
                survival = np.maximum(np.exp(-gone), 1e-200)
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


@dataclass(frozen=True)
class Cohort:
    """Means over many rows.

    Among rows with proportional hazards, any curve is a smooth function of the linear predictor. So
    it is worked out on a grid of predictors, and the rows' shares are spread over that grid by
    cubic interpolation. The error in a probability is about one in a million.
    """

    paths: Paths
    first: Array
    """The row that stands for each path."""
    path: Array
    shares: Array
    steady: DesignMatrix | None
    """The rows' predictors, without terms in time; None if every row is its own path."""

    @classmethod
    def of(cls, people: People) -> Cohort:
        fitted, rows, shares = people.fitted, people.profiles.rows, people.profiles.shares
        assert shares is not None
        first, path = fitted.setup.proportional(fitted.design, rows)
        if len(rows) < _ROWS_PER_PATH * len(first):
            each = np.arange(len(rows))
            return cls(paths_of(people), each, each, shares, None)
        few = replace(people, profiles=replace(people.profiles, rows=rows.iloc[first]))
        return cls(paths_of(few), first, path, shares, fitted.design.columns(rows))

    def cells(self, points: int) -> int:
        """The memory that a mean at so many points needs for each parameter vector."""
        own = self.paths.counted.size + len(self.first) * points
        return own if self.steady is None else own * _ROWS_PER_PATH + len(self.path)

    def mean(self, theta: Array, function: Callable[[Array, Array], Array]) -> Array:
        """By draw and point. `function` takes masses by (..., path, episode), and the ratio of
        their hazard to that of the path's first row, and gives values by (..., path, point)."""
        masses = self.paths.masses(theta, None)
        if self.steady is None:
            return self.shares @ function(masses, np.ones(1))
        eta = self.steady(theta)
        centre = eta @ self.shares
        place = np.clip(eta - centre[:, None], -_WIDEST, _WIDEST) / _STEP
        lowest = np.floor(place.min()) - 1
        weights = self._spread(place - lowest)
        grid = (lowest + np.arange(len(weights))) * _STEP
        logs = grid[:, None, None] + (centre[:, None] - eta[:, self.first])
        ratio = np.exp(np.minimum(logs, 300))[..., None]
        return np.einsum("gdp,gdpk->dk", weights, function(masses * ratio, ratio))

    def _spread(self, place: Array) -> Array:
        """From the rows' (draw, row) places on the grid to shares by (grid point, draw, path)."""
        point, u = place.astype(np.int64), place % 1
        shape = (point.max() + 3, len(place), len(self.first))
        cell = (point * shape[1] + np.arange(shape[1])[:, None]) * shape[2] + self.path
        lagrange = {
            -1: -u * (u - 1) * (u - 2) / 6,
            0: (u + 1) * (u - 1) * (u - 2) / 2,
            1: -(u + 1) * u * (u - 2) / 2,
            2: (u + 1) * u * (u - 1) / 6,
        }
        weights = np.zeros(np.prod(shape))
        for shift, own in lagrange.items():
            moved = cell + shift * shape[1] * shape[2]
            weights += np.bincount(moved.ravel(), (own * self.shares).ravel(), len(weights))
        return weights.reshape(shape)
