"""Evaluating a predictor on episodes of follow-up."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.interpolate import BSpline

from bayessplines._algebra.matrices import DesignMatrix, FactoredMatrix, MatrixBase
from bayessplines._algebra.sparse import by_rows
from bayessplines._algebra.types import Array
from bayessplines._data.times import ROUNDING
from bayessplines._terms.design import Design
from bayessplines._terms.episodes import Episodes, TimeGrid, timed_terms
from bayessplines._terms.onset import Onset
from bayessplines._terms.timed import CurveInTime, Marker, TimeVarying


def onset_times(design: Design, frame: pd.DataFrame) -> dict[Onset, Array]:
    return {onset: onset.times(frame) for onset in design.predictors[0].onsets}


def columns_on(
    design: Design,
    frame: pd.DataFrame,
    onsets: Mapping[Onset, Array],
    episodes: Episodes,
    time_grid: TimeGrid,
) -> MatrixBase:
    """The predictor on episodes of the rows of `frame`. It must be constant on each."""
    row = episodes.parent
    marked = {onset: times[row] <= episodes.start for onset, times in onsets.items()}
    state = row * (len(marked) + 1) + sum(marked.values())
    if not design.varies_in_time and np.bincount(state, minlength=1).max() <= 1:
        return _switched(design, frame, onsets, row, marked)
    _, first, own = np.unique(state, return_index=True, return_inverse=True)
    base = _switched(design, frame, onsets, row[first], {o: on[first] for o, on in marked.items()})
    parts = [_Part(base.dense, own[:, None], np.ones((len(own), 1)))]
    for placed, smooth in timed_terms(design, CurveInTime):
        origin = np.zeros(1) if smooth.onset is None else onsets[smooth.onset][row]
        curve = _curve(smooth, time_grid, episodes, origin)
        by_multiplier = smooth.curves(curve.rows)
        for i, multiplier in enumerate(_multipliers(smooth, frame, row, marked)):
            rows = np.zeros((len(curve.rows), base.dense.shape[1]))
            rows[:, placed.span] = by_multiplier[:, i]
            parts.append(_Part(rows, curve.positions, curve.weights * multiplier[:, None]))
    return _added(base, parts)


class _Part(NamedTuple):
    """Of a design matrix. Episode i has the sum of `rows[positions[i]]` times `weights[i]`."""

    rows: Array
    positions: Array
    weights: Array


def _curve(smooth: CurveInTime, time_grid: TimeGrid, episodes: Episodes, origin: Array) -> _Part:
    """A term's basis: held constant within intervals or, for an exact since(), by B-splines."""
    if smooth.onset is None or time_grid.own_edges(smooth) is not None:
        values, position = _held(smooth, time_grid, episodes, origin)
        return _Part(values, position[:, None], np.ones((len(position), 1)))
    spline, times = smooth.basis.spline, time_grid.middle[time_grid.containing(episodes.stop)]
    lag = np.clip(times - origin, *spline.breaks[[0, -1]])
    local, shape = BSpline.design_matrix(lag, spline.knots, spline.degree), (len(lag), -1)
    return _Part(spline.coefficients, local.indices.reshape(shape), local.data.reshape(shape))


def _added(base: DesignMatrix, parts: list[_Part]) -> FactoredMatrix:
    """The sum of the parts. The first has the rows of `base`, and so its offset and tail."""
    dense, tail = np.vstack([part.rows for part in parts]), base.tail
    extra = len(dense) - len(base)
    if tail is not None:
        tail = sparse.vstack([tail, sparse.csr_array((extra, tail.shape[1]))], format="csr")
    stacked = replace(base, dense=dense, offset=np.pad(base.offset, (0, extra)), tail=tail)
    starts = np.cumsum([0, *(len(part.rows) for part in parts[:-1])])
    positions = np.hstack([start + p.positions for start, p in zip(starts, parts, strict=True)])
    weights = np.hstack([part.weights for part in parts])
    return FactoredMatrix(stacked, by_rows(positions, weights, len(dense)))


