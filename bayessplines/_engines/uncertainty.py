"""Uncertainty about the smoothing parameters, from the restricted likelihood."""

from __future__ import annotations

from functools import cache

import numpy as np
from scipy import optimize, special

from bayessplines._algebra.arrow import Covariance
from bayessplines._algebra.types import Array
from bayessplines._engines.descent import LEAST_LOG_SP, MOST_LOG_SP
from bayessplines._engines.laplace import Laplace, LaplacePoint
from bayessplines._engines.newton import Mode, Path
from bayessplines._engines.prior import Prior
from bayessplines._engines.selection import profile

_MIXTURE_POINTS = 32


def _rise(laplace: Laplace, best: LaplacePoint, j: int, log_sp: float) -> float:
    """Twice the rise of the criterion with penalty j held, and the others chosen again."""
    own = np.arange(len(best.mode.log_sp)) == j
    start, others = np.where(own, log_sp, best.mode.log_sp), laplace.layout.free & ~own
    found = laplace.minimize(start, others, tolerance=0.02)  # the value is then good to about 1e-3
    return 2 * (found.point.value - best.value) if found.point.mode.converged else 0.0


def sd_interval(laplace: Laplace, best: LaplacePoint, j: int, level: float) -> tuple[float, float]:
    """The profile-likelihood interval for the SD of penalty j. It may start at 0.

    Where the likelihood has several modes, the profile depends on the way there. So each side
    starts from `best`, no point is visited twice, and one that fails counts as inside.
    """
    threshold, centre = np.sqrt(special.chdtri(1, 1 - level)), best.mode.log_sp[j]

    @cache
    def excess(log_sp: float) -> float:
        """On the scale of a z statistic, which is nearly linear and so quick to solve."""
        rise = 0.0 if log_sp == centre else _rise(laplace, best, j, log_sp)
        return float(np.sqrt(max(rise, 0)) - threshold)

    def limit(bound: float) -> float:
        inner, step = centre, 2.0
        laplace.path = Path(laplace.problem, best.mode.theta)
        while inner != bound:
            outer = inner + np.clip(bound - inner, -step, step)
            if excess(outer) > 0:
                crossing = optimize.brentq(excess, inner, outer, xtol=1e-3)
                log_sp = np.full(len(best.mode.log_sp), crossing)
                return float(laplace.layout.sd(log_sp, best.dispersion)[j])
            inner, step = (bound if abs(bound - outer) < 1e-9 else outer), min(2 * step, 8.0)
        return 0.0 if bound == MOST_LOG_SP else np.inf

    return limit(MOST_LOG_SP), limit(LEAST_LOG_SP)


def zero_sd_p_value(laplace: Laplace, best: LaplacePoint, j: int) -> float:
    """The restricted likelihood-ratio test of σ = 0, against an even mixture of χ²₀ and χ²₁."""
    statistic = _rise(laplace, best, j, MOST_LOG_SP)
    return float(special.chdtrc(1, statistic) / 2) if statistic > 1e-4 else 1.0


def corrected_covariance(mode: Mode) -> Covariance:
    """The posterior mean square about the estimate, averaged over the smoothing parameters.

    The average is under their Laplace posterior with the default prior. A first-order correction
    (Kass and Steffey 1989) vanishes when σ is estimated as zero, just where it is needed most.
    Points are drawn from each parameter's profile by Latin hypercube, and then weighted.
    """
    layout = mode.problem.layout
    if not layout.free.any():
        return mode.covariance
    laplace = Laplace(mode.problem, mode.theta, Prior.of(layout).log_density)
    centre = laplace.minimize().point
    count = _MIXTURE_POINTS * int(layout.free.sum())
    log_sp, log_proposal = np.tile(centre.mode.log_sp, (count, 1)), np.zeros(count)
    rng = np.random.default_rng(0)
    for j in layout.estimated:
        shares = (rng.permutation(count) + 0.5) / count
        log_sp[:, j], log_density = _profile_quantiles(laplace, centre, j, shares)
        log_proposal += log_density
    laplace.path = Path(mode.problem, mode.theta)
    points = [laplace(row) for row in log_sp]
    values = np.array([point.value if point.mode.converged else np.inf for point in points])
    dense = np.zeros_like(mode.covariance.dense)
    for weight, point in zip(special.softmax(-values - log_proposal), points, strict=True):
        shift = (point.mode.theta - mode.theta)[: layout.n_dense]
        dense += weight * (point.mode.covariance.dense + np.outer(shift, shift) / point.dispersion)
    return Covariance(dense, mode.covariance.slope, mode.covariance.residual)


def _profile_quantiles(
    laplace: Laplace, centre: LaplacePoint, j: int, shares: Array
) -> tuple[Array, Array]:
    """Quantiles of log λⱼ under its interpolated profile, and the log density at each."""
    points = profile(laplace, centre.mode, j)[::-1]
    knots = np.array([point.mode.log_sp[j] for point in points])
    values = np.array([point.value for point in points]) - centre.value
    # Once the block has vanished, only the prior's tail is left: the density of log σ is ∝ σ.
    knots, values = np.append(knots, knots[-1] + 16), np.append(values, values[-1] + 8)
    grid = np.linspace(knots[0], knots[-1], 2000)
    log_density = -np.interp(grid, knots, values)
    mass = np.cumsum(special.softmax(log_density))
    quantiles = np.interp(shares, mass, grid)
    return quantiles, np.interp(quantiles, grid, log_density)
