"""Curves that never fall: the nearest one to a draw, and the quantiles that one gives."""

from __future__ import annotations

import numpy as np
from scipy import optimize

from bayessplines._algebra.types import Array


def first_passage(knots: Array, cumulative: Array, shares: Array, steps: bool) -> Array:
    """When a (draw, row, knot) cumulative hazard has brought each share to the event."""
    knots, times = np.broadcast_to(knots, cumulative.shape), []
    for target in -np.log1p(-shares):
        after = (cumulative < target).sum(axis=-1, keepdims=True)
        pair = np.clip(after + np.array([-1, 0]), 0, cumulative.shape[-1] - 1)
        (t0, t1), (h0, h1) = (
            np.moveaxis(np.take_along_axis(x, pair, -1), -1, 0) for x in (knots, cumulative)
        )
        with np.errstate(invalid="ignore", divide="ignore"):
            time = (
                t1 if steps else np.where(h1 > h0, t0 + (t1 - t0) * (target - h0) / (h1 - h0), t1)
            )
        times.append(np.where(after[..., 0] == cumulative.shape[-1], np.inf, time))
    return np.stack(times, axis=-1)


def never_falling(curves: Array, ages: Array, variance: Array) -> Array:
    """Project each draw's curves, which lie end to end along its row.

    The projection is weighted by precision, so ages that the data hardly inform give way.
    """
    weights = np.gradient(ages) / np.maximum(variance.reshape(-1, len(ages)), 1e-12)
    shaped = curves.reshape(len(curves), *weights.shape).copy()
    for draw, row in np.argwhere((np.diff(shaped) < 0).any(axis=-1)):
        shaped[draw, row] = optimize.isotonic_regression(shaped[draw, row], weights=weights[row]).x
    return shaped.reshape(curves.shape)
