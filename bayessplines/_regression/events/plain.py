"""Censored event times as an observed variable. Importing this module imports PyMC."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.raise_op import Assert

from bayessplines._algebra.types import Array, Tensor
from bayessplines._data.times import EventTimes

_SAME_TIMES = Assert(
    "This likelihood is of the model's own event times. For others, build the model on those data."
)


def observe_times(
    family: str,
    times: EventTimes,
    by_row: Sequence[Tensor],
    shared: Sequence[Tensor],
    logp: Callable[..., Tensor],
    draw: Callable[..., Array],
) -> None:
    """Add `outcome`: each row's `left` and `right`, between which its event lies.

    Both functions take the parameters `by_row` and then the `shared` vectors. `draw` takes first
    the cumulative hazards since entry at which the events happen, and returns their times.
    Simulated rows are followed to the end of the longest follow-up, and censored there.
    """
    ends, end, n = np.column_stack([times.left, times.right]), times.exit.max(), len(times)
    count = len(by_row)

    def own_logp(value: Tensor, *parameters: Tensor) -> Tensor:
        vectors = (vector.ravel() for vector in parameters[count:-1])
        return _SAME_TIMES(logp(*parameters[:count], *vectors), pt.eq(value, ends).all())

    def random(*parameters: Array, rng: np.random.Generator, size: Any) -> Array:
        vectors = (vector.ravel() for vector in parameters[count:-1])
        time = draw(rng.standard_exponential(n), *parameters[:count], *vectors)
        return np.column_stack([np.minimum(time, end), np.where(time < end, time, np.inf)])

    pm.modelcontext(None).add_coord("end", ["left", "right"])
    cores = [*["()"] * count, *(f"(n{i})" for i in range(len(shared))), "(end)"]
    pm.CustomDist(
        "outcome",
        *by_row,
        *shared,
        np.column_stack([times.entry, np.full(n, end)]),  # when each row can be seen
        logp=own_logp,
        random=random,
        signature=f"{','.join(cores)}->(end)",
        class_name=family,
        observed=ends,
        dims=("row", "end"),
    )
