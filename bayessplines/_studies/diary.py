"""Errors of each estimator over 300 days, in simulated diary studies of 100 subjects."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayessplines._algebra.types import Array
from bayessplines._nonparametric.harezlak_tu import harezlak_tu
from bayessplines._nonparametric.kernel_em import kernel_em
from bayessplines._nonparametric.kernel_estimate import KernelEstimate
from bayessplines._nonparametric.turnbull import Turnbull, turnbull
from bayessplines._studies.runner import Arm, Measures, summarize_study
from bayessplines.datasets._diary import DAYS, RATE, simulate_diary_study

REPLICATES = 300
_MIDDAYS = np.arange(DAYS) + 0.5
_SHOWN = np.array([0, 15, 30, 60, 90, 120, 150, 180, 210, 240, 270])
_POINTWISE = {
    "density MSE": ("Mean squared error of the density × 10⁶", 1e6),
    "density bias": ("Bias of the density × 10³", 1e3),
    "survival MSE": ("Mean squared error of survival × 10³", 1e3),
    "survival bias": ("Bias of survival × 10²", 1e2),
}
_KERNEL_FITS: dict[str, tuple[float | str, str | None]] = {
    "no diary, h = 2": (2, None),
    "counts, h = 2": (2, "counts"),
    "no diary, h = 20": (20, None),
    "counts, h = 20": (20, "counts"),
    "no diary, h = cv": ("cv", None),
    "geometric, h = cv": ("cv", "geometric"),
}


def _simulate(p: float, seed: int) -> Any:
    return simulate_diary_study(100, p=p, seed=seed)


def _fit(name: str, study: Any, seed: int) -> Any:
    subjects, diary = study
    if name == "Turnbull":
        return turnbull("left", "right", subjects, draws=0)
    if name == "Harezlak–Tu":
        return harezlak_tu("left", "right", diary, subjects, draws=0, seed=seed)
    bandwidth, scheme = _KERNEL_FITS[name]
    options = {"diary": diary, "diary_weights": scheme} if scheme else {}
    return kernel_em(
        "left", "right", subjects, bandwidth=bandwidth, end=DAYS, draws=0, seed=seed, **options
    )


def _survival(estimate: Any, times: Array) -> Array:
    """Turnbull's curve is joined by straight lines across its finite support intervals."""
    if not isinstance(estimate, Turnbull):
        return estimate.survival(times).estimate
    cells = estimate.support().query("right < inf")
    knots = np.append(0.0, cells[["left", "right"]].to_numpy())
    heights = np.column_stack([cells["survival"] + cells["mass"], cells["survival"]])
    return np.interp(times, knots, np.append(1.0, heights))


def _measure(p: float, estimate: Any) -> Measures:
    times = np.append(_MIDDAYS, _SHOWN)
    truth = np.exp(-RATE * p * times)
    errors = {"survival": _survival(estimate, times) - truth}
    measures = {"survival MISE": np.sum(errors["survival"][:DAYS] ** 2)}
    if isinstance(estimate, KernelEstimate):
        errors["density"] = estimate.density(times).estimate - RATE * p * truth
        measures["density MISE × 10⁴"] = 1e4 * np.sum(errors["density"][:DAYS] ** 2)
        measures["bandwidth"] = estimate.bandwidth
    for name, error in errors.items():
        for day, value in zip(_SHOWN, error[DAYS:], strict=True):
            measures |= {f"{name} MSE@{day}": value**2, f"{name} bias@{day}": value}
    return measures


def report(results: pd.DataFrame) -> str:
    """The integrated errors, then the mean of each pointwise one by day."""
    overall = summarize_study(results.loc[:, ~results.columns.str.contains("@")])
    sections = [overall.replace("nan (nan)", "").to_string()]
    for name, (title, factor) in _POINTWISE.items():
        own = results[[f"{name}@{day}" for day in _SHOWN]].set_axis(_SHOWN, axis=1).dropna()
        means = factor * own.groupby(["design", "fit"], sort=False).mean()
        sections.append(f"{title}, by day\n{means.round(2).to_string()}")
    return "\n\n".join(sections)


ARMS = {
    (f"p = {p}", name): Arm(partial(_simulate, p), partial(_fit, name), partial(_measure, p))
    for p in (0.19, 0.1, 0.07)
    for name in ("Turnbull", "Harezlak–Tu", *_KERNEL_FITS)
}
