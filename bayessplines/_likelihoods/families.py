"""Distributions of an outcome given its mean μ, and the links between μ and a predictor η.

Each family has the score (y - μ)/V(μ) in its mean. So it needs only its log-density, its variance
V and, if it has a parameter p besides the mean, the derivatives in log p.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from scipy import special

from bayessplines._algebra.types import Array
from bayessplines._likelihoods.links import Link
from bayessplines._likelihoods.special import LOG_ROOT_2PI

_MOST_ETA = 150.0
"""The square of its exponential is still finite."""
_MOST_COUNT = 1e15
"""A draw from a prior can have a mean that no random count can."""


@dataclass(frozen=True)
class MeanLink:
    """μ as a function of η; μ′ and μ″ as functions of μ; and η as a function of μ."""

    mean: Callable[[Array], Array]
    slope: Callable[[Array], Array]
    curvature: Callable[[Array], Array]
    inverse: Callable[[Array], Array]


def _exp(eta: Array) -> Array:
    return np.exp(np.clip(eta, -_MOST_ETA, _MOST_ETA))


def _inverse_slope(mean: Array) -> Array:
    return -(mean**2)


def _inverse_curvature(mean: Array) -> Array:
    return 2 * mean**3


MEAN_LINKS = {
    "identity": MeanLink(np.asarray, np.ones_like, np.zeros_like, np.asarray),
    "log": MeanLink(_exp, np.asarray, np.asarray, np.log),
    "inverse": MeanLink(np.reciprocal, _inverse_slope, _inverse_curvature, np.reciprocal),
}


@dataclass(frozen=True)
class RiskLink(Link):
    """A link of a mean as that of a probability. Its logs are NaN where that leaves (0, 1)."""

    link: MeanLink

    def logs(self, eta: Array) -> tuple[Array, Array]:
        p = self.link.mean(eta)
        return np.log(p), np.log1p(-p)

    def shares(self, eta: Array) -> tuple[Array, Array, Array]:
        p = self.link.mean(eta)
        return p, 1 - p, self.link.slope(p)

    def rates(self, eta: Array) -> tuple[Array, Array]:
        p, q, slope = self.shares(eta)
        return slope / p, slope / q

    def relative_curvature(self, eta: Array) -> Array:
        p = self.link.mean(eta)
        return self.link.curvature(p) / self.link.slope(p)


class Family(ABC):
    PARAMETER: ClassVar[str | None] = None
    """The name of p."""
    CANONICAL: ClassVar[str | None] = None
    """The link under which the observed information is the expected one."""

    @abstractmethod
    def kernel(self, y: Array, mean: Array, p: Any) -> Array:
        """The part of the log-density that depends on the mean. It is NaN for an impossible one."""

    @abstractmethod
    def normalizer(self, y: Array, p: Any) -> Array:
        """The rest of it."""

    @abstractmethod
    def variance(self, mean: Array, p: Any) -> tuple[Array, Array]:
        """V, and d log V/dμ."""

    @abstractmethod
    def distribution(self, mean: Array, p: Any) -> Any:
        """SciPy's, for its quantiles and its random numbers."""

    def in_parameter(self, y: Array, mean: Array, p: float) -> tuple[Array, Array, Array | float]:
        """The log-density's first and second derivatives in log p, and d log V/d log p."""
        raise NotImplementedError

    def dispersion(self, p: float) -> float:
        """The φ of a generalized linear model, whose deviance is not divided by it."""
        return 1.0


class Gaussian(Family):
    PARAMETER, CANONICAL = "sd", "identity"

    def kernel(self, y: Array, mean: Array, p: Any) -> Array:
        return (y - mean) ** 2 * (-0.5 / p**2)

    def normalizer(self, y: Array, p: Any) -> Array:
        return np.zeros_like(y) - (np.log(p) + LOG_ROOT_2PI)

    def variance(self, mean: Array, p: Any) -> tuple[Array, Array]:
        return np.full_like(mean, p**2), np.zeros_like(mean)

    def distribution(self, mean: Array, p: Any) -> Any:
        from scipy.stats import norm

        return norm(mean, p)

    def in_parameter(self, y: Array, mean: Array, p: float) -> tuple[Array, Array, float]:
        squares = ((y - mean) / p) ** 2
        return squares - 1, -2 * squares, 2.0

    def dispersion(self, p: float) -> float:
        return p**2


class Poisson(Family):
    CANONICAL = "log"

    def kernel(self, y: Array, mean: Array, p: Any) -> Array:
        return y * _log(mean) - mean

    def normalizer(self, y: Array, p: Any) -> Array:
        return -special.gammaln(y + 1)

    def variance(self, mean: Array, p: Any) -> tuple[Array, Array]:
        return mean, 1 / mean

    def distribution(self, mean: Array, p: Any) -> Any:
        from scipy.stats import poisson

        return poisson(np.minimum(mean, _MOST_COUNT))


class NegativeBinomial(Family):
    """V = μ + μ²/θ."""

    PARAMETER = "theta"

    def kernel(self, y: Array, mean: Array, p: Any) -> Array:
        return y * _log(mean) - (y + p) * np.log1p(mean / p)

    def normalizer(self, y: Array, p: Any) -> Array:
        """By the beta function, which keeps its digits as θ grows."""
        return -special.betaln(y + 1, p) - np.log(y + p) - y * np.log(p)

    def variance(self, mean: Array, p: Any) -> tuple[Array, Array]:
        return mean * (1 + mean / p), 1 / mean + 1 / (p + mean)

    def distribution(self, mean: Array, p: Any) -> Any:
        from scipy.stats import nbinom

        return nbinom(p, p / (p + np.minimum(mean, _MOST_COUNT * np.minimum(p, 1) / 100)))

    def in_parameter(self, y: Array, mean: Array, p: float) -> tuple[Array, Array, Array]:
        counts, which = np.unique(y, return_inverse=True)
        rise, bend = (
            (special.polygamma(j, counts + p) - special.polygamma(j, p))[which] for j in (0, 1)
        )
        first = p * (rise - np.log1p(mean / p) + (mean - y) / (p + mean))
        second = p**2 * (bend + (mean**2 / p + y) / (p + mean) ** 2)
        return first, first + second, -mean / (p + mean)


class Gamma(Family):
    """V = μ²/shape."""

    PARAMETER, CANONICAL = "shape", "inverse"

    def kernel(self, y: Array, mean: Array, p: Any) -> Array:
        ratio = y / mean
        return p * (np.log(ratio) - ratio + 1)

    def normalizer(self, y: Array, p: Any) -> Array:
        return p * np.log(p) - p - special.gammaln(p) - np.log(y)

    def variance(self, mean: Array, p: Any) -> tuple[Array, Array]:
        return mean**2 / p, 2 / mean

    def distribution(self, mean: Array, p: Any) -> Any:
        from scipy.stats import gamma

        return gamma(p, scale=mean / p)

    def in_parameter(self, y: Array, mean: Array, p: float) -> tuple[Array, Array, float]:
        first = self.kernel(y, mean, p) + p * (np.log(p) - special.digamma(p))
        return first, first + p - p**2 * special.zeta(2, p), -1.0

    def dispersion(self, p: float) -> float:
        return 1 / p


def _log(mean: Array) -> Array:
    """Finite at a mean of zero, which a count of zero has in the saturated model."""
    return np.log(mean + 1e-300)


FAMILIES: dict[str, Family] = {
    "gaussian": Gaussian(),
    "poisson": Poisson(),
    "negative_binomial": NegativeBinomial(),
    "gamma": Gamma(),
}
