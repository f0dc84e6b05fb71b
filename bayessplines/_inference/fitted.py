"""An estimate with its design and its model: all that curves and tests are worked out from."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Generic, TypeVar

import pandas as pd

from bayessplines._engines.criteria import Criterion, criterion_for
from bayessplines._engines.estimate import Estimate
from bayessplines._engines.newton import Mode, Problem, find_mode
from bayessplines._engines.options import BayesOptions, PenalizedOptions
from bayessplines._engines.prior import Prior
from bayessplines._inference.parameters import Parameters
from bayessplines._inference.setup import Setup
from bayessplines._likelihoods.base import Likelihood
from bayessplines._state import WithoutCaches
from bayessplines._terms.design import Design

AnySetup = TypeVar("AnySetup", bound=Setup[Any], covariant=True)


@dataclass(frozen=True, eq=False, kw_only=True)
class Fitted(WithoutCaches, Generic[AnySetup]):
    setup: AnySetup
    design: Design
    estimate: Estimate
    built: Likelihood | None = None
    """The likelihood, if it is at hand. Otherwise it is made from the rows when first needed."""

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"built": None}

    @property
    def rows(self) -> pd.DataFrame:
        return self.setup.data.rows

    @cached_property
    def likelihood(self) -> Likelihood:
        return self.built or self.setup.likelihood(self.design)

    @cached_property
    def problem(self) -> Problem:
        options, layout = self.estimate.options, self.design.layout
        if isinstance(options, BayesOptions):
            return Prior.of(layout, options.priors).problem(self.likelihood)
        return Problem.flat(self.likelihood, layout)

    @cached_property
    def criterion(self) -> Criterion | None:
        """That which chose the smoothing parameters under `pl`, unless a model's own then did."""
        options = self.estimate.options
        if isinstance(options, PenalizedOptions) and options.criterion == self.estimate.criterion:
            return criterion_for(self.problem, str(options.criterion), options.folds, options.seed)
        return None

    @cached_property
    def parameters(self) -> Parameters:
        return Parameters(self.estimate)

    @cached_property
    def mode(self) -> Mode:
        return find_mode(self.problem, self.estimate.log_sp, self.estimate.theta)

    @property
    def bands(self) -> str:
        """'conditional' on the smoothing parameters, 'corrected' for them, or 'posterior'."""
        options = self.estimate.options
        return "posterior" if isinstance(options, BayesOptions) else options.bands

    @property
    def total_edf(self) -> float:
        """Of the predictors, without the auxiliaries."""
        return float(self.estimate.edf.sum() - self.design.layout.n_auxiliary)
