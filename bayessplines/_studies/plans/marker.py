"""The marker design of Nan and others (2003), with 500 subjects."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayessplines._models.hazards.cox import Cox
from bayessplines._models.hazards.piecewise import PiecewiseExponential
from bayessplines._studies.plans.plan import METHODS, Plan, each_method, to_the_ends
from bayessplines._studies.replicate import Truth
from bayessplines._studies.study import Study
from bayessplines.datasets._marker import marker_effect, simulate_marker

_GRID = np.linspace(0.05, 0.95, 91)
_ONSET, _TIMES = 0.4, np.linspace(0.5, 0.9, 5)


def _simulate(seed: int) -> tuple[pd.DataFrame, Truth]:
    ratio = np.exp(marker_effect(np.array(_ONSET)))
    survival = np.exp(-ratio * (_TIMES**3 - _ONSET**3) / 6)
    return simulate_marker(500, seed=seed), {"effect": marker_effect(_GRID), "survival": survival}


def _fit(model: Any, basis: str, options: Any, data: pd.DataFrame, seed: int) -> dict[str, Any]:
    fit = model(f"Surv(time, event) ~ marker(onset, {basis})", data).fit(**options, seed=seed)
    with to_the_ends():
        effect = fit.term("marker(onset)", _GRID)
    return {
        "effect": effect,
        "survival": fit.survival(_TIMES, {"onset": _ONSET}, given="marker"),
    }


def _median_errors(study: Study) -> pd.DataFrame:
    rows = study.replicates().query("quantity == 'effect'")
    return rows.groupby("fit", sort=False).agg(median_squared_error=("mise", "median"))


_DESIGNS = {"marker": _simulate}
COX = Plan(
    "Cox on the marker design of Nan and others (2003)",
    _DESIGNS,
    {"gcv-knots": partial(_fit, Cox, "bs='ns', k=range(3, 9), fx=True", METHODS["pl"])}
    | {name: fit for name, fit in each_method(_fit, Cox, "k=20").items() if name != "bayes"},
    200,
    _median_errors,
)
PIECEWISE = Plan(
    "PiecewiseExponential on the same design",
    _DESIGNS,
    each_method(_fit, PiecewiseExponential, "k=20"),
    200,
    _median_errors,
)
