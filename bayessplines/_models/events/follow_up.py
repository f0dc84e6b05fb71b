"""Reading a time-to-event outcome: Surv(...) or Interval(...)."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from bayessplines._algebra.types import Array
from bayessplines._data import values
from bayessplines._data.table import as_frame, complete_rows, drop_rows, refuse_rows, select
from bayessplines._data.times import FIRST_INSTANT, EventTimes, interval_ends, tie_near
from bayessplines._errors import DataError, DataWarning, FormulaError, counted
from bayessplines._inference.profiles import unused_name
from bayessplines._terms.expression import Expression
from bayessplines._terms.formula import (
    HAZARD_TERMS,
    OutcomeSpec,
    read_formula,
    refuse_outcome_as_covariate,
)
from bayessplines._terms.timed import History

_FORMS = "Surv(time, event), Surv(entry, time, event) or Interval(left, right, entry=...)"
_CAUSES = (
    "If the values are competing causes, one less such a fit's survival overstates the risk: fit "
    "each cause, and combine the fits with bs.competing."
)
_MANY_BLANK_EVENTS = 10


@dataclass(frozen=True)
class FollowUp:
    """The rows that are used, with their times."""

    rows: pd.DataFrame
    times: EventTimes
    everything: pd.DataFrame
    """The same rows with all the user's columns, any of which may group a plot."""
    weights: Array
    unit: Array
    """The independent subject or cluster that each row belongs to."""
    has_markers: bool = False
    counted: bool = False
    """Whether the weights are numbers of people, each of whose events counts as one."""
    robust: bool = False
    """Whether the variance is to be the sandwich."""
    history: History | None = None
    """The times with the markers' onsets, if they are at hand."""
    subject: Array | None = None
    """Whose each row is, if anyone is known to have several."""

    @property
    def subjects(self) -> Array:
        return np.arange(len(self.rows)) if self.subject is None else self.subject

    @property
    def people(self) -> Array:
        """How many each row stands for."""
        return self.weights if self.counted else np.ones(len(self.weights))

    def units_of(self, rows: Array | slice) -> Array | None:
        """Some rows' independent units, if the variance is to be robust."""
        return self.unit[rows] if self.robust else None

    def take(self, kept: Array) -> FollowUp:
        subject = np.unique(self.subjects[kept], return_inverse=True)[1]
        return replace(
            self,
            rows=self.rows.iloc[kept],
            times=self.times.take(kept),
            everything=self.everything.iloc[kept],
            weights=self.weights[kept],
            unit=np.unique(self.unit[kept], return_inverse=True)[1],
            history=None,
            subject=None if self.subject is None else subject,
        )


def weight_column(facts: Sequence[tuple[str, str]]) -> str | None:
    """A fit's weights= or counts=, which every saved fit has among the facts of its summary."""
    words = dict(facts).get("Weights") or dict(facts).get("Counts")
    return words and words.rpartition(", as ")[0]


def has_counts(facts: Sequence[tuple[str, str]]) -> bool:
    """Whether that column has numbers of people. Some saved fits list those under 'Weights'."""
    return "Counts" in dict(facts) or dict(facts).get("Weights", "").endswith(", as counts")


@lru_cache
def outcome_of(formula: str) -> OutcomeSpec:
    return read_formula(formula, ("Surv", "Interval"), HAZARD_TERMS)[0]


def time_name(formula: str) -> str:
    """The column that holds the time, for the axes of plots."""
    outcome = outcome_of(formula)
    ends = outcome.arguments[-2::-1] if outcome.wrapper == "Surv" else ()
    return next((end.name for end in ends if end.variables == (end.name,)), "time")


def read_follow_up(
    outcome: OutcomeSpec,
    data: Any,
    covariates: Sequence[str],
    may_be_empty: Collection[str] = (),
    weights: str | None = None,
    events_at_zero: bool = False,
    competing: Sequence[OutcomeSpec] = (),
) -> tuple[FollowUp, list[DataWarning]]:
    """Without delayed entry, everyone is at risk at time 0, as in R. Events then stay there if the
    model can hold `events_at_zero`, and are otherwise placed halfway to the first other time.

    With `competing` outcomes, the event is one of any cause.
    """
    arguments, is_interval = outcome.arguments, outcome.wrapper == "Interval"
    if is_interval:
        well_formed = len(arguments) == 2 and outcome.options.keys() <= {"entry"}
        entry = outcome.options["entry"].variables if "entry" in outcome.options else ()
        ends = {name for end in arguments for name in end.variables}
        may_be_empty = {*may_be_empty, *(ends - {*entry, *covariates})}
    else:
        well_formed = outcome.wrapper == "Surv" and len(arguments) in (2, 3) and not outcome.options
    if not well_formed or not outcome.variables:
        raise FormulaError(f"Write the outcome as {_FORMS}, with column names out of quotes.")
    frame = as_frame(data)
    names = dict.fromkeys([*(n for o in (outcome, *competing) for n in o.variables), *covariates])
    position = unused_name("position", names)  # carried along, since row labels may repeat
    numbered = select(frame, names).assign(**{position: np.arange(len(frame))})
    if not is_interval:
        _refuse_blank_events(numbered, arguments)
    rows, cautions = complete_rows(numbered, numbered.columns, may_be_empty)
    if weights is not None:
        rows, weightless = drop_rows(
            rows, values.non_negative(rows[weights], "weights") == 0, "weight 0"
        )
        cautions += weightless
    times = event_times(outcome, rows)
    for other in competing:
        times = _either(rows.index, times, event_times(other, rows))

    instant = times.exact & (times.exit == 0)
    if len(arguments) == 2 and not times.entry.any() and instant.any():
        first = FIRST_INSTANT if events_at_zero else _half_the_first(times)
        left = np.where(times.exit == 0, first, times.left)
        times = EventTimes(times.entry, left, np.where(instant, left, times.right))
        if not events_at_zero:
            message = (
                f"The data have {counted(int(instant.sum()), 'event')} at time 0, and this model "
                f"needs time to pass. A time of 0 is taken as {first:g}, half the next recorded."
            )
            cautions += [DataWarning(message)]
    empty = times.exit <= times.entry
    reason = "no time under observation (they end where they start)"
    if lost := int((empty & times.exact).sum()):
        reason += f", which leaves out {counted(lost, 'event')}"
    rows, dropped = drop_rows(rows, empty, reason)
    times = times.take(~empty)
    if times.censored.all():
        raise DataError(
            "The data have no events, so there is nothing to fit. Check how the event is coded. "
            "If this is one of several competing causes, give None for it in bs.competing."
        )
    everything, rows = frame.iloc[rows[position].to_numpy()], rows.drop(columns=position)
    sizes = np.ones(len(rows)) if weights is None else values.finite(rows[weights])
    return FollowUp(rows, times, everything, sizes, np.arange(len(rows))), cautions + dropped


