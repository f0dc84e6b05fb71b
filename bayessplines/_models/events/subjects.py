"""The subjects behind start–stop rows: their events, repeated or not, and their person-time."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
import pandas as pd
from scipy import special

from bayessplines._algebra.types import Array
from bayessplines._data import values
from bayessplines._data.table import refuse_rows
from bayessplines._data.times import EventTimes, at_zero, reached
from bayessplines._errors import DataWarning, counted
from bayessplines._inference.bands import critical_value
from bayessplines._models.events.follow_up import FollowUp
from bayessplines._models.intervals.kaplan_meier import jackknife_se
from bayessplines._terms.formula import PredictorSpec

ROBUST, FRAILTY, HISTORY = "robust", "frailty", "history"
"""How a model allows for the dependence of one subject's events: by its variance alone, by a
random intercept, or by covariates that count the events so far."""
_LEAST_CONTINUED = 5


def successive(times: EventTimes, subject: Array) -> tuple[Array, Array]:
    """Each row that has a later one of its subject, and the next of those."""
    order = np.lexsort([times.entry, subject])
    same = np.diff(subject[order]) == 0
    return order[:-1][same], order[1:][same]


def check_subjects(index: pd.Index, name: str, subject: Array, times: EventTimes) -> None:
    earlier, later = successive(times, subject)
    overlaps = np.zeros(len(subject), dtype=bool)
    overlaps[later] = times.entry[later] < times.exit[earlier]
    refuse_rows(
        index,
        overlaps,
        f"Two rows of one {name!r} cover the same time",
        "id= is for one subject's successive periods; for related subjects use cluster= or re().",
    )


def subject_column(follow_up: FollowUp, candidates: Iterable[str]) -> str | None:
    """A cluster or a random group whose rows can only be one subject's repeated events: they never
    overlap, and most that come after an event start at its very time."""
    times = follow_up.times
    for name in candidates if times.entry.any() else ():
        earlier, later = successive(times, values.group_codes(follow_up.rows[name]))
        gaps = times.entry[later] - times.exit[earlier]
        after_events = gaps[~times.censored[earlier]]
        if len(after_events) and gaps.min() >= 0 and np.median(after_events) == 0:
            return name
    return None


def continuing(times: EventTimes) -> Array:
    """The rows that start where the one above them stops, if most that enter late do so.

    Without an id, that is how start–stop rows can be told from people who enter late.
    """
    rows = np.flatnonzero(times.entry[1:] == times.exit[:-1]) + 1
    many = len(rows) >= max(_LEAST_CONTINUED, np.count_nonzero(times.entry) / 2)
    return rows if many else rows[:0]


def unnamed_repeats(times: EventTimes) -> list[DataWarning]:
    """For data with no id."""
    rows = continuing(times)
    after_events = np.count_nonzero(~times.censored[rows - 1])
    if after_events < max(_LEAST_CONTINUED, (~times.censored).sum() / 4):
        return []
    message = (
        f"{after_events:,} rows start at the very time of an event in the row above, as in data on "
        "repeated events. If so, name the subjects with id=. Until then each row counts as a "
        "person, so the limits are too narrow, and survival is not the share without an event."
    )
    return [DataWarning(message)]


def has_repeats(follow_up: FollowUp) -> bool:
    """Whether anyone is followed after an event."""
    if follow_up.subject is None:
        return False
    earlier = successive(follow_up.times, follow_up.subject)[0]
    return not follow_up.times.censored[earlier].all()


def history_columns(follow_up: FollowUp, names: Iterable[str]) -> list[str]:
    """The columns that change after an event and at no other time, as the number of events does."""
    assert follow_up.subject is not None
    earlier, later = successive(follow_up.times, follow_up.subject)
    found = []
    for name in names:
        codes = values.group_codes(follow_up.rows[name])
        changed = earlier[codes[earlier] != codes[later]]
        if len(changed) and not follow_up.times.censored[changed].any():
            found.append(name)
    return found


def has_own_frailty(spec: PredictorSpec, rows: pd.DataFrame, subject: Array) -> bool:
    """Whether a random intercept has a level for each subject, under whatever name."""
    for random in spec.randoms:
        level = values.group_codes(random.group.evaluate(rows))
        pairs = len(np.unique(np.column_stack([level, subject]), axis=0))
        if random.by is None and pairs == level.max() + 1 == subject.max() + 1:
            return True
    return False


def dependence(follow_up: FollowUp, spec: PredictorSpec) -> str | None:
    """One of `ROBUST`, `FRAILTY` and `HISTORY`; None if no event is repeated."""
    if not has_repeats(follow_up):
        return None
    if history_columns(follow_up, spec.required):
        return HISTORY
    return FRAILTY if has_own_frailty(spec, follow_up.rows, follow_up.subjects) else ROBUST


def until_first_event(follow_up: FollowUp) -> Array:
    """Which rows come no later than their subject's first event."""
    times, subject = follow_up.times, follow_up.subjects
    first = np.full(subject.max() + 1, np.inf)
    np.minimum.at(first, subject[~times.censored], times.exit[~times.censored])
    return times.exit <= first[subject]


