"""The product integral of the hazards out of a state, on which every multistate model rests.

In a step with total hazard H, someone still there stays with probability exp(-H), and transition k
takes the share Hₖ/H of the rest. That is exact for jumps, and for hazards constant in the step.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from bayessplines._algebra.types import Array
from bayessplines._data.times import reached
from bayessplines._models.multistate.increments import Slopes
from bayessplines._models.multistate.transition import Transition

_JUST_BEFORE = 1 - 1e-9


@dataclass(frozen=True)
class TimeIntervals:
    """Intervals of time that end at `ends`. The first has no length, and ends at the start."""

    ends: Array
    sudden: Array
    """Whether each one's hazard is all at its end, and not spread evenly over it."""
    pooled: bool
    """Whether a step may hold several jumps."""

    @classmethod
    def of(
        cls, transitions: Sequence[Transition], start: float, times: Array, most: int | None
    ) -> TimeIntervals:
        """Each of `times` ends a step. Given the `most` knots to keep, any more are pooled."""
        horizon = max(times.max(), start)

        def knots(jumps: bool) -> Array:
            own = [
                transition.knots(horizon) for transition in transitions if transition.jumps == jumps
            ]
            found = np.unique(np.concatenate([np.zeros(0), *own]))
            return found[(found > start) & (found <= reached(horizon))]

        jumps, bends = knots(True), knots(False)
        pooled = most is not None and len(jumps) > most
        if most is not None:
            bends = thinned(bends, most)
            if pooled:
                jumps, bends = jumps[:0], np.append(bends, thinned(jumps, most))
        only_jumps = not pooled and all(transition.jumps for transition in transitions)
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
class Result:
    value: Array
    """By row and time, after an axis of draws if there is one."""
    slopes: Callable[[], list[tuple[int, Slopes]]]
    """Its derivatives at the estimate, each with the place of the increments that it is in."""

    def plus(self, other: Result, sign: float = 1.0) -> Result:
        def slopes() -> list[tuple[int, Slopes]]:
            signed = [
                (transition, replace(s, by_step=sign * s.by_step))
                for transition, s in other.slopes()
            ]
            return self.slopes() + signed

        return Result(self.value + sign * other.value, slopes)


def _factors(*parts: Array | float) -> Array:
    return np.stack(np.broadcast_arrays(*parts), axis=1)


@dataclass(frozen=True)
class ProductIntegral:
    """Each array ends with an axis of steps. Results are read at the ends of the steps `at`."""

    increments: Sequence[Array]
    """Of each transition's hazard."""
    at: Array

    @cached_property
    def hazard(self) -> Array:
        return sum(self.increments[1:], self.increments[0])

    @cached_property
    def staying(self) -> Array:
        """The probability of being there still at the step's end."""
        logs = self.hazard.cumsum(axis=-1)
        return np.exp(np.negative(logs, out=logs), out=logs)

    @cached_property
    def _per_hazard(self) -> Array:
        """The probability of leaving during the step, over its hazard."""
        left = np.empty_like(self.staying)
        left[..., 0] = 1 - self.staying[..., 0]
        np.subtract(self.staying[..., :-1], self.staying[..., 1:], out=left[..., 1:])
        left /= self.hazard + 1e-300
        return left

    @cached_property
    def until(self) -> Array:
        return 1.0 * (np.arange(self.hazard.shape[-1]) <= self.at[:, None])

    def gains(self, transition: int) -> Array:
        """The probability of leaving by one transition during the step."""
        return self._per_hazard * self.increments[transition]

    def gain_slopes(self, transition: int) -> list[Array]:
        """Its derivative in each transition's increment in the same step. In that of an earlier
        step, the derivative is minus the gain itself."""
        shared = (
            (self.staying - self._per_hazard) * self.increments[transition] / (self.hazard + 1e-300)
        )
        return [
            shared + self._per_hazard * (each == transition) for each in range(len(self.increments))
        ]

    def _totals(self, by_step: Array) -> Array:
        """Up to each of the steps `at`."""
        last, position = np.unique(self.at, return_inverse=True)
        parts = np.add.reduceat(by_step[..., : last[-1] + 1], np.append(0, last[:-1] + 1), axis=-1)
        return parts.cumsum(axis=-1)[..., position]

    def survival(self) -> Result:
        value = self.staying[..., self.at]

        def slopes() -> list[tuple[int, Slopes]]:
            own = Slopes(np.ones_like(self.staying)[:, None], -value[:, None], self.until)
            return [(transition, own) for transition in range(len(self.increments))]

        return Result(value, slopes)

    def incidence(self, transition: int) -> Result:
        """The probability of having left by one transition."""
        gains = self.gains(transition)
        value = self._totals(gains)

        def slopes() -> list[tuple[int, Slopes]]:
            so_far, by_time = gains.cumsum(axis=-1), _factors(1.0, -value)
            return [
                (each, Slopes(_factors(own + so_far, 1.0), by_time, self.until))
                for each, own in enumerate(self.gain_slopes(transition))
            ]

        return Result(value, slopes)

    def time_lost(self, transition: int, steps: TimeIntervals) -> Result:
        """The integral of `incidence` from the start: the sum of gain × (time - when it came)."""
        hazard, widths = np.maximum(self.hazard, 1e-4), steps.widths * ~steps.sudden
        gains, ends, when = (
            self.gains(transition),
            steps.ends - steps.ends[0],
            steps.ends - steps.ends[0],
        )
        if widths.any():  # some of an even step remains, on average, when someone leaves during it
            when = ends - widths * (1 - special.exprel(-hazard)) / -np.expm1(-hazard)
        value = self._totals(gains) * ends[self.at] - self._totals(gains * when)

        def slopes() -> list[tuple[int, Slopes]]:
            sooner = widths * (1 / hazard**2 - np.exp(-hazard) / np.expm1(-hazard) ** 2)
            so_far, rest = gains.cumsum(axis=-1), gains * sooner - (gains * when).cumsum(axis=-1)
            by_time = _factors(ends[self.at], 1.0, -value)
            return [
                (each, Slopes(_factors(own + so_far, rest - own * when, 1.0), by_time, self.until))
                for each, own in enumerate(self.gain_slopes(transition))
            ]

        return Result(value, slopes)
