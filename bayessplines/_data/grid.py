"""Finding the table among the cells of a text file or a sheet."""

from __future__ import annotations

import itertools
import math
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bayessplines._algebra.types import Array
from bayessplines._data.spelling import (
    MISSING,
    NIL,
    NO_NUMBER,
    folded,
    is_numeral,
    plain_number,
    tidy,
)
from bayessplines._errors import DataError, DataWarning, counted

_MOST_TITLE_ROWS = 100
_TOTAL = re.compile(r"(grand )?(totals?|totaal|totale|sum|summe|gesamt)( ?\(.*\))?:?|all|overall")
_UNIT = re.compile(r"[-–=_:]+|%|\(\D*\)|\[\D*\]")
"""What a row of units, or a rule, has under the header."""
_HEADER_OPTION = "If the names are on another line, give its number as header_row= or --header-row."


@dataclass(frozen=True)
class Grid:
    """Every cell as text, with what the file shows of its conventions."""

    rows: Sequence[Sequence[str]]
    separator: str | None = None
    """None in a workbook, a space for white space, and empty for a single column."""
    encoding_is_guessed: bool = False
    na_is_label: bool | None = None
    starts_quoted: bool = False
    """The first rows start with a quotation mark."""
    warnings: Sequence[DataWarning] = ()


def find_table(
    grid: Grid, header_row: int | None = None, keep_empty_rows: bool = False
) -> tuple[list[str], list[Array], list[DataWarning]]:
    """The names and cells of the columns, without titles, units, empty rows, totals or notes."""
    rows = grid.rows
    filled = [i for i, row in enumerate(rows) if "".join(row).strip()]
    if not filled:
        raise DataError("It is empty.")
    top = (
        _find_header(grid, _without_comments(rows, filled))
        if header_row is None
        else header_row - 1
    )
    if top not in filled:
        raise DataError(f"Line {header_row} is empty, so it cannot be the header_row.")
    names = [tidy(cell) for cell in rows[top]]
    body = _without_footnotes(rows, filled[filled.index(top) + 1 :], len(names))
    if not body and len(names) == 1:
        raise DataError("It holds one cell, and no table.")
    if body and _is_units(rows[body[0]], keep_empty_rows):
        del body[0]
    if _has_row_names(grid, names, body):
        names.insert(0, "")
    _check_widths(grid, names, top, body)
    body, warnings = _without_totals(rows, body)
    if keep_empty_rows:
        body = sorted({*body, *(i for i in range(top + 1, len(rows)) if _is_bare(rows[i]))})

    cells, width = np.full((len(body), len(names)), "", dtype=object), len(names)
    if body:
        cells[:] = [
            row if len(row) == width else [*row, *[""] * width][:width]
            for row in map(rows.__getitem__, body)
        ]
    used = [j for j, name in enumerate(names) if name or "".join(cells[:, j]).strip()]
    names = [names[j] or f"Unnamed: {j}" for j in used]
    return names, [cells[:, j] for j in used], [*grid.warnings, *warnings]


def _is_bare(row: Sequence[str]) -> bool:
    return len(row) > 1 and not "".join(row).strip()


def _is_units(row: Sequence[str], keep_empty_rows: bool) -> bool:
    """Where empty rows count, one of dashes alone may be a subject with nothing to record."""
    entries = _entries(row)
    return all(map(_UNIT.fullmatch, entries)) and not (keep_empty_rows and NIL.issuperset(entries))


def _entries(row: Sequence[str]) -> list[str]:
    return [cell for cell in map(tidy, row) if cell]


def _without_comments(rows: Sequence[Sequence[str]], filled: list[int]) -> list[int]:
    """First lines that start with # are comments if names follow. Else the last may be names."""
    count = next(
        (k for k, i in enumerate(filled) if not "".join(rows[i]).lstrip().startswith("#")), 0
    )
    if not count:
        return filled
    first, *below = (list(map(tidy, rows[i])) for i in filled[count : count + _MOST_TITLE_ROWS])
    words = {j: cell for j, cell in enumerate(first) if cell}
    under = {j: [row[j] for row in below if j < len(row)] for j in words}
    may_be_names = not any(
        is_numeral(cell) or cell.lower() in NO_NUMBER or cell in under[j]
        for j, cell in words.items()
    )
    above_figures = any(is_numeral(cell) for cells in under.values() for cell in cells)
    if may_be_names and (count > 1 or above_figures):
        return filled[count:]
    last = rows[filled[count - 1]]
    is_header = len(last) == len(first) and not any(is_numeral(tidy(c).lstrip("#")) for c in last)
    return filled[count - 1 :] if is_header else filled


