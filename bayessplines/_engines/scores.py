"""The posterior in coordinates that are all close to standard normal, for many points at once.

A point holds a normal score for each free smoothing parameter, and then the z of `whitening`.
A standard normal point therefore draws log σ from its Laplace marginal, and the coefficients from
their Gaussian approximation at that σ. This is `pymc_model` in NumPy, less its gradient.
"""

from __future__ import annotations

import numpy as np
from scipy import special

from bayessplines._algebra.types import Array
from bayessplines._engines.newton import Mode
from bayessplines._engines.prior import Prior
from bayessplines._engines.whitening import Stage, parameter_order, whitening_stages
from bayessplines._likelihoods.base import HasGraph, HasPointwise, require

_OFFSETS = 0.05 * np.sinh(np.linspace(-6.5, 7.3, 70))
"""From the mode of log λ: close together near it, and far out towards σ = 0."""
_LARGEST_SCORE = 4.0
_BATCH_CELLS = 16_000


class Scores:
    def __init__(self, mode: Mode, prior: Prior) -> None:
        self._mode, self._prior, self._layout = mode, prior, mode.problem.layout
        likelihood = mode.problem.likelihood
        self._likelihood = require(likelihood, HasPointwise, "A Bayesian fit")
        level = require(likelihood, HasGraph, "A Bayesian fit").level(mode.theta)
        self._stages = whitening_stages(mode, level)
        self._order = parameter_order(self._stages)
        self._marginals = [self._marginal(j) for j in self._layout.estimated]
        self.size = len(self._marginals) + self._layout.size

    def __call__(self, points: Array) -> tuple[Array, Array, Array, Array]:
        """θ, log λ, the log-likelihood, and the points' log posterior density up to a constant."""
        log_sp, stretch = np.tile(self._mode.log_sp, (len(points), 1)), np.zeros(len(points))
        for i, (scores, values) in enumerate(self._marginals):
            piece = np.clip(np.searchsorted(scores, points[:, i]) - 1, 0, len(scores) - 2)
            slope = (np.diff(values) / np.diff(scores))[piece]
            along = slope * (points[:, i] - scores[piece])
            log_sp[:, self._layout.estimated[i]] = values[piece] + along
            stretch += np.log(slope)
        theta, loglik, log_density = self._given(log_sp, points[:, len(self._marginals) :])
        return theta, log_sp, loglik, log_density + stretch

    def _marginal(self, j: int) -> tuple[Array, Array]:
        """Normal scores, and the log λⱼ that has each, from the density along z = 0."""
        log_sp = np.tile(self._mode.log_sp, (len(_OFFSETS), 1))
        log_sp[:, j] += _OFFSETS
        log_density = self._given(log_sp, np.zeros((len(log_sp), self._layout.size)))[2]
        density = np.exp(log_density - log_density.max())
        cumulative = np.cumsum((density[1:] + density[:-1]) * np.diff(_OFFSETS))
        scores, values = special.ndtri(cumulative / cumulative[-1]), log_sp[1:, j]
        kept = (np.abs(scores) < _LARGEST_SCORE) & (np.diff(cumulative, prepend=0) > 0)
        if kept.sum() < 2:  # narrower than the grid
            return np.array([0.0, 1.0]), self._mode.log_sp[j] + np.array([0.0, 0.01])
        return scores[kept], values[kept]

    def _given(self, log_sp: Array, z: Array) -> tuple[Array, Array, Array]:
        """θ, its log-likelihood, and the log density of (log λ, z), which is -∞ on overflow."""
        size = max(_BATCH_CELLS // z.shape[1], 1)
        with np.errstate(all="ignore"):
            sp = np.exp(np.clip(log_sp, -200, 200))
            batches = [
                self._unwhiten(sp[i : i + size], z[i : i + size]) for i in range(0, len(z), size)
            ]
            theta, log_prior = (np.concatenate(part) for part in zip(*batches, strict=True))
            loglik = self._likelihood.values(theta)
            total = log_prior + self._prior.log_density(log_sp) + loglik
        usable = np.isfinite(total) & (np.einsum("ij,ij->i", theta, theta) < 1e100)
        theta[~usable] = 0
        return theta, loglik, np.where(usable, total, -np.inf)

    def _unwhiten(self, sp: Array, z: Array) -> tuple[Array, Array]:
        """θ, and the log density that its prior implies for z."""
        parts, log_prior, done, filled = np.zeros(z.shape), np.zeros(len(z)), 0, 0
        for stage in self._stages:
            own = slice(done, done + len(stage.linear))
            earlier = parts[:, : stage.coupling.shape[1]]
            linear = stage.linear - earlier @ stage.coupling.T
            if stage.level_shift is not None:
                linear -= stage.level_shift(earlier)
            precision = np.ones((1, 1)) if stage.penalties is None else sp[:, stage.penalties]
            if stage.information.ndim == 1:
                root = np.sqrt(stage.information + precision)
                w = (z[:, own] + linear / root) / root
            else:
                precision = precision @ self._layout.penalties[stage.penalties][:, stage.positions]
                w, root = _dense_stage(stage, linear, precision, z[:, own])
            terms = np.log(np.sqrt(precision) / root) - precision / 2 * w * w
            log_prior += terms @ np.ones(terms.shape[1])
            filled += 0 if stage.continues else len(stage.positions)
            part = w if stage.rotation is None else w @ stage.rotation.T
            parts[:, filled - len(stage.positions) : filled] += part
            done = own.stop
        return self._mode.problem.prior_mean + parts[:, self._order], log_prior


def _dense_stage(stage: Stage, linear: Array, precision: Array, z: Array) -> tuple[Array, Array]:
    """w, and the diagonal of each point's Cholesky factor."""
    # The floor keeps a point far out in the tails from failing the whole batch.
    floor = 1e-12 * stage.information.diagonal().max()
    whole = stage.information + np.maximum(precision, floor)[:, None] * np.eye(z.shape[1])
    root = np.linalg.cholesky(whole)
    w = np.linalg.solve(whole, linear[..., None] + root @ z[..., None])[..., 0]
    return w, np.einsum("ijj->ij", root)
