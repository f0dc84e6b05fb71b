"""The area under the survival curve of a Wiener process's first hitting time."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from bayessplines._algebra.types import Array
from bayessplines._likelihoods.wiener import Wiener

_LEAST_DRIFT = 1e-7
"""As a share of the drift that would cover the initial level by the horizon."""


def area_between(process: Wiener, start: float, t: Array) -> Array:
    """The integral of S/S(start) from `start` to t.

    S(t)·(t - E[T | T > t]) is an antiderivative of S, and its formula holds for negative drift too.
    It divides by the drift, which is therefore kept just off zero.
    """
    least = _LEAST_DRIFT * np.exp(process.log_level) / t
    process = replace(process, drift=np.where(np.abs(process.drift) < least, least, process.drift))
    share = np.exp(process.log_survival(t) - process.log_survival(start))
    with np.errstate(divide="ignore", invalid="ignore"):  # where survival is zero to rounding
        first, last = (process.mean_beyond(each) - each for each in (np.array(start), t))
        area = first - np.where(share > 0, share * last, 0.0)
    return np.clip(np.where(np.isfinite(area), area, 0.0), share * (t - start), t - start)
