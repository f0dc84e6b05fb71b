"""The posterior density in whitened coordinates, which both samplers use.

A position holds the log of each free σ over its estimate, and then the z of `whitening`. Each
conditional's w follows from those before it:

    w = P⁻¹(linear - coupling·(earlier w) - integral shift) + chol(P)⁻ᵀ·z,
    P = information + prior precision.

Importance sampling takes these steps for a stack of positions at once. NUTS takes them for one,
and then in reverse for the gradient. On arrays this small, time goes by the number of NumPy
calls, so whatever does not depend on the earlier w is done for all conditionals together.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from bayessplines._algebra.batches import CACHE, batches
from bayessplines._algebra.types import Array
from bayessplines._fitting.newton import Mode
from bayessplines._fitting.sd_priors import log_sd_density
from bayessplines._likelihoods.base import HasPointwise, require
from bayessplines._sampling.priors import Prior
from bayessplines._sampling.whitening import (
    Conditional,
    IntegralShift,
    conditionals_at,
    parameter_order,
)


@dataclass(frozen=True)
class _Step:
    """A conditional, with its coupling and its shift as functions of the earlier w."""

    own: slice
    earlier: slice
    coupling: Array
    shift: IntegralShift | None
    information: Array | None
    """If it is not diagonal."""


class Evaluation(NamedTuple):
    """At each of a stack of positions."""

    theta: Array
    log_sp: Array
    loglik: Array
    log_density: Array
    """Up to a constant, and -∞ on overflow."""


class _Unwhitened(NamedTuple):
    """θ at a position, with what was found on the way and is needed for the gradient."""

    theta: Array
    log_prior: Array
    """The log density that the prior of θ implies for z."""
    z: Array
    w: Array
    sp: Array
    """Each free smoothing parameter over its estimate."""
    precision: Array
    """Of the prior of w."""
    penalty_gradient: Array
    pivots: Array
    """The squared diagonal of chol(P)."""
    root: Array
    """Of P's diagonal."""
    kept: list[tuple[list[tuple[Array, Array]], _Factored | None]]
    """For each step, the integrals of its shift and its factor."""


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

        conditionals = conditionals_at(mode, likelihood.identified_integral(mode.theta))
        self._steps, self._rotation = _steps(conditionals, layout.n_dense)
        self._linear = np.concatenate([conditional.linear for conditional in conditionals])
        self._information = np.concatenate([_diagonal(conditional) for conditional in conditionals])
        weights = np.hstack([_penalty_weights(conditional, mode) for conditional in conditionals])
        self._penalties = weights[layout.free]
        self._precision = np.where(weights.any(axis=0), weights[~layout.free].sum(axis=0), 1.0)
        """The part of w's prior precision that no free σ sets."""

    @property
    def is_curved(self) -> bool:
        """Whether the posterior follows several curved ridges."""
        return any(len(step.shift.shares) > 1 for step in self._steps if step.shift)

    def __call__(self, positions: Array) -> Evaluation:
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
        return Evaluation(theta, log_sp, loglik, np.where(usable, total, -np.inf))

    @np.errstate(all="ignore")  # to NUTS, a step that overflows has diverged
    def value_and_gradient(self, position: Array) -> tuple[float, Array]:
        at = self._unwhiten(position)
        loglik, by_theta = self._value_and_gradient(at.theta)
        total, gradient = at.log_prior, self._backward(at, by_theta)
        for i, (prior, estimate) in enumerate(self._on_sd):
            value, slope = log_sd_density(prior, estimate * np.exp(position[i]))
            total += value
            gradient[i] += slope
        return float(total + loglik), gradient

    def _unwhiten(self, position: Array) -> _Unwhitened:
        """For one position, or a stack of them."""
        n, z = self._layout.n_dense, position[..., self.n_free :]
        sp = np.exp(-2 * position[..., : self.n_free])
        precision = sp.dot(self._penalties) + self._precision
        pivots = self._information + precision
        root = np.sqrt(pivots)
        linear, w = self._linear + z * root, np.empty(z.shape)
        kept = []
        for step in self._steps:
            own, earlier, factored = step.own, w[..., step.earlier], None
            right = linear[..., own] if step.information is None else self._linear[own]
            if step.coupling.size:
                right = right - earlier.dot(step.coupling)
            integrals: list[tuple[Array, Array]] = []
            if step.shift is not None:
                right = right - step.shift(earlier, integrals)
            if step.information is None:
                np.divide(right, pivots[..., own], out=w[..., own])
            else:
                factored = _Factored(step.information, precision[..., own], right, z[..., own])
                w[..., own], pivots[..., own] = factored.w, factored.pivots
            kept.append((integrals, factored))
        penalty_gradient = precision * w
        log_prior = (np.log(precision / pivots) - penalty_gradient * w).sum(axis=-1) / 2
        theta = w.copy()
        theta[..., :n] = w[..., :n].dot(self._rotation)
        theta += self.mode.problem.prior_mean
        return _Unwhitened(
            theta, log_prior, z, w, sp, precision, penalty_gradient, pivots, root, kept
        )

    def _backward(self, at: _Unwhitened, by_theta: Array) -> Array:
        """From a gradient in θ at one position, that of it and `at.log_prior` in the position."""
        n = self._layout.n_dense
        by_theta[:n] = self._rotation.dot(by_theta[:n])
        by_w = by_theta - at.penalty_gradient
        by_linear, not_diagonal = np.empty(len(by_w)), []
        for step, (integrals, factored) in zip(self._steps[::-1], at.kept[::-1], strict=True):
            own = step.own
            if factored is None:
                by_right = np.divide(by_w[own], at.pivots[own], out=by_linear[own])
            else:
                by_right, own_by_z, own_by_diagonal = factored.backward(by_w[own])
                not_diagonal.append((own, own_by_z, own_by_diagonal))
            if step.coupling.size:
                by_w[step.earlier] -= step.coupling.dot(by_right)
            if step.shift is not None:
                by_w[step.earlier] -= step.shift.backward(by_right, integrals)
        by_z = by_linear * at.root
        # Twice the gradient in P's diagonal.
        by_diagonal = by_linear * (at.z / at.root - 2 * at.w) - 1 / at.pivots
        for own, own_by_z, own_by_diagonal in not_diagonal:
            by_z[own], by_diagonal[own] = own_by_z, own_by_diagonal
        by_ratio = at.sp * self._penalties.dot(at.w * at.w - 1 / at.precision - by_diagonal)
        return np.concatenate([by_ratio, by_z])


