"""Predicting for people that a fit has not seen, and scoring those predictions."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayessplines._algebra.types import Array
from bayessplines._data import values
from bayessplines._data.table import as_frame, refuse_rows
from bayessplines._data.times import EventTimes, reached, tie_near
from bayessplines._errors import (
    DROPPED_ROWS,
    Caution,
    ConvergenceWarning,
    DataError,
    DataWarning,
    FitWarning,
    check_whole,
    counted,
    listing,
    warn,
)
from bayessplines._inference.bayesian_checks import generator
from bayessplines._inference.diagnostics import Diagnostics
from bayessplines._inference.profiles import as_grid
from bayessplines._inference.summary import method_words
from bayessplines._models.events import subjects
from bayessplines._models.events.follow_up import (
    FollowUp,
    check_counts,
    event_times,
    has_counts,
    outcome_of,
    read_follow_up,
    weight_column,
)
from bayessplines._models.events.people import given_rows
from bayessplines._models.events.validation import tables
from bayessplines._models.events.validation.measures import concordance, event_free
from bayessplines._models.events.validation.result import ValidationState
from bayessplines._models.events.validation.risks import Outcomes, RiskModel

_FEW = 20
"""With fewer events by a time, or fewer people followed beyond it, Wald limits are rough."""
_ONE_ROW = "Validation needs one row for each person, followed from entry to an exact time."


def validate(
    model: RiskModel, data: Any, times: Any, folds: int | None, groups: int, seed: Any
) -> ValidationState:
    _check_request(model, data, folds, seed)
    check_whole("groups", groups, 1)
    with warnings.catch_warnings(record=True) as arisen:
        warnings.simplefilter("always", FitWarning)
        outcomes = model.own_outcomes() if data is None else _read(model, data)
        follow_up, from_entry = outcomes.follow_up, _from_entry(outcomes)
        _check_outcomes(model, outcomes)
        grid = _times(from_entry, times, delayed := bool(follow_up.times.entry.any()))
        _warn_of_doubts(model, outcomes, from_entry, grid)
        parts = [np.arange(len(follow_up.rows))]
        if folds is not None:
            parts = deal(follow_up, folds, generator(model.state, seed), outcomes.cause)
        hazards, ranks, converged = _predicted(model, follow_up, grid, parts)
    own = []
    for message in {str(each.message): each.message for each in arisen}.values():
        if isinstance(message, FitWarning):
            own.append(Caution.of(message))
            warn(message)
        else:
            warnings.warn(message, stacklevel=3)
    inherited = [c for c in model.diagnostics.warnings if data is None or c.kind != DROPPED_ROWS]
    options = {"times": grid, "cause": model.cause, "folds": folds, "groups": groups, "seed": seed}
    harrell = None if model.cause else concordance(follow_up.times, follow_up.weights, ranks, parts)
    return ValidationState(
        title=model.title,
        formula="; ".join(state.formula for state in model.states),
        facts=_facts(model, outcomes, folds),
        folds=folds,
        measures=tables.measure_table(from_entry, grid, hazards, parts, harrell),
        calibration=tables.calibration_table(from_entry, grid, hazards, groups),
        diagnostics=Diagnostics(converged and model.diagnostics.converged, (*inherited, *own)),
        provenance=model.provenance.validated(data is not None, options),
        cause=model.cause,
        delayed=delayed,
    )


def _check_request(model: RiskModel, data: Any, folds: int | None, seed: Any) -> None:
    state = model.state
    state.require_our_likelihood()
    if (data is None) == (folds is None):
        raise DataError(
            "Give either new data or a number of folds, as in validate(times=..., folds=10). "
            "A fit flatters the rows that it was fitted to."
        )
    if folds is None and seed is not None:
        raise DataError("seed= goes with folds=.")
    if state.setup.repeats:
        raise DataError(
            "Validation is for the risk of one event, and this fit is of repeated events. Use "
            "check_mean_count(), or fit each subject's rows up to their first event."
        )
    if state.design.predictors[0].onsets:
        raise DataError(
            "A model with marker() or since() cannot be validated: an onset is not known at time "
            "0, and using it would flatter the model. Fit those who are event-free at a landmark "
            "time, with the marker's state then as a covariate, and validate that."
        )
    if folds is not None and (state.setup.data.weights != 1).any():
        raise DataError("Cross-validation needs a row for each person, and no weights= or counts=.")


def _read(model: RiskModel, data: Any) -> Outcomes:
    """The columns of re() are left unread: the new people's groups are not those of the fit.

    The fit's column of weights or counts is used, if the data have it.
    """
    state, id = model.state, model.state.setup.id
    needed = list(dict.fromkeys(c.name for each in model.states for c in each.design.covariates))
    column = weight_column(state.facts)
    column, id = (n if n in as_frame(data, names=[column, id]) else None for n in (column, id))
    outcome, *others = (outcome_of(each.formula) for each in model.states)
    follow_up, dropped = read_follow_up(
        outcome,
        data,
        [*needed, *filter(None, [column, id])],
        weights=column,
        events_at_zero=True,
        competing=others,
    )
    for each in dropped:
        warn(each)
    rows = follow_up.rows
    if column is not None:
        counted = has_counts(state.facts)
        if counted:
            check_counts(rows.index, column, follow_up.weights)
        follow_up = replace(follow_up, counted=counted, robust=not counted)
    subject = None if id is None else values.group_codes(rows[id])
    follow_up = replace(follow_up, rows=rows[needed], subject=subject)
    return Outcomes(follow_up, event_times(outcome, rows).exact)


def _check_outcomes(model: RiskModel, outcomes: Outcomes) -> None:
    """Covariates that are measured after entry would flatter the model."""
    follow_up = outcomes.follow_up
    index, times = follow_up.rows.index, follow_up.times
    refuse_rows(index, times.bracketed, "The event is known only to lie in an interval", _ONE_ROW)
    if follow_up.subject is not None:
        later = subjects.successive(times, follow_up.subject)[1]
    else:
        later = subjects.continuing(times)
    continued = np.isin(np.arange(len(index)), later)
    refuse_rows(index, continued, "A person's follow-up goes on from another row", _ONE_ROW)
    if not outcomes.cause.any():
        raise DataError(f"No one in the data has the event {model.cause!r}. Check how it is coded.")


def _from_entry(outcomes: Outcomes) -> Outcomes:
    """On the clock of the time since each person's entry."""
    times = outcomes.follow_up.times
    (exit,) = tie_near(times.exit - times.entry)
    since = EventTimes(np.zeros(len(exit)), exit, np.where(times.censored, np.inf, exit))
    return replace(outcomes, follow_up=replace(outcomes.follow_up, times=since))


