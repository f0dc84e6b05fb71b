"""All the rows of the table of truths, and the verdict on each of their quantities."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayessplines._errors import ConvergenceWarning
from bayessplines._studies.runner import run_study
from bayessplines._studies.study import Study
from bayessplines._studies.truths import (
    event_rows,
    follow_up_rows,
    gam_rows,
    history_rows,
    interval_rows,
    prevalence_rows,
    state_rows,
    survey_rows,
    validation_rows,
)
from bayessplines._studies.truths.row import NO_ANSWER, Row, answers, simulated

_SOURCES = (
    gam_rows,
    survey_rows,
    prevalence_rows,
    history_rows,
    event_rows,
    state_rows,
    interval_rows,
    follow_up_rows,
    validation_rows,
)
ROWS = {row.name: row for source in _SOURCES for row in source.rows()}
LEAST_COVERAGE, MOST_REJECTED = 0.92, 0.07
TOO_WIDE = 2.0


def run_row(
    row: Row, method: str, replicates: int, folder: Path | None = None, scale: int = 1
) -> Study:
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        return run_study(
            {row.design: partial(simulated, row, scale)},
            {method: partial(answers, method)},
            replicates=replicates,
            folder=folder,
            progress=False,
        )


def verdicts(row: Row, method: str, study: Study) -> pd.DataFrame:
    """A line for each quantity, simultaneous band and test.

    `rate` is the coverage, or a test's share of rejections, among the data sets that were
    `answered`. A crash counts as a wrong answer; a refusal or a blank, as none. `width` is the
    limits' width over that which the estimates' errors need. `first` is the limits' mean width in
    the first replicate, and `centre` its mean estimate. The quick check repeats both.
    """
    every, points = study.replicates(), study.pointwise()
    names = (*row.quantities, *row.tests)
    lines = [line for name in names for line in _lines(row, name, every, points)]
    table = pd.DataFrame(lines).reindex(columns=_COLUMNS)
    return table.assign(row=row.name, method=method)


_COLUMNS = [
    *("row", "method", "quantity", "verdict", "rate", "se"),
    *("replicates", "answered", "width", "first", "centre", "reason"),
]


def _lines(
    row: Row, name: str, every: pd.DataFrame, points: pd.DataFrame
) -> Iterator[dict[str, Any]]:
    own = every[every["quantity"] == name]
    declined = own["error"].str.startswith(("DataError", "The fit gave no"))
    own, line = own[~declined], {"quantity": name, "replicates": every["replicate"].nunique()}
    if own.empty:
        reason = _reason(name, every)
        yield line | {"verdict": "refused" if reason else "fails", "answered": 0, "reason": reason}
        return
    line["answered"] = len(own)
    if name in row.tests:
        yield line | _judged(own["mean"].fillna(1.0), MOST_REJECTED, -1)
        return
    points = points[points["quantity"] == name]
    needed = 2 * 1.96 * np.sqrt(points["mse"])
    widths = {"width": (points["width"] / needed).replace(np.inf, np.nan).dropna().median()}
    first = own[own["replicate"] == 0]
    widths |= {"first": first["width"].mean(), "centre": first["mean"].mean()}
    yield line | _judged(own["coverage"], LEAST_COVERAGE, 1) | widths
    if own["simultaneous"].notna().any():
        whole = {"quantity": f"{name}, simultaneous"}
        yield line | whole | _judged(own["simultaneous"], LEAST_COVERAGE, 1)


def _judged(outcomes: pd.Series, bar: float, sign: int) -> dict[str, Any]:
    """It fails if it is on the wrong side of the bar by more than two Monte Carlo errors."""
    rate, se = outcomes.mean(), outcomes.sem()
    return {
        "rate": rate,
        "se": se,
        "verdict": "fails" if sign * (bar - rate) > 2 * se else "passes",
    }


def _reason(name: str, replicates: pd.DataFrame) -> str:
    """Why there was no answer: the model's refusal, or the quantity's."""
    error, warned = replicates.iloc[0][["error", "warnings"]]
    if error.startswith("DataError: "):
        return str(error.removeprefix("DataError: "))
    return str(warned.partition(f"{NO_ANSWER}{name}: ")[2].partition("\n")[0])