class _Factored:
    """A block with several penalties. They share no rotation, so P is factorized each time."""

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

    def backward(self, by_w: Array) -> tuple[Array, Array, Array]:
        """The gradient in the linear term and in z; and twice that in P's diagonal, with the
        gradient of -log|P|/2. The derivative of a Cholesky factor is in Murray (2016)."""
        inverse, by_z = self._inverse, self._inverse.dot(by_w)
        by_linear, outer = by_z.dot(inverse), np.outer(self._z, by_z)
        middle = 2 * np.tril(outer, -1) + np.diag(outer.diagonal() + 1)
        through_root = (inverse * middle.dot(inverse)).sum(axis=0)
        return by_linear, by_z, -2 * by_linear * self._centre.dot(inverse) - through_root


def _steps(conditionals: list[Conditional], n_dense: int) -> tuple[list[_Step], Array]:
    """With the matrix that takes the dense w, as a row, to θ. The tail's w is its θ."""
    rotation, steps, start, filled = np.zeros((n_dense, n_dense)), [], 0, 0
    for conditional in conditionals:
        own, earlier = slice(start, start + len(conditional.linear)), slice(min(start, n_dense))
        to_parameters, shift = (
            rotation[earlier, : conditional.coupling.shape[1]],
            conditional.integral_shift,
        )
        if shift is not None:
            shift = replace(shift, matrix=shift.matrix @ to_parameters.T)
        information = conditional.information if conditional.information.ndim > 1 else None
        steps.append(
            _Step(own, earlier, to_parameters @ conditional.coupling.T, shift, information)
        )
        if conditional.rotation is not None:
            filled += 0 if conditional.continues else len(conditional.positions)
            rotation[own, filled - len(conditional.positions) : filled] = conditional.rotation.T
        start = own.stop
    return steps, rotation[:, parameter_order(conditionals)[:n_dense]]


def _diagonal(conditional: Conditional) -> Array:
    return (
        conditional.information
        if conditional.information.ndim == 1
        else conditional.information.diagonal()
    )


def _penalty_weights(conditional: Conditional, mode: Mode) -> Array:
    """What each penalty adds to the prior precision of each w, at the mode."""
    layout = mode.problem.layout
    weights = np.zeros((len(mode.log_sp), len(conditional.linear)))
    if conditional.penalties is not None:
        own = layout.penalties[conditional.penalties][:, conditional.positions]
        weights[conditional.penalties] = own if conditional.information.ndim > 1 else 1
    return np.exp(mode.log_sp)[:, None] * weights
