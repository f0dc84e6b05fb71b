"""The rows of the force of infection by calendar year."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from operator import methodcaller as asked
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bayessplines._algebra.types import Array
from bayessplines._models.surveys.catalytic import Catalytic
from bayessplines._studies.truths.row import Row

_LAST, _OLDEST, _OUTBREAK = 2020, 70, 2005
_YEARS = np.arange(_LAST - _OLDEST + 1.0, _LAST + 1)
_DATES = np.linspace(_LAST - 2 * _OLDEST, _LAST, 14_001)
_FORCES: dict[str, Callable[[Array], Array]] = {
    "steady": lambda year: np.full(len(year), 0.02),
    "fall": lambda year: 0.002 + 0.028 * special.ndtr((1995 - year) / 2),
    "outbreak": lambda year: 0.005 + 0.133 * np.exp(-(((year - _OUTBREAK) / 1.5) ** 2) / 2),
}
"""The outbreak infects two in five of the susceptible, most of them within four years."""


@dataclass(frozen=True)
class _History:
    """It is also the oracle."""

    shape: str
    dates: tuple[int, ...] = (_LAST,)
    ratio: float = 1.0
    """Of the force where the covariate x is 1."""

    def force_by_year(self, years: Array, newdata: Any = None) -> Array:
        return _FORCES[self.shape](years) * self._times(newdata)

    def _times(self, newdata: Any) -> Any:
        return self.ratio ** (newdata or {}).get("x", 0)

    def attack_rate(self, start: Any, end: Any, newdata: Any = None) -> Array:
        step = _DATES[1] - _DATES[0]
        total = step * self.force_by_year(_DATES - step / 2).cumsum()
        between = np.interp(end, _DATES, total) - np.interp(start, _DATES, total)
        return -np.expm1(-between * self._times(newdata))

    def prevalence(self, ages: list[float], newdata: dict[str, int]) -> Array:
        return self.attack_rate(np.subtract(newdata["year"], ages), newdata["year"], newdata)

    def simulate(self, rng: np.random.Generator, scale: int) -> tuple[pd.DataFrame, _History]:
        size = 1500 * scale
        age, year = rng.uniform(1, _OLDEST, size), rng.choice(self.dates, size)
        x = np.arange(size) % 2
        positive = rng.random(size) < self.attack_rate(year - age, year, {"x": x})
        return pd.DataFrame({"age": age // 1, "year": year, "x": x, "y": positive}), self

    def fit(self, data: pd.DataFrame, **options: Any) -> Any:
        terms = "s(year)" if self.ratio == 1 else "s(year) + x"
        return Catalytic(f"y ~ {terms}", data, age="age", period="year").fit(**options)


def _peak(slack: float | None, fit: Any) -> Any:
    """With `slack`, limits are that far from the estimate, so coverage is how often it is near."""
    if isinstance(fit, _History):
        return _OUTBREAK
    peak = fit.force_by_year().peak()
    if slack is None:
        return peak
    return peak.assign(lower=peak["estimate"] - slack, upper=peak["estimate"] + slack)


def rows() -> Iterator[Row]:
    designs = {shape: _History(shape) for shape in _FORCES}
    designs["outbreak-three-surveys"] = _History("outbreak", (2000, 2010, _LAST))
    designs["fall-with-a-covariate"] = _History("fall", ratio=0.5)
    for design, history in designs.items():
        who, variant = (None, "") if history.ratio == 1 else ({"x": 1}, ", with a covariate")
        starts, ages = [1970, 1990, 2000, 2010], [5, 10, 15, 20, 30, 45, 60]
        quantities: dict[str, Any] = {
            f"force_by_year{variant}": asked("force_by_year", _YEARS, who),
            f"attack_rate{variant}": asked("attack_rate", starts, [*starts[1:], _LAST], who),
            "prevalence": asked("prevalence", ages, {"year": _LAST} | (who or {})),
        }
        if history.shape == "outbreak":
            quantities["peak"] = partial(_peak, None)
            quantities["peak, within two years"] = partial(_peak, 2)
        bayes = {"bayes": 3} if design in ("steady", "outbreak") else {}
        replicates = {"glmm": 200 if design in _FORCES else 100, **bayes}
        yield Row(
            "history", design, history.simulate, history.fit, quantities, replicates=replicates
        )
