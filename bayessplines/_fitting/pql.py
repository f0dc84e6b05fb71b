"""Penalized quasi-likelihood (Breslow and Clayton 1993).

Each round fits a weighted linear mixed model to the working response by maximum likelihood.
That model depends on the data only through the score, the expected information and Pearson's
statistic, so the working response itself is never formed.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from bayessplines._algebra.arrowhead import ArrowheadMatrix, Inverse, invert
from bayessplines._algebra.layout import Layout
from bayessplines._algebra.types import Array
from bayessplines._fitting.descent import Minimum
from bayessplines._fitting.laplace import Laplace, LaplacePoint, profiled_misfit
from bayessplines._fitting.newton import Mode, Problem, find_mode
from bayessplines._likelihoods.base import Derivatives, HasDeviance, Likelihood, require

_MOST_ROUNDS = 50


@dataclass(frozen=True)
class _WorkingModel(Likelihood):
    """Minus half the weighted sum of squares of the working residuals."""

    centre: Array
    at_centre: Derivatives

    def derivatives(self, theta: Array) -> Derivatives:
        at, step = self.at_centre, theta - self.centre
        pushed = at.information @ step
        value = at.value + step @ (at.gradient - pushed / 2)
        return Derivatives(float(value), at.gradient - pushed, at.information)


class _MaximumLikelihood(Laplace):
    """The working model's likelihood: only the random coefficients are integrated out."""

    def __init__(self, mode: Mode, model: HasDeviance, random_columns: Array) -> None:
        at = Derivatives(
            -model.pearson(mode.theta) / 2, mode.derivatives.gradient, mode.information
        )
        super().__init__(
            replace(mode.problem, likelihood=_WorkingModel(mode.theta, at)), mode.theta
        )
        self._n_rows, self._quasi = model.n_rows, mode.problem.likelihood.quasi
        whole = mode.information
        self._information = ArrowheadMatrix(
            random_columns.T @ whole.dense @ random_columns,
            whole.border @ random_columns,
            whole.tail,
        )

    def _curvature(self, mode: Mode) -> tuple[ArrowheadMatrix, Inverse, Array]:
        random = self.layout.random
        inverse = invert(self._information.plus_diagonal(mode.precision[random]))
        variances = np.zeros(self.layout.size)
        variances[random] = inverse.covariance.diagonal()
        return self._information, inverse, variances

    def misfit(self, mode: Mode) -> tuple[float, float]:
        total = mode.penalty - 2 * mode.derivatives.value
        return profiled_misfit(total, self._n_rows) if self._quasi else (total / 2, 1.0)

    def _information_drift(self, point: LaplacePoint, free: Array) -> Array:
        return np.zeros(len(point.mode.log_sp))


def _random_columns(layout: Layout) -> Array:
    """The map from the random coefficients to the dense parameters, under the ML split."""
    transform = np.eye(layout.n_dense)
    for block in layout.blocks:
        if block.start < layout.n_dense:
            transform[block.start - len(block.ml_shift) : block.start, block.span] = block.ml_shift
    return transform[:, layout.random[: layout.n_dense]]


def fit_pql(problem: Problem) -> Minimum[LaplacePoint]:
    """The point at which the working model reproduces its own smoothing parameters."""
    model = require(problem.likelihood, HasDeviance, "PQL, which needs working weights,")
    random_columns = _random_columns(problem.layout)
    mode = Laplace(problem).minimize().point.mode
    for _ in range(_MOST_ROUNDS):
        working = _MaximumLikelihood(mode, model, random_columns).minimize(mode.log_sp)
        previous, mode = mode, find_mode(problem, working.point.mode.log_sp, mode.theta)
        if np.abs(mode.edf - previous.edf).sum() < 1e-5:
            return Minimum(replace(working.point, mode=mode), working.converged)
    return Minimum(replace(working.point, mode=mode), False)
