"""Log titres from two normal components, mixed in the proportions of a prevalence.

A row has the density q·f₀ + p·f₁. Beyond a detection limit, or between two dilutions, each f is
that interval's probability instead.

With r = p·f₁/(q·f₀ + p·f₁), the chance that the row is positive, the gradient is the r-weighted
mean of the two classes' gradients. The Hessian is the mean of theirs, plus r·(1 - r) times the
square of the difference between their gradients (Louis 1982).
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations_with_replacement

import numpy as np

from bayessplines._algebra.arrowhead import ArrowheadMatrix
from bayessplines._algebra.batches import in_batches
from bayessplines._algebra.matrices import DesignMatrix
from bayessplines._algebra.sparse import by_rows
from bayessplines._algebra.types import Array
from bayessplines._likelihoods.base import (
    CanSimulate,
    Derivatives,
    HasFolds,
    HasIdentifiedIntegral,
    HasPointwise,
    HasResiduals,
    IdentifiedIntegral,
    Likelihood,
    assemble,
)
from bayessplines._likelihoods.links import Link
from bayessplines._likelihoods.predictor_map import PredictorMap, with_curvature, with_pullback
from bayessplines._likelihoods.sampling_units import HasSamplingUnits, SamplingUnits
from bayessplines._likelihoods.titres import Titres

_LEAST_LOG_SD = -20.0
"""A component that shrinks onto one titre has an unbounded likelihood. Newton's steps stop here."""
_NODES = np.linspace(-6, 6, 49)
"""In each component's SDs: where the expected information is integrated."""
_PAIRS = list(combinations_with_replacement(range(5), 2))
"""Of a row's predictors: η, then the mean and log SD of the lower component and of the higher."""


