"""The sheets of a workbook, as cells."""

from __future__ import annotations

import datetime
import io
import re
from collections.abc import Iterator
from typing import Any

import pandas as pd

from bayessplines._data.cells import Stored, as_text
from bayessplines._data.grid import Grid
from bayessplines._data.spelling import Unclear, is_date, is_numeral
from bayessplines._errors import DataError

_Cells = dict[tuple[int, int], Any]
"""Values by row and column, counted from 1."""

_NO_RESULT = re.compile(rb"</f>(?:<v ?/>|<v></v>)?</c>")
_MERGED_DOWN = re.compile(rb'mergeCell ref="([A-Z]+)(\d+):\1(\d+)"')
_TO_BE_CALCULATED = re.compile(rb'fullCalcOnLoad="(?:1|true)"')
_STRICT = b"purl.oclc.org/ooxml/spreadsheetml/main"


def read_xlsx(content: bytes) -> tuple[dict[str, Grid], set[str]]:
    """Each sheet, and the names of the hidden ones."""
    package = _open(content, data_only=True)
    book_xml = package.archive.read(package.parser.workbook_part_name)
    if not package.wb.worksheets and _STRICT in book_xml:
        raise DataError(
            "It is a Strict Open XML workbook. Save it as an ordinary 'Excel Workbook (.xlsx)', or "
            "as CSV."
        )
    to_be_calculated = _TO_BE_CALCULATED.search(book_xml) is not None
    parts = {sheet.name: link.target for sheet, link in package.parser.find_sheets()}
    sheets, grids = package.wb.worksheets, {}
    for sheet in sheets:
        xml = package.archive.read(parts[sheet.title])
        # A formula that gave empty text has no value either, but it has a type.
        cells = {
            at: c.value for at, c in _cells(sheet) if c.value is not None or c.data_type != "n"
        }
        if _NO_RESULT.search(xml) or (to_be_calculated and b"</f>" in xml):
            formulas = _open(content, data_only=False).wb[sheet.title]
            cells |= _uncalculated(formulas, cells, to_be_calculated)
        grids[sheet.title] = _grid(_rows(cells, _MERGED_DOWN.findall(xml)))
    return grids, {sheet.title for sheet in sheets if sheet.sheet_state != "visible"}


def read_other(content: bytes, engine: str) -> tuple[dict[str, Grid], set[str]]:
    """The sheets of an .xls or .ods file."""
    sheets = pd.read_excel(
        io.BytesIO(content), None, header=None, dtype=object, na_filter=False, engine=engine
    )
    return {name: _grid(sheet.to_numpy().tolist()) for name, sheet in sheets.items()}, set()


def _open(content: bytes, data_only: bool) -> Any:
    """A workbook with its archive, in which to look up what openpyxl passes over."""
    from openpyxl.reader.excel import ExcelReader

    # In this mode drawings are not opened, of which some programs write only the references.
    package = ExcelReader(
        io.BytesIO(content), read_only=True, data_only=data_only, keep_links=False
    )
    package.read()
    return package


def _cells(sheet: Any) -> Iterator[tuple[tuple[int, int], Any]]:
    """The cells that the file mentions, each with its row and column."""
    sheet.reset_dimensions()  # the stated ones are often wrong
    for row in sheet.iter_rows():
        yield from (((cell.row, cell.column), cell) for cell in row if hasattr(cell, "row"))


def _uncalculated(sheet: Any, results: _Cells, to_be_calculated: bool) -> _Cells:
    """The formulas that have no result.

    A program that cannot calculate may store 0 for each, and ask for that to be done on opening.
    """
    formulas = {at: cell.value for at, cell in _cells(sheet) if cell.data_type == "f"}
    calculated = {at[1] for at in formulas if results.get(at, 0) != 0 or not to_be_calculated}
    remedy = "Open the workbook in a spreadsheet program, recalculate it and save it again."
    return {
        at: Unclear.of(
            getattr(formula, "text", None) or str(formula),  # an array formula is an object
            "formulas that were never calculated",
            remedy,
        )
        for at, formula in formulas.items()
        if at not in results or at[1] not in calculated
    }


def _rows(cells: _Cells, merged: list[tuple[bytes, ...]]) -> list[list[Any]]:
    from openpyxl.utils import column_index_from_string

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
