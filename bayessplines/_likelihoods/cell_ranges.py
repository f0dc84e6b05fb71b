"""Sums over ranges of cells, by cumulative sums: risk sets, hazards and censoring intervals.

A *cell* is one interval of time or, for a Cox model, one event time, in one stratum.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from bayessplines._algebra.sparse import by_rows
from bayessplines._algebra.totals import from_ends, running_total
from bayessplines._algebra.types import Array


@dataclass(frozen=True)
class CellRanges:
    """How much of each cell of time each episode of follow-up covers.

    An episode runs from position `start` to position `stop`, where cell j lies between j and j + 1.
    The episodes × cells matrix is never formed: it is `ends` times a cumulative sum.
    """

    start: Array
    stop: Array
    n_cells: int

    @property
    def _whole(self) -> bool:
        return self.start.dtype.kind == "i"

    @cached_property
    def ends(self) -> sparse.csr_array:
        """Interpolates a running total at each episode's stop, less its start."""
        ends = np.column_stack([self.start, self.stop])
        nodes, weights = ends, np.array([[-1.0, 1.0]])
        if not self._whole:
            cell = np.minimum(ends.astype(np.int64), self.n_cells - 1)
            nodes = np.hstack([cell, cell + 1])
            weights = np.hstack([cell + 1 - ends, ends - cell]) * [-1, 1, -1, 1]
        matrix = by_rows(nodes, weights * (nodes > 0), self.n_cells + 1)  # totals start at zero
        matrix.eliminate_zeros()
        return matrix

    def along(self, by_cell: Array) -> Array:
        """For each episode, the sum of a quantity over the cells it covers."""
        totals = running_total(by_cell)
        return totals[self.stop] - totals[self.start] if self._whole else self.ends @ totals

    def across(self, by_episode: Array) -> Array:
        """For each cell, the sum of a quantity over the episodes that cover it."""
        return from_ends(self.at_nodes(by_episode, -1.0) if self._whole else by_episode @ self.ends)

    def weighted_ends(self, by_episode: Array) -> sparse.csc_array:
        """endsᵀ·diag(by_episode). Stored by episode, it reads the episodes' rows in order."""
        ends = self.ends
        data = ends.data * by_episode.repeat(self._entries)
        return sparse.csc_array((data, ends.indices, ends.indptr), shape=ends.shape[::-1])

    @cached_property
    def _entries(self) -> Array:
        return np.diff(self.ends.indptr)

    def at_nodes(self, by_episode: Array, sign: float) -> Array:
        """For each edge of whole cells, the episodes that stop there + sign × those that start."""
        stop, start = (
            np.bincount(e, by_episode, self.n_cells + 1) for e in (self.stop, self.start)
        )
        return stop + sign * start

    def restricted(self, kept: Array) -> CellRanges:
        """With only some of the whole cells."""
        before = running_total(kept)
        return CellRanges(before[self.start], before[self.stop], int(before[-1]))
