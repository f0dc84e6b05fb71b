"""Coverage of Turnbull's 95% bands, at the times when survival is 0.9, 0.75, 0.5 and 0.25."""

from __future__ import annotations

from functools import partial

import numpy as np
import pandas as pd

from bayessplines._algebra.types import Array
from bayessplines._inference.bands import quantiles
from bayessplines._nonparametric import npmle
from bayessplines._nonparametric.support import Support
from bayessplines._nonparametric.turnbull import Turnbull, turnbull
from bayessplines._studies.runner import Arm, Measures, coverage

REPLICATES = 200
_DRAWS, _RIVAL_DRAWS = 100, 200
SURVIVAL = np.array([0.9, 0.75, 0.5, 0.25])
SHAPE = 1.5
_TIMES = (-np.log(SURVIVAL)) ** (1 / SHAPE)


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


def _fit(data: pd.DataFrame, seed: int) -> Turnbull:
    return turnbull("left", "right", data, draws=_DRAWS, seed=seed)


def _pointwise(lower: Array, upper: Array) -> Measures:
    inside = (lower <= SURVIVAL) & (upper >= SURVIVAL)
    covered = {f"S = {truth}": float(hit) for truth, hit in zip(SURVIVAL, inside, strict=True)}
    return covered | {"width": float(np.mean(upper - lower))}


def _measure(estimate: Turnbull) -> Measures:
    curve = estimate.survival(_TIMES)
    table = curve.table()
    return _pointwise(table["lower"].to_numpy(), table["upper"].to_numpy()) | {
        "simultaneous": coverage(curve, SURVIVAL, simultaneous=True),
        "median": coverage(estimate.quantile(0.5), _TIMES[2:3]),
    }


def _measure_rival(subsample: bool, estimate: Turnbull) -> Measures:
    """Limits from errors of resamples: n rows with replacement, or n^(2/3) rows without."""
    rows, rng = estimate._intervals, estimate._resampling.generator()
    n = int(rows.weights.sum())
    size = round(n ** (2 / 3)) if subsample else n
    centre, errors = estimate.survival(_TIMES).estimate, []
    for _ in range(_RIVAL_DRAWS):
        sample = rows.take(rng.choice(n, size, replace=not subsample))
        left, right, cover = npmle.innermost(sample)
        mass = npmle.maximize(cover, sample.weights, tolerance=1e-4).mass
        errors.append(Support.of(left, right, mass).survival(_TIMES)[1] - centre)
    lower, upper = centre - (size / n) ** (1 / 3) * quantiles(np.array(errors), [0.975, 0.025])
    return _pointwise(lower.clip(0, 1), upper.clip(0, 1))


_DESIGNS = [
    ("current status", 100),
    ("current status", 1000),
    ("one visit at 60 ages", 500),
    ("four random visits", 200),
    ("scheduled visits", 200),
    ("right-censored", 100),
]
ARMS = {
    (f"{design}, n = {n}", "turnbull"): Arm(partial(simulate, design, n), _fit, _measure)
    for design, n in _DESIGNS
} | {
    ("current status, n = 1000", name): Arm(
        partial(simulate, "current status", 1000), _fit, partial(_measure_rival, subsample)
    )
    for name, subsample in (("basic bootstrap", False), ("subsampling", True))
}
