"""The fixed point of kernel EM: impute each time from the density, then smooth what was imputed.

A state holds the masses of the smoother's cells and, last, the mass beyond the study's end,
which is not smoothed. Each column is one fit, so that folds and draws are fitted together.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from bayessplines._algebra.sparse import summing, times_diagonal
from bayessplines._algebra.totals import from_ends, running_total
from bayessplines._algebra.types import Array
from bayessplines._likelihoods.cell_ranges import CellRanges
from bayessplines._models.intervals.kernels import Smoother
from bayessplines._models.intervals.possible_times import PossibleTimes

_MOST_ROUNDS = 1500
_MANY_SUBJECTS = 5000
_MOST_ANDERSON_STEPS, _REMEMBERED_STEPS = 100, 10
_TINY = 1e-200
_NARROWEST = 1e-4
"""In cells. The probability of a narrower span would be lost in rounding."""


@dataclass(frozen=True)
class Solution:
    state: Array
    imputed: Array
    """The part of the state, before smoothing, that comes from spans."""
    points: Array
    """The mass at each of the evidence's points."""
    smooth: Array
    """The smoothed masses, with margins and without the tail."""
    converged: Array

    @property
    def tail(self) -> Array:
        return self.imputed[-1]


@dataclass(frozen=True)
class Perturbation:
    """What a bootstrap draw changes besides the subjects' weights. Each column is one draw."""

    people: Array
    """Weights added to each cell and, last, to the tail."""
    factors: Array
    """Multipliers of the smoothed masses, margins included."""

    def reshape(self, smooth: Array) -> Array:
        """Apply the factors, and keep the total mass."""
        product = smooth * self.factors
        return product * (smooth.sum(axis=0) / np.maximum(product.sum(axis=0), _TINY))


class SmoothedEM:
    """Evidence laid on a smoother's cells, within each of which the density is constant."""

    def __init__(self, possible_times: PossibleTimes, smoother: Smoother) -> None:
        self.possible_times, self.smoother = possible_times, smoother
        spans, cells = possible_times.spans, smoother.cells
        spanned = np.bincount(spans.subject, minlength=len(possible_times.intervals)) > 0
        self._subjects, row = np.flatnonzero(spanned), running_total(spanned)[spans.subject]
        start, stop = span_positions(spans.left, spans.right, smoother)
        self._spans = _interpolation(start, stop, spans.height, row, len(self._subjects), cells)
        # Linear binning: a point is shared between the two nearest centres.
        place = np.clip(possible_times.points.time / smoother.width - 0.5, 0, cells - 1)
        below, each = place.astype(int), np.arange(len(place))
        entries = np.append(1 - (place - below), place - below)
        where = np.append(below, np.minimum(below + 1, cells - 1)), np.tile(each, 2)
        self._bins = sparse.csr_array((entries, where), (cells, len(place)))
        self._transposed = self._spans.T

    def solve(
        self,
        weights: Array,
        tolerance: float,
        start: Array | None = None,
        perturbation: Perturbation | None = None,
    ) -> Solution:
        """Fit once for each column of the subjects' weights."""
        smoother, total = self.smoother, weights.sum(axis=0)
        if perturbation is not None:
            total = total + perturbation.people.sum(axis=0)
        shares, points = (
            weights[self._subjects] / total,
            self.possible_times.point_weights(weights) / total,
        )
        spanned = shares.sum(axis=0)
        binned, margin, cells = self._bins @ points, smoother.margin, smoother.cells

        def impute(state: Array) -> Array:
            chance = np.maximum(self._spans @ running_total(state), 1e-15)
            pull = self._transposed @ np.divide(shares, chance, out=chance)
            imputed = state * np.maximum(from_ends(pull), 0)
            imputed *= spanned / np.maximum(imputed.sum(axis=0), _TINY)
            return imputed if perturbation is None else imputed + perturbation.people / total

        def spread(imputed: Array) -> Array:
            smooth = smoother.spread(imputed[:-1] + binned)
            return smooth if perturbation is None else perturbation.reshape(smooth)

        def update(state: Array) -> Array:
            result = impute(state)
            smooth = spread(result)
            result[:-1] = smooth[margin : margin + cells]
            result[-1] += smooth[margin + cells :].sum(axis=0)
            return result

        if start is None:
            start = np.append(np.full(cells, 0.8 / cells), 0.2)[:, None]
        first = np.broadcast_to(start, (cells + 1, len(total)))
        if len(total) == 1 and len(self._subjects) >= _MANY_SUBJECTS:
            first = _anderson(update, first, tolerance)
        state, converged = fixed_point(update, first, tolerance)
        imputed = impute(state)
        return Solution(state, imputed, points, spread(imputed), converged)


