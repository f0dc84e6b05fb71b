"""The prior over a layout: the defaults, the user's replacements, and draws from it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayessplines._algebra.layout import Layout
from bayessplines._algebra.types import Array
from bayessplines._errors import DataError, suggestion
from bayessplines._fitting.newton import Problem
from bayessplines._fitting.sd_priors import (
    AnyPrior,
    SdPrior,
    default_sd_priors,
    log_sp_density,
)
from bayessplines._likelihoods.base import Likelihood
from bayessplines.priors import HalfNormal, HalfStudentT, Normal


@dataclass(frozen=True)
class Prior:
    """Priors by name, in the units users see."""

    layout: Layout
    by_name: dict[str, AnyPrior]

    @classmethod
    def of(cls, layout: Layout, given: Mapping[str, AnyPrior] | None = None) -> Prior:
        priors: dict[str, AnyPrior] = {
            p.name: Normal(p.origin, p.prior_sd * p.unit) for p in layout.fixed
        }
        for j, on_sd in zip(layout.estimated, default_sd_priors(layout), strict=True):
            priors[layout.penalty_names[j]] = on_sd
        if not isinstance(given, Mapping | None):
            raise DataError("priors must be a dict from names to bayessplines.priors objects.")
        for name, prior in (given or {}).items():
            if name not in priors:
                raise DataError(
                    f"The model has no prior named {name!r}. {suggestion(name, priors)}"
                )
            on_coefficient = isinstance(priors[name], Normal)
            if not isinstance(prior, Normal if on_coefficient else SdPrior):
                kinds = "Normal" if on_coefficient else "HalfNormal, HalfStudentT or Exponential"
                raise DataError(
                    f"The prior on {name!r} must be a {kinds} from bayessplines.priors."
                )
            priors[name] = prior
        return cls(layout, priors)

    def gaussian(self) -> tuple[Array, Array]:
        """Precisions and means of the standardized parameters; zero for the random ones."""
        precision, mean = np.zeros(self.layout.size), np.zeros(self.layout.size)
        for parameter in self.layout.fixed:
            prior = self.by_name[parameter.name]
            assert isinstance(prior, Normal)
            precision[parameter.position] = (parameter.unit / prior.sd) ** 2
            mean[parameter.position] = (prior.mean - parameter.origin) / parameter.unit
        return precision, mean

    def problem(self, likelihood: Likelihood) -> Problem:
        return Problem(likelihood, self.layout, *self.gaussian())

    def on_sd(self, j: int) -> SdPrior:
        prior = self.by_name[self.layout.penalty_names[j]]
        assert not isinstance(prior, Normal)
        return prior

    def log_density(self, log_sp: Array) -> Any:
        """Of the free log smoothing parameters, or of a stack of them, up to a constant."""
        priors = [self.on_sd(j) for j in self.layout.estimated]
        return log_sp_density(self.layout, priors, log_sp)

    def log_stated(self, theta: Array, log_sp: Array) -> Array:
        """The log density of the priors in `by_name`, up to a constant: that of each SD itself,
        not of its logarithm, and without that of the random coefficients given their SD."""
        precision, mean = self.gaussian()
        jacobian = np.log(self.layout.sd(log_sp)[..., self.layout.free]).sum(axis=-1)
        return self.log_density(log_sp) - jacobian - (theta - mean) ** 2 @ precision / 2

    def draws(self, count: int, rng: np.random.Generator) -> Array:
        """Parameter vectors from the prior, one to a row."""
        return self.joint_draws(count, rng)[0]

    def joint_draws(self, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """The same, with their log smoothing parameters."""
        layout = self.layout
        log_sp = np.tile(layout.fixed_log_sp, (count, 1))
        for j in layout.estimated:
            prior = self.on_sd(j)
            if isinstance(prior, HalfStudentT):
                x = rng.standard_t(prior.df, count)
            elif isinstance(prior, HalfNormal):
                x = rng.standard_normal(count)
            else:
                x = rng.standard_exponential(count)
            log_sp[:, j] = -2 * np.log(np.abs(x) * prior.scale / layout.penalty_units[j])
        precision, mean = self.gaussian()
        precision = precision + np.exp(log_sp) @ layout.penalties
        return mean + rng.standard_normal(precision.shape) / np.sqrt(precision), log_sp
