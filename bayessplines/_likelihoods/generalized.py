"""The likelihood of a generalized linear model, for any `Family` and link."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from bayessplines._algebra.arrowhead import ArrowheadMatrix
from bayessplines._algebra.batches import in_batches
from bayessplines._algebra.matrices import DesignMatrix, MatrixBase
from bayessplines._algebra.sparse import by_rows, summing
from bayessplines._algebra.types import Array
from bayessplines._likelihoods.base import (
    CanSimulate,
    Derivatives,
    HasDeviance,
    HasFolds,
    HasPointwise,
    HasResiduals,
    Likelihood,
)
from bayessplines._likelihoods.families import MEAN_LINKS, Family, Gaussian, MeanLink
from bayessplines._likelihoods.sampling_units import HasSamplingUnits, SamplingUnits


@dataclass(frozen=True)
class Generalized(
    Likelihood, HasDeviance, HasFolds, HasPointwise, HasResiduals, HasSamplingUnits, CanSimulate
):
    """`predictor` has a row for each distinct set of covariates, and `cell` says which is whose."""

    family: Family
    link_name: str
    predictor: MatrixBase
    y: Array
    cell: Array
    weights: Array
    cluster: Array | None
    log_parameter: DesignMatrix | float = 0.0
    """Of the family: one row, or a number if it is held."""
    quasi: bool = False
    robust: bool = False

    @property
    def link(self) -> MeanLink:
        return MEAN_LINKS[self.link_name]

    @property
    def is_held(self) -> bool:
        return not isinstance(self.log_parameter, DesignMatrix)

    @property
    def n_held(self) -> int:
        return int(self.is_held and self.family.PARAMETER is not None)

    def parameter(self, theta: Array) -> Any:
        """A number; for a stack of vectors, a column."""
        if not isinstance(self.log_parameter, DesignMatrix):
            return float(np.exp(self.log_parameter))
        values = np.exp(np.clip(self.log_parameter(theta), -150, 150))
        return values if theta.ndim > 1 else values[0]

    def mean(self, theta: Array) -> Array:
        return self.link.mean(self.predictor(theta))[..., self.cell]

    def _by_cell(self, values: Array) -> Array:
        return np.bincount(self.cell, self.weights * values, len(self.predictor))

    @cached_property
    def _tally(self) -> tuple[Array, Array]:
        """The distinct outcomes with their weights. Counts have few."""
        distinct, which = np.unique(self.y, return_inverse=True)
        return distinct, np.bincount(which, self.weights)

    @cached_property
    def _held_normalizer(self) -> float:
        return float(self.weights @ self.family.normalizer(self.y, self.parameter(np.zeros(0))))

    def total(self, mean: Array, p: Any) -> Any:
        """The log-likelihood at given means and a given parameter."""
        distinct, weights = self._tally
        normalizer = self.family.normalizer(distinct, p) @ weights
        return self.family.kernel(self.y, mean, p) @ self.weights + normalizer

    def _value(self, mean: Array, p: Any) -> Any:
        if self.is_held:
            return self.family.kernel(self.y, mean, p) @ self.weights + self._held_normalizer
        return self.total(mean, p)

    def value(self, theta: Array) -> float:
        return float(self._value(self.mean(theta), self.parameter(theta)))

    def values(self, draws: Array) -> Array:
        return in_batches(
            lambda b: self._value(self.mean(b), self.parameter(b)), draws, len(self.y)
        )

    def _score(self, mean: Array, p: float) -> Array:
        """Each row's derivative in η."""
        return (self.y - mean) * self.link.slope(mean) / self.family.variance(mean, p)[0]

    def _expected(self, mean: Array, p: float) -> Array:
        return self.link.slope(mean) ** 2 / self.family.variance(mean, p)[0]

    def observed(self, mean: Array, p: float) -> Array:
        """Minus each row's second derivative in η."""
        (variance, growth), slope = self.family.variance(mean, p), self.link.slope(mean)
        if self.link_name == self.family.CANONICAL:
            return slope**2 / variance
        bend = self.link.curvature(mean) - slope**2 * growth
        return (slope**2 - (self.y - mean) * bend) / variance

    @cached_property
    def _constant_information(self) -> ArrowheadMatrix | None:
        """That of least squares."""
        if isinstance(self.family, Gaussian) and self.link_name == "identity" and self.is_held:
            return self.predictor.gram(self._by_cell(self.parameter(np.zeros(0)) ** -2))
        return None

    def value_and_gradient(self, theta: Array) -> tuple[float, Array]:
        mean, p = self.mean(theta), self.parameter(theta)
        gradient = self.predictor.transpose_product(self._by_cell(self._score(mean, p)))
        if isinstance(self.log_parameter, DesignMatrix):
            first = self.family.in_parameter(self.y, mean, p)[0]
            gradient[self.log_parameter.start] += self.weights @ first
        return float(self._value(mean, p)), gradient

    def derivatives(self, theta: Array) -> Derivatives:
        mean, p = self.mean(theta), self.parameter(theta)
        score = self._score(mean, p)
        gradient = self.predictor.transpose_product(self._by_cell(score))
        information = self._constant_information
        information = information or self.predictor.gram(self._by_cell(self.observed(mean, p)))
        if isinstance(self.log_parameter, DesignMatrix):
            own, n_dense = self.log_parameter.start, len(information.dense)
            first, second, elasticity = self.family.in_parameter(self.y, mean, p)
            cross = self.predictor.transpose_product(self._by_cell(score * elasticity))
            gradient[own] = self.weights @ first
            information.dense[own] = information.dense[:, own] = cross[:n_dense]
            information.dense[own, own] = -(self.weights @ second)
            information.border[:, own] = cross[n_dense:]
        return Derivatives(float(self._value(mean, p)), gradient, information)

    def laplace_information(self, theta: Array) -> ArrowheadMatrix | None:
        """It is the observed information, which for least squares takes no pass over the rows."""
        return self._constant_information

    def expected_information(self, theta: Array) -> ArrowheadMatrix | None:
        if self.link_name == self.family.CANONICAL or not self.is_held:
            return None
        weights = self._expected(self.mean(theta), self.parameter(theta))
        return self.predictor.gram(self._by_cell(weights))

    @cached_property
    def sampling_units(self) -> SamplingUnits | None:
        if self.cluster is None:
            return None
        return SamplingUnits.of(np.ones(len(self.y)), np.zeros(len(self.y)), self.cluster, None)

    def scores(self, theta: Array) -> DesignMatrix:
        """By cluster; or else by cell, with the sum of its rows' squares."""
        score, cells = self._score(self.mean(theta), self.parameter(theta)), len(self.predictor)
        if self.cluster is None:
            root = np.sqrt(self._by_cell(self.weights * score**2))
            return self.predictor.combined(sparse.diags_array(root, format="csr"))
        by_row = by_rows(self.cell, self.weights * score, cells)
        return self.predictor.combined(summing(self.cluster, self.n_units) @ by_row)

    def score_residuals(self, theta: Array) -> tuple[Array, Array]:
        mean, p = self.mean(theta), self.parameter(theta)
        variance = self._by_cell(self.weights * self._expected(mean, p))
        return self._by_cell(self._score(mean, p)), variance

    @property
    def n_rows(self) -> int:
        return len(self.y)

    @cached_property
    def _saturated(self) -> float:
        return float(self._value(self.y, self.parameter(np.zeros(0))))

    def deviance(self, value: float) -> float:
        return 2 * (self._saturated - value) * self.family.dispersion(self.parameter(np.zeros(0)))

    def pearson(self, theta: Array) -> float:
        mean = self.mean(theta)
        variance = self.family.variance(mean, self.parameter(theta))[0]
        return float(self.weights @ ((self.y - mean) ** 2 / variance))

    def dispersion(self, theta: Array, edf: float) -> float:
        """Pearson's estimate, with the correction of Fletcher (2012) for sparse counts."""
        mean = self.mean(theta)
        growth = self.family.variance(mean, self.parameter(theta))[1]
        skew = max(-0.9, float(np.mean(growth * (self.y - mean))))
        return self.pearson(theta) / (self.n_rows - edf) / (1 + skew)

    @property
    def n_units(self) -> int:
        return self.n_rows if self.cluster is None else int(self.cluster.max()) + 1

    def restricted(self, kept: Array) -> Generalized:
        rows = kept if self.cluster is None else kept[self.cluster]
        cluster = None if self.cluster is None else self.cluster[rows]
        own = {"y": self.y[rows], "cell": self.cell[rows], "weights": self.weights[rows]}
        return replace(self, cluster=cluster, **own)  # type: ignore[arg-type]

    def pointwise(self, draws: Array) -> Array:
        p = self.parameter(draws)
        return self.family.kernel(self.y, self.mean(draws), p) + self.family.normalizer(self.y, p)

    @property
    def distinct_unit(self) -> Array:
        return np.arange(len(self.y))

    def simulate(self, draws: Array, rng: np.random.Generator) -> Array:
        outcomes = self.family.distribution(self.mean(draws), self.parameter(draws))
        return np.reshape(outcomes.rvs(random_state=rng), (len(draws), len(self.y)))
