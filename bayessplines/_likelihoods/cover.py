"""Sums over stretches of time, by cumulative sums: the risk sets of Cox, and integrated hazards."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from bayessplines._algebra.sparse import by_rows
from bayessplines._algebra.types import Array


@dataclass(frozen=True)
class Cover:
    """How much of each cell of time each piece of follow-up covers.

    A piece runs from position `start` to position `stop`, where cell j lies between j and j + 1.
    The pieces × cells matrix is never formed: it is `ends` times a cumulative sum.
    """

    start: Array
    stop: Array
    n_cells: int

    @cached_property
    def ends(self) -> sparse.csr_array:
        """Interpolates a running total at each piece's stop, less its start."""
        ends = np.column_stack([self.start, self.stop])
        if ends.dtype.kind == "i":
            return by_rows(ends, np.array([[-1.0, 1.0]]), self.n_cells + 1)
        cell = np.minimum(ends.astype(np.int64), self.n_cells - 1)
        weights = np.hstack([cell + 1 - ends, ends - cell]) * [-1, 1, -1, 1]
        return by_rows(np.hstack([cell, cell + 1]), weights, self.n_cells + 1)

    @cached_property
    def ends_transposed(self) -> sparse.csr_array:
        return self.ends.T.tocsr()

    def along(self, by_cell: Array) -> Array:
        """For each piece, the sum of a quantity over the cells it covers."""
        return np.asarray(self.ends @ running_total(by_cell))

    def across(self, by_piece: Array) -> Array:
        """For each cell, the sum of a quantity over the pieces that cover it."""
        return from_ends(self.ends_transposed @ by_piece)


def running_total(by_cell: Array) -> Array:
    return np.concatenate([np.zeros((1, *by_cell.shape[1:])), np.cumsum(by_cell, axis=0)])


def from_ends(at_ends: Array) -> Array:
    """The transpose of `running_total`. It sums from the last cell, where risk sets are small."""
    return np.cumsum(at_ends[:0:-1], axis=0)[::-1]
