"""A panel for each group, with its curve beside the common one."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import sparse

from bayessplines._data import values
from bayessplines._errors import DataError, check_choice
from bayessplines._inference.curve import Caption, Curve, make_curve
from bayessplines._inference.new_groups import NO_GROUPS
from bayessplines._inference.profiles import describe_held, grid_column
from bayessplines._inference.record import FitRecord
from bayessplines._state import state_of
from bayessplines._terms.design import Placed

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_PANELS = 24


def group_panels(
    fit: Any, quantity: str | None, groups: Sequence[Any] | None, given: Any, level: float
) -> Figure:
    from bayessplines._plots import groups as drawing
    from bayessplines._plots import surveys

    state: FitRecord[Any] = state_of(fit)
    placed = min(state.design.grouped, key=lambda p: not p.term.along, default=None)
    if placed is None:
        raise DataError(NO_GROUPS)
    factor = placed.term.grouping
    assert factor is not None
    rows = factor.level_rows()
    if rows is None:
        raise DataError(f"To plot the groups of {factor.name}, make them a column of the data.")
    codes = np.arange(min(len(rows), MOST_PANELS))
    if groups is not None:
        codes = values.level_codes(
            pd.Series(np.atleast_1d(groups), name=factor.name), factor.levels
        )
    if not 0 < len(codes) <= 4 * MOST_PANELS:
        raise DataError(f"groups must list from 1 to {4 * MOST_PANELS} groups.")

    quantity, held, curve_for = _curves(fit, placed, quantity)
    notes = [
        f"{100 * level:g}% bands",
        describe_held(held.drop(columns=rows.columns, errors="ignore")),
    ]
    if groups is None and len(codes) < len(rows):
        notes.append(f"the first {len(codes)} of {len(rows):,} groups")
    figure, axes = drawing.panels([factor.levels[code] for code in codes], given)
    codes = codes[: len(axes)]
    if state.setup.has_rows and quantity:
        member = factor.codes(state.rows)
        surveys.draw_observed(
            axes, [state.setup.observed_shares(quantity, member == c) for c in codes]
        )
    common = state_of(curve_for(held))
    for ax, code in zip(axes, codes, strict=True):
        curve_for(held.assign(**rows.iloc[code])).plot(ax, level=level)
    x = common.inputs[common.axis].to_numpy(float)
    drawing.draw_common(axes, x, common.values.estimate)
    if given is None:
        drawing.share_labels(figure, axes, ", ".join(filter(None, notes)))
    return figure


def _curves(
    fit: Any, placed: Placed, quantity: str | None
) -> tuple[str | None, pd.DataFrame, Callable[[pd.DataFrame], Curve]]:
    """The quantity, one row of typical covariates, and the curve for such a row.

    Departures along any column but the model's own axis would not show in its quantities.
    """
    state: FitRecord[Any] = state_of(fit)
    setup, design, term = state.setup, state.design, placed.term
    if quantity is None and term.along:
        try:
            on_axis = setup.axis(design) in term.along[0].inputs
        except DataError:
            on_axis = False
        if not on_axis:
            return None, pd.DataFrame(index=[0]), partial(_with_common_curve, state, placed)
    quantity = quantity or setup.QUANTITIES[0]
    check_choice("quantity", quantity, setup.QUANTITIES)
    return quantity, setup.typical_rows(design).iloc[:1], partial(fit._along, quantity, None)  # noqa: SLF001


def _with_common_curve(state: FitRecord[Any], placed: Placed, row: pd.DataFrame) -> Curve:
    design, (along,) = state.design, placed.term.along
    grid = along.default_rows(design.covariate)
    if grid is None or len(along.inputs) > 1:
        raise DataError(f"{placed.name} is along several columns. Choose a quantity.")
    frame, names = grid.assign(**row.iloc[0]), [placed.name]
    # The departures' mean level is confounded with the intercept or baseline, so it is taken out.
    every = design.effect(placed, placed.term.default_rows(design.covariate))
    means = sparse.csr_array(np.full((1, len(every)), 1 / len(every)))
    level = every.combined(means).take(np.zeros(len(frame), dtype=int))
    columns = design.effect(placed, frame).plus(level, -1.0)
    for other in design.curves:
        first = other.term.along[0]
        plain = other.predictor == placed.predictor and not (first.by or other.term.is_timed)
        if plain and other.term.inputs == along.inputs:
            columns, names = columns.plus(design.effect(other, frame)), [other.name, *names]
    caption = Caption(" + ".join(names), grid_column(frame, design), state.bands, 0.0)
    return make_curve(frame, state.parameters.of_linear(columns), caption)
