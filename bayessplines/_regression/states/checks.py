"""Comparing models of states with estimates that need no model."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

from bayessplines._algebra.types import Array
from bayessplines._data.times import EventTimes, reached
from bayessplines._errors import DataError
from bayessplines._nonparametric.kaplan_meier import kaplan_meier
from bayessplines._regression.events.checks import fitted_survival, groups
from bayessplines._regression.states.course import CourseState
from bayessplines._regression.states.leaving import Leaving, thinned
from bayessplines._regression.states.same_people import People, until_marked

_HAZARD_STEPS = 300


def aalen_johansen(times: EventTimes, cause: Array, weights: Array, grid: Array) -> Array:
    """The incidence of the rows' events of one `cause`, and its standard error, on a grid."""
    if not cause.any():
        found = np.zeros((2, len(grid)))
    elif (
        times.entry.any() or (weights != 1).any()
    ):  # statsmodels has no entry, nor errors for these
        steps = kaplan_meier(times.entry, times.exit, times.exact, weights)
        place, size = np.searchsorted(steps.times, times.exit), len(steps.times)
        own, every = (np.bincount(place[e], weights[e], size) for e in (cause, times.exact))
        incidence = np.cumsum(-np.diff(steps.survival, prepend=1) * own / every)
        found = _on_grid(steps.times, [incidence, np.full(size, np.nan)], grid)
    else:
        from statsmodels.duration.survfunc import CumIncidenceRight

        with np.errstate(divide="ignore", invalid="ignore"):  # once no one is left, se is blank
            curves = CumIncidenceRight(times.exit, np.where(cause, 1, 2 * times.exact))
        found = _on_grid(curves.times, [curves.cinc[0], curves.cinc_se[0]], grid)
    return np.where(grid <= reached(times.exit.max()), found, np.nan)


def _on_grid(times: Array, curves: list[Array], grid: Array) -> Array:
    return np.pad(curves, ((0, 0), (1, 0)))[:, np.searchsorted(times, reached(grid), "right")]


def incidence_table(course: CourseState, grid: Array, by: str | None) -> pd.DataFrame:
    people = [People.of(state.setup.data) for state in course.states.values()]
    causes, own = np.array([each.times.exact for each in people]), people[0]
    exit = own.times.exit
    times = EventTimes(own.times.entry, exit, np.where(causes.any(axis=0), exit, np.inf))
    places = [each.position for each in people]
    rows, tables = _covariates(course, places), []
    for label, members in _groups(course, places, by):
        if times.entry.any():
            fitted = _from_mean_hazards(course, [each[members] for each in places], grid)
        else:
            fitted = course.mean_occupancy(rows.iloc[members], own.weights[members], grid, None)[1:]
        for name, cause, curve in zip(course.fits, causes, fitted, strict=True):
            seen = aalen_johansen(times.take(members), cause[members], own.weights[members], grid)
            tables.append(_table(label, {"cause": name}, grid, curve, *seen))
    return pd.concat(tables, ignore_index=True)


def landmark_table(
    course: CourseState, grid: Array, given: float | None, by: str | None
) -> pd.DataFrame:
    onset, endpoint = (state.setup.data for state in course.states.values())
    start, times = course.start(given), endpoint.times
    first, expected = People.of(onset), until_marked(*course.states.values())
    after = start if given is None else reached(start)  # a given time is already survived
    there = (first.times.entry <= reached(start)) & (first.times.exit > after)
    places = [first.position[there], expected.position[there]]
    own = places[1]
    if not len(own):
        raise DataError(f"No one is under observation, unmarked and event-free at {start:g}.")
    if np.isin(times.exit[own][times.censored[own]], times.entry).any():
        raise DataError("The landmark estimate needs one row for each person, not start–stop rows.")
    rows, tables = _covariates(course, places), []
    for label, members in _groups(course, places, by):
        seen, weights = times.take(own[members]), endpoint.weights[own[members]]
        steps = kaplan_meier(np.full(len(seen), start), seen.exit, seen.exact, weights)
        observed = np.where(grid <= reached(steps.end), steps.at(grid), np.nan)
        fitted = course.mean_occupancy(rows.iloc[members], weights, grid, given)[:2].sum(axis=0)
        tables.append(_table(label, {}, grid, fitted, *observed))
    return pd.concat(tables, ignore_index=True)


def _covariates(course: CourseState, places: list[Array]) -> pd.DataFrame:
    """`places` has the same people's positions in each fit."""
    fits = zip(course.states.values(), places, strict=True)
    joined = pd.concat([s.rows.iloc[own].reset_index(drop=True) for s, own in fits], axis=1)
    return joined.loc[:, ~joined.columns.duplicated()]


def _groups(
    course: CourseState, places: list[Array], by: str | None
) -> Iterator[tuple[str | None, Array]]:
    """Any of the fits may have the column: a loaded one has only those that it used."""
    fits = [(s.setup.data, own) for s, own in zip(course.states.values(), places, strict=True)]
    data, own = next((each for each in fits if by in each[0].everything), fits[0])
    for label, rows in groups(data, by):
        if len(members := np.flatnonzero(np.isin(own, rows))):
            yield None if by is None else label, members


def _from_mean_hazards(course: CourseState, places: list[Array], grid: Array) -> Array:
    """Under delayed entry the rows are no sample of those there at the start. The curves are then
    built, as Aalen and Johansen's are, from the mean hazards of those at risk."""
    states = list(course.states.values())
    exits = np.unique(states[0].setup.data.times.exit[places[0]])
    ends = np.union1d(thinned(exits, _HAZARD_STEPS), grid)
    survival = [
        fitted_survival(s.setup.data, partial(s.setup.cumulative_hazard, s), rows, ends)
        for s, rows in zip(states, places, strict=True)
    ]
    leaving = Leaving.of([-np.log(np.maximum(each, 1e-300)) for each in survival])
    return np.array([leaving.gone(way) for way in range(len(states))])[:, ends.searchsorted(grid)]


def _table(
    group: str | None,
    labels: dict[str, str],
    grid: Array,
    fitted: Array,
    observed: Array,
    se: Array,
) -> pd.DataFrame:
    labels = labels if group is None else {"group": group} | labels
    return pd.DataFrame({**labels, "time": grid, "fitted": fitted, "observed": observed, "se": se})
