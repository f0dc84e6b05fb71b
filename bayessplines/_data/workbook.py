"""The sheets of a workbook, as cells."""

from __future__ import annotations

import datetime
import io
import re
from collections.abc import Iterator
from functools import partial
from typing import Any

import pandas as pd

from bayessplines._data.cells import Stored, as_text
from bayessplines._data.grid import Grid
from bayessplines._data.spelling import Unclear, is_date, is_numeral

_NO_RESULT = re.compile(rb"</f>(?:<v ?/>|<v></v>)?</c>")
_MERGED_DOWN = re.compile(rb'mergeCell ref="([A-Z]+)(\d+):\1(\d+)"')


def read_xlsx(content: bytes) -> tuple[dict[str, Grid], set[str]]:
    """Each sheet, and the names of the hidden ones."""
    import openpyxl

    # In this mode drawings are not opened, of which some programs write only the references.
    load = partial(openpyxl.load_workbook, read_only=True, keep_links=False)
    book, grids = load(io.BytesIO(content), data_only=True), {}
    for sheet in book.worksheets:
        with sheet._get_source() as source:
            xml = source.read()
        formulas = load(io.BytesIO(content))[sheet.title] if _NO_RESULT.search(xml) else None
        grids[sheet.title] = _grid(_values(sheet, formulas, _MERGED_DOWN.findall(xml)))
    return grids, {sheet.title for sheet in book.worksheets if sheet.sheet_state != "visible"}


def read_other(content: bytes, engine: str) -> tuple[dict[str, Grid], set[str]]:
    """The sheets of an .xls or .ods file."""
    sheets = pd.read_excel(
        io.BytesIO(content), None, header=None, dtype=object, na_filter=False, engine=engine
    )
    return {name: _grid(sheet.to_numpy().tolist()) for name, sheet in sheets.items()}, set()


def _cells(sheet: Any) -> Iterator[tuple[tuple[int, int], Any]]:
    """The cells that the file mentions, each with its row and column."""
    sheet.reset_dimensions()  # the stated ones are often wrong
    for row in sheet.iter_rows():
        yield from (((cell.row, cell.column), cell) for cell in row if hasattr(cell, "row"))


def _values(sheet: Any, formulas: Any, merged: list[tuple[bytes, ...]]) -> list[list[Any]]:
    from openpyxl.utils import column_index_from_string

    # A formula that gave empty text has no value either, but it has a type.
    cells = {at: c.value for at, c in _cells(sheet) if c.value is not None or c.data_type != "n"}
    for at, cell in _cells(formulas) if formulas is not None else ():
        if cell.data_type == "f" and at not in cells:
            cure = "Open the workbook in a spreadsheet program and save it again."
            cells[at] = Unclear.of(str(cell.value), "formulas that were never calculated", cure)
    cells = {at: value for at, value in cells.items() if value is not None}
    height, width = (max((at[axis] for at in cells), default=0) for axis in (0, 1))
    rows: list[list[Any]] = [[None] * width for _ in range(height)]
    for (row, column), value in cells.items():
        rows[row - 1][column - 1] = value
    for letters, first, last in merged:
        column = column_index_from_string(letters.decode())
        if (int(first), column) in cells:
            for below in rows[int(first) : int(last)]:
                below[column - 1] = cells[int(first), column]
    return rows


def _grid(rows: list[list[Any]]) -> Grid:
    cells = [[as_text(value) for value in row] for row in rows]
    for j, column in enumerate(zip(*rows, strict=True)):
        dates = [i for i, value in enumerate(column) if isinstance(value, datetime.date)]
        # A spreadsheet turns the age group 5-9 into a date as it is typed.
        if dates and any(re.fullmatch(r"\d+ ?- ?\d+", row[j]) for row in cells):
            cure = "A spreadsheet turns 5-9 into a date: format the column as text and retype it."
            for i in dates:
                cells[i][j] = Unclear.of(cells[i][j], "dates among ranges", cure)
    return Grid(cells)


def holds_data(grid: Grid) -> bool:
    """Whether a sheet has a table with a column of numbers, as a page of notes does not."""
    rows = [row for row in grid.rows if sum(map(bool, row)) > 1][:200]
    return any(
        sum(type(c) is Stored or (is_numeral(c) and not is_date(c)) for c in column)
        >= max(2, sum(map(bool, column)) / 2)
        for column in zip(*rows, strict=True)
    )
