"""The likelihood of follow-up under a baseline that is constant within intervals."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayessplines._algebra.batches import in_batches
from bayessplines._algebra.totals import running_total
from bayessplines._algebra.types import Array
from bayessplines._errors import Caution
from bayessplines._inference.fitted import FittedModel
from bayessplines._inference.monotone import first_passage
from bayessplines._inference.profiles import unused_name
from bayessplines._likelihoods.cell_ranges import CellRanges
from bayessplines._likelihoods.integrated_hazard import (
    Contributions,
    IntegratedHazard,
    WholeIntervalHazard,
)
from bayessplines._models.hazards import sharing
from bayessplines._models.hazards.hazard_setup import HazardSetup
from bayessplines._models.hazards.interval_split import split_at_intervals
from bayessplines._models.hazards.paths import LogMasses, Paths
from bayessplines._terms.design import Design
from bayessplines._terms.episodes import Episodes, TimeGrid, constant_episodes
from bayessplines._terms.in_time import columns_on
from bayessplines._terms.strata import Strata
from bayessplines._terms.timed import TIME

_SIMULATED_TOGETHER = 1000
"""Rows. This fixes the order in which a seed's random numbers are used."""


@dataclass(frozen=True, eq=False, kw_only=True)
class PiecewiseSetup(HazardSetup):
    STEPS = False

    @property
    def QUANTITIES(self) -> tuple[str, ...]:
        return "mean_count" if self.repeats else "survival", "hazard"

    def likelihood(self, design: Design) -> IntegratedHazard | WholeIntervalHazard:
        history, time_grid, split = self.history(design), self.time_grid, None
        times, onsets = history.times, history.onsets
        if not times.bracketed.any():
            rows = Episodes(np.arange(len(times)), times.entry, times.left)
            split = split_at_intervals(design, rows, onsets, time_grid, self.stratum)
        if split is None:
            return self.in_episodes(design)
        own = self.in_episodes(design, split.episodes)
        return WholeIntervalHazard(
            replace(own, columns=own.columns.expanded()),
            split.whole_intervals(design, self.data.rows, onsets, time_grid, self._ranges),
            partial(self.in_episodes, design),
            own.robust,
        )

    def in_episodes(self, design: Design, only: Episodes | None = None) -> IntegratedHazard:
        """With every episode of follow-up stored, or with `only` some episodes of the rows."""
        follow_up, history, time_grid = self.data, self.history(design), self.time_grid
        rows, times = follow_up.rows, history.times
        # Every row has a contribution that it survived, and some a second that holds their event.
        row = np.append(np.arange(len(rows)), np.flatnonzero(times.bracketed))
        holds_event = np.arange(len(row)) >= len(rows)
        start = np.where(holds_event, times.left[row], times.entry[row])
        stop = np.where(holds_event, times.right[row], times.left[row])
        onsets = {onset: t[row] for onset, t in history.onsets.items()}
        episodes = only or constant_episodes(
            design, Episodes(np.arange(len(row)), start, stop), onsets, time_grid
        )
        contribution, episodes = episodes.parent, replace(episodes, parent=row[episodes.parent])
        return IntegratedHazard(
            columns=columns_on(design, rows, history.onsets, episodes, time_grid),
            cell_ranges=self._ranges(self.stratum[episodes.parent], episodes.start, episodes.stop),
            contribution=contribution,
            event=times.exact[episodes.parent] & (episodes.stop == stop[contribution]),
            contributions=Contributions(holds_event, follow_up.weights[row], follow_up.unit[row]),
            baseline=design.columns(baseline_cells(self.strata, time_grid), 1),
            widths=np.tile(time_grid.high - time_grid.low, len(self.strata)),
            robust=follow_up.robust,
        )

    def _ranges(self, stratum: Array, start: Array, stop: Array) -> CellRanges:
        edges, count = (
            np.append(self.time_grid.low[0], self.time_grid.high),
            len(self.time_grid.high),
        )
        first, last = (np.interp(t, edges, np.arange(count + 1)) for t in (start, stop))
        return CellRanges(stratum * count + first, stratum * count + last, count * len(self.strata))

    def without_rows(self, fitted: FittedModel[Any]) -> tuple[PiecewiseSetup, list[Caution]]:
        """With few events, the default is a cut at each. Such cuts are moved to pooled times."""
        data, times = self.data, self.data.times
        ends = sharing.rounded_ends(self.ends, self.stratum, times.exit)
        bare = replace(self, observed=None, ends=ends)
        seen, position = np.unique(times.exit[times.exact], return_inverse=True)
        events = np.bincount(position, data.people[times.exact])
        if (events >= sharing.POOLED_EVENTS).all() or not np.isin(seen, self.edges).all():
            return bare, []
        cuts = sharing.PooledTimes.of(seen, events, self.first_entry, self.end).times
        if not len(cuts):
            cuts = np.linspace(self.first_entry, self.end, len(self.edges))
        edges = np.unique([self.first_entry, *cuts, self.end])
        text = (
            "This fit was saved without its rows. Its cuts were the times of single events and "
            "have been moved, so curves differ slightly from those of the original fit."
        )
        time_grid = between(edges, self.time_grid.lags)
        return replace(bare, edges=edges, time_grid=time_grid), [Caution(text, "pooled baseline")]

    def log_baseline(self, fitted: FittedModel[Any], stratum: Array, breaks: Array) -> LogMasses:
        return self.log_masses(fitted.design, stratum, breaks)

    def event_times(self, design: Design, theta: Array, rng: np.random.Generator) -> Array:
        rows, entry, parts = self.data.rows, self.data.times.entry, []
        for batch in np.array_split(np.arange(len(rows)), 1 + len(rows) // _SIMULATED_TOGETHER):
            baseline = partial(self.log_masses, design)
            paths = self.paths_under(design, baseline, rows.iloc[batch], self.end)
            draw = partial(times_along, paths, entry[batch, None], rng)
            parts.append(in_batches(draw, theta, paths.counted.size))
        return np.hstack(parts)

    def log_masses(self, design: Design, stratum: Array, breaks: Array) -> LogMasses:
        middle = self.time_grid.middle
        cells = stratum[:, None] * len(middle) + self.time_grid.containing(breaks[:, 1:])
        used, position = np.unique(cells, return_inverse=True)
        rows = baseline_rows(self.strata, used // len(middle), middle[used % len(middle)])
        log_hazard, widths = design.columns(rows, 1), np.diff(breaks)
        log_widths = np.log(np.maximum(widths, 1e-300))
        return lambda theta, numbers: (
            log_hazard(theta)[:, position.reshape(widths.shape)] + log_widths
        )


def between(edges: Array, lags: int) -> TimeGrid:
    return TimeGrid(edges[:-1], (edges[:-1] + edges[1:]) / 2, edges[1:], lags)


def baseline_holds_at(design: Design) -> str:
    """In words, the values of the tv() covariates at which the baseline has its stated form."""
    held = []
    for smooth in design.predictors[0].along_follow_up:
        by, centre = smooth.by, smooth.by_centre
        if by is None:
            continue
        if smooth.level is None:
            held.append(f"{by.name} = {centre:.4g}")
        elif centre:
            held.append(f"[{by.name} = {by.levels[smooth.level]}] = {centre:.4g}")
        else:
            held.append(f"{by.name} = {by.levels[0]}")
    return " and ".join(dict.fromkeys(held))


def times_along(paths: Paths, entry: Array, rng: np.random.Generator, theta: Array) -> Array:
    """When the hazard since entry has added up to a unit exponential."""
    knots, widths = np.maximum(paths.breaks, entry), np.diff(paths.breaks)
    masses = paths.masses(theta, None) * (np.diff(knots) / np.where(widths > 0, widths, 1))
    scaled = running_total(masses, -1) / rng.standard_exponential((len(theta), len(entry), 1))
    return first_passage(knots, scaled, -np.expm1([-1.0]), steps=False)[..., 0]


def stratum_column(strata: Strata) -> str:
    return unused_name(strata.name, [TIME])


def baseline_rows(strata: Strata, stratum: Array, times: Array) -> pd.DataFrame:
    """The table on which the baseline's terms are evaluated."""
    rows = pd.DataFrame({TIME: times})
    if len(strata) > 1:
        rows[stratum_column(strata)] = pd.Categorical.from_codes(stratum, strata.labels)
    return rows


def baseline_cells(strata: Strata, time_grid: TimeGrid) -> pd.DataFrame:
    """That table for every interval of every stratum."""
    middle, count = time_grid.middle, len(strata)
    return baseline_rows(strata, np.repeat(np.arange(count), len(middle)), np.tile(middle, count))
