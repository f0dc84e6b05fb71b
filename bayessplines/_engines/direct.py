"""The density of `pymc_model` and its gradient, with no graph to compile for each model.

If every stage is diagonal, each w follows from those before it:

    w = (linear + z·√p - coupling·w - shift)/p,    p = information + prior precision.

One small Numba function does that for any such model, and another takes the same steps in reverse
for the gradient. The likelihood's own gradient is NumPy's.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numba import njit

from bayessplines._algebra.types import Array
from bayessplines._engines.newton import Mode
from bayessplines._engines.prior import Prior, log_sd_density
from bayessplines._engines.whitening import (
    CAP,
    STIFF_STEPS,
    Stage,
    parameter_order,
    whitening_stages,
)
from bayessplines._likelihoods.base import Gradient, HasGraph, require

_MOST_PARAMETERS = 400


class _Stages(NamedTuple):
    """All the stages end to end, as functions of w. Their `LevelShift`s are stacked by stage."""

    starts: Array
    information: Array
    linear: Array
    coupling: Array
    log_precision: Array
    """At the mode."""
    governor: Array
    """The place of each w's σ in the position, or -1."""
    steps: Array
    offset: Array
    matrix: Array
    feedback: Array
    pull: Array
    shares: Array


class DirectDensity:
    """A position is the log of each free σ over its estimate, and then z."""

    def __init__(self, mode: Mode, prior: Prior, stages: list[Stage], gradient: Gradient) -> None:
        layout = mode.problem.layout
        self._free, self._mean, self._gradient = layout.free, mode.problem.prior_mean, gradient
        self._stages, self._rotation = _joined(mode, stages)
        self.size = len(layout.estimated) + layout.size
        self._sd = layout.sd(mode.log_sp)
        self._on_sd = [(prior.on_sd(j), self._sd[j]) for j in layout.estimated]

    @classmethod
    def of(cls, mode: Mode, prior: Prior) -> DirectDensity | None:
        """None if a compiled graph would be much quicker, or a stage is not diagonal."""
        likelihood = require(mode.problem.likelihood, HasGraph, "A Bayesian fit")
        gradient, layout = likelihood.quick_gradient(), mode.problem.layout
        if gradient is None or layout.size > min(layout.n_dense, _MOST_PARAMETERS):
            return None
        stages = whitening_stages(mode, likelihood.level(mode.theta))
        diagonal = all(stage.information.ndim == 1 for stage in stages)
        return cls(mode, prior, stages, gradient) if diagonal else None

    def logp(self, position: Array) -> tuple[float, Array]:
        w, precision, moved = _forward(position, *self._stages)
        with np.errstate(all="ignore"):
            value, slope = self._gradient(self._mean + self._rotation @ w)
            by_w = slope @ self._rotation
            own, gradient = _backward(position, w, precision, moved, by_w, *self._stages)
            for i, (prior, estimate) in enumerate(self._on_sd):
                on_sd, by_sd = log_sd_density(prior, estimate * np.exp(position[i]))
                own += on_sd
                gradient[i] += by_sd
        return float(value + own), gradient

    def expand(self, position: Array) -> dict[str, Array]:
        sd = self._sd.copy()
        sd[self._free] *= np.exp(position[: len(self._on_sd)])
        theta = self._mean + self._rotation @ _forward(position, *self._stages)[0]
        return {"theta": theta} | ({"sd": sd} if len(sd) else {})


def _joined(mode: Mode, stages: list[Stage]) -> tuple[_Stages, Array]:
    """With the matrix that takes w to θ."""
    layout, count = mode.problem.layout, len(stages)
    shifts = [stage.level_shift for stage in stages if stage.level_shift]
    shares = np.array(shifts[0].shares if shifts else np.zeros((0, 0)), order="C")
    (integrals, points), size = shares.shape, layout.size
    starts = np.cumsum([0] + [len(stage.linear) for stage in stages])
    rotation, coupling, pull = *np.zeros((2, size, size)), np.zeros((size, integrals))
    steps, offset = np.zeros(count, dtype=int), np.zeros((count, points))
    matrix, feedback = np.zeros((count, points, size)), np.zeros((count, points, integrals))
    penalty, filled = np.full(size, -1), 0
    for i, stage in enumerate(stages):
        own, earlier = slice(starts[i], starts[i + 1]), rotation[: stage.coupling.shape[1]]
        coupling[own] = stage.coupling @ earlier
        penalty[own] = stage.penalties.start if stage.penalties else -1
        if shift := stage.level_shift:
            steps[i], offset[i], matrix[i] = shift.steps, shift.offset, shift.matrix @ earlier
            feedback[i], pull[own] = shift.feedback, shift.pull
        filled += 0 if stage.continues else len(stage.positions)
        rotation[filled - len(stage.positions) : filled, own] = stage.rotation
    governor = np.append(np.where(layout.free, layout.free.cumsum() - 1, -1), -1)[penalty]
    information, linear = (
        np.hstack([getattr(s, n) for s in stages]) for n in ("information", "linear")
    )
    own_parts = information, linear, coupling, np.append(mode.log_sp, 0)[penalty], governor
    joined = _Stages(starts, *own_parts, steps, offset, matrix, feedback, pull, shares)
    return joined, rotation[parameter_order(stages)]


