"""Allowing for the bias of a joint mode when the groups of a random term are small.

The effect of a pair or a household has a skewed posterior, so the mode of all the parameters
together is not where the marginal likelihood has its maximum. The estimates stay those of mgcv
and survival. The covariance becomes the mean square about them: it gains the square of the bias.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from bayessplines._algebra import tails
from bayessplines._algebra.types import Array
from bayessplines._fitting.estimate import Estimate
from bayessplines._fitting.newton import Mode

_HARMLESS = 0.3
"""In standard errors. Limits with such a bias still cover 0.94, so only the excess is added."""


def allowing_for_small_groups(estimate: Estimate, mode: Mode) -> Estimate:
    if not mode.converged:
        return estimate
    dense = estimate.covariance.dense.copy()
    for bias in _of_partial_likelihood(mode):
        dense += np.outer(bias, bias)
    estimate = replace(estimate, covariance=replace(estimate.covariance, dense=dense))
    return estimate.with_bias(_of_tail(mode))


def _of_tail(mode: Mode) -> Array | None:
    """One Newton step on the mean gradient over the groups' effects, by a two-point rule."""
    layout, likelihood, covariance = mode.problem.layout, mode.problem.likelihood, mode.covariance
    n, step = layout.n_dense, np.zeros(layout.size)
    if n == layout.size:
        return None
    signs = np.random.default_rng(0).choice([-1.0, 1.0], layout.size - n)
    step[n:] = tails.times(tails.root(covariance.residual), signs)
    above, below = (likelihood.value_and_gradient(mode.theta + s * step)[1] for s in (1, -1))
    gradient = (above + below) / 2 - mode.derivatives.gradient
    gradient[n - layout.n_auxiliary : n] = 0  # a variance allows for the groups in its own way
    bias = (covariance @ gradient)[:n]
    excess = _excess(bias, covariance.dense)
    return np.pad(excess, (0, layout.size - n)) if excess.any() else None


def _of_partial_likelihood(mode: Mode) -> list[Array]:
    """A partial likelihood ignores the common level of a frailty, which its baseline takes up.

    The log of that baseline is too high by about half the variance of each group's effect. The
    groups count by what they say of the baseline.
    """
    layout, found = mode.problem.layout, []
    for block in layout.blocks:
        information = mode.information.dense[block.span, block.span]
        if abs(information.sum()) < 1e-8 * information.trace():
            events, precision = information.diagonal(), mode.precision[block.span]
            variance = 1 / (events + precision)
            bias = np.zeros(layout.n_dense)
            bias[block.span] = block.unit * np.average(variance / 2, weights=events * variance)
            found.append(_excess(bias, mode.covariance.dense))
    return found


def _excess(bias: Array, covariance: Array) -> Array:
    if not np.isfinite(bias).all():
        return np.zeros(len(bias))
    squared = float(bias @ np.linalg.lstsq(covariance, bias, rcond=None)[0])
    return bias * np.sqrt(1 - _HARMLESS**2 / max(squared, _HARMLESS**2))
