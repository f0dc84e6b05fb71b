"""A predictor on very many rows, which fall into runs that each need only a few columns.

Between two knots a cubic spline is a cubic, so there its k columns are combinations of four. With
the rows in order of age, XᵀWX then takes 4² products for each row instead of k², and is exact.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from bayessplines._algebra.arrowhead import ArrowheadMatrix
from bayessplines._algebra.blocks import blocks
from bayessplines._algebra.columns import Columns
from bayessplines._algebra.types import Array, Tensor

_LEAST_MEAN_RUN = 500
"""With shorter runs, looping over them costs more than it saves."""
LEAST_ROWS = 10 * _LEAST_MEAN_RUN


def long_runs(keys: Sequence[Array]) -> Array | None:
    """The first row of each run in which no key changes; None if the runs are too short."""
    changes = np.any([key[1:] != key[:-1] for key in keys], axis=0)
    starts = np.append(0, np.flatnonzero(changes) + 1)
    return starts if len(keys[0]) >= max(_LEAST_MEAN_RUN * len(starts), LEAST_ROWS) else None


@dataclass(frozen=True)
class RunColumns:
    """The map θ → offset + Xθ, where X in run r is localᵀ·(the r-th len(local) rows of `base`)."""

    local: Array
    """A few functions, one to a row, with a column for each row of X."""
    starts: Array
    """The first row of each run."""
    base: Columns
    offset: Array

    def __len__(self) -> int:
        return len(self.offset)

    @property
    def span(self) -> slice:
        return self.base.span

    @property
    def n_dense(self) -> int:
        return self.base.n_dense

    @cached_property
    def _parts(self) -> list[tuple[int, slice]]:
        """Each run's number and rows, long runs being taken in several parts."""
        cuts = [rows.start for rows in blocks(len(self), len(self.local))]
        starts = np.union1d(self.starts, cuts)
        runs, stops = np.searchsorted(self.starts, starts, "right") - 1, [*starts[1:], len(self)]
        return [(run, slice(a, b)) for run, a, b in zip(runs, starts, stops, strict=True)]

    def __call__(self, theta: Array) -> Array:
        stack = theta.shape[:-1]
        by_run = self.base(theta).reshape(*stack, len(self.starts), len(self.local))
        values = np.empty((*stack, len(self)))
        for run, rows in self._parts:
            values[..., rows] = by_run[..., run, :] @ self.local[:, rows] + self.offset[rows]
        return values

    def pull(self, values: Array) -> Array:
        by_run = np.zeros((len(self.starts), len(self.local)))
        for run, rows in self._parts:
            by_run[run] += self.local[:, rows] @ values[rows]
        return self.base.pull(by_run.ravel())

    def gram(self, weights: Array) -> ArrowheadMatrix:
        count, size = len(self.starts), len(self.local)
        by_run = np.zeros((count, size, size))
        for run, rows in self._parts:
            by_run[run] += (self.local[:, rows] * weights[rows]) @ self.local[:, rows].T
        ends = np.arange(count + 1)
        return self.base.quadratic(sparse.bsr_array((by_run, ends[:-1], ends)))

    @cached_property
    def expanded(self) -> Columns:
        maps = self.base.dense.reshape(len(self.starts), len(self.local), -1)
        dense = np.empty((len(self), maps.shape[-1]))
        for run, rows in self._parts:
            dense[rows] = self.local[:, rows].T @ maps[run]
        return replace(self.base, dense=dense, offset=self.offset)

    def tangent(self, theta: Array) -> Columns:
        return self.expanded

    def graph(self, theta: Tensor) -> Tensor:
        return self.expanded.graph(theta)
