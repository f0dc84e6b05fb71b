"""An estimate with its design and its model: all that curves and tests are worked out from."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Generic, TypeVar

import numpy as np
import pandas as pd

from bayessplines import _limits
from bayessplines._algebra.types import Array
from bayessplines._engines.criteria import Criterion, criterion_for
from bayessplines._engines.estimate import Estimate, Posterior
from bayessplines._engines.newton import Mode, Problem, find_mode
from bayessplines._engines.options import BayesOptions, PenalizedOptions
from bayessplines._engines.pareto import leave_one_out
from bayessplines._engines.prior import Prior
from bayessplines._errors import DataError
from bayessplines._inference.parameters import Parameters, SampledGroups
from bayessplines._inference.setup import Setup
from bayessplines._likelihoods.base import HasPointwise, Likelihood, require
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
    own_pointwise: Array | None = None
    """By draw and unit, the log-likelihood that came with a user's draws, if it is not ours."""
    sampled: SampledGroups | None = None
    """Set while an average is worked out in which the fitted groups stand for all groups."""

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"built": None}

    @property
    def rows(self) -> pd.DataFrame:
        return self.setup.data.rows

    @cached_property
    def likelihood(self) -> Likelihood:
        self.require_our_likelihood()
        return self.built or self.setup.likelihood(self.design)

    def require_our_likelihood(self) -> None:
        if self.estimate.own_likelihood:
            raise DataError(
                "This needs the model's likelihood, and the draws are of a PyMC model that may "
                "have another. Check that model with pm.sample_posterior_predictive()."
            )

    @property
    def has_pointwise(self) -> bool:
        own = self.estimate.own_likelihood
        return self.own_pointwise is not None if own else self.setup.has_rows

    @property
    def distinct_unit(self) -> Array:
        """The column of `pointwise` that belongs to each unit."""
        if not self.estimate.own_likelihood:
            return require(self.likelihood, HasPointwise, "LOO").distinct_unit
        if self.own_pointwise is None:
            raise DataError(
                "The draws are of a PyMC model that may have another likelihood, and its values "
                "are not at hand. Call pm.compute_log_likelihood(idata) before from_draws; it "
                "must give one variable, with a value for each row."
            )
        return np.arange(self.own_pointwise.shape[1])

    def pointwise(self) -> Array:
        """The log-likelihood of each distinct unit (columns) under each draw (rows)."""
        if self.own_pointwise is not None:
            return self.own_pointwise.copy()
        return require(self.likelihood, HasPointwise, "LOO").pointwise(self.parameters.draws)

    def own_posterior(self, wanted: str) -> Posterior:
        """The draws, for a use that takes them to come from this model's likelihood and priors.

        Predictive draws and power-scaling ask here first.
        """
        if self.estimate.posterior is None:
            raise DataError(f"{wanted} needs a fit with method='bayes'.")
        self.require_our_likelihood()
        return self.estimate.posterior

    @cached_property
    def loo_by_unit(self) -> tuple[Array, Array]:
        """Each unit's log predictive density when it is left out, and its Pareto k."""
        units = self.distinct_unit
        size = (int(units.max()) + 1) * len(self.parameters.draws)
        _limits.POINTWISE_VALUES.check(size, "The rows times the draws of loo are")
        density, shape = leave_one_out(self.pointwise())
        return density[units], shape[units]

    @property
    def prior(self) -> Prior:
        options = self.estimate.options
        assert isinstance(options, BayesOptions)
        if self.estimate.own_priors:
            raise DataError(
                "This needs the priors, and the draws are of a PyMC model that may have others. "
                "If you gave priors= to to_pymc, give the same to from_draws."
            )
        return Prior.of(self.design.layout, options.priors)

    @cached_property
    def problem(self) -> Problem:
        if isinstance(self.estimate.options, BayesOptions):
            return self.prior.problem(self.likelihood)
        return Problem.flat(self.likelihood, self.design.layout)

    @cached_property
    def criterion(self) -> Criterion | None:
        """That which chose the smoothing parameters under `pl`, unless a model's own then did."""
        options = self.estimate.options
        if isinstance(options, PenalizedOptions) and options.criterion == self.estimate.criterion:
            return criterion_for(self.problem, str(options.criterion), options.folds, options.seed)
        return None

    @cached_property
    def parameters(self) -> Parameters:
        return Parameters(self.estimate, sampled=self.sampled)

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
