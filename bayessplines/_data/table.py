"""Taking the columns a model uses out of the user's table."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayessplines._algebra.types import Array
from bayessplines._data.frames import from_other_library, from_polars, plain
from bayessplines._data.spelling import Unclear, folded, is_numeral
from bayessplines._errors import (
    DROPPED_ROWS,
    Caution,
    DataError,
    DataWarning,
    counted,
    listing,
    suggestion,
)

_DROPPED_LABELS = re.compile(
    r"(Dropped\s+[\d,]+\s+of\s.*?(?=:\s+rows?\s)|Strata\s+with\s+no\s+events[^:.]*):.*?"
    r"(?=\.(?:\n(?!  )|\Z))",
    re.DOTALL,
)
"""Those of dropped rows and of strata end their warning, whose further lines a summary indents."""
_LABELS_IN_PARENTHESES = re.compile(
    r"(?:\s+\(rows?\s|(?:(?<=\soutliers)|(?<=\smost))\s+\()(?:[^()]|\([^()]*\))*\)"
)
"""Also the values of outliers, and the rows whose hazard is far from that of most."""


def as_frame(data: Any, role: str = "data", names: Iterable[str | None] = ()) -> pd.DataFrame:
    """A DataFrame from any table, or from a dict of columns, in which single values repeat.

    A column that differs from one of `names` only in case or padding takes that name.
    """
    frame = data if isinstance(data, pd.DataFrame) else from_other_library(data)
    if frame is None:
        frame = _from_columns(data, role)
    wanted = [name for name in dict.fromkeys(names) if name is not None]
    renamed: dict[Any, str] = {}
    for name in wanted:
        if name not in frame.columns:
            free = [c for c in frame.columns if c not in wanted and c not in renamed]
            alike = list(dict.fromkeys(c for c in free if folded(c) == folded(name)))
            if len(alike) > 1:
                raise DataError(
                    f"{name!r} could be any of the columns {listing(map(repr, alike))} of {role}. "
                    "Spell it as the one you mean."
                )
            renamed |= dict.fromkeys(alike, name)
    return frame.rename(columns=renamed) if renamed else frame


def _from_columns(data: Any, role: str) -> pd.DataFrame:
    if not isinstance(data, Mapping):
        raise DataError(
            f"{role} must be a DataFrame or a dict of columns, not {type(data).__name__}. "
            "To read a file, use bayessplines.read_table."
        )
    try:
        columns = {name: from_polars(column) for name, column in data.items()}
        single = all(np.ndim(column) == 0 for column in columns.values())
        return pd.DataFrame(columns, index=[0] if single else None)
    except (ValueError, TypeError) as error:
        raise DataError(f"The columns of {role} do not make a table: {error}.") from None


def select(frame: pd.DataFrame, names: Iterable[str]) -> pd.DataFrame:
    """The named columns, with blank text made missing. An unclear cell in them is an error."""
    names = list(names)
    frame, columns = as_frame(frame, "the data", names), {}
    for name in names:
        if name not in frame.columns:
            raise DataError(
                f"The data have no column {name!r}. {suggestion(name, map(str, frame.columns))}"
                + _header_hint(frame, name)
            )
        column = frame[name]
        if isinstance(column, pd.DataFrame):
            raise DataError(f"The data have {column.shape[1]} columns named {name!r}. Keep one.")
        _refuse_unclear(column)
        columns[name] = plain(column).array
    return pd.DataFrame(columns, index=frame.index)


def _header_hint(frame: pd.DataFrame, name: str) -> str:
    """What to add if the file's header may have been taken from the wrong line."""
    if folded(name) in map(folded, frame.head(20).to_numpy(dtype=object).ravel()):
        return " That name is in a row below: give its line with header_row= or --header-row."
    if all(isinstance(column, str) for column in frame) and any(map(is_numeral, frame.columns)):
        return " If the file has no line of column names, add one."
    return ""


