"""The density of `pymc_model` and its gradient in NumPy, which needs no compiling.

If every stage is diagonal, their w solve one triangular system,

    (diag(p) + C)·w = linear + z·√p,    p = information + prior precision,

where C holds the stages' couplings. The gradient takes one more solve, with its transpose.
"""

from __future__ import annotations

import numpy as np
from scipy import linalg
from scipy.linalg import blas

from bayessplines._algebra.types import Array
from bayessplines._engines.newton import Mode
from bayessplines._engines.prior import Prior, log_sd_density
from bayessplines._engines.whitening import Stage, parameter_order, whitening_stages
from bayessplines._likelihoods.base import Gradient, HasGraph, require

_MOST_PARAMETERS = 150


class UncompiledDensity:
    """A position is the log of each free σ over its estimate, and then z."""

    def __init__(self, mode: Mode, prior: Prior, stages: list[Stage], gradient: Gradient) -> None:
        layout = self._layout = mode.problem.layout
        self._mode, self._gradient = mode, gradient
        self._free = len(layout.estimated)
        self.size = self._free + layout.size
        rotation = linalg.block_diag(*(stage.rotation for stage in stages))
        self._rotation = rotation[parameter_order(stages)]
        couplings = [
            np.pad(s.coupling, [(0, 0), (0, layout.size - s.coupling.shape[1])]) for s in stages
        ]
        self._coupling = np.asfortranarray(np.vstack(couplings) @ rotation)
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
        if gradient is None or len(mode.theta) > _MOST_PARAMETERS:
            return None
        stages = whitening_stages(mode, None)
        diagonal = all(stage.information.ndim == 1 for stage in stages)
        return cls(mode, prior, stages, gradient) if diagonal else None

    def _solved(self, position: Array) -> tuple[Array, Array, Array, Array]:
        """w; its prior precision; √p; and the triangular matrix."""
        precision = np.exp(self._log_precision - 2 * (self._governed @ position[: self._free]))
        total, matrix = self._information + precision, self._coupling.copy("F")
        matrix.flat[:: len(total) + 1] = total
        root = np.sqrt(total)
        w = blas.dtrsv(matrix, self._linear + position[self._free :] * root, lower=1)
        return w, precision, root, matrix

    def logp(self, position: Array) -> tuple[float, Array]:
        with np.errstate(all="ignore"):
            w, precision, root, matrix = self._solved(position)
            value, slope = self._gradient(self._mode.problem.prior_mean + self._rotation @ w)
            pull, shrunk = precision * w, precision / (root * root)
            value += (np.log(shrunk).sum() - pull @ w) / 2
            back = blas.dtrsv(matrix, slope @ self._rotation - pull, lower=1, trans=1)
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
