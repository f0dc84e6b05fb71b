"""The one protocol of smooth and random terms, and the smooth of one variable that all build on."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import pandas as pd
from scipy import sparse

from bayessplines._algebra.types import Array
from bayessplines._errors import FormulaError
from bayessplines._terms.expression import Expression
from bayessplines._terms.mixed import MixedBasis
from bayessplines._terms.onset import Onset
from bayessplines._terms.variable import Covariate, Variable

TIME_SYMBOL = "\N{MATHEMATICAL ITALIC SMALL T}"


@dataclass(frozen=True)
class Component:
    """A run of a term's penalized coefficients that has smoothing parameters of its own."""

    suffix: str
    penalties: Array
    sp: tuple[float, ...]
    scale: float = 1.0
    """What the columns were divided by, if σ is to be reported without that."""


@dataclass(frozen=True)
class Notation:
    """How a report writes a term: a letter, which it numbers; the rest; and the meaning."""

    letter: str
    rest: str
    meaning: str


class Term(ABC):
    """A run of coefficients: `n_fixed` unpenalized ones, then the penalized ones."""

    name: str
    sp: tuple[float, ...]
    """Smoothing parameters that the formula fixes."""

    is_timed = False
    """Whether it depends on follow-up time, if only by switching on. Its `columns` are then zero,
    and `in_time` fills them in."""
    varies_in_time = False
    """Whether its effect is a curve in time."""

    @property
    @abstractmethod
    def size(self) -> int: ...

    @property
    def basis_size(self) -> int:
        """The `k` of its tables."""
        return self.size

    @property
    def n_fixed(self) -> int:
        return 0

    @property
    def penalties(self) -> Array:
        """The diagonal of each penalty, one to a row."""
        return np.ones((1, self.size))

    @property
    def components(self) -> list[Component]:
        return [Component("", self.penalties, self.sp)] if len(self.penalties) else []

    @property
    def grouping(self) -> Variable | None:
        """The factor for each of whose levels it has coefficients of their own."""
        return None

    @property
    def ml_shift(self) -> Array:
        """See `Block.ml_shift`."""
        return np.zeros((0, self.size))

    @property
    def sd_name(self) -> str:
        """Terms with the same one share their σ."""
        return self.name

    @property
    def coefficient_scale(self) -> float | None:
        """If it is one number, reported among the coefficients: what that is divided by."""
        return None

    @property
    def along(self) -> tuple[Smooth, ...]:
        """A one-dimensional smooth for each number along which it is a curve."""
        return ()

    @property
    def is_curve(self) -> bool:
        """Whether it is drawn as a curve, and tested as one."""
        return bool(self.along) and self.coefficient_scale is None

    @property
    def is_coefficient(self) -> bool:
        """Whether it is a number's coefficient that varies with another, its constant first."""
        return False

    @property
    def variables(self) -> list[Variable]:
        """What a prediction must be given."""
        return []

    @property
    def optional_columns(self) -> tuple[str, ...]:
        """Columns that a prediction may leave out."""
        return ()

    @abstractmethod
    def columns(self, frame: pd.DataFrame) -> Array:
        """Its part of the predictor on the rows of `frame`."""

    def slopes(self, frame: pd.DataFrame, variable: str) -> Array:
        """The derivative of `columns` with respect to a column of the data."""
        return np.zeros((len(frame), self.size))

    @property
    @abstractmethod
    def inputs(self) -> tuple[str, ...]:
        """The columns that `effect` reads."""

    @abstractmethod
    def effect(self, frame: pd.DataFrame) -> Array | sparse.csr_array:
        """Columns of the effect itself, whatever it multiplies."""

    def effect_offset(self, frame: pd.DataFrame, variable: str | None = None) -> Array:
        """What the effect has besides its columns, or the derivative of that along `variable`."""
        return np.zeros(len(frame))

    def effect_slopes(self, frame: pd.DataFrame, variable: str) -> Array | sparse.csr_array:
        return np.zeros((len(frame), self.size))

    @abstractmethod
    def default_rows(self, covariate: Callable[[str], Covariate]) -> pd.DataFrame | None:
        """Where to show `effect`, if the user does not say."""

    @abstractmethod
    def explain(self) -> Notation: ...


