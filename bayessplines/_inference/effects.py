"""Curves of a linear predictor and of its single terms."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any, Protocol

import numpy as np
import pandas as pd

from bayessplines._algebra.matrices import DesignMatrix
from bayessplines._algebra.types import Array
from bayessplines._data.table import as_frame
from bayessplines._data.values import non_negative
from bayessplines._errors import DataError, suggestion
from bayessplines._inference.curve import Caption, Curve, make_curve
from bayessplines._inference.parameters import Parameters, Values
from bayessplines._inference.profiles import (
    covariate_rows,
    grid_column,
    model_rows,
    unused_name,
    warn_outside,
)
from bayessplines._inference.widening import with_conditional_se
from bayessplines._terms.design import Design
from bayessplines._terms.in_time import columns_at, columns_at_zero
from bayessplines._terms.linear import INTERCEPT
from bayessplines._terms.term import Term
from bayessplines._terms.timed import TIME


class Estimated(Protocol):
    """All that these curves need of a fit."""

    @property
    def design(self) -> Design: ...

    @property
    def parameters(self) -> Parameters: ...

    @property
    def shape_parameters(self) -> Parameters: ...

    @property
    def shape_bands(self) -> str: ...


def predictor_on(design: Design, at: Any, which: int) -> tuple[pd.DataFrame, DesignMatrix, Array]:
    """The user's rows, a predictor's centred columns on them, and the time of each row.

    Terms in time read it from a column `time`. If there are only markers it may be left out,
    and is then after every onset.
    """
    predictor = design.predictors[which]
    needed, clock = predictor.needed, unused_name(TIME, predictor.needed)
    has_time = predictor.is_timed and (
        design.varies_in_time or clock in as_frame(at, "at", [*needed, clock])
    )
    frame = model_rows(design, at, [*needed, clock] if has_time else needed, "at")
    times = non_negative(frame[clock], "times") if has_time else np.full(len(frame), np.inf)
    columns = (
        columns_at(design, frame, times) if predictor.is_timed else design.columns(frame, which)
    )
    warn_outside(predictor.along_covariates, frame)
    if has_time:
        warn_outside(predictor.along_follow_up, pd.DataFrame({TIME: times}))
    return frame, columns, times


def predictor_curve(fitted: Estimated, at: Any, which: int = 0) -> Curve:
    design, scale = fitted.design, fitted.design.predictors[which].scale
    frame, columns, times = predictor_on(design, at, which)
    if scale.shifts_freely:
        columns = columns.plus(columns_at_zero(design, times), -1.0)
    axis = grid_column(frame, design)
    caption = Caption(scale.label, axis, fitted.shape_bands, axis_label=design.axis_label(axis))
    return _linear_curve(
        fitted, frame, columns, caption, partial(design.slopes, frame, which=which)
    )


def term_names(design: Design) -> list[str]:
    linear = [
        predictor.scale.prefix + owner
        for predictor in design.predictors
        for owner in dict.fromkeys(predictor.linear.owners)
        if owner != INTERCEPT
    ]
    return [placed.name for placed in design.terms] + linear


def term_curve(fitted: Estimated, name: str, at: Any, intercept: bool) -> Curve:
    design, known = fitted.design, {_bare(n): n for n in term_names(fitted.design)}
    if _bare(name) not in known:
        raise DataError(f"The model has no term {name!r}. {suggestion(name, known.values())}")
    name = known[_bare(name)]
    placed = next((placed for placed in design.terms if placed.name == name), None)
    slopes, steps = None, False
    if placed is None:
        which, frame, columns = _linear_term(design, name, at)
    else:
        which, frame, term = placed.predictor, _term_rows(design, placed.term, at), placed.term
        columns = design.effect(placed, frame)
        if term.along:
            slopes, steps = partial(design.effect_slopes, placed, frame), term.along[0].is_stepped
        if at is not None:
            warn_outside(term.along, frame)
    if intercept:
        columns = columns.plus(_intercept(design, which, len(frame)))
    quantity = f"{INTERCEPT} + {name}" if intercept else name
    reference, axis = None if intercept else 0.0, grid_column(frame, design)
    is_lag = placed is not None and any(curve.onset for curve in placed.term.along)
    label = None if is_lag else design.axis_label(axis)
    caption = Caption(quantity, axis, fitted.shape_bands, reference, steps, axis_label=label)
    return _linear_curve(fitted, frame, columns, caption, slopes)


def _linear_curve(
    fitted: Estimated,
    frame: pd.DataFrame,
    columns: DesignMatrix,
    caption: Caption,
    slopes: Callable[[str], DesignMatrix] | None,
) -> Curve:
    slope = slopes and partial(_linear_slope, fitted.shape_parameters, slopes)
    values = with_conditional_se(fitted.shape_parameters.of_linear(columns), fitted.parameters)
    return make_curve(frame, values, caption, slope)


def _linear_slope(
    parameters: Parameters, slopes: Callable[[str], DesignMatrix], name: str
) -> Values:
    return parameters.of_linear(slopes(name))


def _bare(name: str) -> str:
    return str(name).replace(" ", "").replace("`", "")


def _rows(design: Design, names: tuple[str, ...], at: Any) -> pd.DataFrame:
    """The user's rows. For a term of one variable they may be its values, or left to the data."""
    if len(names) == 1 and not (isinstance(at, dict) or hasattr(at, "columns")):
        at = {names[0]: design.covariate(names[0]).grid() if at is None else np.atleast_1d(at)}
    return covariate_rows(at, names, role="at")


def _term_rows(design: Design, term: Term, at: Any) -> pd.DataFrame:
    """A curve in time takes its times from a table's only column, whatever that is called."""
    if at is None:
        return covariate_rows(term.default_rows(design.covariate), term.inputs, role="at")
    is_table = isinstance(at, dict) or hasattr(at, "columns")
    if term.varies_in_time and is_table and as_frame(at, "at").shape[1] == 1:
        at = as_frame(at, "at").iloc[:, 0].to_numpy()
    return _rows(design, term.inputs, at)


def _linear_term(design: Design, name: str, at: Any) -> tuple[int, pd.DataFrame, DesignMatrix]:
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


def _intercept(design: Design, which: int, n_rows: int) -> DesignMatrix:
    if not design.predictors[which].linear.intercept:
        raise DataError("This predictor has no intercept to add.")
    names, coefficients = design.linear_coefficients()
    row = names.index(design.predictors[which].scale.prefix + INTERCEPT)
    return coefficients.take(np.full(n_rows, row))
