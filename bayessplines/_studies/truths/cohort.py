"""Simulated cohorts, and the true curves of their event times."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import integrate, special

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

END = 3.0
GRID = np.linspace(0, END, 601)
MIDDLES = (GRID[1:] + GRID[:-1]) / 2


def bend(z: Any) -> Any:
    return np.sin(2 * z) - z**2


@dataclass(frozen=True)
class Hazards:
    """A Weibull baseline, whose shape is 0.5 less in stratum 1, and proportional hazards."""

    rate: float = 0.3
    shape: float = 1.3
    x: float = 0.6
    z: float = 0.0
    """The size of the curved effect of z."""
    fading: float = 0.0
    """By how much the effect of x falls in a unit of time."""
    marker: tuple[float, float, float] = (0.0, 0.0, 0.0)
    """After an onset: a constant, the size of a wave in the onset, and of a surge that wanes."""

    def baseline(self, people: pd.DataFrame) -> Array:
        return self.rate * GRID ** (self.shape - 0.5 * column(people, "stratum"))

    def predictor(self, people: pd.DataFrame, departure: Any, t: Any = MIDDLES) -> Array:
        eta = column(people, "x") * (self.x - self.fading * t) + departure
        eta = eta + self.z * bend(column(people, "z"))
        if any(self.marker):
            onset = np.nan_to_num(column(people, "onset", np.nan), nan=2 * END)
            constant, wave, surge = self.marker
            effect = constant + wave * np.sin(2 * onset) + surge * np.exp(-np.abs(t - onset))
            eta = eta + np.where(t > onset, effect, 0.0)
        return eta

    def cumulative(self, people: pd.DataFrame, departure: Array) -> Array:
        steps = np.diff(self.baseline(people)) * np.exp(self.predictor(people, departure))
        return np.pad(np.cumsum(steps, axis=1), ((0, 0), (1, 0)))


@dataclass(frozen=True)
class Threshold:
    """A Wiener process that drifts towards zero if x is 1, and away from it if x is 0."""

    drift: float = -0.2
    volatility: float = 1.0
    x: float = 0.7
    z: float = 0.0
    initial: float = 0.0
    """The effect of x on the log of the starting level."""

    def predictor(self, people: pd.DataFrame, departure: Any) -> Array:
        effects = self.x * column(people, "x") + self.z * bend(column(people, "z"))
        return self.drift + effects + departure

    def level(self, people: pd.DataFrame) -> Array:
        return np.exp(self.initial * column(people, "x"))

    def cumulative(self, people: pd.DataFrame, departure: Array) -> Array:
        mu, c, v, t = self.predictor(people, departure), self.level(people), self.volatility, GRID
        sd = np.sqrt(v * np.maximum(t, 1e-12))
        mirrored = np.exp(2 * c * mu / v) * special.ndtr(-(c + mu * t) / sd)
        return -np.log(np.maximum(special.ndtr((c - mu * t) / sd) - mirrored, 1e-300))


@dataclass(frozen=True)
class Cohort:
    """People with a binary x, a uniform z and a `noise` that has no effect, followed to `END`."""

    size: int = 300
    groups: int = 30
    group_sds: tuple[float, float, float] = (0.0, 0.0, 0.0)
    correlation: float = 0.0
    """Of the times within a group. If there is any, x and the noise belong to the groups."""
    strata: bool = False
    late_entry: bool = False
    step: float = 0.0
    """Times are rounded up to multiples of this."""
    visits: int = 0
    case_cohort: bool = False
    """Whether only a third of those without an event are sampled."""

    def people(self, rng: np.random.Generator, scale: int) -> tuple[pd.DataFrame, Groups]:
        n, count = scale * self.size, scale * self.groups
        g = np.arange(n) % count
        x, noise = rng.permutation(np.arange(n) % 2), rng.standard_normal(n)
        people = pd.DataFrame({"g": g, "x": x, "noise": noise, "z": rng.uniform(-1, 1, n)})
        if self.correlation:
            people = people.assign(x=g % 2, noise=noise[g])
        if self.strata:
            people["stratum"] = rng.integers(0, 2, n)
        return people, Groups.drawn(rng, count, self.group_sds)

    def exponentials(self, rng: np.random.Generator, people: pd.DataFrame) -> Array:
        return -np.log(uniforms(rng, people["g"].to_numpy(), self.correlation))

    def recorded(self, time: Array) -> Array:
        return np.ceil(time / self.step) * self.step if self.step else time

    def censoring(self, rng: np.random.Generator, count: int) -> Array:
        return self.recorded(np.minimum(rng.uniform(0.3, 2 * END, count), END))

    def studied(self, rng: np.random.Generator, data: pd.DataFrame) -> pd.DataFrame:
        """Those who enter the study, from rows with a `time` and an `event`."""
        if self.late_entry:
            data = data.assign(entry=rng.uniform(-0.75, 1.5, len(data)).clip(0))
            data = data[data["entry"] < data["time"]].reset_index(drop=True)
        if self.case_cohort:
            data = sampled(rng, data, np.where(data["event"], 1.0, 1 / 3))
        return data

    def simulate(
        self, law: Hazards | Threshold, rng: np.random.Generator, scale: int
    ) -> tuple[pd.DataFrame, EventOracle]:
        people, groups = self.people(rng, scale)
        oracle, n = EventOracle(law, groups, self.step), len(people)
        if isinstance(law, Hazards) and any(law.marker):
            people["onset"] = rng.exponential(1.5, n)
        cumulative = oracle.cumulative(groups.population(people, False))
        time = self.recorded(crossing(self.exponentials(rng, people), GRID, cumulative))
        last = self.censoring(rng, n)
        data = people.assign(time=np.minimum(time, last), event=time <= last)
        if "onset" in data:
            data["onset"] = data["onset"].where(data["onset"] < data["time"])
        if self.visits:
            seen = rng.uniform(0, END, (n, self.visits))
            before = seen < time[:, None]
            data["left"] = np.where(before, seen, 0).max(axis=1)
            data["right"] = np.where(before, np.inf, seen).min(axis=1)
        data = self.studied(rng, data)
        return data, replace(oracle, data=data)


@dataclass(frozen=True)
class EventOracle:
    """The true answers to what a fit of event times can be asked."""

    law: Any
    groups: Groups
    step: float = 0.0
    data: pd.DataFrame = field(default_factory=pd.DataFrame)

    def cumulative(self, people: pd.DataFrame) -> Array:
        return self.law.cumulative(people, self.groups.departure(people, column(people, "z")))

    def _recorded(self, curves: Array) -> Array:
        """Rounded times have curves that are steps."""
        if not self.step:
            return curves
        return along(np.floor(GRID / self.step + 1e-9) * self.step, GRID, curves)

    def _survival(self, newdata: Any, average: bool = False, given: Any = None) -> Array:
        people = self.groups.population(newdata, average)
        total = self._recorded(self.cumulative(people))
        if given is not None:
            start = people["onset"].iloc[0] if given == "marker" else given
            total = (total - along(start, GRID, total)).clip(0)
        curves = np.exp(-total)
        return (people["share"].to_numpy() @ curves)[None] if average else curves

    def survival(self, times: Any, newdata: Any, since: Any = None, **options: Any) -> Array:
        if since:
            times, options["given"] = np.add(times, newdata["onset"]), "marker"
        return along(times, GRID, self._survival(newdata, **options))

    def density(self, times: Any, newdata: Any, average: bool = False) -> Array:
        return along(times, GRID, -np.gradient(self._survival(newdata, average), GRID, axis=1))

    def hazard(self, times: Any, newdata: Any, average: bool = False) -> Array:
        surviving = self.survival(times, newdata, average=average)
        return self.density(times, newdata, average) / surviving

    def hazard_ratio(self, newdata: Any, reference: Any, times: Any) -> Array:
        exact = replace(self, step=0.0)
        return exact.hazard(times, newdata) / exact.hazard(times, reference)

    def quantile(self, p: float, newdata: Any, since: Any = None, **options: Any) -> Array:
        if since:
            return self.quantile(p, newdata, given="marker") - newdata["onset"]
        risks = 1 - self._survival(newdata, **options)
        found = crossing(np.full(len(risks), p), GRID, risks)
        return np.ceil(found / self.step - 1e-9) * self.step if self.step else found

    def restricted_mean(self, horizon: float, newdata: Any, **options: Any) -> Array:
        if options.pop("since", None):
            onset = newdata["onset"]
            return self.restricted_mean(horizon + onset, newdata, given="marker") - onset
        curves = self._survival(newdata, **options)
        return along(horizon, GRID, integrate.cumulative_trapezoid(curves, GRID, initial=0))

    def cure_probability(self, newdata: Any, average: bool = False) -> Array:
        people = self.groups.population(newdata, average)
        drift = self.law.predictor(people, self.groups.departure(people, column(people, "z")))
        exponent = 2 * self.law.level(people) * np.minimum(drift, 0) / self.law.volatility
        cured = -np.expm1(exponent[:, 0])
        return people["share"].to_numpy() @ cured if average else cured

    def _centre(self) -> float:
        """A smooth sums to zero over the data."""
        return float(self.law.z * bend(self.data["z"]).mean())

    def term(self, name: str, at: Any, intercept: bool = False) -> Array:
        at = np.asarray(at)
        if intercept:
            return self.predict({name: at})
        if name == "s(z)":
            return self.law.z * bend(at) - self._centre()
        if name == "tv(x)":
            return self.law.x - self.law.fading * at
        constant, wave, surge = self.law.marker
        return constant + (surge * np.exp(-at) if "since" in name else wave * np.sin(2 * at))

    def predict(self, at: Any, predictor: str = "") -> Array:
        people = as_table(at)
        if predictor:
            return np.log(self.law.level(people))
        if isinstance(self.law, Threshold):
            return self.law.predictor(people, 0.0)
        return self.law.predictor(people, -self._centre(), column(people, "time"))

    def effect(
        self, variable: str, at: Any, newdata: Any = None, *, reference: float, predictor: str = ""
    ) -> Array:
        people = ((newdata or {}) | {variable: value} for value in (at, reference))
        own, base = (self.predict(each, predictor) for each in people)
        is_ratio = predictor or isinstance(self.law, Hazards)
        return np.exp(own - base) if is_ratio else own - base

    def baseline(self, times: Any) -> Array:
        strata = pd.DataFrame({"stratum": [0, 1] if "stratum" in self.data else [0]})
        curves = self._recorded(self.law.baseline(strata))
        return along(times, GRID, curves) * np.exp(self._centre())

    def coefficients(self) -> pd.Series:
        names = {"x": "x", "volatility": "volatility", "initial.x": "initial"}
        return pd.Series({name: getattr(self.law, own, np.nan) for name, own in names.items()})

    def with_new_groups(self, groups: Any) -> EventOracle:
        return self
