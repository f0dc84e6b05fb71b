"""Smooth hazard regression on 400 subjects whose event is seen only between visits."""

from __future__ import annotations

from functools import partial

import numpy as np
import pandas as pd

from bayessplines._algebra.types import Array
from bayessplines._regression.piecewise import PiecewiseExponential
from bayessplines._regression.piecewise_fit import PiecewiseFit
from bayessplines._studies.runner import Arm, Measures, coefficient_coverage, coverage

REPLICATES = 300
_SUBJECTS, _SLOPE, _END = 400, 0.7, 6.0
_TIMES = np.linspace(0.5, 5, 10)
_VISITS = {"five visits": 5, "one visit": 1}


def _cumulative_baseline(t: Array) -> Array:
    """Log-logistic with median 3 and shape 2: the hazard rises, and then falls."""
    return np.log1p((t / 3) ** 2)


def _simulate(visits: int, seed: int) -> pd.DataFrame:
    rng = np.random.default_rng(seed)
    x = rng.integers(0, 2, _SUBJECTS)
    time = 3 * np.sqrt(np.expm1(rng.standard_exponential(_SUBJECTS) * np.exp(-_SLOPE * x)))
    seen = rng.uniform(0, _END, (_SUBJECTS, visits))
    before = seen < time[:, None]
    left, right = np.where(before, seen, 0).max(axis=1), np.where(before, np.inf, seen).min(axis=1)
    return pd.DataFrame({"left": left, "right": right, "x": x})


def _fit(bands: str, data: pd.DataFrame, seed: int) -> PiecewiseFit:
    return PiecewiseExponential("Interval(left, right) ~ x", data).fit(bands=bands, seed=seed)


def _measure(fit: PiecewiseFit) -> Measures:
    truth = np.exp(-np.outer([1, np.exp(_SLOPE)], _cumulative_baseline(_TIMES))).ravel()
    return {
        "coefficient": float(fit.coefficients().loc["x", "estimate"]),
        **coefficient_coverage(fit, {"x": _SLOPE}),
        "survival": coverage(fit.survival(_TIMES, {"x": [0, 1]}), truth),
        "hazard": coverage(fit.hazard(_TIMES, {"x": 0}), 2 * _TIMES / (9 + _TIMES**2)),
    }


ARMS = {
    (name, f"glmm, {bands}"): Arm(partial(_simulate, visits), partial(_fit, bands), _measure)
    for name, visits in _VISITS.items()
    for bands in ("conditional", "corrected")
}
