"""Event times, each known to lie in an interval."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bayessplines._algebra.types import Array


@dataclass(frozen=True)
class EventTimes:
    """Followed from `entry`, with the event in (left, right].

    Equal ends are an exact time, and an infinite right end is right censoring.
    """

    entry: Array
    left: Array
    right: Array

    def __len__(self) -> int:
        return len(self.left)

    @property
    def exact(self) -> Array:
        return self.left == self.right

    @property
    def censored(self) -> Array:
        return np.isinf(self.right)

    @property
    def bracketed(self) -> Array:
        """Left- or interval-censored."""
        return ~self.exact & ~self.censored

    @property
    def exit(self) -> Array:
        """The last finite time of each row."""
        return np.where(self.censored, self.left, self.right)

    def take(self, rows: Array) -> EventTimes:
        return EventTimes(self.entry[rows], self.left[rows], self.right[rows])

    def describe(self) -> str:
        kinds = {
            "exact events": self.exact,
            "events in an interval": self.bracketed,
            "right-censored": self.censored,
        }
        parts = [f"{rows.sum():,} {kind}" for kind, rows in kinds.items() if rows.any()]
        late = f"; {(self.entry > 0).sum():,} enter late" if self.entry.any() else ""
        return f"{len(self):,} rows: {', '.join(parts)}{late}"
