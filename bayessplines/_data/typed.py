"""Files whose columns have types: those of R, Stata, SAS and SPSS, and Parquet."""

from __future__ import annotations

import io
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayessplines._errors import DataError


def read_r(content: bytes, encoding: str | None) -> dict[str, pd.DataFrame]:
    """The data frames of an .rda file by name, or the one of an .rds file."""
    import rdata

    classes = {
        **rdata.conversion.DEFAULT_CLASS_MAP,
        "Date": lambda days, _: pd.to_datetime(np.asarray(days, float), unit="D"),
        "POSIXct": lambda seconds, _: pd.to_datetime(np.asarray(seconds, float), unit="s"),
        "integer64": _integer64,
        "haven_labelled": _labelled,
        "data.frame": _data_frame,
    }
    parsed = rdata.parser.parse_data(content, extension=".rda" if content[:2] == b"RD" else ".rds")
    found = rdata.conversion.convert(parsed, classes, default_encoding=encoding or "utf-8")
    objects = found if isinstance(found, dict) else {"": found}
    frames = {str(name): each for name, each in objects.items() if isinstance(each, pd.DataFrame)}
    if not frames:
        raise DataError("It holds no data frame. In R, convert with as.data.frame() and save that.")
    return frames


def _data_frame(columns: Mapping[str, Any], attributes: Mapping[str, Any]) -> pd.DataFrame:
    """Without matrix and list columns, such as a Surv, which no formula can use."""
    flat = {}
    for name, column in columns.items():
        if getattr(column, "ndim", 0) != 1:
            continue
        if isinstance(column, np.ma.MaskedArray):
            dtype = {"b": "boolean", "i": "Int64"}.get(column.dtype.kind)
            column = pd.array(column.tolist(), dtype=dtype)
        flat[str(name)] = pd.Series(column).reset_index(drop=True)
    return pd.DataFrame(flat)


def _integer64(doubles: Any, attributes: Mapping[str, Any]) -> Any:
    """data.table keeps a long integer's bits in a double."""
    whole = np.array(doubles, dtype=float).view(np.int64)
    return pd.arrays.IntegerArray(whole, whole == np.iinfo(np.int64).min)


def _labelled(codes: Any, attributes: Mapping[str, Any]) -> pd.Series:
    """A column that haven read from Stata or SPSS."""
    labels = attributes.get("labels", [])
    names = labels.coords[labels.dims[0]].to_numpy() if hasattr(labels, "coords") else []
    column = pd.Series(np.ma.asarray(codes).tolist())
    column = column.mask(column.isin(np.atleast_1d(attributes.get("na_values", []))))
    if "na_range" in attributes:
        column = column.mask(column.between(*attributes["na_range"]))
    return _with_labels(column, dict(zip(np.ravel(labels), map(str, names), strict=False)))


def _with_labels(column: pd.Series, labels: Mapping[Any, str]) -> pd.Series:
    """A factor in the order of its codes, if every code has a label.

    Otherwise the labels stand among the numbers, so that 99 for 'refused' is never an age.
    """
    codes = sorted(column.dropna().unique())
    if not any(code in labels for code in codes):
        return column
    named = column.astype(object).map(lambda code: labels.get(code, code))
    if not all(code in labels for code in codes):
        return named
    return named.astype(pd.CategoricalDtype(list(dict.fromkeys(labels[code] for code in codes))))


def read_stata(content: bytes, encoding: str | None) -> dict[str, pd.DataFrame]:
    with pd.read_stata(io.BytesIO(content), iterator=True) as reader:
        frame = reader.read(convert_categoricals=False)
        sets, set_names = reader.value_labels(), reader._lbllist
    for name, set_name in zip(frame.columns, set_names, strict=True):
        if frame[name].dtype == np.float32:  # or Stata's 0.1 would be above 0.1
            frame[name] = frame[name].to_numpy().astype(str).astype(float)
        frame[name] = _with_labels(frame[name], sets.get(set_name, {}))
    return {"": frame}


def read_spss(content: bytes, encoding: str | None) -> dict[str, pd.DataFrame]:
    import pyreadstat

    # pandas.read_spss makes a factor of any column with a label, and sorts its levels by name.
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "data.sav")
        path.write_bytes(content)
        frame, about = pyreadstat.read_sav(str(path), encoding=encoding)
    for name, labels in about.variable_value_labels.items():
        frame[name] = _with_labels(frame[name], labels)
    return {"": frame}


def read_sas(content: bytes, encoding: str | None) -> dict[str, pd.DataFrame]:
    if not content.startswith(b"HEADER RECORD"):
        source = io.BytesIO(content)
        return {"": pd.read_sas(source, format="sas7bdat", encoding=encoding or "infer")}
    frame = pd.read_sas(io.BytesIO(content), format="xport", encoding=encoding or "cp1252")
    # pandas reads a transport file's 0 as 16⁻⁶⁵.
    return {"": frame.replace(16.0**-65, 0.0)}


def read_parquet(content: bytes, encoding: str | None) -> dict[str, pd.DataFrame]:
    import pyarrow  # noqa: F401 (so that its absence is reported by name)

    frame = pd.read_parquet(io.BytesIO(content))
    return {"": frame.reset_index(drop=not any(frame.index.names))}
