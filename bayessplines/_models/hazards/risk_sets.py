"""Cutting follow-up into episodes for a partial likelihood, and finding when each is at risk."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bayessplines._algebra.types import Array
from bayessplines._likelihoods.cell_ranges import CellRanges
from bayessplines._models.hazards.interval_split import IntervalSplit, split_at_intervals
from bayessplines._terms.design import Design
from bayessplines._terms.episodes import (
    DEFAULT_INTERVALS,
    Episodes,
    TimeGrid,
    constant_episodes,
    interval_edges,
    smooth_in_follow_up,
)
from bayessplines._terms.timed import History

_MOST_EXACT_EPISODES = 500_000


@dataclass(frozen=True)
class RiskSets:
    times: Array
    """The distinct event times of all strata."""
    keys: Array
    """For each risk set, stratum·len(times) + the position of its time."""
    time_grid: TimeGrid
    episodes: Episodes
    cell_ranges: CellRanges
    """Its cells are the risk sets."""
    event: Array
    split: IntervalSplit | None
    """Follow-up that is in no episode."""

    def ranges(self, stratum: Array, start: Array, stop: Array) -> CellRanges:
        first, last = self.cells_until(stratum, start), self.cells_until(stratum, stop)
        return CellRanges(first, last, len(self.keys))

    def cells_until(self, stratum: Array, times: Array) -> Array:
        """How many cells come before this stratum, or are in it no later than these times."""
        return cells_until(self.times, self.keys, stratum, times)


def cells_until(event_times: Array, keys: Array, stratum: Array, times: Array) -> Array:
    passed = np.searchsorted(event_times, times, side="right")
    return np.searchsorted(keys, stratum * len(event_times) + passed)


def grid_size(history: History, times: Array, asked: int | None) -> int:
    """In how many intervals a smooth tv() or since() is held constant; 0 if it is to be exact."""
    follow_up = history.times
    first, last = (np.searchsorted(times, t, "right") for t in (follow_up.entry, follow_up.exit))
    if asked is None and (last - first).sum() > _MOST_EXACT_EPISODES:
        asked = DEFAULT_INTERVALS
    return asked if asked is not None and asked < len(times) else 0


def event_grid(design: Design, history: History, weights: Array, size: int) -> TimeGrid:
    """The event times or, on a grid of this size, groups of them."""
    exact = history.times.exact
    times, position = np.unique(history.times.exit[exact], return_inverse=True)
    events = np.bincount(position, weights[exact])
    curves = smooth_in_follow_up(design)
    if not (size and curves):
        return TimeGrid(times, times, times, size)
    # Knots ignore how many events share a time, so a third of the cuts follow the events.
    shares = np.linspace(0, 1, size // 3 + 2)[1:-1]
    cuts = np.concatenate(
        [np.interp(shares, events.cumsum() / events.sum(), times)]
        + [interval_edges(smooth, size - len(shares))[1:-1] for smooth in curves]
    )
    bounds = np.union1d([0, len(times)], np.searchsorted(times, cuts))
    low, high = times[bounds[:-1]], times[bounds[1:] - 1]
    total, count = (np.add.reduceat(x, bounds[:-1]) for x in (times * events, events))
    return TimeGrid(low, np.clip(total / count, low, high), high, size)


def risk_sets(design: Design, history: History, stratum: Array, time_grid: TimeGrid) -> RiskSets:
    """An episode is at risk on (start, stop]. Those in no risk set go, but for anchors."""
    follow_up = history.times
    exit, exact = follow_up.exit, follow_up.exact
    times, position = np.unique(exit[exact], return_inverse=True)
    keys = np.sort(stratum[exact] * len(times) + position)
    keys = keys[np.diff(keys, prepend=-1) > 0]
    # In order of exit, sums over risk sets read memory in order, which is much quicker.
    order = np.argsort(exit)
    rows = Episodes(order, follow_up.entry[order], exit[order])
    split = split_at_intervals(design, rows, history.onsets, time_grid, stratum)
    episodes = (
        split.episodes if split else constant_episodes(design, rows, history.onsets, time_grid)
    )
    start, stop = (
        cells_until(times, keys, stratum[episodes.parent], t)
        for t in (episodes.start, episodes.stop)
    )
    kept = stop > start
    kept[: len(split.first) if split else 0] = True
    episodes = episodes.take(kept)
    event = exact[episodes.parent] & (episodes.stop == exit[episodes.parent])
    return RiskSets(
        times,
        keys,
        time_grid,
        episodes,
        CellRanges(start[kept], stop[kept], len(keys)),
        event,
        split,
    )
