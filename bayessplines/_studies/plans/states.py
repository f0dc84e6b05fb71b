"""Competing risks and an illness–death model, each on 400 subjects with a binary covariate."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import integrate

from bayessplines._models.hazards.cox import Cox
from bayessplines._models.hazards.piecewise import PiecewiseExponential
from bayessplines._models.multistate.competing import competing
from bayessplines._models.multistate.illness_death import illness_death
from bayessplines._studies.plans.plan import Plan, to_the_ends
from bayessplines._studies.replicate import Truth

_SUBJECTS, _LANDMARK = 400, 1.0
_TIMES, _EXPOSED = np.linspace(1.5, 4.5, 7), {"x": 1}
_MODELS = {"cox": Cox, "piecewise": PiecewiseExponential}


def _illness(t: Any, x: Any) -> Any:
    """A cumulative hazard: Weibull with shape 0.8."""
    return 0.15 * t**0.8 * np.exp(0.5 * x)


def _death(t: Any, x: Any) -> Any:
    """Another, with shape 1.5."""
    return 0.04 * t**1.5 * np.exp(-0.3 * x)


def _ratio(onset: Any) -> Any:
    """Of the hazard of death after the illness: lower, the later that came."""
    return np.exp(1.6 - 0.15 * onset)


def _falling_ill(s: float) -> float:
    """The density of an onset at s, among the exposed."""
    return float(0.8 * _illness(s, 1) / s * np.exp(-_illness(s, 1) - _death(s, 1)))


def _cohort(seed: int) -> pd.DataFrame:
    rng = np.random.default_rng(seed)
    x, (first, second) = rng.integers(0, 2, _SUBJECTS), rng.standard_exponential((2, _SUBJECTS))
    onset = (first / _illness(1, x)) ** (1 / 0.8)
    before = np.minimum(second, _death(onset, x))
    after = (second - before) / _ratio(np.minimum(onset, 10))
    death = ((before + after) / _death(1, x)) ** (1 / 1.5)
    exit = np.minimum(death, np.minimum(rng.uniform(2, 8, _SUBJECTS), 6))
    ill = onset < exit
    outcome = {"exit": exit, "died": death == exit, "first": np.minimum(onset, exit), "ill": ill}
    return pd.DataFrame(outcome | {"onset": np.where(ill, onset, np.nan), "x": x})


def _simulate_competing(seed: int) -> tuple[pd.DataFrame, Truth]:
    ill = np.array([integrate.quad(_falling_ill, 0, t)[0] for t in _TIMES])
    free = np.exp(-_illness(_TIMES, 1) - _death(_TIMES, 1))
    return _cohort(seed), {"illness": ill, "death": 1 - free - ill}


def _simulate_course(seed: int) -> tuple[pd.DataFrame, Truth]:
    def surviving(s: float, t: float) -> float:
        return float(_falling_ill(s) * np.exp(-_ratio(s) * (_death(t, 1) - _death(s, 1))))

    ill = np.array([integrate.quad(surviving, _LANDMARK, t, (t,))[0] for t in _TIMES])
    free = [np.exp(-_illness(t, 1) - _death(t, 1)) for t in (_TIMES, _LANDMARK)]
    return _cohort(seed), {"survival": (free[0] + ill) / free[1]}


def _fit_competing(model: Any, data: pd.DataFrame, seed: int) -> dict[str, Any]:
    risks = competing(
        illness=model("Surv(first, ill) ~ x", data).fit(seed=seed),
        death=model("Surv(first, died & !ill) ~ x", data).fit(seed=seed),
    )
    with to_the_ends():
        return {cause: risks.incidence(cause, _TIMES, _EXPOSED) for cause in risks.fits}


def _fit_course(model: Any, data: pd.DataFrame, seed: int) -> dict[str, Any]:
    course = illness_death(
        onset=model("Surv(first, ill) ~ x", data).fit(seed=seed),
        endpoint=model("Surv(exit, died) ~ x + marker(onset)", data).fit(seed=seed),
    )
    with to_the_ends():
        return {"survival": course.survival(_TIMES, _EXPOSED, given=_LANDMARK)}


COMPETING = Plan(
    "Cumulative incidence of two competing causes",
    {"weibull": _simulate_competing},
    {name: partial(_fit_competing, model) for name, model in _MODELS.items()},
    400,
)
ILLNESS_DEATH = Plan(
    "Survival of someone unmarked at a landmark",
    {"weibull": _simulate_course},
    {name: partial(_fit_course, model) for name, model in _MODELS.items()},
    400,
)
