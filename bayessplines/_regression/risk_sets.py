"""Cutting follow-up into pieces for a partial likelihood, and finding when each is at risk."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bayessplines._algebra.types import Array
from bayessplines._likelihoods.cover import Cover
from bayessplines._terms.in_time import Pieces, Slots
from bayessplines._terms.timed import History

_MOST_EXACT_PIECES = 500_000
_DEFAULT_SLOTS = 50


@dataclass(frozen=True)
class RiskSets:
    times: Array
    """The distinct event times of all strata."""
    keys: Array
    """For each cell, stratum·len(times) + the position of its time."""
    slots: Slots
    pieces: Pieces
    cover: Cover
    event: Array

    def cells_until(self, stratum: Array, times: Array) -> Array:
        """How many cells come before this stratum, or are in it no later than these times."""
        return cells_until(self.times, self.keys, stratum, times)


def cells_until(event_times: Array, keys: Array, stratum: Array, times: Array) -> Array:
    passed = np.searchsorted(event_times, times, side="right")
    return np.searchsorted(keys, stratum * len(event_times) + passed)


def risk_sets(history: History, stratum: Array, varies: bool, n_slots: int | None) -> RiskSets:
    """A piece is at risk on (start, stop]. Those that are in no risk set are left out."""
    follow_up = history.times
    exit, exact = follow_up.exit, follow_up.exact
    times, position = np.unique(exit[exact], return_inverse=True)
    keys = np.unique(stratum[exact] * len(times) + position)
    pieces = Pieces(np.arange(len(exit)), follow_up.entry, exit).cut_at(history.onsets.values())
    slots = Slots(times, times, times)
    if varies:
        at_risk = np.searchsorted(times, pieces.stop, "right") - np.searchsorted(
            times, pieces.start, "right"
        )
        if n_slots is None and at_risk.sum() > _MOST_EXACT_PIECES:
            n_slots = _DEFAULT_SLOTS
        if n_slots is not None and n_slots < len(times):
            slots = _grouped(times, n_slots)
        pieces = pieces.cut_on(slots)
    start, stop = (
        cells_until(times, keys, stratum[pieces.parent], t) for t in (pieces.start, pieces.stop)
    )
    kept = stop > start
    pieces = pieces.take(kept)
    event = exact[pieces.parent] & (pieces.stop == exit[pieces.parent])
    return RiskSets(times, keys, slots, pieces, Cover(start[kept], stop[kept], len(keys)), event)


def _grouped(times: Array, count: int) -> Slots:
    groups = np.array_split(times, count)
    low, middle, high = np.array([(g[0], g.mean(), g[-1]) for g in groups]).T
    return Slots(low, middle, high)
