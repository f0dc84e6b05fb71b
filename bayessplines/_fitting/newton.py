"""Maximizing a penalized likelihood at given smoothing parameters."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayessplines._algebra.arrowhead import ArrowheadMatrix, Covariance, Inverse, invert
from bayessplines._algebra.layout import Layout
from bayessplines._algebra.types import Array
from bayessplines._errors import DataError
from bayessplines._likelihoods.base import Derivatives, Likelihood

RIDGE = 1e-8
"""The precision of 'unpenalized' parameters. It moves no estimate noticeably, and it keeps the
maximum finite under separation, which then shows as an enormous standard error."""
EXACT, ROUGH = 1e-15, 1e-3
"""Tolerances on the squared distance to the maximum, in standard errors."""
_MOST_STEPS, _FEW_STEPS = 200, 15
_MOST_HALVINGS, _HALVINGS_IN_ALL = 60, 1000
"""Of one step, and of one search. A search that converges seldom needs a hundred."""


@dataclass(frozen=True)
class Problem:
    """A likelihood with its penalties, and Gaussian priors on the unpenalized parameters."""

    likelihood: Likelihood
    layout: Layout
    prior_precision: Array
    prior_mean: Array

    @classmethod
    def flat(cls, likelihood: Likelihood, layout: Layout) -> Problem:
        """With no priors but those that are part of the model."""
        precision = np.zeros(layout.size)
        for parameter in layout.fixed:
            precision[parameter.position] = parameter.prior_sd**-2 if parameter.informed else RIDGE
        return cls(likelihood, layout, precision, np.zeros(layout.size))

    def precision(self, log_sp: Array) -> Array:
        return self.prior_precision + np.exp(log_sp) @ self.layout.penalties


@dataclass(frozen=True)
class Mode:
    """The maximum at one set of smoothing parameters."""

    problem: Problem
    log_sp: Array
    precision: Array
    theta: Array
    derivatives: Derivatives
    inverse: Inverse
    """Of the observed information plus the penalty."""
    converged: bool

    @property
    def penalty(self) -> float:
        return float(self.precision @ (self.theta - self.problem.prior_mean) ** 2)

    @cached_property
    def information(self) -> ArrowheadMatrix:
        """Expected where the likelihood offers it, as in mgcv; otherwise observed."""
        expected = self.problem.likelihood.expected_information(self.theta)
        return self.derivatives.information if expected is None else expected

    @cached_property
    def covariance(self) -> Covariance:
        """The Bayesian covariance given the smoothing parameters, before any dispersion."""
        if self.information is self.derivatives.information:
            return self.inverse.covariance
        return invert(self.information.plus_diagonal(self.precision)).covariance

    @cached_property
    def edf(self) -> Array:
        return degrees_of_freedom(self.problem.layout, self.precision, self.covariance)


def degrees_of_freedom(layout: Layout, precision: Array, covariance: Covariance) -> Array:
    """Each parameter's share of tr((H + S)⁻¹H); an unpenalized one counts as one."""
    return np.where(layout.random, 1 - precision * covariance.diagonal(), 1.0)


@np.errstate(all="ignore")  # a search that overflows has not converged, and says so
def find_mode(
    problem: Problem,
    log_sp: Array,
    start: Array | Mode | None = None,
    tolerance: float = EXACT,
    most_steps: int = _MOST_STEPS,
) -> Mode:
    """Newton's method with step halving. Starting from a `Mode` saves one pass over the data."""
    precision, mean = problem.precision(log_sp), problem.prior_mean

    def evaluate(theta: Array, known: Derivatives | None = None) -> tuple[Derivatives, float]:
        at = known or problem.likelihood.derivatives(theta)
        usable = np.isfinite(at.value + at.gradient.sum() + at.information.dense.sum())
        return at, at.value - precision @ (theta - mean) ** 2 / 2 if usable else -np.inf

    def value(theta: Array) -> float:
        return problem.likelihood.value(theta) - precision @ (theta - mean) ** 2 / 2

    theta, known = (start.theta, start.derivatives) if isinstance(start, Mode) else (start, None)
    theta = mean if theta is None else theta
    at, objective = evaluate(theta, known)
    if objective == -np.inf:
        raise DataError(
            "The likelihood is not finite at the starting values. Look for extreme values in the "
            "outcome and in any offset."
        )
    converged, previous, spent = False, np.inf, 0
    for steps in range(most_steps + 1):
        inverse = invert(at.information.plus_diagonal(precision))
        gradient = at.gradient - precision * (theta - mean)
        step = inverse.covariance @ gradient
        # Twice the gain that the step promises, and its squared length in standard errors.
        decrement = gradient @ step
        if decrement < tolerance or previous <= decrement < 1e-8:
            converged = inverse.definite
            break
        if steps == most_steps or spent > _HALVINGS_IN_ALL:
            break
        previous, noise = decrement, 1e-12 * (1 + abs(objective))
        for halvings in range(_MOST_HALVINGS):
            trial = theta + step / 2**halvings
            if halvings > 1 and not value(trial) >= objective - 1000 * noise:
                continue  # the value alone rules it out, and derivatives can cost far more
            trial_at, trial_objective = evaluate(trial)
            if trial_objective >= objective + 1e-4 * decrement / 2**halvings - noise:
                break
        else:
            converged = inverse.definite and decrement < 1e-6
            break
        theta, at, objective = trial, trial_at, trial_objective
        spent += halvings
    return Mode(problem, log_sp, precision, theta, at, inverse, converged)


class Path:
    """Modes of one problem, each started from the one before.

    Each failure halves the steps that later searches get, as there may be no maximum to find.
    """

    def __init__(self, problem: Problem, start: Array | Mode | None = None) -> None:
        self.problem = problem
        self._start: Array | Mode | None = start
        self._failures = 0

    def __call__(self, log_sp: Array, tolerance: float = EXACT) -> Mode:
        steps = max(_MOST_STEPS >> self._failures, _FEW_STEPS)
        mode = find_mode(self.problem, log_sp, self._start, tolerance, steps)
        if not mode.converged and self._start is not None:
            fresh = find_mode(self.problem, log_sp, None, tolerance, steps)
            mode = fresh if fresh.converged else mode
        self._failures += not mode.converged
        if mode.converged:
            self._start = mode
        return mode
