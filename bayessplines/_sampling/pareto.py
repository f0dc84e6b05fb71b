"""Pareto-smoothed importance weights (Vehtari, Simpson, Gelman, Yao and Gabry 2024).

ArviZ has these, but its two generations disagree on signs and names, and it is slow to import.
"""

from __future__ import annotations

import numpy as np
from scipy import special

from bayessplines._algebra.types import Array

RELIABLE_K = 0.7


def smooth_log_weights(log_ratios: Array) -> tuple[Array, float]:
    """Normalized log weights with the largest ones smoothed, and the tail's shape k."""
    log_weights = log_ratios - log_ratios.max()
    count = len(log_weights)
    n_tail = int(np.ceil(min(count / 5, 3 * np.sqrt(count))))
    top = np.argpartition(log_weights, -n_tail - 1)[-n_tail - 1 :]
    top = top[np.argsort(log_weights[top])]
    cutoff = np.exp(log_weights[top[0]])
    excess = np.exp(log_weights[top[1:]]) - cutoff
    shape = np.inf if np.ptp(log_weights) > 1e-9 else 0.0
    if n_tail >= 5 and excess[int(n_tail / 4 + 0.5) - 1] > 1e-300:
        shape, scale = _fit_tail(excess)
        log_survival = np.log1p(-(np.arange(n_tail) + 0.5) / n_tail)
        quantiles = -scale * log_survival * special.exprel(-shape * log_survival)
        log_weights[top[1:]] = np.minimum(np.log(cutoff + quantiles), 0)
    return log_weights - np.log(np.exp(log_weights).sum()), float(shape)


def _fit_tail(excess: Array) -> tuple[float, float]:
    """The generalized Pareto fit of Zhang and Stephens (2009), with k shrunk towards 1/2."""
    n = len(excess)
    m = 30 + int(np.sqrt(n))
    quartile = excess[int(n / 4 + 0.5) - 1]
    rates = 1 / excess[-1] + (1 - np.sqrt(m / (np.arange(m) + 0.5))) / (3 * quartile)
    shapes = np.log1p(-rates[:, None] * excess).mean(axis=1)
    rate = special.softmax(n * (np.log(-rates / shapes) - shapes - 1)) @ rates
    shape = np.log1p(-rate * excess).mean()
    return float((n * shape + 5) / (n + 10)), float(-shape / rate)


def leave_one_out(pointwise: Array) -> tuple[Array, Array]:
    """Each unit's log predictive density when it is left out, and its Pareto k."""
    results = np.empty((2, pointwise.shape[1]))
    for i, loglik in enumerate(np.ascontiguousarray(pointwise.T)):
        log_weights, shape = smooth_log_weights(-loglik)
        terms = log_weights + loglik
        results[:, i] = terms.max() + np.log(np.exp(terms - terms.max()).sum()), shape
    return results[0], results[1]
