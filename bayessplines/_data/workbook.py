"""The sheets of a workbook, as cells."""

from __future__ import annotations

import datetime
import io
import re
import zipfile
from typing import Any

import pandas as pd

from bayessplines._data.cells import Stored, as_text
from bayessplines._data.grid import Grid
from bayessplines._data.spelling import Unclear, is_date, is_numeral

_NO_RESULT = re.compile(rb"</f>(?:<v ?/>|<v></v>)?</c>")


def read_xlsx(content: bytes) -> tuple[dict[str, Grid], set[str]]:
    """Each sheet, and the names of the hidden ones."""
    import openpyxl

    book = openpyxl.load_workbook(io.BytesIO(content), data_only=True, keep_links=False)
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        parts = [name for name in archive.namelist() if "worksheets/" in name]
        uncalculated = any(_NO_RESULT.search(archive.read(name)) for name in parts)
    formulas = openpyxl.load_workbook(io.BytesIO(content)) if uncalculated else None
    grids = {
        sheet.title: _grid(_values(sheet, formulas and formulas[sheet.title]))
        for sheet in book.worksheets
    }
    return grids, {sheet.title for sheet in book.worksheets if sheet.sheet_state != "visible"}


def read_other(content: bytes, engine: str) -> tuple[dict[str, Grid], set[str]]:
    """The sheets of an .xls or .ods file."""
    sheets = pd.read_excel(
        io.BytesIO(content), None, header=None, dtype=object, na_filter=False, engine=engine
    )
    return {name: _grid(sheet.to_numpy().tolist()) for name, sheet in sheets.items()}, set()


def _values(sheet: Any, formulas: Any) -> list[list[Any]]:
    # iter_rows would create every cell up to the last formatted one, often a million rows down.
    cells = {place: cell.value for place, cell in sheet._cells.items() if cell.value is not None}
    for place, cell in formulas._cells.items() if formulas else ():
        if cell.data_type == "f" and place not in cells and sheet.cell(*place).data_type == "n":
            cure = "Open the workbook in a spreadsheet program and save it again."
            cells[place] = Unclear.of(str(cell.value), "formulas that were never calculated", cure)
    height, width = (max((place[axis] for place in cells), default=0) for axis in (0, 1))
    # A cell that is merged down its column holds for each of those rows.
    for span in sheet.merged_cells.ranges:
        if span.min_col == span.max_col:
            for row in range(span.min_row, min(span.max_row, height)):
                cells[row + 1, span.min_col] = cells.get((row, span.min_col))
    rows: list[list[Any]] = [[None] * width for _ in range(height)]
    for (row, column), value in cells.items():
        if value is not None:
            rows[row - 1][column - 1] = value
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
