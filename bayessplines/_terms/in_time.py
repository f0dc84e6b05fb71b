"""Evaluating a predictor on pieces of follow-up."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.interpolate import BSpline

from bayessplines._algebra.columns import Columns
from bayessplines._algebra.factored import FactoredColumns
from bayessplines._algebra.sparse import by_rows
from bayessplines._algebra.types import Array
from bayessplines._terms.design import Design, Placed
from bayessplines._terms.onset import Onset
from bayessplines._terms.smooth import Smooth


@dataclass(frozen=True)
class Slots:
    """Stretches of time, in each of which tv() and since() are taken to be constant.

    A slot ends at `high`. It has events from `low` on, and `middle` stands for them.
    """

    low: Array
    middle: Array
    high: Array

    def containing(self, times: Array) -> Array:
        return np.minimum(np.searchsorted(self.high, times), len(self.high) - 1)

    def lag(self, slot: Array, onset: Array) -> Array:
        """The time since onset, for the part of a slot that follows it."""
        inside = np.maximum(self.high[slot] - onset, 0) / 2
        return np.where(onset <= self.low[slot], self.middle[slot] - onset, inside)


@dataclass(frozen=True)
class Pieces:
    """Intervals (start, stop], each cut from the interval numbered `parent`."""

    parent: Array
    start: Array
    stop: Array

    def take(self, kept: Array) -> Pieces:
        return Pieces(self.parent[kept], self.start[kept], self.stop[kept])

    def cut_at(self, onsets: Iterable[Array]) -> Pieces:
        """Cut each at its parent's own times."""
        inner = [np.clip(times[self.parent], self.start, self.stop) for times in onsets]
        breaks = np.sort(np.column_stack([self.start, *inner, self.stop]), axis=1)
        whole = Pieces(
            np.repeat(self.parent, len(inner) + 1), breaks[:, :-1].ravel(), breaks[:, 1:].ravel()
        )
        return whole.take(whole.stop > whole.start)

    def cut_on(self, slots: Slots) -> Pieces:
        """Cut all at the ends of the slots."""
        ends = slots.high[:-1]
        first = np.searchsorted(ends, self.start, side="right")
        counts = np.searchsorted(ends, self.stop) - first + 1
        own = np.repeat(np.arange(len(counts)), counts)
        slot = first[own] + np.arange(len(own)) - (np.cumsum(counts) - counts)[own]
        edges = np.concatenate([[-np.inf], ends, [np.inf]])
        start, stop = (
            np.maximum(self.start[own], edges[slot]),
            np.minimum(self.stop[own], edges[slot + 1]),
        )
        return Pieces(self.parent[own], start, stop)


def timed_terms(design: Design, *kinds: str) -> list[tuple[Placed, Smooth]]:
    return [
        (p, p.term) for p in design.terms if isinstance(p.term, Smooth) and p.term.kind in kinds
    ]


def varies_in_time(design: Design) -> bool:
    return bool(timed_terms(design, "tv", "since"))


def onset_times(design: Design, frame: pd.DataFrame) -> dict[Onset, Array]:
    return {onset: onset.times(frame) for onset in design.predictors[0].onsets}


def columns_on(
    design: Design, frame: pd.DataFrame, onsets: Mapping[Onset, Array], pieces: Pieces, slots: Slots
) -> FactoredColumns:
    """The predictor on pieces of the rows of `frame`. No piece may straddle an onset or, if the
    predictor varies in time, the end of a slot."""
    row = pieces.parent
    marked = {onset: times[row] <= pieces.start for onset, times in onsets.items()}
    state = row * (len(marked) + 1) + sum(marked.values())
    if not varies_in_time(design) and (np.diff(state) > 0).all():
        return FactoredColumns(_switched(design, frame, onsets, row, marked))
    _, first, own = np.unique(state, return_index=True, return_inverse=True)
    base = _switched(design, frame, onsets, row[first], {o: on[first] for o, on in marked.items()})
    slot, blocks, positions, weights = (
        slots.containing(pieces.stop),
        [base.dense],
        [own],
        [np.ones(len(own))],
    )
    for placed, smooth in timed_terms(design, "tv", "since"):
        spline, n_before = smooth.basis.spline, sum(map(len, blocks))
        multiplier = (smooth.multiplier(frame)[row] - smooth.by_centre) / smooth.by_scale
        if smooth.onset is None:
            values = spline(slots.middle)
            positions.append(n_before + slot)
            weights.append(multiplier)
        else:
            values = spline.coefficients
            lag = np.clip(slots.lag(slot, onsets[smooth.onset][row]), *spline.breaks[[0, -1]])
            local = BSpline.design_matrix(lag, spline.knots, spline.degree)
            positions += list(n_before + local.indices.reshape(len(row), -1).T)
            weights += list(local.data.reshape(len(row), -1).T * multiplier * marked[smooth.onset])
        blocks.append(np.zeros((len(values), base.dense.shape[1])))
        blocks[-1][:, placed.span] = values
    dense, tail = np.vstack(blocks), base.tail
    extra = len(dense) - len(base)
    if tail is not None:
        tail = sparse.vstack([tail, sparse.csr_array((extra, tail.shape[1]))], format="csr")
    stacked = replace(base, dense=dense, offset=np.pad(base.offset, (0, extra)), tail=tail)
    return FactoredColumns(
        stacked, by_rows(np.column_stack(positions), np.column_stack(weights), len(dense))
    )


def _switched(
    design: Design,
    frame: pd.DataFrame,
    onsets: Mapping[Onset, Array],
    row: Array,
    marked: Mapping[Onset, Array],
) -> Columns:
    """The static terms of some rows, with the markers that are on."""
    columns = design.columns(frame).take(row)
    for placed, smooth in timed_terms(design, "marker"):
        assert smooth.onset is not None
        on = marked[smooth.onset]
        multiplier = smooth.multiplier(frame)[row[on], None] / smooth.by_scale
        columns.dense[on, placed.span] = (
            smooth.basis.spline(onsets[smooth.onset][row[on]]) * multiplier
        )
    return columns


def columns_at(design: Design, frame: pd.DataFrame, times: Array) -> Columns:
    """The predictor of each row at its own time, exactly."""
    instants = np.unique(times)
    pieces = Pieces(np.arange(len(frame)), np.nextafter(times, -np.inf), times)
    slots = Slots(instants, instants, instants)
    return columns_on(design, frame, onset_times(design, frame), pieces, slots).expanded()


def columns_at_zero(design: Design, times: Array) -> Columns:
    """The predictor of an unmarked subject whose every term is zero before centring."""
    predictor = design.predictors[0]
    linear, dense = predictor.linear, np.zeros((len(times), predictor.size))
    dense[:, : linear.size] = -np.divide(linear.centre, linear.scale)
    for placed, smooth in timed_terms(design, "tv"):
        dense[:, placed.span] = -smooth.by_centre / smooth.by_scale * smooth.basis.spline(times)
    return design.wrap(dense)
