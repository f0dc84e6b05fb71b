"""The partial likelihood of a Cox model, and its step baseline with that baseline's uncertainty."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import special

from bayessplines._algebra.factored import FactoredColumns
from bayessplines._algebra.types import Array
from bayessplines._errors import Caution
from bayessplines._inference.fitted import Fitted
from bayessplines._likelihoods.base import require
from bayessplines._likelihoods.cox import Jumps, PartialLikelihood
from bayessplines._regression.events.follow_up import FollowUp
from bayessplines._regression.hazards.delta import Delta
from bayessplines._regression.hazards.paths import LogMasses, Paths
from bayessplines._regression.hazards.pooling import Runs
from bayessplines._regression.hazards.risk_sets import RiskSets, cells_until, event_grid, risk_sets
from bayessplines._regression.hazards.setup import HazardSetup
from bayessplines._terms.design import Design
from bayessplines._terms.in_time import columns_on
from bayessplines._terms.pieces import TimeGrid

POOLED_TIMES = 10


@dataclass(frozen=True, eq=False, kw_only=True)
class CoxSetup(HazardSetup):
    """Its `edges` are 0 and the event times. A fit settles `time_grid`, `keys` and `jumps`."""

    ties: str
    keys: Array = field(default_factory=lambda: np.zeros(0, dtype=int))
    """See `RiskSets.keys`."""
    jumps: Jumps = field(default_factory=lambda: Jumps(np.zeros(0), np.zeros(0), np.zeros((0, 0))))

    QUANTITIES = ("survival",)
    STEPS = True

    @cached_property
    def _sets(self) -> dict[tuple[int, ...], RiskSets]:
        return {}

    def risk_sets(self, design: Design) -> RiskSets:
        """Designs that differ in `k` share them, unless the pieces depend on the knots."""
        key = tuple(p.term.basis_size for p in design.terms if p.term.varies_in_time)
        if key not in self._sets:
            history, time_grid = self.history(design), self.time_grid
            if not len(self.keys):
                time_grid = event_grid(design, history, self.data.weights, time_grid.lags)
            self._sets[key] = risk_sets(design, history, self.stratum, time_grid)
        return self._sets[key]

    def likelihood(self, design: Design) -> PartialLikelihood:
        sets, follow_up = self.risk_sets(design), self.data
        row, onsets = sets.pieces.parent, self.history(design).onsets
        rows, time_grid, stretches = follow_up.rows, sets.time_grid, None
        columns = columns_on(design, rows, onsets, sets.pieces, time_grid)
        if sets.passing is not None:  # the pieces left are too few to gain from factoring
            columns = FactoredColumns(columns.expanded())
            stretches = sets.passing.stretches(design, rows, onsets, time_grid, sets.ranges)
        return PartialLikelihood(
            columns=columns,
            cell_ranges=sets.cell_ranges,
            event=sets.event,
            weights=follow_up.weights[row],
            stratum=self.stratum[row],
            unit=follow_up.unit[row],
            efron=self.ties == "efron",
            robust=follow_up.robust,
            stretches=stretches,
            counted=follow_up.counted,
        )

    def observing(self, follow_up: FollowUp) -> Self:
        times = np.unique(follow_up.times.exit[follow_up.times.exact])
        time_grid = TimeGrid(times, times, times, self.time_grid.lags)
        edges, keys = np.append(0.0, times), self.keys[:0]
        return replace(self, observed=follow_up, edges=edges, time_grid=time_grid, keys=keys)

    def settled(self, fitted: Fitted[Any]) -> Self:
        sets = self.risk_sets(fitted.design)
        jumps = partial_likelihood(fitted).jumps(fitted.estimate.theta)
        return replace(self, time_grid=sets.time_grid, keys=sets.keys, jumps=jumps)

    def fingerprint(self, kind: str = "", *more: Array) -> str:
        return super().fingerprint(self.ties, self.stratum)

    def padded(self, old: Array) -> CoxSetup:
        slope = np.zeros((len(self.jumps.slope), len(old)))
        slope[:, old] = self.jumps.slope
        return replace(self, jumps=replace(self.jumps, slope=slope))

    def remixed(self, mix: Callable[[Array], Array]) -> CoxSetup:
        return replace(self, jumps=replace(self.jumps, slope=mix(self.jumps.slope)))

    def without_rows(self, fitted: Fitted[Any] | None = None) -> tuple[CoxSetup, list[Caution]]:
        """Average the risk sets' mean covariates over runs of event times.

        Successive risk sets often differ by one person, whose covariates their means would give
        away. The average is weighted by the jumps, which keeps the gradient of the cumulative
        baseline exact at the end of each run. No estimate depends on these means.
        """
        jumps, stratum = self.jumps, self.keys // (len(self.edges) - 1)
        slope = jumps.slope.copy()
        for cells in np.split(np.arange(len(stratum)), np.flatnonzero(np.diff(stratum)) + 1):
            for run in np.array_split(cells, max(len(cells) // POOLED_TIMES, 1)):
                slope[run] = special.softmax(jumps.log_size[run]) @ jumps.slope[run]
        text = (
            "This fit was saved without its rows. Limits that involve the baseline use covariates "
            f"pooled over {POOLED_TIMES} event times, and differ slightly from those of the "
            "original fit."
        )
        bare = replace(self, observed=None, jumps=replace(jumps, slope=slope))
        return bare, [Caution(text, "pooled baseline")] if slope.size else []

    def _passed(self, stratum: Array, breaks: Array) -> Array:
        """The number of cells up to each break."""
        return cells_until(self.edges[1:], self.keys, stratum[:, None], breaks)

    def log_baseline(self, fitted: Fitted[Any], stratum: Array, breaks: Array) -> LogMasses:
        """A draw moves each jump with its coefficients, and scales it by gamma noise of mean 1."""
        jumps, estimate = self.jumps, fitted.estimate
        passed = self._passed(stratum, breaks)
        cell, count = np.maximum(passed[:, 1:] - 1, 0), np.diff(passed)
        runs, used = Runs(passed) if count.max() > 1 else None, max(passed.max(), 1)
        variance = jumps.relative_variance[:used]
        shape = 1 / variance

        def log_masses(theta: Array, numbers: range | None) -> Array:
            size = jumps.log_size[:used] - (theta - estimate.theta) @ jumps.slope[:used].T
            for i, number in enumerate(numbers or ()):
                rng = np.random.default_rng([estimate.seed, 1, number])
                size[i] += np.log(np.maximum(rng.standard_gamma(shape) * variance, 1e-300))
            if runs is not None:
                return runs.logs(size)[:, runs.own]
            return np.where(count > 0, size[:, cell], -np.inf)

        return log_masses

    def delta(self, fitted: Fitted[Any], paths: Paths) -> Delta:
        passed, timed = (
            self._passed(paths.stratum, paths.breaks),
            fitted.design.predictors[0].is_timed,
        )
        return Delta(self.jumps, fitted.estimate, paths, passed, timed)

    def remarks(self, fitted: Fitted[Any]) -> list[Caution]:
        """The baseline is free, so the overall curve cannot be missed."""
        return []


def partial_likelihood(fitted: Fitted[Any]) -> PartialLikelihood:
    return require(fitted.likelihood, PartialLikelihood, "A partial likelihood")
