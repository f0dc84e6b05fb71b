"""Choosing kernel EM's bandwidth by the likelihood of people who were left out of the fit."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bayessplines._algebra.types import Array
from bayessplines._errors import DataError
from bayessplines._likelihoods.cell_ranges import CellRanges
from bayessplines._models.intervals.intervals import Intervals
from bayessplines._models.intervals.kernels import MOST_CELLS, Smoother
from bayessplines._models.intervals.possible_times import PossibleTimes
from bayessplines._models.intervals.smoothed_em import SmoothedEM, span_positions

FOLDS = 10
_RATIO = 1.3
_FINENESS = 4
_TOLERANCE = 1e-5
_HOPELESS = 6.0
"""The search stops once the log-likelihood has been this far below its best twice running."""
_PLAUSIBLE = 2.0
"""A fall in the log-likelihood of about χ²₁(0.95)/2, as in a likelihood interval."""


@dataclass(frozen=True)
class Search:
    """The bandwidths tried, widest first, and the held-out log-likelihood of each."""

    bandwidths: Array
    scores: Array
    converged: bool

    @property
    def best(self) -> float:
        return float(self.bandwidths[self.scores.argmax()])

    @property
    def widest_plausible(self) -> float:
        """The widest bandwidth that does about as well as the best."""
        return float(self.bandwidths[self.scores >= self.scores.max() - _PLAUSIBLE].max())


def cross_validate(
    possible_times: PossibleTimes, kernel: str, reflect: bool, end: float, seed: int
) -> Search:
    rows = possible_times.intervals
    if np.round(rows.weights.sum()) < FOLDS:
        raise DataError(
            f"Choosing a bandwidth needs at least {FOLDS} people. Give bandwidth= "
            "a number: the kernel's standard deviation, in the unit of time."
        )
    person, people = rows.person, np.round(rows.weights / rows.person, 9)
    held_out = person[:, None] * _folds(people, np.random.default_rng(seed))
    training = np.maximum(rows.weights[:, None] - held_out, 0)
    bandwidths, scores, converged = _candidates(rows, end), [], True
    for bandwidth in bandwidths:
        smoother = Smoother.of(kernel, bandwidth, reflect, end, _FINENESS)
        found = SmoothedEM(possible_times, smoother).solve(training, _TOLERANCE)
        converged &= bool(found.converged.all())
        scores.append(np.sum(held_out * _log_likelihoods(rows, smoother, found.state)))
        if max(scores[-2:]) < max(scores) - _HOPELESS:
            break
    return Search(bandwidths[: len(scores)], np.array(scores), converged)


def _candidates(rows: Intervals, end: float) -> Array:
    """From the widest bandwidth that any density calls for to the least that the data can judge.

    No density with standard deviation σ is best estimated with more than 1.144·σ·n^(-1/5). Wide
    intervals hardly object to more, and would let the fit go flat whatever the data. Below the
    spacing of the recorded times, ties would reward ever narrower spikes.
    """
    rough = (rows.left + np.minimum(rows.right, end)) / 2
    within = (np.minimum(rows.right, end) - rows.left) ** 2 / 12
    centre = np.average(rough, weights=rows.weights)
    sd = np.sqrt(np.average((rough - centre) ** 2 + within, weights=rows.weights))
    most = 1.144 * sd * max(rows.weights[~rows.censored].sum(), 1) ** -0.2
    spacing = np.median(np.diff(np.unique(np.append(rows.ends, [0.0, end]))))
    least = max(min(spacing / 2, most), most / 50, _FINENESS * end / MOST_CELLS)
    count = int(np.log(max(most / least, 1)) / np.log(_RATIO)) + 1
    return max(most, least) / _RATIO ** np.arange(count)


def _folds(weights: Array, rng: np.random.Generator) -> Array:
    """Each row's weight in each fold. The people of one row may go to different folds."""
    whole = np.floor(weights)
    folds = rng.multinomial(whole.astype(np.int64), np.full(FOLDS, 1 / FOLDS)).astype(float)
    folds[np.arange(len(weights)), rng.integers(FOLDS, size=len(weights))] += weights - whole
    return folds


def _log_likelihoods(rows: Intervals, smoother: Smoother, state: Array) -> Array:
    """Of each row's interval, or the density at its exact time, under each fold's fit.

    One person's worth of mass is spread over the study and its tail. Otherwise a single outlier,
    out of every kernel's reach, would decide the bandwidth alone.
    """
    cells, share = smoother.cells, 1 / (1 + rows.weights.sum())
    state = (1 - share) * state + share * np.append(np.full(cells, 0.5 / cells), 0.5)[:, None]
    start, stop = span_positions(rows.left, rows.right, smoother)
    window = np.clip(rows.left / smoother.width - 0.5, 0, cells - 1)
    start, stop = np.where(rows.exact, window, start), np.where(rows.exact, window + 1, stop)
    chance = CellRanges(start, stop, cells + 1).along(state)
    # Dividing by the length makes a density, which stays comparable as the cells change.
    length = np.where(rows.censored, 1.0, (stop - start) * smoother.width)
    return np.log(np.maximum(chance, 1e-300) / length[:, None])
