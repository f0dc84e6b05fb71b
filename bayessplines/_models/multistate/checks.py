"""Comparing models of states with estimates that need no model."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from bayessplines._algebra.types import Array
from bayessplines._data.times import EventTimes, reached
from bayessplines._errors import DataError
from bayessplines._models.events.checks import fitted_survival, groups
from bayessplines._models.events.follow_up import FollowUp
from bayessplines._models.intervals.kaplan_meier import aalen_johansen
from bayessplines._models.multistate.multistate import MultistateState
from bayessplines._models.multistate.product_integral import ProductIntegral, thinned
from bayessplines._models.multistate.same_people import Subjects, events, until_marked, until_onset

_HAZARD_STEPS = 300


def sample(model: MultistateState, members: Array) -> tuple[Array, Array | None]:
    """The weights of some of the people that the fits share and, if robust, their units."""
    cohort, units = model.cohort, model.cohort.units()
    place = max(range(len(cohort.states)), key=lambda i: len(cohort.states[i].rows))
    data, rows = cohort.states[place].setup.data, cohort.places[place][members]
    return data.weights[rows], units[place].tocsc().indices[data.unit[rows]] if units else None


def incidence_table(model: MultistateState, grid: Array, by: str | None) -> pd.DataFrame:
    states, places = model.cohort.states, list(model.cohort.places)
    causes, in_all = events(states, places), np.min(places, axis=0) >= 0
    own = Subjects.of(max(states, key=lambda state: len(state.rows)).setup.data)
    exit = own.times.exit
    times = EventTimes(own.times.entry, exit, np.where(causes.any(axis=0), exit, np.inf))
    rows, tables = joined_rows(model, places), []
    for label, members in _groups(model, places, by):
        known = members[in_all[members]]
        if times.entry.any():
            fitted = _from_mean_hazards(model, [each[known] for each in places], grid)
        else:
            fitted = model.mean_occupancy(rows.iloc[known], own.weights[known], grid, None)[1:]
        weights, unit = sample(model, members)
        for name, cause, curve in zip(model.fits, causes, fitted, strict=False):
            seen = aalen_johansen(times.take(members), cause[members], weights, unit, grid)
            tables.append(_table(label, {"cause": name}, grid, curve, *seen))
    return pd.concat(tables, ignore_index=True)


def followed(model: MultistateState, by: str | None) -> dict[str, FollowUp]:
    """Each group's follow-up until any event."""
    places = list(model.cohort.places)
    data = max(model.cohort.states, key=lambda state: len(state.rows)).setup.data
    position = Subjects.of(data).position
    return {label or "": data.take(position[own]) for label, own in _groups(model, places, by)}


def landmark_followed(
    model: MultistateState, given: float | None, by: str | None
) -> dict[str, FollowUp]:
    """Each group's follow-up from the landmark."""
    places, data = _at_landmark(model, given)[1], model.states["endpoint"].setup.data
    entry = np.full(len(data.rows), model.start(given))
    data = replace(data, times=replace(data.times, entry=entry))
    return {label or "": data.take(places[1][own]) for label, own in _groups(model, places, by)}


def _at_landmark(model: MultistateState, given: float | None) -> tuple[Array, list[Array]]:
    """Who is then unmarked and event-free, and their positions in each fit."""
    onset, marked = model.states.values()
    start, times = model.start(given), marked.setup.data.times
    first, expected = until_onset(onset, marked), until_marked(onset, marked)
    after = start if given is None else reached(start)  # a given time is already survived
    there = (first.times.entry <= reached(start)) & (expected.times.exit > after)
    places = [first.position[there], expected.position[there]]
    own = places[1]
    if not len(own):
        raise DataError(f"No one is under observation, unmarked and event-free at {start:g}.")
    if np.isin(times.exit[own][times.censored[own]], times.entry).any():
        raise DataError("The landmark estimate needs one row for each person, not start–stop rows.")
    return there, places


def landmark_table(
    model: MultistateState, grid: Array, given: float | None, by: str | None
) -> pd.DataFrame:
    there, places = _at_landmark(model, given)
    start, times, own = model.start(given), model.states["endpoint"].setup.data.times, places[1]
    rows, tables = joined_rows(model, places), []
    for label, members in _groups(model, places, by):
        weights, unit = sample(model, np.flatnonzero(there)[members])
        seen = replace(times.take(own[members]), entry=np.full(len(members), start))
        risk, se = aalen_johansen(seen, seen.exact, weights, unit, grid)
        fitted = model.mean_occupancy(rows.iloc[members], weights, grid, given)
        tables.append(_table(label, {}, grid, fitted[:2].sum(axis=0), 1 - risk, se))
    return pd.concat(tables, ignore_index=True)


def joined_rows(model: MultistateState, places: list[Array]) -> pd.DataFrame:
    """`places` has the same people's positions in each fit."""
    fits = zip(model.states.values(), places, strict=True)
    joined = pd.concat([s.rows.iloc[own].reset_index(drop=True) for s, own in fits], axis=1)
    return joined.loc[:, ~joined.columns.duplicated()]


def _groups(
    model: MultistateState, places: list[Array], by: str | None
) -> Iterator[tuple[str | None, Array]]:
    """Any of the fits may have the column: a loaded one has only those that it used."""
    fits = [(s.setup.data, own) for s, own in zip(model.states.values(), places, strict=True)]
    fits.sort(key=lambda each: bool((each[1] < 0).any()))
    data, own = next((each for each in fits if by in each[0].everything), fits[0])
    for label, rows in groups(data, by):
        if len(members := np.flatnonzero(np.isin(own, rows))):
            yield None if by is None else label, members


def _from_mean_hazards(model: MultistateState, places: list[Array], grid: Array) -> Array:
    """Under delayed entry the rows are no sample of those there at the start. The curves are then
    built, as Aalen and Johansen's are, from the mean hazards of those at risk."""
    states = [transition.fitted for transition in model.transitions]
    exits = np.unique(states[0].setup.data.times.exit[places[0]])
    ends = np.union1d(thinned(exits, _HAZARD_STEPS), grid)
    survival = [
        fitted_survival(s.setup.data, partial(s.setup.cumulative_hazard, s), rows, ends)
        for s, rows in zip(states, places, strict=True)
    ]
    increments = [
        np.diff(-np.log(np.maximum(each, 1e-300)), prepend=0.0).clip(0) for each in survival
    ]
    integral = ProductIntegral(increments, ends.searchsorted(grid))
    return np.array([integral.incidence(transition).value for transition in range(len(states))])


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
