"""The tables of a validation: its measures, and predicted against observed risk."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import special

from bayessplines._algebra.types import Array
from bayessplines._data.times import reached, tie_near
from bayessplines._inference.bands import critical_value
from bayessplines._models.events.checks import observed_on_grid
from bayessplines._models.events.follow_up import FollowUp
from bayessplines._models.events.validation.measures import Horizon, concordance, mean
from bayessplines._models.intervals.kaplan_meier import jackknife_se

MEASURES = ("concordance", "auc", "brier", "brier_null", "brier_skill", "observed_expected")
_NO_ONE_LEFT = 1e-12


def measure_table(
    follow_up: FollowUp, times: Array, cumulative: Array, folds: Sequence[Array]
) -> pd.DataFrame:
    """`cumulative` is the predicted cumulative hazard, by row and time."""
    exit, event, weights = follow_up.times.exit, follow_up.times.exact, follow_up.weights
    unit = None if follow_up.counted else follow_up.unit
    # Equal covariates must tie, and hazards keep an order that risks near 1 would round away.
    scores = [tie_near(column)[0] for column in cumulative.T]
    found = [("concordance", np.nan, concordance(exit, event, weights, scores[-1], folds))]
    for time, score in zip(times, scores, strict=True):
        horizon, risk = Horizon(exit, event, weights, time), -np.expm1(-score)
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
    follow_up: FollowUp, times: Array, cumulative: Array, groups: int
) -> pd.DataFrame:
    """Equal predictions stay in one group, so there may be fewer groups than were asked for."""
    weights, people, found = follow_up.weights, follow_up.people, []
    for time, column in zip(times, cumulative.T, strict=True):
        score = tie_near(column)[0]
        level = np.unique(score, return_inverse=True)[1]
        sizes = np.bincount(level, weights)
        middle = (sizes.cumsum() - sizes / 2) / sizes.sum()
        group = np.unique((middle * groups).astype(int), return_inverse=True)[1][level]
        had = follow_up.times.exact & (follow_up.times.exit <= reached(time))
        for number in range(group.max() + 1):
            rows = np.flatnonzero(group == number)
            predicted = np.average(-np.expm1(-score[rows]), weights=weights[rows])
            last = follow_up.times.exit[rows].max()
            (survival,), (se,) = observed_on_grid(follow_up, rows, np.minimum([time], last))
            if time > reached(last) and survival > _NO_ONE_LEFT:
                survival = se = np.nan
            counts = int(people[rows].sum()), int(people[rows] @ had[rows])
            found.append((time, number + 1, *counts, predicted, 1 - survival, se))
    return pd.DataFrame(
        found, columns=["time", "group", "n", "events", "predicted", "observed", "se"]
    )


def with_observed_limits(table: pd.DataFrame, level: float) -> pd.DataFrame:
    """On the scale of the log cumulative hazard. They are blank at a risk of 0 or 1."""
    survival, z = 1 - table["observed"].to_numpy(), critical_value(level) * np.array([[-1], [1]])
    with np.errstate(divide="ignore", invalid="ignore"):
        hazard = -np.log(survival)
        lower, upper = -np.expm1(-hazard * np.exp(z * table["se"].to_numpy() / (survival * hazard)))
    return table.assign(lower=lower, upper=upper)
