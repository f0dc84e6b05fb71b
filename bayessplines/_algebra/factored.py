"""A predictor on very many pieces of follow-up that share a few distinct columns."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

from scipy import sparse

from bayessplines._algebra.arrowhead import ArrowheadMatrix
from bayessplines._algebra.columns import Columns
from bayessplines._algebra.sparse import product_graph, times_diagonal
from bayessplines._algebra.types import Array, Tensor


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
