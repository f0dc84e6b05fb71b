"""Two other bootstraps for Turnbull's estimate, on 1,000 people who are seen once."""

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
from bayessplines._studies.truths.interval_rows import SURVIVAL, WEIBULL, seen

_DRAWS, _TIMES = 100, WEIBULL.isf(SURVIVAL)


def _simulate(seed: int) -> tuple[pd.DataFrame, Truth]:
    return seen("current-status", 1000, np.random.default_rng(seed)), {"survival": SURVIVAL}


def _rival(subsample: bool, data: pd.DataFrame, seed: int) -> dict[str, Any]:
    """Limits from errors of resamples: n rows with replacement, or n^(2/3) rows without."""
    estimate, rng = turnbull("left", "right", data, draws=0), np.random.default_rng(seed)
    rows, n = read_rows("left", "right", data).intervals.collapsed(), len(data)
    size = round(n ** (2 / 3)) if subsample else n
    centre, errors = estimate.survival(_TIMES).estimate, []
    for _ in range(_DRAWS):
        sample = rows.take(rng.choice(n, size, replace=not subsample))
        left, right, cell_ranges = npmle.innermost(sample)
        mass = npmle.maximize(cell_ranges, sample.weights, tolerance=1e-4).mass
        errors.append(Support.of(left, right, mass).survival(_TIMES)[1] - centre)
    limits = centre - (size / n) ** (1 / 3) * quantiles(np.array(errors), [0.975, 0.025])
    lower, upper = limits.clip(0, 1)
    return {"survival": pd.DataFrame({"estimate": centre, "lower": lower, "upper": upper})}


RIVALS = Plan(
    "The ordinary bootstrap and subsampling for Turnbull's estimate",
    {"current-status-1000": _simulate},
    {"basic-bootstrap": partial(_rival, False), "subsampling": partial(_rival, True)},
    200,
)
