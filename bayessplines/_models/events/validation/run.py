"""Predicting for people that a fit has not seen, and scoring those predictions."""

from __future__ import annotations

import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from bayessplines._algebra.types import Array
from bayessplines._data.table import as_frame, refuse_rows
from bayessplines._data.times import reached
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
from bayessplines._fitting.criteria import criterion_for
from bayessplines._fitting.methods import fit_mixed, fit_penalized
from bayessplines._fitting.newton import Problem
from bayessplines._fitting.options import BayesOptions, MixedOptions
from bayessplines._inference.bayesian_checks import generator
from bayessplines._inference.diagnostics import Diagnostics, diagnose
from bayessplines._inference.fitted import FittedModel
from bayessplines._inference.profiles import as_grid
from bayessplines._inference.record import FitRecord
from bayessplines._inference.summary import method_words
from bayessplines._models.events.event_setup import EventSetup
from bayessplines._models.events.follow_up import (
    FollowUp,
    check_counts,
    has_counts,
    outcome_of,
    read_follow_up,
    weight_column,
)
from bayessplines._models.events.people import given_rows
from bayessplines._models.events.validation import tables
from bayessplines._models.events.validation.measures import event_free
from bayessplines._models.events.validation.result import ValidationState
from bayessplines._sampling.posterior import fit_bayes

_FEW = 20
"""With fewer events by a time, or fewer people followed beyond it, Wald limits are rough."""


def validate(
    state: FitRecord[EventSetup], data: Any, times: Any, folds: int | None, groups: int, seed: Any
) -> ValidationState:
    _check_request(state, data, folds, seed)
    check_whole("groups", groups, 1)
    follow_up, dropped = (state.setup.data, []) if data is None else _read(state, data)
    _check_follow_up(follow_up)
    grid = _times(follow_up, times)
    parts, converged = [np.arange(len(follow_up.rows))], True
    with warnings.catch_warnings(record=True) as arisen:
        warnings.simplefilter("always", FitWarning)
        for each in (*dropped, *_thin(follow_up, grid)):
            warn(each)
        rows = given_rows(state.design, follow_up.rows, "data")
        state.setup.warn_beyond(grid, rows)
        if folds is None:
            cumulative = state.setup.cumulative_hazard_of(state, rows, grid)
        else:
            parts = deal(follow_up, folds, generator(state, seed))
            cumulative, converged = _out_of_fold(state, parts, grid)
    own = []
    for message in {str(each.message): each.message for each in arisen}.values():
        if isinstance(message, FitWarning):
            own.append(Caution.of(message))
            warn(message)
        else:
            warnings.warn(message, stacklevel=3)
    inherited = [c for c in state.diagnostics.warnings if data is None or c.kind != DROPPED_ROWS]
    options = {"times": grid, "folds": folds, "groups": groups, "seed": seed}
    return ValidationState(
        title=state.title,
        formula=state.formula,
        facts=_facts(state, follow_up, folds),
        folds=folds,
        measures=tables.measure_table(follow_up, grid, cumulative, parts),
        calibration=tables.calibration_table(follow_up, grid, cumulative, groups),
        diagnostics=Diagnostics(converged and state.diagnostics.converged, (*inherited, *own)),
        provenance=state.provenance.validated(data is not None, options),
    )


def _check_request(state: FitRecord[EventSetup], data: Any, folds: int | None, seed: Any) -> None:
    state.require_our_likelihood()
    if (data is None) == (folds is None):
        raise DataError(
            "Give either new data or a number of folds, as in validate(times=..., folds=10). "
            "A fit flatters the rows that it was fitted to."
        )
    if folds is None and seed is not None:
        raise DataError("seed= goes with folds=.")
    if state.design.predictors[0].onsets:
        raise DataError(
            "A model with marker() or since() cannot be validated: an onset is not known at time "
            "0, and using it would flatter the model. Fit those who are event-free at a landmark "
            "time, with the marker's state then as a covariate, and validate that."
        )
    if folds is not None and (state.setup.data.weights != 1).any():
        raise DataError("Cross-validation needs a row for each person, and no weights= or counts=.")


def _read(state: FitRecord[EventSetup], data: Any) -> tuple[FollowUp, list[DataWarning]]:
    """The columns of re() are left unread: the new people's groups are not those of the fit.

    The fit's column of weights or counts is used, if the data have it.
    """
    needed, column = (
        [covariate.name for covariate in state.design.covariates],
        weight_column(state.facts),
    )
    if column not in as_frame(data, names=[column]):
        column = None
    follow_up, dropped = read_follow_up(
        outcome_of(state.formula),
        data,
        [*needed, *filter(None, [column])],
        (),
        column,
        events_at_zero=True,
    )
    if column is not None:
        counted = has_counts(state.facts)
        if counted:
            check_counts(follow_up.rows.index, column, follow_up.weights)
        follow_up = replace(follow_up, counted=counted, robust=not counted)
    return replace(follow_up, rows=follow_up.rows[needed]), dropped


