"""The beta-binomial likelihood, for counts that vary more than binomial ones.

A row's probability is Beta(κp, κq). Two people in one row then have correlation ρ = 1/(1 + κ),
so that logit ρ = -log κ, and the count's variance is n·p·q·(1 + (n - 1)ρ).
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import special

from bayessplines._algebra.matrices import DesignMatrix
from bayessplines._algebra.types import Array
from bayessplines._likelihoods.base import (
    CanSimulate,
    Derivatives,
    HasIdentifiedIntegral,
    HasPointwise,
    IdentifiedIntegral,
    Likelihood,
    assemble,
)
from bayessplines._likelihoods.binomial import Counts
from bayessplines._likelihoods.links import Link
from bayessplines._likelihoods.predictor_map import PredictorMap, with_curvature, with_pullback

_MOST_LOG_KAPPA = 20.0
"""Past this the counts are binomial, and differences of log-gammas lose their digits."""


@dataclass(frozen=True)
class BetaBinomial(Likelihood, HasPointwise, CanSimulate):
    """`predictor` has a row for each cell, but each input row has its own probability."""

    predictor: PredictorMap
    logit_correlation: DesignMatrix
    rows: Counts
    link: Link

    def _shapes(self, theta: Array, eta: Array) -> tuple[Array, Array]:
        """Of each row's beta distribution, given the predictor of its cell."""
        kappa = np.exp(np.minimum(-self.logit_correlation(theta), _MOST_LOG_KAPPA))
        p, q, _ = self.link.shares(eta[..., self.rows.cell])
        return kappa * p + 1e-150, kappa * q + 1e-150

    def _by_row(self, a: Array, b: Array) -> Array:
        rows = self.rows
        kernel = special.betaln(a + rows.positives, b + rows.negatives) - special.betaln(a, b)
        return kernel + rows.log_choose

    def pointwise(self, draws: Array) -> Array:
        return self._by_row(*self._shapes(draws, self.predictor(draws)))

    def _rises(self, function: Callable[[Array], Array], a: Array, b: Array) -> list[Array]:
        """How a function of each shape, and of their sum, rises when the row's counts are added."""
        rows = self.rows
        pairs = (a, rows.positives), (b, rows.negatives), (a + b, rows.totals)
        return [function(shape + count) - function(shape) for shape, count in pairs]

    def _first(self, eta: Array, a: Array, b: Array) -> tuple[Array, Array, Array]:
        """Each row's derivatives in η and in log κ; and ∂a/∂η, which is -∂b/∂η."""
        da, db, dk = self._rises(special.digamma, a, b)
        shift = (a + b) * self.link.shares(eta)[2][self.rows.cell]
        return shift * (da - db), a * da + b * db - (a + b) * dk, shift

    def value_and_gradient(self, theta: Array) -> tuple[float, Array]:
        eta, pullback = with_pullback(self.predictor, theta)
        a, b = self._shapes(theta, eta)
        by_eta, by_log_kappa, _ = self._first(eta, a, b)
        by_log_kappa *= -self.logit_correlation(theta) < _MOST_LOG_KAPPA
        gradient = pullback(np.bincount(self.rows.cell, by_eta, len(eta)))
        return float(self._by_row(a, b).sum()), gradient - self.logit_correlation.transpose_product(
            by_log_kappa
        )

    @property
    def distinct_unit(self) -> Array:
        return np.arange(len(self.rows.cell))

    def derivatives(self, theta: Array) -> Derivatives:
        cell, tangent = self.rows.cell, self.predictor.tangent(theta)
        eta = tangent(theta)
        a, b = self._shapes(theta, eta)
        by_eta, by_log_kappa, shift = self._first(eta, a, b)
        daa, dbb, dkk = self._rises(partial(special.polygamma, 1), a, b)
        second = {
            (0, 0): by_eta * self.link.relative_curvature(eta)[cell] + shift**2 * (daa + dbb),
            (0, 1): -by_eta - shift * (a * daa - b * dbb),
            (1, 1): by_log_kappa + a**2 * daa + b**2 * dbb - (a + b) ** 2 * dkk,
        }
        predictors = [tangent.take(cell), self.logit_correlation]
        at = assemble(self._by_row(a, b).sum(), predictors, [by_eta, -by_log_kappa], second)
        return with_curvature(at, self.predictor, theta, np.bincount(cell, by_eta), tangent)

    def identified_integral(self, theta: Array) -> IdentifiedIntegral | None:
        if not isinstance(self.predictor, HasIdentifiedIntegral):
            return None
        rows, eta = self.rows, self.predictor(theta)
        correlation = special.expit(self.logit_correlation(theta))
        people = np.bincount(rows.cell, rows.totals / (1 + (rows.totals - 1) * correlation))
        up, down = self.link.rates(eta)
        return self.predictor.identified_integral(theta, people * up * down)

    def simulate(self, draws: Array, rng: np.random.Generator) -> Array:
        shapes = self._shapes(draws, self.predictor(draws))
        return rng.binomial(self.rows.totals.astype(np.int64), rng.beta(*shapes))