def _times(outcomes: Outcomes, given: Any, delayed: bool) -> Array:
    exit, event = outcomes.follow_up.times.exit, outcomes.follow_up.times.exact
    events = exit[outcomes.cause]
    if given is None:
        inner = events[reached(events) < exit.max()]
        given = np.quantile(inner if len(inner) else events, [0.25, 0.5, 0.75], method="lower")
    grid = np.unique(as_grid(given, "times"))
    no_one_left = np.array([not event_free(exit, event, time).any() for time in grid])
    unusable = (reached(grid) < events.min()) | no_one_left
    if unusable.any():
        clock = "People enter late, so times count from each one's entry, as for a 5-year risk. "
        raise DataError(
            f"{clock * delayed}The fit cannot be validated at {listing(grid[unusable])}. The times "
            f"must be from the first event, at {events.min():g}, to the end of follow-up, at "
            f"{exit.max():g}, and someone must still be event-free then."
        )
    return grid


def _warn_of_doubts(model: RiskModel, outcomes: Outcomes, since: Outcomes, grid: Array) -> None:
    times, people, entry = (
        since.follow_up.times,
        since.follow_up.people,
        outcomes.follow_up.times.entry,
    )
    events = [people @ (since.cause & (times.exit <= time)) for time in reached(grid)]
    followed = [people @ event_free(times.exit, times.exact, time) for time in grid]
    if (thin := np.minimum(events, followed) < _FEW).any():
        message = (
            f"The limits may be too narrow at these times: {listing(grid[thin])}. By then, fewer "
            f"than {_FEW} people have had the event, or fewer than {_FEW} are still followed."
        )
        warn(DataWarning(message))
    reach = entry[:, None] + np.array([0, grid[-1]]) if entry.any() else grid
    for state in model.states:
        state.setup.warn_beyond(reach, given_rows(state.design, outcomes.follow_up.rows, "data"))


