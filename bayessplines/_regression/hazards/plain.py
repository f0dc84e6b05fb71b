"""Piecewise-exponential times as an observed variable. Importing this module imports PyMC."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pytensor.tensor as pt

from bayessplines._algebra.factored import FactoredColumns
from bayessplines._algebra.sparse import product_graph
from bayessplines._algebra.totals import running_total
from bayessplines._algebra.types import Array, Tensor
from bayessplines._data.times import EventTimes
from bayessplines._errors import DataError
from bayessplines._inference.predictor import Variables
from bayessplines._likelihoods.integrated_hazard import IntegratedHazard
from bayessplines._regression.events.plain import observe_times
from bayessplines._regression.hazards.piecewise_setup import PiecewiseSetup
from bayessplines._terms.design import Design

_MOST_LOG = 200.0


def observe(setup: PiecewiseSetup, variables: Variables) -> None:
    """The log hazard is `predictor` + `baseline.predictor` + any terms in time."""
    data, design = setup.data, variables.design
    if (data.weights != 1).any() or data.unit.max() + 1 < len(data.rows):
        raise DataError(
            "form='plain' has one person to a row, so it takes neither weights= nor an id= with "
            "several rows. Use to_pymc(), or write the likelihood around model.predictor."
        )
    seen, followed = setup.likelihood(design), _followed_to_the_end(setup, design)
    timed = np.zeros(design.size)
    for placed in design.terms:
        timed[placed.span] = placed.term.is_timed
    by_row = [variables.predictors[0]]
    shared = [variables.predictors[1], *([variables.theta * timed] if timed.any() else [])]
    row_of_span = np.append(np.arange(len(data.rows)), np.flatnonzero(data.times.bracketed))
    row, event = row_of_span[seen.span], np.flatnonzero(seen.event)

    def logp(predictor: Tensor, baseline: Tensor, *in_time: Tensor) -> Tensor:
        eta = predictor[row] + sum(_in_time(seen).graph(theta, pt.as_tensor) for theta in in_time)
        totals = running_total(seen.widths * pt.exp(baseline))
        integrals = pt.exp(eta) * product_graph(seen.cell_ranges.ends, totals, pt.as_tensor)
        by_span = pt.inc_subtensor(pt.zeros(len(row_of_span))[seen.span], integrals)
        total = -by_span[: len(data.rows)]
        if (holds := np.flatnonzero(seen.spans.holds_event)).size:
            total = pt.inc_subtensor(
                total[row_of_span[holds]], pt.log1mexp(-by_span[holds] - 1e-300)
            )
        if event.size:
            cell = np.ceil(seen.cell_ranges.stop[event]).astype(np.int64) - 1
            total = pt.inc_subtensor(total[row[event]], eta[event] + baseline[cell])
        return total

    def draw(hazard: Array, predictor: Array, baseline: Array, *in_time: Array) -> Array:
        eta = predictor[followed.span] + sum(map(_in_time(followed), in_time))
        return _times_at(setup, followed, hazard, eta, baseline)

    observe_times("PiecewiseExponential", data.times, by_row, shared, logp, draw)


def _in_time(likelihood: IntegratedHazard) -> FactoredColumns:
    """Without the offsets, which `predictor` has."""
    base = likelihood.columns.base
    return replace(likelihood.columns, base=replace(base, offset=np.zeros(len(base))))


def _followed_to_the_end(setup: PiecewiseSetup, design: Design) -> IntegratedHazard:
    """The pieces of each row, had it no event. Markers keep the onsets that the data give."""
    entry = setup.data.times.entry
    times = EventTimes(entry, np.full(len(entry), setup.end), np.full(len(entry), np.inf))
    data = replace(setup.data, times=times, history=replace(setup.history(design), times=times))
    return replace(setup, observed=data).likelihood(design)


def _times_at(
    setup: PiecewiseSetup, pieces: IntegratedHazard, hazard: Array, eta: Array, baseline: Array
) -> Array:
    """When each row's cumulative hazard reaches `hazard`; infinity if it never does."""
    n_cells, row = len(setup.edges) - 1, pieces.span
    risk, rate = (np.exp(np.clip(log, -_MOST_LOG, _MOST_LOG)) for log in (eta, baseline))
    first = setup.stratum[row] * n_cells
    start, stop = (
        np.interp(position - first, np.arange(n_cells + 1), setup.edges)
        for position in (pieces.cell_ranges.start, pieces.cell_ranges.stop)
    )
    found, left = np.full(len(hazard), np.inf), hazard.copy()
    order = np.lexsort([start, row])
    rank = np.arange(len(row)) - np.searchsorted(row[order], row[order])
    for own in np.split(order[np.argsort(rank, kind="stable")], np.cumsum(np.bincount(rank))[:-1]):
        own = own[np.isinf(found[row[own]])]
        for stratum in np.unique(first[own]):
            piece = own[first[own] == stratum]
            totals = running_total(np.diff(setup.edges) * rate[stratum : stratum + n_cells])
            before, after = (np.interp(t[piece], setup.edges, totals) for t in (start, stop))
            needed = before + left[row[piece]] / risk[piece]
            time = np.maximum(np.interp(needed, totals, setup.edges), start[piece])
            found[row[piece]] = np.where(needed < after, time, np.inf)
            left[row[piece]] -= risk[piece] * (after - before)
    return found
