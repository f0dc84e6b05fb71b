"""Prevalence as a link of the predictor, and the force of infection that it implies."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from bayessplines._algebra.matrices import DesignMatrix
from bayessplines._algebra.types import Array
from bayessplines._errors import (
    Caution,
    DataError,
    FitWarning,
    FormulaError,
    NegativeForceWarning,
    stretches,
)
from bayessplines._inference.bands import IDENTITY, Band, WaldBand
from bayessplines._inference.monotone import never_falling
from bayessplines._inference.parameters import Parameters, Values
from bayessplines._inference.profiles import Profiles, typical_rows
from bayessplines._likelihoods.links import LINKS, Link
from bayessplines._likelihoods.predictor_map import PredictorMap
from bayessplines._models.surveys.checks import falls_faster_to_birth
from bayessplines._models.surveys.setup import SurveyFitted
from bayessplines._models.surveys.table import KeepsTable
from bayessplines._terms.design import Design
from bayessplines._terms.piecewise import piecewise_matrix

_FEW_AT_BIRTH = 0.1


@dataclass(frozen=True)
class _OnBothScales(Band):
    """Simultaneous limits that hold those of the link's scale and of the probability's own.

    Where all of a small group are positive, its data bound its curve from below only. The link's
    normal approximation misses that long tail, and a band over many groups reaches into it.
    """

    band: WaldBand

    @property
    def draws(self) -> Array:
        return self.band.draws

    @property
    def se(self) -> Array:
        return self.band.se

    def limits(self, level: float, simultaneous: bool) -> tuple[Array, Array]:
        lower, upper = self.band.limits(level, simultaneous)
        if not simultaneous:
            return lower, upper
        centre = self.band.transform.value(self.band.centre)
        half = self.band.multiplier(level, simultaneous) * self.se
        return np.clip(centre - half, 0, lower), np.clip(centre + half, upper, 1)


@dataclass(frozen=True, eq=False, kw_only=True)
class SeroprevalenceSetup(KeepsTable):
    link: str

    def true_prevalence(self, design: Design, frame: pd.DataFrame) -> tuple[PredictorMap, Link]:
        return piecewise_matrix(design, frame), LINKS[self.link]

    def prevalence(
        self, fitted: SurveyFitted, profiles: Profiles, frame: pd.DataFrame, apparent: bool
    ) -> Values:
        values = super().prevalence(fitted, profiles, frame, apparent)
        pooled = [placed.term for placed in fitted.design.grouped if placed.term.along]
        of_groups = any(set(term.optional_columns) <= set(profiles.inputs) for term in pooled)
        if of_groups and isinstance(values.band, WaldBand):
            return replace(values, band=_OnBothScales(values.band))
        return values

    def prevalence_slope(
        self, fitted: SurveyFitted, profiles: Profiles, frame: pd.DataFrame
    ) -> Callable[[str], Values]:
        bare = replace(self, observed=None)  # a pickled curve holds no rows
        return partial(bare.slope, fitted.design, fitted.parameters, profiles, frame)

    def slope(
        self,
        design: Design,
        parameters: Parameters,
        profiles: Profiles,
        frame: pd.DataFrame,
        variable: str,
    ) -> Values:
        columns, link = design.columns(frame), LINKS[self.link]
        along_cohort = variable == self.age and self.timeline.period not in profiles.rows
        slopes = self._ageing(design, frame) if along_cohort else design.slopes(frame, variable)
        return _of_rates(
            parameters,
            profiles,
            lambda theta: profiles.reduce(link.slope(columns(theta)) * slopes(theta)),
        )

    def _ageing(self, design: Design, frame: pd.DataFrame) -> DesignMatrix:
        """The predictor's slope as a cohort grows older."""
        slopes, period = design.slopes(frame, self.age), self.timeline.period
        return slopes.plus(design.slopes(frame, period)) if period else slopes

    def force_cautions(self, profiles: Profiles, force: Values) -> list[FitWarning]:
        ages, position = np.unique(profiles.grid, return_inverse=True)
        negative = force.estimate.reshape(-1, len(position)).min(axis=0) < -1e-10
        if not negative.any():
            return []
        text = (
            f"The estimated force of infection is negative at {self.age} "
            f"{stretches(ages, np.bincount(position, negative) > 0)}, where the fitted prevalence "
            "falls. It is reported as it is; chance, waning antibodies or differences between "
            "birth cohorts can all cause this. The Catalytic model keeps it positive."
        )
        return [NegativeForceWarning(Caution(text, "negative force", self.age))]

    def force_function(self, design: Design, frame: pd.DataFrame) -> Callable[[Array], Array]:
        """π′/(1 - π)."""
        columns, slopes, link = design.columns(frame), self._ageing(design, frame), LINKS[self.link]
        return lambda theta: link.rates(columns(theta))[1] * slopes(theta)

    def force(self, fitted: SurveyFitted, profiles: Profiles, frame: pd.DataFrame) -> Values:
        force = self.force_function(fitted.design, frame)
        if profiles.shares is None:
            return _of_rates(fitted.parameters, profiles, force)
        columns, link = fitted.design.columns(frame), LINKS[self.link]
        return _of_rates(
            fitted.parameters,
            profiles,
            lambda theta: profiles.among(force(theta), link.logs(columns(theta))[1]),
        )

    def usual_quantities(self, design: Design) -> tuple[str, ...]:
        try:
            design.slopes(typical_rows(design, (), by_level=False), self.age)
        except (FormulaError, DataError):
            return ("prevalence",)
        return self.QUANTITIES

    def never_infected(
        self, fitted: SurveyFitted, profiles: Profiles, frame: pd.DataFrame, rising: bool = True
    ) -> tuple[Callable[[Array], Array], int]:
        columns, link = fitted.design.columns(frame), LINKS[self.link]
        variance = columns.variance(fitted.estimate.covariance)

        def never(theta: Array) -> Array:
            eta = columns(theta)
            return np.exp(
                link.logs(never_falling(eta, profiles.grid, variance) if rising else eta)[1]
            )

        return never, len(frame)

    def remarks(self, fitted: SurveyFitted) -> list[Caution]:
        remarks = super().remarks(fitted)
        if "force_of_infection" in self.usual_quantities(fitted.design):
            remarks += map(Caution.of, self.force_cautions(*self.usual_force(fitted)))
            remarks += self._youngest(fitted)
        return remarks

    def _youngest(self, fitted: SurveyFitted) -> list[Caution]:
        """A plain smooth of age cannot fall to zero at birth, so it misleads about children."""
        design, (youngest, oldest) = fitted.design, self.timeline.span
        of_age = [s for s in design.predictors[0].along_covariates if s.argument.name == self.age]
        if not of_age or any(s.basis.fall for s in of_age) or youngest > oldest / 10:
            return []
        try:
            _, profiles, frame = self.profiles(fitted, 0, self.typical_rows(design), False, False)
            at_birth = self.prevalence(fitted, profiles, frame, apparent=False)
        except DataError:  # another term has the logarithm of age
            return []
        high = at_birth.band.limits(0.95, simultaneous=False)[0].min() > _FEW_AT_BIRTH
        ours = not fitted.estimate.own_priors
        if not (high or (ours and falls_faster_to_birth(self.residuals(fitted), self.age))):
            return []
        text = (
            f"The curve has {at_birth.estimate.min():.0%} positive at {self.age} 0"
            f"{'' if high else ', and misses the fall in the data towards birth'}. If no one is "
            "born infected, the force of infection is then too low, and its band too narrow, at "
            f"the youngest ages. Use plain s({self.age}), with age={self.age!r}: it is then "
            "made for age since birth."
        )
        return [Caution(text, "youngest ages", self.age)]


def _of_rates(
    parameters: Parameters, profiles: Profiles, rates: Callable[[Array], Array]
) -> Values:
    """A rate may have either sign, so it has no scale that would make its limits uneven. One
    curve's come from draws. Draws would bias an average, which is linearized."""
    cells = len(profiles.rows) * len(profiles.grid)
    if profiles.shares is None:
        return parameters.of_function(rates, cells)
    return parameters.of_smooth(rates, cells, IDENTITY)
