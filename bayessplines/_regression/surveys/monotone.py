"""The nearest curves that never fall."""

from __future__ import annotations

import numpy as np
from scipy import optimize

from bayessplines._algebra.types import Array


def never_falling(curves: Array, ages: Array, variance: Array) -> Array:
    """Project each draw's curves, which lie end to end along its row.

    The projection is weighted by precision, so ages that the data hardly inform give way.
    """
    weights = np.gradient(ages) / np.maximum(variance.reshape(-1, len(ages)), 1e-12)
    shaped = curves.reshape(len(curves), *weights.shape).copy()
    for draw, row in np.argwhere((np.diff(shaped) < 0).any(axis=-1)):
        shaped[draw, row] = optimize.isotonic_regression(shaped[draw, row], weights=weights[row]).x
    return shaped.reshape(curves.shape)
