"""A distribution known only by its masses on intervals."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bayessplines._algebra.types import Array
from bayessplines._data.times import ROUNDING
from bayessplines._nonparametric.estimate import first_reaching


@dataclass(frozen=True)
class Support:
    """Masses on disjoint intervals (left, right], in order. Equal ends are a point.

    The data do not say where in its interval a mass lies, so each quantity is a range.
    """

    left: Array
    right: Array
    mass: Array

    @classmethod
    def of(cls, left: Array, right: Array, mass: Array) -> Support:
        held = mass > 0
        return cls(left[held], right[held], mass[held])

    def survival(self, times: Array) -> tuple[Array, Array]:
        remaining = np.append(self.mass[::-1].cumsum()[::-1], 0.0)
        remaining /= remaining[0]
        passed = np.searchsorted(self.right, times * (1 + ROUNDING), side="right")
        entered = np.searchsorted(self.left, times * (1 - ROUNDING))
        return remaining[np.maximum(entered, passed)], remaining[passed]

    def quantile(self, p: Array) -> tuple[Array, Array]:
        cumulative = self.mass.cumsum()
        return first_reaching(cumulative, self.left, p), first_reaching(cumulative, self.right, p)
