"""Adding up runs of a Cox baseline's jumps, so that a curve costs no more than its points."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from bayessplines._algebra.types import Array
from bayessplines._likelihoods.cox import Jumps


class JumpSums:
    """The cells between each of `passed` and the next in its row."""

    def __init__(self, passed: Array) -> None:
        self._cuts, position = np.unique(passed, return_inverse=True)
        position, size = position.reshape(passed.shape), len(self._cuts)
        keys, own = np.unique(position[:, :-1] * size + position[:, 1:], return_inverse=True)
        self._start, self._stop = np.divmod(keys, size)
        self.own = own.reshape(len(passed), -1)
        """Which of the distinct runs each is."""

    def logs(self, log_sizes: Array) -> Array:
        """From (draw, cell) logarithms to those of each distinct run's total."""
        blocks = np.logaddexp.reduceat(log_sizes[:, : self._cuts[-1]], self._cuts[:-1], axis=1)
        empty = np.full(len(log_sizes), -np.inf)
        return _over_ranges(blocks.T, self._start, self._stop, np.logaddexp, empty).T

    def jumps(self, jumps: Jumps) -> Jumps:
        """Each distinct run as one jump, with its total's variance and gradient."""
        table = np.column_stack([jumps.log_size, jumps.relative_variance, jumps.slope])
        empty = np.append(-np.inf, np.zeros(table.shape[1] - 1))
        table = _over_ranges(table, self._cuts[self._start], self._cuts[self._stop], _merge, empty)
        return Jumps(table[:, 0], table[:, 1], table[:, 2:])


def _merge(first: Array, second: Array) -> Array:
    log_size = np.logaddexp(first[:, :1], second[:, :1])
    a, b = np.exp(first[:, :1] - log_size), np.exp(second[:, :1] - log_size)
    variance = a**2 * first[:, 1:2] + b**2 * second[:, 1:2]
    return np.hstack([log_size, variance, a * first[:, 2:] + b * second[:, 2:]])


def _over_ranges(
    items: Array, start: Array, stop: Array, merge: Callable[[Array, Array], Array], empty: Array
) -> Array:
    """Merge each items[start:stop], from blocks of 1, 2, 4, ... items.

    Differences of running totals would lose a small run that follows large ones.
    """
    result = np.tile(empty, (len(start), 1))
    while (start < stop).any():
        odd = (start < stop) & (start % 2 == 1)
        result[odd] = merge(result[odd], items[start[odd]])
        start = start + odd
        odd = (start < stop) & (stop % 2 == 1)
        result[odd] = merge(result[odd], items[stop[odd] - 1])
        start, stop, items = start // 2, (stop - odd) // 2, merge(items[:-1:2], items[1::2])
    return result
