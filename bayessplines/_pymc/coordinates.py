"""The variables of a plain PyMC model: their names, their units, and how a sampler moves them.

The model states u ~ Normal(0, σ), as a textbook does. The sampler works on z, where

    u = rotation·(z/√p + linear/p),    p = information + 1/σ².

A direction that the data determine is then centred, and one that they do not is non-centred, so
neither makes a funnel with σ. It is a change of variables: a poor guess at the information slows
the sampler, and leaves the posterior as it is.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from bayessplines._algebra.arrowhead import ArrowheadMatrix
from bayessplines._algebra.layout import Block, Layout
from bayessplines._algebra.types import Array
from bayessplines._sampling.priors import Prior

Tensor: TypeAlias = Any
"""A PyTensor variable. PyTensor is imported only when a graph is built."""


@dataclass(frozen=True)
class VariableNames:
    """Those of the priors, with an ending where a term has several variables."""

    prefix: str = ""

    def __call__(self, name: str) -> str:
        return self.prefix + name.replace("/", "÷")  # to netCDF, a slash is a path

    def sd(self, penalty: str) -> str:
        return self(f"{penalty}.sd")

    def predictor(self, prefix: str) -> str:
        return self(f"{prefix}predictor")

    def random(self, block: Block) -> str:
        return self(f"{block.name}.random")


@dataclass(frozen=True)
class Coordinates:
    """Of one variable, in the user's units."""

    information: Array
    linear: Array | float = 0.0
    rotation: Array | None = None


@dataclass(frozen=True)
class Approximation:
    """Roughly where the standardized parameters lie, and how well the data determine them."""

    information: ArrowheadMatrix
    theta: Array
    precision: Array
    """Of the prior under which `theta` is the mode."""

    @property
    def diagonal(self) -> Array:
        return np.maximum(self.information.diagonal(), 0)

    def of_fixed(self, position: int, unit: float) -> Coordinates:
        return Coordinates(self.diagonal[position] / unit**2)

    def of_block(self, block: Block) -> Coordinates:
        """Given the other parameters. Only a single penalty is the same after a rotation."""
        span, rotation = block.span, None
        information, centre, precision = self.diagonal[span], self.theta[span], self.precision[span]
        if len(block.penalties) == 1 and block.start < len(self.information.dense):
            information, rotation = np.linalg.eigh(self.information.dense[span, span])
            information, centre = np.maximum(information, 0), centre @ rotation
        linear = (information + precision) * centre
        return Coordinates(information / block.unit**2, linear / block.unit, rotation)


def standardized(
    layout: Layout, names: VariableNames, read: Callable[[str, tuple[int, ...]], Array]
) -> tuple[Array, Array]:
    """θ and the log smoothing parameters, from `read(name, shape)`: draws by chain and draw."""
    parts = {
        p.position: (read(names(p.name), ())[..., None] - p.origin) / p.unit for p in layout.fixed
    }
    for block in layout.blocks:
        parts[block.start] = read(names.random(block), block.penalties.shape[1:]) / block.unit
    theta = np.concatenate([parts[position] for position in sorted(parts)], axis=-1)
    log_sp = np.tile(layout.fixed_log_sp, (*theta.shape[:2], 1))
    for j in layout.estimated:
        sd = np.abs(read(names.sd(layout.penalty_names[j]), ()))
        log_sp[..., j] = -2 * np.log(sd / layout.penalty_units[j])
    return theta, log_sp


def log_prior(prior: Prior, approximation: Approximation, theta: Array, log_sp: Array) -> Array:
    """The prior's density in the sampler's coordinates, up to a constant, for a stack of draws."""
    layout, (precision, mean) = prior.layout, prior.gaussian()
    precision = precision + np.exp(log_sp) @ layout.penalties
    total = prior.log_density(log_sp) - (precision * (theta - mean) ** 2).sum(axis=-1) / 2
    for block in layout.blocks:
        information = approximation.of_block(block).information * block.unit**2
        total -= np.log1p(information / precision[..., block.span]).sum(axis=-1) / 2
    return total
