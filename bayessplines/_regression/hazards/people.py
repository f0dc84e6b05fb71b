"""Whom a curve of a hazard model is for, and from when."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayessplines._algebra.types import Array
from bayessplines._inference.fitted import FittedModel
from bayessplines._inference.profiles import Profiles
from bayessplines._regression.events.patients import Periods
from bayessplines._regression.hazards.paths import Paths

_AVERAGING_POINTS = 500


@dataclass(frozen=True)
class People:
    fitted: FittedModel[Any]
    """For an average over groups, that of `over_groups`."""
    profiles: Profiles
    origin: Array
    """A column: where each row's clock starts."""
    given: float | str | None
    periods: Periods | None
    total: Callable[[Array], Array]
    """See `Patients.total`."""

    def paths(self, only: Array | None = None) -> Paths:
        """Over the whole follow-up, or to be read at `only` some times."""
        setup, rows = self.fitted.setup, self.profiles.rows
        if only is None:
            return setup.paths(self.fitted, rows, setup.end, self.given)
        return setup.paths_to(self.fitted, rows, only, self.given, self.periods)

    @property
    def followed(self) -> Array:
        """A column: for how long, on its own clock, each row or else their mixture is followed."""
        setup = self.fitted.setup
        own = setup.ends[setup.strata.codes(self.profiles.rows), None] - self.origin
        return own if self.profiles.shares is None else own.min(keepdims=True)

    def common_knots(self) -> Array:
        """Times on the rows' own clocks at which to read a mixture. Its hazard is not constant
        between the baseline's edges, and rows with different origins share none."""
        setup, origins = self.fitted.setup, np.unique(self.origin)
        even = np.linspace(-origins.max(), setup.end - origins.min(), _AVERAGING_POINTS)
        few = len(origins) == 1 or len(origins) * len(setup.edges) <= 10 * _AVERAGING_POINTS
        return np.union1d(even, setup.edges - origins[:, None] if few else [])
