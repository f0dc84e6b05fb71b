"""The time at which a Wiener process first reaches zero: its draws, quantiles and mean."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from bayessplines._algebra.types import Array
from bayessplines._likelihoods.wiener import Wiener

_HALVINGS = 40
_LEAST_DRIFT = 1e-7
"""As a share of the drift that would cover the initial level by the horizon."""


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
    return first_time(lambda t: process.log_survival(t) <= target, entry, end)


def first_time(reached: Callable[[Array], Array], low: Array | float, high: float) -> Array:
    """When, between two times, each of an array of conditions comes true; infinite if never.

    It bisects the log of time. SciPy's elementwise root finder drops each element as it converges,
    which a mean over the rows of a population does not allow.
    """
    ever = reached(np.asarray(high))
    log_time, step = np.log(low * high) / 2 + np.zeros(ever.shape), np.log(high / low) / 2
    for _ in range(_HALVINGS):
        step = step / 2
        log_time += np.where(reached(np.exp(log_time)), -step, step)
    return np.where(ever, np.exp(log_time), np.inf)


def area_between(process: Wiener, start: float, t: Array) -> Array:
    """The integral of S/S(start) from `start` to t.

    S(t)·(t - E[T | T > t]) is an antiderivative of S, and its formula holds for negative drift too.
    It divides by the drift, which is therefore kept just off zero.
    """
    least = _LEAST_DRIFT * np.exp(process.log_level) / t
    process = replace(process, drift=np.where(np.abs(process.drift) < least, least, process.drift))
    share = np.exp(process.log_survival(t) - process.log_survival(start))
    with np.errstate(divide="ignore", invalid="ignore"):  # where survival is zero to rounding
        first, last = (process.mean_beyond(each) - each for each in (np.array(start), t))
        area = first - np.where(share > 0, share * last, 0.0)
    return np.clip(np.where(np.isfinite(area), area, 0.0), share * (t - start), t - start)
