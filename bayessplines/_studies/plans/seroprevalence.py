"""Prevalence and force of infection by age, in surveys of 2,000 people or of 300."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from scipy import integrate, special

from bayessplines._algebra.types import Array
from bayessplines._models.surveys.catalytic import Catalytic
from bayessplines._models.surveys.seroprevalence import Seroprevalence
from bayessplines._studies.plans.plan import METHODS, Plan, each_method, to_the_ends
from bayessplines._studies.replicate import Analysis, Simulator, Truth
from bayessplines.datasets._serosurvey import SCENARIOS, simulate_serosurvey

_AGES = np.arange(1.0, 61.0)
_AGE, _THIN_PLATE = "s(age)", "s(age, bs='tp')"
_Survey: TypeAlias = tuple[pd.DataFrame, Array]
"""The data, and the ages at which a fit is checked."""


def _bump(age: Array, centre: float, sd: float) -> Array:
    return np.exp(-(((age - centre) / sd) ** 2) / 2)


_FORCES: dict[str, Callable[[Array], Array]] = {
    "steady": lambda a: np.full(len(a), 0.04),
    "farrington": lambda a: 0.003 + 0.03 * a * np.exp(-0.11 * a),
    "two-peaks": lambda a: 0.005 + 0.12 * _bump(a, 7, 3.5) + 0.04 * _bump(a, 32, 5),
    "early": lambda a: 0.03 + 0.35 * _bump(a, 4, 4),
    "school": lambda a: 0.02 + 0.08 * (special.expit(a - 5) - special.expit(a - 15)),
    "adult": lambda a: 0.002 + 0.04 * special.expit((a - 18) / 2) * np.exp(-a / 50),
    "rare": lambda a: 0.002 + 0.0002 * a,
}


def _of_force(name: str, n: int, seed: int) -> tuple[_Survey, Truth]:
    """Ages from 1 to 60, recorded in completed years. Curves are checked up to 50."""
    rng, force, fine = np.random.default_rng(seed), _FORCES[name], np.linspace(0, 60, 6001)
    total = integrate.cumulative_simpson(force(fine), x=fine, initial=0)
    prevalence, age, checked = -np.expm1(-total), rng.uniform(1, 60, n), _AGES[:50]
    positive = rng.random(n) < np.interp(age, fine, prevalence)
    data = pd.DataFrame({"age": np.floor(age), "seropositive": positive})
    truth = {"prevalence": np.interp(checked, fine, prevalence), "force": force(checked)}
    return (data, checked), truth


def _simulate(scenario: str, seed: int) -> tuple[_Survey, Truth]:
    prevalence, force = SCENARIOS[scenario](_AGES)
    data = simulate_serosurvey(2000, scenario=scenario, seed=seed)
    return (data, _AGES), {"prevalence": prevalence, "force": force}


def _from_birth(peak: float, seed: int) -> tuple[_Survey, Truth]:
    """No one is positive at birth, as the catalytic model assumes. The force is 0.04, or has a
    peak at age 8. Ages are recorded in completed years."""

    def curves(age: Array) -> Truth:
        x = age / 8
        total = (0.04 - peak / 4) * age + 8 * np.exp(1) * peak * (1 - (1 + x) * np.exp(-x))
        return {
            "prevalence": -np.expm1(-total),
            "force": 0.04 - peak / 4 + peak * x * np.exp(1 - x),
        }

    rng = np.random.default_rng(seed)
    age = rng.uniform(1, 60, 2000)
    positive = rng.random(len(age)) < curves(age)["prevalence"]
    return (pd.DataFrame({"age": np.floor(age), "seropositive": positive}), _AGES), curves(_AGES)


def _fit(model: Any, term: str, options: Any, survey: _Survey, seed: int) -> dict[str, Any]:
    data, ages = survey
    # Only the smooth for age reads whole ages as completed years unasked.
    band = None if term == _AGE or (data["age"] % 1).any() else 1
    fit = model(f"seropositive ~ {term}", data, age_band=band).fit(**options, seed=seed)
    with to_the_ends():
        return {"prevalence": fit.prevalence(ages), "force": fit.force_of_infection(ages)}


def _age_basis(model: Any) -> dict[str, Analysis]:
    methods = {"age": "glmm", "age-pl": "pl", "age-bayes": "bayes"}
    return {name: partial(_fit, model, _AGE, METHODS[method]) for name, method in methods.items()}


_DESIGNS: dict[str, Simulator] = {name: partial(_of_force, name, 2000) for name in _FORCES} | {
    "farrington-300": partial(_of_force, "farrington", 300)
}

SEROPREVALENCE = Plan(
    "Seroprevalence with the age basis, or a spline in age, its square root or logarithm",
    {scenario: partial(_simulate, scenario) for scenario in SCENARIOS} | _DESIGNS,
    _age_basis(Seroprevalence)
    | each_method(_fit, Seroprevalence, _THIN_PLATE)
    | {
        f"{name}-{scale}": partial(_fit, Seroprevalence, f"s({scale}(age))", METHODS[name])
        for name, scale in [("corrected", "sqrt"), ("corrected", "log"), ("bayes", "log")]
    },
    200,
)
CATALYTIC = Plan(
    "Catalytic with the age basis, or a spline in age or its logarithm",
    {"peak": partial(_from_birth, 0.08), "constant": partial(_from_birth, 0.0)} | _DESIGNS,
    _age_basis(Catalytic)
    | each_method(_fit, Catalytic, _THIN_PLATE)
    | {"conditional": partial(_fit, Catalytic, _THIN_PLATE, {"bands": "conditional"})}
    | {"bayes-log": partial(_fit, Catalytic, "s(log(age))", METHODS["bayes"])},
    200,
)
