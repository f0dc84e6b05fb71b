"""What validation asks of a model: whom it was fitted to, its risks, and a fit without a fold."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from bayessplines._algebra.types import Array
from bayessplines._fitting.criteria import criterion_for
from bayessplines._fitting.methods import fit_mixed, fit_penalized
from bayessplines._fitting.newton import Problem
from bayessplines._fitting.options import BayesOptions, MixedOptions
from bayessplines._inference.diagnostics import Diagnostics, diagnose
from bayessplines._inference.provenance import Provenance
from bayessplines._inference.record import FitRecord
from bayessplines._models.events.event_setup import EventSetup
from bayessplines._models.events.follow_up import FollowUp
from bayessplines._sampling.posterior import fit_bayes


@dataclass(frozen=True)
class Outcomes:
    """People who are followed until an event of any cause."""

    follow_up: FollowUp
    cause: Array
    """Which of them have the event that is predicted."""


@dataclass(frozen=True, eq=False)
class RiskModel:
    """One fit's risk of its event. Competing risks extend it."""

    state: FitRecord[EventSetup]
    """The fit of the event that is predicted."""

    @property
    def cause(self) -> str | None:
        """The event's name, if others compete with it."""
        return None

    @property
    def states(self) -> list[FitRecord[EventSetup]]:
        """All the fits, that of the predicted event first."""
        return [self.state]

    @property
    def title(self) -> str:
        return self.state.title

    @property
    def data_words(self) -> str:
        return dict(self.state.facts)["Data"]

    @property
    def diagnostics(self) -> Diagnostics:
        return self.state.diagnostics

    @property
    def provenance(self) -> Provenance:
        return self.state.provenance

    def own_outcomes(self) -> Outcomes:
        data = self.state.setup.data
        return Outcomes(data, data.times.exact)

    def without(self, rows: Array) -> Self:
        """Fitted again without some rows of `own_outcomes`."""
        return replace(self, state=refitted(self.state, rows))

    def hazards(self, rows: pd.DataFrame, entry: Array, spans: Array) -> Array:
        """By row and span: -log(1 - risk) within that span of the row's entry."""
        if not entry.any():
            return self.state.setup.cumulative_hazard_of(self.state, rows, spans)
        times = entry[:, None] + np.append(0.0, spans)
        cumulative = self.state.setup.cumulative_hazard_of(self.state, rows, times)
        return np.maximum(cumulative[:, 1:] - cumulative[:, :1] * (entry[:, None] > 0), 0)


def refitted(state: FitRecord[EventSetup], left_out: Array) -> FitRecord[EventSetup]:
    """By the same method, with the same bases. Coefficients and smoothness are estimated anew."""
    own, design, options = state.setup.data, state.design, state.estimate.options
    setup = state.setup.observing(own.take(np.delete(np.arange(len(own.rows)), left_out)))
    likelihood = setup.likelihood(design)
    problem = Problem.flat(likelihood, design.layout)
    if isinstance(options, BayesOptions):
        options = replace(options, seed=state.estimate.seed)
        estimate = fit_bayes(likelihood, state.prior, options)
    elif isinstance(options, MixedOptions):
        estimate = fit_mixed(problem, options)
    else:
        # The marker model's GCV only chooses k, and leaves no smoothness for a criterion to choose.
        name = "aic" if options.criterion == "marker_gcv" else str(options.criterion)
        criterion = criterion_for(problem, name, options.folds, options.seed)
        estimate = fit_penalized(problem, options, criterion)
    new = replace(
        state, setup=setup, estimate=estimate, built=likelihood, candidates=(), results={}
    )
    new = replace(new, setup=setup.settled(new))
    return replace(new, diagnostics=diagnose(new)[0])
