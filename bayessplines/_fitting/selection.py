"""Choosing smoothing parameters by a prediction-error criterion, and profiling any criterion."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol, TypeVar

import numpy as np

from bayessplines._algebra.types import Array
from bayessplines._fitting.criteria import Criterion
from bayessplines._fitting.descent import Minimum, central_differences, descend
from bayessplines._fitting.laplace import Laplace, log_spectrum
from bayessplines._fitting.newton import Mode, Path, Problem

_PROFILE_POINTS = 45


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
