"""Reasons to doubt a fit."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bayessplines._algebra.layout import Layout
from bayessplines._algebra.types import Array
from bayessplines._errors import (
    BasisWarning,
    Caution,
    ConvergenceWarning,
    FitWarning,
    SamplerWarning,
    SeparationWarning,
    counted,
    listing,
)
from bayessplines._fitting.estimate import Estimate, Posterior
from bayessplines._inference.fitted import FittedModel
from bayessplines._likelihoods.base import HasResiduals
from bayessplines._sampling.importance import effective_size
from bayessplines._terms.design import Placed
from bayessplines._terms.sample import Sample
from bayessplines._terms.term import Smooth

_RUNAWAY_SE = 100.0
"""In standardized units, where 5 is the prior SD of an intercept."""
_SPENT_SHARE = 0.9
LEAST_ESS, _MOST_RHAT = 400, 1.01


@dataclass(frozen=True)
class Diagnostics:
    """Whether a fit can be trusted.

    Attributes
    ----------
    converged
        Whether the optimizer finished; under NUTS, whether R-hat is below 1.01 and fewer than
        one draw in a thousand diverged.
    warnings
        The text of every warning about the data and the fit.
    sampler, min_ess
        Under `bayes`, the sampler that made the draws and the least effective sample size of any
        parameter. Otherwise None.
    divergences, max_rhat
        For NUTS; otherwise None.
    pareto_k
        For importance sampling, the tail shape of the weights; otherwise None.
    """

    converged: bool
    warnings: tuple[Caution, ...] = ()
    sampler: str | None = None
    divergences: int | None = None
    max_rhat: float | None = None
    min_ess: float | None = None
    pareto_k: float | None = None


def diagnose(fitted: FittedModel) -> tuple[Diagnostics, list[FitWarning]]:
    """The diagnostics, as yet without the text of any warning, and the warnings to issue."""
    estimate = fitted.estimate
    if estimate.posterior is not None:
        diagnostics, cautions = _sampling(estimate.posterior, fitted.design.layout.free)
    else:
        diagnostics, cautions = Diagnostics(estimate.converged), _separation(fitted)
        if not estimate.converged:
            message = (
                "The fit did not converge, so do not rely on its numbers. Simplify the formula, "
                "lower k, or fit a Bayesian model."
            )
            cautions.append(ConvergenceWarning(message))
    if not cautions:
        cautions = _small_bases(fitted)
    posterior = estimate.posterior
    if posterior is not None and posterior.sampler == "nuts" and posterior.note:
        cautions.append(SamplerWarning(posterior.note))
    return diagnostics, cautions


def has_mixed(estimate: Estimate, layout: Layout) -> bool:
    assert estimate.posterior is not None
    found = _sampling(estimate.posterior, layout.free)[0]
    return _mixed(found.max_rhat or 1, found.min_ess or 0)


def _mixed(rhat: float, ess: float) -> bool:
    return rhat < _MOST_RHAT and ess >= LEAST_ESS


def changes(estimate: Estimate) -> list[Caution]:
    """What a reader must know of draws from a model that the user has changed."""
    if estimate.own_likelihood:
        text = (
            "The draws are of a PyMC model whose likelihood is not known to be this model's. Its "
            "terms, its coefficients and the parameters added in PyMC are as drawn. Curves such as "
            "prevalence or survival follow the original formulas and leave out whatever was "
            "added, so a report has none. Checks against the data are not made."
        )
    elif estimate.own_priors:
        text = (
            "The draws are of a PyMC model with this model's likelihood, but with other priors "
            "or further data, which are not recorded here. Tests and checks that need the "
            "priors are not made."
        )
    else:
        return []
    return [Caution(text, "changed model")]


def _sampling(posterior: Posterior, free: Array) -> tuple[Diagnostics, list[FitWarning]]:
    draws = np.concatenate([posterior.theta, posterior.log_sp[..., free]], axis=-1)
    if posterior.sampler == "nuts":
        return _chains(posterior, draws)
    ess = effective_size(draws.reshape(-1, draws.shape[-1]))
    diagnostics = Diagnostics(True, (), posterior.sampler, None, None, ess, posterior.pareto_k)
    message = f"The effective sample size is {np.floor(ess):.0f}, under {LEAST_ESS}. Raise draws."
    return diagnostics, [ConvergenceWarning(message)] if ess < LEAST_ESS else []


def _chains(posterior: Posterior, draws: Array) -> tuple[Diagnostics, list[FitWarning]]:
    from bayessplines._pymc.arviz_bridge import mixing

    rhat, ess = mixing(draws)
    size = f"{np.floor(ess):.0f} (at least {LEAST_ESS})"
    divergences, total = int(posterior.statistics["diverging"].sum()), len(posterior.draws)
    cautions: list[FitWarning] = []
    if divergences:
        above = f" above {posterior.target_accept:g}" if posterior.target_accept else ""
        message = (
            f"{counted(divergences, 'draw')} of {total:,} diverged, so the bands may miss part of "
            f"the posterior. Raise target_accept{above}, or use tighter priors."
        )
        cautions.append(ConvergenceWarning(message))
    if not _mixed(rhat, ess):
        message = (
            f"The chains have not mixed well enough: R-hat is {rhat:.3f} (it should be below "
            f"1.01) and the effective sample size {size}. Raise draws."
        )
        cautions.append(ConvergenceWarning(message))
    converged = rhat < _MOST_RHAT and divergences < total / 1000
    return Diagnostics(converged, (), posterior.sampler, divergences, rhat, ess), cautions


def _separation(fitted: FittedModel) -> list[FitWarning]:
    estimate = fitted.estimate
    variances = estimate.covariance.diagonal() / (estimate.dispersion or 1.0)
    runaway = [p.term for p in fitted.design.layout.fixed if variances[p.position] > _RUNAWAY_SE**2]
    # A smooth is all but undetermined at a far outlier, and its standardized slope with it.
    stretched = [p.name for p in fitted.design.terms if any(s.has_outliers for s in p.term.along)]
    runaway = [name for name in runaway if name not in stretched]
    if not runaway:
        return []
    message = (
        f"The estimate of {listing(dict.fromkeys(runaway))} may be infinite: the data show "
        "separation, as when everyone in a group or an age range has the same outcome, or an "
        "imperfect test's errors explain all the rest. Standard errors and limits that involve it "
        "mean little. Merge or drop that group, or fit a Bayesian model, whose priors keep the "
        "estimate finite."
    )
    return [SeparationWarning(message)]


def _small_bases(fitted: FittedModel) -> list[FitWarning]:
    cautions: list[FitWarning] = []
    for placed in fitted.design.curves:
        smooth = placed.term.along[0]
        if not smooth.k_can_grow or smooth.sp:
            continue
        edf = fitted.estimate.edf[placed.span].sum()
        if edf - smooth.n_fixed > _SPENT_SHARE * (smooth.size - smooth.n_fixed):
            sign = f"uses {edf:.1f} of its {smooth.size} degrees of freedom"
        elif _residual_pattern(fitted, placed, smooth) > 3:
            sign = f"leaves a pattern in the residuals along {smooth.argument.name}"
        else:
            continue
        message = f"{placed.name} {sign}: k={smooth.k} may be too small. Refit with a larger k."
        cautions.append(BasisWarning(message))
    return cautions


def _residual_pattern(fitted: FittedModel, placed: Placed, smooth: Smooth) -> float:
    """A z-score for correlation between the residuals of neighbouring bins of the variable.

    Overdispersion inflates residuals without correlating them, so it does not raise the score.
    """
    likelihood = None if fitted.estimate.own_likelihood else fitted.likelihood
    if not isinstance(likelihood, HasResiduals) or placed.predictor:
        return 0.0
    score, variance = likelihood.score_residuals(fitted.estimate.theta)
    rows = fitted.setup.residual_rows()
    x, multiplier = smooth.argument.numbers(rows), smooth.multiplier(rows)
    order = np.argsort(x) if (x[1:] < x[:-1]).any() else slice(None)
    x, score, variance = x[order], (score * multiplier)[order], (variance * multiplier**2)[order]
    sample, scores = Sample.of(x, np.ones(len(x))), []
    for n_bins in (3 * smooth.k, 12 * smooth.k):  # for slow patterns and for quick ones
        knots = sample.interior_knots(n_bins, by_frequency=False)
        starts = np.union1d(0, np.searchsorted(x, knots, side="right"))
        totals, variances = (np.add.reduceat(v, starts[starts < len(x)]) for v in (score, variance))
        z = totals[variances > 0] / np.sqrt(variances[variances > 0])
        scores.append(z[1:] @ z[:-1] / max(float(z @ z), len(z), 1) * np.sqrt(len(z)))
    return float(max(scores))
