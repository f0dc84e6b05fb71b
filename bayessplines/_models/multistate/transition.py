"""One fitted hazard, as a transition between states. Only here do the three models differ."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from bayessplines._algebra.types import Array
from bayessplines._inference.fitted import FittedModel
from bayessplines._likelihoods.cox import Jumps
from bayessplines._models.hazards.hazard_setup import HazardSetup
from bayessplines._models.hazards.influence import Influence
from bayessplines._models.multistate.increments import (
    FirstHittingIncrements,
    Increments,
    ProportionalIncrements,
)
from bayessplines._terms.episodes import changes

_SMOOTH_KNOTS = 150


def with_jumps(fitted: FittedModel[Any], jumps: Jumps | None) -> FittedModel[Any]:
    return fitted if jumps is None else replace(fitted, setup=replace(fitted.setup, jumps=jumps))


@dataclass(frozen=True, eq=False)
class Transition:
    fitted: FittedModel[Any]
    """A Cox fit has the jumps that were estimated together with those of the other transitions."""
    unmarked_jumps: Jumps | None = None
    """Of a marker model, for those who may still leave by the marker."""
    influence: Influence | None = None
    """Under a robust variance."""
    linked: bool = False
    """Whether the units of that are those of the other linked transitions."""
    own_columns: Mapping[str, str] = field(default_factory=dict)
    """Columns of the rows that only this fit reads, and its names for them."""

    @property
    def jumps(self) -> bool:
        """Whether its hazard is all at its `knots`, as a Cox model's is."""
        return isinstance(self.fitted.setup, HazardSetup) and self.fitted.setup.STEPS

    @property
    def first(self) -> float:
        """The time before which it has no hazard, because no one was observed."""
        setup = self.fitted.setup
        return setup.first_entry if isinstance(setup, HazardSetup) else 0.0

    def knots(self, horizon: float) -> Array:
        """Times between which the hazard is zero, constant, or very nearly constant."""
        setup = self.fitted.setup
        if self.jumps:
            return setup.edges[1:]
        if isinstance(setup, HazardSetup):
            own = changes(self.fitted.design, setup.time_grid)
            return np.concatenate([setup.edges, *(cuts for onset, cuts in own if onset is None)])
        # A first-hitting hazard changes fastest soon after zero.
        end = max(horizon, setup.end)
        early = np.geomspace(1e-4 * setup.end, end, _SMOOTH_KNOTS)
        return np.append(early, np.linspace(0, end, _SMOOTH_KNOTS))

    @property
    def unmarked(self) -> Transition:
        return replace(self, fitted=with_jumps(self.fitted, self.unmarked_jumps))

    def increments(
        self,
        rows: pd.DataFrame,
        ends: Array,
        given: float | str | None,
        pooled: bool,
        with_onsets: Callable[[pd.DataFrame], pd.DataFrame] | None = None,
    ) -> Increments:
        """The hazard from `given` on, in the steps that have these ends.

        With `pooled`, the jumps between the ends are added up first, which is quicker for few.
        `with_onsets` repeats each of some rows for several onsets.
        """
        others = list(self.own_columns.values())
        rows = rows.drop(columns=others, errors="ignore").rename(columns=self.own_columns)
        if isinstance(self.fitted.setup, HazardSetup):
            return ProportionalIncrements(self.fitted, rows, ends, given, pooled, with_onsets)
        return FirstHittingIncrements(self.fitted, rows, ends, given)

    def paths(self, rows: pd.DataFrame) -> int:
        """How many sets of rows with proportional hazards `increments` would lay out."""
        setup = self.fitted.setup
        if not isinstance(setup, HazardSetup):
            return 1
        return len(setup.proportional(self.fitted.design, rows)[0])

    def past_follow_up(self, rows: pd.DataFrame, times: Array, asked: bool) -> Array:
        """By row and time, where a result is to be blank. A first-hitting model extrapolates."""
        setup = self.fitted.setup
        if isinstance(setup, HazardSetup):
            return setup.past_follow_up(times, setup.strata.codes(rows), asked)
        setup.warn_beyond(times, rows)
        return np.zeros((len(rows), len(times)), dtype=bool)

    def one_event(self, rows: pd.DataFrame, start: float, given: float | None) -> Array:
        """For each row, the hazard that the first event after `start` adds to a Cox baseline."""
        if not self.jumps:
            return np.zeros(len(rows))
        setup = replace(self.fitted.setup, robust=False)
        first = setup.next_event(setup.strata.codes(rows), np.full((len(rows), 1), start))
        own = setup.delta(self.fitted, rows, given, first).hazards(first)
        return (own.estimate * np.minimum(own.from_jumps, 1))[:, 0]
