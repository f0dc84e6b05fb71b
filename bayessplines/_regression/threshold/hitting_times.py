"""Random times at which a Wiener process first reaches zero."""

from __future__ import annotations

import numpy as np

from bayessplines._algebra.types import Array
from bayessplines._likelihoods.wiener import Wiener

_HALVINGS = 40


def hitting_times(process: Wiener, entry: Array, end: float, rng: np.random.Generator) -> Array:
    """Given none before `entry`. They are infinite if never reached, and may be if beyond `end`."""
    *parts, entry = np.broadcast_arrays(
        process.drift, process.log_level, process.log_volatility, entry
    )
    process = Wiener(parts[0], parts[1], parts[2])
    times = _from_zero(process, rng)
    early = (times <= entry) & (entry > 0)
    times[early] = _after(process.take(early), entry[early], end, rng)
    return times


def _from_zero(process: Wiener, rng: np.random.Generator) -> Array:
    """By the two roots t of (c - μt)²/(vt) = χ²₁, in a form that holds at μ = 0 too.

    NumPy's own inverse Gaussian takes the mean c/μ, and loses all precision as that grows.
    """
    c, drift, shape = np.exp(process.log_level), np.abs(process.drift), process.drift.shape
    y = np.exp(process.log_volatility) * rng.standard_normal(shape) ** 2
    smaller = 2 * c**2 / (2 * c * drift + y + np.sqrt(y * (y + 4 * c * drift)))
    with np.errstate(divide="ignore", over="ignore"):
        larger = (c / drift) ** 2 / smaller
    times = np.where(rng.random(shape) * (c + drift * smaller) <= c, smaller, larger)
    return np.where(rng.random(shape) < np.exp(process.log_reach()), times, np.inf)


def _after(process: Wiener, entry: Array, end: float, rng: np.random.Generator) -> Array:
    """By inverting the survival function, since few processes may last until `entry`."""
    target = process.log_survival(entry) - rng.standard_exponential(len(entry))
    low, high = entry, np.full(len(entry), end)
    for _ in range(_HALVINGS):
        middle = np.sqrt(low * high)
        passed = process.log_survival(middle) <= target
        low, high = np.where(passed, low, middle), np.where(passed, middle, high)
    return np.where(process.log_survival(end) <= target, high, np.inf)
