"""The intercept and the linear terms."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from formulaic import SimpleFormula
from formulaic.materializers import PandasMaterializer
from formulaic.parser.types import Factor, Term

from bayessplines import _limits
from bayessplines._algebra.types import Array
from bayessplines._terms.variable import Variable

INTERCEPT = "Intercept"


@dataclass(frozen=True)
class LinearTerms:
    """Products of numbers and factors, as columns (x - centre)/scale."""

    products: tuple[tuple[Variable, ...], ...]
    intercept: bool
    contrasts: bool
    """Whether factors are coded as if there were an intercept."""
    names: tuple[str, ...] = ()
    owners: tuple[str, ...] = ()
    """The product that each column comes from."""
    centre: Array | float = 0.0
    scale: Array | float = 1.0
    absorbed: tuple[str, ...] = ()
    """Products that set how the others are coded, but have no columns: strata stand for them."""

    @property
    def size(self) -> int:
        return len(self.names)

    @property
    def variables(self) -> list[Variable]:
        return list(dict.fromkeys(v for product in self.products for v in product))

    def check_size(self) -> None:
        """Count the columns before any is made. A product of factors brings those of its
        margins that no other term has."""
        count, seen = 0, set()
        for product in self.products:
            numbers = frozenset(v.name for v in product if not v.levels)
            sizes = {v.name: len(v.levels) for v in product if v.levels}
            _limits.COEFFICIENTS.check(math.prod(sizes.values()), "The linear terms have at least")
            for order in range(len(sizes) + 1):
                for margin in itertools.combinations(sizes, order):
                    if (key := numbers.union(margin)) not in seen:
                        seen.add(key)
                        count += math.prod(sizes[name] - 1 for name in margin)
            _limits.COEFFICIENTS.check(count, "The linear terms have at least")

    def recoded(self) -> tuple[list[str], list[str]]:
        """The names and the owners of the columns, as the products make them today."""
        inputs = {
            v.name: pd.Categorical.from_codes([0], v.levels) if v.levels else np.zeros(1)
            for v in self.variables
        }
        return self._coded(inputs, 1)[1:]

    def columns(self, frame: pd.DataFrame) -> Array:
        return (self._coded(self._inputs(frame), len(frame))[0] - self.centre) / self.scale

    def slopes(self, frame: pd.DataFrame, variable: str) -> Array:
        """The product rule: each column is linear in each of its numbers."""
        inputs, n = self._inputs(frame), len(frame)
        total = np.zeros((n, self.size))
        for part in self.variables:
            slope = part.slope(frame, variable)
            if slope is not None:
                total += self._coded(inputs | {part.name: slope}, n)[0]
                total -= self._coded(inputs | {part.name: np.zeros(n)}, n)[0]
        return total / self.scale

    def product(self, owner: str) -> tuple[Variable, ...]:
        return next(p for p in self.products if ":".join(part.name for part in p) == owner)

    def effect(self, owner: str, frame: pd.DataFrame) -> Array:
        """Uncentred columns for one product alone; `frame` needs only that product's variables."""
        coded = self._coded(self._inputs(frame, self.product(owner)), len(frame))[0]
        return coded * (np.array(self.owners) == owner) / self.scale

    def _inputs(self, frame: pd.DataFrame, only: tuple[Variable, ...] = ()) -> dict[str, Any]:
        inputs = {}
        for part in self.variables:
            if only and part not in only:
                column = np.zeros(len(frame), dtype=int)
            else:
                column = part.codes(frame) if part.levels else part.expression.numbers(frame)
            inputs[part.name] = (
                pd.Categorical.from_codes(column, part.levels) if part.levels else column
            )
        return inputs

    def _coded(self, inputs: dict[str, Any], n: int) -> tuple[Array, list[str], list[str]]:
        """Columns, their names and their owners. formulaic only looks up what we computed."""
        if not self.products:
            names = [INTERCEPT] if self.intercept else []
            return np.ones((n, len(names))), names, names
        terms = [Term([Factor("1", eval_method="literal")])] if self.contrasts else []
        terms += [Term([Factor(v.name, eval_method="lookup") for v in p]) for p in self.products]
        matrix = PandasMaterializer(pd.DataFrame(inputs)).get_model_matrix(
            SimpleFormula(terms), output="numpy", na_action="ignore"
        )
        structure = matrix.model_spec.structure
        names = [name for row in structure for name in row.columns]
        owners = [
            ":".join(f.expr for f in row.term.factors) for row in structure for _ in row.columns
        ]
        kept = [j for j, owner in enumerate(owners) if owner not in self.absorbed]
        kept = kept[int(self.contrasts and not self.intercept) :]
        columns = np.asarray(matrix, dtype=float).take(kept, axis=1)
        return columns, [names[j] for j in kept], [owners[j] for j in kept]

    def learnt(self, frame: pd.DataFrame, frequencies: Array, centred: bool) -> LinearTerms:
        """Name the columns, and standardize them over the people in the data."""
        self.check_size()
        matrix, names, owners = self._coded(self._inputs(frame), len(frame))
        shares = frequencies / frequencies.sum()
        varies = np.ptp(matrix, axis=0) > 0
        centre = np.where(varies & centred, shares @ matrix, 0.0)
        scale = np.sqrt(shares @ (matrix - centre) ** 2)
        if self.intercept:
            owners[0], scale[0] = INTERCEPT, 1.0
        scale[scale == 0] = 1.0
        return replace(self, names=tuple(names), owners=tuple(owners), centre=centre, scale=scale)
