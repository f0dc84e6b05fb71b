"""Prevalence as a link of the predictor, and the force of infection that it implies."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from bayessplines._algebra.columns import Columns
from bayessplines._algebra.types import Array
from bayessplines._errors import (
    Caution,
    DataError,
    FormulaError,
    NegativeForceWarning,
    listing,
    warn,
)
from bayessplines._inference.parameters import Parameters, Values
from bayessplines._inference.profiles import Profiles, typical_rows
from bayessplines._likelihoods.links import LINKS, Link
from bayessplines._likelihoods.predictor_map import PredictorMap
from bayessplines._regression.surveys.setup import SurveyFitted, SurveySetup
from bayessplines._terms.design import Design
from bayessplines._terms.in_runs import columns_in_runs


@dataclass(frozen=True, eq=False, kw_only=True)
class SeroprevalenceSetup(SurveySetup):
    link: str

    def true_prevalence(self, design: Design, frame: pd.DataFrame) -> tuple[PredictorMap, Link]:
        return columns_in_runs(design, frame), LINKS[self.link]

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
        return parameters.of_function(
            lambda theta: profiles.reduce(link.slope(columns(theta)) * slopes(theta)), len(frame)
        )

    def _ageing(self, design: Design, frame: pd.DataFrame) -> Columns:
        """The predictor's slope as a cohort grows older."""
        slopes, period = design.slopes(frame, self.age), self.timeline.period
        return slopes.plus(design.slopes(frame, period)) if period else slopes

    def force(self, fitted: SurveyFitted, profiles: Profiles, frame: pd.DataFrame) -> Values:
        values = self._force(fitted, profiles, frame)
        for caution in _negative_force(profiles, values):
            warn(NegativeForceWarning(caution))
        return values

    def _force(self, fitted: SurveyFitted, profiles: Profiles, frame: pd.DataFrame) -> Values:
        """π′/(1 - π), draw by draw."""
        columns, link = fitted.design.columns(frame), LINKS[self.link]
        slopes = self._ageing(fitted.design, frame)

        def force(theta: Array) -> Array:
            eta = columns(theta)
            return profiles.among(link.rates(eta)[1] * slopes(theta), link.logs(eta)[1])

        return fitted.parameters.of_function(force, len(frame))

    def usual_quantities(self, design: Design) -> tuple[str, ...]:
        try:
            design.slopes(typical_rows(design, (), by_level=False), self.age)
        except (FormulaError, DataError):
            return ("prevalence",)
        return self.QUANTITIES

    def remarks(self, fitted: SurveyFitted) -> list[Caution]:
        design = fitted.design
        if "force_of_infection" not in self.usual_quantities(design):
            return []
        ages, rows = self.default_grid()[1:], self.typical_rows(design)
        profiles, frame = self.profiles(design, ages, rows, average=False, warn=False)
        return _negative_force(profiles, self._force(fitted, profiles, frame))


def _negative_force(profiles: Profiles, force: Values) -> list[Caution]:
    age, grid = profiles.axis, profiles.grid
    negative = force.estimate.reshape(-1, len(grid)).min(axis=0) < -1e-10
    if not negative.any():
        return []
    ages, position = np.unique(grid, return_inverse=True)
    below = np.pad(np.bincount(position, negative) > 0, 1)
    starts, ends = ages[below[1:-1] & ~below[:-2]], ages[below[1:-1] & ~below[2:]]
    spans = listing(
        f"{a:.3g}" if a == b else f"{a:.3g} to {b:.3g}" for a, b in zip(starts, ends, strict=True)
    )
    text = (
        f"The estimated force of infection is negative at {age} {spans}, where the fitted "
        "prevalence falls. It is reported as it is; chance, waning antibodies or differences "
        "between birth cohorts can all cause this. The Catalytic model keeps it positive."
    )
    return [Caution(text, "negative force", age)]
