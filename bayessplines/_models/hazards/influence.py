"""How each independent unit moves a Cox fit's coefficients and baseline: the infinitesimal
jackknife, whose sums of squares are the robust variance (Lin and Wei 1989)."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from bayessplines._algebra.batches import batches
from bayessplines._algebra.sparse import summing
from bayessplines._algebra.types import Array
from bayessplines._likelihoods.cox import JumpInfluence


@dataclass(frozen=True, eq=False)
class Influence(ABC):
    """A quantity has a gradient in the coefficients, in which the jumps follow their `slope`, and
    *loads*: its derivatives in the log of each jump. A unit's influence on it is

        on_coefficients @ gradient + on_jumps(loads).
    """

    on_coefficients: Array
    """By unit and coefficient."""

    @abstractmethod
    def on_jumps(self, loads: Array) -> Array:
        """From (cell, quantity) loads to (unit, quantity) influences, at fixed coefficients."""

    @abstractmethod
    def errors(self, multipliers: Array) -> Array:
        """From (draw, unit) multiples of the influences to (draw, cell) errors of the log jumps."""

    def moments(self, loads: Array) -> tuple[Array, Array]:
        """From (quantity, cell) loads: the variance that each quantity has from the jumps, and the
        covariance of that part with the coefficients."""
        variances, covariances = [], []
        for batch in batches(len(loads), len(self.on_coefficients)):
            own = self.on_jumps(loads[batch].T)
            variances.append(np.einsum("uk,uk->k", own, own))
            covariances.append(own.T @ self.on_coefficients)
        return np.concatenate(variances), np.vstack(covariances)

    def pooled(self, block: Array, shares: Array) -> tuple[Array, Array]:
        """Influences on the coefficients and on blocks of cells, for a `PooledInfluence`.

        Each cell has a share of its block, or is in block -1 and left out.
        """
        numbers = np.arange(block.max() + 1)
        parts = [numbers[batch] for batch in batches(len(numbers), len(block), least=10)]
        on_blocks = [self.on_jumps(shares[:, None] * (block[:, None] == own)) for own in parts]
        whole = np.hstack([self.on_coefficients, *on_blocks])
        root, size = np.asarray(np.linalg.qr(whole, mode="r")), self.on_coefficients.shape[1]
        root *= np.where(root.diagonal() < 0, -1, 1)[:, None]  # its signs are those of some units
        return root[:, :size], root[:, size:]


@dataclass(frozen=True, eq=False)
class UnitInfluence(Influence):
    """Of the clusters, the subjects or the rows, in the order of `FollowUp.unit`."""

    scores: JumpInfluence

    def on_jumps(self, loads: Array) -> Array:
        return self.scores.times(loads)

    def errors(self, multipliers: Array) -> Array:
        return self.scores.transposed_times(multipliers.T).T


@dataclass(frozen=True, eq=False)
class PooledInfluence(Influence):
    """Of units that stand for no one, but have the same sums of squares and products."""

    on_blocks: Array
    block: Array
    relative_variance: Array
    share: Array | float = 1.0
    """By cell: its block, its jump's own variance, and its share of the block's hazard."""

    def _totals(self, by_cell: Array) -> Array:
        return np.asarray(summing(self.block, self.on_blocks.shape[1]) @ by_cell)

    def on_jumps(self, loads: Array) -> Array:
        return self.on_blocks @ self._totals(loads)

    def moments(self, loads: Array) -> tuple[Array, Array]:
        """Around their block's total, the jumps are taken to vary independently."""
        variance, covariance = super().moments(loads)
        even = self._totals(loads.T)[self.block].T * self.share
        return variance + (loads - even) ** 2 @ self.relative_variance, covariance

    def errors(self, multipliers: Array) -> Array:
        return (multipliers @ self.on_blocks)[:, self.block]


class JumpNoise:
    """Draws of the log jumps' errors under a robust variance, to go with drawn coefficients.

    Each unit's influence gets a normal multiplier, drawn given the error of the coefficients.
    """

    def __init__(self, influence: Influence, covariance: Array, df: float, seed: int) -> None:
        self._influence, self._df, self._seed = influence, df, seed
        scale = np.sqrt(covariance.diagonal())
        values, vectors = np.linalg.eigh(covariance / np.outer(scale, scale))
        kept = values > 1e-10
        whiten = vectors[:, kept] / np.sqrt(values[kept]) / scale[:, None]
        units = np.nan_to_num(influence.on_coefficients) @ whiten
        explained, rotation = np.linalg.eigh(units.T @ units)
        self._whiten, self._units = whiten @ rotation, units @ rotation
        # I - U·diag(damping)·Uᵀ is the square root of I - U·Uᵀ, the conditional covariance.
        self._damping = 1 / (1 + np.sqrt(np.maximum(1 - explained, 0)))

    def __call__(self, errors: Array, numbers: range) -> Array:
        """By draw and cell, for these draws' `errors` of the coefficients."""
        free = np.empty((len(numbers), len(self._units)))
        for i, number in enumerate(numbers):
            rng = np.random.default_rng([self._seed, 1, number])
            free[i] = rng.standard_normal(free.shape[1])
            if np.isfinite(self._df):
                free[i] *= np.sqrt(self._df / rng.chisquare(self._df))
        shift = errors @ self._whiten - (free @ self._units) * self._damping
        return self._influence.errors(free + shift @ self._units.T)


def positive_factors(errors: Array, log_size: Array, stratum: Array) -> Array:
    """Factors for the jumps that move each cumulative hazard's logarithm as the errors would.

    A single jump's error is as large as the jump, so 1 + error can be negative. Sorting the moved
    cumulative hazard makes it rise again, without bias.
    """
    starts = np.flatnonzero(np.diff(stratum, prepend=-1))
    own = np.repeat(np.arange(len(starts)), np.diff(starts, append=len(stratum)))
    size = np.exp(log_size - np.logaddexp.reduceat(log_size, starts)[own])

    def cumulative(jumps: Array) -> Array:
        totals = jumps.cumsum(axis=-1)
        return totals - (totals - jumps)[..., starts[own]]

    before = np.maximum(cumulative(size), 1e-300)
    moved = before * np.exp(np.clip(cumulative(size * errors) / before, -6, 6))
    apart = 1000.0 * own  # which keeps each stratum to itself
    moved = np.sort(moved + apart, axis=-1) - apart
    jumps = np.diff(moved, prepend=0.0)
    jumps[:, starts] = moved[:, starts]
    resolved = size > 1e-9
    return np.where(resolved, jumps / np.where(resolved, size, 1), 1.0)
