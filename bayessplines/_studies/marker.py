"""The marker design of Nan and others (2003), with 500 subjects."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayessplines._regression.cox import Cox
from bayessplines._regression.hazard_fit import HazardFit
from bayessplines._regression.piecewise import PiecewiseExponential
from bayessplines._studies.runner import Arm, Measures, coverage, summarize_study
from bayessplines.datasets._marker import marker_effect, simulate_marker

REPLICATES = 300
_GRID = np.linspace(0.05, 0.95, 91)
_FITS: dict[str, tuple[Any, str, str]] = {
    "Cox, GCV, 1 to 6 knots": (Cox, "bs='ns', k=range(3, 9), fx=True", "pl"),
    "Cox, glmm, k=20": (Cox, "k=20", "glmm"),
    "piecewise, glmm, k=20": (PiecewiseExponential, "k=20", "glmm"),
}


def _simulate(seed: int) -> pd.DataFrame:
    return simulate_marker(500, seed=seed)


def _fit(name: str, data: pd.DataFrame, seed: int) -> Any:
    model, options, method = _FITS[name]
    return model(f"Surv(time, event) ~ marker(onset, {options})", data).fit(method)


def _measure(fit: HazardFit) -> Measures:
    curve, truth = fit.term("marker(onset)", _GRID), marker_effect(_GRID)
    error = np.trapezoid((curve.estimate - truth) ** 2, _GRID)
    return {"ISE": float(error), "curve": coverage(curve, truth)}


def report(results: pd.DataFrame) -> str:
    medians = results["ISE"].groupby(["design", "fit"]).median().round(3)
    return str(summarize_study(results).assign(**{"median ISE": medians}).to_string())


ARMS = {("marker", name): Arm(_simulate, partial(_fit, name), _measure) for name in _FITS}
