"""A report of predictions, with the data, the model and the checks of the fit behind them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd

from bayessplines._inference.curve import Curve
from bayessplines._report import cells
from bayessplines._report.blocks import Block, Check, Picture, Report, Sheet, Text
from bayessplines._report.contents import of_result
from bayessplines._report.narrator import in_words, narrator
from bayessplines._state import state_of

_MOST_ROWS = 200
_MOST_LINES = 7


def _row_by_row(table: pd.DataFrame, title: str) -> Any:
    """Predictions that make no few curves, as points with bars in the table's order."""
    from bayessplines._plots import curves, style

    ax, names = style.axes(None), [str(i + 1) for i in range(len(table))]
    estimate, lower, upper = table[["estimate", "lower", "upper"]].to_numpy(float).T
    curves.draw_intervals(ax, names, estimate, [(lower, upper)], None, None)
    style.finish(ax, "Row of the table", title)
    return ax


def of_predictions(
    result: Any, quantity: str, table: pd.DataFrame, curve: Curve | None, doubts: Sequence[Check]
) -> Report:
    own = narrator(result)
    title = in_words(quantity) if curve is None else state_of(curve).caption.quantity
    level, simultaneous = table.attrs["level"], table.attrs["simultaneous"]
    limits = (
        f"{100 * level:g}% limits hold at {'all rows at once' if simultaneous else 'each row'}."
    )
    blocks: list[Block] = [*doubts, Sheet("predictions", table)]
    draw, meaning = (
        partial(_row_by_row, table.head(_MOST_ROWS), title),
        own.MEANINGS.get(quantity, ""),
    )
    if (
        curve is not None
        and state_of(curve).caption.axis
        and len(state_of(curve).lines()) <= _MOST_LINES
    ):
        draw = partial(curve.plot, level=level, simultaneous=simultaneous)
    blocks.append(Picture.of("predictions", title, meaning, draw))
    cut = f" These are the first {_MOST_ROWS} of {len(table):,} rows; predictions.csv has them all."
    note = f"The {limits}" + (cut if len(table) > _MOST_ROWS else "")
    blocks.append(cells.of_rows(title, table.head(_MOST_ROWS), own.format_of(quantity), note))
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
