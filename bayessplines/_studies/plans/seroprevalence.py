"""Prevalence and force of infection at each whole age, in surveys of 2,000 people."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayessplines._regression.surveys.catalytic import Catalytic
from bayessplines._regression.surveys.seroprevalence import Seroprevalence
from bayessplines._studies.plans.plan import METHODS, Plan, each_method, to_the_ends
from bayessplines._studies.replicate import Truth
from bayessplines.datasets._serosurvey import SCENARIOS, simulate_serosurvey

_AGES = np.arange(1.0, 61.0)


def _simulate(scenario: str, seed: int) -> tuple[pd.DataFrame, Truth]:
    prevalence, force = SCENARIOS[scenario](_AGES)
    data = simulate_serosurvey(2000, scenario=scenario, seed=seed)
    return data, {"prevalence": prevalence, "force": force}


def _from_birth(peak: float, seed: int) -> tuple[pd.DataFrame, Truth]:
    """No one is positive at birth, as the catalytic model assumes. The force is 0.04, or has a
    peak at age 8. With 60 distinct ages in place of 2,000, a posterior is several times quicker."""
    rng, x = np.random.default_rng(seed), _AGES / 8
    force = 0.04 - peak / 4 + peak * x * np.exp(1 - x)
    total = (0.04 - peak / 4) * _AGES + 8 * np.exp(1) * peak * (1 - (1 + x) * np.exp(-x))
    prevalence = -np.expm1(-total)
    row = rng.integers(len(_AGES), size=2000)
    data = pd.DataFrame({"age": _AGES[row], "seropositive": rng.random(len(row)) < prevalence[row]})
    return data, {"prevalence": prevalence, "force": force}


def _fit(model: Any, term: str, options: Any, data: pd.DataFrame, seed: int) -> dict[str, Any]:
    fit = model(f"seropositive ~ {term}", data).fit(**options, seed=seed)
    with to_the_ends():
        return {"prevalence": fit.prevalence(_AGES), "force": fit.force_of_infection(_AGES)}


SEROPREVALENCE = Plan(
    "Seroprevalence with a spline in age, or in its square root or logarithm",
    {scenario: partial(_simulate, scenario) for scenario in SCENARIOS},
    each_method(_fit, Seroprevalence, "s(age)")
    | {
        f"{name}-{scale}": partial(_fit, Seroprevalence, f"s({scale}(age))", METHODS[name])
        for name, scale in [("corrected", "sqrt"), ("corrected", "log"), ("bayes", "log")]
    },
    200,
)
CATALYTIC = Plan(
    "Catalytic with a spline in age, or in its logarithm",
    {"peak": partial(_from_birth, 0.08), "constant": partial(_from_birth, 0.0)},
    each_method(_fit, Catalytic, "s(age)")
    | {"bayes-log": partial(_fit, Catalytic, "s(log(age))", METHODS["bayes"])},
    100,
)