def _refuse_blank_events(frame: pd.DataFrame, arguments: tuple[Expression, ...]) -> None:
    """A cause of death is often left blank for the living. To drop them would keep only deaths."""
    *ends, status = arguments
    timed = frame.dropna(subset=[name for end in ends for name in end.variables])
    for name in status.variables:
        blank = int(timed[name].isna().sum())
        if blank >= max(_MANY_BLANK_EVENTS, len(timed) / 5):
            raise DataError(
                f"{name!r} is empty in {blank:,} of the {len(timed):,} rows that have a time. If "
                "that means no event, fill those cells in, with 0 or a label such as 'alive'. If "
                "their outcome is unknown, delete those rows."
            )


def event_times(outcome: OutcomeSpec, rows: pd.DataFrame) -> EventTimes:
    is_interval = outcome.wrapper == "Interval"
    return _interval(outcome, rows) if is_interval else _surv(outcome.arguments, rows)


def _either(index: pd.Index, first: EventTimes, second: EventTimes) -> EventTimes:
    same = np.isclose([first.entry, first.exit], [second.entry, second.exit], 1e-9, 0).all(axis=0)
    remedy = "For every cause, the time is that of the first event of any cause, or of censoring."
    refuse_rows(index, np.logical_not(same), "The causes have different times", remedy)
    both, remedy = (
        ~first.censored & ~second.censored,
        "Where two came at once, decide which counts.",
    )
    refuse_rows(index, both, "More than one cause has an event", remedy)
    return replace(first, right=np.where(second.censored, first.right, first.left))


def check_counts(index: pd.Index, name: str, counts: Array) -> None:
    fault = f"counts={name!r} is not a whole number of people"
    refuse_rows(index, counts % 1 != 0, fault, "For sampling weights, use weights=.")


def _half_the_first(times: EventTimes) -> float:
    ends = np.append(times.left, times.exit)
    if not ends.any():
        raise DataError("Every time is 0, so there is nothing to fit.")
    return float(ends[ends > 0].min()) / 2


def refuse_outcome_among(outcome: OutcomeSpec, covariates: Collection[str], remedy: str) -> None:
    """The time of entry is known beforehand, and so is a valid covariate."""
    parts, entry = list(outcome.arguments), outcome.options.get("entry")
    if len(parts) == 3:
        entry = parts.pop(0)
    refuse_outcome_as_covariate(parts, entry.variables if entry else (), covariates, remedy)


def _time(expression: Expression | None, rows: pd.DataFrame) -> Array:
    if expression is None:
        return np.zeros(len(rows))
    return values.non_negative(expression.evaluate(rows), "times")


def _surv(arguments: tuple[Expression, ...], rows: pd.DataFrame) -> EventTimes:
    *ends, status = arguments
    entry, exit = _time(ends[0] if len(ends) == 2 else None, rows), _time(ends[-1], rows)
    example = f"Surv({', '.join(end.text for end in ends)}, {status.text} == {{}})"
    event = values.binary(status.evaluate(rows), example, _CAUSES) == 1
    entry, exit = tie_near(entry, exit)
    refuse_rows(
        rows.index,
        exit < entry,
        f"Exit ({ends[-1].name!r}) comes before entry ({ends[0].name!r})",
        "The order is Surv(entry, exit, event).",
    )
    return EventTimes(entry, exit, np.where(event, exit, np.inf))


def _interval(outcome: OutcomeSpec, rows: pd.DataFrame) -> EventTimes:
    ends = interval_ends(*(end.evaluate(rows) for end in outcome.arguments))
    entry, left, right = tie_near(_time(outcome.options.get("entry"), rows), *ends)
    refuse_rows(
        rows.index,
        right < entry,
        "The interval ends before entry",
        "Everyone must be event-free at entry.",
    )
    return EventTimes(entry, np.maximum(left, entry), right)