def _compiled(function: Callable[..., Any]) -> Any:
    """Plain loops compile in a few seconds; array expressions would take several times as long."""
    try:
        return njit(cache=True, error_model="numpy")(function)
    except RuntimeError:  # no folder can be written
        return njit(error_model="numpy")(function)


@_compiled
def _forward(
    position: Array,
    starts: Array,
    information: Array,
    linear: Array,
    coupling: Array,
    log_precision: Array,
    governor: Array,
    steps: Array,
    offset: Array,
    matrix: Array,
    feedback: Array,
    pull: Array,
    shares: Array,
) -> tuple[Array, Array, Array]:
    """w; its prior precision; and each level shift's exponents at each of its steps."""
    (integrals, points), size = shares.shape, len(linear)
    w, precision, residual = np.zeros(size), np.zeros(size), np.zeros(integrals)
    moved, grown = np.zeros((len(steps), STIFF_STEPS, points)), np.zeros(points)
    for s in range(len(steps)):
        for step in range(steps[s]):
            for k in range(points):
                x = offset[s, k]
                for j in range(starts[s]):
                    x += matrix[s, k, j] * w[j]
                for g in range(integrals if step else 0):
                    x -= feedback[s, k, g] * residual[g]
                moved[s, step, k] = x = min(max(x, -CAP), CAP)
                grown[k] = np.exp(x)
            for g in range(integrals):
                total = mean = 0.0
                for k in range(points):
                    total += shares[g, k] * grown[k]
                    mean += shares[g, k] * moved[s, step, k]
                residual[g] = np.log(total) - mean
        for i in range(starts[s], starts[s + 1]):
            ratio = position[governor[i]] if governor[i] >= 0 else 0.0
            precision[i] = np.exp(log_precision[i] - 2 * ratio)
            p = information[i] + precision[i]
            x = linear[i] + position[len(position) - size + i] * np.sqrt(p)
            for j in range(starts[s]):
                x -= coupling[i, j] * w[j]
            for g in range(integrals if steps[s] else 0):
                x -= pull[i, g] * residual[g]
            w[i] = x / p
    return w, precision, moved


@_compiled
def _backward(
    position: Array,
    w: Array,
    precision: Array,
    moved: Array,
    by_w: Array,
    starts: Array,
    information: Array,
    linear: Array,
    coupling: Array,
    log_precision: Array,
    governor: Array,
    steps: Array,
    offset: Array,
    matrix: Array,
    feedback: Array,
    pull: Array,
    shares: Array,
) -> tuple[float, Array]:
    """The log prior of z; and, from the likelihood's gradient in w, their sum's in the position."""
    (integrals, points), free = shares.shape, len(position) - len(w)
    value, gradient = 0.0, np.zeros(len(position))
    for s in range(len(steps) - 1, -1, -1):
        by_residual = np.zeros(integrals)
        for i in range(starts[s], starts[s + 1]):
            p, pulled = information[i] + precision[i], precision[i] * w[i]
            value += (np.log(precision[i] / p) - pulled * w[i]) / 2
            back = (by_w[i] - pulled) / p
            gradient[free + i] = back * np.sqrt(p)
            if governor[i] >= 0:
                through_w = back * (precision[i] * position[free + i] / np.sqrt(p) - 2 * pulled)
                gradient[governor[i]] += pulled * w[i] - through_w + precision[i] / p - 1
            for j in range(starts[s]):
                by_w[j] -= back * coupling[i, j]
            for g in range(integrals):
                by_residual[g] -= back * pull[i, g]
        for step in range(steps[s] - 1, -1, -1):
            grown, by_moved = np.zeros(points), np.zeros(points)
            for k in range(points):
                grown[k] = np.exp(moved[s, step, k])
            for g in range(integrals):
                total = 0.0
                for k in range(points):
                    total += shares[g, k] * grown[k]
                for k in range(points):
                    by_moved[k] += by_residual[g] * shares[g, k] * (grown[k] / total - 1)
                by_residual[g] = 0
            for k in range(points):
                if abs(moved[s, step, k]) < CAP:
                    for j in range(starts[s]):
                        by_w[j] += by_moved[k] * matrix[s, k, j]
                    for g in range(integrals):
                        by_residual[g] -= by_moved[k] * feedback[s, k, g]
    return value, gradient
