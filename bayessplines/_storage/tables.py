"""Tables in the saved format: results, and the rows that a model used."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from bayessplines._algebra.types import Array
from bayessplines._storage.codecs import (
    FLAG,
    INDICES,
    SCALAR,
    TEXT,
    Arrays,
    At,
    Codec,
    Kind,
    Many,
    Maybe,
    Named,
    Store,
    need,
)

_NUMBERS = Arrays(1, dtype=None, finite=False)


def _labelled(values: tuple[Any, ...], codes: Array, categorical: bool) -> Any:
    need(((codes >= -1) & (codes < len(values))).all(), "codes of the values, or -1 for none")
    if categorical:
        return pd.Categorical.from_codes(codes, list(values))
    return np.array([*values, None], dtype=object)[codes]


LABELS = Kind(
    "labels",
    dict,
    {
        "values": At("values", Many(SCALAR), lambda own: own["values"]),
        "codes": At("codes", INDICES, lambda own: own["codes"]),
        "categorical": At("categorical", FLAG, lambda own: own["categorical"]),
    },
    build=_labelled,
)


class Column(Codec):
    """An array of numbers, or else `labels`."""

    def write(self, value: pd.Series | pd.Index, store: Store) -> Any:
        if isinstance(value.dtype, pd.CategoricalDtype):
            codes, found = value.array.codes, value.array.categories
            own = {"values": found.tolist(), "codes": codes, "categorical": True}
            return LABELS.write(own, store)
        kind, whole = value.dtype.kind, not pd.isna(value.array).any()
        if kind == "f" or (kind in "iu" and not whole):
            return _NUMBERS.write(value.to_numpy(float, na_value=np.nan), store)
        if whole and (kind in "bi" or (kind == "u" and value.max() < 2**63)):
            return _NUMBERS.write(value.to_numpy(bool if kind == "b" else np.int64), store)
        codes, found = pd.factorize(value)
        return LABELS.write({"values": found.tolist(), "codes": codes, "categorical": False}, store)

    def read(self, node: Any, store: Store) -> Any:
        return (LABELS if type(node) is dict and "kind" in node else _NUMBERS).read(node, store)


def _table(index: Any, name: str | None, columns: dict[str, Any]) -> pd.DataFrame:
    need(all(len(column) == len(index) for column in columns.values()), "columns of one length")
    return pd.DataFrame(columns, index=pd.Index(index, name=name))


TABLE = Kind(
    "table",
    pd.DataFrame,
    {
        "index": At("index", Column(), lambda table: table.index.to_flat_index()),
        "index_name": At("index.name", Maybe(TEXT)),
        "columns": At("columns", Named(Column()), lambda table: table),
    },
    build=_table,
)


def has_numbers(table: pd.DataFrame, *names: str) -> None:
    for name in names:
        need(name in table and (table.empty or table[name].dtype.kind in "if"), f"numbers {name!r}")
