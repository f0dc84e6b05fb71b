"""Curves of a linear predictor and of its single terms."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayessplines._algebra.columns import Columns
from bayessplines._algebra.types import Array
from bayessplines._data.table import as_frame
from bayessplines._data.values import non_negative
from bayessplines._errors import DataError, suggestion
from bayessplines._inference.curve import Caption, Curve
from bayessplines._inference.fitted import Fitted
from bayessplines._inference.profiles import (
    covariate_rows,
    cross,
    grid_column,
    model_rows,
    unused_name,
    warn_outside,
)
from bayessplines._terms.design import Design, Placed
from bayessplines._terms.in_time import columns_at, columns_at_zero
from bayessplines._terms.linear import INTERCEPT
from bayessplines._terms.pieces import varies_in_time
from bayessplines._terms.random import RandomIntercepts
from bayessplines._terms.smooth import Smooth
from bayessplines._terms.timed import TIME


def predictor_on(design: Design, at: Any, which: int) -> tuple[pd.DataFrame, Columns, Array]:
    """The user's rows, a predictor's centred columns on them, and the time of each row.

    Terms in time read it from a column `time`. If there are only markers it may be left out,
    and is then after every onset.
    """
    predictor = design.predictors[which]
    needed, clock = predictor.needed, unused_name(TIME, predictor.needed)
    has_time = predictor.is_timed and (
        varies_in_time(design) or clock in as_frame(at, "at", [*needed, clock])
    )
    frame = model_rows(design, at, needed + [clock] * has_time, "at")
    times = non_negative(frame[clock], "times") if has_time else np.full(len(frame), np.inf)
    columns = (
        columns_at(design, frame, times) if predictor.is_timed else design.columns(frame, which)
    )
    warn_outside(predictor.along_covariates, frame)
    if has_time:
        warn_outside([s for s in predictor.smooths if s.kind == "tv"], pd.DataFrame({TIME: times}))
    return frame, columns, times


def predictor_curve(fitted: Fitted, at: Any, which: int = 0) -> Curve:
    design, scale = fitted.design, fitted.design.predictors[which].scale
    frame, columns, times = predictor_on(design, at, which)
    if scale.shifts_freely:
        columns = columns.plus(columns_at_zero(design, times), -1.0)
    caption = Caption(scale.label, grid_column(frame, design), fitted.bands)
    return _linear_curve(fitted, frame, columns, caption, lambda v: design.slopes(frame, v, which))


def term_names(design: Design) -> list[str]:
    linear = [
        predictor.scale.prefix + owner
        for predictor in design.predictors
        for owner in dict.fromkeys(predictor.linear.owners)
        if owner != INTERCEPT
    ]
    return [placed.name for placed in design.terms] + linear


def term_curve(fitted: Fitted, name: str, at: Any, intercept: bool) -> Curve:
    design, known = fitted.design, {_bare(n): n for n in term_names(fitted.design)}
    if _bare(name) not in known:
        raise DataError(f"The model has no term {name!r}. {suggestion(name, known.values())}")
    name = known[_bare(name)]
    placed = next((placed for placed in design.terms if placed.name == name), None)
    slopes, steps = None, False
    if placed is None:
        which, frame, columns = _linear_term(design, name, at)
    elif isinstance(placed.term, RandomIntercepts):
        which, (frame, columns) = placed.predictor, _random_term(design, placed, placed.term, at)
    else:
        which, smooth = placed.predictor, placed.term
        unit, steps = design.predictors[which].scale.unit, smooth.basis.spline.degree == 0
        frame = _smooth_rows(design, smooth, at)
        columns = design.wrap(
            smooth.effect(frame) * unit, placed.start, smooth.effect_offset(frame)
        )
        if at is not None:
            warn_outside(smooth.along, frame)

        def slopes(variable: str) -> Columns:
            known = smooth.effect_offset(frame, variable)
            return design.wrap(smooth.effect_slopes(frame, variable) * unit, placed.start, known)

    if intercept:
        columns = columns.plus(_intercept(design, which, len(frame)))
    quantity = f"{INTERCEPT} + {name}" if intercept else name
    reference = None if intercept else 0.0
    caption = Caption(quantity, grid_column(frame, design), fitted.bands, reference, steps)
    return _linear_curve(fitted, frame, columns, caption, slopes)


def _linear_curve(
    fitted: Fitted,
    frame: pd.DataFrame,
    columns: Columns,
    caption: Caption,
    slopes: Callable[[str], Columns] | None,
) -> Curve:
    linear = fitted.parameters.of_linear
    return Curve(frame, linear(columns), caption, slopes and (lambda name: linear(slopes(name))))


def _bare(name: str) -> str:
    return str(name).replace(" ", "").replace("`", "")


def _rows(design: Design, names: tuple[str, ...], at: Any) -> pd.DataFrame:
    """The user's rows. For a term of one variable they may be its values, or left to the data."""
    if len(names) == 1 and not isinstance(at, pd.DataFrame | dict):
        at = {names[0]: design.covariate(names[0]).grid() if at is None else np.atleast_1d(at)}
    return covariate_rows(at, names, role="at")


def _smooth_rows(design: Design, smooth: Smooth, at: Any) -> pd.DataFrame:
    """A smooth of time takes its times from a table's only column, whatever that is called."""
    if smooth.kind in ("tv", "since"):
        if at is None:
            at = np.linspace(*smooth.span, 200)
        elif (isinstance(at, dict) or hasattr(at, "columns")) and as_frame(at, "at").shape[1] == 1:
            at = as_frame(at, "at").iloc[:, 0].to_numpy()
    names = tuple(
        dict.fromkeys(name for margin in smooth.along for name in margin.argument.variables)
    )
    if at is None and len(names) == 2:
        second = pd.DataFrame({names[1]: design.covariate(names[1]).grid(4)})
        at = cross(second, names[0], design.covariate(names[0]).grid(), average=False).frame
    return _rows(design, names, at)


def _linear_term(design: Design, name: str, at: Any) -> tuple[int, pd.DataFrame, Columns]:
    which, owner = next(
        (i, owner)
        for i, predictor in enumerate(design.predictors)
        for owner in predictor.linear.owners
        if predictor.scale.prefix + owner == name
    )
    predictor = design.predictors[which]
    product = predictor.linear.product(owner)
    frame = _rows(
        design, tuple(dict.fromkeys(n for v in product for n in v.expression.variables)), at
    )
    dense = predictor.linear.effect(owner, frame) * predictor.scale.unit
    return which, frame, design.wrap(dense, design.starts[which])


def _random_term(
    design: Design, placed: Placed, term: RandomIntercepts, at: Any
) -> tuple[pd.DataFrame, Columns]:
    group = term.group.expression
    if at is None and group.variables == (group.name,):
        at = {group.name: term.group.levels}
    frame = covariate_rows(at, group.variables, role="at")
    indicators = term.indicators(frame) * design.predictors[placed.predictor].scale.unit
    if placed.start < design.n_dense:
        return frame, design.wrap(indicators.toarray(), placed.start)
    return frame, replace(design.wrap(np.zeros((len(frame), 0))), tail=indicators)


def _intercept(design: Design, which: int, n_rows: int) -> Columns:
    if not design.predictors[which].linear.intercept:
        raise DataError("This predictor has no intercept to add.")
    names, coefficients = design.linear_coefficients()
    row = names.index(design.predictors[which].scale.prefix + INTERCEPT)
    return coefficients.take(np.full(n_rows, row))
