"""The data frames in a file of R.

rdata parses the file. Its converter is not used: one odd column or object stops all of it, and it
keeps only the last of two columns that share a name.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from rdata.conversion import convert_char
from rdata.parser import DEFAULT_ALTREP_MAP, RObject, RObjectInfo, RObjectType, parse_data

from bayessplines._data.decoding import decode_frame
from bayessplines._data.frames import VALUE_LABELS, Found, side_by_side
from bayessplines._errors import DataError

_VECTORS = (RObjectType.LGL, RObjectType.INT, RObjectType.REAL, RObjectType.CPLX, RObjectType.STR)
_SECONDS = {"Date": 86400, "POSIXct": 1}
_NA_LEVEL = "(missing)"
"""The level that addNA() makes, whose rows a model in R keeps."""


def read_r(content: bytes, encoding: str | None) -> dict[str, Found]:
    """The data frames of an .rda file or a list by name, or the one of an .rds file."""
    parsed = parse_data(
        content,
        extension=".rda" if content[:2] == b"RD" else ".rds",
        altrep_constructor_dict={
            **DEFAULT_ALTREP_MAP,
            b"compact_intseq": _integer_sequence,
            b"deferred_string": _numbers_as_text,
        },
    )
    top = _Object(parsed.object, encoding or parsed.extra.encoding or "ascii")
    objects = [("", top)] if "data.frame" in top.classes() else top.members()
    frames = {
        str(name): decode_frame(_data_frame(each), encoding)
        for name, each in objects
        if "data.frame" in each.classes()
    }
    if not frames:
        raise DataError("It holds no data frame. In R, convert with as.data.frame() and save that.")
    return frames


def _integer_sequence(state: RObject) -> tuple[RObjectInfo, Any]:
    """rdata's own expansion of 60:1 stops at 3."""
    length, first, step = map(int, state.value)
    return replace(state.info, type=RObjectType.INT), first + step * np.arange(length)


def _numbers_as_text(state: RObject) -> tuple[RObjectInfo, Any]:
    """as.character() of numbers, which R stores unconverted. rdata would spell out an NA."""
    numbers = state.value[0]
    missing = pd.isna(numbers.value.tolist())
    known = replace(numbers, value=np.where(missing, 0, np.ma.getdata(numbers.value)))
    info, cells = DEFAULT_ALTREP_MAP[b"deferred_string"](
        replace(state, value=(known, state.value[1]))
    )
    return info, [replace(c, value=None) if na else c for c, na in zip(cells, missing, strict=True)]


@dataclass(frozen=True)
class _Object:
    """An object of R, with the encoding of the session that saved it."""

    node: RObject
    encoding: str

    def members(self) -> Iterator[tuple[Any, _Object]]:
        """The named elements of a list, or of a pairlist such as a workspace."""
        node = self.node
        if node.info.type == RObjectType.VEC and (names := self.attribute("names")):
            for name, member in zip(names.values(), node.value, strict=True):
                yield name, replace(self, node=member)
        while node.info.type == RObjectType.LIST:
            if node.tag is not None:
                symbol = node.tag.referenced_object or node.tag
                yield self._text(symbol.value), replace(self, node=node.value[0])
            node = node.value[1]

    def attribute(self, name: str) -> _Object | None:
        if self.node.attributes is None:
            return None
        return dict(replace(self, node=self.node.attributes).members()).get(name)

    def attribute_values(self, name: str) -> list[Any]:
        attribute = self.attribute(name)
        return [] if attribute is None else attribute.values()

    def classes(self) -> list[str]:
        return self.attribute_values("class")

    def values(self) -> list[Any]:
        """A vector's elements. Text that is not in the session's encoding stays bytes."""
        if self.node.info.type == RObjectType.STR:
            return list(map(self._text, self.node.value))
        return self.node.value.tolist()

    def _text(self, node: RObject) -> str | bytes | None:
        return convert_char(node, default_encoding=self.encoding)


def _data_frame(frame: _Object) -> pd.DataFrame:
    """Without matrix and list columns, such as a Surv, which no formula can use."""
    flat = [
        (name, _column(column), _value_labels(column))
        for name, column in frame.members()
        if column.node.info.type in _VECTORS and len(column.attribute_values("dim")) < 2
    ]
    # Rows that are only numbered are stored as NA and minus their count.
    rows = frame.attribute_values("row.names")
    height = abs(rows[1]) if len(rows) == 2 and rows[0] is None else len(rows)
    for name, column, _ in flat:
        if len(column) != (height or len(flat[0][1])):
            raise DataError(
                f"Its column {name!r} has {len(column):,} values for "
                f"{height or len(flat[0][1]):,} rows. Rebuild the data frame in R."
            )
    table = side_by_side([name for name, _, _ in flat], [column for _, column, _ in flat])
    table.attrs[VALUE_LABELS] = [labels for _, _, labels in flat]
    return table


def _column(vector: _Object) -> pd.Series:
    classes, values = vector.classes(), vector.node.value
    if vector.node.info.type == RObjectType.STR:
        return pd.Series(vector.values(), dtype=object)
    if "factor" in classes:
        return _factor(vector)
    if "integer64" in classes:  # a long integer's bits, kept in a double
        whole = np.array(values, dtype=float).view(np.int64)
        return pd.Series(pd.arrays.IntegerArray(whole, whole == np.iinfo(np.int64).min))
    if "haven_labelled" in classes:
        return _labelled(vector)
    for name in _SECONDS.keys() & classes:
        return _dates(np.array(vector.values(), dtype=float) * _SECONDS[name])
    if isinstance(values, np.ma.MaskedArray):
        return pd.Series(values.tolist(), dtype="boolean" if values.dtype == bool else "Int64")
    return pd.Series(values)


def _factor(vector: _Object) -> pd.Series:
    levels = [_NA_LEVEL if name is None else name for name in vector.attribute_values("levels")]
    cells = [None if code is None else levels[code - 1] for code in vector.values()]
    dtype = pd.CategoricalDtype(list(dict.fromkeys(levels)), "ordered" in vector.classes())
    return pd.Series(cells, dtype=object).astype(dtype)


def _dates(seconds: Any) -> pd.Series:
    """An infinite date, as min() gives of no dates, is missing."""
    microseconds = np.where(np.abs(seconds) < 1e12, np.round(seconds * 1e6), np.nan)
    return pd.Series(microseconds.astype("datetime64[us]"))


def _labelled(vector: _Object) -> pd.Series:
    """A column that haven read from Stata or SPSS."""
    column = pd.Series(vector.values())
    column = column.mask(column.isin(vector.attribute_values("na_values")))
    if limits := vector.attribute_values("na_range"):
        column = column.mask(column.between(*limits))
    return column


def _value_labels(vector: _Object) -> dict[Any, Any]:
    labels = vector.attribute("labels") if "haven_labelled" in vector.classes() else None
    pairs = zip(labels.values(), labels.attribute_values("names"), strict=False) if labels else ()
    return {code: name for code, name in pairs if name is not None}
