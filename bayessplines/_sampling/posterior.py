"""A Bayesian fit: choosing the sampler, and summarizing its draws."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from bayessplines import _limits
from bayessplines._algebra.arrowhead import Covariance, invert
from bayessplines._algebra.layout import Layout
from bayessplines._algebra.types import Array
from bayessplines._errors import SamplerWarning, warn
from bayessplines._fitting.covariances import smooth_test_df
from bayessplines._fitting.estimate import Estimate, Posterior
from bayessplines._fitting.laplace import Laplace
from bayessplines._fitting.newton import Mode, degrees_of_freedom
from bayessplines._fitting.options import BayesOptions
from bayessplines._likelihoods.base import HasPointwise, Likelihood, require
from bayessplines._sampling.density import Density
from bayessplines._sampling.importance import PoorWeights, sample_importance
from bayessplines._sampling.libraries import import_arviz
from bayessplines._sampling.priors import Prior

_TYPICAL_GAP, _MOST_GAP = 0.02, 0.15
"""Between the binned and the real log-likelihood: the root mean square, and the largest."""


def posterior_mode(likelihood: Likelihood, prior: Prior) -> Mode:
    """The mode given σ, at the mode of the Laplace posterior of log σ. Samplers start from it."""
    return Laplace(prior.problem(likelihood), log_prior=prior.log_density).minimize().point.mode


def check_draws(options: BayesOptions, n_parameters: int) -> None:
    draws = int(options.chains) * (int(options.draws) + int(options.tune))
    _limits.DRAWS.check(draws, "With tuning, the chains have")
    _limits.DRAWN_VALUES.check(draws * n_parameters, "The parameters times the draws are")


def fit_bayes(
    likelihood: Likelihood, prior: Prior, options: BayesOptions, binned: Likelihood | None = None
) -> Estimate:
    """A `binned` likelihood is sampled if it agrees with the likelihood near the mode, and its
    draws are kept if it agrees at them too."""
    seed = options.some_seed()
    if binned is not None:
        mode = posterior_mode(binned, prior)
        near = mode.theta + 2 * mode.covariance.draws(20, np.random.default_rng(0))
        first_gap = _constant_gap(likelihood, binned, near) if mode.converged else None
        if first_gap is not None:
            exact = require(likelihood, HasPointwise, "A Bayesian fit").values
            density = Density(mode, prior, lambda draws: exact(draws) - first_gap)
            posterior = _sample(density, options, seed)
            gap = _constant_gap(likelihood, binned, _spread_and_extreme(posterior.draws))
            if gap is not None:
                loglik = {"loglik": posterior.statistics["loglik"] + gap}
                posterior = replace(posterior, statistics=posterior.statistics | loglik)
                return from_draws(mode, posterior, options, seed)
    mode = posterior_mode(likelihood, prior)
    return from_draws(mode, _sample(Density(mode, prior), options, seed), options, seed)


def _spread_and_extreme(draws: Array) -> Array:
    ends = np.unique([draws.argmin(axis=0), draws.argmax(axis=0)])[:200]
    return np.vstack([draws[:: max(len(draws) // 60, 1)], draws[ends]])


def _constant_gap(likelihood: Likelihood, binned: Likelihood, draws: Array) -> float | None:
    """By how much the log-likelihood exceeds the binned one; None if that varies."""
    exact, close = (require(own, HasPointwise, "A Bayesian fit") for own in (likelihood, binned))
    gaps = exact.values(draws) - close.values(draws)
    agree = gaps.std() < _TYPICAL_GAP and np.abs(gaps - gaps.mean()).max() < _MOST_GAP
    return float(gaps.mean()) if agree else None


def _sample(density: Density, options: BayesOptions, seed: int) -> Posterior:
    note = ""
    if options.sampler != "nuts":
        try:
            return sample_importance(density, options, seed)
        except PoorWeights as reason:
            if options.sampler == "importance":
                note = f"NUTS was used, as importance sampling could not be trusted: {reason}."
    if note:
        warn(SamplerWarning(note))
    import_arviz()
    from bayessplines._sampling.nuts import sample_nuts

    return replace(sample_nuts(density, options, seed), note=note)


def has_short_chains(estimate: Estimate) -> bool:
    """Some models ask NUTS for fewer draws than usual by default, since that is often enough."""
    posterior = estimate.posterior
    assert posterior is not None
    return posterior.sampler == "nuts" and posterior.theta.shape[1] < BayesOptions().draws


def with_usual_chains(short: Estimate, sample: Callable[[BayesOptions], Estimate]) -> Estimate:
    """A second run of NUTS, with the seed and the acceptance rate that the first ended on."""
    assert short.posterior is not None and isinstance(short.options, BayesOptions)
    options = replace(
        short.options,
        sampler="nuts",
        draws=BayesOptions().draws,
        seed=short.seed,
        target_accept=short.posterior.target_accept,
    )
    check_draws(options, len(short.theta))
    longer = sample(options)
    assert longer.posterior is not None
    return replace(longer, posterior=replace(longer.posterior, note=short.posterior.note))


def from_draws(mode: Mode, posterior: Posterior, options: BayesOptions, seed: int) -> Estimate:
    problem, layout = mode.problem, mode.problem.layout
    edf, test_df = [], []
    # The edf at even quantiles of log λ, with the information held at the mode.
    log_sp = posterior.log_sp_draws[np.argsort(posterior.log_sp_draws.sum(axis=1))]
    count = 25 if len(layout.estimated) < 2 else 200
    for row in log_sp[((np.arange(count) + 0.5) / count * len(log_sp)).astype(int)]:
        precision = problem.precision(row)
        conditional = invert(mode.information.plus_diagonal(precision)).covariance
        edf.append(degrees_of_freedom(layout, precision, conditional))
        test_df.append(smooth_test_df(layout, precision, conditional))
    return _of_draws(layout, posterior, options, seed, np.mean(edf, 0), np.mean(test_df, 0))


def from_draws_alone(
    layout: Layout, posterior: Posterior, options: BayesOptions, seed: int
) -> Estimate:
    """For an unknown likelihood. A coefficient's edf is the share of its prior variance that the
    data remove, given σ; its mean given σ is taken to be a cubic in each log σ."""
    log_sp, n = posterior.log_sp_draws, layout.n_dense
    scaled = posterior.draws * np.sqrt(np.exp(log_sp) @ layout.penalties)
    x = (log_sp - log_sp.mean(axis=0))[:, layout.free]
    powers = np.column_stack([np.ones(len(x)), x, x**2, x**3])
    residuals = scaled - powers @ np.linalg.lstsq(powers, scaled, rcond=None)[0]
    residuals /= np.sqrt(max(len(x) - powers.shape[1], 1))
    shrinkage = residuals[:, :n].T @ residuals[:, :n]
    edf, test_df = 1 - (residuals**2).sum(axis=0), 1 - (shrinkage**2).sum(axis=1)
    return _of_draws(layout, posterior, options, seed, edf, test_df)


def _of_draws(
    layout: Layout,
    posterior: Posterior,
    options: BayesOptions,
    seed: int,
    edf: Array,
    test_df: Array,
) -> Estimate:
    draws, n = posterior.draws, layout.n_dense
    centred = draws - draws.mean(axis=0)
    covariance = Covariance(
        centred[:, :n].T @ centred[:, :n] / (len(draws) - 1),
        np.zeros((layout.size - n, n)),
        centred[:, n:].var(axis=0, ddof=1),
    )
    return Estimate(
        method="bayes",
        options=options,
        seed=seed,
        theta=draws.mean(axis=0),
        covariance=covariance,
        log_sp=np.median(posterior.log_sp_draws, axis=0),
        edf=edf,
        test_df=test_df,
        loglik=float(np.mean(posterior.statistics.get("loglik", np.nan))),
        converged=True,
        posterior=posterior,
    )
