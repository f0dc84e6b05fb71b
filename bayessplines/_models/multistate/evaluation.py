"""Working out results of several fits for many rows, with their limits.

If every fit is by `bayes`, each draw is worked out in full. Otherwise a result is linearized on the
log–log scale: Gaussian draws mislead where a coefficient runs off, as for an arm with no events.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from operator import itemgetter
from typing import Any

import numpy as np
import pandas as pd

from bayessplines import _limits
from bayessplines._algebra.batches import CACHE, batches
from bayessplines._algebra.types import Array
from bayessplines._inference.bands import AnalyticBand, DrawnBand, quantiles
from bayessplines._inference.parameters import Values, check_drawn
from bayessplines._models.hazards.delta import Hazards
from bayessplines._models.multistate.increments import Gradient, Increments
from bayessplines._models.multistate.joint import DRAWS, JointCovariance
from bayessplines._models.multistate.product_integral import Result
from bayessplines._models.multistate.transition import Transition

FINE, _COARSE = 400, 80
"""The most steps of time: for a draw or a check, and for a variance."""
MOST_EXACT_CELLS = 60_000_000
"""The estimate for more rows times steps than this is on the fine steps, and not on every one."""
_ROUNDING = 1e-14
_MOST_SHIFT = 3.0
"""Of a log hazard, in draws that must sum to one. A state with no events has any size of error."""


@dataclass(frozen=True)
class Quantity:
    """Some results for some rows, as a function of increments."""

    increments: Sequence[tuple[int, Increments]]
    """Each with the place of its fit."""
    results: Callable[[list[Array]], list[Result]]

    @property
    def cells(self) -> int:
        return sum(own.cells for _, own in self.increments)


OfRows = Callable[[Sequence[Transition], pd.DataFrame, int | None], Quantity]
"""From the transitions, rows, and the most steps of time (None for all) to their quantity."""


@dataclass(frozen=True)
class Range:
    """Where each point lies. Arrays broadcast to (row, result, time)."""

    most: Array
    falling: Array
    """Whether it starts from the most, as survival does, and not from zero."""
    one_event: Callable[[], Array]
    """The hazard that one event would add, which bounds a point that has not yet moved."""
    exhaustive: bool
    """Whether the results sum to one."""


@dataclass(frozen=True, eq=False)
class Evaluation:
    joint: JointCovariance
    of_rows: OfRows
    rows: pd.DataFrame
    shares: Array | None
    shape: tuple[int, int]
    """The numbers of results and of times."""

    @cached_property
    def _paths(self) -> int:
        return max(transition.paths(self.rows) for transition in self.joint.transitions)

    def _chunks(self, most: int | None, depth: int, work: int) -> Iterator[tuple[slice, Quantity]]:
        """All the rows at once, unless their paths would fill the memory. An increment needs
        `depth` numbers, and `work` operations."""
        first = self.of_rows(self.joint.transitions, self.rows.iloc[:1], most)
        if most is None and first.cells * len(self.rows) > MOST_EXACT_CELLS:
            yield from self._chunks(FINE, depth, work)
            return
        _limits.STATE_STEPS.check(first.cells * len(self.rows) * work, "These rows and times need")
        if len(self.rows) == 1:
            yield slice(0, 1), first
            return
        width = first.cells * depth
        at_once = len(batches(self._paths, width)) == 1
        for chunk in [slice(None)] if at_once else batches(len(self.rows), width):
            yield chunk, self.of_rows(self.joint.transitions, self.rows.iloc[chunk], most)

    def _shares(self, chunk: slice, batch: slice) -> Array | None:
        return None if self.shares is None else self.shares[chunk][batch]

    def at(self, thetas: Sequence[Array], most: int | None) -> Array:
        """From each fit's parameter vectors to values by vector, row, result and time."""
        count = len(thetas[0])
        found = np.zeros((count, len(self.rows) if self.shares is None else 1, *self.shape))
        for chunk, own in self._chunks(most, 1, count):
            rows = len(self.rows.index[chunk])
            for draws in batches(count, own.cells * rows, CACHE):
                increments = [
                    each.at(thetas[transition][draws]) for transition, each in own.increments
                ]
                for batch in batches(rows, own.cells, CACHE):
                    results = own.results([each(batch) for each in increments])
                    values = np.stack([result.value for result in results], axis=2)
                    if (shares := self._shares(chunk, batch)) is None:
                        found[draws, chunk][:, batch] = values
                    else:
                        found[draws, 0] += np.tensordot(shares, values, (0, 1))
        return np.maximum(found, 0)

    @property
    def _estimates(self) -> list[Array]:
        return [transition.fitted.estimate.theta[None] for transition in self.joint.transitions]

    def estimate(self, most: int | None = None) -> Array:
        """By row, result and time."""
        with np.errstate(over="ignore"):
            return self.at(self._estimates, most)[0]

    @cached_property
    def _width(self) -> int:
        """The sources of error that a point has."""
        empty = (Gradient.zeros(transition.fitted, 0) for transition in self.joint.transitions)
        return self.joint.units + sum(g.coefficients.shape[-1] + g.loads.shape[-1] for g in empty)

    def _check_size(self, parts: int) -> None:
        points, lines = int(np.prod(self.shape)), len(self.rows) if self.shares is None else 1
        steps = _COARSE + self.shape[1] // parts
        work = points * (lines * self._width + len(self.rows) * steps * len(self.joint.transitions))
        _limits.STATE_STEPS.check(work, "These rows and times need")
        _limits.EPISODES.check(points * self._width, "The times by the baseline's steps are")

    def _gradients(self) -> Iterator[list[Gradient]]:
        """Of each fit, for one batch of the points after another."""
        fits, points = (
            [transition.fitted for transition in self.joint.transitions],
            int(np.prod(self.shape)),
        )

        def zeros(rows: int) -> list[Gradient]:
            return [Gradient.zeros(fitted, rows, *self.shape) for fitted in fits]

        def flat(gradients: list[Gradient]) -> list[Gradient]:
            count = len(gradients[0].loads) * points
            return [g.map(lambda x: x.reshape(count, x.shape[-1])) for g in gradients]

        depth, total = 1 + max(fitted.design.n_dense for fitted in fits), zeros(1)
        for chunk, own in self._chunks(_COARSE, depth, points):
            functions = [
                each.at(self._estimates[transition]) for transition, each in own.increments
            ]
            width = 10 * own.cells
            if self.shares is None:
                width = max(width, points * (self._width + own.cells))
            for batch in batches(len(self.rows.index[chunk]), width):
                increments, shares = (
                    [each(batch)[0] for each in functions],
                    self._shares(chunk, batch),
                )
                gradients = zeros(len(increments[0])) if shares is None else total
                for number, result in enumerate(own.results(increments)):
                    for place, slopes in result.slopes():
                        transition, each = own.increments[place]
                        into = gradients[transition].map(itemgetter(np.s_[:, number]))
                        each.add_gradient(batch, increments[place], slopes, shares, into)
                if shares is None:
                    yield flat(gradients)
        if self.shares is not None:
            yield flat(total)

    def values(self, within: Range, parts: Sequence[Evaluation]) -> Values:
        """By row, result and time. A gradient grows as the square of the times, so those are also
        given in `parts`."""
        return self._posterior(within) if self.joint.bayesian else self._linearized(within, parts)

    @cached_property
    def _gradient_of_mean(self) -> list[list[Gradient]]:
        return list(self._gradients())

    def of_gradients(self, function: Callable[[list[Gradient]], Any]) -> Array:
        """From values by (number, point) to those by number, row, result and time."""
        gradients = self._gradients() if self.shares is None else self._gradient_of_mean
        found = np.hstack([function(each) for each in gradients])
        return found.reshape(len(found), -1, *self.shape)

    def _posterior(self, within: Range) -> Values:
        check_drawn(
            (len(self.rows) if self.shares is None else 1) * int(np.prod(self.shape)), DRAWS
        )

        def draws() -> Array:
            with np.errstate(over="ignore"):
                found = self.at(list(self.joint.posterior_draws.values()), FINE)
            return np.minimum(found, within.most).reshape(DRAWS, -1)

        band = DrawnBand(draws)
        return Values(quantiles(band.draws, [0.5])[0], band, self.joint.source)

    def _linearized(self, within: Range, parts: Sequence[Evaluation]) -> Values:
        def of_gradients(function: Callable[[list[Gradient]], Any]) -> Array:
            return np.concatenate([part.of_gradients(function) for part in parts], axis=-1)

        self._check_size(len(parts))
        variance, from_jumps = of_gradients(self.joint.variances)
        estimate = np.minimum(self.estimate(), within.most)
        span = np.where(within.most > 0, within.most, 1)
        share = np.where(within.falling, 1 - estimate, estimate / span)
        remaining = np.where(within.falling, estimate, 1 - share).clip(1e-300)
        hazard = np.where(share < 0.5, -np.log1p(-np.minimum(share, 0.5)), -np.log(remaining))
        unmoved, ended = share < _ROUNDING, remaining < np.where(within.falling, 1e-100, _ROUNDING)
        # The derivative of each point in the log of its hazard.
        slope = np.where(within.falling, -1, span) * remaining * hazard
        slope = np.where(unmoved | ended, np.inf, slope)
        one_event = unmoved * within.one_event() if unmoved.any() else 0.0
        own = Hazards(hazard, variance / slope**2, from_jumps / slope**2, self.joint.df, one_event)

        def draws() -> Array:
            check_drawn(estimate.size, DRAWS)
            largest = _MOST_SHIFT if within.exhaustive else 300
            shifts = np.clip(of_gradients(self.joint.errors) / slope, -largest, largest)
            found = _of_hazard(within.most, within.falling, hazard * np.exp(shifts))
            if within.exhaustive:
                found /= found.sum(axis=2, keepdims=True)
            return found.reshape(DRAWS, -1)

        limits = partial(_limits_of, own, estimate, within.most, within.falling)
        band = AnalyticBand(DrawnBand(draws), np.sqrt(variance), limits)
        return Values(estimate.ravel(), band, self.joint.source)


def _of_hazard(most: Array, falling: Array, hazard: Array) -> Array:
    return np.where(falling, np.exp(-hazard), most * -np.expm1(-hazard))


def _limits_of(
    hazards: Hazards, estimate: Array, most: Array, falling: Array, level: float
) -> tuple[Array, Array]:
    a, b = (_of_hazard(most, falling, limit) for limit in hazards.limits(level))
    return np.minimum(np.minimum(a, b), estimate), np.maximum(np.maximum(a, b), estimate)
