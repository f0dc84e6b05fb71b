"""Special functions that stay accurate far into the tails, in NumPy and in PyTensor."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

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


def log_mills(x: Array) -> Array:
    """log((1 - Φ(x))/φ(x)). Below -25, 1 - Φ(x) is 1."""
    return np.where(x < -25, x**2 / 2 + LOG_ROOT_2PI, -np.log(normal_hazard(np.maximum(x, -25))))


def _log_mills_graph(x: Tensor) -> Tensor:
    """Numba's erfcx is missing or slow, depending on the version, so this is built on erfc.

    Each branch sees only arguments it can handle: a NaN in the unused one spoils the gradient.
    """
    import pytensor.tensor as pt

    is_near = x < 25
    near, far = pt.switch(is_near, x, 25.0), pt.switch(is_near, 25.0, x)
    direct = pt.log(0.5 * pt.erfc(near / np.sqrt(2)) + 1e-300) + near**2 / 2 + LOG_ROOT_2PI
    fraction = far + 1 / (far + 2 / (far + 3 / (far + 4 / (far + 5 / far))))
    return pt.switch(is_near, direct, -pt.log(fraction))


def log_ndtr_graph(x: Tensor) -> Tensor:
    """log Φ(x)."""
    return _log_mills_graph(-x) - x**2 / 2 - LOG_ROOT_2PI


@dataclass(frozen=True)
class Math:
    """Elementwise functions, so that one formula serves for both numbers and graphs."""

    exp: Callable[..., Any]
    expm1: Callable[..., Any]
    log: Callable[..., Any]
    where: Callable[..., Any]
    minimum: Callable[..., Any]
    logaddexp: Callable[..., Any]
    log1mexp: Callable[..., Any]
    log_ndtr: Callable[..., Any]
    log_mills: Callable[..., Any]


NUMPY = Math(
    np.exp,
    np.expm1,
    np.log,
    np.where,
    np.minimum,
    np.logaddexp,
    log1mexp,
    special.log_ndtr,
    log_mills,
)


def graph_math() -> Math:
    import pytensor.tensor as pt

    def logaddexp(a: Tensor, b: Tensor) -> Tensor:
        return a + pt.softplus(b - a)

    return Math(
        pt.exp,
        pt.expm1,
        pt.log,
        pt.switch,
        pt.minimum,
        logaddexp,
        pt.log1mexp,
        log_ndtr_graph,
        _log_mills_graph,
    )
