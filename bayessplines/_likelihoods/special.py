"""Special functions that stay accurate far into the tails."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from bayessplines._algebra.totals import running_total
from bayessplines._algebra.types import Array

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


@dataclass(frozen=True)
class Math:
    """Functions of arrays, so that one formula serves for both NumPy and PyTensor."""

    exp: Callable[..., Any]
    expm1: Callable[..., Any]
    log: Callable[..., Any]
    where: Callable[..., Any]
    minimum: Callable[..., Any]
    logaddexp: Callable[..., Any]
    log1mexp: Callable[..., Any]
    log_ndtr: Callable[..., Any]
    log_mills: Callable[..., Any]
    running_total: Callable[..., Any]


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
    running_total,
)
