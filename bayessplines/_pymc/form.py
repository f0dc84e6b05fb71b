"""A whole model in PyMC: building it, sampling it, and making an estimate of its draws."""

from __future__ import annotations

import zlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

from bayessplines._algebra.matrices import DesignMatrix
from bayessplines._algebra.types import Array
from bayessplines._errors import DataError
from bayessplines._fitting.estimate import Estimate
from bayessplines._fitting.newton import Mode
from bayessplines._fitting.options import BayesOptions
from bayessplines._fitting.sd_priors import AnyPrior
from bayessplines._likelihoods.base import HasPointwise, Likelihood, require
from bayessplines._pymc.coordinates import Approximation, VariableNames
from bayessplines._pymc.draws import Draws, as_posterior
from bayessplines._pymc.terms import PymcTerms, Variables
from bayessplines._sampling.libraries import import_arviz
from bayessplines._sampling.posterior import from_draws, from_draws_alone, posterior_mode
from bayessplines._sampling.priors import Prior
from bayessplines._terms.design import Design

if TYPE_CHECKING:
    from bayessplines._pymc.types import pm


@dataclass(frozen=True)
class PymcForm:
    design: Design
    columns: tuple[DesignMatrix, ...]
    """Each predictor on its own rows, without any terms in time."""
    likelihood: Likelihood
    observe: Callable[[Variables], None]
    """Adds the family's observed variable to the current PyMC model."""
    identity: str
    """Differs between models whose options or outcomes differ."""

    @cached_property
    def _mode(self) -> Mode:
        """Under the default priors. It sets the sampler's coordinates."""
        return posterior_mode(self.likelihood, Prior.of(self.design.layout))

    @cached_property
    def terms(self) -> PymcTerms:
        approximation = Approximation(
            self._mode.information, self._mode.theta, self._mode.precision
        )
        return PymcTerms(
            self.design, self.columns, approximation, zlib.crc32(self.identity.encode())
        )

    def model(self, priors: Mapping[str, AnyPrior] | None) -> pm.Model:
        import_arviz()
        from bayessplines._pymc import variables

        with variables.new_model() as model:
            self.observe(self.terms.add(VariableNames(), priors))
        return model

    def estimate(
        self, idata: Any, priors: Mapping[str, AnyPrior] | None
    ) -> tuple[Estimate, Array | None]:
        """With the draws' own pointwise log-likelihood, if it is not this model's."""
        draws, layout = Draws(idata), self.design.layout
        prior = Prior.of(layout, priors)
        theta, log_sp = self.terms.read(draws, VariableNames())
        likelihood = require(self.likelihood, HasPointwise, "A Bayesian fit")
        posterior, pointwise = as_posterior(
            draws, theta, log_sp, likelihood, prior, self.terms.approximation
        )
        options = BayesOptions(chains=len(theta), draws=theta.shape[1], priors=priors)
        if posterior.external == "unchanged":
            mode = posterior_mode(self.likelihood, prior) if priors else self._mode
            estimate = from_draws(mode, posterior, options, 0)
        else:
            added = draws.others(self.terms.variable_names(VariableNames()), len(self.columns[0]))
            posterior = replace(posterior, own_parameters=added or None)
            estimate = from_draws_alone(layout, posterior, options, 0)
        return estimate.with_own_seed(), pointwise

    def sample(self, options: BayesOptions) -> Estimate:
        """By PyMC's own NUTS."""
        model, seed = self.model(options.priors), options.some_seed()
        from bayessplines._pymc import variables

        estimate, _ = self.estimate(variables.sample(model, options, seed), options.priors)
        assert estimate.posterior is not None
        if estimate.external != "unchanged":
            raise DataError(
                "PyMC's log density is not this model's at its draws. Use sampler='nuts'."
            )
        posterior = replace(estimate.posterior, target_accept=options.target_accept)
        return replace(estimate, options=options, seed=seed, posterior=posterior)
