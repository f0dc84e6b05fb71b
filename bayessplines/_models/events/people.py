"""The people and the times that a prediction of event times is for."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayessplines import _limits
from bayessplines._algebra.types import Array
from bayessplines._data import values
from bayessplines._data.spelling import is_numeral
from bayessplines._data.table import as_frame, refuse_rows
from bayessplines._data.times import reached, tie_near
from bayessplines._errors import DataError, check_choice
from bayessplines._inference.averages import over_groups
from bayessplines._inference.fitted import FittedModel
from bayessplines._inference.newdata import NewData, columns_of, onset_columns
from bayessplines._inference.profiles import (
    Profiles,
    as_grid,
    covariate_rows,
    cross,
    model_rows,
    unused_name,
    warn_outside,
)
from bayessplines._inference.record import FitRecord
from bayessplines._models.events.event_setup import EventSetup
from bayessplines._models.events.follow_up import outcome_of, weight_column
from bayessplines._terms.design import Design
from bayessplines._terms.expression import Expression

_ONLY_SURVIVAL = (
    "Several rows for one person need a fit with Surv(start, stop, event), and only that fit's "
    "survival() follows them."
)


@dataclass(frozen=True)
class Periods:
    """Each row's covariates hold on (start, stop] of its owner's time. Owners are in order."""

    owner: Array
    start: Array
    stop: Array

    @property
    def firsts(self) -> Array:
        """The first row of each owner."""
        return np.flatnonzero(np.diff(self.owner, prepend=-1))


@dataclass(frozen=True)
class People:
    """Whom a curve is for, and from when."""

    fitted: FittedModel[Any]
    """For an average over groups, that of `over_groups`."""
    profiles: Profiles
    """Its grid is a column if each row has a time of its own."""
    origin: Array
    """A column: where each row's clock starts."""
    given: float | str | None
    periods: Periods | None
    asked: bool
    """Whether the user chose the grid."""

    @classmethod
    def of(
        cls,
        state: FitRecord[EventSetup],
        profiles: Profiles,
        given: float | str | None = None,
        since: str | None = None,
        periods: Periods | None = None,
        asked: bool = True,
    ) -> People:
        """With `since`, a default grid is cut to the follow-up that is left."""
        fitted, profiles = over_groups(state, profiles)
        origin = np.zeros((len(profiles.rows), 1))
        if since is not None:
            check_choice("since", since, ["marker"])
            origin = state.setup.marker_time(fitted.design, profiles.rows, "since")
            if not asked:
                left = max(state.setup.end - origin.max(), 0)
                profiles = replace(profiles, grid=np.linspace(0, left, len(profiles.grid)))
        return cls(fitted, profiles, origin, since if given is None else given, periods, asked)

    def total(self, hazards: Array) -> Array:
        """From (draw, row, point) cumulative hazards to those of each person."""
        if self.periods is None:
            return hazards
        return np.add.reduceat(hazards, self.periods.firsts, axis=1)

    @property
    def inputs(self) -> pd.DataFrame:
        """A row for each point of the curve."""
        own = self.profiles
        firsts = slice(None) if self.periods is None else self.periods.firsts
        if own.grid.ndim == 2:
            return own.rows.assign(**{own.axis: own.grid[:, 0]}).iloc[firsts]
        return replace(own, rows=own.rows.iloc[firsts]).inputs


def time_grid(setup: EventSetup, times: Any) -> Array:
    return setup.default_grid() if times is None else as_grid(times, "times")


def given_rows(design: Design, given: Any, role: str = "newdata") -> pd.DataFrame:
    needed = [covariate.name for covariate in design.covariates]
    rows = model_rows(design, given, needed, role)
    smooths = [smooth for predictor in design.predictors for smooth in predictor.along_covariates]
    warn_outside([smooth for smooth in smooths if set(smooth.inputs) <= set(needed)], rows)
    return rows


def reference_rows(design: Design, reference: Any, n_rows: int) -> pd.DataFrame:
    rows = given_rows(design, reference, "reference")
    if len(rows) not in (1, n_rows):
        raise DataError("reference must have one row, or one for each row of newdata.")
    return rows.iloc[np.arange(n_rows) % len(rows)]


def crossed(state: FitRecord[Any], axis: str, grid: Array, newdata: Any, average: bool) -> Profiles:
    rows = given_rows(state.design, newdata)
    weights = row_weights([state], newdata) if average else None
    return cross(rows, unused_name(axis, rows.columns), grid, average, weights)