@dataclass(frozen=True)
class Mixture(Likelihood, HasFolds, HasPointwise, HasResiduals, HasSamplingUnits, CanSimulate):
    """`predictor` has one row for each cell, and `components` the four other predictors."""

    predictor: PredictorMap
    link: Link
    components: DesignMatrix
    titres: Titres
    cell: Array
    weights: Array
    cluster: Array | None = None
    robust: bool = False
    stratum: Array | None = None

    def _joint(self, logs: tuple[Array, Array], own: Array) -> tuple[Array, Array]:
        """log(q·f₀) and log(p·f₁), from log p and log q of the cells."""
        density = self.titres.intervals.log_density
        low, high = (density(own[..., i, None], own[..., i + 1, None]) for i in (0, 2))
        return logs[1][..., self.cell] + low, logs[0][..., self.cell] + high

    def log_odds(self, theta: Array) -> Array:
        """That each row is positive, given its titre."""
        low, high = self._joint(self.link.logs(self.predictor(theta)), self.components(theta))
        return high - low

    def pointwise(self, draws: Array) -> Array:
        logs = self.link.logs(self.predictor(draws))
        return np.logaddexp(*self._joint(logs, self.components(draws)))

    @property
    def distinct_unit(self) -> Array:
        return np.arange(len(self.cell))

    def value(self, theta: Array) -> float:
        return float(self.pointwise(theta) @ self.weights)

    def values(self, draws: Array) -> Array:
        return in_batches(lambda batch: self.pointwise(batch) @ self.weights, draws, len(self.cell))

    def value_and_gradient(self, theta: Array) -> tuple[float, Array]:
        eta, pullback = with_pullback(self.predictor, theta)
        own, titres = self.components(theta), self.titres
        joint = np.array(self._joint(self.link.logs(eta), own))
        values = np.logaddexp(*joint)
        chances = np.exp(joint - values)  # of being negative, and of being positive
        up, down = self.link.rates(eta)
        by_eta = self._by_cell(chances[1]) * up - self._by_cell(chances[0]) * down
        by_component = [
            titres.intervals.gradient(*each) @ (chance * self.weights)
            for each, chance in zip(own.reshape(2, 2), chances, strict=True)
        ]
        gradient = pullback(by_eta) + self.components.transpose_product(
            np.concatenate(by_component)
        )
        return float(values @ self.weights), gradient

    @cached_property
    def _constant(self) -> list[DesignMatrix]:
        """The components' parameters, as predictors on the cells."""
        return [self.components.take(np.full(len(self.predictor), i)) for i in range(4)]

    def _by_cell(self, values: Array) -> Array:
        return np.bincount(self.cell, self.weights * values, len(self.predictor))

    def _classes(self, theta: Array, eta: Array) -> tuple[Array, Array, Array, Array]:
        """Each row's value; and by class, its chance, and the gradient and Hessian given it."""
        own, titres, n = self.components(theta), self.titres, len(self.cell)
        (up, down), bend = self.link.rates(eta), self.link.relative_curvature(eta)
        logs = np.array(self.link.logs(eta))[::-1, self.cell]
        gradients, hessians = np.zeros((2, 3, n)), np.zeros((2, 3, 3, n))
        gradients[:, 0] = np.array([-down, up])[:, self.cell]
        hessians[:, 0, 0] = np.array([-down * (bend + down), up * (bend - up)])[:, self.cell]
        for c, each in enumerate(own.reshape(2, 2)):
            logs[c] += titres.intervals.log_density(*each)
            gradients[c, 1:] = titres.intervals.gradient(*each)
            hessians[c, 1:, 1:] = titres.intervals.hessian(*each)
        value = np.logaddexp(*logs)
        return value, np.exp(logs - value), gradients, hessians

    def _row_scores(self, theta: Array, eta: Array) -> Array:
        _, chances, gradients, _ = self._classes(theta, eta)
        return _joined(*(chances[:, None] * gradients))

    def derivatives(self, theta: Array) -> Derivatives:
        tangent = self.predictor.tangent(theta)
        value, chances, gradients, hessians = self._classes(theta, tangent(theta))
        gap = _joined(-gradients[0], gradients[1]) * np.sqrt(chances.prod(axis=0))
        second = {(i, j): gap[i] * gap[j] for i, j in _PAIRS}
        for c, places in enumerate([(0, 1, 2), (0, 3, 4)]):
            for i, j in ((0, 0), (1, 1), (1, 2), (2, 2)):
                second[places[i], places[j]] += chances[c] * hessians[c, i, j]
        first = [self._by_cell(own) for own in _joined(*(chances[:, None] * gradients))]
        by_cell = {pair: self._by_cell(own) for pair, own in second.items()}
        collapsed = self.components(theta)[1::2].min() < _LEAST_LOG_SD
        total = -np.inf if collapsed else float(value @ self.weights)
        at = assemble(total, [tangent, *self._constant], first, by_cell)
        return with_curvature(at, self.predictor, theta, first[0], tangent)

    def _expected(self, theta: Array, eta: Array) -> dict[tuple[int, int], Array]:
        """One person's information in each cell: ∫∂f·∂f/f over the possible results."""
        own = self.components(theta).reshape(2, 2)
        results, steps = self.titres.possible((own[:, :1] + np.exp(own[:, 1:]) * _NODES).ravel())
        (low, *by_low), (high, *by_high) = (
            np.exp(results.log_density(*each))
            * steps
            * [np.ones(len(steps)), *results.gradient(*each)]
            for each in own
        )
        p, q = np.exp(self.link.logs(eta))
        shapes, sizes = [high - low, *by_low, *by_high], [self.link.slope(eta), q, q, p, p]
        products = np.array([shapes[i] * shapes[j] for i, j in _PAIRS])
        integrals = products @ (1 / (np.outer(low, q) + np.outer(high, p) + 1e-300))
        pairs = zip(_PAIRS, integrals, strict=True)
        return {(i, j): sizes[i] * sizes[j] * integral for (i, j), integral in pairs}

    def expected_information(self, theta: Array) -> ArrowheadMatrix:
        """A mixture's observed information can be indefinite."""
        tangent, people = self.predictor.tangent(theta), self._by_cell(np.ones(len(self.cell)))
        second = {
            pair: -people * own for pair, own in self._expected(theta, tangent(theta)).items()
        }
        return assemble(0, [tangent, *self._constant], [0 * people] * 5, second).information

    laplace_information = expected_information

    def score_residuals(self, theta: Array) -> tuple[Array, Array]:
        eta = self.predictor(theta)
        variance = self._by_cell(self.weights) * self._expected(theta, eta)[0, 0]
        return self._by_cell(self._row_scores(theta, eta)[0]), variance

    def _on_rows(self, theta: Array, slopes: Array) -> DesignMatrix:
        """From each row's derivatives in its five predictors, those in the parameters."""
        own = self.components.widened()
        rows = self.predictor.tangent(theta).combined(
            by_rows(self.cell, slopes[0], len(self.predictor))
        )
        return rows.plus(replace(own, dense=slopes[1:].T @ own.dense, offset=rows.offset))

    def log_odds_gradient(self, theta: Array) -> DesignMatrix:
        gradients = self._classes(theta, self.predictor(theta))[2]
        return self._on_rows(theta, _joined(-gradients[0], gradients[1]))

    def scores(self, theta: Array) -> DesignMatrix:
        rows = self._on_rows(theta, self.weights * self._row_scores(theta, self.predictor(theta)))
        return rows if self.sampling_units is None else rows.combined(self.sampling_units.positives)

    @cached_property
    def sampling_units(self) -> SamplingUnits | None:
        if self.cluster is None and self.stratum is None:
            return None
        people = np.ones(len(self.cell))
        return SamplingUnits.of(people, 0 * people, self.cluster, self.stratum)

    @property
    def n_units(self) -> int:
        return len(self.cell) if self.cluster is None else int(self.cluster.max()) + 1

    def restricted(self, kept: Array) -> Mixture:
        kept = kept if self.cluster is None else kept[self.cluster]
        return replace(self, weights=self.weights * kept)

    def identified_integral(self, theta: Array) -> IdentifiedIntegral | None:
        if not isinstance(self.predictor, HasIdentifiedIntegral):
            return None
        each = self._expected(theta, self.predictor(theta))[0, 0]
        return self.predictor.identified_integral(theta, self._by_cell(each[self.cell]))

    def simulate(self, draws: Array, rng: np.random.Generator) -> Array:
        """Titres in the assay's units. One beyond a limit is given as that limit."""
        p, own = self.link.probability(self.predictor(draws))[:, self.cell], self.components(draws)
        positive = rng.random(p.shape) < p
        mean, log_sd = (np.where(positive, own[:, [i + 2]], own[:, [i]]) for i in (0, 1))
        return np.exp(self.titres.read(rng.normal(mean, np.exp(log_sd))).clip(-700, 700))


def _joined(low: Array, high: Array) -> Array:
    """From the classes' gradients in η and their own two parameters, the sum in all five."""
    return np.vstack([low[0] + high[0], low[1:], high[1:]])
