"""One fitted hazard, as a way out of a state. Only here do the three models differ."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayessplines._algebra.types import Array
from bayessplines._inference.fitted import Fitted
from bayessplines._regression.hazards.setup import HazardSetup
from bayessplines._regression.threshold.setup import processes
from bayessplines._terms.pieces import changes

_SMOOTH_KNOTS = 150


@dataclass(frozen=True)
class Quantity:
    """A function of a stack of parameter vectors, and of their numbers among the draws."""

    of: Callable[[Array, range | None], Array]
    cells: int
    """The memory that it needs for each vector."""


@dataclass(frozen=True, eq=False)
class Transition:
    fitted: Fitted[Any]
    span: slice
    """Where its parameters are among those of all the transitions."""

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

    def cumulative(
        self, rows: pd.DataFrame, times: Array, given: float | str | None, pooled: bool
    ) -> Quantity:
        """The hazard from `given` to each time, by draw, row and time.

        With `pooled`, the jumps between the times are added up first, which is quicker for few.
        """
        fitted, setup = self.fitted, self.fitted.setup
        if isinstance(setup, HazardSetup):
            only = times if pooled and self.jumps else None
            paths = setup.paths(fitted, rows, times.max(), given, only)
            at = paths.locate(times)
            return Quantity(
                lambda theta, numbers: at.cumulative(paths.masses(theta[:, self.span], numbers)),
                paths.counted.size + at.segment.size,
            )
        own, start = processes(fitted.design, rows), setup.start(given)
        ends = np.maximum(np.append(start, times), start)

        def hazard(theta: Array, numbers: range | None) -> Array:
            log_survival = own(theta[:, self.span]).log_survival(ends)
            return log_survival[..., :1] - log_survival[..., 1:]

        return Quantity(hazard, len(rows) * len(ends))

    def warn_unobserved(self, rows: pd.DataFrame, times: Array) -> None:
        setup = self.fitted.setup
        if isinstance(setup, HazardSetup):
            setup.warn_unobserved(times, setup.strata.codes(rows))
