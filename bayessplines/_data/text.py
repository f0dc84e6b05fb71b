"""Splitting a text file into cells, whatever its separator."""

from __future__ import annotations

import csv
import io
import itertools
import re
from collections.abc import Sequence

from bayessplines._data.decoding import ENCODING_OPTION, decode
from bayessplines._data.grid import Grid
from bayessplines._errors import DataError

_SAMPLE, _LONGEST_LINE = 200, 2000
_WORD = re.compile(r'"((?:[^"\\]|\\.|"")*)"(?!\S)|(\S+)', re.ASCII)
_END = "\x03"
"""A last line, which ends up inside a cell if a quotation mark is left open."""


def read_text(content: bytes, encoding: str | None) -> Grid:
    text, warnings = decode(content, encoding)
    text = text.lstrip("\ufeff").rstrip("\x1a\x00").replace("\r\n", "\n").replace("\r", "\n")
    start = text[:4096]
    if "\x00" in text or len(re.findall("[\x00-\x08\x0e-\x1a]", start)) > len(start) / 20:
        raise DataError(
            "It is not text, nor in any of the formats that can be read. If it is text, name its "
            f"encoding with {ENCODING_OPTION}, such as 'utf-16-le' or 'utf-32'."
        )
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
    return Grid(rows, separator, bool(warnings), na_is_label, starts_quoted, warnings)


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
    """A space for any run of white space, and nothing for a single column."""
    from clevercsv import Detector  # slow to import

    rows = (line[:_LONGEST_LINE] for line in io.StringIO(text) if not line.startswith("#"))
    sample = "".join(itertools.islice(rows, _SAMPLE)) or text[:_LONGEST_LINE]
    # Labels hold spaces too, so these separate only a table that has numbers.
    separators = "\t;|, " if re.search(r"\d | \d", sample) else "\t;|,"
    dialect = Detector().detect(sample, separators, method="consistency")
    return (dialect and dialect.delimiter) or ""
