"""Piecewise-exponential times as an observed variable. Importing this module imports PyMC."""

from __future__ import annotations

from dataclasses import replace
from functools import cache, partial

import numpy as np
import pytensor.tensor as pt

from bayessplines._algebra.types import Array
from bayessplines._models.events.observed_variable import observe_times
from bayessplines._models.hazards.paths import Paths
from bayessplines._models.hazards.piecewise_setup import PiecewiseSetup, times_along
from bayessplines._pymc.coordinates import Tensor
from bayessplines._pymc.graphs import graph, product_graph, running_total
from bayessplines._pymc.terms import Variables


def observe(setup: PiecewiseSetup, variables: Variables) -> None:
    """The log hazard is `predictor` + `baseline.predictor` + any terms in time.

    A row that stands for several people has the log-likelihood of them all.
    """
    data, design = setup.data, variables.design
    seen, offset = setup.in_episodes(design), design.predictors[0].offset(data.rows)
    timed = np.zeros(design.size)
    for placed in design.terms:
        timed[placed.span] = placed.term.is_timed
    by_row = [variables.predictors[0]]
    shared = [variables.predictors[1], *([variables.theta * timed] if timed.any() else [])]
    row_of_contribution = np.append(np.arange(len(data.rows)), np.flatnonzero(data.times.bracketed))
    row, event = row_of_contribution[seen.contribution], np.flatnonzero(seen.event)

    def logp(predictor: Tensor, baseline: Tensor, *in_time: Tensor) -> Tensor:
        offsets = seen.columns(np.zeros(design.size))  # which `predictor` has already
        eta = predictor[row] + sum(graph(seen.columns, theta) - offsets for theta in in_time)
        totals = running_total(seen.widths * pt.exp(baseline))
        integrals = pt.exp(eta) * product_graph(seen.cell_ranges.ends, totals)
        by_contribution = pt.inc_subtensor(
            pt.zeros(len(row_of_contribution))[seen.contribution], integrals
        )
        total = -by_contribution[: len(data.rows)]
        if (holds := np.flatnonzero(seen.contributions.holds_event)).size:
            total = pt.inc_subtensor(
                total[row_of_contribution[holds]], pt.log1mexp(-by_contribution[holds] - 1e-300)
            )
        if event.size:
            cell = np.ceil(seen.cell_ranges.stop[event]).astype(np.int64) - 1
            total = pt.inc_subtensor(total[row[event]], eta[event] + baseline[cell])
        return total * data.weights

    @cache
    def paths() -> Paths:
        return setup.paths_under(design, partial(setup.log_masses, design), data.rows, setup.end)

    def draw(rng: np.random.Generator, predictor: Array, baseline: Array, *in_time: Array) -> Array:
        own, zero = paths(), np.zeros((1, design.size))
        cell = setup.time_grid.containing(own.breaks[:, 1:])
        cell = cell + own.stratum[:, None] * len(setup.time_grid.middle)
        # The paths are those of θ = 0, moved to the given predictor and baseline.
        logs = own.baseline(zero, None) + (baseline - seen.baseline.offset)[cell]
        logs = logs + (predictor - offset)[:, None]
        own = replace(own, baseline=lambda theta, numbers: logs)
        return times_along(own, data.times.entry[:, None], rng, sum(in_time, zero))[0]

    observe_times("PiecewiseExponential", setup, by_row, shared, logp, draw)
