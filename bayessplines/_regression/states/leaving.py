"""Leaving a state by one of several ways: the mechanism behind every model of states.

In a step with total hazard H, someone still there stays with probability exp(-H), and way k takes
the share Hₖ/H of the rest. That is exact for jumps, and for hazards that are constant in the step.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from bayessplines._algebra.types import Array
from bayessplines._data.times import reached
from bayessplines._regression.states.transition import Transition

_JUST_BEFORE = 1 - 1e-9
_MOST_JUMPS = 400


@dataclass(frozen=True)
class Steps:
    """Stretches of time that end at `ends`. The first has no length, and ends at the start."""

    ends: Array
    sudden: Array
    """Whether each one's hazard is all at its end, and not spread evenly over it."""
    pooled: bool
    """Whether a step may hold several jumps."""

    @classmethod
    def of(cls, ways: Sequence[Transition], start: float, times: Array, exact: bool) -> Steps:
        """Each of `times` ends a step. Unless they must be `exact`, very many jumps are pooled."""
        horizon = max(times.max(), start)

        def knots(jumps: bool) -> Array:
            own = [way.knots(horizon) for way in ways if way.jumps == jumps]
            found = np.unique(np.concatenate([np.zeros(0), *own]))
            return found[(found > start) & (found <= reached(horizon))]

        jumps, bends = knots(True), knots(False)
        pooled = not exact and len(jumps) > _MOST_JUMPS
        if pooled:
            jumps, bends = jumps[:0], np.append(bends, thinned(jumps, _MOST_JUMPS // 2))
        only_jumps = not pooled and all(way.jumps for way in ways)
        if not only_jumps:  # a jump gets a step to itself
            bends = np.append(bends, jumps * _JUST_BEFORE)
        ends = np.unique(np.concatenate([[start], times, jumps, bends]).clip(start))
        return cls(ends, only_jumps | np.isin(ends, jumps), pooled)

    @property
    def widths(self) -> Array:
        return np.diff(self.ends, prepend=self.ends[0])

    @property
    def moments(self) -> Array:
        """When, on average, each step's hazard comes."""
        return np.where(self.sudden, self.ends, self.ends - self.widths / 2)

    def last_by(self, times: Array) -> Array:
        """The last step that is over by each time."""
        return np.maximum(np.searchsorted(self.ends, reached(times), "right") - 1, 0)


def thinned(times: Array, count: int) -> Array:
    """About `count` times over the range of some rising ones: half among them, and half even."""
    if len(times) <= count:
        return times
    among = times[np.linspace(0, len(times) - 1, count // 2).astype(int)]
    return np.union1d(among, np.linspace(times[0], times[-1], count // 2))


@dataclass(frozen=True)
class Leaving:
    """Each array ends with an axis of steps."""

    staying: Array
    """The probability of being there still at the step's end."""
    gains: list[Array]
    """For each way, the probability of leaving by it during the step."""
    hazard: Array
    """The step's total."""

    @classmethod
    def of(cls, cumulative: Sequence[Array]) -> Leaving:
        """From each way's cumulative hazard at the ends of the steps."""
        masses = [np.maximum(np.diff(each, prepend=0.0), 0) for each in cumulative]
        hazard = sum(masses[1:], masses[0])
        staying = np.exp(-hazard.cumsum(axis=-1))
        per_hazard = np.diff(-staying, prepend=-1.0) / np.where(hazard > 0, hazard, 1)
        return cls(staying, [per_hazard * mass for mass in masses], hazard)

    def gone(self, way: int) -> Array:
        """The probability of having left by one way."""
        return self.gains[way].cumsum(axis=-1).clip(0, 1)

    def time_gone(self, way: int, steps: Steps) -> Array:
        """The integral of `gone` from the start."""
        hazard = np.maximum(self.hazard, 1e-6)
        # The share of an even step that remains, on average, when someone leaves during it.
        remaining = np.where(steps.sudden, 0, (1 - special.exprel(-hazard)) / -np.expm1(-hazard))
        mean = self.gone(way) - self.gains[way] * (1 - remaining)
        return (mean.clip(0) * steps.widths).cumsum(axis=-1)
