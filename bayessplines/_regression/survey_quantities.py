"""The summaries of a fitted serosurvey model that papers report."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from bayessplines._algebra.types import Array
from bayessplines._data import values as cells
from bayessplines._data.table import as_frame, select
from bayessplines._errors import DataError
from bayessplines._inference.curve import Caption, Curve
from bayessplines._inference.parameters import Values
from bayessplines._inference.profiles import (
    Profiles,
    as_grid,
    as_shares,
    as_time,
    grid_column,
    model_rows,
    unused_name,
)
from bayessplines._regression.paths import first_passage
from bayessplines._regression.survey_fit import BORN, SurveyCurves

_INTEGRATION_POINTS = 400


class SurveyFit(SurveyCurves):
    __doc__ = SurveyCurves.__doc__

    def standardized_prevalence(self, population: Any, weights: str | None = None) -> Curve:
        """The true prevalence in a population: a table of ages and the other covariates.

        `weights` names its column of numbers of people; by default each row counts once.
        """
        table, design = as_frame(population, "population"), self._fitted.design
        frame = model_rows(design, table, dict.fromkeys([self._axis, *self._needed]), "population")
        cells.non_negative(frame[self._axis], "ages")
        sizes = np.ones(len(frame))
        if weights is not None:
            sizes = cells.non_negative(select(table, [weights])[weights], "weights")
        if not sizes.any():
            raise DataError("The population is empty: every weight is 0.")
        self._warn_outside(frame)
        index, link = self._usable(*self._true_prevalence(frame))
        values = self._fitted.parameters.of_function(
            lambda theta: link.probability(index(theta)) @ (sizes / sizes.sum())[:, None],
            self._cost(index),
        )
        return Curve(
            pd.DataFrame(index=[0]),
            values,
            Caption("Standardized prevalence", None, self._fitted.bands),
        )

    def risk(self, start: float, ages: Any, newdata: Any = None, *, average: bool = False) -> Curve:
        """The risk of infection by each of `ages`, for someone not yet infected at `start`."""
        first, grid = as_time(start, "start"), as_grid(ages, "ages")
        if (grid < first).any():
            raise DataError(f"ages must not be below start, {start:g}.")
        profiles, frame = self._lifetime(np.append(first, grid), newdata, average)
        values = self._from_never(
            profiles, frame, lambda s: 1 - s[..., 1:] / np.maximum(s[..., :1], 1e-300), top=1.0
        )
        return self._summary_curve(
            f"Risk of infection from age {start:g}", profiles, self._axis, grid, values
        )

    def quantile(self, p: Any, newdata: Any = None, *, average: bool = False) -> Curve:
        """The age by which a share `p` is infected; infinite if beyond the ages surveyed."""
        shares, ages = as_shares(p), self._from_birth(None)
        profiles, frame = self._lifetime(ages, newdata, average)

        def age_reached(remaining: Array) -> Array:
            hazard = np.maximum.accumulate(-np.log(np.maximum(remaining, 1e-300)), axis=-1)
            return first_passage(np.append(0, ages[1:]), hazard, shares, steps=False)

        values = self._from_never(profiles, frame, age_reached)
        return self._summary_curve(
            "Age at infection", profiles, unused_name("p", profiles.rows), shares, values
        )

    def mean_age_at_infection(
        self, newdata: Any = None, *, upper_age: float | None = None, average: bool = False
    ) -> Curve:
        """Among those infected by `upper_age`, which is by default the oldest age surveyed."""
        ages = self._from_birth(upper_age)
        profiles, frame = self._lifetime(ages, newdata, average)

        def mean(remaining: Array) -> Array:
            last = remaining[..., -1:]
            return np.trapezoid(remaining - last, ages)[..., None] / np.maximum(1 - last, 1e-300)

        rows = profiles.rows if profiles.shares is None else pd.DataFrame(index=[0])
        rows = rows.assign(upper_age=ages[-1])
        caption = Caption(
            "Mean age at infection", grid_column(rows, self._fitted.design), self._fitted.bands
        )
        return Curve(rows, self._from_never(profiles, frame, mean, top=ages[-1]), caption)

    def _never_infected(
        self, frame: pd.DataFrame, exact: bool
    ) -> tuple[Callable[[Array], Array], int]:
        """`exact` rules out the linearization that Gaussian draws need."""
        index, link = self._true_prevalence(frame)
        return lambda theta: np.exp(link.logs(index(theta))[1]), self._cost(index)

    def _from_birth(self, upper_age: float | None) -> Array:
        """Ages from just above zero, where a logarithm of age is still finite."""
        oldest = (
            self._default_grid("")[-1] if upper_age is None else as_time(upper_age, "upper_age")
        )
        return oldest * np.maximum(np.linspace(0, 1, _INTEGRATION_POINTS), 1e-6) ** 1.5

    def _lifetime(self, ages: Array, newdata: Any, average: bool) -> tuple[Profiles, pd.DataFrame]:
        """One person's life, so a cohort and not a date."""
        profiles, frame = self._profiles(ages, newdata, average, warn=False)
        period = self._timeline.period
        if period is not None and period in profiles.rows:
            raise DataError(
                f"This follows a cohort through life: give {BORN!r} in newdata, not {period!r}."
            )
        self._warn_outside(frame[frame[self._axis] >= min(self._timeline.span[0], ages.max())])
        return profiles, frame

    def _from_never(
        self,
        profiles: Profiles,
        frame: pd.DataFrame,
        function: Callable[[Array], Array],
        top: float | None = None,
    ) -> Values:
        """A function of the share never infected, by draw, row and age. It may have a `top`."""
        never, cost = self._never_infected(frame, exact=top is not None)

        def values(theta: Array) -> Array:
            remaining = profiles.reduce(never(theta)).reshape(len(theta), -1, len(profiles.grid))
            return function(remaining).reshape(len(theta), -1)

        if top is None:
            return self._fitted.parameters.of_function(values, cost)
        return self._share(values, cost, top)

    def _share(self, function: Callable[[Array], Array], cost: int, top: float) -> Values:
        """A quantity that lies between zero and `top`, provided that prevalence never falls."""
        return self._fitted.parameters.of_function(function, cost)

    def _summary_curve(
        self, quantity: str, profiles: Profiles, axis: str, grid: Array, values: Values
    ) -> Curve:
        inputs = Profiles(profiles.rows, axis, grid, profiles.shares).inputs
        return Curve(inputs, values, Caption(quantity, axis, self._fitted.bands))
