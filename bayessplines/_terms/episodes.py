"""Cutting follow-up into episodes on which the predictor is constant.

An *episode* is part of one row's follow-up. An *interval* is part of a time axis that rows share.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from bayessplines._algebra.types import Array
from bayessplines._data.times import ROUNDING
from bayessplines._terms.design import Design, Placed
from bayessplines._terms.onset import Onset
from bayessplines._terms.term import Smooth
from bayessplines._terms.timed import CurveInTime, TimedSmooth

DEFAULT_INTERVALS = 50
_Timed = TypeVar("_Timed", bound=TimedSmooth)


@dataclass(frozen=True)
class TimeGrid:
    """Intervals of time, in each of which a smooth tv() is taken to be constant.

    One ends at `high`. It has events from `low` on, and `middle` stands for them.
    """

    low: Array
    middle: Array
    high: Array
    lags: int = 0
    """In how many intervals of the time since its onset a smooth since() is taken to be constant.
    With none, the grid is of instants, and it is exact."""

    def containing(self, times: Array) -> Array:
        return np.minimum(np.searchsorted(self.high, times), len(self.high) - 1)

    def own_edges(self, smooth: Smooth) -> Array | None:
        """Of a term's intervals on its own clock. None if it changes with this grid instead.

        A step function has its steps, and so is always exact.
        """
        if smooth.is_stepped:
            return smooth.basis.spline.breaks * (1 + ROUNDING)
        return interval_edges(smooth, self.lags) if smooth.onset is not None and self.lags else None


def interval_edges(smooth: Smooth, count: int) -> Array:
    """Half of them follow the knots, so that the intervals are short where the curve can bend.
    The rest are spread evenly."""
    knots = smooth.basis.spline.breaks
    share = (np.linspace(0, 1, len(knots)) + (knots - knots[0]) / np.ptp(knots)) / 2
    return np.interp(np.linspace(0, 1, count + 1), share, knots)


@dataclass(frozen=True)
class Episodes:
    """Parts (start, stop] of follow-up, each cut from the row numbered `parent`."""

    parent: Array
    start: Array
    stop: Array

    @classmethod
    def joined(cls, *parts: Episodes) -> Episodes:
        return cls(
            np.concatenate([part.parent for part in parts]),
            np.concatenate([part.start for part in parts]),
            np.concatenate([part.stop for part in parts]),
        )

    def take(self, kept: Array) -> Episodes:
        return Episodes(self.parent[kept], self.start[kept], self.stop[kept])

    def cut_at(self, onsets: Iterable[Array]) -> Episodes:
        """Cut each at its parent's own times."""
        inner = [np.clip(times[self.parent], self.start, self.stop) for times in onsets]
        breaks = np.sort(np.column_stack([self.start, *inner, self.stop]), axis=1)
        whole = Episodes(
            np.repeat(self.parent, len(inner) + 1), breaks[:, :-1].ravel(), breaks[:, 1:].ravel()
        )
        return whole.take(whole.stop > whole.start)

    def cut_on(self, cuts: Array, origins: Array | None = None) -> Episodes:
        """Cut all at the same rising times, or at those times after each parent's origin."""
        origin = 0.0 if origins is None else origins[self.parent]
        first = np.searchsorted(cuts, self.start - origin, side="right")
        counts = np.maximum(np.searchsorted(cuts, self.stop - origin) - first, 0) + 1
        own, ends = np.repeat(np.arange(len(counts)), counts), np.cumsum(counts)
        stop = np.append(cuts, np.inf)[np.arange(len(own)) + (first + counts - ends)[own]]
        if origins is not None:
            stop = np.clip(stop + origins[self.parent[own]], self.start[own], self.stop[own])
        stop[ends - 1] = self.stop
        start = np.roll(stop, 1)
        start[ends - counts] = self.start
        whole, kept = Episodes(self.parent[own], start, stop), stop > start
        return whole if kept.all() else whole.take(kept)


def timed_terms(design: Design, kind: type[_Timed]) -> list[tuple[Placed, _Timed]]:
    return [(placed, placed.term) for placed in design.terms if isinstance(placed.term, kind)]


def smooth_in_follow_up(design: Design) -> list[Smooth]:
    """The tv() terms that are not step functions."""
    return [smooth for smooth in design.predictors[0].along_follow_up if not smooth.is_stepped]


def changes(design: Design, time_grid: TimeGrid) -> list[tuple[Onset | None, Array]]:
    """When the terms that have intervals of their own change: times after an onset, or after 0."""
    found = {
        (smooth.onset, edges.tobytes()): (smooth.onset, edges[1:-1])
        for _, smooth in timed_terms(design, CurveInTime)
        if (edges := time_grid.own_edges(smooth)) is not None
    }
    return list(found.values())


def follows_grid(design: Design, time_grid: TimeGrid) -> bool:
    return any(time_grid.own_edges(s) is None for _, s in timed_terms(design, CurveInTime))


def one_clock(design: Design, time_grid: TimeGrid) -> tuple[Onset | None, Array] | None:
    """The onset, if any, from which every term in time counts, and when any of them changes.

    None if there are several such clocks or none, or if a since() is to be exact.
    """
    onsets = {smooth.onset for _, smooth in timed_terms(design, CurveInTime)}
    on_grid = follows_grid(design, time_grid)
    if len(onsets) != 1 or (on_grid and onsets != {None}):
        return None
    cuts = [times for _, times in changes(design, time_grid)]
    return onsets.pop(), np.unique(np.concatenate([*cuts, time_grid.high[:-1] if on_grid else []]))


def constant_episodes(
    design: Design, episodes: Episodes, onsets: Mapping[Onset, Array], time_grid: TimeGrid
) -> Episodes:
    """Cut wherever the predictor changes. `onsets` has a time for each parent."""
    episodes = episodes.cut_at(onsets.values())
    for onset, cuts in changes(design, time_grid):
        episodes = episodes.cut_on(cuts, None if onset is None else onsets[onset])
    return episodes.cut_on(time_grid.high[:-1]) if follows_grid(design, time_grid) else episodes
