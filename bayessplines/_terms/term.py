"""The one protocol of smooth and random terms. Nothing outside this package asks for more."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from markupsafe import Markup
from scipy import sparse

from bayessplines._algebra.types import Array
from bayessplines._terms.covariates import Covariate
from bayessplines._terms.variable import Variable

if TYPE_CHECKING:
    from bayessplines._terms.smooth import Smooth


@dataclass(frozen=True)
class Component:
    """A run of a term's penalized coefficients that has smoothing parameters of its own."""

    suffix: str
    penalties: Array
    sp: tuple[float, ...]
    scale: float = 1.0
    """What the columns were divided by, if σ is to be reported without that."""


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
    def explain(self, number: int) -> tuple[Markup, str]:
        """Its symbols, with this subscript, and its meaning, for a report."""


def symbol(letter: str, number: int) -> Markup:
    return Markup("<i>{}</i><sub>{}</sub>").format(letter, number)
