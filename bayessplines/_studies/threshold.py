"""The two designs of Yu, Tu and Lee (2009), with 600 subjects."""

from __future__ import annotations

from functools import partial

import numpy as np
import pandas as pd

from bayessplines._regression.threshold import ThresholdRegression
from bayessplines._regression.threshold_fit import ThresholdFit
from bayessplines._studies.runner import Arm, Measures, coefficient_coverage, coverage
from bayessplines.datasets._threshold import SCENARIOS, SLOPE, VOLATILITY, simulate_threshold

REPLICATES = 400
_GRID = np.linspace(0, 1, 100)
_FITS = {
    "regression spline, CV": ("bs='bs', knots='quantile', k=range(5, 17), fx=True", "pl"),
    "penalized spline, CV": ("bs='bs', knots='quantile', k=range(5, 17)", "pl"),
    "glmm, k=20": ("k=20", "glmm"),
}


def _simulate(scenario: str, seed: int) -> pd.DataFrame:
    return simulate_threshold(600, scenario=scenario, seed=seed)


def _fit(name: str, data: pd.DataFrame, seed: int) -> ThresholdFit:
    options, method = _FITS[name]
    return ThresholdRegression(f"Surv(time, event) ~ s(z, {options}) + x1 + x2", data).fit(method)


def _measure(scenario: str, fit: ThresholdFit) -> Measures:
    curve, truth = fit.term("s(z)", _GRID, intercept=True), SCENARIOS[scenario](_GRID)
    errors = {
        "MISE": float(np.mean((curve.estimate - truth) ** 2)),
        "curve": coverage(curve, truth),
    }
    return errors | coefficient_coverage(fit, {"x1": SLOPE, "x2": SLOPE, "volatility": VOLATILITY})


ARMS = {
    (scenario, name): Arm(
        partial(_simulate, scenario), partial(_fit, name), partial(_measure, scenario)
    )
    for scenario in SCENARIOS
    for name in _FITS
}
