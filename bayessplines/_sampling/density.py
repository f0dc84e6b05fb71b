"""The posterior density in whitened coordinates, which both samplers use.

A position holds the log of each free σ over its estimate, and then the z of `whitening`. Each
stage's w follows from the stages before it:

    w = P⁻¹(linear - coupling·(earlier w) - level shift) + chol(P)⁻ᵀ·z,
    P = information + prior precision.

Importance sampling takes these steps for a stack of positions at once. NUTS takes them for one,
and then in reverse for the gradient. On arrays this small, time goes by the number of NumPy
calls, so whatever does not depend on the earlier stages is done for all stages together.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import lapack

from bayessplines._algebra.batches import CACHE, batches
from bayessplines._algebra.types import Array
from bayessplines._fitting.newton import Mode
from bayessplines._fitting.sd_priors import log_sd_density
from bayessplines._likelihoods.base import HasPointwise, require
from bayessplines._sampling.priors import Prior
from bayessplines._sampling.whitening import IntegralShift, Stage, parameter_order, whitening_stages


@dataclass(frozen=True)
class _Step:
    """A stage, with its coupling and its shift as functions of the earlier stages' w."""

    own: slice
    earlier: slice
    coupling: Array
    shift: IntegralShift | None
    information: Array | None
    """If it is not diagonal."""


class Density:
    """`exact` is the real log-likelihood of a stack of θ, if the mode is of a binned likelihood."""

    def __init__(
        self, mode: Mode, prior: Prior, exact: Callable[[Array], Array] | None = None
    ) -> None:
        self._exact = exact
        self.mode, self._layout = mode, mode.problem.layout
        layout, likelihood = self._layout, mode.problem.likelihood
        self._values = require(likelihood, HasPointwise, "A Bayesian fit").values
        self._value_and_gradient = likelihood.value_and_gradient
        self.n_free, self.size = len(layout.estimated), len(layout.estimated) + layout.size
        sd = layout.sd(mode.log_sp)
        self._on_sd = [(prior.on_sd(j), float(sd[j])) for j in layout.estimated]

        stages = whitening_stages(mode, likelihood.identified_integral(mode.theta))
        self._steps, self._rotation = _steps(stages, layout.n_dense)
        self._linear = np.concatenate([stage.linear for stage in stages])
        self._information = np.concatenate([_diagonal(stage) for stage in stages])
        weights = np.hstack([_penalty_weights(stage, mode) for stage in stages])
        self._penalties = weights[layout.free]
        self._precision = np.where(weights.any(axis=0), weights[~layout.free].sum(axis=0), 1.0)
        """The part of w's prior precision that no free σ sets."""

    @property
    def is_curved(self) -> bool:
        """Whether the posterior follows several curved ridges."""
        return any(len(step.shift.shares) > 1 for step in self._steps if step.shift)

    def __call__(self, positions: Array) -> tuple[Array, Array, Array, Array]:
        """For a stack of positions: θ, log λ, the log-likelihood, and the log density up to a
        constant, which is -∞ on overflow."""
        ratios = positions[:, : self.n_free]
        log_sp = np.tile(self.mode.log_sp, (len(positions), 1))
        log_sp[:, self._layout.free] -= 2 * ratios
        with np.errstate(all="ignore"):
            cached = batches(len(positions), self.size, CACHE)
            parts = [self._unwhiten(positions[batch])[:2] for batch in cached]
            theta, total = (np.concatenate(part) for part in zip(*parts, strict=True))
            loglik = self._values(theta)
            # Far out in the tails a binned likelihood can rise without bound.
            doubted = loglik > self.mode.derivatives.value + self.size
            if self._exact is not None and doubted.any():
                loglik[doubted] = self._exact(theta[doubted])
            total += loglik
            for ratio, (prior, estimate) in zip(ratios.T, self._on_sd, strict=True):
                total += log_sd_density(prior, estimate * np.exp(ratio))[0]
            usable = np.isfinite(total) & (np.einsum("ij,ij->i", theta, theta) < 1e100)
        theta[~usable] = 0
        return theta, log_sp, loglik, np.where(usable, total, -np.inf)

    @np.errstate(all="ignore")  # to NUTS, a step that overflows has diverged
    def value_and_gradient(self, position: Array) -> tuple[float, Array]:
        theta, total, pull = self._unwhiten(position)
        loglik, by_theta = self._value_and_gradient(theta)
        gradient = pull(by_theta)
        for i, (prior, estimate) in enumerate(self._on_sd):
            value, slope = log_sd_density(prior, estimate * np.exp(position[i]))
            total += value
            gradient[i] += slope
        return float(total + loglik), gradient

    def _unwhiten(self, position: Array) -> tuple[Array, Array, Callable[[Array], Array]]:
        """θ; the log density that its prior implies for z; and, for a single position, the map
        from a gradient in θ to the gradient of both in the position."""
        n, z = self._layout.n_dense, position[..., self.n_free :]
        sp = np.exp(-2 * position[..., : self.n_free])
        precision = sp.dot(self._penalties) + self._precision
        whole = self._information + precision
        root = np.sqrt(whole)
        linear, w = self._linear + z * root, np.empty(z.shape)
        kept: list[tuple[list[tuple[Array, Array]], _Factored | None]] = []
        for step in self._steps:
            own, earlier, factored = step.own, w[..., step.earlier], None
            right = linear[..., own] if step.information is None else self._linear[own]
            if step.coupling.size:
                right = right - earlier.dot(step.coupling)
            integrals: list[tuple[Array, Array]] = []
            if step.shift is not None:
                right = right - step.shift(earlier, integrals)
            if step.information is None:
                np.divide(right, whole[..., own], out=w[..., own])
            else:
                factored = _Factored(step.information, precision[..., own], right, z[..., own])
                w[..., own], whole[..., own] = factored.w, factored.pivots
            kept.append((integrals, factored))
        pulled, share = precision * w, precision / whole
        log_prior = (np.log(share) - pulled * w).sum(axis=-1) / 2
        theta = w.copy()
        theta[..., :n] = w[..., :n].dot(self._rotation)
        theta += self.mode.problem.prior_mean

        def pull(by_theta: Array) -> Array:
            by_theta[:n] = self._rotation.dot(by_theta[:n])
            by_w, by_linear, dense = by_theta - pulled, np.empty(len(w)), []
            for step, (integrals, factored) in zip(self._steps[::-1], kept[::-1], strict=True):
                own = step.own
                if factored is None:
                    back = np.divide(by_w[own], whole[own], out=by_linear[own])
                else:
                    back, own_by_z, own_by_whole = factored.pull(by_w[own])
                    dense.append((own, own_by_z, own_by_whole))
                if step.coupling.size:
                    by_w[step.earlier] -= step.coupling.dot(back)
                if step.shift is not None:
                    by_w[step.earlier] -= step.shift.pulled(back, integrals)
            by_z = by_linear * root
            by_whole = by_linear * (z / root - 2 * w) - 1 / whole  # twice the gradient in P
            for own, own_by_z, own_by_whole in dense:
                by_z[own], by_whole[own] = own_by_z, own_by_whole
            by_ratio = sp * self._penalties.dot(w * w - 1 / precision - by_whole)
            return np.concatenate([by_ratio, by_z])

        return theta, log_prior, pull


