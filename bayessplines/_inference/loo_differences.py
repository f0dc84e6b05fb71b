"""The standard error of a difference in LOO, which pairs two fits' rows."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from bayessplines._algebra.types import Array
from bayessplines._errors import DataError
from bayessplines._inference.fitted import Fitted


def difference_se(first: Fitted[Any], second: Fitted[Any]) -> float:
    """On the scale of AIC: twice √n times the SD of the n differences in log predictive density."""
    a, b = _unit_keys(first), _unit_keys(second)
    mine, theirs = np.argsort(a, kind="stable"), np.argsort(b, kind="stable")
    distinct = len(np.unique(a)) == len(a)
    if not (np.array_equal(a, b) or (distinct and np.array_equal(a[mine], b[theirs]))):
        raise DataError("The rows cannot be paired: give both fits the same row labels and id=.")
    differences = first.loo_by_unit[0][mine] - second.loo_by_unit[0][theirs]
    return float(2 * np.sqrt(len(differences) * differences.var()))


def _unit_keys(fitted: Fitted[Any]) -> Array:
    """A digest of each unit's row labels and outcomes: two fits may order them differently."""
    outcomes = pd.DataFrame(fitted.setup.outcomes().astype(float), fitted.rows.index)
    units = fitted.setup.units()
    keys = np.zeros(units.max() + 1, np.uint64)
    np.add.at(keys, units, pd.util.hash_pandas_object(outcomes).to_numpy())
    return keys
