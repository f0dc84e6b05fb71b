"""Reading the outcome Titre(level, floor=, ceiling=)."""

from __future__ import annotations

import numpy as np
import pandas as pd

from bayessplines._algebra.types import Array
from bayessplines._data.assays import read_assay
from bayessplines._data.table import refuse_rows
from bayessplines._errors import DataError, DataWarning, FormulaError, counted
from bayessplines._likelihoods.titres import Titres
from bayessplines._terms.formula import OutcomeSpec

_LEAST_VALUES, _FEW_VALUES = 4, 15
_LEAST_STEP = np.log(1.3)
_HEAP = 0.01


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
    distinct = np.unique(titres.values[titres.side == 0])
    if len(distinct) < _LEAST_VALUES:
        raise DataError(
            f"{name!r} has {counted(len(distinct), 'distinct value')} between its limits, too few "
            "to tell two components apart. If it is a test's result, leave out Titre()."
        )
    coarse = len(distinct) < _FEW_VALUES or np.median(np.diff(distinct)) > _LEAST_STEP
    if coarse and (titres.side == 0).sum() >= 2 * len(distinct):
        beyond = (side != 0) | (level < floors) | (level > ceilings)
        return _in_dilutions(titres, beyond), cautions
    titres, heaps = _without_heaps(titres, str(name))
    return titres, cautions + heaps


def _stated(level: Array, side: Array, sign: int) -> Array:
    """Each row's own limit on this side, or else the nearest beyond it that a cell states."""
    limits = np.append(np.unique(sign * level[side == sign]), np.inf)
    nearest = sign * limits[np.searchsorted(limits, sign * level, side="right")]
    return np.where(side == sign, level, nearest).clip(0)


def _in_dilutions(titres: Titres, beyond: Array) -> Titres:
    """Each reading as the interval up to the next dilution, and those at the ends as censored.

    `beyond` marks the rows that are stated to be past their limit, and not merely at it. Where
    both kinds share a limit, as 10 and <10 do, those at it are ordinary readings.
    """
    values, side = titres.values, titres.side.copy()
    ladder = _ladder(values)
    for sign in (-1, 1):
        shared = np.isin(values, values[beyond & (side == sign)])
        side[shared & ~beyond & (side == sign)] = 0
    rung = np.searchsorted(ladder, values + 1e-9, side="right") - 1
    is_read = np.isin(rung, rung[side == 0])
    # '>640' beside 640 starts at 1280. A floor of 10 with no 10s beside it holds them too.
    rung += np.where(side > 0, is_read, (side < 0) & ~is_read)
    if not (side < 0).any():
        side[rung == rung.min()] = -1
        rung += side < 0
    if not (side > 0).any():
        side[(rung == rung.max()) & (side == 0)] = 1
    values = ladder[rung]
    floors, ceilings = np.where(side < 0, values, -np.inf), np.where(side > 0, values, np.inf)
    return Titres(values, floors, ceilings, ladder[rung.min() : rung.max() + 1])


def _ladder(values: Array) -> Array:
    """The dilutions: those read, without rare strays between them, with any that no one had,
    and one more."""
    seen, counts = np.unique(values, return_counts=True)
    step = float(np.median(np.diff(seen)))
    gaps = np.diff(seen, prepend=-np.inf, append=np.inf)
    rare = counts < np.minimum(np.roll(counts, 1), np.roll(counts, -1)) / 10
    seen = seen[~(rare & (gaps[:-1] + gaps[1:] < 1.5 * step))]
    parts = np.maximum(np.round(np.diff(seen) / step), 1).astype(int)
    runs = [np.linspace(a, b, n + 1)[:-1] for a, b, n in zip(seen, seen[1:], parts, strict=False)]
    return np.concatenate([*runs, seen[-1] + [0, step]])


def _without_heaps(titres: Titres, name: str) -> tuple[Titres, list[DataWarning]]:
    """A heap at an end stands for a limit, or for half of one: it is censored at the next titre."""
    exact, counts = np.unique(titres.values[titres.side == 0], return_counts=True)
    floors, ceilings, cautions = titres.floors, titres.ceilings, []
    ends = (("floor", "below", 0, 1, counts[1:6]), ("ceiling", "above", -1, -2, counts[-6:-1]))
    for option, past, end, inner, beside in ends:
        if counts[end] > max(_HEAP * len(titres.values), 3 * beside.max()):
            if option == "floor":
                floors = np.maximum(floors, exact[inner] - 1e-9)
            else:
                ceilings = np.minimum(ceilings, exact[inner] + 1e-9)
            message = (
                f"{name!r} is exactly {np.exp(exact[end]):g} in {counts[end]:,} rows, which are "
                f"read as {past} {np.exp(exact[inner]):g}, the next titre. If the assay's limit is "
                f"another, give it as {option}=."
            )
            cautions.append(DataWarning(message))
    return Titres(titres.values.clip(floors, ceilings), floors, ceilings), cautions
