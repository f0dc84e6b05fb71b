"""What an engine knows of a design: where the parameters lie and how they are penalized."""

from __future__ import annotations

import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayessplines._algebra.types import Array


@dataclass(frozen=True)
class Block:
    """Random coefficients with prior precision Σⱼ λⱼ·diag(penalties[j]).

    Every basis is put into coordinates that make its penalties diagonal. A single penalty is
    always the identity.
    """

    name: str
    sd_name: str
    """Blocks with the same one share their smoothing parameters."""
    start: int
    penalties: Array
    fixed_sp: Array
    """Smoothing parameters as the user fixed them; NaN where they are to be estimated."""
    unit: float
    """What one unit of a coefficient is worth on the predictor's scale."""
    ml_shift: Array
    """C such that Z + X·C are the random columns under maximum likelihood, X being the
    unpenalized columns just before the block. Only PQL depends on it."""

    @property
    def span(self) -> slice:
        return slice(self.start, self.start + self.penalties.shape[1])

    @property
    def penalty_names(self) -> list[str]:
        count = len(self.penalties)
        return [self.sd_name] if count == 1 else [f"{self.sd_name}[{j + 1}]" for j in range(count)]


@dataclass(frozen=True)
class Fixed:
    """An unpenalized parameter θ, which users know as origin + unit·θ under `name`."""

    name: str
    position: int
    origin: float
    unit: float
    prior_sd: float
    """Of the default prior on θ, whose mean is zero."""
    informed: bool = False
    """Whether that prior is part of the model, and so holds under every engine."""

    @property
    def term(self) -> str:
        """The name of its smooth, or else its own."""
        return re.sub(r"\.fixed\d+$", "", self.name)


@dataclass(frozen=True)
class Layout:
    """The parameter vector: predictors, then auxiliaries, then the levels of a large `re()`.

    All parameters are standardized: zero is a sensible start, and one is a sizeable step.
    """

    fixed: tuple[Fixed, ...]
    blocks: tuple[Block, ...]
    n_dense: int
    size: int
    n_auxiliary: int

    @cached_property
    def penalties(self) -> Array:
        """The diagonal of each penalty, one to a row."""
        rows = np.zeros((len(self.penalty_names), self.size))
        for block, own in zip(self.blocks, self.penalty_spans, strict=True):
            rows[own, block.span] = block.penalties
        return rows

    @cached_property
    def penalty_spans(self) -> list[slice]:
        """Which penalties belong to each block."""
        place = {name: j for j, name in enumerate(self.penalty_names)}
        return [
            slice(place[b.penalty_names[0]], place[b.penalty_names[-1]] + 1) for b in self.blocks
        ]

    @cached_property
    def _leading(self) -> list[Block]:
        """One of each set of blocks that share their smoothing parameters."""
        return list({block.sd_name: block for block in self.blocks}.values())

    @cached_property
    def penalty_names(self) -> list[str]:
        return [name for block in self._leading for name in block.penalty_names]

    @cached_property
    def parameter_names(self) -> list[str]:
        names = {parameter.position: parameter.name for parameter in self.fixed}
        for block in self.blocks:
            count = block.penalties.shape[1]
            names |= {block.start + i: f"{block.name}.random{i + 1}" for i in range(count)}
        return [names[position] for position in range(self.size)]

    @cached_property
    def penalty_units(self) -> Array:
        return np.array([block.unit for block in self._leading for _ in block.penalties])

    @cached_property
    def fixed_log_sp(self) -> Array:
        """log λ for standardized coefficients where the user fixed it, NaN elsewhere."""
        given = np.array([sp for block in self._leading for sp in block.fixed_sp], dtype=float)
        return np.log(given * self.penalty_units**2)

    @cached_property
    def free(self) -> Array:
        """Which smoothing parameters are estimated."""
        return np.isnan(self.fixed_log_sp)

    @cached_property
    def estimated(self) -> list[int]:
        """The positions of the free smoothing parameters."""
        return np.flatnonzero(self.free).tolist()

    @cached_property
    def random(self) -> Array:
        """Which parameters are penalized."""
        return self.penalties.sum(axis=0) > 0

    def block_of(self, j: int) -> Block:
        """The first that penalty j acts on."""
        return next(b for b in self.blocks if self.penalty_names[j] in b.penalty_names)

    def sp(self, log_sp: Array) -> Array:
        """Smoothing parameters as users see them."""
        return np.exp(log_sp) / self.penalty_units**2

    def sd(self, log_sp: Array, dispersion: float = 1.0) -> Array:
        """Random-effect SDs on the predictor's scale."""
        return np.sqrt(dispersion) * np.exp(-log_sp / 2) * self.penalty_units