def at_risk(times: EventTimes, people: Array, grid: Array) -> Array:
    """How many are under observation just before each time or, at the first entry, just after."""
    entered = times.entry[:, None] < np.maximum(grid, reached(times.entry.min()))
    there = entered & (reached(times.exit)[:, None] >= grid)
    return (people @ there) * (reached(grid) >= times.entry.min())


def describe(follow_up: FollowUp) -> str:
    """The data in one line. A row that continues a subject's follow-up is no late entry."""
    times, subject = follow_up.times, follow_up.subject
    if subject is None:
        return times.describe()
    had, count = ~times.censored, subject.max() + 1
    words = f"{len(times):,} rows of {counted(count, 'subject')}: {counted(had.sum(), 'event')}"
    if has_repeats(follow_up):
        words += f" in {counted(len(np.unique(subject[had])), 'subject')}"
    if times.bracketed.any():
        words += f" ({times.bracketed.sum():,} in an interval)"
    total = _time_at_risk(times).sum()
    words += f", over a person-time of {total:{',.0f' if total >= 1000 else '.4g'}}"
    late = count - np.count_nonzero(times.entry == 0)
    return f"{words}; {late:,} enter late" if late else words


def _time_at_risk(times: EventTimes) -> Array:
    """An event in an interval is taken to be at its middle."""
    return at_zero((times.left + times.exit) / 2) - times.entry


def crude_rate(follow_up: FollowUp, rows: Array, level: float) -> dict[str, float]:
    """Some rows' totals, and their events over their person-time.

    Limits are Poisson's exact ones or, if events are not independent, robust on the log scale.
    """
    times, people, weights = follow_up.times.take(rows), follow_up.people, follow_up.weights[rows]
    had, time = ~times.censored, _time_at_risk(times)
    first = np.unique(follow_up.subjects[rows], return_index=True)[1]
    events, exposure, tail = weights @ had, weights @ time or np.nan, (1 - level) / 2
    rate = events / exposure
    if events and (follow_up.robust or has_repeats(follow_up)):
        unit = follow_up.unit[rows]
        se = jackknife_se((had - rate * time) / events, weights, unit)
        df = len(np.unique(unit)) - 1
        margin = critical_value(level, df) * se if df else np.nan
        lower, upper = rate * np.exp(np.array([-1, 1]) * margin)
    else:
        if follow_up.robust and not follow_up.counted:
            exposure /= weights.mean()
        lower = special.gammaincinv(events, tail) / exposure if events else 0.0
        upper = special.gammaincinv(events + 1, 1 - tail) / exposure
    return {
        "subjects": int(people[rows][first].sum()),
        "events": int(people[rows] @ had),
        "person_time": people[rows] @ time,
        "rate": rate,
        "lower": lower,
        "upper": upper,
    }
