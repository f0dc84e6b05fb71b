"""Reading one column as numbers, as a yes/no outcome or as the levels of a factor."""

from __future__ import annotations

import numpy as np
import pandas as pd

from bayessplines._algebra.types import Array
from bayessplines._data.table import name_rows, refuse_rows
from bayessplines._errors import DataError, listing

_YES = {"1", "yes", "y", "true", "t", "pos", "positive", "+"}
_NO = {"0", "no", "n", "false", "f", "neg", "negative", "-"}


def numbers(column: pd.Series, advice: str = "Correct those cells, or leave them empty.") -> Array:
    """The column as floats, empty cells as NaN. Text is an error."""
    if column.dtype.kind in "mM":
        raise DataError(
            f"Column {column.name!r} holds dates or durations, not numbers. Turn it into a "
            "number of days or years, such as (data['end'] - data['start']).dt.days."
        )
    if column.dtype.kind in "biuf":
        return column.to_numpy(dtype=float, na_value=np.nan)
    values = _parsed(column)
    text = np.isnan(values) & column.notna().to_numpy()
    if text.any():
        found = listing((repr(str(value)) for value in column[text].unique()), 3)
        raise DataError(
            f"Column {column.name!r} should hold numbers but has text ({found}) in "
            f"{name_rows(column.index, text)}. {advice}"
        )
    return values


def _parsed(column: pd.Series) -> Array:
    parsed = pd.to_numeric(column.astype(object), errors="coerce")
    return parsed.to_numpy(dtype=float, na_value=np.nan)


def is_factor(column: pd.Series) -> bool:
    """Whether a column is categorical or text.

    Numbers with some text among them are an error: taking them for a factor would quietly fit
    one coefficient for every age because of a single 'n/a'.
    """
    if isinstance(column.dtype, pd.CategoricalDtype):
        return True
    if column.dtype.kind not in "biufmM" and np.isnan(_parsed(column.dropna())).mean() > 0.5:
        return True
    numbers(column, f"Correct those cells, or write C({column.name}) if it is a factor.")
    return False


def label(value: object) -> str:
    """A level's name. 2 and 2.0 are one level."""
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    return str(value)


def levels(column: pd.Series) -> tuple[str, ...]:
    """The levels that occur, in a categorical's own order and otherwise sorted."""
    return tuple(dict.fromkeys(map(label, pd.factorize(column, sort=True)[1])))


def level_codes(column: pd.Series, known: tuple[str, ...]) -> Array:
    """The position of each row's level among `known`. An unseen level is an error."""
    codes, values = pd.factorize(column, use_na_sentinel=False)
    position = {name: i for i, name in enumerate(known)}
    unseen = [label(value) for value in values if label(value) not in position]
    if unseen:
        raise DataError(
            f"{column.name!r} has the level {listing(map(repr, unseen))}, which the fitted data "
            f"do not have. Their levels are {listing(map(repr, known))}."
        )
    return np.array([position[label(value)] for value in values], dtype=np.int64)[codes]


def group_codes(column: pd.Series) -> Array:
    """The position of each row's level among the column's own levels."""
    return level_codes(column, levels(column))


def binary(column: pd.Series, example: str) -> Array:
    """A yes/no column as 0 and 1. `example` shows a comparison, with {} for its right side."""
    codes, values = pd.factorize(column, sort=True)
    words = [label(value).strip().lower() for value in values]
    odd = np.array([word not in _YES | _NO for word in words])
    if odd.any():
        shown = [repr(v) if isinstance(v, str) else label(v) for v in values]
        raise DataError(
            f"{column.name!r} should be 0/1, yes/no or true/false, but has the values "
            f"{listing(shown)} (see {name_rows(column.index, odd[codes])}). Say which value "
            f"counts with a comparison, such as {example.replace('{}', shown[-1])}."
        )
    return np.array([word in _YES for word in words], dtype=float)[codes]


def finite(column: pd.Series) -> Array:
    """The column as floats, none of them missing or infinite."""
    values = numbers(column)
    refuse_rows(
        column.index,
        ~np.isfinite(values),
        f"{column.name!r} is not a finite number",
        "Correct or remove those rows; a logarithm needs values above zero.",
    )
    return values


def non_negative(column: pd.Series, meaning: str) -> Array:
    """The column as finite floats that, being `meaning` (such as 'ages'), are not negative."""
    values = finite(column)
    refuse_rows(
        column.index,
        values < 0,
        f"{column.name!r} has negative {meaning}",
        "Correct them; if a negative number stands for 'unknown', leave the cell empty.",
    )
    return values


def counts(column: pd.Series) -> Array:
    """The column as whole numbers of people."""
    values = non_negative(column, "counts")
    refuse_rows(
        column.index,
        np.abs(values - np.round(values)) > 1e-8,
        f"{column.name!r} is not a whole number",
        "Give numbers of people, not proportions.",
    )
    return np.round(values)


def kish_unit(weights: Array, people: Array) -> float:
    """Divided by this, sampling weights add up to Kish's effective sample size."""
    return float(people @ weights**2 / (people @ weights))
