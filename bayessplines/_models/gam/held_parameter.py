"""A family's own parameter under `pl` and `glmm`, which is chosen between fits and held in each.

At the joint mode with the coefficients, a variance would be too small by the share of the rows
that the curves use up. The design holds the parameter as an informed auxiliary, whose prior is
its estimate with its standard error, so that tables and saved fits have it like any other.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

import numpy as np
from scipy import optimize, special

from bayessplines._errors import DataError
from bayessplines._fitting.newton import Mode
from bayessplines._likelihoods.families import Gaussian, NegativeBinomial
from bayessplines._likelihoods.generalized import Generalized
from bayessplines._terms.design import Auxiliary

_Result = TypeVar("_Result")
_TOLERANCE, _MOST_ROUNDS = 2e-5, 30
_LEAST_LOG_THETA, MOST_LOG_THETA = -12.0, 16.0
_MOST_SE = 5.0


def settle(
    start: Auxiliary, fit: Callable[[Auxiliary], tuple[_Result, Mode]]
) -> tuple[_Result, bool]:
    """The fit that reproduces the value at which it is held, and whether it was found.

    Plain repetition is slow where random terms take up much of the variance, so the secant
    through the last two rounds is followed.
    """
    held, before = start, None
    for _ in range(_MOST_ROUNDS):
        result, mode = fit(held)
        value, se = estimated(mode)
        gap = value - held.origin
        settled = abs(gap) < _TOLERANCE * max(1.0, 10 * se) and abs(se / held.prior_sd - 1) < 0.01
        if settled or not mode.converged:
            return result, settled
        slope = -1.0
        if before is not None and abs(held.origin - before[0]) > _TOLERANCE:
            slope = float(np.clip((gap - before[1]) / (held.origin - before[0]), -4, -0.1))
        before = held.origin, gap
        step = gap if abs(gap) > 1 or value == MOST_LOG_THETA else -gap / slope
        held = replace(held, origin=held.origin + step, prior_sd=se)
    return result, False


def estimated(mode: Mode) -> tuple[float, float]:
    """The log of the parameter, given this fit's means, and its standard error."""
    likelihood = mode.problem.likelihood
    assert isinstance(likelihood, Generalized)
    if isinstance(likelihood.family, NegativeBinomial):
        return _theta(mode, likelihood)
    n, mean = likelihood.n_rows, likelihood.mean(mode.theta)
    df = n - (mode.edf.sum() - 1)
    if df < 0.999 or np.allclose(likelihood.y, mean, rtol=0, atol=1e-7 * likelihood.y.std()):
        raise DataError(
            "The fit passes through every row, which leaves nothing to estimate the variance from. "
            "Lower k, or remove a term. Is the outcome computed from the covariates?"
        )
    size = likelihood.weights.mean()
    if isinstance(likelihood.family, Gaussian):
        sd = likelihood.parameter(mode.theta) * np.sqrt(pearson_ratio(mode))
        return float(np.log(sd)), float(np.sqrt(0.5 / (df * size)))
    # The restricted likelihood of a gamma's shape has this slope, per row and unit of shape.
    misfit = -np.average(
        likelihood.family.kernel(likelihood.y, mean, 1), weights=likelihood.weights
    )

    def slope(log_shape: float) -> float:
        shape = np.exp(log_shape)
        gap = log_shape - special.digamma(shape) if shape < 1e6 else 0.5 / shape
        return float(gap - misfit - (1 - df / n) / (2 * shape))

    log_shape = optimize.brentq(slope, -30, 60, xtol=1e-9)
    information = (slope(log_shape - 0.01) - slope(log_shape + 0.01)) / 0.02 * np.exp(log_shape)
    return float(log_shape), float((n * size * information) ** -0.5)


def pearson_ratio(mode: Mode) -> float:
    """The variance that the residuals show, over that which the likelihood holds."""
    likelihood = mode.problem.likelihood
    assert isinstance(likelihood, Generalized)
    df = likelihood.n_rows - (mode.edf.sum() - 1)
    return float(likelihood.pearson(mode.theta) / (likelihood.weights.mean() * df))


def _theta(mode: Mode, likelihood: Generalized) -> tuple[float, float]:
    """With nothing penalized, by maximum likelihood. Otherwise by the restricted likelihood, whose
    log-determinant changes with θ through each row's information (Cox and Reid 1987)."""
    mean, variances = likelihood.mean(mode.theta), np.zeros(likelihood.n_rows)
    if mode.problem.layout.blocks:
        by_cell = likelihood.predictor.expanded().variance(mode.inverse.covariance)
        variances = likelihood.weights * by_cell[likelihood.cell]

    def slope(log_theta: float) -> float:
        theta, step = np.exp(log_theta), 1e-4
        up, down = (likelihood.observed(mean, theta * np.exp(s)) for s in (step, -step))
        first = likelihood.family.in_parameter(likelihood.y, mean, theta)[0]
        return float(likelihood.weights @ first - variances @ (up - down) / (4 * step))

    # Step outwards from the held value until the slope changes sign.
    inner = float(np.clip(likelihood.log_parameter, _LEAST_LOG_THETA, MOST_LOG_THETA))  # type: ignore[arg-type]
    direction, length = np.sign(slope(inner)) or 1.0, 0.1
    while True:
        outer = float(np.clip(inner + direction * length, _LEAST_LOG_THETA, MOST_LOG_THETA))
        # Past this the variance is Poisson's to four digits, and the slope is rounding error.
        if direction > 0 and np.exp(outer) > 1e4 * mean.max():
            return MOST_LOG_THETA, _MOST_SE
        if slope(outer) * direction <= 0:
            break
        if outer == inner:
            return outer, _MOST_SE
        inner, length = outer, min(3 * length, 2.0)
    root = optimize.brentq(slope, inner, outer, xtol=1e-7)
    information = (slope(root - 0.01) - slope(root + 0.01)) / 0.02
    return float(root), float(max(information, _MOST_SE**-2) ** -0.5)
