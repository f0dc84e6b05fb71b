"""What an engine returns: plain arrays and numbers, the same for every model."""

from __future__ import annotations

import zlib
from dataclasses import dataclass, field, replace
from uuid import UUID, uuid4

import numpy as np

from bayessplines._algebra.arrowhead import Covariance
from bayessplines._algebra.types import Array
from bayessplines._fitting.options import Options


@dataclass(frozen=True)
class Posterior:
    """Draws, indexed by chain and then by draw."""

    sampler: str
    theta: Array
    log_sp: Array
    statistics: dict[str, Array]
    target_accept: float | None = None
    """Of NUTS."""
    pareto_k: float | None = None
    """Of importance sampling."""
    note: str = ""
    """What was done about a poor proposal, if importance sampling had one."""
    external: str = ""
    """For draws that a user made, how far their model may differ from ours: it is 'unchanged', or
    has its own 'priors', or its own 'likelihood' and perhaps priors too."""
    own_parameters: dict[str, Array] | None = None
    """The draws of what such a model adds to ours."""

    @property
    def draws(self) -> Array:
        return self.theta.reshape(-1, self.theta.shape[-1])

    @property
    def log_sp_draws(self) -> Array:
        return self.log_sp.reshape(len(self.draws), self.log_sp.shape[-1])


@dataclass(frozen=True)
class Estimate:
    """A mode with its Gaussian approximation or, under `bayes`, posterior means and draws."""

    method: str
    options: Options
    seed: int
    theta: Array
    covariance: Covariance
    log_sp: Array
    edf: Array
    """Each parameter's effective degrees of freedom."""
    test_df: Array
    """Each dense parameter's share of tr(2F - F²), the rank used in tests of smooths."""
    loglik: float
    converged: bool
    criterion: str | None = None
    score: float | None = None
    dispersion: float | None = None
    residual_df: float = np.inf
    """Finite if the variance is estimated from few units; limits then come from Student's t."""
    posterior: Posterior | None = None
    bias: Array | None = None
    """That of a mode with small groups, if any. Its square is part of `covariance`."""
    token: UUID = field(default_factory=uuid4)
    """Shared by its copies, so that curves of one fit know each other after pickling."""

    @property
    def external(self) -> str:
        return "" if self.posterior is None else self.posterior.external

    @property
    def own_likelihood(self) -> bool:
        return self.external == "likelihood"

    @property
    def own_priors(self) -> bool:
        return self.external in ("priors", "likelihood")

    def with_bias(self, bias: Array | None) -> Estimate:
        """With a covariance that holds the square of this bias, in place of its own."""
        dense = self.covariance.dense
        for own, sign in ((self.bias, -1), (bias, 1)):
            if own is not None:
                dense = dense + sign * np.outer(own[: len(dense)], own[: len(dense)])
        return replace(self, covariance=replace(self.covariance, dense=dense), bias=bias)

    def with_own_seed(self) -> Estimate:
        """With a seed that differs between fits, so that their draws are independent.

        It comes from the standardized estimate, rounded, and so depends neither on the machine
        nor on how the data are ordered, named, grouped or scaled.
        """
        numbers = [*self.theta, *self.edf] if len(self.theta) > 1 else [*self.theta, self.loglik]
        return replace(self, seed=seed_from(np.array(numbers)))


def seed_from(numbers: Array) -> int:
    return zlib.crc32(" ".join(f"{number:z.3f}" for number in numbers).encode())
