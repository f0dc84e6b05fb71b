"""Covariances at a mode: given the smoothing parameters, robust, or averaged over them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from itertools import combinations

import numpy as np
from scipy import special
from scipy.linalg import lapack

from bayessplines._algebra.arrowhead import Covariance
from bayessplines._algebra.layout import Layout
from bayessplines._algebra.types import Array
from bayessplines._fitting.criteria import profile
from bayessplines._fitting.descent import LEAST_LOG_SP
from bayessplines._fitting.laplace import Laplace, LaplacePoint, log_spectrum
from bayessplines._fitting.newton import ROUGH, Mode, Path, find_mode
from bayessplines._fitting.sd_priors import default_sd_priors, log_sp_density
from bayessplines._likelihoods.base import Derivatives, HasScores, Likelihood, require
from bayessplines._likelihoods.sampling_units import HasSamplingUnits

_MIXTURE_POINTS = 32
_STEP = 1.4
"""In posterior SDs. The midpoint rule then integrates a normal density to 1 part in 10,000."""
_NEGLIGIBLE = 6.0
"""A fall in the log density. The node after one that is so far down would count for nothing."""


def conditional_covariance(mode: Mode, dispersion: float | None) -> Covariance:
    """That of ``bands="conditional"``."""
    robust = mode.problem.likelihood.robust
    covariance = with_sandwich(mode.covariance, mode) if robust else mode.covariance
    return covariance.scaled(dispersion or 1.0)


def with_sandwich(covariance: Covariance, mode: Mode) -> Covariance:
    """Replace V by V(UᵀU + S)V, which is V again if the scores U vary as the model says."""
    likelihood = require(mode.problem.likelihood, HasScores, "A robust covariance")
    scores = likelihood.scores(mode.theta)
    bread, n = mode.covariance, mode.problem.layout.n_dense
    rows = scores.widened().dense
    if scores.tail is not None:
        rows = rows + scores.tail @ bread.slope
    if isinstance(likelihood, HasSamplingUnits) and likelihood.sampling_units is not None:
        rows = likelihood.sampling_units.deviations(rows)
    penalty = np.diag(mode.precision[:n]) + bread.slope.T @ (mode.precision[n:, None] * bread.slope)
    influence = rows @ bread.dense  # squaring this last keeps its digits under separation
    sandwich = influence.T @ influence + bread.dense @ penalty @ bread.dense
    if covariance is bread:
        return replace(covariance, dense=sandwich)
    # Bands corrected for σ keep their widening: it is applied as the map that takes V to them.
    stretch = np.linalg.cholesky(covariance.dense) @ np.linalg.inv(np.linalg.cholesky(bread.dense))
    return replace(covariance, dense=stretch @ sandwich @ stretch.T)


def design_effect(mode: Mode, positions: Array) -> float:
    """How many times more some coefficients vary than the model says, on average over the
    directions that the data inform (Rao and Scott 1984)."""
    own, bread = np.ix_(positions, positions), mode.covariance.dense
    from_prior = ((bread * mode.precision[: len(bread)]) @ bread)[own]
    robust, modelled = (
        np.trace(np.linalg.solve(bread[own], each[own] - from_prior))
        for each in (with_sandwich(mode.covariance, mode).dense, bread)
    )
    return float(robust / modelled) if modelled > 0 else 1.0


def smooth_test_df(layout: Layout, precision: Array, covariance: Covariance) -> Array:
    """With F = I - VS, the diagonal of 2F - F² is that of I - (VS)²."""
    shrinkage = covariance.dense * np.where(layout.random, precision, 0)[: layout.n_dense]
    return 1 - (shrinkage * shrinkage.T).sum(axis=1)


def corrected_covariance(mode: Mode) -> Covariance:
    """The posterior mean square about the estimate, averaged over the smoothing parameters.

    The average is under their Laplace posterior with the default prior. A first-order correction
    (Kass and Steffey 1989) vanishes when σ is estimated as zero, just where it is needed most.
    It is NaN if the fit converges at no other σ.
    """
    layout = mode.problem.layout
    if not (layout.free.any() and mode.converged):  # a fit that failed has its own warning
        return mode.covariance
    laplace = Laplace(
        mode.problem, mode.theta, partial(log_sp_density, layout, default_sd_priors(layout))
    )
    dense = _one_at_a_time(laplace, mode) if _are_separate(mode) else None
    if dense is None:
        dense = _moments(mode, *_latin_hypercube(laplace, mode))[1]
    return Covariance(dense, mode.covariance.slope, mode.covariance.residual)


@dataclass(frozen=True)
class _Quadratic(Likelihood):
    mode: Mode

    def derivatives(self, theta: Array) -> Derivatives:
        step, information = theta - self.mode.theta, self.mode.information
        gradient, change = self.mode.derivatives.gradient, information @ step
        return Derivatives(float(step @ (gradient - change / 2)), gradient - change, information)


def with_quadratic_likelihood(mode: Mode) -> Mode:
    """The same mode, of the likelihood's normal approximation, on which a refit reads no rows.

    A quasi-likelihood is left as it is, since each refit needs its deviance.
    """
    if mode.problem.likelihood.quasi:
        return mode
    return find_mode(replace(mode.problem, likelihood=_Quadratic(mode)), mode.log_sp, mode.theta)


def _moments(mode: Mode, points: list[LaplacePoint], log_weights: Array) -> tuple[Array, Array]:
    """The mixture's mean and mean square about the estimate, before any dispersion."""
    n = mode.problem.layout.n_dense
    mean, square = np.zeros(n), np.zeros((n, n))
    for weight, point in zip(special.softmax(log_weights), points, strict=True):
        shift = (point.mode.theta - mode.theta)[:n] / np.sqrt(point.dispersion)
        mean += weight * shift
        square += weight * (point.mode.covariance.dense + np.outer(shift, shift))
    return mean, square


