"""Coverage of Turnbull's 95% bands, at the times when survival is 0.9, 0.75, 0.5 and 0.25."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayessplines._inference.bands import quantiles
from bayessplines._models.intervals import npmle
from bayessplines._models.intervals.intervals import read_rows
from bayessplines._models.intervals.npmle import Support
from bayessplines._models.intervals.turnbull import turnbull
from bayessplines._studies.plans.plan import Plan
from bayessplines._studies.replicate import Truth

_DRAWS, _RIVAL_DRAWS = 200, 100
SURVIVAL = np.array([0.9, 0.75, 0.5, 0.25])
SHAPE = 1.5


def simulate(design: str, n: int, seed: int) -> pd.DataFrame:
    """Weibull times, followed for up to 2 or 3 units."""
    rng = np.random.default_rng(seed)
    time = rng.weibull(SHAPE, (n, 1))
    if design == "right-censored":
        last = rng.uniform(0, 2, (n, 1))
        left, right = np.minimum(time, last)[:, 0], np.where(time <= last, time, np.inf)[:, 0]
        return pd.DataFrame({"left": left, "right": right})
    if design == "scheduled visits":
        visits = np.where(rng.random((n, 10)) < 0.5, np.linspace(0.2, 2, 10), 0.0)
    elif design == "one visit at 60 ages":
        visits = rng.integers(1, 61, (n, 1)) / 20
    else:
        visits = rng.uniform(0, 2, (n, 1 if design == "current status" else 4))
    left = np.where(visits < time, visits, 0.0).max(axis=1)
    return pd.DataFrame({"left": left, "right": np.where(visits >= time, visits, np.inf).min(1)})


def truths(shape: float, scale: float) -> tuple[Any, Truth]:
    """The times at which Weibull survival is `SURVIVAL`, and the curves there."""
    total = -np.log(SURVIVAL)
    times = scale * total ** (1 / shape)
    return times, {
        "survival": SURVIVAL,
        "density": shape * total / times * SURVIVAL,
        "median": times[2],
    }


_TIMES, _TRUTH = truths(SHAPE, 1)


def _simulate(design: str, n: int, seed: int) -> tuple[pd.DataFrame, Truth]:
    return simulate(design, n, seed), _TRUTH


def _fit(data: pd.DataFrame, seed: int) -> dict[str, Any]:
    estimate = turnbull("left", "right", data, draws=_DRAWS, seed=seed)
    return {"survival": estimate.survival(_TIMES), "median": estimate.quantile(0.5)}


def _rival(subsample: bool, data: pd.DataFrame, seed: int) -> dict[str, Any]:
    """Limits from errors of resamples: n rows with replacement, or n^(2/3) rows without."""
    estimate, rng = turnbull("left", "right", data, draws=0), np.random.default_rng(seed)
    rows, n = read_rows("left", "right", data).intervals.collapsed(), len(data)
    size = round(n ** (2 / 3)) if subsample else n
    centre, errors = estimate.survival(_TIMES).estimate, []
    for _ in range(_RIVAL_DRAWS):
        sample = rows.take(rng.choice(n, size, replace=not subsample))
        left, right, cell_ranges = npmle.innermost(sample)
        mass = npmle.maximize(cell_ranges, sample.weights, tolerance=1e-4).mass
        errors.append(Support.of(left, right, mass).survival(_TIMES)[1] - centre)
    limits = centre - (size / n) ** (1 / 3) * quantiles(np.array(errors), [0.975, 0.025])
    lower, upper = limits.clip(0, 1)
    return {"survival": pd.DataFrame({"estimate": centre, "lower": lower, "upper": upper})}


_DESIGNS = {
    "current-status-100": partial(_simulate, "current status", 100),
    "current-status-1000": partial(_simulate, "current status", 1000),
    "sixty-ages": partial(_simulate, "one visit at 60 ages", 500),
    "four-visits": partial(_simulate, "four random visits", 200),
    "scheduled": partial(_simulate, "scheduled visits", 200),
    "right-censored": partial(_simulate, "right-censored", 100),
}
TURNBULL = Plan("Turnbull's limits under six patterns of visits", _DESIGNS, {"turnbull": _fit}, 100)
RIVALS = Plan(
    "The ordinary bootstrap and subsampling for Turnbull's estimate",
    {"current-status-1000": _DESIGNS["current-status-1000"]},
    {"basic-bootstrap": partial(_rival, False), "subsampling": partial(_rival, True)},
    200,
)
