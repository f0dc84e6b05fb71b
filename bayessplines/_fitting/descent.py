"""Minimizing a criterion over log smoothing parameters."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar

import numpy as np

from bayessplines._algebra.types import Array

LEAST_LOG_SP, MOST_LOG_SP = -25.0, 35.0
TOLERANCE = 1e-5
"""On the gradient."""
_MOST_STEPS = 200
_ROUNDING = 1e-14
"""A gain below this share of a criterion cannot be told from its rounding error."""


class Scored(Protocol):
    @property
    def value(self) -> float: ...


_Point = TypeVar("_Point", bound=Scored)


@dataclass(frozen=True)
class Minimum(Generic[_Point]):
    point: _Point
    converged: bool


@np.errstate(all="ignore")  # a step that is not finite ends the search, unconverged
def descend(
    evaluate: Callable[[Array], _Point],
    gradient: Callable[[_Point], Array],
    start: Array,
    free: Array,
    longest_step: float,
    tolerance: float = TOLERANCE,
    hessian: Callable[[_Point], Array] | None = None,
) -> Minimum[_Point]:
    """BFGS over the `free` coordinates, for a criterion on the scale of a log-likelihood.

    SciPy's minimizers take steps of any length. These criteria have several minima, and flat
    ends where every gradient vanishes; short steps keep the search in the basin it starts in.
    `hessian` is a positive definite guess at the first curvature.
    """
    x = start.copy()
    point = evaluate(x)
    if not free.any():
        return Minimum(point, True)
    slope, curvature = gradient(point), np.eye(len(x)) if hessian is None else hessian(point)
    fading, faded = np.zeros((2, len(x)), dtype=bool)
    for _ in range(_MOST_STEPS):
        pinned = ((x <= LEAST_LOG_SP) & (slope > 0)) | ((x >= MOST_LOG_SP) & (slope < 0))
        # Further steps along a σ that has vanished would gain nothing, and unsettle the others.
        faded = (faded | fading) & (np.abs(slope) < tolerance)
        moving = free & ~pinned & ~faded
        steepest = np.abs(slope[moving]).max(initial=0)
        if steepest < tolerance:
            return Minimum(point, True)
        step = np.zeros(len(x))
        try:
            step[moving] = -np.linalg.solve(curvature[np.ix_(moving, moving)], slope[moving])
        except np.linalg.LinAlgError:
            step[:] = np.nan
        if not np.isfinite(step).all():  # the slopes of a fit that has run off are rounding error
            return Minimum(point, False)
        step *= min(1.0, longest_step / np.abs(step).max())
        if steepest < 1e-2 and -(step @ slope) < _ROUNDING * abs(point.value):
            return Minimum(point, True)
        far = fading & (slope < -tolerance)
        step[far] = np.minimum(np.log(-2 * slope[far] / tolerance), longest_step)
        for halvings in range(12):
            trial = np.clip(x + step / 2**halvings, LEAST_LOG_SP, MOST_LOG_SP)
            candidate = evaluate(trial)
            if candidate.value < point.value:
                break
        else:  # the criterion's rounding error hides any further gain
            return Minimum(point, bool(steepest < 1e-2))
        new_slope = gradient(candidate)
        moved, change = trial - x, np.where(free, new_slope - slope, 0)
        # As σ vanishes the criterion is linear in σ², so the slope falls as exp(-log λ) for ever.
        expected_change = slope * np.expm1(-moved)
        fading = (moved > 0) & (np.abs(change - expected_change) < 0.1 * expected_change)
        fading &= moving & (new_slope > -0.05)
        # Powell's damping keeps the update positive definite where the criterion is concave.
        pushed = curvature @ moved
        expected = moved @ pushed
        if moved @ change < 0.2 * expected:
            weight = 0.8 * expected / (expected - moved @ change)
            change = weight * change + (1 - weight) * pushed
        curvature += (
            np.outer(change, change) / (moved @ change) - np.outer(pushed, pushed) / expected
        )
        x, point, slope = trial, candidate, new_slope
    return Minimum(point, bool(np.abs(slope[free]).max() < 1e-3))


def central_differences(function: Callable[[Array], float], x: Array, free: Array) -> Array:
    """The gradient in the free coordinates."""
    gradient = np.zeros(len(x))
    for j in np.flatnonzero(free):
        step = 1e-2 * (np.arange(len(x)) == j)
        gradient[j] = (function(x + step) - function(x - step)) / 2e-2
    return gradient
