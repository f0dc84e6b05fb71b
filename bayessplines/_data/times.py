"""Event times, each known to lie in an interval."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayessplines._algebra.types import Array
from bayessplines._data import values
from bayessplines._data.table import refuse_rows

ROUNDING = 1e-12
"""Times closer than this, relative to their size, are one time."""
FIRST_INSTANT = 1e-200
"""Stands for an exit at time 0 in a model that has everyone at risk then: on (0, exit]."""


class Censoring:
    """Events in (left, right]. Equal ends are an exact time; an infinite one is censoring."""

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


@dataclass(frozen=True)
class EventTimes(Censoring):
    """Rows that are followed from `entry`."""

    entry: Array
    left: Array
    right: Array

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


def interval_ends(left: pd.Series, right: pd.Series) -> tuple[Array, Array]:
    """An empty left end is 0, and an empty right end is infinite."""
    lower, upper = values.numbers(left), values.numbers(right)
    for column, times in ((left, lower), (right, upper)):
        refuse_rows(
            column.index,
            times < 0,
            f"{column.name!r} has negative times",
            "Measure time from the start of follow-up, and leave an unknown end empty.",
        )
    refuse_rows(
        left.index,
        np.isinf(lower),
        f"{left.name!r} is infinite",
        "The left end is the last time that the person was known to be free of the event.",
    )
    lower, upper = np.nan_to_num(lower), np.where(np.isnan(upper), np.inf, upper)
    lower, upper = tie_near(lower, upper)
    refuse_rows(
        left.index,
        lower > upper,
        f"{left.name!r} is above {right.name!r}",
        "Check the order of the columns; for a person with no event, leave the right end empty.",
    )
    return lower, upper


def reached(times: Array | float) -> Array:
    """Just after each time: past every other that equals it but for rounding."""
    return np.multiply(times, 1 + ROUNDING) + FIRST_INSTANT


def at_zero(times: Array) -> Array:
    """Times as users know them, with `FIRST_INSTANT` as 0 again."""
    return np.where(times == FIRST_INSTANT, 0.0, times)


def tied_to(times: Array, known: Array) -> Array:
    """Move each time onto the one among the rising `known` that equals it but for rounding."""
    nearest = known[np.maximum(np.searchsorted(known, times * (1 + ROUNDING), "right") - 1, 0)]
    return np.where(np.abs(times - nearest) <= ROUNDING * nearest, nearest, times)


def tie_near(*columns: Array) -> list[Array]:
    """Make times equal that differ only by rounding, such as 0.1 + 0.2 and 0.3."""
    times = np.concatenate(columns)
    distinct = np.unique(times)
    new = np.append(True, distinct[1:] * (1 - ROUNDING) > distinct[:-1])
    if not new.all():
        kept, moved = distinct[new], np.isin(times, distinct[~new])
        times[moved] = kept[np.searchsorted(kept, times[moved], side="right") - 1]
    return np.split(times, len(columns))