def _predicted(
    model: RiskModel, follow_up: FollowUp, grid: Array, parts: list[Array]
) -> tuple[Array, Array, bool]:
    """`RiskModel.hazards`; a score by which to rank people; and whether every fold converged."""
    rows, times, failed = follow_up.rows, follow_up.times, 0
    hazards, ranks = np.empty((len(rows), len(grid))), np.empty(len(rows))
    for part in parts:
        own = model if len(parts) == 1 else model.without(part)
        hazards[part] = own.hazards(rows.iloc[part], times.entry[part], grid)
        ranks[part] = hazards[part, -1]
        if times.entry.any() and not model.cause:
            ranks[part] = _on_one_span(own, rows.iloc[part], times)
        failed += own is not model and not own.diagnostics.converged
    if failed:
        message = f"The fit did not converge in {failed} of {len(parts)} folds."
        warn(ConvergenceWarning(f"{message} Simplify the formula, or use more folds."))
    return hazards, tie_near(ranks)[0], not failed


def _on_one_span(model: RiskModel, rows: pd.DataFrame, times: EventTimes) -> Array:
    """Concordance compares people at the same time, so their rank must not depend on their entry.
    It is that of their hazard over the span that holds the middle 80% of the events."""
    events = times.exit[times.exact]
    first, last = np.quantile(events, [0.1, 0.9], method="nearest")
    ends = np.array([np.max(events, initial=0, where=events < first), last])
    cumulative = model.state.setup.cumulative_hazard_of(model.state, rows, ends)
    return cumulative[:, 1] - cumulative[:, 0] * (ends[0] > 0)


def _facts(model: RiskModel, outcomes: Outcomes, folds: int | None) -> tuple[tuple[str, str], ...]:
    methods = "; ".join(dict.fromkeys(method_words(state.estimate) for state in model.states))
    facts = [("Method", methods), ("Fitted to", model.data_words)]
    if folds is not None:
        return (*facts, ("Validated on", f"the same rows, by {folds}-fold cross-validation"))
    return (*facts, *_facts_of_new_data(model, outcomes))


def _facts_of_new_data(model: RiskModel, outcomes: Outcomes) -> Iterator[tuple[str, str]]:
    follow_up = outcomes.follow_up
    of_cause = f"; {outcomes.cause.sum():,} of the events are {model.cause}" if model.cause else ""
    yield "Validated on", follow_up.times.describe() + of_cause
    if (column := weight_column(model.state.facts)) is not None:
        used = follow_up.counted or follow_up.robust
        words = f"the new data have no {column!r}, so each row counts once"
        yield "Weights", f"{column}, as in the fit" if used else words
    terms = (placed.term for state in model.states for placed in state.design.terms)
    if any(set(term.optional_columns) - set(follow_up.rows) for term in terms):
        yield "Random effects", "set to zero, as for new groups"


def deal(follow_up: FollowUp, count: int, rng: np.random.Generator, cause: Array) -> list[Array]:
    """The rows of each fold. A cluster stays whole, and the folds share the events evenly:
    first those of the `cause`, and then any others."""
    check_whole("folds", count, 2)
    events, every = (np.bincount(follow_up.unit, had) for had in (cause, follow_up.times.exact))
    if 2 * count > (eventful := np.count_nonzero(events)):
        raise DataError(
            f"Each fold needs two people or clusters with an event, and the data have "
            f"{eventful:,} for {counted(count, 'fold')}. Use fewer folds."
        )
    fold = np.empty(len(events), dtype=int)
    fold[np.lexsort([rng.random(len(events)), every, events])] = np.arange(len(events)) % count
    return [np.flatnonzero(fold[follow_up.unit] == each) for each in range(count)]
