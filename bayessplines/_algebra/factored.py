"""A predictor on very many pieces of follow-up that share a few distinct columns."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from bayessplines._algebra.arrowhead import ArrowheadMatrix
from bayessplines._algebra.columns import Columns
from bayessplines._algebra.sparse import by_rows, product_graph, times_diagonal
from bayessplines._algebra.types import Array, Tensor

_LEAST_CELLS = 50_000


@dataclass(frozen=True)
class FactoredColumns:
    """The map θ → mix·base(θ); without `mix`, just `base`.

    A piece adds a row for its subject's covariates to a few rows of each basis in time, so memory
    grows with the pieces but not with pieces × coefficients.
    """

    base: Columns
    mix: sparse.csr_array | None = None

    def __len__(self) -> int:
        return len(self.base) if self.mix is None else int(self.mix.shape[0])

    def __call__(self, theta: Array) -> Array:
        values = self.base(theta)
        return values if self.mix is None else (self.mix @ values.T).T

    def take(self, rows: Array) -> FactoredColumns:
        if self.mix is None:
            return FactoredColumns(self.base.take(rows))
        return FactoredColumns(self.base, self.mix[rows])

    def expanded(self) -> Columns:
        return self.base if self.mix is None else self.base.combined(self.mix)

    def combined(self, sums: sparse.csr_array) -> Columns:
        return self.base.combined(sums if self.mix is None else sums @ self.mix)

    def pull(self, values: Array) -> Array:
        return self.base.pull(values if self.mix is None else self._transposed @ values)

    def gram(self, weights: Array) -> ArrowheadMatrix:
        if self.mix is None:
            return self.base.gram(weights)
        return self.base.quadratic(times_diagonal(self._transposed, weights) @ self.mix)

    @cached_property
    def _transposed(self) -> sparse.csr_array:
        assert self.mix is not None
        return self.mix.T.tocsr()

    def graph(self, theta: Tensor) -> Tensor:
        values = self.base.graph(theta)
        return values if self.mix is None else product_graph(self.mix, values)


def factored(columns: Columns) -> Columns | FactoredColumns:
    """The same map. If each of its columns takes few values, as on a grid of ages by years, it
    is a sum of a few parts, each of which holds its distinct rows once."""
    if columns.dense.size < _LEAST_CELLS or columns.tail is not None:
        return columns
    table = np.column_stack([columns.dense, columns.offset])
    kinds = [
        np.unique(own.round(11), return_index=True, return_inverse=True)[1:] for own in table.T
    ]
    parts: list[tuple[Array, Array, Array]] = []
    for j in np.argsort([-len(first) for first, _ in kinds]):
        for first, kind, values in parts:
            if np.allclose(table[first, j][kind], table[:, j], rtol=0, atol=1e-11):
                values[:, j] = table[first, j]
                break
        else:
            first, kind = kinds[j]
            parts.append((first, kind, table[first] * (np.arange(len(kinds)) == j)))
    base = np.vstack([values for *_, values in parts])
    if len(base) > len(columns) / 4:
        return columns
    mix = sparse.hstack([by_rows(kind, 1.0, len(first)) for first, kind, _ in parts], format="csr")
    return FactoredColumns(replace(columns, dense=base[:, :-1], offset=base[:, -1]), mix)
