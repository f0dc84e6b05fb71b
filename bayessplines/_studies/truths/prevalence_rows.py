"""The rows of a survey's design: strata, clusters and weights, with or without age."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayessplines._algebra.types import Array
from bayessplines._models.surveys.catalytic import Catalytic
from bayessplines._models.surveys.seroprevalence import Seroprevalence
from bayessplines._studies.truths.row import Row

_REGIONS = np.array(list("abcdef"))
_FORCES = np.array([0.032, 0.016, 0.022, 0.007, 0.004, 0.011])
_PEOPLE = np.array([9.0, 3, 5, 4, 1, 2])
_OLDEST = 80
_BANDS = {"0-4": (0, 5), "5-14": (5, 15), "15-39": (15, 40), "40-79": (40, 80)}
_STANDARD = pd.DataFrame({"age": list(_BANDS), "people": [3.0, 5, 8, 4]})
_CENSUS = _STANDARD.merge(pd.DataFrame({"region": _REGIONS, "size": _PEOPLE}), how="cross").eval(
    "people = people * size"
)


@dataclass(frozen=True)
class _Country:
    """Six regions, whose villages' forces of infection vary as a gamma. It is also the oracle."""

    terms: str = "region"
    options: tuple[str, ...] = ("weights", "cluster", "strata")
    villages: int = 10
    """In each region."""
    people: int = 30
    shape: float = 6.0
    scale: float = 1.0
    accuracy: tuple[float, float] = (1.0, 1.0)
    model: Any = Seroprevalence

    def simulate(self, rng: np.random.Generator, scale: int) -> tuple[pd.DataFrame, _Country]:
        count = self.villages * scale
        village = np.repeat(np.arange(len(_REGIONS) * count), self.people)
        region, age = village // count, rng.uniform(0, _OLDEST, len(village))
        ratio = rng.gamma(self.shape, 1 / self.shape, village[-1] + 1)[village]
        infected = rng.exponential(size=len(age)) < self.scale * _FORCES[region] * ratio * age
        right = rng.random(len(age)) < np.where(infected, *self.accuracy)
        columns = {"y": infected == right, "age": age // 1, "region": _REGIONS[region]}
        data = pd.DataFrame(columns | {"village": village % count, "w": _PEOPLE[region]})
        if self.accuracy != (1, 1):
            validated = zip(("sensitivity", "specificity"), (150, 400), self.accuracy, strict=True)
            data.attrs = {name: (int(rng.binomial(n, p)), n) for name, n, p in validated}
        return data, self

    def fit(self, data: pd.DataFrame, **options: Any) -> Any:
        columns = {"weights": "w", "cluster": "village", "strata": "region"}
        design: dict[str, Any] = {name: columns[name] for name in self.options}
        design |= {"age": "age"} if "age" in self.terms else {}
        return self.model(f"y ~ {self.terms}", data, **design, **data.attrs).fit(**options)

    def between(self, low: float, high: float) -> Array:
        """Each region's prevalence between two ages."""
        ages = low + (high - low) * (np.arange(200) + 0.5) / 200
        hazard = self.scale * np.outer(_FORCES, ages)
        return 1 - ((1 + hazard / self.shape) ** -self.shape).mean(axis=1)

    def overall(self) -> float:
        sizes = _PEOPLE if "weights" in self.options else None
        return float(np.average(self.between(0, _OLDEST), weights=sizes))

    def standardized(self) -> Array:
        bands = [self.between(*ends) for ends in _BANDS.values()]
        return np.average(bands, axis=0, weights=_STANDARD["people"])


def _either(of_fit: Any, of_oracle: Any, asked: Any) -> Any:
    return of_oracle(asked) if isinstance(asked, _Country) else of_fit(asked)


def _standardized_rows(fit: Any) -> pd.DataFrame:
    table = fit.prevalence_table("region", _CENSUS, "people")[1:].filter(like="standardized")
    return table.rename(columns=lambda name: name.partition("_")[2] or "estimate")


_RARE = {"people": 1, "villages": 550, "scale": 0.02, "accuracy": (0.85, 0.995), "options": ()}
_DESIGNS = {
    "simple": _Country(options=(), people=1, villages=200),
    "strata": _Country(options=("weights", "strata"), people=1, villages=200),
    "clusters-in-strata": _Country(),
    "two-clusters-in-a-stratum": _Country(villages=2, people=100),
    "clusters-and-test-error": _Country(accuracy=(0.85, 0.97)),
    "rare-with-test-error": _Country("1", **_RARE),  # type: ignore[arg-type]
    "census": _Country("s(age) + region"),
    "census-catalytic": _Country("s(age) + region", model=Catalytic),
}


def rows() -> Iterator[Row]:
    for design, country in _DESIGNS.items():
        asked: dict[str, tuple[Any, Any]] = {
            "prevalence_table, overall": (lambda f: f.prevalence_table([]), _Country.overall)
        }
        if "region" in country.terms:
            asked["prevalence_table, by region"] = (
                lambda f: f.prevalence_table("region")[1:],
                lambda c: c.between(0, _OLDEST),
            )
        if country.terms == "1":
            asked["prevalence, with no age"] = (lambda f: f.prevalence(), _Country.overall)
        elif country.terms == "region":
            asked["prevalence, with no age"] = (
                lambda f: f.prevalence(),
                lambda c: c.between(0, _OLDEST),
            )
        else:
            asked["standardized_prevalence"] = (
                lambda f: f.standardized_prevalence(_CENSUS, "people"),
                lambda c: np.average(c.standardized(), weights=_PEOPLE),
            )
            asked["standardized_prevalence, by region"] = (
                lambda f: f.standardized_prevalence(_STANDARD, "people", by="region"),
                _Country.standardized,
            )
            asked["prevalence_table, standardized"] = (_standardized_rows, _Country.standardized)
        quantities = {name: partial(_either, *pair) for name, pair in asked.items()}
        replicates = {
            "glmm": 100 if country.model is Catalytic else 200,
            "bayes": 20 if design == "simple" else 6,
        }
        yield Row("designs", design, country.simulate, country.fit, quantities, {}, replicates)
