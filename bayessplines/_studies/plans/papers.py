"""The designs of two papers, fitted by their own searches over knots and by the default."""

from __future__ import annotations

import warnings
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayessplines._errors import ExtrapolationWarning
from bayessplines._models.hazards.cox import Cox
from bayessplines._models.hazards.piecewise import PiecewiseExponential
from bayessplines._models.threshold.model import ThresholdRegression
from bayessplines._studies.plans.plan import Plan
from bayessplines._studies.replicate import Truth
from bayessplines._studies.study import Study
from bayessplines.datasets._marker import marker_effect, simulate_marker
from bayessplines.datasets._threshold import SCENARIOS, SLOPE, VOLATILITY, simulate_threshold

_ONSETS, _Z = np.linspace(0.05, 0.95, 91), np.linspace(0, 1, 100)
_COEFFICIENTS = {"x1": SLOPE, "x2": SLOPE, "volatility": VOLATILITY}
_SEARCHED = "bs='bs', knots='quantile', k=range(5, 17)"


def to_the_ends() -> warnings.catch_warnings[None]:
    """A grid over a variable's whole range reaches just past each sample, which is no fault."""
    return warnings.catch_warnings(action="ignore", category=ExtrapolationWarning)


def _marked(seed: int) -> tuple[pd.DataFrame, Truth]:
    return simulate_marker(500, seed=seed), {"effect": marker_effect(_ONSETS)}


def _fit_marker(model: Any, basis: str, method: Any, data: Any, seed: int) -> dict[str, Any]:
    fit = model(f"Surv(time, event) ~ marker(onset, {basis})", data).fit(
        method, bands="conditional", seed=seed
    )
    with to_the_ends():
        return {"effect": fit.term("marker(onset)", _ONSETS)}


def _median_errors(study: Study) -> pd.DataFrame:
    return (
        study.replicates().groupby("fit", sort=False).agg(median_squared_error=("mise", "median"))
    )


def _hitting(scenario: str, seed: int) -> tuple[pd.DataFrame, Truth]:
    data = simulate_threshold(600, scenario=scenario, seed=seed)
    return data, {"theta": SCENARIOS[scenario](_Z)} | _COEFFICIENTS


def _fit_threshold(basis: str, method: Any, data: pd.DataFrame, seed: int) -> dict[str, Any]:
    model = ThresholdRegression(f"Surv(time, event) ~ s(z, {basis}) + x1 + x2", data)
    fit = model.fit(method, bands="conditional", seed=seed)
    table = fit.coefficients()
    with to_the_ends():
        curve = fit.term("s(z)", _Z, intercept=True)
    return {"theta": curve} | {name: table.loc[name] for name in _COEFFICIENTS}


MARKER_KNOTS = Plan(
    "The marker design of Nan and others (2003), with the paper's search over knots",
    {"marker": _marked},
    {
        "gcv-knots": partial(_fit_marker, Cox, "bs='ns', k=range(3, 9), fx=True", "pl"),
        "cox": partial(_fit_marker, Cox, "k=20", "glmm"),
        "piecewise": partial(_fit_marker, PiecewiseExponential, "k=20", "glmm"),
    },
    200,
    _median_errors,
)
THRESHOLD_KNOTS = Plan(
    "The designs of Yu, Tu and Lee (2009), with the paper's search over knots",
    {scenario: partial(_hitting, scenario) for scenario in SCENARIOS},
    {
        "regression-spline": partial(_fit_threshold, f"{_SEARCHED}, fx=True", "pl"),
        "penalized-spline": partial(_fit_threshold, _SEARCHED, "pl"),
        "glmm": partial(_fit_threshold, "k=20", "glmm"),
    },
    400,
)
