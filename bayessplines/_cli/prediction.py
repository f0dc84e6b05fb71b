"""What the `predict` command does: call one of a saved result's methods, and write its table."""

from __future__ import annotations

import inspect
import sys
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayessplines._cli import parsing
from bayessplines._cli.files import prepare, report_files, write_folder
from bayessplines._cli.options import Output
from bayessplines._data import values
from bayessplines._data.table import as_frame, refuse_rows, select
from bayessplines._data.write import as_csv
from bayessplines._errors import DataError, check_choice, check_level, listing
from bayessplines._inference.comparison import Comparison
from bayessplines._inference.curve import Curve
from bayessplines._inference.fit import Fit
from bayessplines._inference.newdata import NoCompleteRow
from bayessplines._inference.profiles import typical_rows
from bayessplines._models.events.event_fit import EventFit
from bayessplines._models.gam.fit import GAMFit
from bayessplines._models.surveys.fit import SurveyFit
from bayessplines._models.surveys.history import History
from bayessplines._report.blocks import cautions
from bayessplines._report.predictions import of_predictions
from bayessplines._state import state_of
from bayessplines._storage.files import load

_GRIDS = ("ages", "times", "years", "horizons", "p", "cutoffs")
_TABLES = ("newdata", "population", "at")
_USUAL = ("prevalence", "survival", "probability")
_OF_THE_HISTORY = ("force_by_year", "attack_rate")
_MOST_WARNINGS = 5
_OF_SHARING = ("pooled baseline", "individuals withheld")
"""Remarks on what leaving out the rows has changed."""
_PAGE = "predictions.html"


@dataclass(frozen=True)
class PredictionRequest:
    quantity: str | None
    newdata: pd.DataFrame | None
    at: str | None
    level: float
    simultaneous: bool
    keywords: Mapping[str, Any]
    new_groups: bool = False


def deliver_predictions(
    saved: str, name: str | None, request: PredictionRequest, output: Output
) -> None:
    check_level(request.level)
    with cautions(negative_force=True) as doubts:
        result = one_of(load(saved), name)
        if request.new_groups:
            if request.newdata is None or not isinstance(result, Fit):
                raise DataError("--new-groups needs a regression, and NEWDATA with the groups.")
            result = result.with_new_groups(request.newdata)
        quantity = _chosen(result, request.quantity)
        prepare(output, ["predictions"], [_PAGE])
        every_column = output.out is None or output.keep_rows
        table, curve = _predicted(result, quantity, request, every_column)
    if len(doubts) > _MOST_WARNINGS:
        print(f"The first {_MOST_WARNINGS} of {len(doubts):,} warnings:", file=sys.stderr)
    doubts = doubts[:_MOST_WARNINGS]
    for doubt in doubts:
        print(f"Warning: {doubt.words}", file=sys.stderr)
    if output.out is None:
        for remark in state_of(result).remarks if _lacks_rows(result) else ():
            if remark.kind in _OF_SHARING:
                print(f"Note: {remark}", file=sys.stderr)
        sys.stdout.write(as_csv(table))
        return
    pooled = request.keywords.get("average") or "population" in _parameters(result, quantity)
    private = request.newdata is not None and not pooled and not output.keep_rows
    people = _people(request) if private else None
    report = partial(of_predictions, result, quantity, table, curve, doubts, people)
    write_folder(output, report_files(output, _PAGE, report))


def _lacks_rows(result: Any) -> bool:
    return isinstance(result, Fit) and not state_of(result).setup.has_rows


def _parameters(result: Any, quantity: str) -> Mapping[str, inspect.Parameter]:
    return inspect.signature(getattr(result, quantity)).parameters


def _people(request: PredictionRequest) -> int:
    id = request.keywords.get("id")
    rows = as_frame(request.newdata, names=[id])
    return len(rows) if id is None else int(rows[id].nunique())


def one_of(loaded: Any, name: str | None) -> Any:
    several = state_of(loaded).fits if isinstance(loaded, Comparison) else loaded
    if not isinstance(several, dict):
        if name is not None:
            raise DataError("The file holds one fit, so leave out --fit.")
        return loaded
    if name is None:
        raise DataError(f"The file holds {listing(map(repr, several))}. Choose one with --fit.")
    check_choice("fit", name, several)
    return several[name]


