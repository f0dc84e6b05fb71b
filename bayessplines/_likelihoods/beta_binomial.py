"""The beta-binomial likelihood, for counts that vary more than binomial ones.

A row's probability is Beta(κp, κq). Two people in one row then have correlation ρ = 1/(1 + κ),
so that logit ρ = -log κ, and the count's variance is n·p·q·(1 + (n - 1)ρ).
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from bayessplines._algebra.columns import Columns
from bayessplines._algebra.types import Array, GraphInput, Tensor
from bayessplines._likelihoods.base import (
    CanSimulate,
    Derivatives,
    HasGraph,
    HasPointwise,
    Likelihood,
    assemble,
)
from bayessplines._likelihoods.binomial import Counts
from bayessplines._likelihoods.links import Link
from bayessplines._likelihoods.predictor_map import PredictorMap, with_curvature

_MOST_LOG_KAPPA = 20.0
"""Past this the counts are binomial, and differences of log-gammas lose their digits."""


@dataclass(frozen=True)
class BetaBinomial(Likelihood, HasGraph, HasPointwise, CanSimulate):
    """`predictor` has a row for each cell, but each input row has its own probability."""

    predictor: PredictorMap
    logit_correlation: Columns
    rows: Counts
    link: Link

    def _shapes(self, theta: Array) -> tuple[Array, Array]:
        log_kappa = np.minimum(-self.logit_correlation(theta), _MOST_LOG_KAPPA)
        log_p, log_q = self.link.logs(self.predictor(theta)[..., self.rows.cell])
        return np.exp(log_kappa + log_p) + 1e-150, np.exp(log_kappa + log_q) + 1e-150

    def pointwise(self, draws: Array) -> Array:
        a, b = self._shapes(draws)
        rows = self.rows
        kernel = special.betaln(a + rows.positives, b + rows.negatives) - special.betaln(a, b)
        return kernel + rows.log_choose

    @property
    def distinct_unit(self) -> Array:
        return np.arange(len(self.rows.cell))

    def derivatives(self, theta: Array) -> Derivatives:
        rows, tangent = self.rows, self.predictor.tangent(theta)
        columns = tangent.take(rows.cell)
        eta = columns(theta)
        a, b = self._shapes(theta)
        kappa = a + b

        def rises(order: int) -> list[Array]:
            pairs = ((a, rows.positives), (b, rows.negatives), (kappa, rows.totals))
            return [special.polygamma(order, x + n) - special.polygamma(order, x) for x, n in pairs]

        (da, db, dk), (daa, dbb, dkk) = rises(0), rises(1)
        shift = kappa * self.link.slope(eta)  # ∂a/∂η = -∂b/∂η
        by_eta = shift * (da - db)
        by_log_kappa = a * da + b * db - kappa * dk
        second = {
            (0, 0): by_eta * self.link.relative_curvature(eta) + shift**2 * (daa + dbb),
            (0, 1): -by_eta - shift * (a * daa - b * dbb),
            (1, 1): by_log_kappa + a**2 * daa + b**2 * dbb - kappa**2 * dkk,
        }
        predictors = [columns, self.logit_correlation]
        at = assemble(self.pointwise(theta).sum(), predictors, [by_eta, -by_log_kappa], second)
        return with_curvature(at, self.predictor, theta, np.bincount(rows.cell, by_eta), tangent)

    def graph(self, theta: Tensor, data: GraphInput) -> Tensor:
        import pytensor.tensor as pt

        log_kappa = pt.minimum(-self.logit_correlation.graph(theta, data), _MOST_LOG_KAPPA)
        log_p, log_q = self.link.logs_graph(self.predictor.graph(theta, data)[data(self.rows.cell)])
        a, b = pt.exp(log_kappa + log_p) + 1e-150, pt.exp(log_kappa + log_q) + 1e-150
        positives, negatives = data(self.rows.positives), data(self.rows.negatives)

        def rise(x: Tensor, n: Tensor) -> Tensor:
            return pt.gammaln(x + n) - pt.gammaln(x)

        return (rise(a, positives) + rise(b, negatives) - rise(a + b, positives + negatives)).sum()

    def simulate(self, draws: Array, rng: np.random.Generator) -> Array:
        return rng.binomial(self.rows.totals.astype(np.int64), rng.beta(*self._shapes(draws)))