def _find_header(grid: Grid, filled: list[int]) -> int:
    """The row of words that best fits the figures below it. Rows of figures are never passed."""
    rows, top, seen = grid.rows, filled[0], 0
    widths = [len(_entries(rows[i])) for i in filled[:_MOST_TITLE_ROWS]]
    usual = Counter(len(rows[i]) for i in filled[:_MOST_TITLE_ROWS][::-1]).most_common(1)[0][0]
    for previous, i in itertools.pairwise(filled[:_MOST_TITLE_ROWS]):
        names, entries = _entries(rows[top]), _entries(rows[i])
        figures = [is_numeral(cell) or cell in MISSING for cell in entries]
        if list(map(folded, entries)) == list(map(folded, names)):
            break
        if all(map(_UNIT.fullmatch, entries)):
            continue
        if any(figures):
            # Under a title, a header such as subject,1,2,3.
            if len(names) == 1 and len(entries) == max(widths) > 2 and not figures[0]:
                top = i
            seen += figures[0] or sum(figures) > len(figures) / 2
            if seen == 2:
                break
            continue
        # A title can have as many cells as the header, or more, if it holds the separator.
        was_title = i > previous + 1 or grid.separator == " " or any(map(is_numeral, names))
        fits = len(entries) == usual and not seen and (was_title or len(rows[top]) > usual)
        fuller = len(set(entries)) > len(set(names))
        if fuller and not was_title and len(rows[top]) == len(rows[i]):
            below = [rows[j] for j in filled[:_MOST_TITLE_ROWS] if j > i and rows[j] != rows[i]]
            if _is_data(rows[i], below, len(entries) - len(names)):
                break
        if fits or fuller:
            top = i
    return top


def _is_data(row: Sequence[str], below: Sequence[Sequence[str]], blanks: int) -> bool:
    """Whether a row of words is the first under a header with blank cells, and not a header
    under a title. Names stand above figures, and levels come again in their columns."""
    under = [[tidy(own[j]) for own in below if j < len(own)] for j in range(len(row))]
    again = [tidy(cell) in cells for cell, cells in zip(row, under, strict=True) if cell.strip()]
    if any(is_numeral(cell) for cells in under for cell in cells):
        return sum(again) > len(again) / 2
    return sum(again) >= len(again) / 2 or blanks < len(again) / 2


def _without_footnotes(rows: Sequence[Sequence[str]], body: list[int], width: int) -> list[int]:
    """Footnotes are lone phrases at the end, set off by an empty row."""
    end = len(body)
    for position in range(len(body) - 1, 0, -1):
        entries = _entries(rows[body[position]])
        if width < 2 or len(entries) != 1 or " " not in entries[0] or is_numeral(entries[0]):
            break
        if body[position] > body[position - 1] + 1:
            end = position
    return body[:end]


def _has_row_names(grid: Grid, names: list[str], body: list[int]) -> bool:
    """R's write.table starts each row with its number, and has no name for that column."""
    rows = [grid.rows[i] for i in body[:1000]]
    if grid.separator is None or not rows or any(len(row) != len(names) + 1 for row in rows):
        return False
    labels = [row[0] for row in rows]
    if grid.starts_quoted and (grid.separator != "," or "".join(labels).isdigit()):
        return len(set(labels)) == len(labels) and any(row[-1].strip() for row in rows)
    numbered = labels == [str(i + 1) for i in range(len(rows))]
    return numbered and grid.separator in " \t" and all(row[-1].strip() for row in rows)


