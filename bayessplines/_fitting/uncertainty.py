"""Uncertainty about the smoothing parameters, from the restricted likelihood."""

from __future__ import annotations

from functools import cache

import numpy as np
from scipy import optimize, special

from bayessplines._fitting.descent import LEAST_LOG_SP, MOST_LOG_SP
from bayessplines._fitting.laplace import Laplace, LaplacePoint
from bayessplines._fitting.newton import Path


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
