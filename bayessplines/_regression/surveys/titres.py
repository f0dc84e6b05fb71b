"""Reading the outcome Titre(level, floor=, ceiling=)."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from bayessplines._algebra.types import Array
from bayessplines._data import values
from bayessplines._data.spelling import plain_number
from bayessplines._data.table import refuse_rows
from bayessplines._errors import DataError, DataWarning, FormulaError, counted
from bayessplines._likelihoods.mixture import Titres
from bayessplines._terms.formula import OutcomeSpec

_LIMIT = re.compile(r"\s*(?:([<≤＜])|[>≥＞])\s*=?\s*(\S.*?)\s*")
_LEAST_VALUES, _FEW_VALUES = 4, 15
_HEAP = 0.02


def read_titres(outcome: OutcomeSpec, rows: pd.DataFrame) -> tuple[Titres, list[DataWarning]]:
    if len(outcome.arguments) != 1 or outcome.options.keys() - {"floor", "ceiling"}:
        raise FormulaError(
            "Write a titre as Titre(level), with floor= and ceiling= if it has them."
        )
    column, cautions = outcome.arguments[0].evaluate(rows), []
    level, side = _cells(column)
    name, index, given = column.name, rows.index, outcome.options
    floors, ceilings = (
        given[end].numbers(rows) if end in given else _stated(level, side, sign)
        for end, sign in (("floor", -1), ("ceiling", 1))
    )
    if "floor" in given:
        refuse_rows(index, floors <= 0, "floor is not above 0", "Give it in the assay's units.")
    else:
        remedy = "Give titres, not their logarithms. If they are below detection, give floor=."
        refuse_rows(index, level < 0, f"{name!r} is negative", remedy)
        refuse_rows(index, (level == 0) & (side != 0), f"{name!r} has a limit of 0", "Give floor=.")
        if (zero := (level == 0) & (floors <= 0)).any() and not zero.all():
            floors[zero] = level[level > 0].min()
            message = (
                f"{name!r} is 0 in {counted(zero.sum(), 'row')}, which is read as below "
                f"{floors[zero][0]:g}, its least other value. If the assay's limit is another, "
                "give it as floor=."
            )
            cautions.append(DataWarning(message))
    # A cell's own limit holds where it says less than the formula's.
    floors = np.where(side < 0, np.maximum(floors, level), floors)
    ceilings = np.where(side > 0, np.minimum(ceilings, level), ceilings)
    refuse_rows(index, floors >= ceilings, "The floor is not below the ceiling", "Check both.")
    with np.errstate(divide="ignore"):
        logs = np.log([level.clip(floors, ceilings), floors.clip(0), ceilings])
    titres = Titres(*logs)
    return titres, cautions + _doubts(titres, str(name))


def _cells(column: pd.Series) -> tuple[Array, Array]:
    """The numbers, and -1 for a cell such as '<5', 1 for '>2000' and otherwise 0."""
    if column.dtype.kind in "biuf":
        return values.finite(column), np.zeros(len(column))
    codes, found = pd.factorize(column)
    cells, sides = np.array(found, dtype=object), np.zeros(len(found))
    for i, cell in enumerate(found):
        if isinstance(cell, str) and (limit := _LIMIT.fullmatch(cell)):
            # '<0,5' has one reading and '>2,000' two, which is then refused as text.
            readings = {plain_number(limit[2], mark) for mark in ".,"} - {None}
            if len(readings) == 1 or (readings and "," not in limit[2] and _has_points(found)):
                cells[i] = plain_number(limit[2], ".") or readings.pop()
                sides[i] = -1 if limit[1] else 1
            elif readings:
                raise DataError(
                    f"Column {column.name!r} has {cell!r}, whose comma or point can be read in two "
                    "ways. Write it with no mark for thousands."
                )
    return values.finite(pd.Series(cells[codes], column.index, name=column.name)), sides[codes]


def _has_points(cells: pd.Index) -> bool:
    """Whether no titre reaches 1,000, which '1.000' could otherwise stand for."""
    return bool(pd.to_numeric(pd.Series(cells, dtype=object), errors="coerce").max() < 500)


def _stated(level: Array, side: Array, sign: int) -> Array:
    """For each row, the nearest limit beyond it that any cell states on this side."""
    limits = np.unique(sign * level[side == sign])
    nearest = np.append(limits, np.inf)[np.searchsorted(limits, sign * level, side="right")]
    nearest = sign * np.where(side == sign, sign * level, nearest)
    if sign < 0:
        return np.where(
            level == 0, -limits.max(initial=-np.inf) if len(limits) else 0, nearest
        ).clip(0)
    return nearest


def _doubts(titres: Titres, name: str) -> list[DataWarning]:
    exact, counts = np.unique(titres.values[titres.side == 0], return_counts=True)
    if len(exact) < _LEAST_VALUES:
        raise DataError(
            f"{name!r} has {counted(len(exact), 'distinct value')} between its limits, too few to "
            "tell two components apart. If it is a test's result, leave out Titre()."
        )
    if len(exact) < _FEW_VALUES:
        message = (
            f"{name!r} has only {len(exact)} distinct values, as from serial dilutions, but they "
            "are taken as exact. A component may then collapse onto one. See plot_titres()."
        )
        return [DataWarning(message)]
    ends = (("floor", 0, counts[1:6]), ("ceiling", -1, counts[-6:-1]))
    return [
        DataWarning(
            f"{name!r} is exactly {np.exp(exact[end]):g} in {counts[end]:,} rows. If that stands "
            f"for a limit of detection, give it as {option}=, or the components will be wrong."
        )
        for option, end, beside in ends
        if counts[end] > max(_HEAP * len(titres.values), 4 * beside.max())
    ]
