"""Turning columns of text into numbers, labels and missing values.

Each distinct spelling is read once. One that can be read in two ways is kept as `Unclear`.
"""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real

import numpy as np
import pandas as pd

from bayessplines._algebra.types import Array
from bayessplines._data import spelling
from bayessplines._data.grid import Grid
from bayessplines._data.spelling import MISSING, Unclear, how_to_recode, plain_number
from bayessplines._data.values import label

# These search a column's spellings, one to a line.
_EITHER = {
    mark: re.compile(rf"^[-+−]?[1-9]\d{{0,2}}[{mark}]\d{{3}}$", re.MULTILINE) for mark in ".,"
}
_FRACTION = {
    mark: re.compile(
        rf"^[-+−]?(?![1-9]\d{{0,2}}[{mark}]\d{{3}}$)(?:\d{{1,3}}(?:[{other} '’]\d{{3}})+|\d*)"
        rf"[{mark}]\d+(?:[eE][-+]?\d+)?$",
        re.MULTILINE,
    )
    for mark, other in (".,", ",.")
}
_THOUSANDS = {
    mark: re.compile(
        rf"^[-+−]?[1-9]\d{{0,2}}[{mark}]\d{{3}}(?:(?:[{mark}]\d{{3}})+|[{other}]\d+)$", re.MULTILINE
    )
    for mark, other in (".,", ",.")
}
_SMALL_WHOLE = re.compile(r"^\d{1,3}$", re.MULTILINE)
_CODE = re.compile(r"^(?:0\d+|\d{16,})$", re.MULTILINE)
_NOT_PLAIN = re.compile(r"[^0-9.eE+\n-]")
_GENOTYPE = re.compile(r"(?:([a-z])/?\1)+")
_UTF8_AS_WESTERN = re.compile(r"[ÂÃ][\xa1-\xbf\u0152-\u2122]")
"""Such as 'SÃ¼d', which would be another level than the 'Süd' of the file's other rows."""
_BLANK = spelling.NO_NUMBER | spelling.NIL
_DECIMAL_CURE = (
    "Say which mark comes before decimals, with read_table(..., decimal=',') or --decimal ',' "
    "(or '.')."
)


class Stored(str):
    """A number that the file holds as one, so that no convention applies to it."""


@dataclass(frozen=True)
class Spellings:
    """A column as its distinct cells, and the position of each row among them."""

    name: str
    texts: list[str]
    codes: Array
    lines: str
    """The texts that a convention applies to, one to a line, without the signs of bounds."""
    kept: frozenset[str]
    """The texts recoded to themselves, by which the user vouches for the column's labels."""

    @classmethod
    def of(cls, name: str, cells: Array, recode: Mapping[str, str], mixed: bool) -> Spellings:
        """`mixed` says that there may be `Stored` cells, which equal text that means otherwise."""
        keys = cells
        if mixed:
            keys = np.array([f"{type(cell).__name__} {cell}" for cell in cells], dtype=object)
        # pandas compares text only as far as a NUL.
        if "\x00" in "".join(keys):
            keys = np.array([key.replace("\x00", "") for key in keys], dtype=object)
        codes = pd.factorize(keys)[0]
        texts = cells[np.unique(codes, return_index=True)[1]].tolist()
        if _NOT_PLAIN.search("".join(texts).replace("\n", " ")):
            texts = [spelling.tidy(text) if type(text) is str else text for text in texts]
        if recode:
            texts = _recoded(texts, recode)
        kept = frozenset(old for old, new in recode.items() if old == new)
        lines = spelling.BOUND.sub("", "\n".join(text for text in texts if type(text) is str))
        return cls(name, texts, codes, lines, kept)


def _recoded(texts: list[str], recode: Mapping[str, str]) -> list[str]:
    """A number is matched however it is spelled: 99 stands also for 99.0 and 99,00."""
    final = {old: Stored(n) if plain_number(n, ".") == n else n for old, n in recode.items()}
    by_value = {_value(old): new for old, new in final.items() if old != new}
    by_value.pop(None, None)
    if not by_value:
        return [final.get(text, text) for text in texts]
    return [final.get(text, by_value.get(_value(text), text)) for text in texts]


def _value(text: str) -> tuple[str, float] | None:
    sign, rest = spelling.split_bound(text)
    number = plain_number(rest.replace(",", "."), ".")
    return None if number is None or _CODE.fullmatch(text) else (sign.strip(), float(number))


def as_text(value: object) -> str:
    """A value from a file that has types, as a cell."""
    if isinstance(value, str):
        return value
    if pd.isna(value) is True:
        return ""
    is_number = isinstance(value, Real) and not isinstance(value, bool)
    return Stored(label(value)) if is_number else label(value)


