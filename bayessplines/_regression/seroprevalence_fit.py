"""The force of infection implied by a fitted `Seroprevalence` model."""

from __future__ import annotations

import warnings

import numpy as np
import pandas as pd

from bayessplines._algebra.types import Array
from bayessplines._errors import DataError, FormulaError, NegativeForceWarning, listing, warn
from bayessplines._inference.fit import Result
from bayessplines._inference.parameters import Values
from bayessplines._inference.profiles import Profiles, typical_rows
from bayessplines._likelihoods.index import Index
from bayessplines._likelihoods.links import Link
from bayessplines._regression.assay import Assay
from bayessplines._regression.survey import Survey
from bayessplines._regression.survey_fit import Timeline
from bayessplines._regression.survey_quantities import SurveyFit


class SeroprevalenceFit(SurveyFit):
    __doc__ = SurveyFit.__doc__

    def __init__(
        self, result: Result, survey: Survey, timeline: Timeline, assay: Assay, link: Link
    ) -> None:
        super().__init__(result, survey, timeline, assay)
        self._link = link

    def _true_prevalence(self, frame: pd.DataFrame) -> tuple[Index, Link]:
        return self._fitted.design.columns(frame), self._link

    def _slopes(self, frame: pd.DataFrame, variable: str, along_cohort: bool) -> Index:
        design, period = self._fitted.design, self._timeline.period
        slopes = design.slopes(frame, variable)
        return slopes.plus(design.slopes(frame, period)) if along_cohort and period else slopes

    def _prevalence_slope(self, profiles: Profiles, frame: pd.DataFrame, variable: str) -> Values:
        columns = self._fitted.design.columns(frame)
        slopes = self._slopes(
            frame, variable, variable == self._axis and self._timeline.period not in profiles.rows
        )
        return self._fitted.parameters.of_function(
            lambda theta: profiles.reduce(self._link.slope(columns(theta)) * slopes(theta)),
            len(frame),
        )

    def _force_values(self, profiles: Profiles, frame: pd.DataFrame) -> Values:
        """π′/(1 - π), draw by draw."""
        columns, link = self._fitted.design.columns(frame), self._link
        slopes = self._slopes(frame, profiles.axis, along_cohort=True)

        def force(theta: Array) -> Array:
            eta = columns(theta)
            return profiles.among(link.rates(eta)[1] * slopes(theta), link.logs(eta)[1])

        values = self._fitted.parameters.of_function(force, len(frame))
        negative = values.estimate.reshape(-1, len(profiles.grid)).min(axis=0) < -1e-10
        if negative.any():
            warn(NegativeForceWarning(_negative_force(profiles.axis, profiles.grid, negative)))
        return values

    def _usual_quantities(self) -> tuple[str, ...]:
        design = self._fitted.design
        try:
            design.slopes(typical_rows(design, (), by_level=False), self._axis)
        except (FormulaError, DataError):
            return ("prevalence",)
        return self._QUANTITIES

    def _remarks(self) -> list[str]:
        if "force_of_infection" not in self._usual_quantities():
            return []
        with warnings.catch_warnings(record=True, action="always") as caught:
            self.force_of_infection(self._default_grid("")[1:], self._typical_rows())
        return [str(w.message) for w in caught or () if w.category is NegativeForceWarning]


def _negative_force(age: str, grid: Array, negative: Array) -> str:
    ages, position = np.unique(grid, return_inverse=True)
    below = np.pad(np.bincount(position, negative) > 0, 1)
    starts, ends = ages[below[1:-1] & ~below[:-2]], ages[below[1:-1] & ~below[2:]]
    spans = listing(
        f"{a:.3g}" if a == b else f"{a:.3g} to {b:.3g}" for a, b in zip(starts, ends, strict=True)
    )
    return (
        f"The estimated force of infection is negative at {age} {spans}, where the fitted "
        "prevalence falls. It is reported as it is; chance, waning antibodies or differences "
        "between birth cohorts can all cause this. The Catalytic model keeps it positive."
    )
