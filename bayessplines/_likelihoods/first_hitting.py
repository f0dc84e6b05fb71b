"""The likelihood of censored first-hitting times, given survival to entry."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from bayessplines._algebra.batches import in_batches
from bayessplines._algebra.matrices import DesignMatrix
from bayessplines._algebra.sparse import summing, times_diagonal
from bayessplines._algebra.types import Array
from bayessplines._data.times import EventTimes
from bayessplines._likelihoods.base import (
    Derivatives,
    HasFolds,
    HasPointwise,
    HasResiduals,
    HasScores,
    HasWorkingResponse,
    Likelihood,
    WorkingResponse,
    assemble,
)
from bayessplines._likelihoods.wiener import PAIRS, Wiener, of_logarithm

_DRIFT_FLOOR = 0.05
"""For the working weights, in units of one over the mean time observed."""


@dataclass(frozen=True)
class _Part:
    """Rows that contribute weights·formula(process, *times)."""

    formula: Callable[..., Any]
    rows: Array
    times: tuple[Array, ...]
    weights: Array
    """Negative for survival to entry, on which the rest is conditional."""

    def derivatives(self, process: Wiener, value: Array) -> Array:
        if self.formula is Wiener.log_density:
            return process.density_derivatives(self.times[0])
        if self.formula is Wiener.log_survival:
            return of_logarithm(process.survival_derivatives(self.times[0], value))
        left = self.times[0] if self.formula is Wiener.log_between else np.zeros(len(value))
        return process.between_derivatives(left, self.times[-1], value)

    def with_gradient(self, process: Wiener) -> tuple[Array, Sequence[Array]]:
        """The formula's values, and their three first derivatives."""
        if self.formula is Wiener.log_density:
            return process.density_with_gradient(self.times[0])
        if self.formula is Wiener.log_survival:
            return process.survival_with_gradient(self.times[0])
        process = replace(process, log_volatility=process.log_volatility.repeat(len(self.rows)))
        value = self.formula(process, *self.times)
        return value, list(self.derivatives(process, value)[:3])


