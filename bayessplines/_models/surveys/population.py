"""Quantities of a whole population: its prevalence, and the reproduction number."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from bayessplines._algebra.types import Array
from bayessplines._data import values
from bayessplines._data.table import as_frame, distinct_rows, select
from bayessplines._errors import DataError, DataWarning, IdentificationWarning, check_choice, warn
from bayessplines._inference.averages import for_whom, over_groups
from bayessplines._inference.bands import EXPIT
from bayessplines._inference.curve import Caption, Curve, make_curve
from bayessplines._inference.mapped import Affine, mapped
from bayessplines._inference.parameters import Values
from bayessplines._inference.profiles import Profiles, cross, model_rows
from bayessplines._models.surveys.age_bands import across_bands, are_single_years
from bayessplines._models.surveys.setup import SurveyFitted, usable

ASSUMES = "steady state, lifelong immunity, no vaccination"
_VAGUE = 5
_NO_AXIS = "(no axis)"


def ageless_prevalence(fitted: SurveyFitted, newdata: Any, average: bool, apparent: bool) -> Curve:
    """In each row of `newdata`, or over them, under a model that has no age."""
    rows = model_rows(fitted.design, newdata, [c.name for c in fitted.design.covariates])
    fitted, profiles = over_groups(fitted, cross(rows, _NO_AXIS, np.zeros(1), average))
    found = fitted.setup.prevalence(fitted, profiles, profiles.frame, apparent)
    name = for_whom("Apparent prevalence" if apparent else "Prevalence", fitted.design, profiles)
    return make_curve(
        profiles.inputs.drop(columns=_NO_AXIS), found, Caption(name, None, fitted.bands)
    )


@dataclass(frozen=True)
class Population:
    """Distinct rows of ages and covariates, and the share of the people in each."""

    fitted: SurveyFitted
    frame: pd.DataFrame
    shares: Array

    @classmethod
    def of(cls, fitted: SurveyFitted, population: Any, weights: str | None) -> Population:
        table, design = as_frame(population, "population"), fitted.design
        age = fitted.setup.timeline.age
        needed = filter(None, [age, *(covariate.name for covariate in design.covariates)])
        frame = model_rows(design, table, dict.fromkeys(needed), "population")
        if age is not None:
            frame[age] = values.non_negative(frame[age], "ages")
        sizes = np.ones(len(frame))
        if weights is not None:
            sizes = values.non_negative(select(table, [weights])[weights], "weights")
        if not sizes.any():
            raise DataError("The population is empty: every weight is 0.")
        frame, row = distinct_rows(frame)
        shares = np.bincount(row, sizes) / sizes.sum()
        if age and fitted.setup.timeline.completed and are_single_years(frame[age].to_numpy()):
            middles = frame.assign(**{age: frame[age] + 0.5})
            frame, averaging = across_bands(middles, age, np.ones(len(frame)), steep=False)
            shares = shares @ averaging
        fitted.setup.warn_outside(design, frame)
        fitted, people = over_groups(fitted, Profiles(frame, _NO_AXIS, np.zeros(1), shares))
        assert people.shares is not None
        return cls(fitted, people.rows, people.shares)

    def _positive(self) -> Values:
        fitted, setup = self.fitted, self.fitted.setup
        predictor, link = setup.true_prevalence(fitted.design, self.frame)
        mean = setup.mean_share(fitted, predictor, link, sparse.csr_array(self.shares[None]))
        return setup.corrected(fitted, mean)

    def prevalence(self) -> Curve:
        caption = Caption("Standardized prevalence", None, self.fitted.bands)
        return make_curve(pd.DataFrame(index=[0]), self._positive(), caption)

    def _susceptible(self, mixing: str) -> Values:
        """1/R0: the susceptible share, each row weighted by how much it mixes."""
        check_choice("mixing", mixing, ("homogeneous", "proportional"))
        if mixing == "homogeneous":
            return mapped(self._positive(), Affine(-1, 1))
        fitted, setup = self.fitted, self.fitted.setup
        rows = Profiles(pd.DataFrame(index=[0]), setup.age, self.frame[setup.age].to_numpy(), None)
        for caution in setup.force_cautions(rows, setup.force(fitted, rows, self.frame)):
            warn(caution)
        force = setup.force_function(fitted.design, self.frame)
        predictor, link = setup.true_prevalence(fitted.design, self.frame)
        predictor = usable(fitted, predictor)

        def weighted(theta: Array) -> Array:
            forces, free = force(theta), np.exp(link.logs(predictor(theta))[1])
            squares = (forces / np.abs(forces).max(axis=-1, keepdims=True)) ** 2
            return ((squares * free) @ self.shares / (squares @ self.shares))[..., None]

        return fitted.parameters.of_smooth(weighted, setup.cost(fitted, predictor), EXPIT)

    def susceptible(self, mixing: str) -> Curve:
        found, ages = self._susceptible(mixing), self.frame[self.fitted.setup.age][self.shares > 0]
        if ages.min() > ages.max() / 8:
            message = (
                f"The population has no one under {ages.min():g}, but R0 rests on the young, who "
                "are most of the susceptible. Give all ages from birth."
            )
            warn(DataWarning(message))
        lower, upper = found.band.limits(0.95, simultaneous=False)
        if not upper[0] < _VAGUE * lower[0]:
            message = (
                f"The survey says little of R0 under {mixing} mixing: its limits are over {_VAGUE} "
                "times apart. It rests on ages at which almost no one is susceptible."
            )
            warn(IdentificationWarning(message))
        caption = Caption("Susceptible share", None, self.fitted.bands)
        inputs = pd.DataFrame({"mixing": [mixing]})
        return make_curve(inputs, found, caption, assumes=np.array([ASSUMES]))
