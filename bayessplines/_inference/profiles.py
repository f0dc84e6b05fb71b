"""The rows at which a curve is evaluated: the user's covariates, crossed with a grid."""

from __future__ import annotations

import itertools
import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bayessplines import _limits
from bayessplines._algebra.types import Array
from bayessplines._data import values
from bayessplines._data.table import as_frame, distinct_rows, refuse_rows, select
from bayessplines._errors import DataError, ExtrapolationWarning, listing, suggestion, warn
from bayessplines._terms.design import Design
from bayessplines._terms.linear import INTERCEPT
from bayessplines._terms.term import Smooth

_MOST_DEFAULT_LINES = 6


@dataclass(frozen=True)
class Profiles:
    """Covariate rows crossed with a grid, the grid varying fastest."""

    rows: pd.DataFrame
    axis: str
    grid: Array
    shares: Array | None
    """The weight of each row, if the result is their average."""

    def __post_init__(self) -> None:
        _limits.POINTS.check(len(self.rows) * self.grid.shape[-1], "The rows times the grid are")

    @property
    def frame(self) -> pd.DataFrame:
        frame = self.rows.iloc[np.repeat(np.arange(len(self.rows)), len(self.grid))]
        frame = frame.reset_index(drop=True)
        frame[self.axis] = np.tile(self.grid, len(self.rows))
        return frame

    @property
    def inputs(self) -> pd.DataFrame:
        """Under the labels of the user's rows."""
        if self.shares is not None:
            return pd.DataFrame({self.axis: self.grid})
        return self.frame.set_axis(self.rows.index.repeat(len(self.grid)))

    def reduce(self, crossed: Array) -> Array:
        """Average values on `frame` over the rows, if that was asked for."""
        if self.shares is None:
            return crossed
        return self.shares @ crossed.reshape(len(crossed), len(self.rows), len(self.grid))

    def among(self, rates: Array, log_remaining: Array) -> Array:
        """A rate by draw, row and grid point; if averaged, over those who remain to have it."""
        if self.shares is None:
            return rates.reshape(len(rates), -1)
        shape = (len(rates), len(self.rows), len(self.grid))
        weights = special.softmax(
            log_remaining.reshape(shape) + np.log(self.shares)[:, None], axis=1
        )
        return (weights * rates.reshape(shape)).sum(axis=1)


def unused_name(name: str, taken: Collection[str]) -> str:
    """A name for the grid's column that no covariate has."""
    return unused_name(name + "_", taken) if name in taken else name


def as_grid(grid: Any, meaning: str) -> Array:
    """A user's ages, times or probabilities, as floats that are not negative."""
    _limits.POINTS.check_length(grid, f"{meaning} has")
    points = np.atleast_1d(np.asarray(grid, dtype=object))
    if points.ndim != 1 or not len(points) or not all(np.isscalar(point) for point in points):
        raise DataError(f"{meaning} must be a number or a list of numbers.")
    return values.non_negative(pd.Series(points, name=meaning), "values")


def check_cuts(cuts: Any) -> None:
    """Refuse too large a count, or too long a list."""
    _limits.CUTS.check_length(cuts, "There are")
    if isinstance(cuts, Integral):
        _limits.CUTS.check(int(cuts), "There are")


def as_time(value: Any, option: str) -> float:
    if not isinstance(value, Real) or not 0 <= float(value) < np.inf:
        raise DataError(f"{option} must be one number that is not negative, not {value!r}.")
    return float(value)


def as_shares(p: Any) -> Array:
    shares = as_grid(p, "p")
    if ((shares <= 0) | (shares >= 1)).any():
        raise DataError("p must lie between 0 and 1, such as 0.5 for the median.")
    return shares


def covariate_rows(
    given: Any,
    needed: Iterable[str],
    optional: Iterable[str] = (),
    role: str = "newdata",
    may_be_empty: Collection[str] = (),
) -> pd.DataFrame:
    """The needed columns of the user's table, and those of the optional ones that it has."""
    needed, optional = list(needed), list(optional)
    frame = pd.DataFrame(index=[0]) if given is None else as_frame(given, role, needed + optional)
    absent = [name for name in needed if name not in frame.columns]
    if absent:
        raise DataError(
            f"This model needs values of {listing(map(repr, absent))}. Give them as {role}, a "
            "DataFrame or a dict of columns."
            if given is None
            else f"This model needs values of {listing(map(repr, absent))}. Give them as {role}'s "
            "columns, beside those that it has."
        )
    if not len(frame):
        raise DataError(f"{role} has no rows.")
    frame = select(frame, dict.fromkeys(needed + [name for name in optional if name in frame]))
    for name in frame.columns.difference(list(may_be_empty)):
        empty = frame[name].isna().to_numpy()
        refuse_rows(frame.index, empty, f"{name!r} is empty in {role},", "Fill in a value.")
    return frame


