"""Special functions that stay accurate far into the tails, in NumPy and in PyTensor."""

from __future__ import annotations

import numpy as np
from scipy import special

from bayessplines._algebra.types import Array, Tensor

LOG_ROOT_2PI = 0.5 * float(np.log(2 * np.pi))


def log1mexp(x: Array) -> Array:
    """log(1 - exp(x)) for x ≤ 0."""
    with np.errstate(divide="ignore"):
        return np.where(x > -np.log(2), np.log(-np.expm1(x)), np.log1p(-np.exp(x)))


def normal_hazard(x: Array) -> Array:
    """φ(x)/(1 - Φ(x))."""
    return np.sqrt(2 / np.pi) / special.erfcx(x / np.sqrt(2))


def log_mills_graph(x: Tensor) -> Tensor:
    """log((1 - Φ(x))/φ(x)) for x ≥ 0.

    Numba's erfcx is missing or slow, depending on the version. Each branch sees only arguments
    it can handle, since a NaN in the unused one would still spoil the gradient.
    """
    import pytensor.tensor as pt

    is_near = x < 25
    near, far = pt.switch(is_near, x, 25.0), pt.switch(is_near, 25.0, x)
    direct = pt.log(0.5 * pt.erfc(near / np.sqrt(2)) + 1e-300) + near**2 / 2 + LOG_ROOT_2PI
    fraction = far + 1 / (far + 2 / (far + 3 / (far + 4 / (far + 5 / far))))
    return pt.switch(is_near, direct, -pt.log(fraction))


def log_ndtr_graph(x: Tensor) -> Tensor:
    """log Φ(x)."""
    import pytensor.tensor as pt

    is_low = x < 0
    size = pt.switch(is_low, -x, x)
    tail = log_mills_graph(size) - size**2 / 2 - LOG_ROOT_2PI
    return pt.switch(is_low, tail, pt.log1p(-pt.exp(tail)))
