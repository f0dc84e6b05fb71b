"""Smooth hazard regression on 400 subjects whose event is seen only between visits."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayessplines._algebra.types import Array
from bayessplines._models.hazards.piecewise import PiecewiseExponential
from bayessplines._studies.plans.plan import Plan, each_method
from bayessplines._studies.replicate import Truth

_SUBJECTS, _SLOPE, _END = 400, 0.7, 6.0
_TIMES = np.linspace(0.5, 5, 10)
_VISITS = {"five-visits": 5, "one-visit": 1}


def _cumulative_baseline(t: Array) -> Array:
    """Log-logistic with median 3 and shape 2: the hazard rises, and then falls."""
    return np.log1p((t / 3) ** 2)


def _simulate(visits: int, seed: int) -> tuple[pd.DataFrame, Truth]:
    rng = np.random.default_rng(seed)
    x = rng.integers(0, 2, _SUBJECTS)
    time = 3 * np.sqrt(np.expm1(rng.standard_exponential(_SUBJECTS) * np.exp(-_SLOPE * x)))
    seen = rng.uniform(0, _END, (_SUBJECTS, visits))
    before = seen < time[:, None]
    left, right = np.where(before, seen, 0).max(axis=1), np.where(before, np.inf, seen).min(axis=1)
    survival = np.exp(-np.outer([1, np.exp(_SLOPE)], _cumulative_baseline(_TIMES))).ravel()
    truth = {"survival": survival, "hazard": 2 * _TIMES / (9 + _TIMES**2), "x": _SLOPE}
    return pd.DataFrame({"left": left, "right": right, "x": x}), truth


def _fit(options: Any, data: pd.DataFrame, seed: int) -> dict[str, Any]:
    fit = PiecewiseExponential("Interval(left, right) ~ x", data).fit(**options, seed=seed)
    return {
        "survival": fit.survival(_TIMES, {"x": [0, 1]}),
        "hazard": fit.hazard(_TIMES, {"x": 0}),
        "x": fit.coefficients().loc["x"],
    }


INTERVAL_REGRESSION = Plan(
    "PiecewiseExponential on events that are seen only between visits",
    {name: partial(_simulate, visits) for name, visits in _VISITS.items()},
    # On intervals, the bands of glmm are corrected by default.
    {name: fit for name, fit in each_method(_fit).items() if name != "corrected"}
    | {"conditional": partial(_fit, {"method": "glmm", "bands": "conditional"})},
    150,
)