def model_rows(
    design: Design, given: Any, needed: Iterable[str], role: str = "newdata"
) -> pd.DataFrame:
    """The user's rows for a prediction. An onset may be empty, and `observed=` columns left out."""
    onsets, needed = design.predictors[0].onsets, list(needed)
    optional = [name for placed in design.terms for name in placed.term.optional_columns]
    empty = [name for onset in onsets for name in onset.expression.variables]
    return covariate_rows(given, needed, optional, role, empty)


def term_columns(design: Design, name: str) -> list[str]:
    """The columns that a term reads. Its name may be spelt with any spaces and backticks."""
    columns = {placed.name: list(placed.term.inputs) for placed in design.terms}
    for predictor in design.predictors:
        for owner in dict.fromkeys(predictor.linear.owners):
            if owner != INTERCEPT:
                product = predictor.linear.product(owner)
                own = [column for variable in product for column in variable.expression.variables]
                columns[predictor.scale.prefix + owner] = own
    for known, own in columns.items():
        if re.sub("[ `]", "", known) == re.sub("[ `]", "", str(name)):
            return own
    raise DataError(f"The model has no term {name!r}. {suggestion(name, columns)}")


def cross(
    rows: pd.DataFrame, axis: str, grid: Array, average: bool, weights: Array | None = None
) -> Profiles:
    """`weights` are those of the rows in an average."""
    rows = rows.drop(columns=axis, errors="ignore")
    if not average:
        return Profiles(rows, axis, grid, None)
    if weights is not None:
        rows, weights = rows[weights > 0], weights[weights > 0]
    rows, position = distinct_rows(rows)
    totals = np.bincount(position, weights)
    return Profiles(rows, axis, grid, totals / totals.sum())


def grid_column(frame: pd.DataFrame, design: Design) -> str | None:
    """The numeric column with the most values, along which a table of rows is plotted."""
    numeric = [
        c.name for c in (*design.covariates, design.clock) if c and c.span and c.name in frame
    ]
    numeric = [name for name in numeric if frame[name].notna().all()]
    return max(numeric, key=lambda name: frame[name].nunique(), default=None)


def warn_outside(smooths: Iterable[Smooth], frame: pd.DataFrame) -> None:
    """Warn once for each variable that goes beyond the data behind its smooth."""
    for smooth in {smooth.argument: smooth for smooth in smooths if smooth.is_curve}.values():
        beyond = smooth.outside(frame)
        if len(beyond):
            ends = (smooth.basis.extension(x < smooth.span[0]) for x in beyond[[0, -1]])
            below, above = ends
            how = below if below == above else f"{below}; above the data, it continues {above}"
            warn(
                ExtrapolationWarning(
                    f"The data have {smooth.argument.name} from {smooth.span[0]:g} to "
                    f"{smooth.span[1]:g}. At {listing(beyond, 3)}, {smooth.name} continues {how}."
                )
            )


def typical_rows(design: Design, without: Collection[str], by_level: bool) -> pd.DataFrame:
    """Numbers at their medians. Factors at each level, if asked and few, or else the commonest."""
    choices, lines = {}, 1
    for covariate in design.covariates:
        if covariate.name not in without:
            spread = by_level and 0 < lines * len(covariate.levels) <= _MOST_DEFAULT_LINES
            choices[covariate.name] = covariate.levels if spread else (covariate.typical,)
            lines *= len(choices[covariate.name])
    return pd.DataFrame(list(itertools.product(*choices.values())), columns=list(choices))


def describe_held(rows: pd.DataFrame) -> str:
    """'at x = 3, sex = f', for the covariates that are the same on every row."""
    held = [(name, rows[name].iloc[0]) for name in rows if rows[name].nunique() == 1]
    return "at " + listing(f"{name} = {listing([value])}" for name, value in held) if held else ""
