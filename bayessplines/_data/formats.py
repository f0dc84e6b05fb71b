"""Telling a file's format from its first bytes, and taking one table out of it."""

from __future__ import annotations

import bz2
import gzip
import lzma
import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import TypeVar

from bayessplines._data import typed, workbook
from bayessplines._data.frames import Found
from bayessplines._data.grid import Grid
from bayessplines._data.spelling import folded
from bayessplines._data.text import read_text
from bayessplines._errors import DataError, listing, suggestion

_Table = TypeVar("_Table")


def _read_r(content: bytes, encoding: str | None) -> dict[str, Found]:
    from bayessplines._data.r_files import read_r  # rdata is slow to import

    return read_r(content, encoding)


_PACKED = {
    rb"\x1f\x8b": gzip.decompress,
    rb"BZh\d1AY": bz2.decompress,
    rb"\xfd7zXZ": lzma.decompress,
}
_TYPED = {
    rb"RD[XAB][23]\r?\n|[XB]\n\x00\x00\x00|A\r?\n[23]\r?\n\d{6}": ("an R file", _read_r),
    rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01": ("a Stata file", typed.read_stata),
    rb"\$FL[23]": ("an SPSS file", typed.read_spss),
    rb"HEADER RECORD\*{7}": ("a SAS transport file", typed.read_sas_transport),
    rb"\x00{12}\xc2\xea\x81\x60": ("a SAS file", typed.read_sas),
    rb"PAR1\x15": ("a Parquet file", typed.read_parquet),
}
_OTHER = {
    rb"%PDF": "PDF",
    rb"(?i)\s*<(!doctype|html|table|\?xml)": "HTML or XML",
    rb'\s*(\[\s*)?\{\s*"': "JSON",
    rb"(?i)(\xef\xbb\xbf)?(\s|%[^\r\n]*[\r\n])*@relation\s": "ARFF, the format of Weka",
    rb"ARROW1": "Feather",
    rb"SQLite format": "SQLite",
}


def read_content(content: bytes, sheet: str | None, encoding: str | None) -> Grid | Found:
    for start, unpack in _PACKED.items():
        if re.match(start, content):
            with _reading("a compressed file"):
                content = unpack(content)
    for start, (kind, reader) in _TYPED.items():
        if re.match(start, content):
            with _reading(kind):
                frames = reader(content, encoding)
            return _choose(frames, list(frames), sheet)
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        with _reading("a workbook"):
            sheets, hidden = workbook.read_workbook(content)
        shown = [name for name, grid in sheets.items() if grid.rows and name not in hidden]
        return _choose(sheets, [n for n in shown if workbook.holds_data(sheets[n])] or shown, sheet)
    for start, kind in _OTHER.items():
        if re.match(start, content):
            raise DataError(f"It is {kind}. Save the table as CSV or as an .xlsx workbook.")
    return _choose({"": read_text(content, encoding)}, [""], sheet)


@contextmanager
def _reading(kind: str) -> Iterator[None]:
    """Other packages' readers raise errors of every type on a damaged file."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except DataError:
        raise
    except ImportError as error:
        package = error.name or getattr(error.__context__, "name", None) or "its reader"
        raise DataError(
            f"It is {kind} that needs the package {package}. Run 'pip install {package}', or save "
            "the table as CSV."
        ) from None
    except UnicodeError:
        raise DataError(
            "Its text is not in the encoding expected. Name that with encoding= or --encoding."
        ) from None
    except Exception as error:
        raise DataError(
            f"It starts as {kind} does, but is damaged, locked or holds more than can be read "
            f"({str(error)[:200] or type(error).__name__}). Save the table again by itself, or as "
            "CSV."
        ) from error


def _choose(tables: Mapping[str, _Table], likely: Sequence[str], sheet: str | None) -> _Table:
    if sheet is None:
        if len(likely) > 1:
            raise DataError(
                f"It holds several tables: {listing(map(repr, likely), 20)}. Choose one with "
                "sheet= or --sheet."
            )
        if not likely:
            raise DataError("It is empty.")
        return tables[likely[0]]
    if "" in tables:
        raise DataError("It holds a single table, so leave out sheet= or --sheet.")
    names = [sheet] if sheet in tables else [n for n in tables if folded(n) == folded(sheet)]
    if len(names) != 1:
        raise DataError(f"It has no sheet {sheet!r}. {suggestion(sheet, tables)}")
    return tables[names[0]]
