"""The force of infection as the exponential of the predictor, and the prevalence that follows."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayessplines._algebra.matrices import DesignMatrix
from bayessplines._algebra.types import Array
from bayessplines._errors import Caution, DataError, stretches
from bayessplines._inference.bands import EXP, RISK, Band, informed
from bayessplines._inference.monotone import never_falling
from bayessplines._inference.parameters import Values
from bayessplines._inference.profiles import Profiles
from bayessplines._likelihoods.links import Link
from bayessplines._likelihoods.predictor_map import PredictorMap
from bayessplines._models.surveys.life_course import LifeCourse
from bayessplines._models.surveys.setup import SurveyFitted, usable
from bayessplines._models.surveys.table import KeepsTable
from bayessplines._terms.design import Design

_VAGUE = 50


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


@dataclass(frozen=True, eq=False, kw_only=True)
class CatalyticSetup(KeepsTable):
    course: LifeCourse
    lived: tuple[float, float] | None = None
    """With `period`, the dates of the first birth and the last survey."""
    uninformed: Array | None = None
    """The start and the end of each part of that time of which the data say little, in turn."""

    def has_age(self, design: Design) -> bool:
        """Whether the force depends on it."""
        return self.age in design.predictors[0].needed

    def true_prevalence(self, design: Design, frame: pd.DataFrame) -> tuple[PredictorMap, Link]:
        return self.course.prevalence(design, frame)

    def prevalence(
        self, fitted: SurveyFitted, profiles: Profiles, frame: pd.DataFrame, apparent: bool
    ) -> Values:
        values, course = super().prevalence(fitted, profiles, frame, apparent), self.course
        one_cohort = course.period is None or course.period not in profiles.rows
        # At one date, a force that ignores age has acted for longer on those who are older.
        rising = (one_cohort and course.reversion is None) or (
            not (one_cohort and course.period) and not self.has_age(fitted.design)
        )
        if rising and course.decay is None and not fitted.parameters.bayesian:
            return replace(values, band=_Rising(values.band, profiles.grid))
        return values

    def force(self, fitted: SurveyFitted, profiles: Profiles, frame: pd.DataFrame) -> Values:
        columns = fitted.design.columns(self.course.acting(frame))
        if profiles.shares is None:
            return fitted.parameters.of_linear(columns, EXP)
        predictor, link = self.true_prevalence(fitted.design, frame)
        predictor = usable(fitted, predictor)
        return fitted.parameters.of_smooth(
            lambda theta: profiles.among(np.exp(columns(theta)), link.logs(predictor(theta))[1]),
            self.cost(fitted, predictor),
            EXP,
        )

    def force_function(self, design: Design, frame: pd.DataFrame) -> Callable[[Array], Array]:
        columns = design.columns(self.course.acting(frame))
        return lambda theta: np.exp(columns(theta))

    def prevalence_slope(
        self, fitted: SurveyFitted, profiles: Profiles, frame: pd.DataFrame
    ) -> Callable[[str], Values]:
        return _no_slope

    def never_infected(
        self, fitted: SurveyFitted, profiles: Profiles, frame: pd.DataFrame, rising: bool = True
    ) -> tuple[Callable[[Array], Array], int]:
        """Seroreversion does not undo an infection, and maternal antibodies are not one.

        Gaussian draws of a vague log force overstate its integral, which the data do pin down. So
        up to the oldest age the draws are those of the linearized prevalence, kept from falling.
        Beyond it, where that would collapse, each goes on under its own force.
        """
        design, decay = fitted.design, self.course.decay
        predictor, link = replace(self.course, reversion=None).prevalence(design, frame)
        ages, linear = frame[self.age].to_numpy(), usable(fitted, predictor)
        beyond = profiles.grid > self.timeline.span[1]

        def log_never(theta: Array, eta: Array) -> Array:
            logs = link.logs(eta)[1]
            if decay is not None:
                logs = np.logaddexp(logs, -np.exp(decay.columns(design)(theta)) * ages)
            return np.clip(logs, -700, 0).reshape(len(theta), -1, len(beyond))

        variance = fitted.parameters.variance(linear) if isinstance(linear, DesignMatrix) else None

        def never(theta: Array) -> Array:
            logs = log_never(theta, linear(theta))
            if variance is not None:
                logs = -np.exp(never_falling(np.log(1e-300 - logs), profiles.grid, variance))
            if beyond.any() and linear is not predictor:
                steps = np.diff(logs, prepend=0)
                steps[..., beyond] = np.diff(log_never(theta, predictor(theta)), prepend=0)[
                    ..., beyond
                ]
                logs = steps.cumsum(axis=-1)
            return np.exp(logs).reshape(len(theta), -1)

        return never, len(frame) + 20 * len(self.course.edges)

    def risk(self, fitted: SurveyFitted, function: Callable[[Array], Array], cost: int) -> Values:
        """Like prevalence, it is linearized in the log of the force's integral."""
        return fitted.parameters.of_smooth(function, cost, RISK)

    def remarks(self, fitted: SurveyFitted) -> list[Caution]:
        if not self.has_age(fitted.design):
            return super().remarks(fitted)
        profiles, force = self.usual_force(fitted)
        limits = force.band.limits(0.95, simultaneous=False)
        vague = [
            ~informed(lower, upper) & (upper > _VAGUE * lower)
            for lower, upper in zip(
                *(x.reshape(-1, len(profiles.grid)) for x in limits), strict=True
            )
        ]
        if not np.any(vague):
            return super().remarks(fitted)
        text = (
            f"The force of infection is not identified at {self.age} "
            f"{stretches(profiles.grid, np.any(vague, axis=0))}: too few people were susceptible "
            f"there, or tested later, and its limits are over {_VAGUE} times apart. Do not quote "
            "it at those ages."
        )
        if not any(s.basis.spline.level_above for s in fitted.design.predictors[0].smooths):
            text += f" With plain s({self.age}) it levels off where the data run out."
        return [*super().remarks(fitted), Caution(text, "force not identified", self.age)]

    def lived_through(self) -> str | None:
        return self.timeline.period

    def usual_quantities(self, design: Design) -> tuple[str, ...]:
        """A force that changes only with calendar time is flat in age."""
        by_age = self.course.period is None or self.has_age(design)
        return self.QUANTITIES if by_age else ("prevalence",)

    def remedies_for_misfit(self) -> list[str]:
        return [*super().remedies_for_misfit(), "use Seroprevalence if prevalence falls with age"]

    def cost(self, fitted: SurveyFitted, predictor: PredictorMap) -> int:
        return len(predictor) + (len(self.course.edges) * 20 if fitted.parameters.bayesian else 0)

    def first_informed_age(self, design: Design) -> float:
        """A force without a curve in age is, by assumption, known from birth."""
        has_curve = any(self.age in placed.term.inputs for placed in design.curves)
        return super().first_informed_age(design) if has_curve else 0.0

    def covered(self) -> dict[str, tuple[float, float]]:
        """The integral starts at birth, so everything since the first birth is covered."""
        oldest, period = self.timeline.span[1], self.timeline.period
        covered = {self.age: (0.0, oldest)}
        if period is not None:
            covered[period] = (float(self.dates[0] - oldest), float(self.dates[-1]))
        return covered


def _no_slope(variable: str) -> Values:
    raise DataError("For the slope of a catalytic model's prevalence, use force_of_infection().")