@dataclass(frozen=True)
class Smooth(Term):
    """A spline in `argument`, times the number `by` or the indicator of its `level`."""

    name: str
    argument: Expression
    basis: MixedBasis
    k: int
    span: tuple[float, float]
    sp: tuple[float, ...]
    k_can_grow: bool = False
    has_outliers: bool = False
    by: Variable | None = None
    level: int | None = None
    by_scale: float = 1.0
    by_centre: float = 0.0
    onset: Onset | None = None

    KEYWORD: ClassVar[str] = "s"

    @property
    def size(self) -> int:
        return self.basis.spline.coefficients.shape[1]

    @property
    def basis_size(self) -> int:
        return self.k

    @property
    def n_fixed(self) -> int:
        return self.basis.n_fixed

    @property
    def penalties(self) -> Array:
        return self.basis.penalties

    @property
    def ml_shift(self) -> Array:
        return self.basis.ml_shift

    @property
    def is_stepped(self) -> bool:
        return self.basis.spline.degree == 0

    @property
    def along(self) -> tuple[Smooth, ...]:
        return (self,)

    @property
    def is_coefficient(self) -> bool:
        return self.by is not None and self.level is None and not self.is_timed

    @property
    def variables(self) -> list[Variable]:
        return [Variable(margin.argument) for margin in self.along]

    @property
    def inputs(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(n for margin in self.along for n in margin.argument.variables))

    def default_rows(self, covariate: Callable[[str], Covariate]) -> pd.DataFrame | None:
        """A surface is shown along its first column, at a few values of the second."""
        if len(self.inputs) > 2:
            return None
        grids = [covariate(name).grid(n) for name, n in zip(self.inputs, (200, 4), strict=False)]
        return pd.DataFrame(dict(zip(self.inputs, map(np.ravel, np.meshgrid(*grids)), strict=True)))

    def effect(self, frame: pd.DataFrame) -> Array:
        return self.basis.spline.scaled(1 / self.by_scale)(self.argument.numbers(frame))

    def effect_slopes(self, frame: pd.DataFrame, variable: str) -> Array:
        if variable not in self.argument.variables:
            return np.zeros((len(frame), self.size))
        if self.is_stepped:
            raise FormulaError(
                f"{self.name} is a step function of {variable!r}, so it has no derivative and "
                "gives no force of infection. Use a smooth basis, such as bs='tp'."
            )
        inner = self.argument.slope(frame, variable)[:, None] / self.by_scale
        return self.basis.spline(self.argument.numbers(frame), 1) * inner

    def effect_offset(self, frame: pd.DataFrame, variable: str | None = None) -> Array:
        fall = self.basis.fall
        if fall is None or variable not in (None, self.argument.name):
            return np.zeros(len(frame))
        return fall(self.argument.numbers(frame), self.span[0], variable is not None)

    def offset(self, frame: pd.DataFrame, variable: str | None = None) -> Array:
        if self.basis.fall is None:
            return np.zeros(len(frame))
        return self.effect_offset(frame, variable) * self.multiplier(frame)

    def multiplier(self, frame: pd.DataFrame) -> Array:
        if self.by is None:
            return np.ones(len(frame))
        if self.level is None:
            return self.by.expression.numbers(frame)
        return (self.by.codes(frame) == self.level).astype(float)

    def columns(self, frame: pd.DataFrame) -> Array:
        effect = self.effect(frame)
        return effect if self.by is None else effect * self.multiplier(frame)[:, None]

    def slopes(self, frame: pd.DataFrame, variable: str) -> Array:
        total = self.effect_slopes(frame, variable) * self.multiplier(frame)[:, None]
        by_slope = None if self.by is None else self.by.slope(frame, variable)
        return total if by_slope is None else total + self.effect(frame) * by_slope[:, None]

    def outside(self, frame: pd.DataFrame) -> Array:
        """The values in `frame` that lie beyond the data."""
        x = self._values(frame)
        x = x[np.isfinite(x) & (not self.basis.spline.periodic)]
        low, high = self.span
        slack = 1e-9 * (high - low)
        return np.unique(x[(x < low - slack) | (x > high + slack)])

    def _values(self, frame: pd.DataFrame) -> Array:
        return self.argument.numbers(frame)

    def explain(self) -> Notation:
        shape = "step function" if self.is_stepped else "smooth curve"
        if self.basis.spline.periodic:
            shape = "curve that repeats"
        alone = self._notation(shape)
        rest, words = alone.rest, alone.meaning
        if self.by is not None and self.level is None:
            rest, words = f"{rest} · {self.by.name}", f"{words}, per unit of {self.by.name}"
        elif self.by is not None and self.level is not None:
            group = f"{self.by.name} = {self.by.levels[self.level]}"
            rest, words = f"{rest} · [{group}]", f"{words}, where {group}"
        if self.is_curve and (self.sp or not len(self.penalties)):
            words += ". The formula sets how much it may bend"
        elif self.is_curve:
            words += ". The data decide how much it bends"
        return Notation(alone.letter, rest, f"{words}.")

    def _notation(self, shape: str) -> Notation:
        """Whatever it multiplies."""
        along = [margin.argument.name for margin in self.along]
        words = f"A {shape if len(along) == 1 else 'smooth surface'} in {' and '.join(along)}"
        return Notation("f", f"({', '.join(along)})", words)
