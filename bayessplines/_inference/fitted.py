"""The record behind a Fit."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from bayessplines._engines.criteria import Criterion
from bayessplines._engines.estimate import Estimate
from bayessplines._engines.newton import Mode, Problem, find_mode
from bayessplines._engines.options import BayesOptions
from bayessplines._inference.parameters import Parameters
from bayessplines._terms.design import Design


@dataclass(frozen=True)
class Description:
    """A model in words."""

    title: str
    formula: str
    facts: tuple[tuple[str, str], ...]
    fingerprint: Callable[[], str]
    """Equal for two fits if and only if their likelihoods are of the same observations."""


@dataclass(frozen=True)
class Fitted:
    """An estimate with the design and the problem it belongs to."""

    design: Design
    problem: Problem
    estimate: Estimate
    rows: pd.DataFrame
    criterion: Criterion | None = None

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