@dataclass(frozen=True)
class FirstHitting(Likelihood, HasFolds, HasPointwise, HasResiduals, HasScores, HasWorkingResponse):
    """`predictors` are the drift, the log initial level and the log volatility."""

    predictors: tuple[DesignMatrix, ...]
    times: EventTimes
    weights: Array
    unit: Array
    """The independent subject or cluster of each row."""
    robust: bool = False
    group_df: float = 0.0
    """Fitted effects of groups take up some of the noise, so at their mode the volatility v is too
    small. As in REML, what is maximized gains log v times half of their degrees of freedom."""

    def adjustment(self, theta: Array) -> Array:
        return self.group_df / 2 * theta[..., self.predictors[2].start]

    @cached_property
    def parts(self) -> list[_Part]:
        times, from_zero = self.times, self.times.left == 0
        kinds: list[tuple[Callable[..., Any], Array, tuple[Array, ...], float]] = [
            (Wiener.log_density, times.exact, (times.left,), 1),
            (Wiener.log_survival, times.censored, (times.left,), 1),
            (Wiener.log_cdf, times.bracketed & from_zero, (times.right,), 1),
            (Wiener.log_between, times.bracketed & ~from_zero, (times.left, times.right), 1),
            (Wiener.log_survival, times.entry > 0, (times.entry,), -1),
        ]
        return [
            _Part(
                formula,
                np.flatnonzero(rows),
                tuple(t[rows] for t in ends),
                sign * self.weights[rows],
            )
            for formula, rows, ends, sign in kinds
            if rows.any()
        ]

    def _process(self, theta: Array) -> Wiener:
        drift, log_level, log_volatility = (columns(theta) for columns in self.predictors)
        return Wiener(drift, log_level, log_volatility)

    @cached_property
    def _by_unit(self) -> sparse.csr_array:
        return summing(self.unit, self.n_units)

    def pointwise(self, draws: Array) -> Array:
        process = self._process(draws)
        total = np.zeros(process.drift.shape)
        for part in self.parts:
            own = part.formula(process.take(part.rows), *part.times)
            total[..., part.rows] += part.weights * own
        return (self._by_unit @ total.T).T

    @property
    def distinct_unit(self) -> Array:
        return np.arange(self.n_units)

    def value(self, theta: Array) -> float:
        return float(self.pointwise(theta).sum() + self.adjustment(theta))

    @cached_property
    def _part_columns(self) -> list[list[DesignMatrix]]:
        """The predictors on each part's rows. The volatility is the same on all."""
        *own, volatility = self.predictors
        return [
            [*(columns.take(part.rows) for columns in own), volatility.take(slice(1))]
            for part in self.parts
        ]

    def values(self, draws: Array) -> Array:
        def total(batch: Array) -> Array:
            result = self.adjustment(batch)
            for part, predictors in zip(self.parts, self._part_columns, strict=True):
                process = Wiener(*(columns(batch) for columns in predictors))  # type: ignore[arg-type]
                result += part.formula(process, *part.times) @ part.weights
            return result

        return in_batches(total, draws, len(self.times))

    def value_and_gradient(self, theta: Array) -> tuple[float, Array]:
        total, gradient = 0.0, np.zeros(len(theta))
        for part, (drift, level, volatility) in zip(self.parts, self._part_columns, strict=True):
            value, first = part.with_gradient(Wiener(drift(theta), level(theta), volatility(theta)))
            gradient += drift.transpose_product(part.weights * first[0]) + level.transpose_product(
                part.weights * first[1]
            )
            gradient[volatility.start] += part.weights @ first[2]
            total += part.weights @ value
        gradient[self.predictors[2].start] += self.group_df / 2
        return float(total + self.adjustment(theta)), gradient

    def _by_row(self, theta: Array) -> tuple[float, Array]:
        process, total, rows = self._process(theta), 0.0, np.zeros((9, len(self.times)))
        for part in self.parts:
            own = process.take(part.rows)
            value = part.formula(own, *part.times)
            total += part.weights @ value
            rows[:, part.rows] += part.weights * part.derivatives(own, value)
        return total, rows

    def derivatives(self, theta: Array) -> Derivatives:
        value, rows = self._by_row(theta)
        used = [columns.dense.size > 0 or columns.tail is not None for columns in self.predictors]
        second = {
            (i, j): d for (i, j), d in zip(PAIRS, rows[3:], strict=True) if used[i] and used[j]
        }
        rows[2] += self.group_df / 2 / len(self.times)
        return assemble(
            value + float(self.adjustment(theta)), self.predictors, list(rows[:3]), second
        )

    @property
    def n_units(self) -> int:
        return int(self.unit.max()) + 1

    def restricted(self, kept: Array) -> FirstHitting:
        rows = kept[self.unit]
        predictors = tuple(columns.take(rows) for columns in self.predictors)
        unit = np.unique(self.unit[rows], return_inverse=True)[1]
        return FirstHitting(predictors, self.times.take(rows), self.weights[rows], unit)

    def scores(self, theta: Array) -> DesignMatrix:
        slopes = self._by_row(theta)[1][:3]
        drift, level, volatility = (
            columns.combined(times_diagonal(self._by_unit, own))
            for columns, own in zip(self.predictors, slopes, strict=True)
        )
        return drift.plus(level).plus(volatility)

    def score_residuals(self, theta: Array) -> tuple[Array, Array]:
        score = self._by_row(theta)[1][0]
        return score, score**2 / (1 if self.robust else self.weights)

    def working_response(self, theta: Array) -> WorkingResponse:
        """Yu, Tu and Lee (2009): the score in μ is that of least squares with weight M and
        response 1/M, where M is the event time or its expectation after censoring.

        That expectation is infinite unless the drift is positive, so the drift is floored.
        """
        times, process = self.times, self._process(theta)
        own = process.take(times.censored)
        floored = np.maximum(own.drift, _DRIFT_FLOOR / times.left.mean())
        completed = times.left.copy()
        completed[times.censored] = Wiener(floored, own.log_level, own.log_volatility).mean_beyond(
            times.left[times.censored]
        )
        volatility = float(np.exp(process.log_volatility[0]))
        return WorkingResponse(self.predictors[0], completed, 1 / completed, volatility)
