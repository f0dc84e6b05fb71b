"""Reading and checking censoring intervals."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayessplines._algebra.types import Array
from bayessplines._data import values
from bayessplines._data.table import as_frame, complete_rows, drop_rows, select
from bayessplines._data.times import Censoring, interval_ends
from bayessplines._errors import DataError, FitWarning, counted
from bayessplines._fitting.estimate import seed_from


@dataclass(frozen=True)
class Intervals(Censoring):
    """Rows (left, right], each standing for `weights` people. Equal ends are an exact time.

    Sampling weights are scaled to add up to Kish's effective sample size.
    """

    left: Array
    right: Array
    weights: Array
    squares: Array | None = None
    """Under sampling weights, the sum of each row's squared weights: the variance of its total."""
    unit: float = 1.0
    """The user's weights over these."""

    @property
    def person(self) -> Array:
        """The weight of one of each row's people, such that `weights / person` equal ones would
        vary as much as they do."""
        return np.ones(len(self.left)) if self.squares is None else self.squares / self.weights

    @property
    def ends(self) -> Array:
        """Every finite end, with repeats."""
        return np.concatenate([self.left, self.right[~self.censored]])

    def take(self, rows: Array) -> Intervals:
        own = Intervals(self.left[rows], self.right[rows], self.weights[rows], None, self.unit)
        return own if self.squares is None else own.sampled(self.squares[rows])

    def sampled(self, squares: Array) -> Intervals:
        """With `weights` taken as sampling weights."""
        unit = float(squares.sum() / self.weights.sum())
        weights = self.weights / unit
        return replace(self, weights=weights, squares=squares / unit**2, unit=self.unit * unit)

    def collapsed(self) -> Intervals:
        """One row for each distinct interval, in an order that does not depend on the input's."""
        lefts, left_code = np.unique(self.left, return_inverse=True)
        rights, right_code = np.unique(self.right, return_inverse=True)
        keys, position = np.unique(left_code * len(rights) + right_code, return_inverse=True)
        first, second = np.divmod(keys, len(rights))
        weights = np.bincount(position, self.weights)
        squares = None if self.squares is None else np.bincount(position, self.squares)
        return Intervals(lefts[first], rights[second], weights, squares, self.unit)

    def own_seed(self) -> int:
        """One that depends neither on the rows' order or grouping, nor on the unit of time."""
        ends = np.array([self.left, self.exit]) / (self.exit.max() or 1.0)
        return seed_from(
            np.append(np.vstack([ends, ends**2, self.censored]) @ self.weights, self.weights.sum())
        )

    def describe(self) -> str:
        bounded = self.bracketed
        kinds = {
            "exact": self.exact,
            "left-censored": bounded & (self.left == 0),
            "interval-censored": bounded & (self.left > 0),
            "right-censored": self.censored,
        }
        sizes = {name: self.weights[rows].sum() for name, rows in kinds.items() if rows.any()}
        if self.squares is not None:
            total = self.weights.sum()
            parts = ", ".join(f"{size / total:.0%} {name}" for name, size in sizes.items())
            return f"With sampling weights, and an effective size of {total:,.0f}: {parts}"
        parts = ", ".join(f"{size:,.8g} {name}" for name, size in sizes.items())
        return f"{self.weights.sum():,.8g} people: {parts}"


@dataclass(frozen=True)
class Rows:
    """The usable rows of the user's input."""

    intervals: Intervals
    given: pd.DataFrame
    """Every input row, with a column for each argument, named by its role."""
    kept: Array
    """The position in `given` of each usable row."""
    cautions: list[FitWarning]

    def column(self, role: str) -> pd.Series:
        return self.given[role].iloc[self.kept]

    def take(self, chosen: Array) -> Rows:
        """Some of the usable rows, without the cautions about the whole."""
        return Rows(self.intervals.take(chosen), self.given, self.kept[chosen], [])


def read_rows(left: Any, right: Any, data: Any, **optional: Any) -> Rows:
    """Check the ends, and any `weights`, `counts` or other columns: arrays, or columns' names."""
    arguments = {"left": left, "right": right}
    arguments |= {role: value for role, value in optional.items() if value is not None}
    if {"weights", "counts"} <= arguments.keys():
        raise DataError(
            "Give either weights= (sampling weights, with a row for each person) or counts= "
            "(numbers of people), not both."
        )
    given = _gather(arguments, data)
    name = {role: value if isinstance(value, str) else role for role, value in arguments.items()}
    if name["left"] == name["right"]:
        name["right"] += " "  # exact times may be given as one column, twice
    if len(set(name.values())) < len(name):
        raise DataError(f"One column cannot serve two purposes: {name}.")
    # Positions ride along, since row labels may repeat.
    frame = given.rename(columns=name).assign(**{"": np.arange(len(given))})
    frame, dropped = complete_rows(frame, frame.columns, (name["left"], name["right"]))
    cautions: list[FitWarning] = [*dropped]

    lower, upper = interval_ends(frame[name["left"]], frame[name["right"]])
    weights = np.ones(len(frame))
    if "weights" in name:
        weights = values.non_negative(frame[name["weights"]], "weights")
    elif "counts" in name:
        weights = values.counts(frame[name["counts"]])
    blank = (lower == 0) & np.isinf(upper)
    if (upper == 0).any():  # with events at 0, it counts to have been event-free then
        blank &= frame[name["left"]].isna().to_numpy()
    cautions += drop_rows(frame, blank, "an interval from 0 to infinity, which says nothing")[1]
    usable = ~blank & (weights > 0)
    if not usable.any():
        column = name.get("weights") or name["counts"]
        raise DataError(f"Every usable row has a weight of 0 in {column!r}.")
    intervals = Intervals(lower, upper, weights).take(usable)
    if "weights" in name:
        intervals = intervals.sampled(intervals.weights**2)
    return Rows(intervals, given, frame[""].to_numpy()[usable], cautions)


def _gather(arguments: Mapping[str, Any], data: Any) -> pd.DataFrame:
    frame = None if data is None else as_frame(data)
    index = None if frame is None else frame.index
    columns = {}
    for role, value in arguments.items():
        if isinstance(value, str):
            if frame is None:
                raise DataError(f"{role}={value!r} names a column, so give the table as data=.")
            value = select(frame, [value])[value]
        elif np.ndim(value) != 1:
            raise DataError(f"{role} must be a column's name, or one value for each row.")
        elif isinstance(value, pd.Series):
            index = value.index if index is None else index
            if len(value) == len(index) and not value.index.equals(index):
                raise DataError(
                    f"The row labels of {role} differ from those of the other columns. Take them "
                    "from one table, or give arrays to match them by position."
                )
        columns[role] = pd.Series(value).array
    size = len(columns["left"] if index is None else index)
    for role, column in columns.items():
        if len(column) != size:
            raise DataError(
                f"{role} has {counted(len(column), 'value')} for {counted(size, 'row')}. "
                "Give one for each row."
            )
    return pd.DataFrame(columns, index=index)
