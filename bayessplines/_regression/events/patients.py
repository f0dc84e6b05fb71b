"""The people and times that a prediction is asked for, beyond a plain grid for each row."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayessplines import _limits
from bayessplines._algebra.types import Array
from bayessplines._data import values
from bayessplines._data.spelling import is_numeral
from bayessplines._data.table import refuse_rows
from bayessplines._data.times import tie_near
from bayessplines._errors import DataError, check_choice
from bayessplines._inference.bands import BlankBand, spread
from bayessplines._inference.curve import Caption, Curve, make_curve
from bayessplines._inference.parameters import Values
from bayessplines._inference.profiles import Profiles, covariate_rows, unused_name
from bayessplines._inference.record import FitRecord
from bayessplines._regression.events.follow_up import outcome_of
from bayessplines._regression.events.rows import crossed, given_rows, time_grid
from bayessplines._regression.events.setup import EventSetup
from bayessplines._terms.design import Design


@dataclass(frozen=True)
class Periods:
    """Each row's covariates hold on (start, stop] of its owner's time. Owners are in order."""

    owner: Array
    start: Array
    stop: Array


@dataclass(frozen=True)
class Patients:
    """`profiles` has what is to be worked out, and its grid may have a row for each of its rows."""

    profiles: Profiles
    inputs: pd.DataFrame
    known: Array | None = None
    """Which rows of `inputs` get a number, if not all do."""
    periods: Periods | None = None

    def total(self, hazards: Array) -> Array:
        """From (draw, row, point) cumulative hazards to those of each person."""
        if self.periods is None:
            return hazards
        return np.add.reduceat(hazards, np.flatnonzero(np.diff(self.periods.owner, prepend=-1)), 1)

    def with_grid(self, grid: Array) -> Patients:
        """The same people on another grid of the same length."""
        points = {self.profiles.axis: np.resize(grid, len(self.inputs))}
        profiles = replace(self.profiles, grid=grid)
        return replace(self, profiles=profiles, inputs=self.inputs.assign(**points))

    def curve(self, found: Values, caption: Caption) -> Curve:
        if self.known is not None and not self.known.all():
            band = BlankBand(found.band, self.known)
            found = Values(spread(found.estimate, self.known), band, found.source)
        return make_curve(self.inputs, found, caption)


def on_grid(
    design: Design, axis: str, grid: Array, newdata: Any, average: bool, missing: str
) -> Patients:
    check_choice("missing", missing, ("raise", "blank"))
    if missing == "raise" or newdata is None:
        profiles = crossed(design, axis, grid, newdata, average)
        return Patients(profiles, profiles.inputs)
    if average:
        raise DataError("An average has no row to leave blank. Drop or fill in incomplete rows.")
    rows, complete = _read(design, newdata, [], missing)
    profiles = crossed(design, axis, grid, rows[complete], average)
    inputs = replace(profiles, rows=rows[profiles.rows.columns]).inputs
    return Patients(profiles, inputs, np.repeat(complete, len(grid)))


def at_times(
    state: FitRecord[EventSetup],
    times: Any,
    newdata: Any,
    average: bool,
    id: str | None,
    missing: str,
) -> Patients:
    """`times` may name a column, and `id` joins the rows of one person."""
    design, column = state.design, times if _is_name(times) else None
    if column is None and id is None:
        return on_grid(design, "time", time_grid(state.setup, times), newdata, average, missing)
    check_choice("missing", missing, ("raise", "blank"))
    if not isinstance(id, str | None):
        raise DataError("id= takes the name of a column of newdata.")
    if average:
        raise DataError("average=True takes neither id= nor a column of times.")
    outcome = outcome_of(state.formula).arguments
    ends = outcome[:2] if id is not None and len(outcome) == 3 else ()
    extra = [name for name in (column, id) if name] + [n for end in ends for n in end.variables]
    rows, complete = _read(design, newdata, extra, missing, id)
    used = given_rows(design, rows[complete])
    shown = rows[used.columns if id is None else [id]]
    axis = unused_name("time", [*used.columns, *shown.columns])
    if column is None:
        grid, first = time_grid(state.setup, times), ~rows[id].duplicated().to_numpy()
        inputs = Profiles(shown[first], axis, grid, None).inputs
        known = np.repeat(complete[first], len(grid))
    else:
        grid = values.non_negative(rows[column][complete], "times")[:, None]
        inputs, known = shown.assign(**{axis: values.numbers(rows[column])}), complete
    if id is None:
        return Patients(Profiles(used, axis, grid, None), inputs, known)
    row, periods = _periods(rows[complete], id, ends)
    if column is not None:
        row, periods = _for_each_row(row, periods)
        grid = grid[periods.owner]
    return Patients(Profiles(used.iloc[row], axis, grid, None), inputs, known, periods)


def _is_name(times: Any) -> bool:
    return isinstance(times, str) and not is_numeral(times)


def _read(
    design: Design, newdata: Any, extra: list[str], missing: str, id: str | None = None
) -> tuple[pd.DataFrame, Array]:
    """The columns that are used, and which rows are of someone with no empty cell in them."""
    needed = [covariate.name for covariate in design.covariates] + extra
    optional = [name for placed in design.terms for name in placed.term.optional_columns]
    onsets = {name for o in design.predictors[0].onsets for name in o.expression.variables}
    onsets -= set(extra)
    may_be_empty = {*needed, *optional} - {id} if missing == "blank" else onsets
    rows = covariate_rows(newdata, needed, optional, "newdata", may_be_empty)
    empty = rows.drop(columns=list(onsets)).isna().any(axis=1).to_numpy()
    if id is not None:
        empty = rows[id].isin(rows[id][empty]).to_numpy()
    if empty.all():
        raise DataError("Every row of newdata would be left blank, for its empty cells.")
    return rows, ~empty


def _periods(rows: pd.DataFrame, id: str, ends: Any) -> tuple[Array, Periods]:
    """The rows in order of person and time. A person's last covariates go on beyond their stop."""
    person = pd.factorize(rows[id])[0]
    if not ends:
        refuse_rows(
            rows.index,
            rows[id].duplicated().to_numpy(),
            f"{id!r} repeats",
            "Several rows for one person need a fit with Surv(start, stop, event).",
        )
        return person, Periods(person, np.zeros(len(rows)), np.full(len(rows), np.inf))
    start, stop = tie_near(*(values.non_negative(end.evaluate(rows), "times") for end in ends))
    refuse_rows(rows.index, stop < start, "A period stops before it starts", "Check its times.")
    order = np.lexsort([stop, start, person])
    person, start, stop = person[order], start[order], stop[order]
    last = np.diff(person, append=-1) != 0
    refuse_rows(
        rows.index[order],
        ~last & (stop != np.roll(start, -1)),
        f"The next period of this {id!r} does not start where this one stops,",
        "A prediction needs one set of covariates at every time.",
    )
    return order, Periods(person, start, np.where(last, np.inf, stop))


def _for_each_row(order: Array, periods: Periods) -> tuple[Array, Periods]:
    """Every row becomes the owner of a copy of its person's periods."""
    person = periods.owner[np.argsort(order)]
    first, count = np.searchsorted(periods.owner, person), np.bincount(person)[person]
    _limits.POINTS.check(count.sum(), "The rows times each one's periods are")
    owner = np.repeat(np.arange(len(order)), count)
    own = np.arange(len(owner)) + (first + count - count.cumsum())[owner]
    return order[own], Periods(owner, periods.start[own], periods.stop[own])
