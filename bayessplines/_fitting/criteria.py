"""Prediction-error criteria, the search for their minimum, and the profile of any criterion."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Protocol, TypeVar

import numpy as np

from bayessplines._algebra.arrowhead import invert
from bayessplines._algebra.types import Array
from bayessplines._errors import DataError
from bayessplines._fitting.descent import Minimum, central_differences, descend
from bayessplines._fitting.laplace import Laplace, log_spectrum
from bayessplines._fitting.newton import Mode, Path, Problem, find_mode
from bayessplines._likelihoods.base import (
    HasDeviance,
    HasFolds,
    HasWorkingResponse,
    Likelihood,
    require,
)
from bayessplines._parallel import in_order

CRITERIA = ("ubre", "gcv", "aic", "cv")
_DEFAULT_FOLDS = 10
_PROFILE_POINTS = 45


@dataclass(frozen=True)
class Criterion:
    """A score to minimize. `in_log_likelihood` maps it, increasingly, onto that scale."""

    score: Callable[[Mode], float]
    in_log_likelihood: Callable[[float], float]


def criterion_for(
    problem: Problem, name: str, folds: int | None = None, seed: int = 0
) -> Criterion:
    """One of `CRITERIA`, or 'working_cv'."""
    if problem.likelihood.quasi and name in ("ubre", "aic"):
        raise DataError(
            f"criterion={name!r} needs a known dispersion. With overdispersion use 'gcv' or 'cv'."
        )
    if name == "aic":
        return Criterion(lambda mode: aic(mode.derivatives.value, mode.edf.sum()), lambda s: s / 2)
    if name == "cv":
        return _cross_validation(problem, folds or _DEFAULT_FOLDS, seed)
    if name == "working_cv":
        return _working_cross_validation(problem)
    model = require(problem.likelihood, HasDeviance, f"criterion={name!r}, which needs a deviance,")
    n = model.n_rows

    def ubre(mode: Mode) -> float:
        return float((model.deviance(mode.derivatives.value) + 2 * mode.edf.sum()) / n - 1)

    def gcv(mode: Mode) -> float:
        left = max(n - mode.edf.sum() + model.n_held, 1e-9)
        return float(n * model.deviance(mode.derivatives.value) / left**2)

    if name == "ubre":
        return Criterion(ubre, lambda score: n * score / 2)
    return Criterion(gcv, lambda score: n * float(np.log(max(score, 1e-300))) / 2)


def aic(loglik: float, edf: float) -> float:
    return float(2 * edf - 2 * loglik)


def _cross_validation(problem: Problem, folds: int, seed: int) -> Criterion:
    """Minus twice the held-out log-likelihood, summed over the folds.

    A fold's share is the whole log-likelihood less that of the rest (Verweij and van Houwelingen
    1993), which also suits a likelihood that is not a sum over rows.
    """
    likelihood = require(problem.likelihood, HasFolds, "criterion='cv'")
    if folds > likelihood.n_units:
        raise DataError(f"folds={folds} is more than the {likelihood.n_units} rows to divide.")
    fold = np.random.default_rng(seed).permutation(likelihood.n_units) % folds
    training = [replace(problem, likelihood=likelihood.restricted(fold != f)) for f in range(folds)]

    def score(mode: Mode) -> float:
        refit = partial(_held_out, problem.likelihood, mode.log_sp, mode.theta)
        return -2 * sum(in_order([partial(refit, part) for part in training]))

    return Criterion(score, lambda total: total / 2)


def _held_out(whole: Likelihood, log_sp: Array, start: Array, training: Problem) -> float:
    refit = find_mode(training, log_sp, start)
    return whole.value(refit.theta) - refit.derivatives.value


def _working_cross_validation(problem: Problem) -> Criterion:
    """Leave-one-out error of the working least squares, its weights held at the full fit."""
    likelihood = require(problem.likelihood, HasWorkingResponse, "criterion='working_cv'")
    n = require(problem.likelihood, HasFolds, "criterion='working_cv'").n_units

    def score(mode: Mode) -> float:
        working = likelihood.working_response(mode.theta)
        columns, weights = working.columns, working.weights
        precision = columns.gram(weights).plus_diagonal(working.scale * mode.precision)
        covariance = invert(precision).covariance
        fitted = columns(
            covariance @ columns.transpose_product(weights * (working.response - columns.offset))
        )
        kept = np.maximum(1 - weights * columns.variance(covariance), 1e-12)
        return float(weights @ ((working.response - fitted) / kept) ** 2)

    return Criterion(score, lambda total: n * float(np.log(total)) / 2)


class _HasMode(Protocol):
    @property
    def mode(self) -> Mode: ...


_Point = TypeVar("_Point", bound=_HasMode)


@dataclass(frozen=True)
class CriterionPoint:
    mode: Mode
    score: float
    value: float
    """The score on the scale of a log-likelihood."""


class Scorer:
    """A criterion as a function of the log smoothing parameters."""

    def __init__(self, problem: Problem, criterion: Criterion, start: Array | None = None) -> None:
        self._criterion, self._path = criterion, Path(problem, start)

    def __call__(self, log_sp: Array) -> CriterionPoint:
        mode = self._path(log_sp)
        score = self._criterion.score(mode)
        return CriterionPoint(mode, score, self._criterion.in_log_likelihood(score))

    def descend(self, start: Array) -> Minimum[CriterionPoint]:
        free = self._path.problem.layout.free

        def gradient(point: CriterionPoint) -> Array:
            return central_differences(lambda x: self(x).value, point.mode.log_sp, free)

        return descend(self, gradient, start, free, longest_step=1.0)


def select(problem: Problem, criterion: Criterion, everywhere: bool) -> Minimum[CriterionPoint]:
    """The minimum nearest the REML fit or, `everywhere`, the lowest that profiling finds."""
    start = Laplace(problem).minimize().point.mode
    scorer = Scorer(problem, criterion, start.theta)
    best = scorer.descend(start.log_sp)
    for _ in range(5 * everywhere):
        before = best.point.value
        for j in problem.layout.estimated:
            points = profile(scorer, best.point.mode, j)
            values = np.array([np.inf, *(point.value for point in points), np.inf])
            dips = (values[1:-1] < values[:-2]) & (values[1:-1] <= values[2:])
            for i in np.flatnonzero(dips):
                found = scorer.descend(points[i].mode.log_sp)
                if found.point.mode.converged and found.point.value < best.point.value - 1e-6:
                    best = found
        if best.point.value > before - 1e-4:
            break
    return best


def profile_grid(mode: Mode, j: int) -> Array:
    """Log smoothing parameters that take penalty j from almost no effect to its full effect."""
    spectrum = log_spectrum(mode.information, mode.problem.layout.block_of(j))
    low = min(max(spectrum[-1] - 4, spectrum[0] - 25), mode.log_sp[j] - 2)
    grid = np.linspace(low, spectrum[0] + 5, _PROFILE_POINTS)
    return np.unique(np.append(grid, mode.log_sp[j]))


def profile(evaluate: Callable[[Array], _Point], mode: Mode, j: int) -> list[_Point]:
    """A criterion along penalty j, the others held, from the smoothest fit to the roughest.

    Points at which the fit did not converge are left out, but for that of `mode`. A failure is
    slow, so if `mode` is one too, no rougher fit is tried after another.
    """
    own, points, hopeless = np.arange(len(mode.log_sp)) == j, [], False
    for value in profile_grid(mode, j)[::-1]:
        if hopeless and value != mode.log_sp[j]:
            continue
        point = evaluate(np.where(own, value, mode.log_sp))
        hopeless |= not (point.mode.converged or mode.converged)
        if point.mode.converged or value == mode.log_sp[j]:
            points.append(point)
    return points
