"""Errors of each estimator over 300 days, in simulated diary studies of 100 subjects."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayessplines._algebra.types import Array
from bayessplines._models.intervals.harezlak_tu import harezlak_tu
from bayessplines._models.intervals.kernel_em import kernel_em
from bayessplines._models.intervals.turnbull import turnbull
from bayessplines._studies.plans.plan import Plan
from bayessplines._studies.replicate import Truth
from bayessplines._studies.study import Study
from bayessplines.datasets._diary import DAYS, RATE, simulate_diary_study

_MIDDAYS = np.arange(DAYS) + 0.5
_KERNEL_FITS: dict[str, tuple[float | str, str | None]] = {
    "no-diary-2": (2, None),
    "counts-2": (2, "counts"),
    "no-diary-20": (20, None),
    "counts-20": (20, "counts"),
    "no-diary-cv": ("cv", None),
    "geometric-cv": ("cv", "geometric"),
}


def _simulate(p: float, seed: int) -> tuple[Any, Truth]:
    survival = np.exp(-RATE * p * _MIDDAYS)
    truth = {"survival": survival, "density": RATE * p * survival}
    return simulate_diary_study(100, p=p, seed=seed), truth


def _turnbull(study: Any, seed: int) -> dict[str, Array]:
    """The curve is joined by straight lines across its finite support intervals."""
    cells = turnbull("left", "right", study[0], draws=0).support().query("right < inf")
    knots = np.append(0.0, cells[["left", "right"]].to_numpy())
    heights = np.column_stack([cells["survival"] + cells["mass"], cells["survival"]])
    return {"survival": np.interp(_MIDDAYS, knots, np.append(1.0, heights))}


def _imputed(study: Any, seed: int) -> dict[str, Any]:
    subjects, diary = study
    estimate = harezlak_tu("left", "right", diary, subjects, draws=0, seed=seed)
    return {"survival": estimate.survival(_MIDDAYS)}


def _kernel(bandwidth: float | str, scheme: str | None, study: Any, seed: int) -> dict[str, Any]:
    subjects, diary = study
    options = {"diary": diary, "diary_weights": scheme} if scheme else {}
    estimate = kernel_em(
        "left", "right", subjects, bandwidth=bandwidth, end=DAYS, draws=0, seed=seed, **options
    )
    return {
        "survival": estimate.survival(_MIDDAYS),
        "density": estimate.density(_MIDDAYS),
        "bandwidth": estimate.bandwidth,
    }


def _integrated(study: Study) -> pd.DataFrame:
    """Squared errors integrated over the days; those of the density times 10⁴."""
    table = study.table().query("quantity != 'bandwidth'")
    table["mise"] *= DAYS * np.where(table["quantity"] == "density", 1e4, 1)
    wide = table.pivot_table("mise", "fit", ["quantity", "design"], sort=False)
    return wide.rename(columns={"density": "density × 10⁴"})


DIARY = Plan(
    "Errors of the interval-censored estimators, with and without a diary",
    {f"p={p}": partial(_simulate, p) for p in (0.19, 0.1, 0.07)},
    {"turnbull": _turnbull, "harezlak-tu": _imputed}
    | {name: partial(_kernel, *options) for name, options in _KERNEL_FITS.items()},
    300,
    _integrated,
)