def quantities(result: Any) -> list[str]:
    """The public methods that give a `Curve`."""
    return [
        name
        for name, method in inspect.getmembers(type(result), inspect.isfunction)
        if not name.startswith("_") and method.__annotations__.get("return") == "Curve"
    ]


def _chosen(result: Any, quantity: str | None) -> str:
    known = quantities(result)
    if not known:
        raise DataError("This saved result has nothing to predict. Give a saved fit or estimate.")
    if quantity is None and isinstance(result, EventFit | GAMFit):
        return str(state_of(result).setup.QUANTITIES[0])
    if quantity is None:
        return next(name for name in _USUAL if name in known)
    check_choice("quantity", quantity.replace("-", "_"), known)
    return quantity.replace("-", "_")


def _predicted(
    result: Any, quantity: str, request: PredictionRequest, every_column: bool
) -> tuple[pd.DataFrame, Curve | None]:
    """The table, and its curve unless each row has an age or a time of its own."""
    method, rows, keywords = getattr(result, quantity), request.newdata, dict(request.keywords)
    parameters, id = _parameters(result, quantity), keywords.get("id")
    # These join the rows of an id, and take a column of times.
    along_rows = quantity in ("survival", "mean_count") and isinstance(result, Fit)
    if rows is not None and not along_rows:
        keywords.pop("id", None)
    grid = next((name for name in _GRIDS if name in parameters), None)
    takes_rows = next((name for name in _TABLES if name in parameters), None)
    for name in keywords.keys() - parameters.keys():
        raise DataError(f"{quantity} takes no --{name.replace('_', '-')}.")
    if keywords.get("given", "marker") != "marker":
        keywords["given"] = parsing.grid(keywords["given"], "given", most=1)[0]
    if keywords.get("average") and rows is None:
        raise DataError("--average needs NEWDATA: the rows to average over.")

    if quantity == "effect" or (isinstance(result, GAMFit) and quantity == "mean" and rows is None):
        curve = (_effect if quantity == "effect" else _usual_mean)(result, request)
        return curve.table(request.level, request.simultaneous), curve

    axis = None if grid is None else _axis(result, grid)
    if rows is not None:
        if not len(rows):
            raise DataError("NEWDATA has no rows.")
        covariates = state_of(result).design.covariates if isinstance(result, Fit) else ()
        rows = as_frame(rows, "NEWDATA", [axis, id, *(covariate.name for covariate in covariates)])
        if id is not None:
            select(rows, [id])
    beside = rows if rows is None or every_column else rows[[id] if id else []]
    by_row = rows is not None and axis in rows and not keywords.get("average")
    by_row = by_row and request.at is None
    if request.at is not None:
        if grid is None and (quantity != "term" or rows is not None):
            raise DataError(f"{quantity} takes no --at here: it is worked out for each row.")
        keywords[grid or "at"] = parsing.grid(request.at, "at")
    if rows is not None and takes_rows is not None:
        keywords[takes_rows] = rows
    elif rows is not None and not by_row:
        raise DataError(f"{quantity} has no covariates here. Give --at, or only a column {axis!r}.")
    elif takes_rows == "newdata" and parameters[takes_rows].default is None:
        state, is_fit = state_of(result), isinstance(result, Fit)
        if quantity in _OF_THE_HISTORY:
            keywords[takes_rows] = History.of(state).typical_rows()
        elif not _is_ageless(result):  # whose default is every level
            keywords[takes_rows] = (
                state.setup.typical_rows(state.design) if is_fit else state.typical_rows
            )

    for name, parameter in parameters.items():
        if parameter.default is parameter.empty and name not in [*keywords, by_row and grid]:
            flag = "--at" if name == grid else "NEWDATA" if name == takes_rows else f"--{name}"
            raise DataError(f"{quantity} needs {flag}.")
    if by_row and request.simultaneous:
        raise DataError("--simultaneous needs one grid for all rows. Give it with --at.")
    if by_row and rows is not None and along_rows:
        keywords[str(grid)] = axis
    elif by_row and rows is not None:

        def evaluate(point: float, own: pd.DataFrame) -> Curve:
            return method(**keywords | {k: v for k, v in ((grid, point), (takes_rows, own)) if k})

        blank = keywords.get("missing") == "blank"
        table = _row_by_row(evaluate, rows, str(axis), request.level, blank)
        return _with_columns(table, beside), None
    curve = method(**keywords)
    table = curve.table(request.level, request.simultaneous)
    pooled = (
        keywords.get("average") or takes_rows == "population" or ("id" in keywords and not by_row)
    )
    return table if pooled else _with_columns(table, beside), None if by_row else curve


