"""An assay's readings: numbers, dilutions such as 1:40, and bounds such as <5 or >ULOQ."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from bayessplines._algebra.types import Array
from bayessplines._data import values
from bayessplines._data.cells import as_read
from bayessplines._data.spelling import split_bound
from bayessplines._data.table import select

_DILUTION = re.compile(r"1 ?[:/] ?([1-9]\d{0,2}(?:[., ]\d{3})+|\d+)")
_NAMED_LIMIT = re.compile(r"[^\W\d]\D*")


def read_assay(column: pd.Series) -> tuple[Array, Array]:
    """Each cell's number, and its side: -1 below that number, 1 above it, and otherwise 0.

    The number is NaN where the limit is only named, as in '<LOD'.
    """
    if column.dtype.kind in "biufmM":
        return values.finite(column), np.zeros(len(column))
    name = str(column.name)
    column = select(column.to_frame(name), [name])[name]  # which refuses what a reader doubted
    codes, found = pd.factorize(
        select(as_read(column, separator=",").to_frame(name), [name])[name], use_na_sentinel=False
    )
    bounds = [split_bound(str(cell)) for cell in found]
    side = np.array([0 if not sign else -1 if sign[0] in "<≤＜" else 1 for sign, _ in bounds])
    named = np.array([bool(sign and _NAMED_LIMIT.fullmatch(rest)) for sign, rest in bounds])
    texts = [
        re.sub(r"\D", "", m[1]) if (m := _DILUTION.fullmatch(rest)) else rest for _, rest in bounds
    ]
    # What is no number keeps its own spelling, for the message.
    cells = pd.Series(texts).mask(
        pd.to_numeric(pd.Series(texts), errors="coerce").isna(), list(found)
    )
    numbers = pd.Series(cells.mask(named, "1").to_numpy()[codes], column.index, name=name)
    return np.where(named[codes], np.nan, values.finite(numbers)), side[codes]
