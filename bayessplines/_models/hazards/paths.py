"""Survival along rows whose hazard has a known mass in each of their episodes."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from scipy import special

from bayessplines._algebra.matrices import MatrixBase
from bayessplines._algebra.totals import running_total
from bayessplines._algebra.types import Array
from bayessplines._data.times import reached

LogMasses: TypeAlias = Callable[[Array, range | None], Array]
"""From parameter vectors, and their numbers among the draws, to (draw, row, episode) logs."""


@dataclass(frozen=True)
class Paths:
    """Each row's episodes lie between its `breaks`."""

    breaks: Array
    steps: bool
    """Whether an episode's mass is all at its end, or spread evenly over it."""
    stratum: Array
    counted: Array
    """False for the episodes that a row is known to survive."""
    columns: MatrixBase
    baseline: LogMasses

    def masses(self, theta: Array, numbers: range | None) -> Array:
        """Summed as logs: a runaway coefficient moves both parts far, in opposite directions."""
        masses = self.columns(theta).reshape(len(theta), *self.counted.shape)
        masses += self.baseline(theta, numbers)
        return np.exp(np.minimum(masses, 300, out=masses), out=masses) * self.counted

    def take(self, rows: Array) -> Paths:
        length, baseline = self.counted.shape[1], self.baseline
        return Paths(
            self.breaks[rows],
            self.steps,
            self.stratum[rows],
            self.counted[rows],
            self.columns.take((rows[:, None] * length + np.arange(length)).ravel()),
            lambda theta, numbers: baseline(theta, numbers)[:, rows],
        )

    def locate(self, times: Array) -> Location:
        """`times` has a row for each path, or one for all."""
        times = np.broadcast_to(times, (len(self.breaks), np.shape(times)[-1]))
        nudged = reached(times)
        row, episode = np.arange(len(times))[:, None], _last_reached(self.breaks[:, :-1], nudged)
        start, stop = self.breaks[row, episode], self.breaks[row, episode + 1]
        elapsed = np.clip(times - start, 0, stop - start)
        share = nudged >= stop if self.steps else elapsed / np.where(stop > start, stop - start, 1)
        return Location(row, episode, elapsed, share, np.minimum(times, self.breaks[:, :1]))

    def area(self, masses: Array, at: Location) -> Array:
        """The integral of survival from zero."""
        before, evenly = np.exp(-running_total(masses, -1)[..., :-1]), not self.steps
        whole = before * np.diff(self.breaks) * special.exprel(-masses * evenly)
        part = at.of(before) * at.elapsed * special.exprel(-at.of(masses) * at.share * evenly)
        return at.early + at.of(running_total(whole, -1)) + part


@dataclass(frozen=True)
class Location:
    """Where some times fall: the episode, the time into it, and the share of its mass passed."""

    row: Array
    episode: Array
    elapsed: Array
    share: Array
    early: Array
    """The time before the first episode."""

    def of(self, by_episode: Array) -> Array:
        return by_episode[..., self.row, self.episode]

    def cumulative(self, masses: Array) -> Array:
        return self.of(running_total(masses, -1)) + self.of(masses) * self.share


def _last_reached(starts: Array, times: Array) -> Array:
    """In each row, the last of the rising `starts` that each time has reached, or else the first.

    This is a binary search of all rows at once, which `np.searchsorted` does not offer.
    """
    found, last = np.zeros(times.shape, dtype=int), starts.shape[1] - 1
    for power in reversed(range(last.bit_length())):
        trial = np.minimum(found + 2**power, last)
        found = np.where(np.take_along_axis(starts, trial, axis=1) <= times, trial, found)
    return found