def as_read(
    column: pd.Series,
    recode: Mapping[str, str] | None = None,
    decimal: str | None = None,
    separator: str | None = None,
) -> pd.Series:
    """A column of a typed file or of a DataFrame, read as the cells of a text file are."""
    cells = np.array([as_text(value) for value in column.tolist()], dtype=object)
    spellings = Spellings.of(str(column.name), cells, recode or {}, mixed=True)
    grid = Grid([], separator=separator, na_is_label=True)
    return read_columns([spellings], grid, decimal)[0].set_axis(column.index)


def read_columns(columns: Sequence[Spellings], grid: Grid, decimal: str | None) -> list[pd.Series]:
    shown = {
        mark for mark in ".," if any(mark in c.lines and _shows(c.lines, mark) for c in columns)
    }
    return [
        _read_column(column, grid, decimal or _decimal_mark(column, shown, grid.separator))
        for column in columns
    ]


def _shows(lines: str, mark: str) -> bool:
    """Whether some number can only be read with this decimal mark."""
    return _FRACTION[mark].search(lines) is not None


def _decimal_mark(column: Spellings, in_file: set[str], separator: str | None) -> str | None:
    """None if the file does not settle it. Only the column itself can show a thousands mark."""
    lines = column.lines
    if "," not in lines and "." not in lines:
        return "."
    own = [m for m, other in (".,", ",.") if _shows(lines, m) or _THOUSANDS[other].search(lines)]
    if len(own) == 2:
        return None
    if own:
        mark, other = own[0], ",."[own[0] == ","]
        if other in lines and _EITHER[other].search(lines) and not _THOUSANDS[other].search(lines):
            return None
        # Among decimal points, "1,2" may be a list of two codes.
        return None if mark == "," == separator and "." in in_file else mark
    if _EITHER[","].search(lines):
        return "," if in_file == {","} and not _EITHER["."].search(lines) else None
    if not _EITHER["."].search(lines) or in_file == {"."}:
        return "."
    if "," in in_file or separator == ";":
        return None
    beside_whole = _SMALL_WHOLE.search(lines) or any(type(t) is Stored for t in column.texts)
    return None if separator in ("\t", None) and beside_whole else "."


def _read_column(column: Spellings, grid: Grid, decimal: str | None) -> pd.Series:
    texts = column.texts
    if not column.kept and (plain := _plain(column, decimal)) is not None:
        return pd.Series(plain[column.codes])
    sizes = np.bincount(column.codes, minlength=len(texts))
    numbers = [_number(text, decimal) for text in texts]
    is_number = np.array([number is not None for number in numbers], dtype=bool)
    blank = np.array([text.lower() in _BLANK for text in texts], dtype=bool)
    bounds = np.array([spelling.BOUND.match(text) is not None for text in texts], dtype=bool)
    amounts = is_number | bounds
    if is_number.any() and sizes[amounts].sum() >= sizes[~amounts & ~blank].sum():
        cells = _among_numbers(column, numbers)
        for i in np.flatnonzero(bounds):
            cells[i] = texts[i] if texts[i] in column.kept else _bound(texts[i], decimal)
        all_read = all(
            cell is None or (number is not None and not isinstance(cell, Unclear))
            for cell, number in zip(cells, numbers, strict=True)
        )
        if all_read and not column.kept and not _CODE.search(column.lines):
            return pd.Series(_as_numbers([cell or "nan" for cell in cells])[column.codes])
    else:
        cells = _among_labels(column, sizes, grid)
        if {cell.lower() for cell in cells if cell} in ({"true"}, {"false"}, {"true", "false"}):
            truths = [cell and cell.lower() == "true" for cell in cells]
            dtype = "boolean" if None in cells else bool
            return pd.Series(np.array(truths, dtype=object)[column.codes], dtype=dtype)
    if not any(cells):
        return pd.Series(np.full(len(column.codes), np.nan))
    unclear = any(isinstance(cell, Unclear) for cell in cells)
    found = [np.nan if c is None else c if isinstance(c, Unclear) else str(c) for c in cells]
    return pd.Series(np.array(found, dtype=object)[column.codes], dtype=object if unclear else None)


def _plain(column: Spellings, decimal: str | None) -> Array | None:
    """The quick way, for a column with nothing but numbers as a program writes them."""
    texts = ["nan" if text in ("", "NA") else text for text in column.texts]
    lines = column.lines.replace("NA", "")
    if decimal != "." or _NOT_PLAIN.search(lines) or _CODE.search(lines):
        return None
    try:
        return _as_numbers(texts)
    except ValueError:
        return None


