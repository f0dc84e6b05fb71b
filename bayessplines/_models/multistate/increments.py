"""A fitted hazard's increment in each step of time, and the chain rule back to its parameters."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from bayessplines._algebra.matrices import DesignMatrix
from bayessplines._algebra.types import Array
from bayessplines._data.times import reached
from bayessplines._inference.fitted import FittedModel
from bayessplines._likelihoods.wiener import Wiener
from bayessplines._models.hazards.cox_setup import CoxSetup
from bayessplines._models.hazards.risk_sets import cells_until
from bayessplines._models.threshold.threshold_setup import VOLATILITY, processes

_DIFFERENCE = 1e-6


@dataclass(frozen=True)
class Slopes:
    """The derivatives of a result at each time in the increments of each step until that time.

    They are a sum over a few factors, by_step × by_time, so that a cohort's are one matrix product.
    Where a row has increments for each of several onsets, those are the factors.
    """

    by_step: Array
    """By row, factor and step."""
    by_time: Array | None
    """By row, factor and time. With None, each time is its own factor."""
    until: Array
    """By time and step: whether the step is over by then."""

    def along(self, change: Array) -> Array:
        """By row and time, the effect of a (row, onset, step) change in the increments."""
        moved = self.by_step * change
        if self.by_time is None:
            return np.einsum("its,ts->it", moved, self.until)
        totals = moved.reshape(-1, moved.shape[-1]) @ self.until.T
        return (totals.reshape(*moved.shape[:2], -1) * self.by_time).sum(axis=1)

    def weighted(self, rows: Array, weights: Array, summed: bool, onsets: bool) -> Array:
        """Written out for some rows, or for their sum: by point, and then by onset and step."""
        by_step = self.by_step[rows] * weights[:, None, None]
        if self.by_time is None:
            whole = by_step.sum(axis=0) if summed else by_step
        elif onsets:
            form = "igt,igs->tgs" if summed else "igt,igs->itgs"
            whole = np.einsum(form, self.by_time[rows], by_step, optimize=True)
            return (whole * self.until[:, None]).reshape(-1, by_step[0].size)
        elif summed:
            whole = np.tensordot(self.by_time[rows], by_step, ((0, 1), (0, 1)))
        else:
            whole = self.by_time[rows].transpose(0, 2, 1) @ by_step
        return (whole * self.until).reshape(-1, self.until.shape[1])


@dataclass(frozen=True)
class Gradient:
    """Of some points, in one fit. Each array ends with the axis that is named."""

    coefficients: Array
    """By parameter, if the jumps of a Cox baseline stayed as they are."""
    loads: Array
    """By the log of each such jump."""
    unmarked_loads: Array
    """Of a marker model, the part of those that comes through the hazard of the unmarked."""

    @classmethod
    def zeros(cls, fitted: FittedModel[Any], *points: int) -> Gradient:
        cells = len(fitted.setup.keys) if isinstance(fitted.setup, CoxSetup) else 0
        sizes = fitted.design.size, cells, cells if fitted.design.predictors[0].onsets else 0
        return cls(*(np.zeros((*points, size)) for size in sizes))

    def map(self, function: Callable[[Array], Array]) -> Gradient:
        return Gradient(*map(function, (self.coefficients, self.loads, self.unmarked_loads)))

    def add(self, columns: DesignMatrix, by_row: Array, shares: Array | None) -> None:
        """From the (row, time) derivatives in a predictor."""
        parts = [(columns.span, columns.dense)]
        if columns.tail is not None:
            parts.append((slice(columns.n_dense, None), columns.tail))
        for span, matrix in parts:
            if shares is not None:
                self.coefficients[0, :, span] += (matrix.T @ (by_row * shares[:, None])).T
            else:
                dense = sparse.csr_array(matrix).toarray() if sparse.issparse(matrix) else matrix
                self.coefficients[..., span] += by_row[..., None] * dense[:, None]


class Increments(ABC):
    """Of some rows, in the steps that have given ends."""

    cells: int
    """The number of increments that a row has."""

    @abstractmethod
    def at(self, theta: Array) -> Callable[[slice], Array]:
        """From some of the rows to their increments by parameter vector, row, onset and step."""

    @abstractmethod
    def add_gradient(
        self, rows: slice, increments: Array, slopes: Slopes, shares: Array | None, into: Gradient
    ) -> None:
        """Add to a (row, time) gradient at the estimate. An average has one row."""


def jump_times(setup: CoxSetup) -> Array:
    """Of each cell of the baseline."""
    return setup.edges[1:][setup.keys % (len(setup.edges) - 1)]


def _steps(cumulative: Array) -> Array:
    return np.diff(cumulative, prepend=0.0)


class ProportionalIncrements(Increments):
    """Rows with proportional hazards share a path, so that a cohort needs few of them."""

    def __init__(
        self,
        fitted: FittedModel[Any],
        rows: pd.DataFrame,
        ends: Array,
        given: float | str | None,
        pooled: bool,
        with_onsets: Callable[[pd.DataFrame], pd.DataFrame] | None,
    ) -> None:
        setup = fitted.setup
        self._fitted, self._ends, self._steady = fitted, ends, fitted.design.columns(rows)
        self._first, self._path = setup.proportional(fitted.design, rows.reset_index(drop=True))
        self._unmarked = bool(fitted.design.predictors[0].onsets) and with_onsets is None
        lines = rows.iloc[self._first]
        lines = lines if with_onsets is None else with_onsets(lines)
        only = ends if pooled and setup.STEPS else None
        self._paths = setup.paths(fitted, lines, ends.max(), given, only)
        self._at, self._onsets = self._paths.locate(ends), len(lines) // len(self._first)
        self.cells = self._onsets * len(ends)

    def _ratios(self, theta: Array) -> Array:
        """Of each row's hazard to that of its path."""
        eta = self._steady(theta)
        return np.exp(np.minimum(eta - eta[..., self._first[self._path]], 300))

    def at(self, theta: Array) -> Callable[[slice], Array]:
        own = np.maximum(_steps(self._at.cumulative(self._paths.masses(theta, None))), 0)
        own = own.reshape(len(theta), len(self._first), self._onsets, -1)
        ratios = self._ratios(theta)[..., None, None]
        if len(self._first) == 1:
            return lambda rows: ratios[:, rows] * own
        return lambda rows: ratios[:, rows] * own[:, self._path[rows]]

    @cached_property
    def _ratio(self) -> Array:
        return self._ratios(self._fitted.estimate.theta)

    @cached_property
    def _in_time(self) -> Array:
        """By path, increment and dense parameter: the derivatives beside the steady terms'."""
        paths, theta, size = self._paths, self._fitted.estimate.theta, self._steady.n_dense
        columns = paths.columns.expanded().widened().dense.T.reshape(size, *paths.counted.shape)
        steady = self._steady.take(self._first.repeat(self._onsets)).widened().dense
        columns = columns - steady.T[..., None]
        if not paths.steps:  # a piecewise baseline is linear in the parameters
            logs = paths.baseline(np.eye(size + 1, len(theta), -1), None)
            columns += logs[1:] - logs[0]
        slopes = _steps(self._at.cumulative(columns * paths.masses(theta[None], None)))
        return slopes.reshape(size, len(self._first), self.cells).transpose(1, 2, 0)

    @cached_property
    def _in_jumps(self) -> list[sparse.csr_array]:
        """For each path, by increment and cell: how much of it is that jump of the baseline."""
        setup, paths = self._fitted.setup, self._paths
        passed = cells_until(setup.edges[1:], setup.keys, paths.stratum[:, None], paths.breaks)
        counts = (np.diff(passed) * paths.counted).ravel()
        episode = np.arange(len(counts)).repeat(counts)
        cell = (passed[:, :-1].ravel() - counts.cumsum() + counts)[episode] + np.arange(
            len(episode)
        )
        logs = paths.columns(self._fitted.estimate.theta)[episode] + setup.jumps.log_size[cell]
        step = np.searchsorted(reached(self._ends), jump_times(setup)[cell])
        place, kept = (
            episode // paths.counted.shape[1] * len(self._ends) + step,
            step < len(self._ends),
        )
        whole = sparse.csr_array(
            (np.exp(np.minimum(logs[kept], 300)), (place[kept], cell[kept])),
            (len(self._first) * self.cells, len(setup.keys)),
        )
        return [whole[start : start + self.cells] for start in range(0, whole.shape[0], self.cells)]

    def add_gradient(
        self, rows: slice, increments: Array, slopes: Slopes, shares: Array | None, into: Gradient
    ) -> None:
        into.add(self._steady.take(rows), slopes.along(increments), shares)
        weights = self._ratio[rows] * (1 if shares is None else shares)
        for path, members in self._members(rows):
            own = slopes.weighted(members, weights[members], shares is not None, self._onsets > 1)
            place = members if shares is None else np.zeros(1, int)
            shape = (len(place), len(slopes.until), -1)
            if size := self._steady.n_dense:
                into.coefficients[place, :, :size] += (own @ self._in_time[path]).reshape(shape)
            if self._paths.steps:
                loads = (own @ self._in_jumps[path]).reshape(shape)
                into.loads[place] += loads
                if self._unmarked:
                    into.unmarked_loads[place] += loads

    def _members(self, rows: slice) -> Iterator[tuple[int, Array]]:
        for path in np.unique(self._path[rows]):
            yield path, np.flatnonzero(self._path[rows] == path)


