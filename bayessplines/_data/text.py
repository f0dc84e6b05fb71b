"""Splitting a text file into cells, whatever its separator."""

from __future__ import annotations

import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Sequence

from bayessplines._data.decoding import decode
from bayessplines._data.grid import Grid
from bayessplines._data.spelling import is_numeral, plain_number
from bayessplines._errors import DataError

_SEPARATORS = "\t;|, "
"""In order of preference. A space stands for any run of white space."""
_SAMPLE = 200
_WORD = re.compile(r'"((?:[^"\\]|\\.|"")*)"(?!\S)|(\S+)', re.ASCII)
_UNSPLIT = re.compile(r"[\t;|,]|\d | \d")
_END = "\x03"
"""A last line, which ends up inside a cell if a quotation mark is left open."""


def read_text(content: bytes, encoding: str | None) -> Grid:
    decoded = decode(content, encoding)
    text = decoded.text.lstrip("\ufeff").removeprefix("ï»¿").rstrip("\x1a\x00")
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    start = text[:4096]
    if len(re.findall("[\x00-\x08\x0e-\x1a]", start)) > len(start) / 20:
        raise DataError("It is not text, nor in any of the formats that can be read.")
    if "```" in text:
        text = re.sub(r"(?m)^```\w*$", "", text)
    if declared := re.match(r'"?sep=([^\n"])"?[,;\t]*(?=\n)', text, re.IGNORECASE):
        separator, text = declared[1], text[declared.end() :]
    else:
        separator = _find_separator(text)
    try:
        rows = _split(text, separator)
    except csv.Error:
        raise DataError('It has a quotation mark (") that is never closed.') from None
    if '"' in text and separator != " ":
        _check_quotes(rows, separator)
    # R quotes every label, so there a bare NA is no label.
    quotes_labels = start.startswith('"') and '"NA"' not in text
    starts_quoted = all(line.startswith('"') for line in start.strip().split("\n")[:3])
    na_is_label = False if quotes_labels else None
    return Grid(rows, separator, decoded.is_assumed, na_is_label, starts_quoted, decoded.warnings())


def _split(text: str, separator: str) -> list[Sequence[str]]:
    if not separator:
        return [[line.strip().strip('"')] for line in text.split("\n")]
    if separator == " ":
        return [_words(line) for line in text.split("\n")]
    lines = itertools.chain(io.StringIO(text), [_END])
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    rows: list[Sequence[str]] = list(map(tuple, reader))  # which the garbage collector skips
    return rows[:-1] if rows[-1] == (_END,) else rows


def _words(line: str) -> Sequence[str]:
    if '"' not in line and line.isascii():
        return tuple(line.split())
    return tuple(bare or re.sub(r'["\\]"', '"', quoted) for quoted, bare in _WORD.findall(line))


def _check_quotes(rows: list[Sequence[str]], separator: str) -> None:
    """Refuse a stray quotation mark, which would swallow the rows after it."""
    whole = max(map(len, rows[:_SAMPLE])) - 1
    for number, row in enumerate(rows, 1):
        joined = separator.join(row)
        if "\n" in joined:
            counts = {line.count(separator) for line in joined.split("\n")}
            if joined.endswith(_END) or counts == {whole}:
                raise DataError(
                    f'Line {number} has a quotation mark (") that is not closed on that line. '
                    "Close it or remove it."
                )


def _find_separator(text: str) -> str:
    """The separator that gives the most even table; none for a single column."""
    # Of the first lines that start with #, only the last is kept, as it may be the header.
    text = re.sub(r"\A(?:#.*\n)+(?=#.*\n[^#])", "", text)
    lines = list(itertools.islice((s for s in io.StringIO(text) if s.strip()), _SAMPLE))
    if all(re.fullmatch(r"[-\d.]+(,\d+)?\s*", s) for s in lines[1:]) and not any(
        separator in line.strip() for line in lines[:1] for separator in _SEPARATORS[:-1]
    ):
        return " " if len(lines) == 1 else ""
    scores = {separator: _evenness("".join(lines), separator) for separator in _SEPARATORS}
    best = max(scores, key=scores.__getitem__)
    return best if scores[best] > 0 else ""


def _is_number(cell: str) -> bool:
    return cell[-1] != "," and any(plain_number(cell, mark) for mark in ".,")


def _evenness(sample: str, separator: str) -> float:
    """The share of rows that have the usual width, plus the share of cells that are fully split."""
    try:
        rows = [row for row in _split(sample, separator) if row]
    except csv.Error:
        return 0.01
    split = [row for row in rows if len(row) > 1]
    if not split:
        return 0.0
    cells = [cell.strip() for row in split for cell in row]
    if separator == " " and not any(map(is_numeral, cells)):
        return 0.0
    usual = Counter(map(len, split)).most_common(1)[0][1]
    whole = sum(not _UNSPLIT.search(cell) or _is_number(cell) for cell in cells)
    score = usual / len(rows) + whole / len(cells) * len(split) / len(rows)
    # Titles and labels hold spaces, so white space must win clearly.
    return score * 0.8 if separator == " " else score
