"""Repeating a simulation, and averaging what each replicate measures."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from bayessplines._algebra.types import Array
from bayessplines._errors import DataError, FitWarning, FormulaError
from bayessplines._inference.curve import Curve
from bayessplines._inference.fit import Fit

Measures: TypeAlias = dict[str, float]


@dataclass(frozen=True)
class Arm:
    """One simulator with one fit. Arms that share a simulator see the same data sets."""

    simulate: Callable[[int], pd.DataFrame]
    fit: Callable[[pd.DataFrame, int], Any]
    measure: Callable[[Any], Measures]


def run_study(arms: Mapping[tuple[str, str], Arm], replicates: int, jobs: int = -1) -> pd.DataFrame:
    """A row for each arm and replicate, seeded by its number. A fit that fails keeps its row."""
    keys = [(*name, seed) for name in arms for seed in range(replicates)]
    rows = Parallel(n_jobs=jobs)(delayed(_replicate)(arms[key[:2]], key[2]) for key in keys)
    return pd.DataFrame(rows, pd.MultiIndex.from_tuples(keys, names=["design", "fit", "seed"]))


def _replicate(arm: Arm, seed: int) -> Measures:
    with warnings.catch_warnings(action="ignore", category=FitWarning):
        try:
            fit = arm.fit(arm.simulate(seed), seed)
        except (DataError, FormulaError, np.linalg.LinAlgError):
            return {"failed": 1.0}
        return arm.measure(fit) | {"failed": float(not fit.diagnostics.converged)}


def summarize_study(results: pd.DataFrame) -> pd.DataFrame:
    """Means with their Monte Carlo standard errors, and the number of failures."""
    groups = results.drop(columns="failed").groupby(["design", "fit"], sort=False)
    table = groups.mean().map("{:.3f}".format) + groups.sem().map(" ({:.3f})".format)
    failed = results["failed"].groupby(["design", "fit"], sort=False).sum()
    return table.assign(failed=failed.astype(int))


def coverage(curve: Curve, truth: Array, simultaneous: bool = False) -> float:
    """The share of points at which the 95% band holds the truth; or whether it does at all."""
    table = curve.table(simultaneous=simultaneous)
    inside = (table["lower"] <= truth) & (truth <= table["upper"])
    return float(inside.all() if simultaneous else inside.mean())


def coefficient_coverage(fit: Fit, truth: Mapping[str, float]) -> Measures:
    """Whether each coefficient's 95% interval holds its true value."""
    table = fit.coefficients()
    return {k: float(table.loc[k, "lower"] <= v <= table.loc[k, "upper"]) for k, v in truth.items()}
