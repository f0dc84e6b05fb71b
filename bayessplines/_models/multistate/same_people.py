"""Making sure that separate fits describe the same people over the same times."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayessplines._algebra.types import Array
from bayessplines._data.table import refuse_rows
from bayessplines._data.times import EventTimes, at_zero
from bayessplines._errors import DataError, listing
from bayessplines._inference.record import FitRecord
from bayessplines._models.events.event_fit import EventFit
from bayessplines._models.events.follow_up import FollowUp
from bayessplines._state import state_of

_SAME_TIME = 1e-9


@dataclass(frozen=True)
class Subjects:
    """A fit's rows, in an order that does not depend on its table's."""

    position: Array
    """Of each among the fit's rows."""
    labels: pd.Index
    times: EventTimes
    weights: Array

    @classmethod
    def of(
        cls, data: FollowUp, times: EventTimes | None = None, kept: Array | None = None
    ) -> Subjects:
        times = data.times if times is None else times
        labels = pd.Index(list(map(str, data.rows.index)))  # as text, which survives saving
        order = np.lexsort([times.exit, times.entry, pd.factorize(labels, sort=True)[0]])
        order = order if kept is None else order[kept[order]]
        return cls(order, labels[order], times.take(order), data.weights[order])

    def refuse(self, faulty: Array, fault: str, remedy: str) -> None:
        refuse_rows(self.labels, faulty, fault, remedy)


def _at_start(data: FollowUp) -> Array:
    """Rows that end at time zero. A Cox model keeps them only if it has an event then."""
    return at_zero(data.times.exit) == 0


def from_time_zero(times: EventTimes) -> Array:
    """Rows that may have been recorded as ending at time zero, which the models that need time to
    pass take as half the next time."""
    first = np.unique(times.exit)[:2]
    halved = (times.exit == first[0]) & np.isclose(2 * first[0], first[-1], _SAME_TIME, 0)
    return (at_zero(times.exit) == 0) | (halved & ~times.entry.any())


def as_in(state: FitRecord[Any], other: FitRecord[Any]) -> Subjects:
    """A fit's rows, without those that end at time zero if the other fit had no use for them."""
    data = state.setup.data
    unused = from_time_zero(data.times) & (data.times.exit < other.setup.data.times.exit.min())
    return Subjects.of(data, kept=~unused if len(other.rows) < len(data.rows) else None)


def places(states: Sequence[FitRecord[Any]]) -> list[Array]:
    """For each fit, the positions among its rows of all the people; -1 for those that it lacks."""
    fullest = max(states, key=lambda state: len(state.rows))
    everyone, found = Subjects.of(fullest.setup.data).position, []
    for state in states:
        own = np.full(len(everyone), -1)
        own[as_in(fullest, state).position] = Subjects.of(state.setup.data).position
        found.append(own[everyone])
    return found


def until_onset(onset: FitRecord[Any], endpoint: FitRecord[Any]) -> Subjects:
    """The rows of the onset's fit that the marker model has too."""
    data = onset.setup.data
    unused = _at_start(data) & ~data.times.exact & ~_at_start(endpoint.setup.data).any()
    return Subjects.of(data, kept=~unused)


def onsets(endpoint: FitRecord[Any]) -> Array:
    """Of each row of a marker model; infinite if there is none."""
    (times,) = endpoint.setup.history(endpoint.design).onsets.values()
    return times


def until_marked(onset: FitRecord[Any], endpoint: FitRecord[Any]) -> Subjects:
    """The marker model's rows, as the fit of the onset should have them.

    Those marked before entry are never at risk of it, but a Cox fit may count onsets at time zero.
    """
    times, when = endpoint.setup.data.times, onsets(endpoint)
    counts_zero = _at_start(onset.setup.data).any()
    until = np.minimum(when, times.exit)
    before = EventTimes(times.entry, until, np.where(when < times.exit, until, np.inf))
    at_risk = (when > times.entry) | (counts_zero & (times.entry == 0))
    at_risk &= counts_zero | ~_at_start(endpoint.setup.data)
    return Subjects.of(endpoint.setup.data, before, at_risk)


def checked_state(name: str, fit: Any) -> FitRecord[Any]:
    """The state of a fit that can be a transition."""
    if not isinstance(fit, EventFit):
        remedy = " Fit the model first, with .fit()." if hasattr(fit, "fit") else ""
        raise DataError(
            f"{name}= takes a fit of Cox, PiecewiseExponential or ThresholdRegression, not a "
            f"{type(fit).__name__}.{remedy}"
        )
    state = state_of(fit)
    if not state.setup.has_rows:
        raise DataError(
            f"{name!r} was saved without its rows, so there is no telling whom it describes. "
            "Combine the original fits, and save the result with rows=False."
        )
    state.require_our_likelihood()
    if state.setup.repeats:
        raise DataError(
            f"{name!r} is a fit of repeated events: follow-up goes on after an event. Keep each "
            "person's rows up to their first event."
        )
    if state.setup.data.times.bracketed.any():
        raise DataError(
            f"{name!r} has events in intervals. Hazards can be fitted one at a time only if the "
            "time of each event is known, since until then the person is at risk of the others."
        )
    return state


def events(states: Sequence[FitRecord[Any]], places: Sequence[Array]) -> Array:
    """By fit and person, who has its event."""
    pairs = zip(states, places, strict=True)
    return np.array([state.setup.data.times.exact[own] & (own >= 0) for state, own in pairs])


def in_own_order(values: Array, place: Array) -> Array:
    """From values for all the people to those of one fit's rows."""
    return values[place >= 0][np.argsort(place[place >= 0])]


def check_same(
    first: str, a: Subjects, second: str, b: Subjects, remedy: str, any_exit: Array | None = None
) -> None:
    """The same rows, followed over the same times with the same weights.

    The rows in `any_exit` may end at different times.
    """
    pair = f"{first!r} and {second!r}"
    if not a.labels.equals(b.labels):
        odd = a.labels.symmetric_difference(b.labels)
        which = f" Rows in only one: {listing(odd, 5)}." if len(odd) else ""
        raise DataError(
            f"{pair} are not fits to the same people: they follow {len(a.labels):,} and "
            f"{len(b.labels):,} rows.{which} Fit both to one table, after dropping any row that "
            "lacks a covariate of either, or has no follow-up time."
        )
    exits = _differ(a.times.exit, b.times.exit) & (True if any_exit is None else ~any_exit)
    differ = _differ(a.times.entry, b.times.entry) | exits
    a.refuse(differ, f"{pair} follow people over different times", remedy)
    unequal = _differ(a.weights / a.weights.mean(), b.weights / b.weights.mean())
    a.refuse(unequal, f"{pair} have different weights", "Give both the same weights= or counts=.")


def check_ends_once(state: FitRecord[Any], ended: Array) -> None:
    """`ended` marks the fit's rows at whose exit the person leaves for good."""
    data = state.setup.data
    if data.history is not None:
        subject, exit = data.history.subject, data.times.exit
        first = np.full(subject.max() + 1, np.inf)
        np.minimum.at(first, subject[ended], exit[ended])
        refuse_rows(
            data.rows.index,
            exit > first[subject],
            "Follow-up goes on after an event",
            "Keep each person's rows up to their first event.",
        )


def _differ(a: Array, b: Array) -> Array:
    return ~np.isclose(at_zero(a), at_zero(b), rtol=_SAME_TIME, atol=0)