def _effect(fit: Any, request: PredictionRequest) -> Curve:
    """--at and --reference are numbers or levels, according to the variable."""
    keywords, at = dict(request.keywords), request.at
    keywords.pop("id", None)
    if "variable" not in keywords:
        raise DataError("effect needs --variable.")
    numbers = [covariate.name for covariate in state_of(fit).design.covariates if covariate.span]
    is_number = keywords["variable"] in numbers
    if is_number and "reference" in keywords:
        keywords["reference"] = parsing.grid(keywords["reference"], "reference", most=1)[0]
    points = None if at is None else parsing.grid(at, "at") if is_number else at.split(",")
    curve: Curve = fit.effect(at=points, newdata=request.newdata, **keywords)
    return curve


def _usual_mean(fit: GAMFit, request: PredictionRequest) -> Curve:
    """Along the first smooth's variable, at typical values of the others."""
    setup, design = state_of(fit).setup, state_of(fit).design
    if setup.along is None and request.at is None:
        return fit.mean(typical_rows(design, (), by_level=True))
    grid = None if request.at is None else parsing.grid(request.at, "at")
    return fit._along("mean", grid, setup.typical_rows(design))  # noqa: SLF001


def _is_ageless(result: Any) -> bool:
    return isinstance(result, SurveyFit) and not state_of(result).setup.timeline.candidates


def _axis(result: Any, grid: str) -> str | None:
    """The column of NEWDATA that would give each row its own point of the grid."""
    if grid in ("p", "cutoffs") or _is_ageless(result):
        return None
    if grid == "years":
        return History.of(state_of(result)).period
    return (
        state_of(result).setup.axis(state_of(result).design) if isinstance(result, Fit) else "time"
    )


def _row_by_row(
    evaluate: Callable[[float, pd.DataFrame], Curve],
    rows: pd.DataFrame,
    axis: str,
    level: float,
    blank: bool,
) -> pd.DataFrame:
    column = select(rows, [axis])[axis]
    empty = column.isna().to_numpy()
    refuse_rows(
        rows.index, empty & (not blank), f"{axis!r} is empty in NEWDATA,", "Fill in a value."
    )
    points, parts = values.non_negative(column[~empty], "values"), []
    for point in np.unique(points):
        own = rows[~empty][points == point]
        with suppress(NoCompleteRow):
            table = evaluate(point, own).table(level)
            if len(table) not in (1, len(own)):
                raise DataError(
                    "This quantity has a curve for each stratum. Give --at, not NEWDATA."
                )
            parts.append(table.iloc[np.arange(len(own)) % len(table)].set_axis(own.index))
    if not parts:
        raise DataError("Every row would be left blank, for its empty cells.")
    table = pd.concat(parts)
    left_out = rows.drop(index=table.index).filter(list(table.loc[:, :"estimate"].columns[:-1]))
    table = pd.concat([table, left_out]) if len(left_out) else table
    return table.loc[rows.index].reset_index(drop=True)


def _with_columns(table: pd.DataFrame, rows: pd.DataFrame | None) -> pd.DataFrame:
    """Put NEWDATA's other columns, such as an identifier, before a table that repeats its rows."""
    if rows is None:
        return table
    others = rows.drop(columns=rows.columns.intersection(table.columns))
    repeated = others.iloc[np.repeat(np.arange(len(rows)), len(table) // len(rows))]
    joined = pd.concat([repeated.reset_index(drop=True), table], axis=1)
    joined.attrs = table.attrs
    return joined
