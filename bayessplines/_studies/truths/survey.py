"""Simulated serosurveys, and their true curves."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import integrate, special, stats

from bayessplines._algebra.types import Array
from bayessplines._studies.truths.groups import (
    Groups,
    along,
    as_table,
    column,
    crossing,
    sampled,
    uniforms,
)

OLDEST, YEAR = 60, 2020
GRID = np.linspace(0, OLDEST, 601)
LOG_MEANS, LOG_SDS, FLOOR = np.array([2.0, 4.6]), np.array([0.8, 1.0]), 3.0
"""Of the titres of the negative and of the positive."""


def _bump(age: Array, centre: float, sd: float) -> Array:
    return np.exp(-(((age - centre) / sd) ** 2) / 2)


FORCES: dict[str, Callable[[Array], Array]] = {
    "steady": lambda a: np.full(len(a), 0.04),
    "farrington": lambda a: 0.003 + 0.03 * a * np.exp(-0.11 * a),
    "two-peaks": lambda a: 0.005 + 0.12 * _bump(a, 7, 3.5) + 0.04 * _bump(a, 32, 5),
    "early": lambda a: 0.03 + 0.35 * _bump(a, 4, 4),
    "school": lambda a: 0.02 + 0.08 * (special.expit(a - 5) - special.expit(a - 15)),
    "adult": lambda a: 0.002 + 0.04 * special.expit((a - 18) / 2) * np.exp(-a / 50),
    "rare": lambda a: 0.002 + 0.0002 * a,
    "intense": lambda a: np.full(len(a), 0.2),
    "gentle": lambda a: 0.015 + 0.035 * _bump(a, 10, 8),
    "very-rare": lambda a: np.full(len(a), 0.0005),
}
_LINKS = {"logit": (special.logit, special.expit), "probit": (special.ndtri, special.ndtr)}


def _integral(curves: Array) -> Array:
    return integrate.cumulative_trapezoid(curves, GRID, initial=0)


@dataclass(frozen=True)
class Survey:
    """People aged from 1 to 60, with a binary x and a binary `noise` that has no effect."""

    force: str = "gentle"
    link: str = "logit"
    """The scale on which effects act: a link of prevalence, or "force" for the log force."""
    size: int = 1200
    oldest: int = OLDEST
    x: float = 0.5
    trend: float = 0.0
    """The effect of a year of calendar time. If there is any, there are three surveys."""
    seroreversion: float = 0.0
    maternal_decay: float = np.inf
    groups: int = 30
    group_sds: tuple[float, float, float] = (0.0, 0.0, 0.0)
    correlation: float = 0.0
    """Of the results within a group. If there is any, x and the noise belong to the groups."""
    band: float = 1.0
    """Ages are rounded down to multiples of this, unless it is 0."""
    accuracy: tuple[float, float] = (1.0, 1.0)
    """The test's sensitivity and specificity. Each is validated on 200 people."""
    oversampled: bool = False
    """Whether the positive have twice the chance of being sampled."""
    overdispersion: float = 0.0
    """The correlation within each row of a table of counts."""
    titres: str = ""
    """Either "measured" or "diluted", if there are any."""

    def simulate(self, rng: np.random.Generator, scale: int) -> tuple[pd.DataFrame, SurveyOracle]:
        n, count = scale * self.size, scale * self.groups
        oracle = SurveyOracle(self, Groups.drawn(rng, count, self.group_sds))
        data = self._people(rng, n, count)
        chance = oracle.of_each(data)
        if self.band:
            data["age"] = data["age"] // self.band * self.band
            data["end"] = (data["age"] + self.band).replace(OLDEST, np.inf)
        if self.overdispersion:
            return self._counted(rng, data.assign(chance=chance)), oracle
        data["y"] = uniforms(rng, data["g"].to_numpy(), self.correlation) < oracle.tested(chance)
        if self.titres:
            status = data["y"].to_numpy(int)
            level = rng.lognormal(LOG_MEANS[status], LOG_SDS[status])
            diluted = 2.5 * 2 ** np.floor(np.log2(level / 2.5)).clip(0, 9)
            data["level"] = diluted if self.titres == "diluted" else level.clip(FLOOR)
        if self.oversampled:
            data = sampled(rng, data, np.where(data["y"], 1.0, 0.5))
        if self.accuracy != (1, 1):
            validated = [
                (int(right), 200 * scale) for right in rng.binomial(200 * scale, self.accuracy)
            ]
            data.attrs = dict(zip(["sensitivity", "specificity"], validated, strict=True))
        return data, replace(oracle, data=data)

    def _people(self, rng: np.random.Generator, n: int, count: int) -> pd.DataFrame:
        g, (x, noise) = np.arange(n) % count, rng.integers(0, 2, (2, n))
        if self.correlation:
            x, noise = g % 2, rng.permutation(np.arange(count) % 2)[g]
        youngest = 1 if self.band <= 1 and np.isinf(self.maternal_decay) else 0
        people = pd.DataFrame({"age": rng.uniform(youngest, self.oldest, n), "g": g, "x": x})
        if self.trend:
            people["year"] = rng.choice([YEAR - 20, YEAR - 10, YEAR], n)
        return people.assign(noise=noise)

    def _counted(self, rng: np.random.Generator, people: pd.DataFrame) -> pd.DataFrame:
        rows = people.groupby(["age", "x", "noise"])["chance"].agg(["mean", "size"]).reset_index()
        total = 1 / self.overdispersion - 1
        own = rng.beta(total * rows["mean"], total * (1 - rows["mean"]))
        return rows.assign(positive=rng.binomial(rows["size"], own))


