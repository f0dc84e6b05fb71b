"""Splitting off the whole intervals that rows pass through, so that few episodes are stored.

    edges      |-------|-------|-------|-------|-------|
    follow-up      (---|===============|----]
                   head  whole intervals  anchor

The head and the anchor are stored as episodes. `WholeIntervals` sums the rest by its moments.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import TypeAlias

import numpy as np
import pandas as pd

from bayessplines._algebra.types import Array
from bayessplines._likelihoods.cell_ranges import CellRanges
from bayessplines._likelihoods.whole_intervals import IntervalBlock, WholeIntervals
from bayessplines._terms.design import Design
from bayessplines._terms.episodes import Episodes, TimeGrid, one_clock
from bayessplines._terms.in_time import curves_on, parts_on
from bayessplines._terms.onset import Onset

WORTHWHILE = 30_000, 100
"""The least number of episodes saved, in all and for each interval. Fewer are quicker stored."""
_BLOCK, _LEAST_ROWS = 2**17, 64
"""The rows times the intervals that fit in a processor's cache, and the least rows of a block."""
_Ranges: TypeAlias = Callable[[Array, Array, Array], CellRanges]


@dataclass(frozen=True)
class IntervalSplit:
    """Each anchor follows the whole intervals from `first` up to `last`, and lies in `last`."""

    anchors: Episodes
    first: Array
    last: Array
    edges: Array
    """Of the intervals, on a clock that starts at each anchor's `origin` or, without one, at 0."""
    origin: Array | None
    stratum: Array
    episodes: Episodes
    """All that is not in a whole interval. The anchors come first."""

    def whole_intervals(
        self,
        design: Design,
        frame: pd.DataFrame,
        onsets: Mapping[Onset, Array],
        time_grid: TimeGrid,
        ranges: _Ranges,
    ) -> WholeIntervals:
        """`ranges` takes strata, starts and stops."""
        columns, multipliers = parts_on(design, frame, onsets, self.anchors)
        steady = np.flatnonzero(columns.dense.any(axis=0))
        features = np.vstack([np.ones(len(columns)), multipliers, columns.dense[:, steady].T])
        blocks = self._on_one_clock if self.origin is None else self._on_own_clocks
        found = tuple(blocks(curves_on(design, time_grid, self.edges), ranges))
        return WholeIntervals(found, features, steady, columns.offset, np.arange(len(columns)))

    def _on_one_clock(self, curves: Array, ranges: _Ranges) -> Iterator[IntervalBlock]:
        """Neighbouring rows of a stratum, in all the intervals that any of them passes through."""
        every, size = np.arange(len(self.first)), max(_BLOCK // len(curves), _LEAST_ROWS)
        strata = np.flatnonzero(np.diff(self.stratum, prepend=-1))
        for start, stop in pairwise([*np.union1d(strata, every[::size]), len(every)]):
            first, last = self.first[start:stop], self.last[start:stop]
            own = np.arange(first.min(), last.max())
            stratum = np.full(len(own), self.stratum[start])
            ends = ranges(stratum, self.edges[own], self.edges[own + 1]).ends
            outside = (own[:, None] < first) | (last <= own[:, None])
            yield IntervalBlock(slice(start, stop), curves[own[0] : own[-1] + 1], ends, outside)

    def _on_own_clocks(self, curves: Array, ranges: _Ranges) -> Iterator[IntervalBlock]:
        """Each interval, with the rows that pass through it."""
        assert self.origin is not None
        for number in range(self.first.min(), self.last.max()):
            rows = np.flatnonzero((self.first <= number) & (number < self.last))
            if not len(rows):
                continue
            start, stop = self.origin[rows] + self.edges[number : number + 2, None]
            ends = ranges(self.stratum[rows], start, stop).ends
            ends.sum_duplicates()
            # They are most of a large fit's memory.
            ends.indices, ends.indptr = ends.indices.astype(np.int32), ends.indptr.astype(np.int32)
            in_a_row = rows[-1] - rows[0] + 1 == len(rows)
            own = slice(rows[0], rows[-1] + 1) if in_a_row else rows.astype(np.int32)
            yield IntervalBlock(own, curves[number : number + 1], ends)


def split_at_intervals(
    design: Design,
    rows: Episodes,
    onsets: Mapping[Onset, Array],
    time_grid: TimeGrid,
    stratum: Array,
) -> IntervalSplit | None:
    """None if it would not pay, or if the terms in time run on several clocks."""
    clock = one_clock(design, time_grid)
    if clock is None or design.size > design.n_dense:
        return None
    onset, cuts = clock
    edges, origins = np.append(0.0, cuts[cuts > 0]), None if onset is None else onsets[onset]
    follow_up = rows.cut_at(onsets.values())
    origin = np.zeros(len(follow_up.parent)) if origins is None else origins[follow_up.parent]
    first, last = _whole_range(follow_up, origin, edges)
    passes = first < last
    groups = len(edges) * (stratum.max() + 1 if onset is None else 1)
    if (last - first)[passes].sum() <= max(WORTHWHILE[0], WORTHWHILE[1] * groups):
        return None

    # In this order, the rows that pass through an interval mostly lie together in memory.
    order = np.flatnonzero(passes)
    order = order[
        np.lexsort([follow_up.stop[order], last[order], stratum[follow_up.parent[order]]])
    ]
    long, first, last, origin = follow_up.take(order), first[order], last[order], origin[order]
    anchors = Episodes(long.parent, origin + edges[last], long.stop)
    heads = Episodes(long.parent, long.start, origin + edges[first])
    short = follow_up.take(~passes).cut_on(cuts, origins)
    return IntervalSplit(
        anchors=anchors,
        first=first,
        last=last,
        edges=edges,
        origin=None if onset is None else origin,
        stratum=stratum[long.parent],
        episodes=Episodes.joined(anchors, heads.take(heads.stop > heads.start), short),
    )


def _whole_range(follow_up: Episodes, origin: Array, edges: Array) -> tuple[Array, Array]:
    """The first interval that starts within each episode, and the one in which it ends."""
    first = np.searchsorted(edges, follow_up.start - origin)
    last = np.maximum(np.searchsorted(edges, follow_up.stop - origin) - 1, 0)
    # Rounding must neither start an interval before its row does, nor leave the anchor empty.
    first += origin + edges.take(first, mode="clip") < follow_up.start
    last -= origin + edges[last] >= follow_up.stop
    return first, last
