"""Reading the outcome Titre(level, floor=, ceiling=)."""

from __future__ import annotations

import numpy as np
import pandas as pd

from bayessplines._algebra.types import Array
from bayessplines._data.assays import read_assay
from bayessplines._data.table import refuse_rows
from bayessplines._errors import DataError, DataWarning, FormulaError, counted
from bayessplines._likelihoods.mixture import Titres
from bayessplines._terms.formula import OutcomeSpec

_LEAST_VALUES, _FEW_VALUES = 4, 15
_HEAP = 0.02


def read_titres(outcome: OutcomeSpec, rows: pd.DataFrame) -> tuple[Titres, list[DataWarning]]:
    if len(outcome.arguments) != 1 or outcome.options.keys() - {"floor", "ceiling"}:
        raise FormulaError(
            "Write a titre as Titre(level), with floor= and ceiling= if it has them."
        )
    column, cautions = outcome.arguments[0].evaluate(rows), []
    level, side = read_assay(column)
    name, index, given = column.name, rows.index, outcome.options
    for end, sign in (("floor", -1), ("ceiling", 1)):
        named = np.isnan(level) & (side == sign)
        if end in given:
            level = np.where(named, given[end].numbers(rows), level)
        else:
            remedy = f"Give its value, as in Titre({name}, {end}=...)."
            refuse_rows(index, named, f"{name!r} names a limit without its number", remedy)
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
        zero = level == 0
        if (side < 0).any():
            floors[zero] = level[side < 0].min()
        elif zero.any() and not zero.all():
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


def _stated(level: Array, side: Array, sign: int) -> Array:
    """Each row's own limit on this side, or else the nearest beyond it that a cell states."""
    limits = np.append(np.unique(sign * level[side == sign]), np.inf)
    nearest = sign * limits[np.searchsorted(limits, sign * level, side="right")]
    return np.where(side == sign, level, nearest).clip(0)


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
