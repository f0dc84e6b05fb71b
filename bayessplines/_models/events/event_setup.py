"""What the models of event times share: their grids, their rows and their check of fit."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from bayessplines._algebra.types import Array
from bayessplines._data.times import reached
from bayessplines._errors import MISFIT, Caution, DataError
from bayessplines._inference.fitted import FittedModel, Setup, fingerprint
from bayessplines._inference.profiles import unused_name
from bayessplines._likelihoods.base import Likelihood
from bayessplines._models.events import checks
from bayessplines._models.events.follow_up import FollowUp
from bayessplines._models.events.simulated_censoring import censor
from bayessplines._terms.design import Design

_TIE_BREAK = 1e-9


@dataclass(frozen=True, eq=False, kw_only=True)
class EventSetup(Setup[FollowUp]):
    first_entry: float
    end: float
    id: str | None = None
    """The column that names the subjects."""
    repeats: str | None = None
    """If subjects are followed after an event, their `subjects.dependence`."""

    STEPS: ClassVar[bool] = False
    """Whether survival falls in jumps."""

    @abstractmethod
    def cumulative_hazard_of(
        self, fitted: FittedModel[Any], rows: pd.DataFrame, times: Array
    ) -> Array:
        """At the estimate. `times` has a row for each of `rows`, or is a vector for all."""

    def cumulative_hazard(self, fitted: FittedModel[Any], chosen: Array, times: Array) -> Array:
        """The same, for the chosen rows of the data."""
        return self.cumulative_hazard_of(fitted, self.data.rows.iloc[chosen], times)

    def to_check(self, fitted: FittedModel[Any], draws: int = 10) -> list[checks.CumulativeHazard]:
        """The hazards to hold against the data: the fitted one or, with groups, some `draws`.

        Estimated effects of groups are shrunk, so even a true model would fail a check on them.
        Each draw is scaled to expect as many events as the fit does.
        """
        fitted.require_our_likelihood()
        estimate, own = fitted.estimate, partial(self.cumulative_hazard, fitted)
        if not fitted.design.grouped:
            return [own]
        rng = np.random.default_rng([estimate.seed, 4])
        if estimate.posterior is None:
            drawn = estimate.theta + estimate.covariance.draws(draws, rng)
        else:
            drawn = rng.choice(estimate.posterior.draws, draws)
        of_groups = np.zeros(len(estimate.theta), dtype=bool)
        for placed in fitted.design.grouped:
            of_groups[placed.span] = True
        expected = self.data.weights @ checks.cox_snell(self.data, own).exit

        def under(theta: Array) -> checks.CumulativeHazard:
            moved = replace(fitted, estimate=replace(estimate, theta=theta, posterior=None))
            hazard = partial(self.cumulative_hazard, moved)
            factor = expected / (self.data.weights @ checks.cox_snell(self.data, hazard).exit)
            return lambda rows, times: factor * hazard(rows, times)

        return [under(theta) for theta in np.where(of_groups, drawn, estimate.theta)]

    def marker_time(self, design: Design, rows: pd.DataFrame, option: str) -> Array:
        """Each row's last onset, as a column."""
        raise DataError(f"{option}='marker' needs a hazard model with a marker() or since() term.")

    def warn_beyond(self, times: Array, rows: pd.DataFrame) -> None:
        """Warn if the model says little of these rows at these times."""

    def observing(self, follow_up: FollowUp) -> Self:
        """The same model, ready to be fitted to some of its rows."""
        return replace(self, observed=follow_up)

    def settled(self, fitted: FittedModel[Any]) -> Self:
        """With anything that a fit keeps beside its estimate."""
        return self

    def event_times(self, design: Design, theta: Array, rng: np.random.Generator) -> Array:
        """(draw, row) times, given no event before entry. Any beyond `end` may be infinite."""
        raise DataError("Predictive sampling is not available for this model.")

    def censoring_groups(self) -> Array:
        """Rows with the same number here are taken to be censored alike."""
        return np.zeros(len(self.data.rows), int)

    def units(self) -> Array:
        return self.data.unit

    def outcomes(self) -> Array:
        return np.column_stack([self.data.times.left, self.data.times.right])

    def simulate(
        self, design: Design, likelihood: Likelihood, theta: Array, rng: np.random.Generator
    ) -> Array:
        self.check_simulable()
        return self.as_seen(self.event_times(design, theta, rng), rng)

    def check_simulable(self) -> None:
        own = self.data
        if own.has_markers or len(np.unique(own.unit)) < len(own.unit):
            raise DataError(
                "Event times cannot be simulated with marker(), since() or several rows to an id=, "
                "as the data do not say how covariates would have gone on after an event. "
                "Use plot_check()."
            )
        if (own.weights != 1).any():
            raise DataError(
                "Predictive sampling needs a row for each person, and no weights= or counts=."
            )

    def as_seen(self, events: Array, rng: np.random.Generator) -> Array:
        """The left and right ends that follow-up like the data's gives (draw, row) event times."""
        own, group = self.data, self.censoring_groups()
        events = np.maximum(events, reached(own.times.entry))
        seen = np.empty((*events.shape, 2))
        for each in np.unique(group):
            rows = np.flatnonzero(group == each)
            seen[:, rows] = censor(events[:, rows], own.times.take(rows), rng)
        return seen

    def as_numbers(self, outcomes: Array, rng: np.random.Generator) -> dict[str, Array]:
        """A censored time ties with its own replicates. Breaking those ties at random makes its
        PIT uniform over the probability beyond it, as it should be."""
        if self.data.times.bracketed.any():
            raise DataError(
                "ArviZ's predictive plots need one number for each row, and an event in an "
                "interval has two. Use plot_predictive(), or to_arviz() without predictive=True."
            )
        time, censored = outcomes[..., 0], np.isinf(outcomes[..., 1])
        time = time * (1 + _TIE_BREAK * censored * rng.random(time.shape))
        return {"outcome": time, "event": (~censored).astype(np.int64)}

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

    def remarks(self, fitted: FittedModel[Any]) -> list[Caution]:
        if fitted.estimate.own_likelihood:
            return []
        times, quantity, slack = self.data.times, "survival", 0.05
        grid = np.quantile(times.exit, np.linspace(0.02, 0.95, 32))
        if self.repeats and times.bracketed.any():
            return []
        if self.repeats:
            table, quantity = (
                checks.count_table(self.data, self.to_check(fitted), grid),
                "mean count",
            )
            slack *= table["observed"].max()
        elif times.bracketed.any():
            table = checks.interval_table(self.data, self.to_check(fitted, 1)[0])
        else:
            table = checks.survival_table(self.data, self.to_check(fitted), grid)
        excess = (table["fitted"] - table["observed"]).abs() - np.maximum(4 * table["se"], slack)
        if not (excess[table["se"] > 0] > 0).any():
            return []
        worst = table.loc[excess[table["se"] > 0].idxmax()]
        text = (
            f"The model fits badly: at time {worst['time']:.4g} its {quantity} is "
            f"{worst['fitted']:.2f}, where the data show {worst['observed']:.2f}."
        )
        return [Caution(text, MISFIT)]


def of_follow_up(follow_up: FollowUp) -> dict[str, Any]:
    """The fields that every `EventSetup` has."""
    first, last = follow_up.times.entry.min(), follow_up.times.exit.max()
    return {"observed": follow_up, "first_entry": float(first), "end": float(last)}
