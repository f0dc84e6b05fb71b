"""Quantities of a whole population: its prevalence, and the reproduction number."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from bayessplines import _limits
from bayessplines._algebra.types import Array
from bayessplines._data import values
from bayessplines._data.table import as_frame, distinct_rows, select
from bayessplines._errors import (
    DataError,
    DataWarning,
    IdentificationWarning,
    check_choice,
    suggestion,
    warn,
)
from bayessplines._inference.averages import for_whom, over_groups
from bayessplines._inference.bands import EXPIT, StackedBand
from bayessplines._inference.curve import PERCENT, Caption, Curve, make_curve
from bayessplines._inference.mapped import Affine, mapped
from bayessplines._inference.parameters import Values
from bayessplines._inference.profiles import Profiles, covariate_rows, cross
from bayessplines._models.surveys.age_bands import across_bands, are_single_years, read_band_labels
from bayessplines._models.surveys.setup import SurveyFitted, Timeline, usable
from bayessplines._terms.design import Design

ASSUMES = "steady state, lifelong immunity, no vaccination"
MOST_LEVELS = 30
"""Of a column whose subgroups are listed without being asked for."""
_OPEN_WIDTH = 5
"""Of an open band that starts beyond the oldest age surveyed."""
_VAGUE = 5
_NO_AXIS = "(no axis)"


def ageless_prevalence(fitted: SurveyFitted, newdata: Any, average: bool, apparent: bool) -> Curve:
    """In each row of `newdata`, or over them, under a model that has no age."""
    setup, design = fitted.setup, fitted.design
    if newdata is None and design.covariates:
        if average:
            raise DataError(
                "An average needs newdata, the people to average over. For the prevalence in the "
                "whole survey, use prevalence_table()."
            )
        newdata = every_level(design)
    rows = setup.dated_rows(design, newdata, [c.name for c in design.covariates])
    sizes = setup.columns.sizes(newdata) if average else None
    fitted, profiles = over_groups(fitted, cross(rows, _NO_AXIS, np.zeros(1), average, sizes))
    found = fitted.setup.prevalence(fitted, profiles, profiles.frame, apparent)
    name = for_whom("Apparent prevalence" if apparent else "Prevalence", fitted.design, profiles)
    return make_curve(
        profiles.inputs.drop(columns=_NO_AXIS),
        setup.with_own_df(fitted, profiles, found),
        Caption(name, None, fitted.bands, unit=PERCENT),
    )


def every_level(design: Design) -> pd.DataFrame:
    """Each combination of the factors' levels, with numbers at their medians."""
    choices = {c.name: c.levels or (c.typical,) for c in design.covariates}
    _limits.POINTS.check(math.prod(map(len, choices.values())), "The combinations of levels are")
    return pd.DataFrame(list(itertools.product(*choices.values())), columns=list(choices))


def standardized(
    fitted: SurveyFitted, population: Any, weights: str | None, by: Sequence[str], warn: bool = True
) -> Curve:
    """Each subgroup in its own part of the population; or, if that is not split, in all of it."""
    table = as_frame(population, "population")
    caption = Caption("Standardized prevalence", None, fitted.bands, unit=PERCENT)
    if not by:
        found = Population.of(fitted, table, weights, warn).positive()
        return make_curve(pd.DataFrame(index=[0]), found, caption)
    for name in by:
        if name not in table:
            table = table.merge(_levels_of(fitted, name, table), how="cross")
    keys = covariate_rows(table, by, role="population")
    group = keys.groupby(list(by), sort=False, observed=True).ngroup().to_numpy()
    inputs = keys.iloc[np.unique(group, return_index=True)[1]].reset_index(drop=True)
    if warn:
        _warn_outside(fitted, *_people(fitted, table, weights))
    parts = [
        Population.of(fitted, own, weights, False).positive() for _, own in table.groupby(group)
    ]
    return make_curve(inputs, stacked(parts), caption)


def _levels_of(fitted: SurveyFitted, name: str, table: pd.DataFrame) -> pd.DataFrame:
    """Of a column of the model that a population lacks."""
    known: dict[str, Any] = {}
    for covariate in fitted.design.covariates:
        if covariate.levels:
            known[covariate.name] = covariate.levels
        elif fitted.setup.kept_table is not None or fitted.setup.has_rows:
            known[covariate.name] = _few_values(fitted, covariate.name)
    for placed in fitted.design.grouped:
        rows = placed.term.grouping.level_rows() if placed.term.grouping else None
        if rows is not None and list(rows.columns) == [name]:
            known[name] = rows[name]
    known = {column: levels for column, levels in known.items() if len(levels)}
    if name not in known:
        raise DataError(
            f"by={name!r} is neither a column of the population nor a factor of the model. "
            f"{suggestion(name, dict.fromkeys([*map(str, table.columns), *known]))}"
        )
    return pd.DataFrame({name: known[name]})


def _few_values(fitted: SurveyFitted, name: str) -> Array:
    """Those of a number that codes subgroups, such as the year of a survey."""
    setup = fitted.setup
    if name == setup.timeline.age:
        return np.zeros(0)
    if setup.kept_table is not None:
        return setup.kept_table["level"][setup.kept_table["variable"] == name].to_numpy(float)
    found = np.unique(values.numbers(fitted.rows[name]))
    return found if len(found) <= MOST_LEVELS else found[:0]


