"""Codes that have value labels, as in Stata and SPSS."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import pandas as pd


def with_labels(column: pd.Series, labels: Mapping[Any, str | bytes | None]) -> pd.Series:
    """A factor in the order of its codes, if every code has a label.

    Otherwise the labels stand among the numbers, so that 99 for 'refused' is never an age.
    """
    codes = sorted(column.dropna().unique()) if labels else []
    if not any(code in labels for code in codes):
        return column
    named = column.astype(object).map(lambda code: labels.get(code, code))
    if not all(code in labels for code in codes):
        return named
    return named.astype(pd.CategoricalDtype(list(dict.fromkeys(labels[code] for code in codes))))
