"""Each Bayesian model as a way of drawing data, written without the package's likelihoods.

Covariates, knots, cuts and priors are all fixed before the outcome is drawn. The defaults would
not do: some are centred on the outcome, and cuts follow the events.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from scipy import special

from bayessplines._algebra.types import Array
from bayessplines._models.hazards.piecewise import PiecewiseExponential
from bayessplines._models.surveys.catalytic import Catalytic
from bayessplines._models.surveys.seroprevalence import Seroprevalence
from bayessplines._models.threshold.model import ThresholdRegression
from bayessplines._studies.plans.papers import to_the_ends
from bayessplines.priors import HalfNormal, Normal

Generator: TypeAlias = np.random.Generator
_END = 4.0
_EDGES = np.linspace(0, _END, 13)
_STEPS_A_YEAR = 10


@dataclass(frozen=True)
class TrueValues:
    """One draw from the prior, as `mixed_form` lays it out."""

    model: Any
    values: Mapping[str, float]
    random: Mapping[str, Array]

    def predictor(self, at: pd.DataFrame | None = None, which: str | None = None) -> Array:
        form = self.model.mixed_form(at, predictor=which)
        fixed = form.X.to_numpy() @ [self.values[name] for name in form.X]
        return fixed + sum(columns @ self.random[name] for name, columns in form.Z.items())


@dataclass(frozen=True)
class Case:
    """`rows` has a stand-in outcome, which `outcome` replaces. Its x is ±1, so needs no scaling."""

    model: Callable[[pd.DataFrame], Any]
    rows: pd.DataFrame
    priors: Mapping[str, Normal | HalfNormal]
    outcome: Callable[[TrueValues, pd.DataFrame, Generator], dict[str, Array]]
    variable: str
    """Of the smooth."""


def _binomial(drawn: TrueValues, rows: pd.DataFrame, rng: Generator) -> dict[str, Array]:
    return {"positive": rng.binomial(rows["tested"], special.expit(drawn.predictor()))}


def _beta_binomial(drawn: TrueValues, rows: pd.DataFrame, rng: Generator) -> dict[str, Array]:
    mean, size = special.expit(drawn.predictor()), np.exp(-drawn.values["logit(correlation)"])
    return {"positive": rng.binomial(rows["tested"], rng.beta(size * mean, size * (1 - mean)))}


def _catalytic(drawn: TrueValues, rows: pd.DataFrame, rng: Generator) -> dict[str, Array]:
    steps = _STEPS_A_YEAR * rows["age"].to_numpy(int)
    ages = (np.arange(steps.max()) + 0.5) / _STEPS_A_YEAR
    with to_the_ends():
        force = np.exp(drawn.predictor(pd.DataFrame({"age": ages, "x": 0})))
    total = force.cumsum()[steps - 1] / _STEPS_A_YEAR * np.exp(drawn.values["x"] * rows["x"])
    return {"positive": rng.binomial(rows["tested"], -np.expm1(-total))}


def _censored(time: Array) -> dict[str, Array]:
    return {"time": np.minimum(time, _END), "event": time < _END}


def _first_hitting(drawn: TrueValues, rows: pd.DataFrame, rng: Generator) -> dict[str, Array]:
    """A process that drifts away, given that it arrives, takes as long as one that drifts in."""
    drift, volatility = drawn.predictor(), np.exp(drawn.values["log(volatility)"])
    arrives = rng.random(len(rows)) < np.exp(2 * np.minimum(drift, 0) / volatility)
    return _censored(np.where(arrives, rng.wald(1 / np.abs(drift), 1 / volatility), np.inf))


def _hazard_times(drawn: TrueValues, rng: Generator) -> Array:
    total = np.append(0, np.cumsum(np.exp(drawn.predictor(which="baseline")) * np.diff(_EDGES)))
    ratio = np.exp(drawn.predictor())
    return np.interp(rng.standard_exponential(len(ratio)) / ratio, total, _EDGES, right=np.inf)


def _exact(drawn: TrueValues, rows: pd.DataFrame, rng: Generator) -> dict[str, Array]:
    return _censored(_hazard_times(drawn, rng))


def _between_visits(drawn: TrueValues, rows: pd.DataFrame, rng: Generator) -> dict[str, Array]:
    """Two visits at random times, and one at the end."""
    visits = np.column_stack([rng.uniform(0, _END, (len(rows), 2)), np.full(len(rows), _END)])
    before = visits < _hazard_times(drawn, rng)[:, None]
    left, right = np.where(before, visits, 0), np.where(before, np.inf, visits)
    return {"left": left.max(axis=1), "right": right.min(axis=1)}


_SURVEY = pd.DataFrame(
    {"age": np.arange(2.0, 41, 2).repeat(2), "x": [-1, 1] * 20, "tested": 15, "positive": 7}
)
_TIMES = np.random.default_rng(0).permutation(np.linspace(0.1, _END, 200))
_COHORT = pd.DataFrame(
    {"z": np.linspace(0, 1, 100).repeat(2), "x": [-1, 1] * 100, "time": _TIMES, "event": True}
).assign(left=_TIMES / 2, right=_TIMES)


def _terms(variable: str) -> dict[str, Any]:
    smooth = f"s({variable})"
    return {"x": Normal(0, 0.3), f"{smooth}.fixed1": Normal(0, 0.5), smooth: HalfNormal(0.5)}


_COUNTS = "Counts(positive, tested) ~ s(age, bs='tp') + x"
_PREVALENCE = _terms("age") | {"Intercept": Normal(0, 1)}
_HAZARD: dict[str, Any] = _terms("z") | {
    "baseline.Intercept": Normal(-1.5, 0.4),
    "baseline.s(log(time)).fixed1": Normal(0, 0.3),
    "baseline.s(log(time))": HalfNormal(0.3),
}


def _piecewise(outcome: str) -> Callable[[pd.DataFrame], Any]:
    return partial(PiecewiseExponential, f"{outcome} ~ s(z) + x", cuts=list(_EDGES[1:-1]))


CASES = {
    "seroprevalence": Case(
        partial(Seroprevalence, _COUNTS, age="age"), _SURVEY, _PREVALENCE, _binomial, "age"
    ),
    "overdispersed": Case(
        partial(Seroprevalence, _COUNTS, age="age", overdispersion=True),
        _SURVEY,
        _PREVALENCE | {"logit(correlation)": Normal(-2.5, 0.7)},
        _beta_binomial,
        "age",
    ),
    "catalytic": Case(
        partial(Catalytic, _COUNTS, age="age", age_band=0),
        _SURVEY,
        _terms("age") | {"Intercept": Normal(-3.5, 0.5)},
        _catalytic,
        "age",
    ),
    "threshold": Case(
        partial(ThresholdRegression, "Surv(time, event) ~ s(z) + x"),
        _COHORT,
        _terms("z") | {"Intercept": Normal(0.7, 0.5), "log(volatility)": Normal(0, 0.5)},
        _first_hitting,
        "z",
    ),
    "piecewise": Case(_piecewise("Surv(time, event)"), _COHORT, _HAZARD, _exact, "z"),
    "intervals": Case(_piecewise("Interval(left, right)"), _COHORT, _HAZARD, _between_visits, "z"),
}
