"""The saved form of follow-up, and what every saved model of event times must satisfy."""

from __future__ import annotations

from typing import Any

import pandas as pd

from bayessplines._data.times import EventTimes
from bayessplines._inference.record import FitRecord
from bayessplines._models.events.event_setup import EventSetup
from bayessplines._models.events.follow_up import FollowUp
from bayessplines._models.events.subjects import FRAILTY, HISTORY, ROBUST
from bayessplines._storage.codecs import (
    FINITE,
    FLAG,
    INDICES,
    POSITIVE,
    TEXT,
    UNBOUNDED,
    VECTOR,
    Added,
    At,
    Choice,
    Codec,
    Kind,
    Maybe,
    need,
    shaped,
)
from bayessplines._storage.tables import TABLE


def _follow_up(rows: pd.DataFrame, entry: Any, left: Any, right: Any, **rest: Any) -> FollowUp:
    """Columns that the model did not use are never saved."""
    weights, unit = rest["weights"], rest["unit"]
    shaped((len(rows),), entry=entry, left=left, right=right, weights=weights, unit=unit)
    need(((entry >= 0) & (entry <= left) & (left <= right)).all(), "times in order")
    need((weights > 0).all() and ((unit >= 0) & (unit < len(rows))).all(), "weights and units")
    need(not rest["counted"] or not (weights % 1).any(), "whole counts")
    if (subject := rest["subject"]) is not None:
        shaped((len(rows),), subject=subject)
        need(((subject >= 0) & (subject < len(rows))).all(), "subjects")
    rest["robust"] |= bool((weights % 1).any())  # for files without that field
    times = EventTimes(entry, left, right)
    need(not times.censored.all(), "an event")
    return FollowUp(rows, times, rows, **rest)


FOLLOW_UP = Kind(
    "follow_up",
    FollowUp,
    {
        "table": At("rows", TABLE),
        "entry": At("times.entry", VECTOR),
        "left": At("times.left", VECTOR),
        "right": At("times.right", UNBOUNDED),
        "weights": VECTOR,
        "unit": INDICES,
        "has_markers": FLAG,
        "counted": Added("counted", FLAG, absent=False),
        "robust": Added("robust", FLAG, absent=False),
        "subject": Added("subject", INDICES),
    },
    build=_follow_up,
)


EVERY_EVENT: dict[str, Codec | At] = {
    "first_entry": FINITE,
    "last_exit": At("end", POSITIVE),
    "rows": At("observed", Maybe(FOLLOW_UP)),
    "id": Added("id", TEXT),
    "repeats": Added("repeats", Choice(ROBUST, FRAILTY, HISTORY)),
}


def check_event(state: FitRecord[EventSetup], prefixes: list[str], auxiliaries: list[str]) -> None:
    design = state.design
    need([p.scale.prefix for p in design.predictors] == prefixes, "this model's predictors")
    need([extra.name for extra in design.auxiliaries] == auxiliaries, "this model's auxiliaries")
    need(0 <= state.setup.first_entry < state.setup.end, "entry before exit")
