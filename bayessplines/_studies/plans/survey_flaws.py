"""Five flaws of real serosurveys, each analysed naively and properly, by glmm."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayessplines._algebra.types import Array
from bayessplines._models.surveys.catalytic import Catalytic
from bayessplines._studies.plans.plan import Plan
from bayessplines._studies.replicate import Truth
from bayessplines._studies.study import Study
from bayessplines.priors import LogNormal

_FORCE, _REVERSION, _SIZE = 0.04, 0.02, 2000
_AGES = np.arange(5.0, 56, 5)
_YEARS = np.arange(2000.0, 2021, 2)


def _tested(rng: np.random.Generator, prevalence: Array, **columns: Any) -> pd.DataFrame:
    return pd.DataFrame(columns | {"y": rng.random(len(prevalence)) < prevalence})


def _test_error(rng: np.random.Generator) -> pd.DataFrame:
    age = rng.uniform(1, 60, _SIZE)
    true = -np.expm1(-_FORCE * age)
    data = _tested(rng, 0.85 * true + 0.05 * (1 - true), age=age // 1)
    data.attrs = {
        "sensitivity": (int(rng.binomial(200, 0.85)), 200),
        "specificity": (int(rng.binomial(200, 0.95)), 200),
    }
    return data


def _wide_bands(rng: np.random.Generator) -> pd.DataFrame:
    low, high = np.array([[0, 15], [15, 50], [50, 90]])[rng.integers(0, 3, 5 * _SIZE)].T
    prevalence = -np.expm1(-_FORCE * rng.uniform(low, high))
    return _tested(rng, prevalence, low=low, high=high, age=(low + high) / 2)


def _seroreversion(rng: np.random.Generator) -> pd.DataFrame:
    age, leaving = rng.uniform(1, 60, _SIZE), _FORCE + _REVERSION
    return _tested(rng, -np.expm1(-leaving * age) * _FORCE / leaving, age=age // 1)


def _clusters(rng: np.random.Generator) -> pd.DataFrame:
    """50 villages, half of them from a high-risk fifth of the population."""
    village, age = np.arange(_SIZE) % 50, rng.uniform(1, 60, _SIZE)
    risky = village < 25
    force = np.where(risky, 0.08, 0.03) * rng.gamma(4, 1 / 4, 50)[village]
    return _tested(
        rng, -np.expm1(-force * age), age=age // 1, village=village, weight=np.where(risky, 1, 4)
    )


def _population_prevalence(age: Array) -> Array:
    return 1 - 0.2 * (1 + 0.08 * age / 4) ** -4 - 0.8 * (1 + 0.03 * age / 4) ** -4


def _outbreak_force(year: Array) -> Array:
    return 0.01 * np.exp(2.3 * np.exp(-(((year - 2014) / 2.5) ** 2) / 2))


def _outbreak(rng: np.random.Generator) -> pd.DataFrame:
    age, year = rng.uniform(1, 30, 2 * _SIZE), np.repeat([2010, 2020], _SIZE)
    grid = np.linspace(1980, 2020, 4001)
    total = np.cumsum(_outbreak_force(grid)) * 0.01
    hazard = np.interp(year, grid, total) - np.interp(year - age, grid, total)
    return _tested(rng, -np.expm1(-hazard), age=age // 1, year=year)


@dataclass(frozen=True)
class _Flaw:
    simulate: Callable[[np.random.Generator], pd.DataFrame]
    truth: Truth
    naive: str
    proper: str
    options: dict[str, Any] = field(default_factory=dict)


_CONSTANT = {"force": _FORCE}
_FLAWS = {
    "test-error": _Flaw(_test_error, _CONSTANT, "s(age)", "s(age)"),
    "wide-bands": _Flaw(_wide_bands, _CONSTANT, "1", "1", {"age_band": ("low", "high")}),
    "seroreversion": _Flaw(
        _seroreversion, _CONSTANT, "1", "1", {"seroreversion": LogNormal(0.01, 1)}
    ),
    "clusters": _Flaw(
        _clusters,
        {"prevalence": _population_prevalence(_AGES)},
        "s(age)",
        "s(age)",
        {"weights": "weight", "cluster": "village"},
    ),
    "outbreak": _Flaw(
        _outbreak,
        {"force by year": _outbreak_force(_YEARS)},
        "s(age)",
        "s(year, k=15)",
        {"period": "year"},
    ),
}


def _simulate(flaw: _Flaw, seed: int) -> tuple[tuple[_Flaw, pd.DataFrame], Truth]:
    return (flaw, flaw.simulate(np.random.default_rng(seed))), flaw.truth


def _fit(proper: bool, flawed: tuple[_Flaw, pd.DataFrame], seed: int) -> dict[str, Any]:
    flaw, data = flawed
    options = flaw.options | dict(data.attrs) if proper else {}
    fit = Catalytic(
        f"y ~ {flaw.proper if proper else flaw.naive}", data, age="age", **options
    ).fit()
    if "prevalence" in flaw.truth:
        return {"prevalence": fit.prevalence(_AGES)}
    if "force" in flaw.truth:
        return {"force": fit.force_of_infection(_AGES)}
    if proper:
        return {"force by year": fit.force_of_infection(10, {"year": _YEARS})}
    return {"force by year": fit.force_of_infection(np.full(len(_YEARS), 10))}


def _relative_bias(study: Study) -> pd.DataFrame:
    table = study.table().set_index(["design", "fit"])
    return (table["bias"] / (table["mean"] - table["bias"])).to_frame("relative_bias")


SURVEY_FLAWS = Plan(
    "Five flaws of real serosurveys, each ignored and modelled",
    {name: partial(_simulate, flaw) for name, flaw in _FLAWS.items()},
    {"ignored": partial(_fit, False), "modelled": partial(_fit, True)},
    200,
    _relative_bias,
)
