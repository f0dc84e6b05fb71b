"""Draws of Turnbull's estimate, from data that are reweighted and shifted a little in time.

When visit times vary freely, the estimate has few steps and converges at a cube-root rate.
Reweighting alone then keeps finding the same steps, and its bands are too narrow. So each person
also moves along the sorted visit times, by about the length of one flat stretch of the estimate.
With exact times or a fixed schedule no visits lie within such stretches, and no one moves.
"""

from __future__ import annotations

import numpy as np

from bayessplines._algebra.types import Array
from bayessplines._data.times import ROUNDING
from bayessplines._models.intervals import npmle
from bayessplines._models.intervals.intervals import Intervals
from bayessplines._models.intervals.npmle import Support
from bayessplines._models.intervals.resampling import Resampling, reweigh

_TOLERANCE = 1e-3
_SHIFT = 0.5
"""The standard deviation of a shift, in flat stretches."""
_MOST_PARTS = 32
"""A row of many people is cut into parts that move separately."""


def draw_supports(rows: Intervals, support: Support, resampling: Resampling) -> list[Support]:
    """Each draw has half a person more at each end of time, which is Jeffreys' prior.

    Without them, every draw would be 1 before the first event, and the band would have no width.
    """
    visits = np.unique(rows.ends[rows.ends > 0])
    first = visits.min(initial=np.inf) * (1 - 1e3 * ROUNDING)
    halves = np.array([[0.0, visits.max(initial=0.0)], [first, np.inf]])
    spread = _SHIFT * _flat_stretch(visits, support)
    parts = np.round(rows.weights / rows.person).clip(1, _MOST_PARTS if spread else 1).astype(int)
    weights = np.append((rows.weights / parts).repeat(parts), [0.5, 0.5])
    person = np.append(rows.person.repeat(parts), [1.0, 1.0])
    ends = np.array([rows.left, rows.right]).repeat(parts, axis=1)
    movable, rank = (ends > 0) & np.isfinite(ends), np.searchsorted(visits, ends)

    def draw(rng: np.random.Generator) -> tuple[Support, bool]:
        moved = ends
        if spread:
            wanted = rank + np.rint(rng.normal(0, spread, ends.shape[1])).astype(int)
            stays = (movable & ((wanted < 0) | (wanted >= len(visits)))).any(axis=0)
            moved = np.where(movable & ~stays, visits.take(wanted, mode="clip"), ends)
        left, right = np.hstack([moved, halves])
        sample = Intervals(left, right, reweigh(weights, person, rng))
        lower, upper, cell_ranges = npmle.innermost(sample)
        found = npmle.maximize(cell_ranges, sample.weights, _TOLERANCE)
        return Support.of(lower, upper, found.mass), found.violation < _TOLERANCE

    draws = resampling.run(lambda count, rng: [draw(rng) for _ in range(count)])
    resampling.report_failures(sum(not converged for _, converged in draws))
    return [support for support, _ in draws]


def _flat_stretch(visits: Array, support: Support) -> float:
    """The median number of visit times strictly between one step and the next."""
    after = np.searchsorted(visits, support.right[:-1], side="right")
    between = np.searchsorted(visits, support.left[1:]) - after
    return float(np.median(between.clip(0))) if len(between) else 0.0
