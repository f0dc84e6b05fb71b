"""A report of predictions, with the data, the model and the checks of the fit behind them."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayessplines._errors import counted
from bayessplines._inference.curve import Curve
from bayessplines._inference.individuals import FEW_PEOPLE
from bayessplines._report import cells
from bayessplines._report.blocks import Block, Check, Picture, Report, Sheet, Text
from bayessplines._report.contents import of_result
from bayessplines._report.narrator import in_words, narrator
from bayessplines._state import state_of

_MOST_ROWS = 200
_MOST_LINES = 7
_MOST_POINTS = 20
_CSV = "predictions.csv"
_QUARTILES = ("Lower quartile", "Median", "Upper quartile")
_VALUES = re.compile(r"(?<=\bAt )-?\d[-+.e\d]*(?:, -?\d[-+.e\d]*)*(?: and [\d,]+ more)?(?=, )")
"""Those of the rows that a warning says are outside the data."""


def _row_by_row(table: pd.DataFrame, title: str) -> Any:
    """Predictions that make no few curves, as points with bars in the table's order."""
    from bayessplines._plots import curves, style

    ax, names = style.axes(None), [str(i + 1) for i in range(len(table))]
    estimate, lower, upper = table[["estimate", "lower", "upper"]].to_numpy(float).T
    curves.draw_intervals(ax, names, estimate, [(lower, upper)], None, None)
    style.finish(ax, "Row of the table", title)
    return ax


def _rows_shown(
    table: pd.DataFrame, curve: Curve | None, title: str, meaning: str, format: Any
) -> list[Block]:
    level, simultaneous = table.attrs["level"], table.attrs["simultaneous"]
    draw = partial(_row_by_row, table.head(_MOST_ROWS), title)
    if curve is not None and _axis(curve) and len(state_of(curve).lines()) <= _MOST_LINES:
        draw = partial(curve.plot, level=level, simultaneous=simultaneous)
    where = "all rows at once" if simultaneous else "each row"
    note = f"The {100 * level:g}% limits hold at {where}."
    if len(table) > _MOST_ROWS:
        note += f" These are the first {_MOST_ROWS} of {len(table):,} rows; {_CSV} has them all."
    return [
        Picture.of("predictions", title, meaning, draw),
        cells.of_rows(title, table.head(_MOST_ROWS), format, note),
    ]


def _axis(curve: Curve | None) -> str | None:
    return None if curve is None else state_of(curve).caption.axis


def _rows_withheld(
    table: pd.DataFrame, axis: str | None, people: int, title: str, format: Any
) -> list[Block]:
    """How the predictions are spread over the rows, if those are too many to tell apart."""
    words = (
        f"{_CSV} has the predictions for {counted(people, 'row')} of new data. Those may be "
        "people, so this page shows none of them; --keep-rows would."
    )
    if people < FEW_PEOPLE or not np.isfinite(table["estimate"]).any():
        return [Text(words)]
    points = table[axis] if axis else np.zeros(len(table))
    quartiles = table["estimate"].groupby(points).quantile(np.array([0.25, 0.5, 0.75])).unstack()
    shown = quartiles.iloc[:: len(quartiles) // _MOST_POINTS + 1]
    columns = {axis or "Rows": list(map(cells.exact, shown.index)) if axis else [f"{people:,}"]}
    for name, (_, column) in zip(_QUARTILES, shown.items(), strict=True):
        columns[name] = list(map(format, column))
    note = "These show how the rows differ. They are not confidence limits."
    draw = partial(_spread, table["estimate"], quartiles, axis, title)
    return [
        Text(words),
        Picture.of("predictions", f"{title}, over the rows", note, draw),
        cells.of_columns(f"{title}, over the rows", columns, note),
    ]


def _spread(estimates: pd.Series, quartiles: pd.DataFrame, axis: str | None, title: str) -> Any:
    from bayessplines._plots import style

    ax = style.axes(None)
    if len(quartiles) == 1:
        ax.hist(estimates[np.isfinite(estimates)], bins="sturges", edgecolor="white")
        style.finish(ax, title, "Rows")
        return ax
    for name, dashes, (_, own) in zip(_QUARTILES, (":", "-", "--"), quartiles.items(), strict=True):
        ax.plot(own.index, own, dashes, color="C0", label=name)
    style.finish(ax, str(axis), title)
    return ax


def of_predictions(
    result: Any,
    quantity: str,
    table: pd.DataFrame,
    curve: Curve | None,
    doubts: Sequence[Check],
    people: int | None,
) -> Report:
    """`people` is the number of rows of new data, if the page must not show them."""
    own, level = narrator(result), table.attrs["level"]
    title = in_words(quantity) if curve is None else state_of(curve).caption.quantity
    format = own.format_of(quantity)
    if people is None:
        shown = _rows_shown(table, curve, title, own.MEANINGS.get(quantity, ""), format)
    else:
        # With no grid, a curve's axis may be a covariate, whose values are the people's.
        axis = _axis(curve) if len(table) > people else None
        shown = _rows_withheld(table, axis, people, title, format)
        doubts = [replace(d, words=_VALUES.sub("some rows", d.words)) for d in doubts]
    blocks: list[Block] = [*dict.fromkeys(doubts), Sheet("predictions", table), *shown]
    report = of_result(result, estimates=False)
    source = Text("The rest of this section is about the data to which the model was fitted.")
    other_level = [
        Text(f"These predictions have {100 * level:g}% limits, in place of the usual 95%.")
    ]
    return replace(
        report,
        title=f"Predictions: {report.title}",
        accounts=[
            replace(
                account,
                data=[source, *account.data],
                results=blocks,
                method=[*account.method, *(other_level if level != 0.95 else ())],
            )
            for account in report.accounts
        ],
    )
