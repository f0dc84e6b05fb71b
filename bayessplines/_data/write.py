"""Writing files: whole or not at all, and never over a file that is not our own."""

from __future__ import annotations

import os
import secrets
import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

import pandas as pd

from bayessplines._errors import DataError


def as_csv(table: pd.DataFrame) -> str:
    """CSV in which no text cell can run as a spreadsheet formula."""
    return table.map(_inert).rename(columns=_inert).to_csv(index=False, lineterminator="\n")


def _inert(cell: object) -> object:
    runs = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{cell}" if runs else cell


@contextmanager
def writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise DataError(f"Cannot write {str(path)!r}: {error.strerror or error}.") from None


def check_target(path: Path, kind: str, is_ours: Callable[[BinaryIO], bool]) -> None:
    """Refuse a name that cannot be written, or that belongs to a file of another `kind`."""
    with writing(path):
        if not path.exists():
            path.parent.stat()
            return
        if not path.is_file():
            raise OSError("it is a folder or a device. Give the name of a file")
        with path.open("rb") as file:
            if path.stat().st_size and not is_ours(file):
                raise OSError(f"a file of that name is there, and is not {kind}. Give another name")


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A new file that takes the place of `path` only once all of it is on the disk."""
    real = Path(os.path.realpath(path))
    partial = real.with_name(f".{real.name[:40]}.{secrets.token_hex(4)}.partial")
    with writing(path):
        try:
            with partial.open("xb") as file:
                if real.exists():
                    shutil.copymode(real, partial)
                yield file
                file.flush()
                os.fsync(file.fileno())
            os.replace(partial, real)
        finally:
            partial.unlink(missing_ok=True)