def _multipliers(
    smooth: CurveInTime, frame: pd.DataFrame, row: Array, marked: Mapping[Onset, Array]
) -> Array:
    """By multiplier and episode."""
    multipliers = smooth.multipliers(frame).T[:, row]
    return multipliers if smooth.onset is None else multipliers * marked[smooth.onset]


def _held(
    smooth: CurveInTime, time_grid: TimeGrid, episodes: Episodes, origin: Array
) -> tuple[Array, Array]:
    """A term's basis in each of its intervals, and the interval of each episode."""
    spline, edges = smooth.basis.spline, time_grid.own_edges(smooth)
    if edges is None:
        return spline(time_grid.middle), time_grid.containing(episodes.stop)
    values = spline((edges[:-1] + edges[1:]) / 2) if spline.degree else spline.coefficients
    return values, np.searchsorted(edges[1:-1], (episodes.start + episodes.stop) / 2 - origin)


def parts_on(
    design: Design, frame: pd.DataFrame, onsets: Mapping[Onset, Array], episodes: Episodes
) -> tuple[DesignMatrix, Array]:
    """The predictor without its curves in time, and their multipliers by (curve, episode)."""
    row, timed = episodes.parent, timed_terms(design, CurveInTime)
    marked = {onset: times[row] <= episodes.start for onset, times in onsets.items()}
    multipliers = np.vstack([_multipliers(smooth, frame, row, marked) for _, smooth in timed])
    return _switched(design, frame, onsets, row, marked), multipliers


def curves_on(design: Design, time_grid: TimeGrid, edges: Array) -> Array:
    """By (interval, curve, coefficient): those curves between edges on their common clock."""
    between, timed = Episodes(edges[:0], edges[:-1], edges[1:]), timed_terms(design, CurveInTime)
    parts = []
    for placed, smooth in timed:
        values, position = _held(smooth, time_grid, between, np.zeros(1))
        own = smooth.curves(values[position])
        parts.append(np.zeros((*own.shape[:2], design.predictors[0].size)))
        parts[-1][..., placed.span] = own
    return np.concatenate(parts, axis=1)


def _switched(
    design: Design,
    frame: pd.DataFrame,
    onsets: Mapping[Onset, Array],
    row: Array,
    marked: Mapping[Onset, Array],
) -> DesignMatrix:
    """The static terms of some rows, with the markers that are on."""
    columns = design.columns(frame).take(row)
    for placed, smooth in timed_terms(design, Marker):
        on = marked[smooth.onset]
        multiplier = smooth.multiplier(frame)[row[on], None] / smooth.by_scale
        columns.dense[on, placed.span] = (
            smooth.basis.spline(onsets[smooth.onset][row[on]]) * multiplier
        )
    return columns


def columns_at(design: Design, frame: pd.DataFrame, times: Array) -> DesignMatrix:
    """The predictor of each row at its own time, exactly."""
    instants = np.unique(times)
    episodes = Episodes(np.arange(len(frame)), np.nextafter(times * (1 - ROUNDING), -np.inf), times)
    time_grid = TimeGrid(instants, instants, instants)
    return columns_on(design, frame, onset_times(design, frame), episodes, time_grid).expanded()


def columns_at_zero(design: Design, times: Array, held: Array | None = None) -> DesignMatrix:
    """The predictor of an unmarked subject whose every term is zero before centring.

    A smooth tv() is taken at the times `held`, if there are any.
    """
    predictor = design.predictors[0]
    linear, dense = predictor.linear, np.zeros((len(times), predictor.size))
    dense[:, : linear.size] = -np.divide(linear.centre, linear.scale)
    for placed, smooth in timed_terms(design, TimeVarying):
        spline = smooth.basis.spline
        curve = spline(held if held is not None and spline.degree else times)
        dense[:, placed.span] = -smooth.by_centre / smooth.by_scale * curve
    return design.wrap(dense)