def span_positions(left: Array, right: Array, smoother: Smoother) -> tuple[Array, Array]:
    """The ends in units of cells. An infinite end takes in the tail, as one more cell."""
    cells = smoother.cells
    stop = np.where(np.isinf(right), cells + 1, np.clip(right / smoother.width, _NARROWEST, cells))
    return np.minimum(left / smoother.width, stop - _NARROWEST), stop


def _interpolation(
    start: Array, stop: Array, height: Array, row: Array, rows: int, cells: int
) -> sparse.csr_array:
    """The map from cumulative masses to each row's Σ height·(F(stop) - F(start))."""
    ends = CellRanges(start, stop, cells + 1).ends
    if np.array_equal(row, np.arange(rows)):
        return ends
    # Only ratios within a row matter, and a height of at most 1 keeps its sum a probability.
    tallest = np.zeros(rows)
    np.maximum.at(tallest, row, height)
    return times_diagonal(summing(row, rows), height / tallest[row]) @ ends


def _anderson(update: Callable[[Array], Array], start: Array, tolerance: float) -> Array:
    """A start for `fixed_point` where updates are costly; or `start` itself, if none is found.

    Each state mixes the last few updates so that their steps most nearly cancel (Anderson 1965).
    That needs a third as many updates, but unlike `fixed_point` it may wander.
    """
    state, images, steps = start[:, 0], [], []
    for _ in range(_MOST_ANDERSON_STEPS):
        image = update(state[:, None])[:, 0]
        if np.abs(image - state).sum() < tolerance:
            return image[:, None]
        images.append(image)
        steps.append(image - state)
        del images[: -_REMEMBERED_STEPS - 1], steps[: -_REMEMBERED_STEPS - 1]
        mix = np.linalg.lstsq(np.diff(steps, axis=0).T, steps[-1])[0]
        state = np.maximum(image - mix @ np.diff(images, axis=0), image / 10)
    return start


def fixed_point(
    update: Callable[[Array], Array], state: Array, tolerance: float
) -> tuple[Array, Array]:
    """Iterate until an update moves under `tolerance` of the mass, and the tail is not growing.

    After every two updates, extrapolate along the parabola through the three states. Where the
    error shrinks by a constant factor, that lands on the limit.
    """
    longest = np.full(state.shape[1], 4.0)
    for _ in range(_MOST_ROUNDS):
        once = update(state)
        step = once - state
        # A tail near zero moves little, even when it is on its way up.
        settled = step[-1] <= np.sqrt(tolerance) * state[-1] + tolerance**2
        converged = settled & (np.abs(step).sum(axis=0) < tolerance)
        if converged.all():
            break
        twice = update(once)
        second_difference = twice - once - step
        length = np.sqrt(
            (step**2).sum(axis=0) / np.maximum((second_difference**2).sum(axis=0), _TINY)
        )
        length = length.clip(1, longest)
        longest = np.where(length == longest, np.minimum(2 * longest, 1e4), longest)
        state = update(
            np.maximum(state + 2 * length * step + length**2 * second_difference, twice / 10)
        )
    return once, converged
