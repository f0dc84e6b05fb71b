"""Reading a diary of encounters, long or wide, and placing each encounter against its interval."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayessplines._algebra.types import Array
from bayessplines._data import values
from bayessplines._data.table import as_frame, name_rows, refuse_rows, select
from bayessplines._data.times import ROUNDING
from bayessplines._errors import DataError, DataWarning, counted, listing, suggestion
from bayessplines._models.intervals.intervals import Rows, read_rows

SUBJECT = "subject"
_SHAPES = (
    "A long diary has a row for each encounter, with a column of subjects (id=) and one of times "
    "(time=). A wide diary has a row of times for each row of the data."
)


@dataclass(frozen=True)
class Encounters:
    """The encounters that bear on infection, in order of subject and then of time."""

    subject: Array
    """A position among the usable rows."""
    time: Array
    suspect: Array
    """True inside an infected subject's interval; false if a later test was negative."""
    n_subjects: int

    def count(self, suspect: bool) -> Array:
        return np.bincount(self.subject[self.suspect == suspect], minlength=self.n_subjects)

    def describe(self) -> str:
        return (
            f"{(~self.suspect).sum():,} encounters before a negative test, "
            f"{self.suspect.sum():,} in intervals of infection"
        )


@dataclass(frozen=True)
class Diary:
    rows: Rows
    encounters: Encounters
    covariates: pd.DataFrame
    """A row for each of the encounters."""

    @property
    def unexplained(self) -> Array:
        """Infected subjects with no encounter that could have infected them."""
        return ~self.rows.intervals.censored & (self.encounters.count(True) == 0)

    def take(self, chosen: Array) -> Diary:
        """That of the subjects in a mask of the usable rows."""
        every = self.encounters
        own, place = chosen[every.subject], chosen.cumsum() - 1
        kept = Encounters(
            place[every.subject[own]], every.time[own], every.suspect[own], int(chosen.sum())
        )
        return Diary(self.rows.take(chosen), kept, self.covariates[own])

    def note(self, chosen: Array, consequence: str) -> list[DataWarning]:
        """A warning that counts the `chosen` among the unexplained infections."""
        if not chosen.any():
            return []
        message = (
            f"The diary has no encounter in the interval of infection for "
            f"{counted(chosen.sum(), 'subject')} of {(~self.rows.intervals.censored).sum():,} "
            f"infected ({name_rows(self.rows.column('left').index, chosen)}). {consequence}"
        )
        return [DataWarning(message)]


def read_diary(
    left: Any,
    right: Any,
    diary: Any,
    data: Any,
    id: Any,
    time: str,
    variables: Sequence[str] = (),
    **optional: Any,
) -> Diary:
    """Read the intervals and their diary. `variables` are columns of the diary or of the data, and
    the `optional` columns are those of `read_rows`."""
    key = id if isinstance(id, str) else SUBJECT
    frame = None if data is None else as_frame(data, names=[key, *variables])
    if id is None and frame is not None and SUBJECT in frame.columns:
        id = SUBJECT
    rows = read_rows(left, right, frame, id=id, **optional)
    table = as_frame(_as_table(diary, rows.given.index), "diary", [key, time, *variables])
    # Square, it could as well be {subject: times}.
    if isinstance(diary, Mapping) and len(diary) == len(table) and not {time, key} & set(table):
        raise DataError(f"A diary given as a dict of columns needs {time!r} or {key!r}. {_SHAPES}")
    if time in table.columns:
        owner = _owners(table, key, rows)
        refuse_rows(
            table.index,
            select(table, [time])[time].isna().to_numpy(),
            f"The diary's {time!r} is empty",
            "Fill in the time, or remove the row if it records no encounter.",
        )
        times = values.non_negative(table[time], "times")
    else:
        owner, times = _from_wide(table, key, time, rows)
        table = pd.DataFrame(index=rows.given.index[owner])

    position = np.full(len(rows.given), -1)
    position[rows.kept] = np.arange(len(rows.kept))
    subject = position[owner]
    lower, upper = rows.intervals.left[subject], rows.intervals.right[subject]
    escaped = np.where(
        lower == upper, times < lower * (1 - ROUNDING), times <= lower * (1 + ROUNDING)
    )
    suspect = ~escaped & np.isfinite(upper) & (times <= upper * (1 + ROUNDING))
    used = np.flatnonzero((subject >= 0) & (escaped | suspect))
    used = used[np.lexsort((times[used], subject[used]))]
    if not len(used):
        raise DataError(
            "No encounter in the diary comes before its subject's last test. Check that the diary "
            "and the intervals count time in the same unit and from the same origin."
        )
    times = np.where(suspect, times.clip(lower, upper), times)
    encounters = Encounters(subject[used], times[used], suspect[used], len(rows.kept))
    return Diary(rows, encounters, _covariates(variables, table.iloc[used], frame, owner[used]))