class _Factored:
    """A stage with several penalties. They share no rotation, so P is factorized each time."""

    def __init__(self, information: Array, precision: Array, linear: Array, z: Array) -> None:
        # The floor keeps a point far out in the tails from failing the whole batch.
        floor = 1e-12 * information.diagonal().max()
        diagonal = np.fmin(np.fmax(precision, floor), 1e200)[..., None]
        root = np.linalg.cholesky(information + diagonal * np.eye(len(information)))
        inverses = [
            lapack.dtrtri(own, lower=True)[0] for own in root.reshape(-1, *information.shape)
        ]
        self._inverse, self._z = np.reshape(inverses, root.shape), z
        self._centre = (self._inverse @ linear[..., None])[..., 0]
        self.w = ((self._centre + z)[..., None, :] @ self._inverse)[..., 0, :]
        self.pivots = np.einsum("...ii->...i", root) ** 2

    def pull(self, by_w: Array) -> tuple[Array, Array, Array]:
        """The gradient in the linear term and in z; and twice that in P's diagonal, with the
        gradient of -log|P|/2. The derivative of a Cholesky factor is in Murray (2016)."""
        inverse, by_z = self._inverse, self._inverse.dot(by_w)
        by_linear, outer = by_z.dot(inverse), np.outer(self._z, by_z)
        middle = 2 * np.tril(outer, -1) + np.diag(outer.diagonal() + 1)
        through_root = (inverse * middle.dot(inverse)).sum(axis=0)
        return by_linear, by_z, -2 * by_linear * self._centre.dot(inverse) - through_root


def _steps(stages: list[Stage], n_dense: int) -> tuple[list[_Step], Array]:
    """With the matrix that takes the dense stages' w, as a row, to θ. The tail's w is its θ."""
    rotation, steps, start, filled = np.zeros((n_dense, n_dense)), [], 0, 0
    for stage in stages:
        own, earlier = slice(start, start + len(stage.linear)), slice(min(start, n_dense))
        to_parameters, shift = rotation[earlier, : stage.coupling.shape[1]], stage.integral_shift
        if shift is not None:
            shift = replace(shift, matrix=shift.matrix @ to_parameters.T)
        information = stage.information if stage.information.ndim > 1 else None
        steps.append(_Step(own, earlier, to_parameters @ stage.coupling.T, shift, information))
        if stage.rotation is not None:
            filled += 0 if stage.continues else len(stage.positions)
            rotation[own, filled - len(stage.positions) : filled] = stage.rotation.T
        start = own.stop
    return steps, rotation[:, parameter_order(stages)[:n_dense]]


def _diagonal(stage: Stage) -> Array:
    return stage.information if stage.information.ndim == 1 else stage.information.diagonal()


def _penalty_weights(stage: Stage, mode: Mode) -> Array:
    """What each penalty adds to the prior precision of each of the stage's w, at the mode."""
    layout = mode.problem.layout
    weights = np.zeros((len(mode.log_sp), len(stage.linear)))
    if stage.penalties is not None:
        own = layout.penalties[stage.penalties][:, stage.positions]
        weights[stage.penalties] = own if stage.information.ndim > 1 else 1
    return np.exp(mode.log_sp)[:, None] * weights
