"""Censored event times as an observed variable. Importing this module imports PyMC."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.raise_op import Assert

from bayessplines._algebra.types import Array
from bayessplines._models.events.event_setup import EventSetup
from bayessplines._pymc.coordinates import Tensor

_SAME_TIMES = Assert(
    "This likelihood is of the model's own event times. For others, build the model on those data."
)


def observe_times(
    family: str,
    setup: EventSetup,
    by_row: Sequence[Tensor],
    shared: Sequence[Tensor],
    logp: Callable[..., Tensor],
    draw: Callable[..., Array],
) -> None:
    """Add `outcome`: each row's `left` and `right`, between which its event lies.

    Both functions take the parameters `by_row` and then the `shared` vectors. `draw` takes first
    a generator, and returns event times, which are then censored as the data were.
    """
    times, count = setup.data.times, len(by_row)
    ends = np.column_stack([times.left, times.right])

    def own_logp(value: Tensor, *parameters: Tensor) -> Tensor:
        vectors = (vector.ravel() for vector in parameters[count:-1])
        return _SAME_TIMES(logp(*parameters[:count], *vectors), pt.eq(value, ends).all())

    def random(*parameters: Array, rng: np.random.Generator, size: Any) -> Array:
        vectors = (vector.ravel() for vector in parameters[count:-1])
        setup.check_simulable()
        return setup.as_seen(draw(rng, *parameters[:count], *vectors)[None], rng)[0]

    pm.modelcontext(None).add_coord("end", ["left", "right"])
    cores = [*["()"] * count, *(f"(n{i})" for i in range(len(shared))), "(end)"]
    pm.CustomDist(
        "outcome",
        *by_row,
        *shared,
        np.column_stack([times.entry, times.exit]),  # the follow-up, which gives a draw its shape
        logp=own_logp,
        random=random,
        signature=f"{','.join(cores)}->(end)",
        class_name=family,
        observed=ends,
        dims=("row", "end"),
    )
