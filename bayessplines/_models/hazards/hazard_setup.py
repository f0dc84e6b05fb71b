"""What the two hazard models share: a baseline and a predictor, followed along any row."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from bayessplines import _limits
from bayessplines._algebra.batches import batches
from bayessplines._algebra.types import Array
from bayessplines._data.table import distinct_rows, refuse_rows
from bayessplines._data.times import FIRST_INSTANT, EventTimes, reached, tie_near, tied_to
from bayessplines._data.values import numbers
from bayessplines._errors import DataError, ExtrapolationWarning, check_choice, warn
from bayessplines._inference.fitted import FittedModel
from bayessplines._inference.profiles import (
    as_time,
    typical_rows,
)
from bayessplines._models.events.event_setup import EventSetup, of_follow_up
from bayessplines._models.events.follow_up import FollowUp
from bayessplines._models.events.people import Periods
from bayessplines._models.hazards.paths import LogMasses, Paths
from bayessplines._terms.design import Design
from bayessplines._terms.episodes import (
    Episodes,
    TimeGrid,
    changes,
    follows_grid,
    timed_terms,
)
from bayessplines._terms.in_time import columns_on, onset_times
from bayessplines._terms.onset import Onset
from bayessplines._terms.strata import Strata
from bayessplines._terms.timed import History, TimedSmooth

_CHECKING_DRAWS = 100
_ROUNDED_UP = 1 + 1e-9
_NO_BASELINE = (
    "This fit was saved without its rows, and so without any baseline that has too few events to "
    "hide the people behind it. Those curves are blank."
)


@dataclass(frozen=True, eq=False, kw_only=True)
class HazardSetup(EventSetup):
    strata: Strata
    ends: Array
    """When follow-up ends in each stratum."""
    edges: Array
    """The times between which the baseline has its masses."""
    time_grid: TimeGrid
    onset_quartiles: dict[str, Array]
    """The lower and the upper, of each column behind the first marker's onset."""

    STEPS: ClassVar[bool]
    """Whether the baseline's masses are jumps."""
    frailty = "log hazard"

    @abstractmethod
    def log_baseline(
        self, fitted: FittedModel[Any], stratum: Array, breaks: Array
    ) -> LogMasses: ...

    @cached_property
    def stratum(self) -> Array:
        """Of each row."""
        return self.strata.codes(self.data.rows)

    @property
    def rate_name(self) -> str:
        """A hazard is a rate among those who have had no event."""
        return "rate" if self.repeats else "hazard"

    def censoring_groups(self) -> Array:
        return self.stratum

    def history(self, design: Design) -> History:
        own = self.data
        return own.history or history_of(own, design.predictors[0].onsets, own.subjects)

    def marker_time(self, design: Design, rows: pd.DataFrame, option: str) -> Array:
        onsets = list(onset_times(design, rows).values())
        if not onsets:
            raise DataError(f"{option}='marker' needs a marker() or since() term in the formula.")
        last = np.max(np.where(np.isinf(onsets), -1, onsets), axis=0)
        refuse_rows(
            rows.index,
            last < 0,
            f"{option}='marker' needs an onset, but there is none",
            "Give one.",
        )
        return last[:, None]

    def warn_unobserved(self, times: Array, stratum: Array) -> None:
        """For a use that goes on past the follow-up. `times` is as in `past_follow_up`."""
        how = "no further events are assumed" if self.STEPS else "the hazard is extrapolated"
        self._warn(times, stratum, f"Beyond it, {how}.")

    def past_follow_up(self, times: Array, stratum: Array, asked: bool = True) -> Array:
        """Where a quantity is to be blank. `times` has a row for each of `stratum`, or one for all.

        Times that the user `asked` for get a warning with the reason.
        """
        if asked:
            self._warn(times, stratum, "The data say nothing of later times, so those are blank.")
        return times > self.ends[stratum, None] * _ROUNDED_UP

    def _warn(self, times: Array, stratum: Array, consequence: str) -> None:
        first, ends = self.first_entry, self.ends[stratum]
        beyond = np.max(times, axis=-1) > ends * _ROUNDED_UP
        if beyond.any():
            where = " in one stratum" if len(self.strata) > 1 else ""
            message = f"Follow-up ends at {ends[beyond].min():g}{where}. {consequence}"
            warn(ExtrapolationWarning(message if ends[beyond].min() else _NO_BASELINE))
        if reached(times.min()) < first:
            warn(
                ExtrapolationWarning(
                    f"No one is observed before {first:g}, so curves are for those who reach it."
                )
            )

    def proportional(self, design: Design, rows: pd.DataFrame, *more: Array) -> tuple[Array, Array]:
        """The first row of each set with proportional hazards, and each row's set.

        Rows that differ in any of `more` are kept apart.
        """
        traits = [self.strata.codes(rows), *onset_times(design, rows).values(), *more]
        traits += [
            x for _, own in timed_terms(design, TimedSmooth) for x in own.multipliers(rows).T
        ]
        firsts, position = distinct_rows(pd.DataFrame(dict(enumerate(traits))))
        return firsts.index.to_numpy(), position

    def start(self, design: Design, rows: pd.DataFrame, given: float | str | None) -> Array:
        """The time until which each row is known to be event-free, as a column."""
        if isinstance(given, str):
            check_choice("given", given, ["marker"])
            return self.marker_time(design, rows, "given")
        time = 0.0 if given is None else max(as_time(given, "given"), FIRST_INSTANT)
        return np.full((len(rows), 1), time)

    def warn_beyond(self, times: Array, rows: pd.DataFrame) -> None:
        self.warn_unobserved(times, self.strata.codes(rows))

    def paths_to(
        self,
        fitted: FittedModel[Any],
        rows: pd.DataFrame,
        times: Array,
        given: float | str | None = None,
        periods: Periods | None = None,
    ) -> Paths:
        """Paths whose cumulative hazard is to be read at these times and no others."""
        baseline, only = partial(self.log_baseline, fitted), times if self.STEPS else None
        return self.paths_under(fitted.design, baseline, rows, times.max(), given, only, periods)

    def paths(
        self,
        fitted: FittedModel[Any],
        rows: pd.DataFrame,
        horizon: float,
        given: float | str | None = None,
        only: Array | None = None,
    ) -> Paths:
        """Paths that are to be read at `only` some times pool the steps that lie between those."""
        baseline = partial(self.log_baseline, fitted)
        return self.paths_under(fitted.design, baseline, rows, horizon, given, only)

    def paths_under(
        self,
        design: Design,
        log_baseline: Callable[[Array, Array], LogMasses],
        rows: pd.DataFrame,
        horizon: float,
        given: float | str | None = None,
        only: Array | None = None,
        periods: Periods | None = None,
    ) -> Paths:
        """The same, for a baseline that needs no fit. A row counts only within its period."""
        edges, count = self.edges, len(rows)
        if only is not None:
            edges = np.append(
                0, self.time_grid.high if follows_grid(design, self.time_grid) else []
            )
        _limits.EPISODES.check(count * len(edges), "The rows times the baseline's steps are")
        start = tied_to(self.start(design, rows, given), self.edges)
        onsets = {o: tied_to(times, self.edges) for o, times in onset_times(design, rows).items()}
        end = max(horizon, self.end)
        cuts = [
            (np.zeros(count) if onset is None else onsets[onset])[:, None] + times
            for onset, times in changes(design, self.time_grid)
        ]
        if only is not None:
            cuts.append(np.broadcast_to(reached(only), (count, only.shape[-1])))
        stop = np.full((count, 1), np.inf)
        if periods is not None:
            first, stop = (tied_to(t, self.edges)[:, None] for t in (periods.start, periods.stop))
            start = np.maximum(start, first)
            cuts.append(stop)
        own = np.clip(np.column_stack([start, *onsets.values(), *cuts]), edges[0], end)
        breaks = np.sort(np.hstack([np.tile(np.append(edges, end), (count, 1)), own]), axis=1)
        parent = np.repeat(np.arange(count), breaks.shape[1] - 1)
        episodes = Episodes(parent, breaks[:, :-1].ravel(), breaks[:, 1:].ravel())
        stratum, counted = self.strata.codes(rows), (np.diff(breaks) > 0) & (breaks[:, 1:] > start)
        counted &= breaks[:, 1:] <= stop
        columns = columns_on(design, rows, onsets, episodes, self.time_grid)
        return Paths(breaks, self.STEPS, stratum, counted, columns, log_baseline(stratum, breaks))

    def cumulative_hazard_of(
        self, fitted: FittedModel[Any], rows: pd.DataFrame, times: Array
    ) -> Array:
        theta, parameters = fitted.estimate.theta[None], fitted.parameters
        if parameters.bayesian:  # the hazard at the mean of log frailties is below the mean hazard
            theta = parameters.draws[:: max(1, len(parameters.draws) // _CHECKING_DRAWS)]
        if times.ndim == 1 and not fitted.design.predictors[0].is_timed:
            return self._in_proportion(fitted, theta, rows, times)
        pooled = self.STEPS and not follows_grid(fitted.design, self.time_grid)
        episodes = times.shape[-1] + (0 if pooled else len(self.time_grid.high))
        parts = []
        for batch in batches(len(rows), episodes):
            own = times if times.ndim == 1 else times[batch]
            paths = self.paths_to(fitted, rows.iloc[batch], own)
            at = paths.locate(own)
            parts.append(sum(at.cumulative(paths.masses(each[None], None)[0]) for each in theta))
        return np.vstack(parts) / len(theta)

    def _in_proportion(
        self, fitted: FittedModel[Any], theta: Array, rows: pd.DataFrame, times: Array
    ) -> Array:
        """With no term in time, every row's hazard is a multiple of any other's in its stratum."""
        _, first, own = np.unique(self.strata.codes(rows), return_index=True, return_inverse=True)
        paths, columns = self.paths_to(fitted, rows.iloc[first], times), fitted.design.columns(rows)
        at, total = paths.locate(times), np.zeros((len(rows), len(times)))
        for each in theta:
            eta, hazards = columns(each), at.cumulative(paths.masses(each[None], None)[0])
            total += (
                hazards[own]
                * (np.exp(np.minimum(eta - eta[first][own], 300)) / len(theta))[:, None]
            )
        return total

    def typical_rows(self, design: Design) -> pd.DataFrame:
        """With a marker: never marked, and an early and a late onset."""
        onsets = design.predictors[0].onsets
        if not onsets:
            return super().typical_rows(design)
        typical = typical_rows(design, (), by_level=False).iloc[[0, 0, 0]].reset_index(drop=True)
        for onset in onsets[1:]:
            typical[list(onset.expression.variables)] = np.nan
        for name, quartiles in self.onset_quartiles.items():
            typical[name] = [np.nan, *quartiles]
        return typical


def history_of(follow_up: FollowUp, onsets: list[Onset], subject: Array) -> History:
    rows, times = follow_up.rows, follow_up.times
    tied = tie_near(times.entry, times.left, times.right, *(o.times(rows) for o in onsets))
    return History(EventTimes(*tied[:3]), dict(zip(onsets, tied[3:], strict=True)), subject)


def of_hazards(follow_up: FollowUp, strata: Strata, onsets: Sequence[Onset]) -> dict[str, Any]:
    """The fields that every `HazardSetup` takes from its rows."""
    rows, exit, ends = follow_up.rows, follow_up.times.exit, np.zeros(len(strata))
    np.maximum.at(ends, strata.codes(rows), exit)
    quartiles = {}
    for onset in onsets[:1]:
        marked = rows[onset.times(rows) < exit]
        for name in onset.expression.variables if len(marked) else ():
            quartiles[name] = np.quantile(numbers(marked[name]), [0.25, 0.75], method="nearest")
    return of_follow_up(follow_up) | {"strata": strata, "ends": ends, "onset_quartiles": quartiles}
