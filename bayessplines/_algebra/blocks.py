"""Working through long arrays in blocks that fit the processor's cache.

A formula applied to a million rows at once spends most of its time moving its intermediate
results to memory and back.
"""

from __future__ import annotations

from bayessplines._algebra.types import Array

CACHED_CELLS = 30_000


def blocks(n_rows: int, width: int = 1) -> list[slice]:
    """Slices of the rows, for work whose arrays hold `width` numbers for each."""
    size = max(CACHED_CELLS // max(width, 1), 512)
    return [slice(first, first + size) for first in range(0, max(n_rows, 1), size)]


def weighted_product(left: Array, weights: Array, right: Array) -> Array:
    """leftᵀ·diag(weights)·right."""
    parts = blocks(len(weights), max(left.shape[1], right.shape[1]))
    total = left[parts[0]].T @ (right[parts[0]] * weights[parts[0], None])
    for rows in parts[1:]:
        total += left[rows].T @ (right[rows] * weights[rows, None])
    return total