class FirstHittingIncrements(Increments):
    def __init__(
        self, fitted: FittedModel[Any], rows: pd.DataFrame, ends: Array, given: float | str | None
    ) -> None:
        design, start = fitted.design, fitted.setup.start(given)
        self._theta, self._processes = fitted.estimate.theta, processes(design, rows)
        self._ends, self.cells = np.maximum(np.append(start, ends), start), len(ends)
        self._end = fitted.setup.end
        self._predictors = {
            "drift": design.columns(rows, 0),
            "log_level": design.columns(rows, 1),
            "log_volatility": design.auxiliary(VOLATILITY, len(rows)),
        }

    @staticmethod
    def _of_rows(process: Wiener, rows: slice) -> Wiener:
        drift, log_level = process.drift[..., rows, :], process.log_level[..., rows, :]
        return replace(process, drift=drift, log_level=log_level)

    def _masses(self, process: Wiener) -> Array:
        return np.maximum(-np.diff(process.log_survival(self._ends)), 0)[..., None, :]

    def at(self, theta: Array) -> Callable[[slice], Array]:
        process = self._processes(theta)
        return lambda rows: self._masses(self._of_rows(process, rows))

    def add_gradient(
        self, rows: slice, increments: Array, slopes: Slopes, shares: Array | None, into: Gradient
    ) -> None:
        for name, change in self._changes(rows, increments).items():
            into.add(self._predictors[name].take(rows), slopes.along(change), shares)

    def _changes(self, rows: slice, increments: Array) -> dict[str, Array]:
        """The increments' derivatives in each predictor, by differences."""
        process, changes = self._of_rows(self._processes(self._theta), rows), {}
        drift_unit = np.abs(process.drift) + np.exp(process.log_level) / self._end
        for name in self._predictors:
            step = _DIFFERENCE * (drift_unit if name == "drift" else np.ones((1, 1)))
            moved = replace(process, **{name: getattr(process, name) + step})
            changes[name] = (self._masses(moved) - increments) / step[:, None]
        return changes
