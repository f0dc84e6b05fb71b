"""Files whose columns have types: those of Stata, SAS and SPSS, and Parquet."""

from __future__ import annotations

import io
import re
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayessplines._data.decoding import decode_frame
from bayessplines._data.frames import VALUE_LABELS, Found, side_by_side

_BYTES = "latin1"
"""Each byte is a character in it, so text can be read first and decoded afterwards."""
_STATA_UNICODE = re.compile(rb"<stata_dta><header><release>(?!117)")
_STATA_DATE = re.compile(r"%-?(t[cdwmqh]|d)")
"""Without %ty, which holds the number of the year."""
_SAS_MEMBER = re.compile(rb"(?=HEADER RECORD\*{7}MEMB(?:ER|V8))")


def read_stata(content: bytes, encoding: str | None) -> dict[str, Found]:
    # pandas does not tell which labels are a column's, and pyreadstat reads few kinds of date.
    _, about = _readstat("read_dta", content, metadataonly=True, encoding=_BYTES)
    options = {"convert_categoricals": False}
    frame = pd.read_stata(io.BytesIO(content), convert_dates=False, **options)
    names = dict(zip(frame.columns, about.column_names, strict=True))
    formats = about.original_variable_types
    if dated := [name for name in frame if _STATA_DATE.match(formats[names[name]] or "")]:
        frame[dated] = pd.read_stata(io.BytesIO(content), columns=dated, **options)
    is_unicode = _STATA_UNICODE.match(content)
    frame = frame if is_unicode else _as_bytes(frame)
    columns, value_labels = [], []
    for name, (_, column) in zip(about.column_names, frame.items(), strict=True):
        if column.dtype == np.float32:  # or Stata's 0.1 would be above 0.1
            column = pd.Series(column.to_numpy().astype(str).astype(float))
        labels = about.variable_value_labels.get(name, {})
        value_labels.append({code: text.encode(_BYTES) for code, text in labels.items()})
        columns.append(column)
    frame = side_by_side(list(frame.columns), columns)
    frame.attrs[VALUE_LABELS] = value_labels
    return {"": decode_frame(frame, None if is_unicode else encoding)}


def read_spss(content: bytes, encoding: str | None) -> dict[str, Found]:
    # pandas.read_spss makes a factor of any column with a label, and sorts its levels by name.
    frame, about = _readstat("read_sav", content, encoding=encoding)
    frame.attrs[VALUE_LABELS] = [about.variable_value_labels.get(name, {}) for name in frame]
    return {"": (frame, [])}


def read_sas(content: bytes, encoding: str | None) -> dict[str, Found]:
    frame = pd.read_sas(io.BytesIO(content), format="sas7bdat", encoding=encoding or "infer")
    return {"": (frame, [])}


def read_sas_transport(content: bytes, encoding: str | None) -> dict[str, Found]:
    """Each data set by itself, or the second one's headers would be read as rows of the first."""
    library, *members = _SAS_MEMBER.split(content)
    if len(content) % 80 or not members:
        raise ValueError("it is not made of whole 80-byte records")
    frames = {}
    for member in members:
        frame, about = _readstat(
            "read_xport",
            library + member,
            encoding=_BYTES,
            disable_datetime_conversion=True,
        )
        name = about.table_name if len(members) > 1 else ""
        frames[name] = decode_frame(_as_bytes(frame), encoding)
    return frames


def read_parquet(content: bytes, encoding: str | None) -> dict[str, Found]:
    frame = pd.read_parquet(io.BytesIO(content), engine="pyarrow")
    return {"": (frame.reset_index(drop=not any(frame.index.names)), [])}


def _readstat(reader: str, content: bytes, **options: object) -> Any:
    """The table and its description, from one of pyreadstat's readers."""
    import pyreadstat  # slow to import, and of no use for most files

    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "data")
        path.write_bytes(content)
        return getattr(pyreadstat, reader)(str(path), **options)


def _as_bytes(frame: pd.DataFrame) -> pd.DataFrame:
    columns = [
        column.astype(object).str.encode(_BYTES) if column.dtype.kind in "OU" else column
        for _, column in frame.items()
    ]
    return side_by_side([name.encode(_BYTES) for name in frame.columns], columns)
