"""Describing an endpoint and its markers before any model, as Nan and others (2003) do."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from bayessplines._algebra.types import Array
from bayessplines._data.times import EventTimes
from bayessplines._errors import check_whole
from bayessplines._inference.profiles import as_grid
from bayessplines._models.events.checks import groups, observed_survival, span_label
from bayessplines._models.events.follow_up import FollowUp
from bayessplines._models.events.subjects import until_first_event
from bayessplines._terms.timed import History


def endpoints(follow_up: FollowUp, history: History, by: str | None) -> dict[str, FollowUp]:
    """The follow-up until the first event in each group, or until that and until each marker."""
    first = until_first_event(follow_up)
    found = {
        name or "endpoint": follow_up.take(rows[first[rows]])
        for name, rows in groups(follow_up, by)
        if first[rows].any()
    }
    times = history.times
    for onset, when in history.onsets.items() if by is None else ():
        if (free := when > times.entry).any():
            exit = np.minimum(when, times.exit)
            until = EventTimes(times.entry, exit, np.where(when < times.exit, exit, np.inf))
            found[onset.expression.name] = replace(follow_up, times=until).take(
                np.flatnonzero(free)
            )
    return found


def onset_quartiles(
    history: History, weights: Array, onset: Array, grouping: int | Sequence[float]
) -> pd.DataFrame:
    times = history.times
    latest_first = np.argsort(-times.exit, kind="stable")
    rows = latest_first[np.unique(history.subject[latest_first], return_index=True)[1]]
    rows = rows[onset[rows] < times.exit[rows]]
    if np.ndim(grouping) == 0:
        check_whole("groups", grouping, 1)
        starts = np.quantile(onset[rows], np.linspace(0, 1, np.add(grouping, 1))[1:-1])
    else:
        starts = np.sort(as_grid(grouping, "groups"))
    group, table = np.searchsorted(starts, onset[rows], side="right"), {}
    first_entry = np.full(history.subject.max() + 1, np.inf)
    np.minimum.at(first_entry, history.subject, times.entry)
    for g in np.unique(group):
        own = rows[group == g]
        followed = EventTimes(first_entry[history.subject[own]], times.left[own], times.right[own])
        steps = observed_survival(followed, weights[own])
        quartiles = steps.quantiles(np.array([0.25, 0.5, 0.75]))
        table[span_label(onset[own])] = [len(own), *quartiles, steps.end]
    return pd.DataFrame.from_dict(
        table, orient="index", columns=["n", "q25", "median", "q75", "last_seen"]
    )
