"""Quantities that follow one person's chance of escaping infection from birth on."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayessplines._algebra.types import Array
from bayessplines._errors import DataError, NegativeForceWarning, warn
from bayessplines._inference.parameters import Values
from bayessplines._inference.passage import first_passage
from bayessplines._inference.profiles import Profiles
from bayessplines._regression.surveys.setup import BORN, SurveyFitted

_POINTS = 400
_BIRTH = 1e-9
"""Stands for age 0, as a share of the oldest, so that a logarithm of age is finite."""


@dataclass(frozen=True)
class Lifetime:
    """Some rows' lives, on a fine grid of `ages` that holds those asked about."""

    fitted: SurveyFitted
    profiles: Profiles
    frame: pd.DataFrame
    ages: Array

    @classmethod
    def of(cls, fitted: SurveyFitted, asked: Array, newdata: Any, average: bool) -> Lifetime:
        setup, design = fitted.setup, fitted.design
        youngest, oldest = setup.default_grid()[[0, -1]]
        shares = np.linspace(0, 1, _POINTS) ** 1.5
        ages = np.union1d(asked, max(oldest, asked.max()) * shares)
        profiles, frame = setup.profiles(
            design, np.maximum(ages, _BIRTH * oldest), newdata, average, warn=False
        )
        period = setup.timeline.period
        if period is not None and period in profiles.rows:
            raise DataError(
                f"This follows a cohort through life: give {BORN!r} in newdata, not {period!r}."
            )
        # Below the youngest age the curve is always extended, so that is no news.
        setup.warn_outside(
            design, frame[frame[setup.age].between(min(youngest, asked.max()), asked.max())]
        )
        return cls(fitted, profiles, frame, ages)

    def risk(self, start: float, ages: Array) -> Values:
        first, later = np.searchsorted(self.ages, [start]), np.searchsorted(self.ages, ages)
        from_nothing = start == 0 and not self._is_finite_at_birth()

        def risk(never: Array) -> Array:
            return 1 - never[..., later] / (
                1 if from_nothing else np.maximum(never[..., first], 1e-300)
            )

        return self.fitted.setup.risk(self.fitted, *self._of_draws(risk))

    def quantile(self, shares: Array) -> Values:
        def quantile(never: Array) -> Array:
            hazard = np.maximum.accumulate(-np.log(np.maximum(never, 1e-300)), axis=-1)
            return first_passage(self.ages, hazard, shares, steps=False)

        return self.fitted.parameters.of_function(*self._of_draws(quantile))

    def mean(self, upper_age: float) -> Values:
        lived = self.ages <= upper_age

        def mean(never: Array) -> Array:
            last = never[..., lived][..., -1:]
            area = np.trapezoid(never[..., lived] - last, self.ages[lived])
            return area[..., None] / np.maximum(1 - last, 1e-300)

        return self.fitted.parameters.of_function(*self._of_draws(mean))

    def _is_finite_at_birth(self) -> bool:
        """If not, as with log(age), the model has no one infected at birth."""
        try:
            self.fitted.design.columns(self.frame.head(1).assign(**{self.profiles.axis: 0.0}))
        except DataError:
            return False
        return True

    def _of_draws(self, quantity: Callable[[Array], Array]) -> tuple[Callable[[Array], Array], int]:
        """A function of the share never infected by draw, row and age, as one of the parameters.

        It warns if the estimate changes by keeping that share from rising.
        """

        def of_parameters(rising: bool) -> tuple[Callable[[Array], Array], int]:
            never, cost = self.fitted.setup.never_infected(
                self.fitted, self.profiles, self.frame, rising
            )

            def function(theta: Array) -> Array:
                shares = self.profiles.reduce(never(theta)).reshape(len(theta), -1, len(self.ages))
                return quantity(shares).reshape(len(theta), -1)

            return function, cost

        (function, cost), theta = of_parameters(rising=True), self.fitted.estimate.theta[None]
        if not np.allclose(function(theta), of_parameters(rising=False)[0](theta), 0.01, 0.001):
            message = (
                "The fitted prevalence falls at some ages, so this is taken from the nearest curve "
                "that never falls, which changes it. The Catalytic model cannot fall."
            )
            warn(NegativeForceWarning(message))
        return function, cost
