"""The sheets of a workbook, as cells."""

from __future__ import annotations

import datetime
import io
import re
from typing import Any

from python_calamine import CalamineSheet, CalamineWorkbook, SheetVisibleEnum

from bayessplines._data.cells import Stored, as_text
from bayessplines._data.grid import Grid
from bayessplines._data.spelling import Unclear, is_date, is_numeral


def read_workbook(content: bytes) -> tuple[dict[str, Grid], set[str]]:
    """Each sheet, and the names of the hidden ones."""
    book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    grids = {name: _grid(_rows(book.get_sheet_by_name(name))) for name in book.sheet_names}
    return grids, {s.name for s in book.sheets_metadata if s.visible != SheetVisibleEnum.Visible}


def _rows(sheet: CalamineSheet) -> list[list[Any]]:
    """A cell that is merged down a column fills its rows."""
    rows = sheet.to_python(skip_empty_area=False)
    for (first, column), (last, last_column) in sheet.merged_cell_ranges or ():
        for below in rows[first + 1 : last + 1]:
            if column == last_column < len(below):
                below[column] = rows[first][column]
    return rows


def _grid(rows: list[list[Any]]) -> Grid:
    cells = [[as_text(value) for value in row] for row in rows]
    for j, column in enumerate(zip(*rows, strict=True)):
        dates = [i for i, value in enumerate(column) if isinstance(value, datetime.date)]
        # A spreadsheet turns the age group 5-9 into a date as it is typed.
        if dates and any(re.fullmatch(r"\d+ ?- ?\d+", row[j]) for row in cells):
            remedy = "A spreadsheet turns 5-9 into a date: format the column as text and retype it."
            for i in dates:
                cells[i][j] = Unclear.of(cells[i][j], "dates among ranges", remedy)
    return Grid(cells)


def holds_data(grid: Grid) -> bool:
    """Whether a sheet has a table with a column of numbers, as a page of notes does not."""
    rows = [row for row in grid.rows if sum(map(bool, row)) > 1][:200]
    return any(
        sum(type(c) is Stored or (is_numeral(c) and not is_date(c)) for c in column)
        >= max(2, sum(map(bool, column)) / 2)
        for column in zip(*rows, strict=True)
    )
