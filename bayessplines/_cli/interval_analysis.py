"""What the `interval` command does: estimate in each group, print, and write the results."""

from __future__ import annotations

from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

from bayessplines._cli.files import deliver, prepare, save_figure
from bayessplines._data import values
from bayessplines._data.table import select
from bayessplines._data.write import write_table
from bayessplines._errors import DataError
from bayessplines._nonparametric.diary import SUBJECT
from bayessplines._nonparametric.harezlak_tu import harezlak_tu
from bayessplines._nonparametric.kernel_em import kernel_em
from bayessplines._nonparametric.logrank import logrank_test
from bayessplines._nonparametric.transmission import transmission
from bayessplines._nonparametric.turnbull import turnbull

Options: TypeAlias = dict[str, Any]


def analyse_intervals(
    data: pd.DataFrame,
    columns: Options,
    by: str | None,
    smoothing: Options,
    exposure: Options,
    resampling: Options,
    out: Path | None,
) -> None:
    if exposure and "diary" not in exposure:
        flag = next(iter(exposure)).replace("_", "-")
        raise DataError(f"--{flag} goes with a diary. Give one with --diary.")
    formula, imputations = exposure.pop("formula", "1"), exposure.pop("imputations", None)
    if imputations is not None and "weights" in columns:
        raise DataError("Harezlak and Tu's estimate takes no weights: drop --imputations.")
    if "diary_weights" in exposure:
        smoothing["diary_weights"] = exposure.pop("diary_weights")
    with suppress(KeyError, ValueError):  # kernel_em knows what to say of any other text
        smoothing["bandwidth"] = float(smoothing["bandwidth"])
    prepare(out)

    # These see every row, so that bad input is found before the data are split.
    overall: dict[str, Any] = {}
    if by is not None:
        overall["logrank"] = logrank_test(**columns, group=by, data=data)
    if exposure:
        overall["transmission"] = transmission(**columns, **exposure, data=data, formula=formula)

    groups: dict[str, dict[str, Any]] = {}
    for name, rows in _groups(data, by, overall).items():
        groups[name] = {"turnbull": turnbull(**columns, **resampling, data=rows)}
        own = _diary_of(rows, exposure) if exposure else {}
        if imputations is not None:
            groups[name]["harezlak_tu"] = harezlak_tu(
                **columns, **own, **resampling, data=rows, imputations=imputations
            )
        if smoothing or exposure:
            groups[name]["kernel"] = kernel_em(
                **columns, **smoothing, **own, **resampling, data=rows
            )

    summaries = [
        f"{name}: {estimate.summary()}" if name else estimate.summary()
        for name, estimates in groups.items()
        for estimate in estimates.values()
    ]
    summaries += [each.summary() for each in overall.values()]
    deliver(summaries, out, partial(_write_results, groups, overall))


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


def _write_results(groups: dict[str, dict[str, Any]], overall: Options, out: Path) -> None:
    from bayessplines._plots.style import COLORS

    tables: dict[str, dict[str, pd.DataFrame]] = {}
    axes: dict[str, Any] = {}
    for i, (name, estimates) in enumerate(groups.items()):
        look = {"label": name, "color": COLORS[i % len(COLORS)]}
        steps = estimates["turnbull"]
        found = {"turnbull_support": steps.support(), "turnbull_survival": steps.survival().table()}
        axes["turnbull"] = steps.plot(axes.get("turnbull"), **look)
        for quantity in ("survival", "density", "hazard") if "kernel" in estimates else ():
            curve, key = getattr(estimates["kernel"], quantity)(), f"kernel_{quantity}"
            found[key], axes[key] = curve.table(), curve.plot(axes.get(key), **look)
        for key, table in found.items():
            tables.setdefault(key, {})[name] = table
    for key, parts in tables.items():
        table = pd.concat(parts, names=["group"]).reset_index("group")
        write_table(table.drop(columns="group") if "" in parts else table, out / f"{key}.csv")
    for key, ax in axes.items():
        save_figure(ax.figure, out / f"{key}.png")
    if "logrank" in overall:
        write_table(overall["logrank"].table().reset_index(), out / "logrank.csv")
    if "transmission" in overall:
        write_table(overall["transmission"].coefficients().reset_index(), out / "transmission.csv")
