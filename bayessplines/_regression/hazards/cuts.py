"""Where a piecewise-constant hazard changes."""

from __future__ import annotations

from typing import Any

import numpy as np

from bayessplines._algebra.totals import running_total
from bayessplines._algebra.types import Array
from bayessplines._data.times import EventTimes, tied_to
from bayessplines._errors import check_whole
from bayessplines._inference.profiles import as_grid, check_cuts

_DEFAULT_INTERVALS = 50
_EVEN_SHARE = 0.2
"""This share of the cuts is spread evenly, so that no interval is very long."""


def interval_edges(times: EventTimes, people: Array, cuts: Any) -> Array:
    """The first entry, the cuts, and the last exit. `cuts` is a count of intervals, or a list."""
    first, last = times.entry.min(), times.exit.max()
    check_cuts(cuts)
    if np.ndim(cuts) > 0:
        inner = as_grid(cuts, "cuts") if len(cuts) else np.zeros(0)
        inner = tied_to(inner, np.unique([times.entry, times.left, times.exit]))
    else:
        if cuts is not None:
            check_whole("cuts", cuts, 1)
        inner = _following_events(
            times, people, cuts or _DEFAULT_INTERVALS, may_be_fewer=cuts is None
        )
    return np.unique([first, *inner[(inner > first) & (inner < last)], last])


def _following_events(times: EventTimes, people: Array, count: int, may_be_fewer: bool) -> Array:
    first, seen = times.entry.min(), ~times.censored
    ends = np.concatenate([times.left[seen], times.right[seen]])
    distinct, position = np.unique(ends[ends > first], return_inverse=True)
    repeats = np.bincount(position, np.tile(people[seen], 2)[ends > first])
    # Between a few exact times, further cuts would only make intervals with no events.
    if may_be_fewer and len(distinct) <= count and not times.bracketed.any():
        return distinct
    knots = np.append(first, distinct)
    share = (1 - _EVEN_SHARE) * running_total(repeats) / repeats.sum()
    share += _EVEN_SHARE * (knots - first) / (knots[-1] - first)
    quiet_tail = count > 1 and knots[-1] < times.exit.max()
    inner = np.interp(np.linspace(0, 1, count + 1 - quiet_tail)[1:], share, knots)
    inner = inner if quiet_tail else inner[:-1]
    if may_be_fewer and times.bracketed.any():
        # Until an event is known to have happened, intervals say nothing of the hazard's shape.
        inner = inner[inner >= times.right.min()]
    return inner
