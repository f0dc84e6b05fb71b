"""Curves pooled over groups, and prevalence from titres."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import integrate

from bayessplines._algebra.types import Array
from bayessplines._models.surveys.catalytic import Catalytic
from bayessplines._models.surveys.seroprevalence import Seroprevalence
from bayessplines._studies.plans.plan import Plan, to_the_ends
from bayessplines._studies.replicate import Truth

_FINE = np.linspace(0, 60, 1201)
_CHECKED = np.array([2.0, 5, 8, 12, 16, 20, 30, 40, 50])
_SIZES = (50, 80, 100, 150, 200, 300, 400, 600, 900, 1500)
_GROUPS = {"group": list("abcdefghij")}
_MEANS, _SDS, _FLOOR = np.array([2.0, 4.2]), np.array([0.8, 1.0]), 3.0
_BEST_CUTOFF = 17.8
"""It misclassifies fewest in the titres' design."""


def _curves(level: float, peak: float) -> tuple[Array, Array]:
    """Prevalence and the force of infection at `_FINE`."""
    force = level * (0.003 + 0.1 * _FINE / peak * np.exp(1 - _FINE / peak))
    return -np.expm1(-integrate.cumulative_simpson(force, x=_FINE, initial=0)), force


def _people(prevalence: Array, n: int, rng: np.random.Generator) -> pd.DataFrame:
    """With ages from 1 to 60, recorded in completed years."""
    age = rng.uniform(1, 60, n)
    status = rng.random(n) < np.interp(age, _FINE, prevalence)
    return pd.DataFrame({"age": np.floor(age), "status": status})


def _groups(spread: float, seed: int) -> tuple[pd.DataFrame, Truth]:
    """The log of the force's height and of its peak's age vary between groups with this SD.

    An eleventh group is not surveyed.
    """
    rng = np.random.default_rng(seed)
    curves = [_curves(a, 9 * b) for a, b in rng.lognormal(0, spread, (len(_SIZES) + 1, 2))]
    parts = zip(_GROUPS["group"], _SIZES, curves, strict=False)
    data = pd.concat([_people(own[0], n, rng).assign(group=name) for name, n, own in parts])
    true = np.array([[np.interp(_CHECKED, _FINE, curve) for curve in own] for own in curves])
    truth = {"prevalence": true[:-1, 0].ravel(), "force": true[:-1, 1].ravel(), "new": true[-1, 0]}
    return data.reset_index(drop=True), truth


def _by_group(model: Any, terms: str, data: pd.DataFrame, seed: int) -> dict[str, Any]:
    fit, new = model(f"status ~ {terms}", data).fit(seed=seed), {"group": "new"}
    with to_the_ends():
        found = {"prevalence": fit.prevalence(_CHECKED, _GROUPS)}
        found["force"] = fit.force_of_infection(_CHECKED, _GROUPS)
        if "fs" in terms:
            found["new"] = fit.with_new_groups(new).prevalence(_CHECKED, new)
    return found


def _titres(n: int, seed: int) -> tuple[pd.DataFrame, Truth]:
    rng, true = np.random.default_rng(seed), _curves(0.6, 9.0)
    data = _people(true[0], n, rng)
    status = data.pop("status").to_numpy(int)
    data["level"] = rng.lognormal(_MEANS[status], _SDS[status]).clip(_FLOOR)
    prevalence, force = (np.interp(_CHECKED, _FINE, curve) for curve in true)
    return data, {"prevalence": prevalence, "force": force}


def _by_age(model: Any, outcome: str, data: pd.DataFrame, seed: int) -> dict[str, Any]:
    fit = model(f"{outcome} ~ s(age)", data).fit(seed=seed)
    return {"prevalence": fit.prevalence(_CHECKED), "force": fit.force_of_infection(_CHECKED)}


_POOLED, _TITRE = "s(age) + s(age, group, bs='fs')", f"Titre(level, floor={_FLOOR})"
POOLED = Plan(
    "Ten surveys of unequal size, pooled by bs='fs' or fitted apart by by=",
    {"alike": partial(_groups, 0.1), "varied": partial(_groups, 0.3)},
    {
        "fs": partial(_by_group, Seroprevalence, _POOLED),
        "by": partial(_by_group, Seroprevalence, "s(age, by=group)"),
        "catalytic-fs": partial(_by_group, Catalytic, _POOLED),
    },
    40,
)
TITRES = Plan(
    "Titres whose components overlap, as a mixture or split at the best cut-off",
    {f"n={n}": partial(_titres, n) for n in (500, 2000)},
    {
        "titre": partial(_by_age, Seroprevalence, _TITRE),
        "cutoff": partial(_by_age, Seroprevalence, f"level > {_BEST_CUTOFF}"),
        "catalytic-titre": partial(_by_age, Catalytic, _TITRE),
    },
    100,
)
