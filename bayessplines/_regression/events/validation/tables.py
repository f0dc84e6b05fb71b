"""The tables of a validation: its measures, and predicted against observed risk."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import special

from bayessplines._algebra.types import Array
from bayessplines._data.times import reached, tie_near
from bayessplines._inference.bands import critical_value
from bayessplines._nonparametric.kaplan_meier import kaplan_meier
from bayessplines._regression.events.follow_up import FollowUp
from bayessplines._regression.events.validation.measures import Horizon, concordance, mean

MEASURES = ("concordance", "auc", "brier", "brier_null", "brier_skill", "observed_expected")


def measure_table(
    follow_up: FollowUp, times: Array, cumulative: Array, folds: Sequence[Array]
) -> pd.DataFrame:
    """`cumulative` is the predicted cumulative hazard, by row and time."""
    exit, event = follow_up.times.exit, follow_up.times.exact
    # Equal covariates must tie, and hazards keep an order that risks near 1 would round away.
    scores = [tie_near(column)[0] for column in cumulative.T]
    found = [("concordance", np.nan, concordance(exit, event, scores[-1], folds))]
    for time, score in zip(times, scores, strict=True):
        horizon, risk = Horizon(exit, event, time), -np.expm1(-score)
        observed = horizon.mean(horizon.case)
        brier, null = horizon.brier(risk), horizon.brier(observed.value)
        own = [horizon.auc(score, folds), brier, null, brier.over(null).complement()]
        own.append(observed.over(mean(risk)))
        found += [(name, time, each) for name, each in zip(MEASURES[1:], own, strict=True)]
    found.sort(key=lambda row: MEASURES.index(row[0]))
    return pd.DataFrame(
        [(name, time, each.value, each.se(follow_up.unit)) for name, time, each in found],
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
    own, found = follow_up.times, []
    for time, column in zip(times, cumulative.T, strict=True):
        score = tie_near(column)[0]
        _, level, sizes = np.unique(score, return_inverse=True, return_counts=True)
        middle = (sizes.cumsum() - sizes / 2) / len(score)
        group = np.unique((middle * groups).astype(int), return_inverse=True)[1][level]
        for number in range(group.max() + 1):
            part, predicted = own.take(group == number), -np.expm1(-score[group == number]).mean()
            steps = kaplan_meier(part.entry, part.exit, part.exact, np.ones(len(part)))
            survival, se = (float(each[0]) for each in steps.at(np.array([time])))
            if time > reached(steps.end) and survival > 0:
                survival = se = np.nan
            events = int((part.exact & (part.exit <= reached(time))).sum())
            found.append((time, number + 1, len(part), events, predicted, 1 - survival, se))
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
