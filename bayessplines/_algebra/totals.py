"""Running totals."""

from __future__ import annotations

import numpy as np

from bayessplines._algebra.batches import row_batches
from bayessplines._algebra.types import Array


def running_total(values: Array, axis: int = 0) -> Array:
    """The sums of the first 0, 1, ..., n values along an axis."""
    before = (slice(None),) * (axis % values.ndim)
    shape = list(values.shape)
    shape[axis] += 1
    result = np.zeros(shape, dtype=np.promote_types(values.dtype, np.int64))
    values.cumsum(axis=axis, out=result[*before, 1:])
    return result


def from_ends(at_ends: Array, in_place: bool = False) -> Array:
    """The transpose of `running_total`. It sums from the last cell, where risk sets are small."""
    if not in_place:
        return at_ends[:0:-1].cumsum(axis=0)[::-1]
    totals, carried = at_ends[1:], 0.0
    for rows in reversed(row_batches(len(totals), totals[:1].size)):
        part = totals[rows][::-1]
        part[:1] += carried
        part[:] = part.cumsum(axis=0)
        carried = part[-1:]
    return totals