@dataclass(frozen=True)
class _Lives:
    """For each row, at each age of the grid."""

    prevalence: Array
    force: Array
    infected: Array
    """The share who have ever been infected."""
    predictor: Array


@dataclass(frozen=True)
class SurveyOracle:
    """The true answers to what a fit of a survey can be asked."""

    survey: Survey
    groups: Groups
    data: pd.DataFrame = field(default_factory=pd.DataFrame)

    def _lives(self, people: pd.DataFrame) -> _Lives:
        own, force = self.survey, FORCES[self.survey.force](GRID)
        eta = own.x * column(people, "x") + own.trend * (column(people, "born") + GRID - YEAR)
        eta = eta + self.groups.departure(people, 2 * np.sqrt(GRID / OLDEST) - 1)
        if own.link != "force":
            link, inverse = _LINKS[own.link]
            eta = eta + link(-np.expm1(-_integral(force)).clip(max=-1e-12))
            prevalence = inverse(eta)
            slope = np.gradient(prevalence, GRID, axis=1)
            return _Lives(prevalence, slope / (1 - prevalence), prevalence, eta)
        force = force * np.exp(eta)
        never = self._seronegative(force, 0.0) + self._protected()
        positive = 1 - self._seronegative(force, own.seroreversion)
        return _Lives(positive, force, 1 - never, np.log(force))

    def _protected(self) -> Array:
        decay = self.survey.maternal_decay
        return np.zeros(len(GRID)) if np.isinf(decay) else np.exp(-decay * GRID)

    def _seronegative(self, force: Array, reversion: float) -> Array:
        """By an integrating factor. They come from the protected and from those who revert."""
        protected, factor = self._protected(), np.exp(_integral(force + reversion))
        inflow = reversion * (1 - protected)
        if protected.any():
            inflow = inflow + self.survey.maternal_decay * protected
        return (1 - protected[0] + _integral(inflow * factor)) / factor

    def of_each(self, people: pd.DataFrame) -> Array:
        """Each person's chance of having antibodies at their own age."""
        keys = people[["x", "g"] if self.groups.sds.any() else ["x"]]
        if "year" in people:
            keys = keys.assign(born=(2 * (people["year"] - people["age"])).round() / 2)
        kinds, kind = np.unique(keys.to_numpy(float), axis=0, return_inverse=True)
        table = pd.DataFrame(kinds, columns=keys.columns).astype(keys.dtypes)
        curves = self._lives(self.groups.population(table, False)).prevalence
        step, share = np.divmod(people["age"].to_numpy() / GRID[1], 1)
        low, high = (curves[kind, step.astype(int) + i] for i in (0, 1))
        return low + share * (high - low)

    def tested(self, prevalence: Array) -> Array:
        sensitivity, specificity = self.survey.accuracy
        return sensitivity * prevalence + (1 - specificity) * (1 - prevalence)

    def _curves(self, newdata: Any, average: bool = False) -> _Lives:
        people = self.groups.population(newdata, average)
        lives = self._lives(people)
        if not average:
            return lives
        share, susceptible = people["share"].to_numpy()[None], 1 - lives.prevalence
        force = share @ (lives.force * susceptible) / (share @ susceptible).clip(1e-12)
        return _Lives(share @ lives.prevalence, force, share @ lives.infected, lives.predictor)

    def prevalence(self, ages: Any, who: Any = None, apparent: bool = False, **how: Any) -> Array:
        true = along(ages, GRID, self._curves(who, **how).prevalence)
        return self.tested(true) if apparent else true

    def force_of_infection(self, ages: Any, who: Any = None, **how: Any) -> Array:
        return along(ages, GRID, self._curves(who, **how).force)

    def predict(self, at: Any) -> Array:
        return along(at["age"], GRID, self._curves(at | {"age": 0}).predictor)

    def effect(self, variable: str, at: Any, newdata: Any, reference: float) -> Any:
        return self.survey.x if self.survey.link == "probit" else np.exp(self.survey.x)

    def risk(self, start: float, ages: Any, who: Any, average: bool = False) -> Array:
        never = 1 - self._curves(who, average).infected
        return 1 - along(ages, GRID, never) / along(start, GRID, never)

    def quantile(self, p: float, who: Any, **how: Any) -> Array:
        infected = self._curves(who, **how).infected
        return crossing(np.full(len(infected), p), GRID, infected)

    def mean_age_at_infection(self, who: Any, upper_age: float, **how: Any) -> Array:
        infected = self._curves(who, **how).infected
        area, total = (along(upper_age, GRID, each) for each in (_integral(infected), infected))
        return upper_age - area / total

    def _in_population(self, population: Any, weights: str) -> tuple[Array, Array, Array]:
        """The share, prevalence and force of each row, in each of the groups."""
        people = self.groups.population(as_table(population), True)
        if "year" in people:
            people["born"] = people["year"] - people["age"]
        lives, at = self._lives(people), np.rint(people["age"] / GRID[1]).astype(int)
        rows, share = np.arange(len(people)), (people["share"] * people[weights]).to_numpy()
        return share / share.sum(), lives.prevalence[rows, at], lives.force[rows, at]

    def standardized_prevalence(self, population: Any, weights: str) -> Any:
        share, prevalence, _ = self._in_population(population, weights)
        return share @ prevalence

    def reproduction_number(self, population: Any, weights: str, mixing: str = "") -> Any:
        share, prevalence, force = self._in_population(population, weights)
        mixed = share * force**2 if mixing == "proportional" else share
        return mixed.sum() / (mixed @ (1 - prevalence))

    def herd_immunity_threshold(self, population: Any, weights: str, mixing: str = "") -> Any:
        return 1 - 1 / self.reproduction_number(population, weights, mixing)

    def specificity(self, cutoffs: Any, status: int = 0) -> Array:
        """A dilution that is above a cut-off is at least twice the cut-off."""
        least = np.multiply(cutoffs, 2 if self.survey.titres == "diluted" else 1)
        return stats.norm.cdf(np.log(least), LOG_MEANS[status], LOG_SDS[status])

    def sensitivity(self, cutoffs: Any) -> Array:
        return 1 - self.specificity(cutoffs, 1)

    def probability_positive(self) -> Array:
        level = self.data[["level"]].to_numpy()
        if self.survey.titres == "diluted":
            ends = np.where(level > 2.5, level, 0), np.where(level < 1280, 2 * level, np.inf)
            low, high = (stats.lognorm.cdf(end, LOG_SDS, scale=np.exp(LOG_MEANS)) for end in ends)
            likelihood = high - low
        else:
            normal = stats.norm(LOG_MEANS, LOG_SDS)
            likelihood = np.where(
                level > FLOOR, normal.pdf(np.log(level)), normal.cdf(np.log(FLOOR))
            )
        prior = self.of_each(self.data.assign(age=self.data["age"] + 0.5))
        odds = prior / (1 - prior) * likelihood[:, 1] / likelihood[:, 0]
        return odds / (1 + odds)

    def coefficients(self) -> pd.Series:
        return pd.Series({"x": self.survey.x})

    def with_new_groups(self, groups: Any) -> SurveyOracle:
        return self
