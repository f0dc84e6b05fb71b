"""Reading a table from a file."""

from __future__ import annotations

import os
import sys
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Generic, TypeAlias, TypeVar

import numpy as np
import pandas as pd

from bayessplines._data.cells import Spellings, as_read, as_text, read_columns
from bayessplines._data.formats import read_content
from bayessplines._data.frames import VALUE_LABELS, Found, side_by_side
from bayessplines._data.grid import Grid, find_table
from bayessplines._data.labels import with_labels
from bayessplines._data.spelling import folded, tidy
from bayessplines._errors import DataError, DataWarning, check_choice, check_whole, suggestion, warn

Source: TypeAlias = str | os.PathLike[str] | IO[str] | IO[bytes]
# A mapping's keys are invariant, so a plain union would refuse a dict[str, float].
_Cell = TypeVar("_Cell")


def read_table(
    path: str | os.PathLike[str] | IO[str] | IO[bytes],
    *,
    sheet: str | None = None,
    header_row: int | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    recode: Mapping[str, Mapping[_Cell, str | float | None]] | None = None,
) -> pd.DataFrame:
    r"""Read a table from a text file, a workbook, or a file of R, Stata, SAS, SPSS or Parquet.

    The format, separator, encoding, header and decimal mark are found from the content. A cell that
    can be read in two ways, such as ``1,234``, stays text. A model that uses its column then
    raises an error that names the option to give here.

    Parameters
    ----------
    path
        A file's name, an open file, or ``"-"`` for standard input.
    sheet
        The name of a workbook's sheet, or of a data frame in an ``.rda`` file.
    header_row
        The line or row that names the columns, counted from 1.
    decimal
        ``"."`` or ``","``. The other one then separates thousands.
    encoding
        Such as ``"cp1251"``, for text that is not Unicode. Without it, such text is taken for
        Windows-1252.
    recode
        For each column, the cells to replace: ``{"age": {"<1": 0.5, -99: None}}``. ``None`` makes
        a cell missing, and a cell recoded to itself is kept as a label. In Stata and SPSS files,
        give either a code or its label.

    Returns
    -------
    DataFrame
        A row for each row of data, indexed from 0, without titles, comments or totals.

    Raises
    ------
    DataError
        If the file cannot be read, or its cells may have slipped into the wrong columns.

    Warns
    -----
    DataWarning
        If the encoding was assumed, or the last row may be either data or a total.

    Examples
    --------
    >>> import io
    >>> file = io.StringIO("Survey of 2024\n\nage;result\n<1;neg\n2,5;pos\n7;equivocal\n")
    >>> read_table(file, recode={"age": {"<1": 0.5}, "result": {"equivocal": None}})
       age result
    0  0.5    neg
    1  2.5    pos
    2  7.0    NaN
    """
    reader = Reader(sheet, header_row, decimal, encoding, {} if recode is None else recode)
    table, warnings = reader.read(path)
    reader.check_recoded(table)
    for warning in warnings:
        warn(warning)
    return table


@dataclass(frozen=True)
class Reader(Generic[_Cell]):
    """The options of `read_table`."""

    sheet: str | None = None
    header_row: int | None = None
    decimal: str | None = None
    encoding: str | None = None
    recode: Mapping[str, Mapping[_Cell, str | float | None]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if not isinstance(self.sheet, str | None):
            raise DataError(f"sheet takes a sheet's name, not {self.sheet!r}.")
        if self.header_row is not None:
            check_whole("header_row", self.header_row, 1)
        if self.decimal is not None:
            check_choice("decimal", self.decimal, (".", ","))
        try:
            "".encode("utf-8" if self.encoding is None else self.encoding)
        except (LookupError, TypeError, ValueError):
            raise DataError(
                f"Unknown encoding {self.encoding!r}. Examples are 'cp1251' and 'shift_jis'."
            ) from None
        if not isinstance(self.recode, Mapping) or not all(
            isinstance(cells, Mapping) for cells in self.recode.values()
        ):
            raise DataError("Give recode for each column, such as {'age': {'<1': 0.5, -99: None}}.")

    def read(self, source: Source, keep_empty_rows: bool = False) -> Found:
        name, content = _load(source)
        encoding = self.encoding
        if isinstance(content, str):
            content, encoding = content.encode("utf-8", "replace"), "utf-8"
        try:
            found = read_content(content, self.sheet, encoding)
            if isinstance(found, Grid):
                table, warnings = self.from_grid(found, keep_empty_rows)
            else:
                table, warnings = self.from_frame(found[0]), found[1]
        except DataError as error:
            raise DataError(f"Cannot read {name}. {error}") from error.__cause__
        return table, [DataWarning(f"Reading {name}: {warning}") for warning in warnings]

    def from_grid(self, grid: Grid, keep_empty_rows: bool) -> Found:
        names, cells, warnings = find_table(grid, self.header_row, keep_empty_rows)
        columns = [
            Spellings.of(name, column, self._changes(name, names), mixed=grid.separator is None)
            for name, column in zip(names, cells, strict=True)
        ]
        return side_by_side(names, read_columns(columns, grid, self.decimal)), warnings

    def from_frame(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Typed columns stay as they are, unless they are text, labelled or recoded."""
        if self.header_row is not None:
            raise DataError("Its columns have names, so leave out header_row= or --header-row.")
        names, columns = [tidy(str(name)) for name in frame.columns], []
        value_labels = frame.attrs.pop(VALUE_LABELS, [{}] * len(names))
        given = frame.set_axis(names, axis="columns").reset_index(drop=True).items()
        for (name, column), labels in zip(given, value_labels, strict=True):
            changes = self._changes(str(name), names)
            is_factor = isinstance(column.dtype, pd.CategoricalDtype)
            if labels and column.isin(list(labels)).any():
                column = with_labels(column, labels, changes)
            elif changes or (column.dtype.kind in "OU" and not is_factor):
                read = as_read(column, changes, self.decimal)
                if is_factor and read.dtype.kind == "O":
                    order = read.iloc[np.argsort(column.cat.codes.to_numpy())].dropna().unique()
                    read = read.astype(pd.CategoricalDtype(list(order)))
                column = read
            columns.append(column)
        return side_by_side(names, columns)

    def _changes(self, column: str, names: list[str]) -> dict[str, str]:
        return {
            tidy(as_text(old)): tidy(as_text(new))
            for key, cells in self.recode.items()
            if key == column or (key not in names and folded(key) == folded(column))
            for old, new in cells.items()
        }

    def check_recoded(self, *tables: pd.DataFrame) -> None:
        """Refuse to recode a column that none of the tables has."""
        names = [str(name) for table in tables for name in table.columns]
        for key in self.recode:
            if folded(key) not in map(folded, names):
                raise DataError(f"There is no column {key!r} to recode. {suggestion(key, names)}")


def _load(source: Source) -> tuple[str, bytes | str]:
    """What to call the source in a message, and its content."""
    if isinstance(source, str) and source == "-":
        name, source = "standard input", getattr(sys.stdin, "buffer", sys.stdin)
    elif isinstance(source, str | os.PathLike):
        name = repr(os.fspath(source))
    elif hasattr(source, "read"):
        name = repr(getattr(source, "name", "the file"))
    else:
        raise DataError(f"read_table takes a file or its name, not {type(source).__name__}.")
    try:
        if hasattr(source, "read"):
            return name, source.read()
        return name, Path(os.path.expanduser(source)).read_bytes()
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise DataError(f"Cannot read {name}: {reason}.") from None