def _as_table(diary: Any, labels: pd.Index) -> pd.DataFrame:
    if isinstance(diary, list | tuple | np.ndarray):
        if not all(np.ndim(row) == 1 for row in diary):
            raise DataError(f"Cannot read the diary. {_SHAPES}")
        width = max(map(len, diary), default=0)
        padded = [[*row, *[np.nan] * (width - len(row))] for row in diary]
        return pd.DataFrame(padded, index=labels if len(labels) == len(diary) else None)
    return as_frame(diary, "diary")


def _owners(table: pd.DataFrame, key: str, rows: Rows) -> Array:
    """For each row of the diary, the position of its subject among the input rows."""
    if key not in table.columns:
        raise DataError(
            f"The diary has no column {key!r}. Name the column of subjects with id=. "
            f"{suggestion(key, map(str, table.columns))}"
        )
    named = "id" in rows.given
    subjects = rows.given["id"] if named else rows.given.index.to_series()
    refuse_rows(
        subjects.index,
        (subjects.duplicated(keep=False) & subjects.notna()).to_numpy(),
        f"{key!r} repeats" if named else "The data's row labels repeat",
        "With a diary, the data need one row for each subject, named by id=.",
    )
    known = {values.label(s): i for i, s in enumerate(subjects) if pd.notna(s)}
    codes, found = pd.factorize(select(table, [key])[key], use_na_sentinel=False)
    owner = np.array([known.get(values.label(s), -1) for s in found], dtype=np.int64)
    source = f"the data's {key!r}" if named else "the data's row labels (give id= to use a column)"
    refuse_rows(
        table.index,
        owner[codes] < 0,
        f"The diary's {key!r} has subjects who are not in the data "
        f"({listing(map(values.label, found[owner < 0]), 5)})",
        f"Correct or remove those entries; subjects are matched with {source}.",
    )
    return owner[codes]


def _from_wide(table: pd.DataFrame, key: str, time: str, rows: Rows) -> tuple[Array, Array]:
    as_wide = f"The diary has no column {time!r}, so it was read as wide, but"
    if key in table.columns:
        owner, table = _owners(table, key, rows), table.drop(columns=key)
        if len(np.unique(owner)) < len(owner):
            raise DataError(f"{as_wide} its subjects repeat. {_SHAPES}")
    elif len(table) == len(rows.given):
        owner = np.arange(len(table))
        labels = rows.given.index
        # Position is trusted unless the labels suggest that one table has been reordered.
        telling = not isinstance(table.index, pd.RangeIndex) or labels.isin(table.index).all()
        if telling and not table.index.equals(labels):
            raise DataError(f"{as_wide} its row labels are not the data's. Add an id= column.")
    else:
        raise DataError(
            f"{as_wide} it has {counted(len(table), 'row')} and the data {len(rows.given):,}. "
            f"{_SHAPES} read_table skips empty rows, so a file with any needs a column of subjects."
        )
    cells = np.full(table.shape, np.nan)
    for j, (name, column) in enumerate(select(table, table.columns).items()):
        filled = column.notna().to_numpy()
        cells[filled, j] = values.non_negative(column[filled], "times")
        if j == 0 and len(table) >= 10 and table.shape[1] > 1 and (np.diff(cells[:, 0]) == 1).all():
            raise DataError(
                f"{as_wide} its column {name!r} numbers the rows. Remove it, or name it with id=."
            )
    padded = ((cells == 0) & (np.fmax.accumulate(cells, axis=1) > 0)).any(axis=1)
    refuse_rows(
        table.index,
        padded,
        "The wide diary has a 0 after a later time",
        "Pad its rows with empty cells, not zeros.",
    )
    row, place = np.nonzero(~np.isnan(cells))
    return owner[row], cells[row, place]


def _covariates(
    names: Sequence[str], entries: pd.DataFrame, data: pd.DataFrame | None, owner: Array
) -> pd.DataFrame:
    """Each variable from the diary or, failing that, from the subject's row of the data."""
    subjects = pd.DataFrame() if data is None else data
    columns = {}
    for name in names:
        if name in entries.columns:
            column, where = select(entries, [name])[name], "the diary"
        elif name in subjects.columns:
            column, where = select(subjects, [name])[name].iloc[owner], "the data"
        else:
            choices = dict.fromkeys(map(str, [*entries.columns, *subjects.columns]))
            raise DataError(
                f"Neither the diary nor the data have a column {name!r}. "
                + suggestion(name, choices)
            )
        # Dropping an encounter would put its risk on the others, and so overstate theirs.
        refuse_rows(
            column.index.unique(),
            column.index.unique().isin(column.index[column.isna().to_numpy()]),
            f"{name!r} is empty in {where},",
            "Fill in a value, such as a level 'unknown', or remove the subject from both tables.",
        )
        columns[name] = column.array
    return pd.DataFrame(columns, index=entries.index)
