"""The density of `pymc_model` and its gradient in NumPy, which needs no compiling.

If every stage is diagonal, their w solve one triangular system,

    (diag(p) + C)·w = linear + z·√p - shift,    p = information + prior precision,

where C holds the stages' couplings. A level shift depends on the stages before it, so the system is
solved in runs that each start at one. The gradient takes the same steps in reverse.
"""

from __future__ import annotations

from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import blas

from bayessplines._algebra.types import Array
from bayessplines._engines.newton import Mode
from bayessplines._engines.prior import Prior, log_sd_density
from bayessplines._engines.whitening import LevelShift, Stage, parameter_order, whitening_stages
from bayessplines._likelihoods.base import Gradient, HasGraph, require

_MOST_PARAMETERS = 150


class _Run(NamedTuple):
    span: slice
    within: Array
    coupling: Array
    """With all of w."""
    shift: LevelShift | None
    """As a function of w."""


class UncompiledDensity:
    """A position is the log of each free σ over its estimate, and then z."""

    def __init__(self, mode: Mode, prior: Prior, stages: list[Stage], gradient: Gradient) -> None:
        layout = self._layout = mode.problem.layout
        self._mode, self._gradient = mode, gradient
        self._free, size = len(layout.estimated), layout.size
        self.size = self._free + size
        rotation, coupling = np.zeros((2, size, size))
        starts: dict[int, LevelShift | None] = {}
        first = filled = 0
        for stage in stages:
            own = slice(first, first + len(stage.linear))
            earlier = rotation[: stage.coupling.shape[1]]
            coupling[own], shift = stage.coupling @ earlier, stage.level_shift
            if shift is not None or not first:
                starts[first] = shift and replace(shift, matrix=shift.matrix @ earlier)
            filled += 0 if stage.continues else len(stage.positions)
            rotation[filled - len(stage.positions) : filled, own] = stage.rotation
            first = own.stop
        self._rotation = rotation[parameter_order(stages)]
        self._runs = []
        for a, b in pairwise([*starts, size]):
            if (shift := starts[a]) is not None:  # the run's later stages are not shifted
                shift = replace(
                    shift, pull=np.pad(shift.pull, [(0, b - a - len(shift.pull)), (0, 0)])
                )
            within = np.asfortranarray(coupling[a:b, a:b])
            self._runs.append(_Run(slice(a, b), within, coupling[a:b], shift))
        self._information = np.concatenate([stage.information for stage in stages])
        self._linear = np.concatenate([stage.linear for stage in stages])
        # The log prior precision of w is this, less twice its σ's part of the position.
        penalty = np.concatenate(
            [np.full(len(s.linear), s.penalties.start if s.penalties else -1) for s in stages]
        )
        self._log_precision = np.append(mode.log_sp, 0)[penalty]
        self._governed = 1.0 * (penalty[:, None] == layout.estimated)
        self._sd = layout.sd(mode.log_sp)
        self._on_sd = [(prior.on_sd(j), self._sd[j]) for j in layout.estimated]

    @classmethod
    def of(cls, mode: Mode, prior: Prior) -> UncompiledDensity | None:
        """None if compiled code would be much quicker, or a stage is not diagonal."""
        likelihood = require(mode.problem.likelihood, HasGraph, "A Bayesian fit")
        gradient = likelihood.quick_gradient()
        layout = mode.problem.layout
        if gradient is None or layout.size > min(layout.n_dense, _MOST_PARAMETERS):
            return None
        stages = whitening_stages(mode, likelihood.level(mode.theta))
        diagonal = all(stage.information.ndim == 1 for stage in stages)
        return cls(mode, prior, stages, gradient) if diagonal else None

    def _solved(self, position: Array) -> tuple[Array, Array, Array, list[Any]]:
        """w; its prior precision; √p; and each run's triangular matrix and its shift's pullback."""
        precision = np.exp(self._log_precision - 2 * (self._governed @ position[: self._free]))
        total, w, steps = self._information + precision, np.zeros(len(precision)), []
        root = np.sqrt(total)
        linear = self._linear + position[self._free :] * root
        for run in self._runs:
            matrix, own, pullback = run.within.copy("F"), linear[run.span], None
            matrix.flat[:: len(own) + 1] = total[run.span]
            if run.shift is not None:
                shift, pullback = run.shift.with_pullback(w)
                own = own - shift - run.coupling @ w
            w[run.span] = blas.dtrsv(matrix, own, lower=1)
            steps.append((matrix, pullback))
        return w, precision, root, steps

    def logp(self, position: Array) -> tuple[float, Array]:
        with np.errstate(all="ignore"):
            w, precision, root, steps = self._solved(position)
            value, slope = self._gradient(self._mode.problem.prior_mean + self._rotation @ w)
            pull, shrunk = precision * w, precision / (root * root)
            value += (np.log(shrunk).sum() - pull @ w) / 2
            by_w, back = slope @ self._rotation - pull, np.empty(len(w))
            for run, (matrix, pullback) in zip(self._runs[::-1], steps[::-1], strict=True):
                own = back[run.span] = blas.dtrsv(matrix, by_w[run.span], lower=1, trans=1)
                if pullback is not None:
                    by_w -= own @ run.coupling + pullback(own)
            # Twice the derivative in each log precision.
            by_precision = back * (precision * position[self._free :] / root - 2 * pull)
            by_sd = (pull * w - by_precision + shrunk - 1) @ self._governed
            for i, (prior, estimate) in enumerate(self._on_sd):
                own, own_slope = log_sd_density(prior, estimate * np.exp(position[i]))
                value += own
                by_sd[i] += own_slope
        return float(value), np.concatenate([by_sd, back * root])

    def expand(self, position: Array) -> dict[str, Array]:
        sd = self._sd.copy()
        sd[self._layout.free] *= np.exp(position[: self._free])
        theta = self._mode.problem.prior_mean + self._rotation @ self._solved(position)[0]
        return {"theta": theta} | ({"sd": sd} if len(sd) else {})
