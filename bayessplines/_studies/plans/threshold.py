"""The two designs of Yu, Tu and Lee (2009), with 600 subjects."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayessplines._models.threshold.model import ThresholdRegression
from bayessplines._studies.plans.plan import METHODS, Plan, each_method, to_the_ends
from bayessplines._studies.replicate import Truth
from bayessplines.datasets._threshold import SCENARIOS, SLOPE, VOLATILITY, simulate_threshold

_GRID = np.linspace(0, 1, 100)
_COEFFICIENTS = {"x1": SLOPE, "x2": SLOPE, "volatility": VOLATILITY}
_SEARCHED = "bs='bs', knots='quantile', k=range(5, 17)"


def _simulate(scenario: str, seed: int) -> tuple[pd.DataFrame, Truth]:
    data = simulate_threshold(600, scenario=scenario, seed=seed)
    return data, {"theta": SCENARIOS[scenario](_GRID)} | _COEFFICIENTS


def _fit(basis: str, options: Any, data: pd.DataFrame, seed: int) -> dict[str, Any]:
    model = ThresholdRegression(f"Surv(time, event) ~ s(z, {basis}) + x1 + x2", data)
    fit = model.fit(**options, seed=seed)
    table = fit.coefficients()
    with to_the_ends():
        curve = fit.term("s(z)", _GRID, intercept=True)
    return {"theta": curve} | {name: table.loc[name] for name in _COEFFICIENTS}


_DESIGNS = {scenario: partial(_simulate, scenario) for scenario in SCENARIOS}
THRESHOLD = Plan(
    "ThresholdRegression on the designs of Yu, Tu and Lee (2009)",
    _DESIGNS,
    each_method(_fit, "k=20"),
    150,
)
KNOTS = Plan(
    "The same designs, with the paper's search over the number of knots",
    _DESIGNS,
    {
        "regression-spline": partial(_fit, f"{_SEARCHED}, fx=True", METHODS["pl"]),
        "penalized-spline": partial(_fit, _SEARCHED, METHODS["pl"]),
        "glmm": THRESHOLD.fits["glmm"],
    },
    400,
)
