"""Ages that are known only to lie in a band."""

from __future__ import annotations

import re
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
_MOST_BANDS, _ROUND_GROUPS = 12, 9
_OLDEST = 120
_UNITS = {
    "month": {"month", "months", "mo", "mos", "mths"},
    "week": {"week", "weeks", "wk", "wks"},
    "day": {"day", "days"},
}
_NUMBER, _YEARS = r"(\d+(?:\.\d+)?)", r"(?: ?(?:years?|yrs?|y))?"
_BETWEEN = re.compile(rf"{_NUMBER}(?: ?(?:-|–|—|to) ?(<)?{_NUMBER})?{_YEARS}")
_UNDER = re.compile(rf"(?:<|under|less than) ?{_NUMBER}{_YEARS}")
_OPEN = re.compile(
    rf"(?:≥|>=) ?{_NUMBER}{_YEARS}|{_NUMBER}{_YEARS} ?(?:\+|(?:and|or) (?:over|older|above|more))"
    + _YEARS
)


def _words(name: object) -> set[str]:
    return set(re.split(r"[\W_]+", str(name).lower()))


def called_age(name: object) -> bool:
    return "age" in _words(name)


def unit_of_age(name: str, oldest: float) -> str | None:
    """Years, unless the column's name says otherwise. None if the ages are too high for years."""
    named = [unit for unit, spellings in _UNITS.items() if spellings & _words(name)]
    return named[0] if named else "year" if oldest <= _OLDEST else None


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
    steps = bands[1:, 0] - bands[:-1, 1]
    gaps = steps == 1
    # Among single years, a gap is an age at which no one was tested.
    if gaps.sum() > (steps == 0).sum() * (high - low <= 1).all() and (high > low).any():
        message = (
            f"The age bands leave gaps of 1, as after {bands[gaps.argmax(), 1]:g}. Their "
            f"ends are read as exact ages; if they are completed years, add 1 to {names[1]!r}."
        )
        cautions.append(DataWarning(message))
    return (low + high) / 2, high - low, cautions


def labelled_groups(middles: Array, widths: Array, people: Array) -> tuple[list[str], Array]:
    """The survey's own bands if they are few, or else round ones; and each row's among them."""
    ends = np.column_stack([middles - widths / 2, middles + widths / 2]).round(9)
    bands, group = np.unique(ends, axis=0, return_inverse=True)
    if len(bands) > _MOST_BANDS:
        # The last group is open, so that a few very old people do not get groups of their own.
        oldest = np.quantile(middles, 0.98, weights=people, method="inverted_cdf")
        steps = np.outer(10.0 ** np.arange(-2, 5), [1, 2, 5]).ravel()
        wide_enough = max((oldest - middles.min()) / _ROUND_GROUPS, np.median(widths))
        step = steps[min(np.searchsorted(steps, wide_enough), len(steps) - 1)]
        starts, group = np.unique(np.minimum(middles, oldest) // step * step, return_inverse=True)
        bands = np.column_stack([starts, starts + step])
        bands[0, 0] = max(bands[0, 0], ends[:, 0].min() // 1)
        if middles.max() >= bands[-1, 1]:
            bands[-1, 1] = np.inf
        if (ends[:, 0] < bands[group, 0] - 1e-9).any() or (
            ends[:, 1] > bands[group, 1] + 1e-9
        ).any():
            bands, group = np.unique(ends, axis=0, return_inverse=True)
    return [_band_label(*band) for band in bands], group.ravel()


def _band_label(low: float, high: float) -> str:
    if np.isinf(high):
        return f"{low:g}+"
    if low % 1 or high % 1:
        return f"{low:g}" if low == high else f"{low:g} to <{high:g}"
    return f"{low:g}" if high <= low + 1 else f"{low:g}–{high - 1:g}"


def read_band_labels(column: pd.Series) -> tuple[Array, Array]:
    """The exact ages between which each of a census's bands lies. An open one ends at infinity.

    0-4 and 5-9 are completed years. 0-5 and 5-10, which share an end, are exact ages.
    """
    position, labels = pd.factorize(column.map(values.label))
    low, high, inclusive = np.array([_band_ends(text, column.name) for text in labels]).T
    ranges = (inclusive > 0) & (high > low)
    if not np.isin(high[ranges], low).any():
        high = high + inclusive
    else:
        high = np.where(high == low, high + 1, high)
    return low[position], high[position]


def _band_ends(text: str, name: object) -> tuple[float, float, bool]:
    """The last is whether the upper end may be a completed year."""
    plain = " ".join(text.lower().split())
    if found := _UNDER.fullmatch(plain):
        return 0.0, float(found[1]), False
    if found := _OPEN.fullmatch(plain):
        return float(found[1] or found[2]), np.inf, False
    if (found := _BETWEEN.fullmatch(plain)) and float(found[1]) <= float(found[3] or found[1]):
        return float(found[1]), float(found[3] or found[1]), not found[2]
    raise DataError(
        f"{text!r} in the population's column {name!r} is not a band of ages. Write bands as "
        "'0-4', '<1' or '80+', and leave out any row of totals. A spreadsheet may have turned a "
        "band such as 5-9 into a date."
    )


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
