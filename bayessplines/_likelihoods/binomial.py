"""The binomial likelihood: Σ positives·log p + negatives·log(1 - p)."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse, special

from bayessplines._algebra.arrowhead import ArrowheadMatrix
from bayessplines._algebra.batches import in_batches, row_batches
from bayessplines._algebra.matrices import DesignMatrix, MatrixBase
from bayessplines._algebra.sparse import by_rows
from bayessplines._algebra.types import Array
from bayessplines._likelihoods.base import (
    CanSimulate,
    Derivatives,
    HasDeviance,
    HasFolds,
    HasIdentifiedIntegral,
    HasPointwise,
    HasResiduals,
    IdentifiedIntegral,
    Likelihood,
)
from bayessplines._likelihoods.links import Link
from bayessplines._likelihoods.predictor_map import (
    PredictorMap,
    linearized,
    with_curvature,
    with_pullback,
)
from bayessplines._likelihoods.sampling_units import HasSamplingUnits, SamplingUnits


@dataclass(frozen=True)
class Counts:
    """The input rows. Rows in one `cell` have the same covariates."""

    positives: Array
    totals: Array
    cell: Array
    weights: Array
    cluster: Array | None
    stratum: Array | None = None

    @property
    def negatives(self) -> Array:
        return self.totals - self.positives

    @cached_property
    def log_choose(self) -> Array:
        if self.totals.max() <= 1:
            return np.zeros(len(self.totals))
        return -np.log1p(self.totals) - special.betaln(self.positives + 1, self.negatives + 1)

    def take(self, rows: Array) -> Counts:
        cluster, stratum = (None if x is None else x[rows] for x in (self.cluster, self.stratum))
        counts = self.positives[rows], self.totals[rows]
        return Counts(*counts, self.cell[rows], self.weights[rows], cluster, stratum)


@dataclass(frozen=True)
class Binomial(
    Likelihood, HasDeviance, HasFolds, HasPointwise, HasResiduals, HasSamplingUnits, CanSimulate
):
    """`predictor` has one row for each cell, and fitting works on the cells' weighted sums."""

    predictor: PredictorMap
    rows: Counts
    link: Link
    quasi: bool = False
    robust: bool = False

    @cached_property
    def _cells(self) -> tuple[Array, Array, float]:
        rows, n = self.rows, len(self.predictor)
        positives, negatives = (
            np.bincount(rows.cell, rows.weights * x, n) for x in (rows.positives, rows.negatives)
        )
        return positives, negatives, float(rows.weights @ rows.log_choose)

    def _value(self, eta: Array) -> Any:
        positives, negatives, constant = self._cells
        return self.link.total(eta, positives, negatives) + constant

    def value(self, theta: Array) -> float:
        return float(self._value(self.predictor(theta)))

    def values(self, draws: Array) -> Array:
        return in_batches(
            lambda batch: self._value(self.predictor(batch)), draws, len(self.predictor)
        )

    def derivatives(self, theta: Array) -> Derivatives:
        positives, negatives, value = self._cells
        columns = linearized(self.predictor, theta)
        eta = columns(theta)
        first, weights = np.empty((2, len(eta)))
        for rows in row_batches(len(eta), 4):
            own, first[rows], weights[rows] = self.link.derivatives(
                eta[rows], positives[rows], negatives[rows]
            )
            value += float(own)
        at = Derivatives(value, columns.transpose_product(first), columns.gram(weights))
        return with_curvature(at, self.predictor, theta, first, columns)

    def value_and_gradient(self, theta: Array) -> tuple[float, Array]:
        positives, negatives, constant = self._cells
        eta, pullback = with_pullback(self.predictor, theta)
        value, first = self.link.total_and_first(eta, positives, negatives)
        return float(value) + constant, pullback(first)

    def expected_information(self, theta: Array) -> ArrowheadMatrix | None:
        if self.link.canonical and isinstance(self.predictor, MatrixBase):
            return None
        positives, negatives, _ = self._cells
        columns = linearized(self.predictor, theta)
        up, down = self.link.rates(columns(theta))
        return columns.gram((positives + negatives) * up * down)

    def laplace_information(self, theta: Array) -> ArrowheadMatrix | None:
        """Through a curved index, the observed information can be indefinite."""
        return None if isinstance(self.predictor, MatrixBase) else self.expected_information(theta)

    def scores(self, theta: Array) -> DesignMatrix:
        """By cluster, or else by person."""
        rows, columns = self.rows, self.predictor.tangent(theta)
        up, down = (rows.weights * rate[rows.cell] for rate in self.link.rates(columns(theta)))
        if self.sampling_units is None:
            squares = np.bincount(
                rows.cell, rows.positives * up**2 + rows.negatives * down**2, len(columns)
            )
            return columns.combined(sparse.diags_array(np.sqrt(squares), format="csr"))
        cells = by_rows(rows.cell, 1.0, len(columns))
        return columns.combined(self.sampling_units.totals(up, -down) @ cells)

    @cached_property
    def sampling_units(self) -> SamplingUnits | None:
        rows = self.rows
        if rows.cluster is None and rows.stratum is None:
            return None
        return SamplingUnits.of(rows.positives, rows.negatives, rows.cluster, rows.stratum)

    def identified_integral(self, theta: Array) -> IdentifiedIntegral | None:
        if not isinstance(self.predictor, HasIdentifiedIntegral):
            return None
        positives, negatives, _ = self._cells
        up, down = self.link.rates(self.predictor(theta))
        people = np.maximum(
            positives + negatives, 0
        )  # a binned likelihood's weights can be negative
        return self.predictor.identified_integral(theta, people * up * down)

    @property
    def n_rows(self) -> int:
        return len(self.rows.cell)

    @cached_property
    def _saturated(self) -> float:
        rows = self.rows
        kernel = sum(special.xlogy(k, k / rows.totals) for k in (rows.positives, rows.negatives))
        return float(rows.weights @ (kernel + rows.log_choose))

    def deviance(self, value: float) -> float:
        return 2 * (self._saturated - value)

    def _moments(self, theta: Array) -> tuple[Array, Array, Array]:
        """For each row: the observed less the fitted proportion, p·q, and q - p."""
        p, q = (np.exp(log)[self.rows.cell] for log in self.link.logs(self.predictor(theta)))
        excess = (self.rows.positives * q - self.rows.negatives * p) / self.rows.totals
        return excess, np.maximum(p * q, 1e-300), q - p

    def pearson(self, theta: Array) -> float:
        excess, variance, _ = self._moments(theta)
        return float((self.rows.weights * self.rows.totals) @ (excess**2 / variance))

    def dispersion(self, theta: Array, edf: float) -> float:
        """Pearson's estimate, with the correction of Fletcher (2012) for sparse counts."""
        excess, variance, variance_slope = self._moments(theta)
        skew = max(-0.9, float(np.mean(variance_slope * excess / variance)))
        return self.pearson(theta) / (self.n_rows - edf) / (1 + skew)

    @property
    def n_units(self) -> int:
        return self.n_rows if self.rows.cluster is None else int(self.rows.cluster.max()) + 1

    def restricted(self, kept: Array) -> Binomial:
        cluster = self.rows.cluster
        return replace(self, rows=self.rows.take(kept if cluster is None else kept[cluster]))

    @cached_property
    def _patterns(self) -> tuple[Counts, Array]:
        table = np.column_stack([self.rows.cell, self.rows.positives, self.rows.totals])
        _, first, pattern = np.unique(table, axis=0, return_index=True, return_inverse=True)
        return self.rows.take(first), pattern.ravel()

    def pointwise(self, draws: Array) -> Array:
        rows = self._patterns[0]
        log_p, log_q = (log[:, rows.cell] for log in self.link.logs(self.predictor(draws)))
        return rows.positives * log_p + rows.negatives * log_q + rows.log_choose

    @property
    def distinct_unit(self) -> Array:
        return self._patterns[1]

    def score_residuals(self, theta: Array) -> tuple[Array, Array]:
        rows, (positives, negatives, _) = self.rows, self._cells
        up, down = self.link.rates(self.predictor(theta))
        squares = np.bincount(rows.cell, rows.weights**2 * rows.totals, len(up))
        return positives * up - negatives * down, squares * up * down

    def simulate(self, draws: Array, rng: np.random.Generator) -> Array:
        p = self.link.probability(self.predictor(draws))[:, self.rows.cell]
        return rng.binomial(self.rows.totals.astype(np.int64), p)
