"""Writing a table for a spreadsheet."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

import pandas as pd

from bayessplines._errors import DataError


def write_table(table: pd.DataFrame, path: Path | TextIO) -> None:
    """Write CSV in which no text cell can run as a spreadsheet formula."""
    inert = table.map(_inert).rename(columns=_inert)
    inert.to_csv(path, index=False, encoding="utf-8", lineterminator="\n")


@contextmanager
def writing(path: str | os.PathLike[str]) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise DataError(f"Cannot write to {os.fspath(path)!r}: {error.strerror}.") from None


def _inert(cell: object) -> object:
    runs = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{cell}" if runs else cell