def row_weights(states: Sequence[FitRecord[Any]], newdata: Any) -> Array | None:
    """The fits' column of weights or counts, if the table has it."""
    names = [name for state in states if (name := weight_column(state.facts))]
    if newdata is None or not names:
        return None
    frame = as_frame(newdata, "newdata", names)
    name = next((name for name in names if name in frame), None)
    if name is None:
        return None
    weights = values.non_negative(covariate_rows(frame, [name])[name], "weights")
    if not weights.any():
        raise DataError(f"Every row of newdata has {name!r} 0, so there is no one to average over.")
    return weights


def read_rows(
    states: Sequence[FitRecord[Any]],
    newdata: Any,
    id: str | None,
    missing: str,
    average: bool = False,
) -> NewData:
    """For a quantity that takes one row for each person."""
    designs = [state.design for state in states]
    onsets = [name for design in designs for name in onset_columns(design)]
    rows = NewData.read(newdata, columns_of(*designs), id, missing, average, onsets)
    return rows.one_row_each(_ONLY_SURVIVAL)


def refuse_own_starts(
    states: Sequence[FitRecord[Any]], newdata: Any, id: str | None, given: object
) -> None:
    """Under `id`, a fit's survival runs from each person's own start. Other quantities cannot."""
    if id is None or given is not None:
        return
    for state in states:
        for start in _period_ends(state)[:1]:
            frame = as_frame(newdata, "newdata", start.variables)
            if set(start.variables) <= set(frame.columns):
                refuse_rows(
                    frame.index,
                    values.numbers(start.evaluate(frame)) > reached(state.setup.first_entry),
                    f"Follow-up starts late, by {start.name!r},",
                    "This quantity runs from one time for everyone. Say which with given=.",
                )


def read_times(
    state: FitRecord[EventSetup],
    times: Any,
    newdata: Any,
    average: bool,
    id: str | None,
    missing: str,
) -> tuple[NewData, Profiles, Periods | None]:
    """For survival: `times` may name a column, and `id` joins the rows of one person."""
    design = state.design
    column = times if isinstance(times, str) and not is_numeral(times) else None
    if column is not None and average:
        raise DataError("average=True takes neither id= nor a column of times.")
    ends = () if id is None else _period_ends(state)
    named = [name for end in ends for name in end.variables]
    if ends and as_frame(newdata, "newdata", named).columns.intersection(named).empty:
        ends = ()  # the rows are people, and not periods
    extra = [*filter(None, [column]), *(name for end in ends for name in end.variables)]
    onsets = set(onset_columns(design)) - set(extra)
    rows = NewData.read(newdata, columns_of(design) + extra, id, missing, average, onsets)
    rows = rows.whole_people() if ends else rows.one_row_each(_ONLY_SURVIVAL)
    own = covariate_rows(rows.rows, extra)
    if column is None:
        profiles = crossed(state, "time", time_grid(state.setup, times), rows.rows, average)
    else:
        used, grid = given_rows(design, rows.rows), values.non_negative(own[column], "times")
        profiles = Profiles(used, unused_name("time", used.columns), grid[:, None], None)
    if rows.table is not None and column is not None:
        shown = {profiles.axis: values.numbers(rows.table[column])}
        rows = replace(rows, table=rows.table.assign(**shown), beside=list(shown))
    elif rows.table is not None:  # the formula's stop column may have the name of the grid's
        rows = replace(rows, table=rows.table.drop(columns=profiles.axis, errors="ignore"))
    if not ends:
        return rows, profiles, None

    assert rows.ids is not None
    order, periods = _periods(own, rows.ids[rows.complete], ends)
    if column is None:
        return rows.first_of_each(), replace(profiles, rows=profiles.rows.iloc[order]), periods
    order, periods = _for_each_row(order, periods)
    copies = replace(profiles, rows=profiles.rows.iloc[order], grid=profiles.grid[periods.owner])
    return rows, copies, periods


def _period_ends(state: FitRecord[Any]) -> Sequence[Expression]:
    """The start and the stop, after a fit with Surv(start, stop, event)."""
    outcome = outcome_of(state.formula).arguments
    return outcome[:2] if len(outcome) == 3 else ()


def _periods(
    rows: pd.DataFrame, ids: pd.Series, ends: Sequence[Expression]
) -> tuple[Array, Periods]:
    """The rows in order of person and time. A person's last covariates go on beyond their stop."""
    person = pd.factorize(ids)[0]
    start, stop = tie_near(*(values.non_negative(end.evaluate(rows), "times") for end in ends))
    refuse_rows(rows.index, stop < start, "A period stops before it starts", "Check its times.")
    order = np.lexsort([stop, start, person])
    person, start, stop = person[order], start[order], stop[order]
    last = np.diff(person, append=-1) != 0
    refuse_rows(
        rows.index[order],
        ~last & (stop != np.roll(start, -1)),
        f"The next period of this {ids.name!r} does not start where this one stops,",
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
