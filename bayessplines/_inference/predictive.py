"""New outcomes of the rows used, from the posterior or from the prior."""

from __future__ import annotations

from typing import Any

import numpy as np

from bayessplines import _limits
from bayessplines._algebra.types import Array
from bayessplines._errors import check_whole
from bayessplines._inference.fitted import FittedModel


def check_size(draws: int, rows: int) -> None:
    check_whole("draws", draws, 1)
    _limits.DRAWN_VALUES.check(int(draws) * rows, "The rows times the draws are")


def generator(fitted: FittedModel[Any], seed: int | None) -> np.random.Generator:
    if seed is not None:
        check_whole("seed", seed, 0)
    return np.random.default_rng(fitted.estimate.seed if seed is None else seed)


def new_outcomes(fitted: FittedModel[Any], theta: Array, rng: np.random.Generator) -> Array:
    """One data set for each parameter vector."""
    fitted.own_posterior("Predictive sampling")
    check_size(len(theta), len(fitted.rows))
    return fitted.setup.simulate(fitted.design, fitted.likelihood, theta, rng)


def posterior_outcomes(fitted: FittedModel[Any], draws: int, seed: int | None) -> Array:
    check_size(draws, len(fitted.rows))
    posterior, rng = fitted.own_posterior("Predictive sampling").draws, generator(fitted, seed)
    return new_outcomes(fitted, rng.choice(posterior, draws, draws > len(posterior)), rng)
