"""The likelihoods of follow-up under a design: partial, and with a piecewise-constant baseline."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from bayessplines._algebra.types import Array
from bayessplines._data.times import EventTimes, tie_near
from bayessplines._inference.profiles import unused_name
from bayessplines._likelihoods.cover import Cover
from bayessplines._likelihoods.cox import PartialLikelihood
from bayessplines._likelihoods.integrated_hazard import IntegratedHazard, Spans
from bayessplines._regression.follow_up import FollowUp
from bayessplines._regression.risk_sets import RiskSets
from bayessplines._terms.design import Design
from bayessplines._terms.in_time import columns_on
from bayessplines._terms.onset import Onset
from bayessplines._terms.pieces import Pieces, Slots, constant_pieces
from bayessplines._terms.strata import Strata
from bayessplines._terms.timed import TIME, History


def history_of(follow_up: FollowUp, onsets: list[Onset], subject: Array) -> History:
    rows, times = follow_up.rows, follow_up.times
    tied = tie_near(times.entry, times.left, times.right, *(o.times(rows) for o in onsets))
    return History(EventTimes(*tied[:3]), dict(zip(onsets, tied[3:], strict=True)), subject)


def partial_likelihood(
    design: Design,
    follow_up: FollowUp,
    history: History,
    stratum: Array,
    sets: RiskSets,
    ties: str,
    robust: bool = False,
) -> PartialLikelihood:
    row = sets.pieces.parent
    return PartialLikelihood(
        columns=columns_on(design, follow_up.rows, history.onsets, sets.pieces, sets.slots),
        cover=sets.cover,
        event=sets.event,
        weights=follow_up.weights[row],
        stratum=stratum[row],
        unit=follow_up.unit[row],
        efron=ties == "efron",
        robust=robust,
    )


def stratum_column(strata: Strata) -> str:
    return unused_name(strata.name, [TIME])


def baseline_rows(strata: Strata, stratum: Array, times: Array) -> pd.DataFrame:
    """The table on which the baseline's terms are evaluated."""
    rows = pd.DataFrame({TIME: times})
    if len(strata) > 1:
        rows[stratum_column(strata)] = pd.Categorical.from_codes(stratum, strata.labels)
    return rows


def baseline_cells(strata: Strata, slots: Slots) -> pd.DataFrame:
    """That table for every interval of every stratum."""
    middle, count = slots.middle, len(strata)
    return baseline_rows(strata, np.repeat(np.arange(count), len(middle)), np.tile(middle, count))


def piecewise_likelihood(
    design: Design,
    follow_up: FollowUp,
    history: History,
    strata: Strata,
    slots: Slots,
    robust: bool = False,
) -> IntegratedHazard:
    rows, times, cells = follow_up.rows, history.times, baseline_cells(strata, slots)
    edges = np.append(slots.low[0], slots.high)
    # Every row has a span that it survived, and some a second that holds their event.
    row = np.append(np.arange(len(rows)), np.flatnonzero(times.bracketed))
    holds_event = np.arange(len(row)) >= len(rows)
    start = np.where(holds_event, times.left[row], times.entry[row])
    stop = np.where(holds_event, times.right[row], times.left[row])
    onsets = {onset: t[row] for onset, t in history.onsets.items()}
    pieces = constant_pieces(design, Pieces(np.arange(len(row)), start, stop), onsets, slots)
    span, pieces = pieces.parent, replace(pieces, parent=row[pieces.parent])
    shift, positions = strata.codes(rows)[pieces.parent] * len(slots.middle), np.arange(len(edges))
    cover = Cover(
        shift + np.interp(pieces.start, edges, positions),
        shift + np.interp(pieces.stop, edges, positions),
        len(cells),
    )
    return IntegratedHazard(
        columns=columns_on(design, rows, history.onsets, pieces, slots),
        cover=cover,
        span=span,
        event=times.exact[pieces.parent] & (pieces.stop == stop[span]),
        spans=Spans(holds_event, follow_up.weights[row], follow_up.unit[row]),
        baseline=design.columns(cells, 1),
        widths=np.tile(np.diff(edges), len(strata)),
        robust=robust,
    )