def _check_follow_up(follow_up: FollowUp) -> None:
    index, times = follow_up.rows.index, follow_up.times
    remedy = "Validation needs one row for each person, followed from time 0 to an exact time."
    refuse_rows(index, times.entry > 0, "Follow-up starts after time 0", remedy)
    refuse_rows(index, times.bracketed, "The event is known only to lie in an interval", remedy)


def _times(follow_up: FollowUp, given: Any) -> Array:
    exit, event = follow_up.times.exit, follow_up.times.exact
    events = exit[event]
    if given is None:
        inner = events[reached(events) < exit.max()]
        given = np.quantile(inner if len(inner) else events, [0.25, 0.5, 0.75], method="lower")
    grid = np.unique(as_grid(given, "times"))
    no_one_left = np.array([not event_free(exit, event, time).any() for time in grid])
    unusable = (reached(grid) < events.min()) | no_one_left
    if unusable.any():
        raise DataError(
            f"times must be from the first event, at {events.min():g}, to the end of "
            f"follow-up, at {exit.max():g}, with someone still event-free, unlike "
            f"{listing(grid[unusable])}."
        )
    return grid


def _thin(follow_up: FollowUp, grid: Array) -> list[DataWarning]:
    times = follow_up.times
    events = [follow_up.people @ (times.exact & (times.exit <= time)) for time in reached(grid)]
    followed = [follow_up.people @ event_free(times.exit, times.exact, time) for time in grid]
    thin = np.minimum(events, followed) < _FEW
    message = (
        f"At time {listing(grid[thin])}, fewer than {_FEW} people have had the event, or fewer "
        f"than {_FEW} are still followed. The limits there may be too narrow."
    )
    return [DataWarning(message)] if thin.any() else []


def _out_of_fold(
    state: FitRecord[EventSetup], parts: list[Array], grid: Array
) -> tuple[Array, bool]:
    cumulative, failed = np.empty((len(state.rows), len(grid))), 0
    for rows in parts:
        fitted = refitted(state, rows)
        cumulative[rows] = fitted.setup.cumulative_hazard_of(fitted, state.rows.iloc[rows], grid)
        failed += not diagnose(fitted)[0].converged
    if failed:
        message = f"The fit did not converge in {failed} of {len(parts)} folds."
        warn(ConvergenceWarning(f"{message} Simplify the formula, or use more folds."))
    return cumulative, not failed


def _facts(
    state: FitRecord[EventSetup], follow_up: FollowUp, folds: int | None
) -> tuple[tuple[str, str], ...]:
    own, people = dict(state.facts), follow_up.times.describe()
    facts = [("Method", method_words(state.estimate)), ("Fitted to", own["Data"])]
    if folds is not None:
        return (*facts, ("Validated on", f"the same rows, by {folds}-fold cross-validation"))
    facts.append(("Validated on", people))
    if (column := weight_column(state.facts)) is not None:
        used = follow_up.counted or follow_up.robust
        words = f"the new data have no {column!r}, so each row counts once"
        facts.append(("Weights", f"{column}, as in the fit" if used else words))
    if any(set(p.term.optional_columns) - set(follow_up.rows) for p in state.design.terms):
        facts.append(("Random effects", "set to zero, as for new groups"))
    return tuple(facts)


def deal(follow_up: FollowUp, count: int, rng: np.random.Generator) -> list[Array]:
    """The rows of each fold. A cluster stays whole, and the folds share the events evenly."""
    check_whole("folds", count, 2)
    events = np.bincount(follow_up.unit, follow_up.times.exact)
    if 2 * count > (eventful := np.count_nonzero(events)):
        raise DataError(
            f"Each fold needs two people or clusters with an event, and the data have "
            f"{eventful:,} for {counted(count, 'fold')}. Use fewer folds."
        )
    fold = np.empty(len(events), dtype=int)
    fold[np.lexsort([rng.random(len(events)), events])] = np.arange(len(events)) % count
    return [np.flatnonzero(fold[follow_up.unit] == each) for each in range(count)]


def refitted(fitted: FittedModel[EventSetup], left_out: Array) -> FittedModel[EventSetup]:
    """By the same method, with the same bases. Coefficients and smoothness are estimated anew."""
    own, design, options = fitted.setup.data, fitted.design, fitted.estimate.options
    setup = fitted.setup.observing(own.take(np.delete(np.arange(len(own.rows)), left_out)))
    likelihood = setup.likelihood(design)
    problem = Problem.flat(likelihood, design.layout)
    if isinstance(options, BayesOptions):
        options = replace(options, seed=fitted.estimate.seed)
        estimate = fit_bayes(likelihood, fitted.prior, options)
    elif isinstance(options, MixedOptions):
        estimate = fit_mixed(problem, options)
    else:
        # The marker model's GCV only chooses k, and leaves no smoothness for a criterion to choose.
        name = "aic" if options.criterion == "marker_gcv" else str(options.criterion)
        criterion = criterion_for(problem, name, options.folds, options.seed)
        estimate = fit_penalized(problem, options, criterion)
    new = FittedModel(setup=setup, design=design, estimate=estimate, built=likelihood)
    return replace(new, setup=setup.settled(new))
