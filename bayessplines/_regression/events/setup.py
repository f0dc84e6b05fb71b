"""What the models of event times share: their grids, their rows and their check of fit."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from bayessplines._algebra.types import Array
from bayessplines._errors import MISFIT, Caution
from bayessplines._inference.fitted import Fitted
from bayessplines._inference.profiles import unused_name
from bayessplines._inference.setup import Setup, fingerprint
from bayessplines._regression.events import checks
from bayessplines._regression.events.follow_up import FollowUp
from bayessplines._terms.design import Design


@dataclass(frozen=True, eq=False, kw_only=True)
class EventSetup(Setup[FollowUp]):
    first_entry: float
    end: float

    @abstractmethod
    def cumulative_hazard(self, fitted: Fitted[Any], chosen: Array, times: Array) -> Array:
        """At the estimate, for the chosen rows of the data; `times` broadcasts against a column."""

    def axis(self, design: Design) -> str:
        return unused_name("time", [covariate.name for covariate in design.covariates])

    def default_grid(self) -> Array:
        return np.linspace(self.first_entry, self.end, 200)

    def fingerprint(self, kind: str = "times", *more: Array) -> str:
        times, weights = self.data.times, self.data.weights
        weighted = (weights,) if (weights != 1).any() else ()
        outcome = times.entry, times.left, times.right
        return fingerprint(kind, self.data.rows.index, *outcome, *weighted, *more)

    @property
    def can_check(self) -> bool:
        """Whether there is a model-free curve to check against."""
        return self.has_rows and not (
            self.data.times.bracketed.any() and self.data.times.entry.any()
        )

    def remarks(self, fitted: Fitted[Any]) -> list[Caution]:
        times = self.data.times
        if fitted.estimate.own_likelihood:
            return []
        if times.bracketed.any():  # Turnbull's curve has no quick standard error
            return []
        grid = np.quantile(times.exit, np.linspace(0.02, 0.95, 32))
        table = checks.survival_table(self.data, partial(self.cumulative_hazard, fitted), grid)
        excess = (table["fitted"] - table["observed"]).abs() - np.maximum(4 * table["se"], 0.05)
        if not (excess[table["se"] > 0] > 0).any():
            return []
        worst = table.loc[excess[table["se"] > 0].idxmax()]
        text = (
            f"The model fits badly: at time {worst['time']:.4g} its survival is "
            f"{worst['fitted']:.2f}, where the data show {worst['observed']:.2f}."
        )
        return [Caution(text, MISFIT)]


def of_follow_up(follow_up: FollowUp) -> dict[str, Any]:
    """The fields that every `EventSetup` has."""
    first, last = follow_up.times.entry.min(), follow_up.times.exit.max()
    return {"observed": follow_up, "first_entry": float(first), "end": float(last)}
