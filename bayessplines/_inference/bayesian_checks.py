"""Checks of a Bayesian fit: predictive draws, sensitivity to the priors, and what ArviZ needs."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from bayessplines import _limits
from bayessplines._algebra.types import Array
from bayessplines._errors import check_whole
from bayessplines._inference.coefficients import auxiliaries
from bayessplines._inference.fitted import FittedModel
from bayessplines._terms.design import Design

_PRIOR_DRAWS = 1000
_SENSITIVE = 0.05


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


def sensitivity_table(fitted: FittedModel[Any]) -> pd.DataFrame:
    """By power-scaling (Kallioinen and others 2024)."""
    from bayessplines._pymc.arviz_bridge import power_scaling

    posterior, design = fitted.own_posterior("Power-scaling"), fitted.design
    layout, (names, columns) = design.layout, design.linear_coefficients()
    draws = dict(zip(names, columns(posterior.draws).T, strict=True))
    draws |= _auxiliary_draws(design, posterior.draws)
    sd = layout.sd(posterior.log_sp_draws)
    draws |= {f"sd {layout.penalty_names[j]}": sd[:, j] for j in layout.estimated}

    values = np.column_stack(list(draws.values())).reshape(*posterior.theta.shape[:2], -1)
    log_prior = fitted.prior.log_stated(posterior.theta, posterior.log_sp)
    prior = power_scaling(values, log_prior)
    likelihood = power_scaling(values, posterior.statistics["loglik"])
    diagnosis = np.select(
        [prior < _SENSITIVE, likelihood < _SENSITIVE],
        ["", "strong prior, weak likelihood"],
        "possible prior-data conflict",
    )
    table = {"prior": prior, "likelihood": likelihood, "diagnosis": diagnosis}
    return pd.DataFrame(table, pd.Index(list(draws), name="name"))


def _auxiliary_draws(design: Design, theta: Array) -> dict[str, Array]:
    return {
        name: transform.value(columns(theta))[:, 0]
        for name, columns, transform in auxiliaries(design)
    }


def inference_data(fitted: FittedModel[Any], rng: np.random.Generator | None) -> Any:
    """With `rng`, it has the predictive groups too."""
    from bayessplines._pymc import arviz_bridge

    posterior, design, setup = fitted.estimate.posterior, fitted.design, fitted.setup
    assert posterior is not None

    def parameters(theta: Array, log_sp: Array) -> Any:
        extra = _auxiliary_draws(design, np.concatenate(theta))
        return arviz_bridge.parameters(design, theta, log_sp, extra)

    def simulated(theta: Array, order: Array, rng: np.random.Generator) -> Any:
        outcomes = new_outcomes(fitted, np.concatenate(theta), rng)[:, order]
        by_chain = outcomes.reshape(*theta.shape[:2], *outcomes.shape[1:])
        return arviz_bridge.by_row(setup.as_numbers(by_chain, rng))

    groups = {
        "posterior": parameters(posterior.theta, posterior.log_sp),
        "sample_stats": arviz_bridge.sampler_statistics(posterior.statistics),
    }
    if rng is not None:
        fitted.own_posterior("Predictive sampling")
        # LOO-PIT pairs each draw's data set with its log-likelihoods, so rows are in their order.
        order = np.argsort(setup.units())
        groups["observed_data"] = arviz_bridge.by_row(
            setup.as_numbers(setup.outcomes()[order], rng)
        )
        theta, log_sp = (draws[None] for draws in fitted.prior.joint_draws(_PRIOR_DRAWS, rng))
        groups["posterior_predictive"] = simulated(posterior.theta, order, rng)
        groups["prior"] = parameters(theta, log_sp)
        groups["prior_predictive"] = simulated(theta, order, rng)
    if fitted.has_pointwise:
        units, size = fitted.distinct_unit, len(posterior.draws)
        _limits.POINTWISE_VALUES.check(len(units) * size, "The rows times the draws of idata are")
        n_chains = len(posterior.theta)
        groups["log_likelihood"] = arviz_bridge.log_likelihood(fitted.pointwise(), units, n_chains)
    return arviz_bridge.container(groups)
