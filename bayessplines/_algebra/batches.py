"""Cutting work on long arrays into batches, which fit the processor's cache or a share of memory.

A formula applied to a million rows at once spends most of its time moving its intermediate
results to memory and back. So arithmetic goes by `CACHE`. Work that has much to set up for each
batch, such as a design matrix, goes by `MEMORY`.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from bayessplines._algebra.types import Array

CACHE = 30_000
MEMORY = 1_000_000
"""Both are counts of the numbers in one array."""


def batches(count: int, width: int, within: int = MEMORY, least: int = 1) -> list[slice]:
    """Slices of `count` items, for work whose arrays hold `width` numbers for each item.

    A batch has at `least` so many items, however wide. With no items there is one empty batch.
    """
    size = max(within // max(width, 1), least)
    return [slice(first, first + size) for first in range(0, max(count, 1), size)]


def row_batches(n_rows: int, width: int) -> list[slice]:
    """For products of tall matrices, which are slow on fewer than some hundred rows."""
    return batches(n_rows, width, CACHE, least=512)


def in_batches(function: Callable[[Array], Array], draws: Array, width: int) -> Array:
    """A function of stacked draws that makes `width` numbers for each, kept within the cache."""
    parts = batches(len(draws), max(width, CACHE // 256), CACHE, least=4)
    return np.concatenate([function(draws[part]) for part in parts])
