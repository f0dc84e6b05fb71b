"""Quantities that follow one person's chance of escaping infection from birth on."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from bayessplines._algebra.types import Array
from bayessplines._errors import DataError, IdentificationWarning, NegativeForceWarning, warn
from bayessplines._inference.averages import for_whom
from bayessplines._inference.bands import SURVIVAL, BoundedBand, RecentredBand
from bayessplines._inference.curve import Caption
from bayessplines._inference.mapped import mapped
from bayessplines._inference.monotone import first_passage, never_falling
from bayessplines._inference.parameters import Values
from bayessplines._inference.profiles import Profiles
from bayessplines._models.surveys.setup import BORN, SurveyFitted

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
        setup = fitted.setup
        youngest, oldest = setup.timeline.span
        shares = np.linspace(0, 1, _POINTS) ** 1.5
        ages = np.union1d([*asked, youngest], max(oldest, asked.max()) * shares)
        fitted, profiles, frame = setup.profiles(
            fitted, np.maximum(ages, _BIRTH * oldest), newdata, average, warn=False
        )
        period = setup.timeline.period
        if period is not None and period in profiles.rows:
            raise DataError(
                f"This follows a cohort through life: give {BORN!r} in newdata, not {period!r}. "
                "It is the date of birth."
            )
        # The curve is always extended to birth, so only the ages asked about are news.
        setup.warn_outside(fitted.design, frame[frame[setup.age].isin(asked[asked > 0])])
        return cls(fitted, profiles, frame, ages)

    def caption(self, quantity: str, axis: str | None, unit: str | None = None) -> Caption:
        """By default the quantity is an age."""
        timeline = self.fitted.setup.timeline
        name = for_whom(quantity, self.fitted.design, self.profiles)
        label = timeline.age_label if axis == timeline.age else None
        unit = unit or (timeline.unit and f"{timeline.unit}s")
        return Caption(name, axis, self.fitted.bands, axis_label=label, unit=unit)

    def risk(self, start: float, ages: Array) -> Values:
        first, later = np.searchsorted(self.ages, [start]), np.searchsorted(self.ages, ages)
        from_nothing = start == 0 and not self._is_finite_at_birth()

        def risk(never: Array) -> Array:
            return 1 - never[..., later] / (
                1 if from_nothing else np.maximum(never[..., first], 1e-300)
            )

        return self.fitted.setup.risk(self.fitted, *self._of_draws(risk))

    def quantile(self, shares: Array) -> tuple[Values, dict[str, Any]]:
        def quantile(never: Array) -> Array:
            hazard = np.maximum.accumulate(-np.log(np.maximum(never, 1e-300)), axis=-1)
            return first_passage(self.ages, hazard, shares, steps=False)

        ages, youngest = self._drawn(quantile), self._first_informed
        if not youngest:
            return ages, {}
        least = mapped(ages, partial(_unless_below, youngest, 0.0))
        most = mapped(ages, partial(_unless_below, youngest, youngest))
        unknown = ages.estimate < youngest
        return self._bounded(ages, least, most, unknown, f"estimated to be under {youngest:g}")

    def mean(self, upper_age: float) -> tuple[Values, dict[str, Any]]:
        lived, youngest = self.ages <= upper_age, min(self._first_informed, upper_age)

        def mean(never: Array, early: float | None = None) -> Array:
            """`early` is the age given to those who are infected before the youngest."""
            last = never[..., lived][..., -1:]
            counted = lived if early is None else lived & (self.ages >= youngest)
            area = np.trapezoid(never[..., counted] - last, self.ages[counted])[..., None]
            if early is not None:
                left = never[..., counted][..., :1]
                area += youngest * (left - last) + early * (1 - left)
            return area / np.maximum(1 - last, 1e-300)

        def drawn(early: float | None = None) -> Values:
            """Keeping each draw from falling adds rises to a flat curve, and so biases them all."""
            own = self._drawn(partial(mean, early=early), check=early is None)
            return replace(own, band=RecentredBand(own.band, own.estimate, upper_age))

        ages = drawn()
        if not youngest:
            return ages, {}
        least, most = drawn(0.0), drawn(youngest)
        lower, upper = ages.band.limits(0.95, simultaneous=False)
        unknown = most.estimate - least.estimate > upper - lower
        return self._bounded(ages, least, most, unknown, f"rests on ages under {youngest:g}")

    @property
    def _first_informed(self) -> float:
        """The age below which a curve in age rests on no data; 0 if the model has no such curve."""
        return self.fitted.setup.first_informed_age(self.fitted.design)

    def _bounded(
        self, ages: Values, least: Values, most: Values, unknown: Array, note: str
    ) -> tuple[Values, dict[str, Any]]:
        """With limits that hold whatever happened in the ages that were not surveyed."""
        band = BoundedBand(ages.band, least.band, most.band, ~unknown)
        found = Values(np.where(unknown, np.nan, ages.estimate), band, ages.source)
        if not unknown.any():
            return found, {}
        message = (
            f"The survey has no one under {self._first_informed:g}, when many were infected, so it "
            "cannot say at what ages that happened. The estimate is blank, and the limits hold."
        )
        warn(IdentificationWarning(message))
        return found, {"note": np.where(unknown, note, "")}

    def _drawn(self, quantity: Callable[[Array], Array], check: bool = True) -> Values:
        return self.fitted.parameters.of_function(*self._of_draws(quantity, check))

    def _is_finite_at_birth(self) -> bool:
        """If not, as with log(age), the model has no one infected at birth."""
        try:
            self.fitted.design.columns(self.frame.head(1).assign(**{self.profiles.axis: 0.0}))
        except DataError:
            return False
        return True

    def _never(self, rising: bool) -> tuple[Callable[[Array], Array], int]:
        """The share never infected, or its average over the rows, and the cost of that."""
        fitted, profiles, parameters = self.fitted, self.profiles, self.fitted.parameters
        linearized = rising and profiles.shares is not None and not parameters.bayesian
        never, cost = fitted.setup.never_infected(
            fitted, profiles, self.frame, rising and not linearized
        )
        if not linearized:
            return lambda theta: profiles.reduce(never(theta)), cost
        log_hazard = parameters.tangent(
            lambda theta: SURVIVAL.inverse(profiles.reduce(never(theta))), cost
        )
        variance = parameters.variance(log_hazard)

        def average(theta: Array) -> Array:
            """Draws of each row's curve would bias it, so it is linearized."""
            return SURVIVAL.value(never_falling(log_hazard(theta), self.ages, variance))

        return average, len(self.ages)

    @cached_property
    def _rising(self) -> tuple[Callable[[Array], Array], int]:
        return self._never(rising=True)

    def _of_draws(
        self, quantity: Callable[[Array], Array], check: bool = True
    ) -> tuple[Callable[[Array], Array], int]:
        """A function of the share never infected by draw, row and age, as one of the parameters.

        With `check`, it warns if the estimate changes by keeping that share from rising.
        """

        def of(never: Callable[[Array], Array], theta: Array) -> Array:
            shares = never(theta).reshape(len(theta), -1, len(self.ages))
            return quantity(shares).reshape(len(theta), -1)

        (never, cost), theta = self._rising, self.fitted.estimate.theta[None]
        if check and not np.allclose(
            of(never, theta), of(self._never(False)[0], theta), 0.01, 1e-3
        ):
            message = (
                "The fitted prevalence falls at some ages, so this is taken from the nearest curve "
                "that never falls, which changes it. The Catalytic model cannot fall."
            )
            warn(NegativeForceWarning(message))
        return partial(of, never), cost


def _unless_below(youngest: float, instead: float, ages: Array) -> Array:
    return np.where(ages < youngest, instead, ages)
