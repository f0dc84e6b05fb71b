"""Prevalence and force of infection from a fitted `Catalytic` model."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayessplines._algebra.types import Array
from bayessplines._errors import DataError
from bayessplines._inference.bands import EXP, Band, Transform
from bayessplines._inference.fit import Result
from bayessplines._inference.parameters import Values
from bayessplines._inference.profiles import Profiles
from bayessplines._likelihoods.index import Index, differenced
from bayessplines._likelihoods.links import LINKS, Link
from bayessplines._regression.assay import Assay
from bayessplines._regression.life_course import LifeCourse
from bayessplines._regression.survey import Survey
from bayessplines._regression.survey_fit import Timeline
from bayessplines._regression.survey_quantities import SurveyFit


@dataclass(frozen=True)
class _Rising(Band):
    """Limits of a curve that cannot fall: each rules out at other ages what it does at its own."""

    band: Band
    ages: Array

    @property
    def draws(self) -> Array | None:
        return self.band.draws

    @property
    def se(self) -> Array:
        return self.band.se

    def limits(self, level: float, simultaneous: bool) -> tuple[Array, Array]:
        order = np.argsort(self.ages)
        lower, upper = (
            x.reshape(-1, len(order)).copy() for x in self.band.limits(level, simultaneous)
        )
        lower[:, order] = np.maximum.accumulate(lower[:, order], axis=1)
        upper[:, order[::-1]] = np.minimum.accumulate(upper[:, order[::-1]], axis=1)
        return lower.ravel(), upper.ravel()


class CatalyticFit(SurveyFit):
    __doc__ = SurveyFit.__doc__

    def __init__(
        self, result: Result, survey: Survey, timeline: Timeline, assay: Assay, course: LifeCourse
    ) -> None:
        super().__init__(result, survey, timeline, assay)
        self._course = course

    def _true_prevalence(self, frame: pd.DataFrame) -> tuple[Index, Link]:
        return self._course.prevalence(self._fitted.design, frame)

    def _prevalence_values(self, profiles: Profiles, frame: pd.DataFrame, apparent: bool) -> Values:
        values, course = super()._prevalence_values(profiles, frame, apparent), self._course
        one_cohort = course.period is None or course.period not in profiles.rows
        if (
            course.reversion is None
            and course.decay is None
            and one_cohort
            and self.method != "bayes"
        ):
            return replace(values, band=_Rising(values.band, profiles.grid))
        return values

    def _force_values(self, profiles: Profiles, frame: pd.DataFrame) -> Values:
        columns, parameters = (
            self._fitted.design.columns(self._course.acting(frame)),
            self._fitted.parameters,
        )
        if profiles.shares is None:
            return parameters.of_linear(columns, EXP)
        index, link = self._usable(*self._true_prevalence(frame))
        return parameters.of_function(
            lambda theta: profiles.among(np.exp(columns(theta)), link.logs(index(theta))[1]),
            self._cost(index),
        )

    def _prevalence_slope(self, profiles: Profiles, frame: pd.DataFrame, variable: str) -> Values:
        raise DataError(
            "For the slope of a catalytic model's prevalence, use force_of_infection()."
        )

    def _never_infected(
        self, frame: pd.DataFrame, exact: bool
    ) -> tuple[Callable[[Array], Array], int]:
        """Seroreversion does not undo an infection, and maternal antibodies are not one."""
        design, decay = self._fitted.design, self._course.decay
        index, link = replace(self._course, reversion=None).prevalence(design, frame)
        index = index if exact else self._usable(index, link)[0]
        ages = frame[self._axis].to_numpy()

        def never(theta: Array) -> Array:
            protected = (
                0.0 if decay is None else np.exp(-np.exp(decay.columns(design)(theta)) * ages)
            )
            return np.minimum(np.exp(link.logs(index(theta))[1]) + protected, 1)

        return never, self._cost(index)

    def _share(self, function: Callable[[Array], Array], cost: int, top: float) -> Values:
        """Gaussian draws would let ∫force fall with age, so the quantity itself is linearized."""
        if self.method == "bayes":
            return super()._share(function, cost, top)
        link = LINKS["cloglog"]

        def on_link_scale(theta: Array) -> Array:
            return np.log(-np.log1p(-np.clip(function(theta) / top, 1e-300, 1 - 1e-15)))

        columns = differenced(
            on_link_scale, self._fitted.estimate.theta, self._fitted.design.n_dense
        )
        back = Transform(lambda eta: top * link.probability(eta), lambda eta: top * link.slope(eta))
        return self._fitted.parameters.of_linear(columns, back)

    def _cost(self, index: Index) -> int:
        return len(index) + (len(self._course.edges) * 20 if self.method == "bayes" else 0)

    def _covered(self) -> dict[str, tuple[float, float]]:
        """The integral starts at birth, so everything since the first birth is covered."""
        oldest, period = self._timeline.span[1], self._timeline.period
        covered = {self._axis: (0.0, oldest)}
        if period is not None:
            covered[period] = (float(self._dates[0] - oldest), float(self._dates[-1]))
        return covered
