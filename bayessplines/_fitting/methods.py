"""The two ways of fitting that end at a mode: penalized likelihood and the mixed model."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from bayessplines._errors import DataError
from bayessplines._fitting.covariances import corrected_covariance, smooth_test_df, with_sandwich
from bayessplines._fitting.criteria import Criterion, select
from bayessplines._fitting.estimate import Estimate
from bayessplines._fitting.laplace import Laplace
from bayessplines._fitting.newton import Mode, Problem
from bayessplines._fitting.options import MixedOptions, PenalizedOptions
from bayessplines._fitting.pql import fit_pql
from bayessplines._fitting.small_groups import allowing_for_small_groups
from bayessplines._likelihoods.base import HasDeviance, HasScores, Likelihood, require


def fit_penalized(problem: Problem, options: PenalizedOptions, criterion: Criterion) -> Estimate:
    found = select(problem, criterion, everywhere=options.search == "global")
    point = found.point
    return _at_mode("pl", options, point.mode, found.converged, options.criterion, point.score)


def fit_mixed(
    problem: Problem,
    options: MixedOptions,
    binned: Likelihood | None = None,
    start: Mode | None = None,
) -> Estimate:
    """The search runs on a `binned` likelihood, if there is one, and ends on the real one.

    It sets out from `start`, if a problem much like this one has been solved.
    """
    if options.approximation == "pql":
        found = fit_pql(problem)
        point = found.point
        return _at_mode("glmm", options, point.mode, found.converged, "pql", None, point.dispersion)
    rough = binned_mode = None
    if binned is not None:
        rough = Laplace(replace(problem, likelihood=binned)).minimize().point.mode
    if start is not None and start.converged:
        found = Laplace(problem, start.theta).minimize(start.log_sp)
    elif rough is None or not rough.converged:
        found = Laplace(problem).minimize()
    else:
        found = Laplace(problem, rough.theta).minimize(rough.log_sp)
        moved = found.point.mode.theta - rough.theta
        if moved @ (rough.information.plus_diagonal(rough.precision) @ moved) < 1e-4:
            binned_mode = rough
    point = found.point
    return _at_mode(
        "glmm", options, point.mode, found.converged, "reml", point.value, binned_mode=binned_mode
    )


@np.errstate(all="ignore")  # a covariance that overflows is reported as not converged
def _at_mode(
    method: str,
    options: PenalizedOptions | MixedOptions,
    mode: Mode,
    converged: bool,
    criterion: str | None,
    score: float | None,
    own_dispersion: float | None = None,
    binned_mode: Mode | None = None,
) -> Estimate:
    """`binned_mode` is the same mode, of a quicker likelihood."""
    likelihood, layout = mode.problem.likelihood, mode.problem.layout
    corrected = options.bands == "corrected"
    covariance = corrected_covariance(binned_mode or mode) if corrected else mode.covariance
    dispersion, residual_df = None, np.inf
    if likelihood.robust:
        covariance = with_sandwich(covariance, mode)
        residual_df = require(likelihood, HasScores, "A robust covariance").robust_df
    if not np.isfinite(covariance.dense).all():
        covariance, converged = mode.covariance, False
    if likelihood.quasi:
        model = require(likelihood, HasDeviance, "An estimated dispersion")
        residual_df = float(model.n_rows - mode.edf.sum())
        if residual_df < 1:
            raise DataError(
                "The curve passes through every row, which leaves nothing to estimate the "
                "dispersion from. Lower k, or drop overdispersion=True."
            )
        dispersion = own_dispersion or model.dispersion(mode.theta, float(mode.edf.sum()))
        covariance = covariance.scaled(dispersion)
    estimate = Estimate(
        method=method,
        options=options,
        seed=options.seed,
        theta=mode.theta,
        covariance=covariance,
        log_sp=mode.log_sp,
        edf=mode.edf,
        test_df=smooth_test_df(layout, mode.precision, mode.covariance),
        loglik=mode.derivatives.value,
        converged=converged and mode.converged,
        criterion=criterion,
        score=score,
        dispersion=dispersion,
        residual_df=residual_df,
    )
    return allowing_for_small_groups(estimate, mode)
