"""A model's setup, and an estimate with its design and setup: all that results come from."""

from __future__ import annotations

import hashlib
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Generic, NamedTuple, Protocol, Self, TypeVar

import numpy as np
import pandas as pd

from bayessplines import _limits
from bayessplines._algebra.types import Array
from bayessplines._errors import Caution, DataError
from bayessplines._fitting.criteria import Criterion, criterion_for
from bayessplines._fitting.estimate import Estimate, Posterior
from bayessplines._fitting.newton import Mode, Problem, find_mode
from bayessplines._fitting.options import BayesOptions, PenalizedOptions
from bayessplines._inference.parameters import Parameters, SampledGroups
from bayessplines._inference.profiles import typical_rows
from bayessplines._likelihoods.base import CanSimulate, HasPointwise, Likelihood, require
from bayessplines._sampling.pareto import leave_one_out
from bayessplines._sampling.priors import Prior
from bayessplines._state import WithoutCaches
from bayessplines._terms.design import Design


class Shares(NamedTuple):
    """Observed proportions along a curve's axis, with their 95% limits."""

    x: Array
    shares: Array
    lower: Array
    upper: Array


class Observations(Protocol):
    @property
    def rows(self) -> pd.DataFrame: ...


_Observed = TypeVar("_Observed", bound=Observations, covariant=True)


@dataclass(frozen=True, eq=False, kw_only=True)
class Setup(ABC, WithoutCaches, Generic[_Observed]):
    """A model apart from its design: its options and, unless saved without them, its rows.

    A model and its fits hold the same one, so the likelihood is wired up once.
    """

    observed: _Observed | None
    no_posterior: str | None = None
    """Why the model cannot be fitted by `bayes`, if it cannot."""

    sparse_groups: ClassVar[bool] = True
    """Whether its quantities can work with random terms in the tail."""
    frailty: ClassVar[str | None] = None
    """What a random intercept shifts in a model of event times: the 'log hazard' or the 'drift'."""

    @property
    @abstractmethod
    def QUANTITIES(self) -> tuple[str, ...]:
        """Methods of the fit that take a grid and covariates. The first is the usual curve."""

    @property
    def data(self) -> _Observed:
        if self.observed is None:
            raise DataError(
                "This needs the individual rows, and the fit was saved without them. Save it with "
                "them: by bs.save(fit, path), or with --keep-rows beside --out."
            )
        return self.observed

    @property
    def has_rows(self) -> bool:
        return self.observed is not None

    @abstractmethod
    def likelihood(self, design: Design) -> Likelihood: ...

    @abstractmethod
    def fingerprint(self) -> str:
        """Equal for two models if and only if their likelihoods are of the same observations."""

    @abstractmethod
    def axis(self, design: Design) -> str:
        """The name of the grid's column in curves of `QUANTITIES`."""

    @abstractmethod
    def default_grid(self) -> Array: ...

    def typical_rows(self, design: Design) -> pd.DataFrame:
        """The covariates of the curves in the usual figure."""
        return typical_rows(design, [self.axis(design)], by_level=True)

    def usual_quantities(self, design: Design) -> tuple[str, ...]:
        return self.QUANTITIES

    def binned_likelihood(self, design: Design) -> Likelihood | None:
        """A much quicker likelihood that may be close to the real one. Engines check that it is."""
        return None

    def dispersion(self, fitted: FittedModel[Any]) -> float:
        """By what the covariance at the mode is multiplied."""
        return fitted.estimate.dispersion or 1.0

    def lived_through(self) -> str | None:
        """A column that stands for every value that its people have had, and not for the rows'."""
        return None

    def residual_rows(self) -> pd.DataFrame:
        """Those of the likelihood's `score_residuals`."""
        return self.data.rows

    def for_bayes(self, design: Design) -> Design:
        """The design that is sampled, where it is not the one that is maximized."""
        return design

    def prepare(self, fitted: FittedModel[Any]) -> None:
        """Work out now whatever it keeps that must be taken at the estimate itself."""

    def remixed(self, mix: Callable[[Array], Array]) -> Self:
        """With `mix` applied to whatever it holds for each parameter, along the last axis."""
        return self

    def units(self) -> Array:
        """For each row, the number of the pointwise log-likelihood that it is part of."""
        return np.arange(len(self.data.rows))

    def outcomes(self) -> Array:
        """What was observed of each row, in the form that `simulate` gives."""
        raise DataError("This model does not list its outcomes.")

    def simulate(
        self, design: Design, likelihood: Likelihood, theta: Array, rng: np.random.Generator
    ) -> Array:
        """New outcomes of the rows, a data set for each parameter vector."""
        return require(likelihood, CanSimulate, "Predictive sampling").simulate(theta, rng)

    def as_numbers(self, outcomes: Array, rng: np.random.Generator) -> dict[str, Array]:
        """Outcomes as ArviZ takes them: one number to a row, with the main one as `outcome`."""
        return {"outcome": outcomes}

    def remarks(self, fitted: FittedModel[Any]) -> list[Caution]:
        """Cautions that take too long to find at every fit, and wait for the summary."""
        return []

    def without_rows(self, fitted: FittedModel[Any]) -> tuple[Self, list[Caution]]:
        """What may be shared, and any remarks on what that changes."""
        return replace(self, observed=None), []

    def observed_shares(self, quantity: str, chosen: Array | None = None) -> Shares | None:
        """What to show under a curve of `quantity`, of all rows or those of a mask."""
        return None


def fingerprint(kind: str, rows: pd.Index, *outcome: Array) -> str:
    """A digest of the observations that does not depend on their order.

    It has the rows' labels, because different people often have the same outcomes.
    """
    table = np.column_stack(outcome).astype(float)
    labels = np.sort(pd.util.hash_pandas_object(rows).to_numpy())
    parts = kind.encode(), labels.tobytes(), table[np.lexsort(table.T)].tobytes()
    return hashlib.sha256(b"".join(parts)).hexdigest()


AnySetup = TypeVar("AnySetup", bound=Setup[Any], covariant=True)


@dataclass(frozen=True, eq=False, kw_only=True)
class FittedModel(WithoutCaches, Generic[AnySetup]):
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
        if isinstance(options, BayesOptions):
            return "posterior"
        return "conditional" if options.bands == "auto" else options.bands

    @property
    def total_edf(self) -> float:
        """Of the predictors, without the auxiliaries."""
        return float(self.estimate.edf.sum() - self.design.layout.n_auxiliary)
