"""The Laplace-approximate restricted likelihood of the smoothing parameters (Wood 2011).

With S the prior precision and H the information at the mode θ, the criterion is

    V = -l(θ) + θᵀSθ/2 + log|H + S|/2 - log|S|₊/2.

Its minimum is the REML estimate, and its profile gives an interval and a test for each SD.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import optimize, special

from bayessplines._algebra.arrowhead import ArrowheadMatrix, Inverse, invert
from bayessplines._algebra.layout import Block
from bayessplines._algebra.types import Array
from bayessplines._errors import DataError
from bayessplines._fitting.descent import (
    LEAST_LOG_SP,
    MOST_LOG_SP,
    TOLERANCE,
    Minimum,
    central_differences,
    descend,
)
from bayessplines._fitting.newton import EXACT, ROUGH, Mode, Path, Problem
from bayessplines._likelihoods.base import HasDeviance, require


@dataclass(frozen=True)
class LaplacePoint:
    mode: Mode
    value: float
    dispersion: float
    information: ArrowheadMatrix
    inverse: Inverse
    variances: Array
    """The diagonal of the inverse, in the parameters' own positions."""


class Laplace:
    """The criterion V for one problem, less `log_prior` of the log smoothing parameters."""

    def __init__(
        self,
        problem: Problem,
        start: Array | None = None,
        log_prior: Callable[[Array], float] | None = None,
    ) -> None:
        self.problem, self.layout = problem, problem.layout
        self.path, self._log_prior = Path(problem, start), log_prior

    @np.errstate(all="ignore")  # only a mode that has not converged overflows
    def __call__(self, log_sp: Array, tolerance: float = EXACT) -> LaplacePoint:
        mode = self.path(log_sp, tolerance)
        information, inverse, variances = self._curvature(mode)
        misfit, dispersion = self.misfit(mode)
        log_determinant = np.log(mode.precision[self.layout.random]).sum()
        value = misfit + (inverse.log_determinant - log_determinant) / 2
        if self._log_prior is not None:
            value -= self._log_prior(log_sp)
        return LaplacePoint(mode, float(value), dispersion, information, inverse, variances)

    def _curvature(self, mode: Mode) -> tuple[ArrowheadMatrix, Inverse, Array]:
        information = self.problem.likelihood.laplace_information(mode.theta)
        if information is None:
            information, inverse = mode.derivatives.information, mode.inverse
        else:
            inverse = invert(information.plus_diagonal(mode.precision))
        return information, inverse, inverse.covariance.diagonal()

    def misfit(self, mode: Mode) -> tuple[float, float]:
        """The first two terms of V, and the dispersion that is profiled out of them."""
        likelihood = self.problem.likelihood
        if not likelihood.quasi:
            # The adjustment stands for the determinant, which V has in its own right.
            loglik = mode.derivatives.value - likelihood.adjustment(mode.theta)
            return float(mode.penalty / 2 - loglik), 1.0
        model = require(likelihood, HasDeviance, "An estimated dispersion")
        total = model.deviance(mode.derivatives.value) + mode.penalty
        return profiled_misfit(total, model.n_rows - len(self.layout.fixed))

    def _size_and_edf(self, point: LaplacePoint) -> tuple[Array, Array]:
        """For each penalty: the coefficients' size under it, and their edf."""
        mode, random = point.mode, self.layout.random
        weighted = np.exp(mode.log_sp)[:, None] * self.layout.penalties[:, random]
        size = weighted @ mode.theta[random] ** 2 / point.dispersion
        return size, weighted @ (1 / mode.precision[random] - point.variances[random])

    def gradient(self, point: LaplacePoint, free: Array | None = None) -> Array:
        """Exact in the `free` coordinates, by default all that are estimated."""
        free = self.layout.free if free is None else free
        size, edf = self._size_and_edf(point)
        gradient = (size - edf + self._information_drift(point, free)) / 2
        if self._log_prior is not None:
            gradient -= central_differences(self._log_prior, point.mode.log_sp, free)
        return gradient

    def _information_drift(self, point: LaplacePoint, free: Array) -> Array:
        """tr((H + S)⁻¹·dH/dρ), by one finite difference of H along each dθ/dρ; and twice the
        drift of any adjustment."""
        mode, likelihood = point.mode, self.problem.likelihood
        covariance = point.inverse.covariance
        here, drift = covariance.trace_with(point.information), np.zeros(len(mode.log_sp))
        # The step is in standard errors. Under separation a huge variance magnifies the rounding
        # error of H, and only a longer step rises above it.
        rounding = (
            1e-16 * point.variances.max(initial=0) * point.information.diagonal().max(initial=0)
        )
        length = float(np.clip(100 * np.sqrt(rounding), 1e-5, 0.1))
        for j in np.flatnonzero(free):
            penalty_gradient = np.exp(mode.log_sp[j]) * self.layout.penalties[j] * mode.theta
            direction = -(mode.inverse.covariance @ penalty_gradient)
            step = length / max(np.sqrt(abs(direction @ penalty_gradient)), 1e-3)
            moved = mode.theta + step * direction
            with np.errstate(all="ignore"):  # a fit that has run off can overflow, and says so
                there = likelihood.laplace_information(moved)
                there = there or likelihood.derivatives(moved).information
                drift[j] = (covariance.trace_with(there) - here) / step
            drift[j] += (
                2 * (likelihood.adjustment(moved) - likelihood.adjustment(mode.theta)) / step
            )
        return np.where(np.isfinite(drift), drift, 0.0)

    def hessian(self, mode: Mode, dispersion: float) -> Array:
        """Of V near its minimum, if H is held fixed; but at least 1, which keeps steps short."""
        layout = self.layout
        penalties = np.exp(mode.log_sp)[:, None] * layout.penalties
        covariance = mode.inverse.covariance
        gradients = penalties * mode.theta
        shares = penalties[:, layout.random] / mode.precision[layout.random]
        hessian = (shares @ shares.T - covariance.traces_between(penalties)) / 2
        hessian -= np.array([covariance @ row for row in gradients]) @ gradients.T / dispersion
        values, vectors = np.linalg.eigh(np.where(np.isfinite(hessian), hessian, 0.0))
        return (vectors * np.maximum(values, 1)) @ vectors.T

    def minimize(
        self, start: Array | None = None, free: Array | None = None, tolerance: float = TOLERANCE
    ) -> Minimum[LaplacePoint]:
        """The minimum over the free log smoothing parameters, from `start` or from scratch."""
        start = self._rough_minimum() if start is None else start
        moving = self.layout.free if free is None else free
        return descend(
            self,
            lambda point: self.gradient(point, moving),
            start,
            moving,
            3.0,
            tolerance,
            lambda point: self.hessian(point.mode, point.dispersion),
        )

    def _rough_minimum(self) -> Array:
        """From a flexible fit, the updates of Wood and Fasiolo (2017), which ignore dH/dρ."""
        layout = self.layout
        log_sp = np.where(layout.free, 0.0, layout.fixed_log_sp)
        if not layout.free.any():
            return log_sp
        information = self.path(log_sp, ROUGH).information
        for block, own in zip(layout.blocks, layout.penalty_spans, strict=True):
            spectrum = log_spectrum(information, block)
            log_sp[own] = np.where(
                layout.free[own], spectrum[min(len(spectrum) // 2, 6)], log_sp[own]
            )
        for _ in range(6):
            size, edf = self._size_and_edf(self(log_sp, ROUGH))
            step = np.log(np.maximum(edf, 1e-12) / np.maximum(size, 1e-12))
            step = np.clip(step, -3, 3) * layout.free
            log_sp = np.clip(log_sp + step, LEAST_LOG_SP, MOST_LOG_SP)
            if np.abs(step).max() < 0.3:
                break
        return np.where(layout.free, log_sp, layout.fixed_log_sp)


def profiled_misfit(total: float, residual_df: float) -> tuple[float, float]:
    """total/(2φ) + residual_df·log(2πφ)/2 at its minimum, and the φ that attains it."""
    if residual_df < 1:
        raise DataError("There are too few rows to estimate a dispersion beside the coefficients.")
    dispersion = max(total / residual_df, 1e-12)
    return residual_df * (1 + float(np.log(2 * np.pi * dispersion))) / 2, dispersion


def log_spectrum(information: ArrowheadMatrix, block: Block) -> Array:
    """Log eigenvalues of a block's information, largest first.

    As log λ passes each of them, the block gives up one degree of freedom.
    """
    if block.start >= len(information.dense):
        values = np.abs(information.diagonal()[block.span])
    else:
        values = np.abs(np.linalg.eigvalsh(information.dense[block.span, block.span]))
    return np.log(np.clip(np.sort(values)[::-1], np.exp(LEAST_LOG_SP + 5), 1e100))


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
