"""Means over a population of latent processes, as functions of the parameters."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special

from bayessplines._algebra.types import Array
from bayessplines._inference.fitted import FittedModel
from bayessplines._inference.profiles import Profiles
from bayessplines._likelihoods.wiener import Wiener
from bayessplines._regression.threshold.setup import VOLATILITY, processes

_STEP = 1e-5


def log_mean(
    fitted: FittedModel[Any], profiles: Profiles, logs: Callable[[Wiener], Array]
) -> Callable[[Array], Array]:
    """From parameter vectors to (vector, row, point) `logs`, or to the log of the rows' mean.

    Without a posterior only the tangent of a mean is needed. The chain rule gives it from each
    row's slopes in its own drift, level and volatility, however many coefficients there are.
    """
    design, rows, shares = fitted.design, profiles.rows, profiles.shares
    own = processes(design, rows)
    if shares is None:
        return lambda theta: logs(own(theta))
    log_shares = np.log(np.maximum(shares, 1e-300))[:, None]
    if fitted.parameters.bayesian:
        return lambda theta: special.logsumexp(logs(own(theta)) + log_shares, 1, keepdims=True)

    estimate = fitted.estimate.theta
    process = own(estimate[None])
    terms = logs(process)[0] + log_shares
    value, weights = special.logsumexp(terms, axis=0), special.softmax(terms, axis=0)
    drift_unit = np.sqrt(np.exp(process.log_volatility.item()) / fitted.setup.end)
    predictors = {
        "drift": (design.columns(rows, 0), _STEP * drift_unit),
        "log_level": (design.columns(rows, 1), _STEP),
        "log_volatility": (design.auxiliary(VOLATILITY, len(rows)), _STEP),
    }
    gradient = np.zeros((len(value), len(estimate)))
    for name, (columns, step) in predictors.items():
        up, down = (
            logs(replace(process, **{name: getattr(process, name) + move}))[0]
            for move in (step, -step)
        )
        gradient += [
            columns.transpose_product(slopes) for slopes in (weights * (up - down) / (2 * step)).T
        ]
    return lambda theta: (value + (theta - estimate) @ gradient.T)[:, None]