def _refuse_unclear(column: pd.Series) -> None:
    if column.dtype != object or Unclear not in set(map(type, column.to_numpy())):
        return
    first = next(cell for cell in column if isinstance(cell, Unclear))
    alike = np.array([getattr(cell, "problem", None) == first.problem for cell in column])
    found = listing(map(repr, column[alike].unique()), 3)
    problem = f"Column {column.name!r} has {first.problem} ({found})"
    refuse_rows(column.index, alike, problem, first.remedy)


def complete_rows(
    data: Any, names: Iterable[str], may_be_empty: Collection[str] = ()
) -> tuple[pd.DataFrame, list[DataWarning]]:
    """The named columns without the rows that have an empty cell, and a count of those."""
    frame = select(as_frame(data), names)
    if not len(frame):
        raise DataError("The data have no rows.")
    empty = {name: frame[name].isna().to_numpy() for name in frame if name not in may_be_empty}
    empty = {name: rows for name, rows in empty.items() if rows.any()}
    if not empty:
        return frame, []
    where = listing(f"{name!r} ({rows.sum():,})" for name, rows in empty.items())
    return drop_rows(frame, np.any(list(empty.values()), axis=0), f"empty cells in {where}")


def drop_rows(
    frame: pd.DataFrame, unusable: Array, reason: str
) -> tuple[pd.DataFrame, list[DataWarning]]:
    """Leave rows out, with a warning that counts them."""
    if not unusable.any():
        return frame, []
    if unusable.all():
        raise DataError(f"No rows are left after dropping those with {reason}.")
    message = (
        f"Dropped {unusable.sum():,} of {counted(len(frame), 'row')} with {reason}: "
        f"{name_rows(frame.index, unusable)}."
    )
    return frame.loc[~unusable], [DataWarning(Caution(message, DROPPED_ROWS))]


def name_rows(index: pd.Index, chosen: Array) -> str:
    """'row 3' or 'rows 3, 8', by the table's own labels."""
    labels = index[chosen]
    # Parentheses and line breaks in a label would hide its end from `without_row_labels`.
    shown = " ".join(listing(labels, 5).replace("(", "[").replace(")", "]").split())
    return f"row{'' if len(labels) == 1 else 's'} {shown}"


def without_row_labels(text: str) -> str:
    """A warning, or a summary, as it may be sent to others.

    Saved fits hold their warnings as text, so the labels are found by the words around them:
    a warning ends in ': rows 3, 8.' or has '(rows 3, 8)'.
    """
    return _LABELS_IN_PARENTHESES.sub("", _DROPPED_LABELS.sub(r"\1", text))


def refuse_rows(index: pd.Index, bad: Array, problem: str, remedy: str) -> None:
    """Raise an error that names the rows at fault, if there are any."""
    if bad.any():
        raise DataError(f"{problem} in {name_rows(index, bad)}. {remedy}")


def distinct_rows(frame: pd.DataFrame) -> tuple[pd.DataFrame, Array]:
    """The distinct rows in sorted order, and the position of each input row among them.

    Sorting makes a fit identical, to the last bit, however the input is ordered or grouped.
    """
    key = np.zeros(len(frame), dtype=np.int64)
    for name in sorted(frame.columns):
        codes = _ranks(frame[name])
        if codes.any():
            key = _ranks(pd.Series(key * (codes.max() + 1) + codes)) if key.any() else codes
    first = np.zeros(key.max() + 1, dtype=np.int64)
    first[key[::-1]] = np.arange(len(frame))[::-1]
    return frame.iloc[first], key


def _ranks(column: pd.Series) -> Array:
    """Each cell's position among the column's sorted distinct values, of which empty is last."""
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "iuf":
        cells = column.to_numpy()
        if (cells == cells[0]).all():
            return np.zeros(len(cells), dtype=np.int64)
        return np.unique(cells, return_inverse=True)[1]  # sorting is quicker than hashing
    return np.asarray(pd.factorize(column, sort=True, use_na_sentinel=False)[0])