def stacked(parts: Sequence[Values]) -> Values:
    estimate = np.concatenate([part.estimate for part in parts])
    return Values(estimate, StackedBand([part.band for part in parts]), parts[0].source)


@dataclass(frozen=True)
class Population:
    """Distinct rows of ages and covariates, and the share of the people in each."""

    fitted: SurveyFitted
    frame: pd.DataFrame
    shares: Array

    @classmethod
    def of(
        cls, fitted: SurveyFitted, population: Any, weights: str | None, warn: bool = True
    ) -> Population:
        people = _people(fitted, as_frame(population, "population"), weights)
        if warn:
            _warn_outside(fitted, *people)
        return cls.of_rows(fitted, *people)

    @classmethod
    def of_rows(cls, fitted: SurveyFitted, frame: pd.DataFrame, sizes: Array) -> Population:
        rows = Profiles(frame, _NO_AXIS, np.zeros(1), sizes / sizes.sum())
        fitted, people = over_groups(fitted, rows)
        assert people.shares is not None
        return cls(fitted, people.rows, people.shares)

    def positive(self) -> Values:
        fitted, setup = self.fitted, self.fitted.setup
        predictor, link = setup.true_prevalence(fitted.design, self.frame)
        mean = setup.mean_share(fitted, predictor, link, sparse.csr_array(self.shares[None]))
        rows = Profiles(self.frame, _NO_AXIS, np.zeros(1), self.shares)
        return setup.with_own_df(fitted, rows, setup.corrected(fitted, mean))

    def _susceptible(self, mixing: str) -> Values:
        """1/R0: the susceptible share, each row weighted by how much it mixes."""
        check_choice("mixing", mixing, ("homogeneous", "proportional"))
        if mixing == "homogeneous":
            return mapped(self.positive(), Affine(-1, 1))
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
        if (period := self.fitted.setup.timeline.period) is not None:
            raise DataError(
                "R0 and the herd-immunity threshold need steady transmission, but this model lets "
                f"it change with {period}. If it has been steady, fit the model without period=."
            )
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


def _people(
    fitted: SurveyFitted, table: pd.DataFrame, weights: str | None
) -> tuple[pd.DataFrame, Array]:
    """Distinct rows of exact ages and covariates, and the number of people in each."""
    design, setup, age = fitted.design, fitted.setup, fitted.setup.timeline.age
    needed = filter(None, [age, *(covariate.name for covariate in design.covariates)])
    frame = setup.dated_rows(design, table, list(dict.fromkeys(needed)), "population")
    if weights is None:
        sizes = setup.columns.sizes(table)
    else:
        sizes = values.non_negative(select(table, [weights])[weights], "weights")
    sizes = np.ones(len(frame)) if sizes is None else sizes
    if not sizes.any():
        raise DataError("The population, or a subgroup of it, is empty: every weight is 0.")
    frame, row = distinct_rows(frame)
    sizes = np.bincount(row, sizes)
    return (frame, sizes) if age is None else _in_exact_ages(frame, sizes, setup.timeline)


def _warn_outside(fitted: SurveyFitted, frame: pd.DataFrame, sizes: Array) -> None:
    """In whole years, since the ages within a band are not the user's own."""
    frame, timeline = frame[sizes > 0], fitted.setup.timeline
    if timeline.age is not None:
        ages, (low, high) = frame[timeline.age], timeline.span
        rounded = ages.mask(ages < low, np.floor(ages)).mask(ages > high, np.ceil(ages))
        frame = frame.assign(**{timeline.age: rounded})
    fitted.setup.warn_outside(fitted.design, frame)


def _in_exact_ages(
    frame: pd.DataFrame, sizes: Array, timeline: Timeline
) -> tuple[pd.DataFrame, Array]:
    """Spread each band's people over its ages: evenly or, in an open band, thinning out."""
    age = timeline.require_age()
    if pd.to_numeric(frame[age].astype(object), errors="coerce").notna().all():
        low = values.non_negative(frame[age], "ages")
        if not (timeline.completed and are_single_years(low)):
            return frame.assign(**{age: low}), sizes
        high = low + 1
    else:
        low, high = read_band_labels(frame[age])
    is_open, oldest = np.isinf(high), timeline.span[1] + timeline.whole
    high = np.where(is_open, np.where(oldest > low, oldest, low + _OPEN_WIDTH), high)
    # A model that took whole years as plain numbers knows those aged 0 to 4 as 2 on average.
    width = np.maximum(high - low - timeline.whole, 0)
    points, averaging = across_bands(frame.assign(**{age: low + width / 2}), age, width, False)
    band = np.repeat(np.arange(len(frame)), len(points) // len(frame))
    through = (points[age].to_numpy() - low[band]) / np.maximum(width[band], 1e-300)
    thinning = np.where(is_open[band] & (width[band] > 0), 2 * (1 - through), 1)
    return points, (sizes @ averaging) * thinning
