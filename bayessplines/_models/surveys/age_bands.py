"""Ages that are known only to lie in a band."""

from __future__ import annotations

from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from bayessplines._algebra.sparse import by_rows
from bayessplines._algebra.types import Array
from bayessplines._data import values
from bayessplines._data.table import refuse_rows
from bayessplines._errors import DataError, DataWarning

_INFANCY = 5


def band_columns(age_band: Any) -> tuple[str, ...]:
    """The two columns that `age_band` names, or none if it is a width or absent."""
    if age_band is None or (isinstance(age_band, Real) and 0 <= float(age_band) < np.inf):
        return ()
    if isinstance(age_band, tuple | list) and [type(name) for name in age_band] == [str, str]:
        return tuple(age_band)
    raise DataError(
        "age_band must be two column names, such as ('low', 'high'), or a width: 1 for ages in "
        "completed years, or 0 for exact ages."
    )


def banded_age(variables: Sequence[str], frame: pd.DataFrame) -> str | None:
    """A formula's name for an age between two columns: `age`, or its one unknown name."""
    called = [name for name in variables if name.lower() == "age"]
    candidates = called or [name for name in variables if name not in frame.columns]
    return candidates[0] if len(candidates) == 1 else None


def in_completed_years(ages: Array) -> Array:
    """Which ages are whole years that were rounded down.

    All are, if all are whole. A survey may also give only its infants' ages more finely.
    """
    fractional = ages[ages % 1 != 0]
    if not len(fractional):
        return np.ones(len(ages), dtype=bool)
    older = ages > fractional.max()
    return older & (fractional.max() < _INFANCY) & are_single_years(ages[older])


def are_single_years(ages: Array) -> bool:
    """Whether they are whole and some follow each other, as the middles of wide bands do not."""
    return not (ages % 1).any() and bool((np.diff(np.unique(ages)) == 1).any())


def read_bands(
    rows: pd.DataFrame, age: str, age_band: Any, upper_age: float | None, from_birth: bool
) -> tuple[Array, Array, list[DataWarning]]:
    """The middle and the width of each row's band.

    A model that starts `from_birth` takes whole ages for completed years, unless told otherwise.
    """
    names = band_columns(age_band)
    if upper_age is not None and not (
        names and isinstance(upper_age, Real) and np.isfinite(upper_age)
    ):
        raise DataError("upper_age is a number that closes the open bands of age_band=(low, high).")
    if not names:
        ages = values.non_negative(rows[age], "ages")
        width = np.full(len(rows), float(age_band or 0))
        if age_band is None and from_birth:
            width = in_completed_years(ages).astype(float)
        return ages + width / 2, width, []
    low, high = values.non_negative(rows[names[0]], "ages"), values.numbers(rows[names[1]])
    is_open = np.isnan(high) | (high == np.inf)
    if upper_age is None:
        remedy = "State the oldest age that it holds, with upper_age= or --upper-age."
        refuse_rows(rows.index, is_open, f"The age band has no upper end ({names[1]!r})", remedy)
    high = np.where(is_open, upper_age or 0.0, high)
    refuse_rows(
        rows.index,
        high < low,
        f"The age band is reversed: {names[0]!r} is above {names[1]!r} (or upper_age)",
        "The order is age_band=(low, high).",
    )
    bands, cautions = np.unique(np.column_stack([low, high]), axis=0), []
    gaps = bands[1:, 0] - bands[:-1, 1] == 1
    if gaps.any() and (high > low).any():
        message = (
            f"The age bands leave gaps of 1, as after {bands[gaps.argmax(), 1]:g}. Their "
            f"ends are read as exact ages; if they are completed years, add 1 to {names[1]!r}."
        )
        cautions.append(DataWarning(message))
    return (low + high) / 2, high - low, cautions


def are_narrow(middles: Array, widths: Array) -> bool:
    """Whether no band is over a twentieth of the ages, as with single years over a lifetime."""
    return bool(widths.max() <= middles.max() / 20)


def across_bands(
    cells: pd.DataFrame, age: str, width: Array, steep: bool
) -> tuple[pd.DataFrame, sparse.csr_array]:
    """Gauss–Legendre ages in each cell's band, and the matrix that averages over them.

    `steep` is for a prevalence that can change within a small part of a band.
    """
    middle = values.numbers(cells[age])
    count = 16 if steep else 3 if are_narrow(middle, width) else 10
    nodes, weights = np.polynomial.legendre.leggauss(count)
    points = cells.iloc[np.repeat(np.arange(len(cells)), count)].copy()
    points[age] = (middle[:, None] + width[:, None] * nodes / 2).ravel()
    positions = np.arange(len(points)).reshape(len(cells), count)
    return points, by_rows(positions, weights[None] / 2, len(points))
