"""Quantities of a whole population: its prevalence, and the reproduction number."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayessplines._algebra.types import Array
from bayessplines._data import values
from bayessplines._data.table import as_frame, distinct_rows, select
from bayessplines._errors import DataError, DataWarning, IdentificationWarning, check_choice, warn
from bayessplines._inference.bands import DrawnBand
from bayessplines._inference.curve import Caption, Curve, make_curve
from bayessplines._inference.parameters import Values
from bayessplines._inference.profiles import Profiles, model_rows
from bayessplines._regression.surveys.setup import SurveyFitted, usable

ASSUMES = "steady state, lifelong immunity, no vaccination"
_VAGUE = 5


@dataclass(frozen=True)
class Population:
    """Distinct rows of ages and covariates, and the share of the people in each."""

    fitted: SurveyFitted
    frame: pd.DataFrame
    shares: Array

    @classmethod
    def of(cls, fitted: SurveyFitted, population: Any, weights: str | None) -> Population:
        table, design, age = as_frame(population, "population"), fitted.design, fitted.setup.age
        needed = dict.fromkeys([age, *(covariate.name for covariate in design.covariates)])
        frame = model_rows(design, table, needed, "population")
        frame[age] = values.non_negative(frame[age], "ages")
        sizes = np.ones(len(frame))
        if weights is not None:
            sizes = values.non_negative(select(table, [weights])[weights], "weights")
        if not sizes.any():
            raise DataError("The population is empty: every weight is 0.")
        fitted.setup.warn_outside(design, frame)
        frame, row = distinct_rows(frame)
        return cls(fitted, frame, np.bincount(row, sizes) / sizes.sum())

    def _share(self, positive: bool, weights: Array | None) -> Values:
        """With antibodies, or without: in each row, or summed with these weights."""
        fitted, setup = self.fitted, self.fitted.setup
        predictor, link = setup.true_prevalence(fitted.design, self.frame)
        predictor = usable(fitted, predictor)

        def share(theta: Array) -> Array:
            by_row = np.exp(link.logs(predictor(theta))[0 if positive else 1])
            return by_row if weights is None else by_row @ weights[:, None]

        return fitted.parameters.of_function(share, setup.cost(fitted, predictor))

    def prevalence(self) -> Curve:
        caption = Caption("Standardized prevalence", None, self.fitted.bands)
        return make_curve(pd.DataFrame(index=[0]), self._share(True, self.shares), caption)

    def _susceptible(self, mixing: str) -> Values:
        """1/R0: the susceptible share, each row weighted by how much it mixes."""
        check_choice("mixing", mixing, ("homogeneous", "proportional"))
        if mixing == "homogeneous":
            return self._share(False, self.shares)
        fitted, age = self.fitted, self.fitted.setup.age
        rows = Profiles(pd.DataFrame(index=[0]), age, self.frame[age].to_numpy(), None)
        force, free = fitted.setup.force(fitted, rows, self.frame), self._share(False, None)
        for caution in fitted.setup.force_cautions(rows, force):
            warn(caution)

        def weighted(force: Any, free: Any) -> Array:
            squares = (force / np.abs(force).max(axis=-1, keepdims=True)) ** 2
            return ((squares * free) @ self.shares / (squares @ self.shares))[..., None]

        draws = weighted(force.band.draws, free.band.draws)
        bayesian = fitted.parameters.bayesian
        estimate = np.median(draws, 0) if bayesian else weighted(force.estimate, free.estimate)
        return Values(estimate, DrawnBand(lambda: draws), fitted.parameters)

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
