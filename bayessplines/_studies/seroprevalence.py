"""Coverage of prevalence and force-of-infection bands in surveys of 2,000 people."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayessplines._regression.seroprevalence import Seroprevalence
from bayessplines._regression.seroprevalence_fit import SeroprevalenceFit
from bayessplines._studies.runner import Arm, Measures, coverage
from bayessplines.datasets._serosurvey import SCENARIOS, simulate_serosurvey

REPLICATES = 200
_AGES = np.arange(1.0, 61.0)
_FITS: dict[str, tuple[str, str, dict[str, Any]]] = {
    "glmm": ("s(age)", "glmm", {}),
    "glmm, corrected": ("s(age)", "glmm", {"bands": "corrected"}),
    "glmm, s(sqrt(age))": ("s(sqrt(age))", "glmm", {}),
    "glmm, s(sqrt(age)), corrected": ("s(sqrt(age))", "glmm", {"bands": "corrected"}),
    "pl": ("s(age)", "pl", {}),
}


def _simulate(scenario: str, seed: int) -> pd.DataFrame:
    return simulate_serosurvey(2000, scenario=scenario, seed=seed)


def _fit(name: str, data: pd.DataFrame, seed: int) -> SeroprevalenceFit:
    terms, method, options = _FITS[name]
    return Seroprevalence(f"seropositive ~ {terms}", data).fit(method, seed=seed, **options)


def _measure(scenario: str, fit: SeroprevalenceFit) -> Measures:
    curves = {"prevalence": fit.prevalence(_AGES), "force": fit.force_of_infection(_AGES)}
    return {
        name + ", simultaneous" * simultaneous: coverage(curve, truth, simultaneous)
        for (name, curve), truth in zip(curves.items(), SCENARIOS[scenario](_AGES), strict=True)
        for simultaneous in (False, True)
    }


ARMS = {
    (scenario, name): Arm(
        partial(_simulate, scenario), partial(_fit, name), partial(_measure, scenario)
    )
    for scenario in SCENARIOS
    for name in _FITS
}
