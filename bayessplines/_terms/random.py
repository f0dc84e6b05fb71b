"""Random intercepts."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from markupsafe import Markup
from scipy import sparse

from bayessplines._algebra.types import Array
from bayessplines._terms.covariates import Covariate
from bayessplines._terms.term import Term, symbol
from bayessplines._terms.variable import Variable


@dataclass(frozen=True)
class RandomIntercepts(Term):
    """One independent effect for each level of a factor."""

    name: str
    group: Variable
    sp: tuple[float, ...]

    @property
    def size(self) -> int:
        return len(self.group.levels)

    @property
    def inputs(self) -> tuple[str, ...]:
        return self.group.expression.variables

    @property
    def optional_columns(self) -> tuple[str, ...]:
        return self.inputs

    def columns(self, frame: pd.DataFrame) -> Array:
        return self.effect(frame).toarray()

    def default_rows(self, covariate: Callable[[str], Covariate]) -> pd.DataFrame | None:
        plain = self.inputs == (self.group.name,)
        return pd.DataFrame({self.group.name: self.group.levels}) if plain else None

    def explain(self, number: int) -> tuple[Markup, str]:
        return symbol("u", number) + f"({self.group.name})", (
            f"A shift for each of the {self.size:,} levels of {self.group.name}. The shifts "
            "are taken to come from one normal distribution, whose spread is σ."
        )

    def effect(self, frame: pd.DataFrame) -> sparse.csr_array:
        """A row's level; all zero if the frame does not give the grouping column."""
        n = len(frame)
        if not set(self.inputs) <= set(frame.columns):
            return sparse.csr_array((n, self.size))
        position = (np.arange(n), self.group.codes(frame))
        return sparse.csr_array((np.ones(n), position), shape=(n, self.size))
