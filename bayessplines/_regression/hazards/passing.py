"""Setting aside the whole intervals that rows pass through, so that few episodes are left."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayessplines._algebra.types import Array
from bayessplines._likelihoods.cell_ranges import CellRanges
from bayessplines._likelihoods.whole_intervals import WholeInterval, WholeIntervals
from bayessplines._terms.design import Design
from bayessplines._terms.episodes import Episodes, TimeGrid, one_clock
from bayessplines._terms.in_time import curves_on, parts_on
from bayessplines._terms.onset import Onset

WORTHWHILE = 30_000, 100
"""The least number of episodes saved, in all and for each interval. Fewer are quicker stored."""


@dataclass(frozen=True)
class Passing:
    """Runs of follow-up, each of which passes through the intervals from `first` up to `last`."""

    runs: Episodes
    """What is left of each in the interval `last`: its anchor."""
    first: Array
    last: Array
    edges: Array
    """Of the intervals, on a clock that starts at each run's `origin` or, without one, at 0."""
    origin: Array | None
    stratum: Array
    episodes: Episodes
    """All that is not passed through. The anchors come first."""

    def intervals(
        self,
        design: Design,
        frame: pd.DataFrame,
        onsets: Mapping[Onset, Array],
        time_grid: TimeGrid,
        ranges: Callable[[Array, Array, Array], CellRanges],
    ) -> WholeIntervals:
        """`ranges` takes strata, starts and stops."""
        columns, multipliers = parts_on(design, frame, onsets, self.runs)
        steady = np.flatnonzero(columns.dense.any(axis=0))
        features = np.vstack([np.ones(len(columns)), multipliers, columns.dense[:, steady].T])
        curves, found = curves_on(design, time_grid, self.edges), []
        for number, rows in self._groups():
            first = rows[:1] if self.origin is None else rows
            origin = np.zeros(1) if self.origin is None else self.origin[rows]
            start, stop = origin + self.edges[number : number + 2, None]
            ends = ranges(self.stratum[first], start, stop).ends
            ends.sum_duplicates()
            # They are most of a large fit's memory.
            ends.indices, ends.indptr = ends.indices.astype(np.int32), ends.indptr.astype(np.int32)
            in_a_row = rows[-1] - rows[0] + 1 == len(rows)
            own = slice(rows[0], rows[-1] + 1) if in_a_row else rows.astype(np.int32)
            found.append(WholeInterval(own, curves[number], ends))
        return WholeIntervals(
            tuple(found), features, steady, columns.offset, np.arange(len(columns))
        )

    def _groups(self) -> Iterator[tuple[int, Array]]:
        """Each interval's runs. Where they share a clock, those of a stratum share their cells."""
        starts = np.flatnonzero(np.diff(self.stratum)) + 1
        for rows in np.split(np.arange(len(self.first)), starts if self.origin is None else []):
            first, last = self.first[rows], self.last[rows]
            for number in range(first.min(), last.max()):
                if len(own := rows[(first <= number) & (number < last)]):
                    yield number, own


def passing(
    design: Design,
    rows: Episodes,
    onsets: Mapping[Onset, Array],
    time_grid: TimeGrid,
    stratum: Array,
) -> Passing | None:
    """None if it would not pay, or if the terms in time run on several clocks."""
    clock = one_clock(design, time_grid)
    if clock is None or design.size > design.n_dense:
        return None
    (onset, cuts), whole = clock, rows.cut_at(onsets.values())
    origin = np.zeros(len(whole.parent)) if onset is None else onsets[onset][whole.parent]
    edges = np.append(0.0, cuts[cuts > 0])
    first = np.searchsorted(edges, whole.start - origin)
    last = np.maximum(np.searchsorted(edges, whole.stop - origin) - 1, 0)
    # Rounding must neither start a run before its row does, nor leave it without an anchor.
    first += origin + edges.take(first, mode="clip") < whole.start
    last -= origin + edges[last] >= whole.stop
    passes = first < last
    groups = len(edges) * (stratum.max() + 1 if onset is None else 1)
    if (last - first)[passes].sum() <= max(WORTHWHILE[0], WORTHWHILE[1] * groups):
        return None
    order = np.flatnonzero(passes)
    order = order[np.lexsort([whole.stop[order], last[order], stratum[whole.parent[order]]])]
    own, first, last, origin = whole.take(order), first[order], last[order], origin[order]
    runs = Episodes(own.parent, origin + edges[last], own.stop)
    heads = Episodes(own.parent, own.start, origin + edges[first])
    short = whole.take(~passes).cut_on(cuts, None if onset is None else onsets[onset])
    parts = runs, heads.take(heads.stop > heads.start), short
    episodes = Episodes(
        *map(np.concatenate, zip(*((p.parent, p.start, p.stop) for p in parts), strict=True))
    )
    origins = None if onset is None else origin
    return Passing(runs, first, last, edges, origins, stratum[own.parent], episodes)
