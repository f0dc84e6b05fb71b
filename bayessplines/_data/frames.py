"""Tables and columns of other kinds, as the plain pandas ones that the models work on."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from bayessplines._errors import DataError, DataWarning

_NO_CELL = (complex, np.complexfloating, tuple, frozenset)
VALUE_LABELS = "value_labels"
"""In the `attrs` of a table from Stata or SPSS: for each column, the labels of its codes."""

Found: TypeAlias = tuple[pd.DataFrame, list[DataWarning]]
"""A table from a file, and what its user should know of how it was read."""


def side_by_side(names: Sequence[object], columns: Sequence[pd.Series]) -> pd.DataFrame:
    """Names may repeat: that is an error only for a model that uses one."""
    return pd.DataFrame(dict(enumerate(columns))).set_axis(list(names), axis="columns")


def from_other_library(data: Any) -> pd.DataFrame | None:
    """A Polars or Arrow table; None for anything else. Polars needs no pyarrow this way."""
    library, kind = type(data).__module__.partition(".")[0], type(data).__name__
    if library == "polars" and kind in ("DataFrame", "LazyFrame"):
        return pd.DataFrame({column.name: from_polars(column) for column in data.lazy().collect()})
    return data.to_pandas() if library == "pyarrow" and kind == "Table" else None


def from_polars(column: Any) -> Any:
    """A Polars column in a form that pandas takes. Anything else is returned as it is."""
    if not (type(column).__module__.startswith("polars") and type(column).__name__ == "Series"):
        return column
    kind = type(column.dtype).__name__
    if kind in ("Enum", "Categorical"):
        order = column.dtype.categories.to_list() if kind == "Enum" else None
        return pd.Categorical(column.to_list(), order)
    if column.dtype.is_integer() and column.has_nulls():
        return pd.array(column.to_list())
    if column.dtype.is_nested():
        return pd.Series(column.to_list(), dtype=object).array
    return column.to_numpy()


def plain(column: pd.Series) -> pd.Series:
    """One dtype for each kind of content, with NaN and blank text as missing values."""
    dtype = column.dtype
    if isinstance(dtype, pd.SparseDtype):
        return plain(column.sparse.to_dense())
    if dtype.kind == "f":
        values = column.to_numpy(dtype=float, na_value=np.nan)
        return pd.Series(values, index=column.index, name=column.name, copy=False)
    if dtype.kind in "biu":
        if isinstance(dtype, np.dtype) or column.hasnans:
            return column
        return column.astype(dtype.numpy_dtype)
    if dtype.kind in "mM":
        return column
    if isinstance(dtype, pd.ArrowDtype):
        levels = getattr(column.array.__arrow_array__().combine_chunks(), "dictionary", None)
        column = column.astype(object)
        if levels is not None:
            column = column.astype(pd.CategoricalDtype(levels.drop_null().to_pylist()))
    try:
        found = column.dropna().unique()
    except TypeError:
        found = None
    if found is None or any(issubclass(kind, _NO_CELL) for kind in set(map(type, found))):
        raise DataError(f"Column {column.name!r} must hold one real number or label in each cell.")
    blank = [value for value in found if isinstance(value, str) and not value.strip()]
    if blank:
        column = column.mask(column.isin(blank))
    if column.dtype == object and pd.api.types.infer_dtype(column) == "boolean":
        return column.astype("boolean")
    return column
