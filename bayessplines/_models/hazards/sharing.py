"""Pooling a baseline's times and jumps, for a fit that is to be shared without its rows.

Successive risk sets often differ by one person. So the jumps would give away that person's linear
predictor, their slopes the covariates, and their times when the event came.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayessplines._algebra.sparse import summing
from bayessplines._algebra.types import Array
from bayessplines._likelihoods.cox import Jumps
from bayessplines._terms.episodes import TimeGrid

POOLED_EVENTS = 10
"""A time or a jump that fewer events share belongs to single people."""
_GRAINS = 8


@dataclass(frozen=True)
class PooledTimes:
    """Event times in blocks of at least `POOLED_EVENTS` events, numbered in order of time."""

    block: Array
    """Of each of the old times; -1 if it is left out."""
    times: Array
    """The new ones."""
    owner: Array
    """The block of each of those."""

    @classmethod
    def of(cls, times: Array, events: Array, first: float, last: float) -> PooledTimes:
        """A time that many share stays. The others of a block are spread over its span.

        If they are too few for a block, each joins the next time that stays, or is left out.
        """
        common = events >= POOLED_EVENTS
        if events[~common].sum() < POOLED_EVENTS:
            block = np.searchsorted(times[common], times)
            kept = np.arange(common.sum())
            return cls(np.where(block < len(kept), block, -1), times[common], kept)
        runs = [*np.flatnonzero(common)[:, None], *_runs(np.flatnonzero(~common), events)]
        runs.sort(key=lambda run: run[0])
        block = np.zeros(len(times), dtype=int)
        for number, run in enumerate(runs):
            block[run] = number
        new = [times[run] if len(run) == 1 else _spread(times[run], first, last) for run in runs]
        return cls(block, np.concatenate(new), np.sort(block))

    @classmethod
    def until(
        cls, end: float, times: Array, events: Array, first: float, last: float
    ) -> PooledTimes:
        """The same, leaving out the times after `end`."""
        kept = times <= end
        own = cls.of(times[kept], events[kept], first, last)
        return replace(own, block=np.append(own.block, np.full((~kept).sum(), -1)))


def well_followed(stratum: Array, exit: Array, people: Array, count: int) -> Array:
    """Until when enough people are left in each stratum. Later jumps are too large to move."""
    order = np.argsort(-exit)
    left = pd.Series(people[order]).groupby(stratum[order]).cumsum().to_numpy()
    until, enough = np.full(count, -np.inf), order[left >= POOLED_EVENTS]
    np.maximum.at(until, stratum[enough], exit[enough])
    return until


def _runs(positions: Array, events: Array) -> list[Array]:
    """Successive positions, each run with enough events. The last takes those left over."""
    stops, total = [], 0.0
    for stop, count in enumerate(events[positions], 1):
        total += count
        if total >= POOLED_EVENTS:
            stops.append(stop)
            total = 0
    return np.split(positions, stops[:-1])


def _spread(times: Array, first: float, last: float) -> Array:
    """As many times, over a span whose ends are round numbers, with about the same mean."""
    width = np.ptp(times)
    grain, margin = 2 ** np.floor(np.log2(width / _GRAINS)), width / (len(times) - 1) / 2
    low = max(np.round((times[0] - margin) / grain) * grain, first)
    high = min(np.round((times[-1] + margin) / grain), np.floor(last / grain)) * grain
    # The mean of u^power, for u spread evenly from 0 to 1, is 1 / (1 + power).
    mean = np.clip((times.mean() - low) / (high - low), 0.15, 0.85)
    power = 2 ** (np.round(4 * np.log2(1 / mean - 1)) / 4)
    return low + ((np.arange(len(times)) + 0.5) / len(times)) ** power * (high - low)


def rounded_ends(ends: Array, stratum: Array, exit: Array) -> Array:
    """When each stratum's follow-up ends, rounded down to two digits unless many leave then.

    The last of all stays, as the end of a range.
    """
    leaving = np.bincount(stratum, exit == ends[stratum], len(ends))
    grain = 10 ** (np.floor(np.log10(ends)) - 1)
    stays = (leaving >= POOLED_EVENTS) | (ends == ends.max())
    return np.where(stays, ends, np.floor(ends / grain) * grain)


def joined(jumps: Jumps, group: Array) -> tuple[Jumps, Array]:
    """Each group's jumps as one, and each jump's share of it. Those of group -1 are left out."""
    kept, count = np.flatnonzero(group >= 0), group.max() + 1
    log_size, shares = np.full(count, -np.inf), np.zeros(len(group))
    np.logaddexp.at(log_size, group[kept], jumps.log_size[kept])
    shares[kept] = np.exp(jumps.log_size[kept] - log_size[group[kept]])
    total = summing(np.maximum(group, 0), count)
    variance, slope = shares**2 * jumps.relative_variance, shares[:, None] * jumps.slope
    return Jumps(log_size, total @ variance, total @ slope), shares


def smoothed(jumps: Jumps, pooled: PooledTimes) -> Jumps:
    """A jump for each new time. Those of a block have its total, and the variance of that.

    They grow at the block's own steady rate, as jumps do when the risk set dwindles.
    """
    blocks, owner = joined(jumps, pooled.block)[0], pooled.owner
    count = np.bincount(owner)[owner]
    place = np.arange(len(owner)) - np.searchsorted(owner, owner) - (count - 1) / 2
    # A block that is spread out has as many new times as old ones.
    old, spread = np.zeros(len(owner)), count > 1
    chosen = np.flatnonzero(np.isin(pooled.block, owner[spread]))
    old[spread] = jumps.log_size[chosen[np.argsort(pooled.block[chosen], kind="stable")]]
    growth = np.bincount(owner, place * old) / np.maximum(np.bincount(owner, place**2), 1e-9)
    shares = np.exp(np.round(growth, 2).clip(-3, 3)[owner] * place)
    shares /= np.bincount(owner, shares)[owner]
    variance = blocks.relative_variance / np.bincount(owner, shares**2)
    return Jumps(blocks.log_size[owner] + np.log(shares), variance[owner], blocks.slope[owner])


def regridded(time_grid: TimeGrid, times: Array) -> TimeGrid:
    """A Cox fit's grid, with the same intervals, on other event times."""
    if np.array_equal(time_grid.low, time_grid.high):
        return TimeGrid(times, times, times, time_grid.lags)
    runs = np.split(times, np.flatnonzero(np.diff(time_grid.containing(times))) + 1)
    low, middle, high = np.transpose([(run[0], run.mean(), run[-1]) for run in runs])
    return TimeGrid(low, middle, high, time_grid.lags)