def _as_numbers(texts: list[str]) -> Array:
    try:
        return np.array(list(map(int, texts)), dtype=np.int64)
    except (ValueError, OverflowError):
        return np.array(list(map(float, texts)))


def _number(text: str, decimal: str | None) -> str | None:
    if type(text) is not str:
        return text if isinstance(text, Stored) else None
    point, comma = plain_number(text, "."), plain_number(text, ",")
    if point == comma or decimal == ".":
        return point
    if decimal == ",":
        return comma or point
    if comma is None:
        return point
    return Unclear.of(text, "numbers whose comma or point can be read in two ways", _DECIMAL_CURE)


def _bound(text: str, decimal: str | None) -> str:
    """Such as '<2,5', with its number read as the column's others are."""
    sign, rest = spelling.split_bound(text)
    number = _number(rest, decimal)
    if isinstance(number, Unclear):
        return Unclear.of(text, number.problem, number.remedy)
    return text if number is None else sign + number


def _among_numbers(column: Spellings, numbers: list[str | None]) -> list[str | None]:
    # 'None' may stand for 0, and so may a dash among counts that have no other way to write it.
    may_be_counts = all(n is None or (n.isdigit() and n.strip("0")) for n in numbers)
    absent = spelling.NO_NUMBER if may_be_counts or "+" in column.texts else _BLANK - {"none"}
    return [
        text if text in column.kept else None if text.lower() in absent else number or text
        for text, number in zip(column.texts, numbers, strict=True)
    ]


def _among_labels(column: Spellings, sizes: Array, grid: Grid) -> list[str | None]:
    labels = [text for text in column.texts if text not in MISSING]
    dashes = {text for text in labels if text in spelling.NIL - {"none"}}
    answers = {spelling.answer(text) for text in labels if text not in dashes}
    is_sign = any("+" in text for text in labels) or answers <= {True}
    absent = (MISSING if is_sign else MISSING | dashes) - column.kept
    if grid.na_is_label and None in answers:
        absent -= {"NA"}
    cells = [None if text in absent else text for text in column.texts]
    if column.kept:
        return cells
    cells = _one_spelling(column.name, cells, sizes)
    are_codes = None in answers and all(re.fullmatch("[A-Z]{2,5}", text) for text in labels)
    if "NA" in column.texts and are_codes and grid.na_is_label is None:
        remedy = (
            f"Keep it with {how_to_recode(column.name, 'NA', 'NA')}; or make it missing with None "
            "in place of the second 'NA', or nothing after the '='."
        )
        doubt = Unclear.of("NA", "a label that may also mean 'missing'", remedy)
        cells = [doubt if t == "NA" else cell for t, cell in zip(column.texts, cells, strict=True)]
    if grid.encoding_is_guessed:
        cells = [cell and _unless_garbled(column.name, cell) for cell in cells]
    return cells


def _unless_garbled(name: str, cell: str) -> str:
    """A label from a file that was assumed to be in Windows-1252."""
    if _UTF8_AS_WESTERN.search(cell):
        remedy = (
            "The file joins parts in two encodings. Save the parts in one, or correct the label "
            f"with {how_to_recode(name, cell, 'LABEL')}."
        )
        return Unclear.of(cell, "UTF-8 among text that is not", remedy)
    if re.search(r"[^\x00-\x7f]{3}", cell):
        remedy = "Name the file's encoding, as in read_table(..., encoding='cp1251') or --encoding."
        return Unclear.of(cell, "text that is neither UTF-8 nor Western European", remedy)
    return cell


def _one_spelling(name: str, cells: list[str | None], sizes: Array) -> list[str | None]:
    """'Pos' joins 'pos'. Other labels that differ only in case may be one level, or two."""
    groups: dict[str, dict[str, int]] = defaultdict(lambda: defaultdict(int))
    for cell, size in zip(cells, sizes, strict=True):
        if cell is not None:
            groups[spelling.word(cell)][cell] += size
    changed: dict[str | None, str] = {}
    for word, group in groups.items():
        if len(group) == 1 or _GENOTYPE.fullmatch(word):
            continue
        usual = max(group, key=lambda text: (group[text], text))
        for text in group.keys() - {usual}:
            remedy = (
                f"Join them with {how_to_recode(name, text, usual)}. If the column's labels are "
                f"right as they are, recode {text!r} to itself."
            )
            doubt = Unclear.of(text, f"another spelling of {usual!r}", remedy)
            changed[text] = doubt if spelling.answer(word) is None else usual
    return [changed.get(cell, cell) for cell in cells]
