"""Symmetric matrices with a dense corner and a block-diagonal tail, and their inverses.

The tail holds the groups of the large random terms, which never enter a dense factorization.
Most models have an empty tail, and everything here is then ordinary linear algebra.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from bayessplines._algebra import tails
from bayessplines._algebra.types import Array


@dataclass(frozen=True)
class ArrowheadMatrix:
    """The matrix [[dense, borderᵀ], [border, tail]]. See `tails` for the last."""

    dense: Array
    border: Array
    tail: tails.Tail

    @classmethod
    def zeros(cls, n_dense: int, size: int) -> ArrowheadMatrix:
        n_tail = size - n_dense
        return cls(np.zeros((n_dense, n_dense)), np.zeros((n_tail, n_dense)), np.zeros(n_tail))

    def __add__(self, other: ArrowheadMatrix) -> ArrowheadMatrix:
        return ArrowheadMatrix(
            self.dense + other.dense, self.border + other.border, tails.add(self.tail, other.tail)
        )

    def __matmul__(self, vector: Array) -> Array:
        head, rest = vector[: len(self.dense)], vector[len(self.dense) :]
        return np.concatenate(
            [
                self.dense @ head + rest @ self.border,
                self.border @ head + tails.times(self.tail, rest),
            ]
        )

    def diagonal(self) -> Array:
        return np.concatenate([self.dense.diagonal(), tails.diagonal(self.tail)])

    def plus_diagonal(self, values: Array) -> ArrowheadMatrix:
        n_dense = len(self.dense)
        dense = self.dense + np.diag(values[:n_dense])
        return ArrowheadMatrix(dense, self.border, tails.add(self.tail, values[n_dense:]))

    def schur(self) -> Array:
        """The dense corner after eliminating the tail."""
        if not len(self.border):
            return self.dense
        return self.dense - self.border.T @ tails.solved(self.tail, self.border)


@dataclass(frozen=True)
class Covariance:
    """An arrowhead's inverse: head ~ N(0, dense), and tail | head ~ N(slope·head, residual)."""

    dense: Array
    slope: Array
    residual: tails.Tail

    def __matmul__(self, vector: Array) -> Array:
        rest = vector[len(self.dense) :]
        head = self.dense @ (vector[: len(self.dense)] + rest @ self.slope)
        return np.concatenate([head, self.slope @ head + tails.times(self.residual, rest)])

    def scaled(self, factor: float) -> Covariance:
        return Covariance(self.dense * factor, self.slope, self.residual * factor)

    def _marginal(self, like: tails.Tail) -> tails.Tail:
        """What the head adds to the tail's covariance, where `like` has entries."""
        return tails.of_product(self.slope @ self.dense, self.slope, like)

    @cached_property
    def _tail_variances(self) -> Array:
        residual = tails.diagonal(self.residual)
        return np.asarray(residual + self._marginal(residual))

    def diagonal(self) -> Array:
        return np.concatenate([self.dense.diagonal(), self._tail_variances])

    def trace_with(self, matrix: ArrowheadMatrix) -> float:
        """The trace of the product with `matrix`."""
        trace = np.vdot(self.dense, matrix.dense)
        if len(self.slope):
            through_head = 2 * matrix.border + tails.times(matrix.tail, self.slope)
            trace += np.vdot(self.slope @ self.dense, through_head)
            trace += tails.inner(self.residual, matrix.tail)
        return float(trace)

    def traces_between(self, diagonals: Array) -> Array:
        """tr(V·Sⱼ·V·Sₖ) for each pair of diagonal matrices S, which are given one to a row."""
        heads, rests = np.split(diagonals, [len(self.dense)], axis=1)
        if not len(self.slope):
            return heads @ self.dense**2 @ heads.T
        folded = np.array([(self.slope.T * rest) @ self.slope @ self.dense for rest in rests])
        folded += heads[:, :, None] * self.dense
        own = self.residual * (self.residual + 2 * self._marginal(self.residual))
        return np.einsum("jab,kba->jk", folded, folded) + rests @ tails.times(own, rests.T)

    def draws(self, count: int, rng: np.random.Generator) -> Array:
        """Centred Gaussian draws, one to a row."""
        sd = np.sqrt(self.dense.diagonal())
        values, vectors = np.linalg.eigh(self.dense / np.outer(sd, sd))
        # The symmetric root does not depend on the signs LAPACK gives the eigenvectors.
        root = (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T
        head = rng.standard_normal((count, len(sd))) @ root * sd
        noise = rng.standard_normal((count, len(self.slope)))
        noise = tails.times(tails.root(self.residual), noise.T).T
        return np.hstack([head, head @ self.slope.T + noise])


@dataclass(frozen=True)
class Inverse:
    """An inverted precision. If it was not `definite`, the rest describes a repaired matrix."""

    covariance: Covariance
    log_determinant: float
    definite: bool


def invert(precision: ArrowheadMatrix) -> Inverse:
    """Invert a precision. Negative curvature is reflected, so a Newton step still climbs."""
    residual, tail_log_determinant, definite = tails.inverted(precision.tail)
    slope = -tails.times(residual, precision.border)
    schur = precision.dense + precision.border.T @ slope if len(slope) else precision.dense
    root, failed = lapack.dpotrf(schur, lower=True) if schur.size else (schur, False)
    if failed:
        scale = np.sqrt(np.maximum(np.abs(schur.diagonal()), 1e-300))
        values, vectors = np.linalg.eigh(
            np.nan_to_num(schur / np.outer(scale, scale)).clip(-1e100, 1e100)
        )
        values = np.maximum(np.abs(values), 1e-12 * np.abs(values).max())
        half = vectors.T / np.sqrt(values)[:, None] / scale
        log_determinant = np.log(values).sum() + 2 * np.log(scale).sum()
    else:
        half = lapack.dtrtri(root, lower=True)[0] if schur.size else root
        log_determinant = 2 * np.log(root.diagonal()).sum()
    return Inverse(
        Covariance(half.T @ half, slope, residual),
        float(log_determinant + tail_log_determinant),
        definite and not failed,
    )
