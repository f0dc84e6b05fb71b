"""The partial likelihood of a Cox model, and its step baseline with that baseline's uncertainty."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import special

from bayessplines._algebra.totals import running_total
from bayessplines._algebra.types import Array
from bayessplines._engines.estimate import Estimate
from bayessplines._errors import Caution
from bayessplines._inference.bands import DrawnBand
from bayessplines._inference.fitted import Fitted
from bayessplines._inference.parameters import Values
from bayessplines._likelihoods.base import require
from bayessplines._likelihoods.cox import Jumps, PartialLikelihood
from bayessplines._regression.events.follow_up import FollowUp
from bayessplines._regression.hazards.paths import Location, LogMasses, Paths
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
        return PartialLikelihood(
            columns=columns_on(design, follow_up.rows, onsets, sets.pieces, sets.time_grid),
            cell_ranges=sets.cell_ranges,
            event=sets.event,
            weights=follow_up.weights[row],
            stratum=self.stratum[row],
            unit=follow_up.unit[row],
            efron=self.ties == "efron",
            robust=follow_up.robust,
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

    def without_rows(self) -> tuple[CoxSetup, list[Caution]]:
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

        def log_masses(theta: Array, numbers: range | None) -> Array:
            size = jumps.log_size - (theta - estimate.theta) @ jumps.slope.T
            for i, number in enumerate(numbers or ()):
                rng = np.random.default_rng([estimate.seed, 1, number])
                noise = rng.gamma(1 / jumps.relative_variance, jumps.relative_variance)
                size[i] += np.log(np.maximum(noise, 1e-300))
            if count.max() > 1:
                return _pooled_logs(size, passed)
            return np.where(count > 0, size[:, cell], -np.inf)

        return log_masses

    def with_se(
        self,
        fitted: Fitted[Any],
        values: Values,
        paths: Paths,
        at: Location,
        slopes: Callable[[Array], Array],
        shares: Array | None,
    ) -> Values:
        assert isinstance(values.band, DrawnBand)
        band = values.band
        return replace(
            values,
            band=DrawnBand(
                lambda: band.draws,
                lambda: self._delta_se(fitted.estimate, paths, at, slopes, shares),
            ),
        )

    def _delta_se(
        self,
        estimate: Estimate,
        paths: Paths,
        at: Location,
        slopes: Callable[[Array], Array],
        shares: Array | None,
    ) -> Array:
        """The variance of the jumps, plus that through the coefficients (Tsiatis 1981)."""
        jumps = self.jumps
        masses = paths.masses(estimate.theta[None], None)[0]
        factors = slopes(at.cumulative(masses)) * (1 if shares is None else shares[:, None])
        cells = np.maximum(self._passed(paths.stratum, paths.breaks)[:, 1:] - 1, 0)
        n_segments = masses.shape[1]
        gradients, own = [], []
        pooled = np.zeros((0 if shares is None else at.segment.shape[1], len(jumps.log_size)))
        for r, (mass, cell, passed) in enumerate(
            zip(masses, cells, at.segment + at.share, strict=True)
        ):
            columns = (
                paths.columns.take(r * n_segments + np.arange(n_segments)).expanded().widened()
            )
            total = running_total(mass[:, None] * (columns.dense - jumps.slope[cell]))
            gradients.append(factors[r, :, None] * total[passed])
            own.append(
                factors[r] ** 2 * running_total(mass**2 * jumps.relative_variance[cell])[passed]
            )
            if shares is not None:
                live = np.flatnonzero(mass)
                pooled[:, cell[live]] += factors[r, :, None] * mass[live] * (live < passed[:, None])
        if shares is None:
            gradient, variance = np.vstack(gradients), np.concatenate(own)
        else:
            gradient, variance = np.sum(gradients, axis=0), pooled**2 @ jumps.relative_variance
        return np.sqrt(variance + ((gradient @ estimate.covariance.dense) * gradient).sum(axis=1))

    def remarks(self, fitted: Fitted[Any]) -> list[Caution]:
        """The baseline is free, so the overall curve cannot be missed."""
        return []


def partial_likelihood(fitted: Fitted[Any]) -> PartialLikelihood:
    return require(fitted.likelihood, PartialLikelihood, "A partial likelihood")


def _pooled_logs(logs: Array, passed: Array) -> Array:
    """log Σ exp(logs) over the cells between each of `passed` and the next."""
    totals = np.pad(
        np.logaddexp.accumulate(logs, axis=-1), ((0, 0), (1, 0)), constant_values=-np.inf
    )
    earlier, later = totals[:, passed[:, :-1]], totals[:, passed[:, 1:]]
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(later > earlier, later + np.log(-np.expm1(earlier - later)), -np.inf)
