"""The tables of a validation: its measures, and predicted against observed risk."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import special

from bayessplines._algebra.types import Array
from bayessplines._data.times import ROUNDING, reached, tie_near
from bayessplines._inference.bands import critical_value
from bayessplines._models.events.validation.measures import Horizon, Measure, mean
from bayessplines._models.events.validation.risks import Outcomes
from bayessplines._models.intervals.kaplan_meier import aalen_johansen, jackknife_se

MEASURES = ("concordance", "auc", "brier", "brier_null", "brier_skill", "observed_expected")


def measure_table(
    outcomes: Outcomes,
    times: Array,
    hazards: Array,
    folds: Sequence[Array],
    harrell: Measure | None,
) -> pd.DataFrame:
    """`outcomes` are timed from entry, and `hazards` is -log(1 - risk) by row and time."""
    follow_up, weights = outcomes.follow_up, outcomes.follow_up.weights
    unit = None if follow_up.counted else follow_up.unit
    found = [] if harrell is None else [("concordance", np.nan, harrell)]
    for time, column in zip(times, hazards.T, strict=True):
        # Equal covariates must tie, and hazards keep an order that risks near 1 would round away.
        score = tie_near(column)[0]
        horizon, risk = Horizon(follow_up.times, outcomes.cause, weights, time), -np.expm1(-score)
        observed = horizon.mean(horizon.case)
        brier, null = horizon.brier(risk), horizon.brier(observed.value)
        own = [horizon.auc(score, folds), brier, null, brier.over(null).complement()]
        own.append(observed.over(mean(risk, weights)))
        found += [(name, time, each) for name, each in zip(MEASURES[1:], own, strict=True)]
    found.sort(key=lambda row: MEASURES.index(row[0]))
    return pd.DataFrame(
        [
            (name, time, each.value, jackknife_se(each.influence, weights, unit))
            for name, time, each in found
        ],
        columns=["measure", "time", "estimate", "se"],
    )


def with_limits(table: pd.DataFrame, level: float) -> pd.DataFrame:
    """Wald limits, on a scale that keeps each measure within its range."""
    value, z = table["estimate"].to_numpy(), critical_value(level) * np.array([[-1.0], [1.0]])
    margin, measure = z * table["se"].to_numpy(), table["measure"].to_numpy()
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        lower, upper = np.select(
            [measure == "observed_expected", measure == "brier_skill"],
            [value * np.exp(margin / value), 1 - (1 - value) * np.exp(-margin / (1 - value))],
            special.expit(special.logit(value) + margin / (value * (1 - value))),
        )
    return table.assign(lower=lower, upper=upper)


def calibration_table(
    outcomes: Outcomes, times: Array, hazards: Array, groups: int
) -> pd.DataFrame:
    """Equal predictions stay in one group, so there may be fewer groups than were asked for."""
    follow_up = outcomes.follow_up
    weights, people, found = follow_up.weights, follow_up.people, []
    for time, column in zip(times, hazards.T, strict=True):
        score = tie_near(column)[0]
        level = np.unique(score, return_inverse=True)[1]
        sizes = np.bincount(level, weights)
        middle = (sizes.cumsum() - sizes / 2) / sizes.sum()
        group = np.unique((middle * groups).astype(int), return_inverse=True)[1][level]
        had = outcomes.cause & (follow_up.times.exit <= reached(time))
        for number in range(group.max() + 1):
            rows = np.flatnonzero(group == number)
            predicted = np.average(-np.expm1(-score[rows]), weights=weights[rows])
            counts = int(people[rows].sum()), int(people[rows] @ had[rows])
            found.append((time, number + 1, *counts, predicted, *_observed(outcomes, rows, time)))
    return pd.DataFrame(
        found, columns=["time", "group", "n", "events", "predicted", "observed", "se"]
    )


def _observed(outcomes: Outcomes, rows: Array, time: float) -> Array:
    """The Aalen–Johansen risk, which with one cause is Kaplan–Meier's, and its standard error.

    They are known past the rows' follow-up only if no one is left to have an event.
    """
    follow_up = outcomes.follow_up
    times, weights = follow_up.times.take(rows), follow_up.weights[rows]
    last = times.exit.max()
    if times.exact[times.exit == last].all():
        time = min(time, last)
    grid, unit = np.array([time]), follow_up.units_of(rows)
    return np.minimum(aalen_johansen(times, outcomes.cause[rows], weights, unit, grid)[:, 0], 1)


def with_observed_limits(table: pd.DataFrame, level: float) -> pd.DataFrame:
    """On the scale of the log cumulative hazard. They are blank at a risk of 0 or 1."""
    survival, z = 1 - table["observed"].to_numpy(), critical_value(level) * np.array([[-1], [1]])
    with np.errstate(divide="ignore", invalid="ignore"):
        hazard = -np.log(np.where(survival > ROUNDING, survival, np.nan))
        lower, upper = -np.expm1(-hazard * np.exp(z * table["se"].to_numpy() / (survival * hazard)))
    return table.assign(lower=lower, upper=upper)
