"""The record behind a Fit."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NoReturn

import pandas as pd

from bayessplines._engines.criteria import Criterion
from bayessplines._engines.estimate import Estimate
from bayessplines._engines.newton import Mode, Problem, find_mode
from bayessplines._engines.options import BayesOptions
from bayessplines._errors import DataError
from bayessplines._inference.parameters import Parameters
from bayessplines._terms.design import Design


def refuse_without_rows(fit: object) -> NoReturn:
    """Stands in, as a cached property, for the rows of a fit that was saved without them."""
    raise DataError(
        "This needs the individual rows, and the fit was saved without them (rows=False). Use "
        "the original fit, or a file saved with its rows."
    )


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
    source: Problem | Callable[[], Problem]
    """A loaded fit makes its problem again, if and when that is needed."""
    estimate: Estimate
    rows: pd.DataFrame
    criterion: Criterion | None = None

    @cached_property
    def problem(self) -> Problem:
        return self.source() if callable(self.source) else self.source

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
