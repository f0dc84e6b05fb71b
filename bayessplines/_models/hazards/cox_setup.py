"""The partial likelihood of a Cox model, and its step baseline with that baseline's uncertainty."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import astuple, dataclass, field, replace
from functools import cache, cached_property, partial
from typing import Any, Self
from uuid import UUID

import numpy as np
import pandas as pd

from bayessplines._algebra.types import Array
from bayessplines._data.times import reached
from bayessplines._errors import Caution, FitWarning, warn
from bayessplines._inference.fitted import FittedModel
from bayessplines._likelihoods.base import require
from bayessplines._likelihoods.cox import Jumps, PartialLikelihood
from bayessplines._likelihoods.risk_set_sums import AtRisk
from bayessplines._models.events.follow_up import FollowUp
from bayessplines._models.events.people import Periods
from bayessplines._models.hazards import sharing
from bayessplines._models.hazards.delta import Baseline, Delta
from bayessplines._models.hazards.hazard_setup import HazardSetup
from bayessplines._models.hazards.influence import (
    Influence,
    JumpNoise,
    PooledInfluence,
    UnitInfluence,
    positive_factors,
)
from bayessplines._models.hazards.jump_sums import JumpSums
from bayessplines._models.hazards.paths import LogMasses, Paths
from bayessplines._models.hazards.risk_sets import RiskSets, cells_until, event_grid, risk_sets
from bayessplines._models.hazards.sharing import PooledTimes
from bayessplines._terms.design import Design
from bayessplines._terms.episodes import TimeGrid
from bayessplines._terms.in_time import columns_on

_FINE_BLOCKS = 30
_NO_INFLUENCE = (
    "Limits that involve the baseline are blank. This fit has a robust variance, and was saved "
    "without its rows by a release that did not work out the baseline's. Fit it again."
)


@dataclass(frozen=True, eq=False, kw_only=True)
class CoxSetup(HazardSetup):
    """Its `edges` are 0 and the event times. A fit settles `time_grid`, `keys` and `jumps`."""

    ties: str
    keys: Array = field(default_factory=lambda: np.zeros(0, dtype=int))
    """See `RiskSets.keys`."""
    jumps: Jumps = field(default_factory=lambda: Jumps(np.zeros(0), np.zeros(0), np.zeros((0, 0))))
    robust: bool = False
    """Whether the variance is the sandwich, for the baseline as for the coefficients."""
    pooled_influence: PooledInfluence | None = None
    """What a robust fit keeps in place of its rows."""

    STEPS = True

    sparse_groups = False

    @property
    def QUANTITIES(self) -> tuple[str, ...]:
        return ("mean_count" if self.repeats else "survival",)

    @cached_property
    def _sets(self) -> dict[tuple[int, ...], RiskSets]:
        return {}

    def risk_sets(self, design: Design) -> RiskSets:
        """Designs that differ in `k` share them, unless the episodes depend on the knots."""
        key = tuple(p.term.basis_size for p in design.terms if p.term.varies_in_time)
        if key not in self._sets:
            history, time_grid = self.history(design), self.time_grid
            if not len(self.keys):
                time_grid = event_grid(design, history, self.data.weights, time_grid.lags)
            self._sets[key] = risk_sets(design, history, self.stratum, time_grid)
        return self._sets[key]

    def likelihood(self, design: Design) -> PartialLikelihood:
        sets, follow_up = self.risk_sets(design), self.data
        row, onsets = sets.episodes.parent, self.history(design).onsets
        rows, time_grid, intervals = follow_up.rows, sets.time_grid, None
        columns = columns_on(design, rows, onsets, sets.episodes, time_grid)
        if sets.split is not None:  # the episodes left are too few to gain from factoring
            columns = columns.expanded()
            intervals = sets.split.whole_intervals(design, rows, onsets, time_grid, sets.ranges)
        at_risk = AtRisk(
            columns=columns,
            risk_sets=sets.cell_ranges,
            weights=follow_up.weights[row],
            stratum=self.stratum[row],
            unit=follow_up.unit[row],
            n_units=int(follow_up.unit.max()) + 1,
            whole_intervals=intervals,
        )
        efron = self.ties == "efron"
        return PartialLikelihood(at_risk, sets.event, efron, follow_up.robust, follow_up.counted)

    def observing(self, follow_up: FollowUp) -> Self:
        times = np.unique(follow_up.times.exit[follow_up.times.exact])
        time_grid = TimeGrid(times, times, times, self.time_grid.lags)
        edges, keys = np.append(0.0, times), self.keys[:0]
        return replace(self, observed=follow_up, edges=edges, time_grid=time_grid, keys=keys)

    def settled(self, fitted: FittedModel[Any]) -> Self:
        sets = self.risk_sets(fitted.design)
        jumps, robust = partial_likelihood(fitted).jumps(fitted.estimate.theta), self.data.robust
        return replace(self, time_grid=sets.time_grid, keys=sets.keys, jumps=jumps, robust=robust)

    def fingerprint(self, kind: str = "", *more: Array) -> str:
        return super().fingerprint(self.ties, self.stratum)

    def prepare(self, fitted: FittedModel[Any]) -> None:
        self.influence(fitted)

    def remixed(self, mix: Callable[[Array], Array]) -> CoxSetup:
        jumps, pooled = replace(self.jumps, slope=mix(self.jumps.slope)), self.pooled_influence
        pooled = pooled and replace(pooled, on_coefficients=mix(pooled.on_coefficients))
        return replace(self, jumps=jumps, pooled_influence=pooled)

    @property
    def cell_stratum(self) -> Array:
        return self.keys // (len(self.edges) - 1)

    def without_rows(self, fitted: FittedModel[Any]) -> tuple[CoxSetup, list[Caution]]:
        """With the baseline pooled. A stratum keeps as much of it as has enough events."""
        pooled, stratum, ends = self._pooled_times()
        if not len(stratum):  # a baseline needs a jump, so it gets one that is never read
            none = Jumps(np.array([-300.0]), np.ones(1), np.zeros((1, fitted.design.size)))
            times, keys, jumps, influence = np.array([self.end]), np.zeros(1, int), none, None
        else:
            times, position = np.unique(pooled.times, return_inverse=True)
            new_keys = stratum * len(times) + position
            keys, first, cell = np.unique(new_keys, return_index=True, return_inverse=True)
            jumps = sharing.joined(sharing.smoothed(self.jumps, pooled), cell)[0]
            influence = None
            if (whole := self.influence(fitted)) is not None:
                coarse = _coarser(stratum[np.unique(pooled.owner, return_index=True)[1]])
                block = np.where(pooled.block < 0, -1, coarse[pooled.block])
                roots = whole.pooled(block, sharing.joined(self.jumps, block)[1])
                influence = PooledInfluence(
                    *roots, coarse[pooled.owner[first]], jumps.relative_variance
                )
        bare = replace(
            self,
            observed=None,
            edges=np.append(0.0, times),
            ends=ends,
            time_grid=sharing.regridded(self.time_grid, times),
            keys=keys,
            jumps=jumps,
            robust=influence is not None,
            pooled_influence=influence,
        )
        text = (
            "This fit was saved without its rows. The baseline's times and jumps are pooled over "
            f"at least {sharing.POOLED_EVENTS} events, so curves differ from those of the original "
            "fit, usually by a small part of a standard error. They are blank where there were too "
            "few events to pool, or too few people left."
        )
        return bare, [Caution(text, "pooled baseline")]

    def _pooled_times(self) -> tuple[PooledTimes, Array, Array]:
        """Of all strata; the stratum of each new time; and until when each keeps its baseline."""
        data, times = self.data, self.edges[1:][self.keys % (len(self.edges) - 1)]
        exact, exit = data.times.exact, data.times.exit
        cell = self._passed(self.stratum[exact], exit[exact, None])[:, 0] - 1
        events = np.bincount(cell, data.people[exact], len(self.keys))
        ends = sharing.rounded_ends(self.ends, self.stratum, exit)
        bounds = np.searchsorted(self.cell_stratum, np.arange(len(ends) + 1))
        until = sharing.well_followed(self.stratum, exit, data.people, len(ends))
        parts, used = [], 0
        for number, cells in enumerate(map(slice, bounds[:-1], bounds[1:])):
            own = PooledTimes.until(
                until[number], times[cells], events[cells], self.first_entry, self.ends[number]
            )
            last, whole = own.times.max(initial=0), len(own.times) and own.block.min() >= 0
            ends[number] = max(ends[number], last) if whole else last
            block = np.where(own.block < 0, -1, own.block + used)
            parts.append((block, own.times, own.owner + used, np.full(len(own.times), number)))
            used += own.block.max(initial=-1) + 1
        block, new, owner, stratum = map(np.concatenate, zip(*parts, strict=True))
        return PooledTimes(block, new, owner), stratum, ends

    def _passed(self, stratum: Array, breaks: Array) -> Array:
        """The number of cells up to each break."""
        return cells_until(self.edges[1:], self.keys, stratum[:, None], breaks)

    def next_event(self, stratum: Array, times: Array) -> Array:
        """After each of a column of times, the first in its stratum; the end if there is none."""
        cell = self._passed(stratum, reached(times))
        owner, position = np.divmod(np.append(self.keys, -1)[cell], len(self.edges) - 1)
        return np.where(owner == stratum[:, None], self.edges[1:][position], self.end)

    def influence(self, fitted: FittedModel[Any]) -> Influence | None:
        """That of each independent unit, if the variance is robust."""
        if not self.robust:
            return None
        if (pooled := self.pooled_influence) is not None:
            return replace(pooled, share=sharing.joined(self.jumps, pooled.block)[1])
        if not self.has_rows:
            warn(FitWarning(_NO_INFLUENCE))
            unknown = np.full((1, fitted.design.size + 1), np.nan)
            block, variance = np.zeros(len(self.keys), int), self.jumps.relative_variance
            return PooledInfluence(unknown[:, 1:], unknown[:, :1], block, variance)
        if (token := fitted.estimate.token) not in self._influences:
            self._influences[token] = unit_influence(fitted)
        return self._influences[token]

    @cached_property
    def _influences(self) -> dict[UUID, Influence]:
        return {}

    def noise(self, fitted: FittedModel[Any]) -> Callable[[Array, range], Array]:
        """From drawn parameter vectors, and their numbers among the draws, to the relative errors
        that the jumps have besides their `slope`. Independent jumps have gamma distributions."""
        estimate, variance = fitted.estimate, self.jumps.relative_variance

        def independent(theta: Array, numbers: range) -> Array:
            generators = (np.random.default_rng([estimate.seed, 1, number]) for number in numbers)
            return np.array([rng.standard_gamma(1 / variance) for rng in generators]) * variance - 1

        @cache
        def given_coefficients() -> JumpNoise:
            influence, covariance = self.influence(fitted), estimate.covariance.dense
            assert influence is not None
            return JumpNoise(influence, covariance, estimate.residual_df, estimate.seed)

        def correlated(theta: Array, numbers: range) -> Array:
            return given_coefficients()(theta - estimate.theta, numbers)

        return correlated if self.robust else independent

    def log_baseline(self, fitted: FittedModel[Any], stratum: Array, breaks: Array) -> LogMasses:
        """A draw moves each jump with its coefficients, and scales it by its noise."""
        jumps, estimate, noise = self.jumps, fitted.estimate, self.noise(fitted)
        passed = self._passed(stratum, breaks)
        cell, count = np.maximum(passed[:, 1:] - 1, 0), np.diff(passed)
        sums = cache(partial(JumpSums, passed))

        def log_masses(theta: Array, numbers: range | None) -> Array:
            size = jumps.log_size - (theta - estimate.theta) @ jumps.slope.T
            if numbers is not None:
                errors = noise(theta, numbers)
                factors = 1 + errors
                if self.robust:
                    factors = positive_factors(errors, jumps.log_size, self.cell_stratum)
                size += np.log(np.maximum(factors, 1e-300))
            if count.max() > 1:
                return sums().logs(size)[:, sums().own]
            return np.where(count > 0, size[:, cell], -np.inf)

        return log_masses

    def baseline(self, fitted: FittedModel[Any]) -> Baseline:
        return Baseline(self.jumps, fitted.parameters, self.influence(fitted), self.noise(fitted))

    def delta(
        self,
        fitted: FittedModel[Any],
        rows: pd.DataFrame,
        given: float | str | None,
        only: Array | None = None,
        periods: Periods | None = None,
    ) -> Delta:
        """`only` has the times, by row or for all, if the curves are to be read at no others."""
        design, log_baseline = fitted.design, partial(self.log_baseline, fitted)
        own_times = only is not None and len(only) > 1
        apart = [only[:, 0]] if only is not None and own_times else []
        first = path = np.arange(len(rows))
        if periods is None:
            first, path = self.proportional(design, rows, *apart)

        def paths_of(chosen: Array) -> tuple[Paths, Array]:
            times = only[chosen] if only is not None and own_times else only
            own = periods and Periods(*(x[chosen] for x in astuple(periods)))
            paths = self.paths_under(
                design, log_baseline, rows.iloc[chosen], self.end, given, times, own
            )
            return paths, self._passed(paths.stratum, paths.breaks)

        episodes = len(self.edges)
        if only is not None:
            steps = len(self.time_grid.high) if design.varies_in_time else 0
            episodes = only.shape[1] + steps
        return Delta(self.baseline(fitted), design.columns(rows), path, first, paths_of, episodes)

    def along(self, fitted: FittedModel[Any], paths: Paths) -> Delta:
        """For paths that are already laid out."""
        passed, rows = self._passed(paths.stratum, paths.breaks), np.arange(len(paths.breaks))
        none = fitted.design.wrap(np.zeros((len(rows), 0)))
        return Delta(
            self.baseline(fitted),
            none,
            rows,
            rows,
            lambda chosen: (paths.take(chosen), passed[chosen]),
            passed.shape[1],
        )

    def remarks(self, fitted: FittedModel[Any]) -> list[Caution]:
        """The baseline is free, so the overall curve cannot be missed."""
        return []


def _coarser(stratum: Array) -> Array:
    """Joins each stratum's blocks, the more the later they are, so that there are few."""
    place = np.arange(len(stratum)) - np.searchsorted(stratum, stratum)
    step = np.ceil(_FINE_BLOCKS * np.log1p(place / _FINE_BLOCKS))
    return np.unique(np.column_stack([stratum, step]), axis=0, return_inverse=True)[1].ravel()


def unit_influence(fitted: FittedModel[Any]) -> UnitInfluence:
    """Of the units of any Cox fit that has its rows, whether or not its variance is robust."""
    likelihood, theta = partial_likelihood(fitted), fitted.estimate.theta
    on_coefficients = likelihood.scores(theta).widened().dense @ fitted.mode.covariance.dense
    return UnitInfluence(on_coefficients, likelihood.jump_influence(theta))


def partial_likelihood(fitted: FittedModel[Any]) -> PartialLikelihood:
    return require(fitted.likelihood, PartialLikelihood, "A partial likelihood")