def _check_widths(grid: Grid, names: list[str], top: int, body: list[int]) -> None:
    """Refuse a row whose cells may have slipped into the wrong columns."""
    rows, width = grid.rows, len(names)
    odd = [i for i in body if len(rows[i]) != width]
    if grid.separator == " ":
        remedy = (
            "Between spaces, write a missing value as NA and put quotes around text with spaces."
        )
    else:
        remedy = (
            "Give every row the same number of separators, and put quotes around a cell that holds "
            f"one, as a decimal comma may. If {grid.separator!r} is not the separator, delete any "
            "lines above the header."
        )
        # A row may be ragged where that does no harm, unless others write out empty last cells.
        if odd and not any(len(rows[i]) == width and not rows[i][-1].strip() for i in body):
            least = width if grid.separator else 0
            short = {n for n in {len(rows[i]) for i in odd} if n < least and not _may_end(names, n)}
            odd = [i for i in odd if len(rows[i]) in short or "".join(rows[i][width:]).strip()]
        odd = [i for i in odd if len(rows[i]) > 1 or is_numeral(rows[i][0].strip())]
    if odd:
        raise DataError(
            f"Line {odd[0] + 1} has {counted(len(rows[odd[0]]), 'cell')}, but the header (line "
            f"{top + 1}) has {width}. {remedy} {_HEADER_OPTION}"
        )


def _may_end(names: list[str], cells: int) -> bool:
    """Whether a row of so few cells lacks only unnamed columns, or some of t1, t2, t3."""
    if not any(names[cells:]):
        return True
    series = [re.subn(r"\d+", "", name) for name in names[min(cells, len(names) - 2) :]]
    return len(set(series)) == 1 and series[0][1] > 0


def _without_totals(
    rows: Sequence[Sequence[str]], body: list[int]
) -> tuple[list[int], list[DataWarning]]:
    """Leave out a last row that adds up the others, with a warning unless it plainly is a total.

    Neither sign is proof by itself: 'Total' can be a level, and a row of data can equal the sums.
    """
    if len(body) < 3:
        return body, []
    last = [tidy(cell) for cell in rows[body[-1]]]

    def above(j: int) -> list[str]:
        return [rows[i][j].strip() for i in body[:-1] if j < len(rows[i])]

    figures = [j for j, cell in enumerate(last) if is_numeral(cell)]
    words = [j for j, cell in enumerate(last) if cell not in MISSING and j not in figures]
    line = f"Line {body[-1] + 1}"
    left_out = DataWarning(
        f"{line} was left out as a total of the rows above it. If it is data, move it up; if not, "
        "delete it."
    )
    if words and _TOTAL.fullmatch(folded(last[words[0]])) and last[words[0]] not in above(words[0]):
        says_total = not any(last[: words[0]]) and folded(last[words[0]]) not in ("all", "overall")
        sums = [_is_sum(last[j], above(j)) for j in figures]
        if any(sums):
            return body[:-1], [] if says_total and all(sums) and len(words) == 1 else [left_out]
        if says_total:
            raise DataError(
                f"{line} starts with {last[words[0]]!r}, but is not the sum of the rows above it. "
                "Delete it if it is a summary; if it is data, move it up."
            )
    if words or len(figures) < 2 or not all(_is_sum(last[j], above(j), 3) for j in figures):
        return body, []
    # A total leaves empty the columns that cannot be added up, such as the age group.
    if any(any(above(j)) for j, cell in enumerate(last) if not cell):
        return body[:-1], [left_out]
    kept = f"{line} equals the sum of the rows above it, and was kept. Delete it if it is a total."
    return body, [DataWarning(kept)]


def _is_sum(total: str, cells: list[str], least: int = 2) -> bool:
    for decimal in ".,":
        if (target := plain_number(total, decimal)) is None:
            continue
        # The first rows nearly always show that a long column adds up to more.
        for part in (cells[:100], cells):
            terms = [float(plain_number(cell, decimal) or 0) for cell in part]
            if min(terms, default=0) >= 0 and sum(terms) > float(target) * 1.001:
                break
        else:
            if np.count_nonzero(terms) >= least and math.isclose(
                sum(terms), float(target), rel_tol=1e-4
            ):
                return True
    return False