def _are_separate(mode: Mode) -> bool:
    """Whether there is one σ, or one for each of several curves that share no rows, as with by=."""
    layout = mode.problem.layout
    if len(layout.estimated) == 1:
        return True
    if layout.n_auxiliary or layout.size > layout.n_dense or len(layout.free) != len(layout.blocks):
        return False
    pairs = combinations(layout.blocks, 2)
    return not any(mode.information.dense[a.span, b.span].any() for a, b in pairs)


def _one_at_a_time(laplace: Laplace, mode: Mode) -> Array | None:
    """Separate curves have independent σ, whose effects add. None if the sum is no covariance.

    A coefficient that the curves share makes this inexact, but only in the second order.
    """
    moments = [_moments(mode, *_quadrature(laplace, mode, j)) for j in laplace.layout.estimated]
    if len(moments) == 1:
        return moments[0][1]
    conditional, total = mode.covariance.dense, np.sum([mean for mean, _ in moments], axis=0)
    centred = conditional + sum(square - np.outer(m, m) - conditional for m, square in moments)
    return None if lapack.dpotrf(centred)[1] else centred + np.outer(total, total)


def _quadrature(laplace: Laplace, mode: Mode, j: int) -> tuple[list[LaplacePoint], Array]:
    """Nodes along penalty j, and their log weights, by the midpoint rule in t = asinh(σ/σ₀).

    σ₀ is where the term begins to show. Above it t is log σ, in which the posterior is nearly
    normal. Below it t is σ, of which the posterior is an even function, so 0 is no edge.
    """
    block, own = laplace.layout.block_of(j), np.arange(len(mode.log_sp)) == j
    # If the data say little, the prior is what first changes with σ.
    log_sp_0 = max(log_spectrum(mode.information, block)[0], 0.0)
    step = _STEP / 2 / np.sqrt(laplace.hessian(mode, laplace.misfit(mode)[1])[j, j])
    first = int(np.arcsinh(np.exp((log_sp_0 - mode.log_sp[j]) / 2)) / step)
    last = int(np.arcsinh(np.exp((log_sp_0 - LEAST_LOG_SP) / 2)) / step)
    points, log_weights = [], []
    for nodes in (range(first, last + 1), range(first - 1, -1, -1)):
        laplace.path = Path(mode.problem, mode)
        for node in nodes:
            t = (node + 0.5) * step
            point = laplace(np.where(own, log_sp_0 - 2 * np.log(np.sinh(t)), mode.log_sp), ROUGH)
            points.append(point)
            log_weights.append(_log_density(point) - np.log(np.tanh(t)))
            if point.mode.converged and log_weights[-1] < max(log_weights) - _NEGLIGIBLE:
                break
    return points, np.array(log_weights)


def _log_density(point: LaplacePoint) -> float:
    return -point.value if point.mode.converged else -np.inf


def _latin_hypercube(laplace: Laplace, mode: Mode) -> tuple[list[LaplacePoint], Array]:
    """Points drawn from each parameter's profile, and their log importance weights."""
    layout, centre = laplace.layout, laplace.minimize().point
    count = _MIXTURE_POINTS * len(layout.estimated)
    log_sp, log_proposal = np.tile(centre.mode.log_sp, (count, 1)), np.zeros(count)
    rng = np.random.default_rng(0)
    for j in layout.estimated:
        shares = (rng.permutation(count) + 0.5) / count
        log_sp[:, j], log_density = _profile_quantiles(laplace, centre, j, shares)
        log_proposal += log_density
    laplace.path = Path(mode.problem, mode.theta)
    points = [laplace(row, ROUGH) for row in log_sp]
    return points, np.array([_log_density(point) for point in points]) - log_proposal


def _profile_quantiles(
    laplace: Laplace, centre: LaplacePoint, j: int, shares: Array
) -> tuple[Array, Array]:
    """Quantiles of log λⱼ under its interpolated profile, and the log density at each."""
    points = profile(lambda log_sp: laplace(log_sp, ROUGH), centre.mode, j)[::-1]
    knots = np.array([point.mode.log_sp[j] for point in points])
    values = np.array([point.value for point in points]) - centre.value
    # Once the block has vanished, only the prior's tail is left: the density of log σ is ∝ σ.
    knots, values = np.append(knots, knots[-1] + 16), np.append(values, values[-1] + 8)
    grid = np.linspace(knots[0], knots[-1], 2000)
    log_density = -np.interp(grid, knots, values)
    mass = np.cumsum(special.softmax(log_density))
    quantiles = np.interp(shares, mass, grid)
    return quantiles, np.interp(quantiles, grid, log_density)
