"""Censoring simulated event times as the data were censored. The models say nothing of this."""

from __future__ import annotations

import numpy as np

from bayessplines._algebra.types import Array
from bayessplines._data.times import EventTimes
from bayessplines._models.intervals.kaplan_meier import RiskTable


def censor(events: Array, times: EventTimes, rng: np.random.Generator) -> Array:
    """What would be seen of (draw, row) event times: left and right ends, along a last axis."""
    first, last = np.broadcast_to(times.left, events.shape), _ends(times, len(events), rng)
    watched = np.broadcast_to(times.exact | (not times.bracketed.any()), events.shape)
    one_visit = times.censored | (times.bracketed & (times.left == times.entry))
    if times.bracketed.any() and not one_visit.all():
        # A row records only the visits next to its event, so its own depend on its covariates.
        donor = rng.integers(len(times), size=events.shape)
        first, last, watched = (np.take_along_axis(x, donor, 1) for x in (first, last, watched))
        first, last = np.maximum(first, times.entry), np.maximum(last, times.entry)
    cases = [events > last, watched, events > first]
    left = np.select(cases, [last, events, first], times.entry)
    right = np.select(cases, [np.inf, events, last], first)
    return np.stack([left, right], axis=-1)


def _ends(times: EventTimes, count: int, rng: np.random.Generator) -> Array:
    """When each row's follow-up would have ended without an event.

    An exact event hides that time. It is drawn from the Kaplan–Meier estimate of censoring, given
    that it came no sooner than the event: the conditional bootstrap for censored data.
    """
    # Follow-up for an event in an interval goes on to the visit at its right end.
    exit = np.where(times.bracketed, np.nextafter(times.exit, np.inf), times.exit)
    table = RiskTable.of_censoring(times.entry, exit, times.censored, np.ones(len(times)))
    steps = table.times
    # With delayed entry the curve can reach zero and yet have later steps, so hazards are summed.
    cumulative = np.cumsum(-np.log(np.maximum(1 - table.hazard, 1e-30)))
    passed = np.append(0, cumulative)[np.searchsorted(steps, times.exit)]
    step = np.searchsorted(cumulative, passed + rng.standard_exponential((count, len(times))))
    return np.where(times.exact, np.append(steps, times.exit.max())[step], times.exit)
