"""What the `interval` command does: estimate in each group, print, and write the results."""

from __future__ import annotations

from contextlib import suppress
from functools import partial
from typing import Any, TypeAlias

import pandas as pd

from bayessplines._cli.files import deliver, prepare
from bayessplines._cli.options import Output
from bayessplines._data import values
from bayessplines._data.spelling import NIL
from bayessplines._data.table import as_frame, select
from bayessplines._errors import DataError
from bayessplines._models.intervals.diary import SUBJECT
from bayessplines._models.intervals.harezlak_tu import harezlak_tu
from bayessplines._models.intervals.kernel_em import kernel_em
from bayessplines._models.intervals.logrank import logrank_test
from bayessplines._models.intervals.report import of_intervals
from bayessplines._models.intervals.transmission import transmission
from bayessplines._models.intervals.turnbull import turnbull
from bayessplines._state import state_of

Options: TypeAlias = dict[str, Any]
_STEMS = ("turnbull", "kernel", "harezlak_tu", "logrank", "transmission")


def analyse_intervals(
    data: pd.DataFrame,
    columns: Options,
    by: str | None,
    smoothing: Options,
    exposure: Options,
    resampling: Options,
    output: Output,
) -> None:
    if exposure and "diary" not in exposure:
        flag = next(iter(exposure)).replace("_", "-")
        raise DataError(f"--{flag} goes with a diary. Give one with --diary.")
    formula, imputations = exposure.pop("formula", "1"), exposure.pop("imputations", None)
    if imputations is not None and {"weights", "counts"} & columns.keys():
        raise DataError(
            "Harezlak and Tu's estimate takes no weights or counts: drop --imputations."
        )
    if "diary_weights" in exposure:
        smoothing["diary_weights"] = exposure.pop("diary_weights")
    with suppress(KeyError, ValueError):  # kernel_em knows what to say of any other text
        smoothing["bandwidth"] = float(smoothing["bandwidth"])
    if exposure:
        key = exposure.get("id", SUBJECT)
        data, exposure["diary"] = (_by_subject(each, key) for each in (data, exposure["diary"]))
    prepare(output, _STEMS)

    # These see every row, so that bad input is found before the data are split.
    overall: dict[str, Any] = {}
    if by is not None:
        overall["logrank"] = logrank_test(**columns, group=by, data=data)
    if exposure:
        overall["transmission"] = transmission(**columns, **exposure, data=data, formula=formula)

    shared = columns | resampling
    results: dict[str, Any] = {"turnbull": turnbull(**shared, data=data, by=by)}
    if smoothing or exposure:
        results["kernel"] = kernel_em(**shared, **exposure, **smoothing, data=data, by=by)
    grouped = {} if by is None else results
    kinds = {k: {"": each} if by is None else state_of(each).titled for k, each in results.items()}
    groups = _groups(data, by, overall)
    if imputations is not None:
        kinds["harezlak_tu"] = {
            name: harezlak_tu(
                **shared, **_diary_of(rows, exposure), data=rows, imputations=imputations
            )
            for name, rows in groups.items()
        }

    estimates = {(kind, name): kinds[kind][name] for name in groups for kind in kinds}
    summaries = [
        (f"{name}: " if name else "") + each.summary() for (_, name), each in estimates.items()
    ]
    summaries += [each.summary() for each in overall.values()]
    report = partial(of_intervals, list((kinds | grouped).values()), list(overall.values()))
    saved = {f"{kind} {name}": each for (kind, name), each in estimates.items()}
    deliver(summaries, output, report, saved | grouped | overall)


def _by_subject(table: pd.DataFrame, key: str) -> pd.DataFrame:
    """A row that is empty or all dashes is a subject only in a table with no column of them."""
    table = as_frame(table, names=[key])
    return table[~(table.isna() | table.isin(NIL)).all(axis=1)] if key in table else table


def _groups(data: pd.DataFrame, by: str | None, overall: Options) -> dict[str, pd.DataFrame]:
    if by is None:
        return {"": data}
    labels = select(data, [by])[by].map(values.label, na_action="ignore")
    return {f"{by} = {name}": data[labels == name] for name in overall["logrank"].table().index}


def _diary_of(rows: pd.DataFrame, exposure: Options) -> Options:
    """The diary's options, with only the entries of one group's rows."""
    diary, key = exposure["diary"], exposure.get("id", SUBJECT)
    if key not in diary:  # a wide diary, numbered as the data are
        return exposure | {"diary": diary.loc[rows.index]}
    subjects = rows.get(key, rows.index)
    own = diary[key].map(values.label).isin(list(map(values.label, subjects)))
    return exposure | {"diary": diary[own]}
