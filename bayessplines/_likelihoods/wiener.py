"""The time at which a Wiener process first reaches zero: an inverse Gaussian, perhaps defective.

The process starts at level c, has variance v per unit time, and drifts towards zero at rate μ.
With α = c/√(vt), β = μt/√(vt), z = α - β and Mills' ratio R(x) = (1 - Φ(x))/φ(x):

    f(t) = α·φ(z)/t,    S(t) = Φ(z) - T,    F(t) = Φ(-z) + T,
    T = exp(2cμ/v)·Φ(-α - β) = φ(z)·R(α + β).

The last form of T neither overflows nor underflows in logs.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special

from bayessplines._algebra.types import Array
from bayessplines._likelihoods.special import LOG_ROOT_2PI, NUMPY, Math, log_mills

PAIRS = ((0, 0), (0, 1), (0, 2), (1, 1), (1, 2), (2, 2))
"""The order of second derivatives in (μ, log c, log v)."""
_BELOW_ZERO = -1e-300
"""Rounding can give a log ratio of 0 where the true one is just below."""


@dataclass(frozen=True)
class Wiener:
    """Parameters as arrays or as tensors, according to `math`. Times must be positive."""

    drift: Any
    log_level: Any
    log_volatility: Any
    math: Math = NUMPY

    def take(self, rows: Any) -> Wiener:
        parts = (self.drift, self.log_level, self.log_volatility)
        return Wiener(*(part[..., rows] for part in parts), math=self.math)  # type: ignore[misc]

    def _scaled(self, t: Any) -> tuple[Any, Any, Any]:
        """α, β and ∂β/∂μ."""
        rate = t**0.5 * self.math.exp(-self.log_volatility / 2)
        return self.math.exp(self.log_level) * rate / t, self.drift * rate, rate

    def log_reach(self) -> Any:
        """The log probability of ever reaching zero."""
        exponent = 2 * self.drift * self.math.exp(self.log_level - self.log_volatility)
        return self.math.where(self.drift < 0, exponent, 0.0)

    def log_density(self, t: Any) -> Any:
        alpha, beta, _ = self._scaled(t)
        spread = (self.log_volatility + 3 * self.math.log(t)) / 2
        return self.log_level - spread - (alpha - beta) ** 2 / 2 - LOG_ROOT_2PI

    def log_survival(self, t: Any) -> Any:
        alpha, beta, _ = self._scaled(t)
        math, z = self.math, alpha - beta
        log_ratio = math.log_mills(alpha + beta) - math.log_mills(-z)  # of T to Φ(z)
        return math.log_ndtr(z) + math.log1mexp(math.minimum(log_ratio, _BELOW_ZERO))

    def log_cdf(self, t: Any) -> Any:
        alpha, beta, _ = self._scaled(t)
        math, z = self.math, alpha - beta
        return math.logaddexp(
            math.log_ndtr(-z), math.log_mills(alpha + beta) - z**2 / 2 - LOG_ROOT_2PI
        )

    def reflected(self) -> Wiener:
        """Given that it reaches zero, the process has drift |μ|."""
        return replace(self, drift=self.math.where(self.drift < 0, -self.drift, self.drift))

    def log_between(self, left: Any, right: Any) -> Any:
        """log P(left < T ≤ right), as a difference of whichever tails are small."""
        math, proper = self.math, self.reflected()
        early = proper.drift * right < math.exp(self.log_level)
        larger = math.where(early, proper.log_cdf(right), proper.log_survival(left))
        smaller = math.where(early, proper.log_cdf(left), proper.log_survival(right))
        return (
            self.log_reach() + larger + math.log1mexp(math.minimum(smaller - larger, _BELOW_ZERO))
        )

    def mean_beyond(self, t: Array) -> Array:
        """E[T | T > t] = (c/μ)·(Φ(z) + T)/S(t), for positive drift."""
        alpha, beta, _ = self._scaled(t)
        log_ratio = self.math.log_mills(alpha + beta) - self.math.log_mills(beta - alpha)
        return np.exp(self.log_level) / self.drift / np.tanh(-log_ratio / 2)

    def density_with_gradient(self, t: Array) -> tuple[Array, list[Array]]:
        """log f, and its three first derivatives."""
        alpha, beta, rate = self._scaled(t)
        z = alpha - beta
        half_square = z * z / 2
        value = np.log(alpha / t) - half_square - LOG_ROOT_2PI
        return value, [z * rate, 1 - z * alpha, half_square - 0.5]

    def survival_with_gradient(self, t: Array) -> tuple[Array, list[Array]]:
        """log S, and its three first derivatives."""
        alpha, beta, rate = self._scaled(t)
        z = alpha - beta
        of_tail, of_whole = log_mills(alpha + beta), log_mills(-z)
        log_share = np.log(-np.expm1(np.minimum(of_tail - of_whole, _BELOW_ZERO)))  # of S in Φ(z)
        log_phi = -(of_whole + log_share)  # φ(z)/S
        tail, twice = np.exp(log_phi + of_tail), 2 * alpha  # T/S
        by_level, by_beta = twice * (np.exp(log_phi) - beta * tail), -twice * tail
        value = special.log_ndtr(z) + log_share
        return value, [rate * by_beta, by_level, -(by_level + beta * by_beta) / 2]

    def density_derivatives(self, t: Array) -> Array:
        """Of log f: three first derivatives, then the six of `PAIRS`."""
        alpha, beta, rate = self._scaled(t)
        z = alpha - beta
        first = [z * rate, 1 - z * alpha, (z**2 - 1) / 2]
        second = [-(rate**2), rate * alpha, -z * rate, -alpha * (alpha + z), z * alpha, -(z**2) / 2]
        return np.array(first + second)

    def survival_derivatives(self, t: Array, log_divisor: Array) -> Array:
        """The derivatives of S itself, in the same order, divided by exp(log_divisor)."""
        alpha, beta, rate = self._scaled(t)
        z = alpha - beta
        log_phi = -(z**2) / 2 - LOG_ROOT_2PI - log_divisor
        phi, tail = np.exp(log_phi), np.exp(log_phi + self.math.log_mills(alpha + beta))
        # Partial derivatives in α and β, each times α for every time it is taken in α.
        a, b = 2 * alpha * (phi - beta * tail), -2 * alpha * tail
        aa = -2 * alpha**2 * (z * phi + beta * (2 * beta * tail - phi))
        ab = -2 * alpha * (tail + alpha * (2 * beta * tail - phi))
        bb = -2 * alpha * (2 * alpha * tail - phi)
        by_drift, by_level = b + ab + beta * bb, a + aa + beta * ab
        first = [rate * b, a, -(a + beta * b) / 2]
        second = [rate**2 * bb, rate * ab, -rate * by_drift / 2, a + aa, -by_level / 2]
        return np.array([*first, *second, (by_level + beta * by_drift) / 4])

    def between_derivatives(self, left: Array, right: Array, log_probability: Array) -> Array:
        """Of `log_between`, through the reflected process. `left` may be zero."""
        proper, log_reach = self.reflected(), self.log_reach()
        divisor, late = log_probability - log_reach, left > 0
        change = -proper.survival_derivatives(right, divisor)
        change[:, late] += proper.take(late).survival_derivatives(left[late], divisor[late])
        result, negative = of_logarithm(change), self.drift < 0
        result[[0, 4, 5]] *= np.where(negative, -1, 1)  # those taken once in μ
        slope = 2 * np.exp(self.log_level - self.log_volatility) * negative
        first = [slope, log_reach, -log_reach]
        return result + np.array(
            [*first, 0 * slope, slope, -slope, log_reach, -log_reach, log_reach]
        )


def of_logarithm(relative: Array) -> Array:
    """The derivatives of log P, from those of P divided by P."""
    first = relative[:3]
    return np.vstack([first, relative[3:] - [first[i] * first[j] for i, j in PAIRS]])
