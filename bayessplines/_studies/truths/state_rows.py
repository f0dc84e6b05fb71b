"""The rows of `competing` and `illness_death`: an illness, and death before it or after it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from operator import methodcaller as asked
from typing import Any

import numpy as np
import pandas as pd
from scipy import integrate

from bayessplines._algebra.types import Array
from bayessplines._models.multistate.competing import competing
from bayessplines._models.multistate.illness_death import illness_death
from bayessplines._studies.truths.cohort import GRID, MIDDLES, Cohort, Hazards, Threshold
from bayessplines._studies.truths.event_rows import GIVEN, HORIZON, MODELS, TIMES
from bayessplines._studies.truths.groups import Groups, along, column, crossing, uniforms
from bayessplines._studies.truths.row import Questions, Row

_DEATH = Hazards(rate=0.12, shape=1.5, x=-0.4)


def _ratio(onset: Array) -> Array:
    """Of the hazard of death after the illness: lower, the later that came."""
    return np.exp(1.3 - 0.3 * onset)


@dataclass(frozen=True)
class StatesOracle:
    """A group has the same effect on both hazards."""

    illness: Any
    death: Hazards
    groups: Groups
    step: float = 0.0
    follows_illness: bool = False

    def totals(self, people: pd.DataFrame) -> tuple[Array, Array]:
        departure = self.groups.departure(people, column(people, "z"))
        return self.illness.cumulative(people, departure), self.death.cumulative(people, departure)

    def _states(self, who: Any, average: bool = False, given: float = 0.0) -> Array:
        """State × time, for one row or an average."""
        people = self.groups.population(who, average)
        illness, death = ((own - along(given, GRID, own)).clip(0) for own in self.totals(people))
        free, steps = np.exp(-illness - death), (np.diff(illness), np.diff(death))
        leaving = [-np.diff(free) * own / np.maximum(sum(steps), 1e-300) for own in steps]
        ill, dead = (np.pad(np.cumsum(own, axis=1), ((0, 0), (1, 0))) for own in leaving)
        states = [free, ill, dead]
        if self.follows_illness:
            at_onset, alive = (death[:, 1:] + death[:, :-1]) / 2, np.zeros(free.shape)
            for i in np.searchsorted(GRID, np.array(TIMES) - 1e-9):
                since = _ratio(MIDDLES[:i]) * (death[:, [i]] - at_onset[:, :i])
                alive[:, i] = (leaving[0][:, :i] * np.exp(-since)).sum(axis=1)
            states = [free, alive, dead, ill - alive]
        curves = people["share"].to_numpy() @ np.array(states)
        if self.step:
            return along(np.floor(GRID / self.step + 1e-9) * self.step, GRID, curves)
        return curves

    def states(self, times: Any, who: Any, **how: Any) -> Array:
        return along(times, GRID, self._states(who, **how))

    def survival(self, times: Any, who: Any, **how: Any) -> Array:
        return self.states(times, who, **how)[: 1 + self.follows_illness].sum(axis=0)

    def incidence(self, cause: str, times: Any, who: Any, **how: Any) -> Array:
        return self.states(times, who, **how)[1 if cause == "illness" else 2]

    def time_lost(self, cause: str, horizon: float, who: Any, **how: Any) -> Array:
        risk = self.incidence(cause, GRID, who, **how)
        return np.interp(horizon, GRID, integrate.cumulative_trapezoid(risk, GRID, initial=0))


@dataclass(frozen=True)
class _Feature:
    cohort: Cohort = field(default_factory=Cohort)
    terms: str = "x"
    options: dict[str, Any] = field(default_factory=dict)
    illness: Any = field(default_factory=Hazards)
    death: Hazards = _DEATH
    held: dict[str, Any] = field(default_factory=dict)
    models: tuple[str, ...] = ("cox", "piecewise")
    bayes: int = 10


_FEATURES = {
    "plain": _Feature(bayes=20),
    "small-sample": _Feature(Cohort(60)),
    "rare-events": _Feature(
        Cohort(600), illness=Hazards(rate=0.01), death=replace(_DEATH, rate=0.01)
    ),
    "clusters": _Feature(Cohort(450, correlation=0.3), options={"cluster": "g"}),
    "weights": _Feature(Cohort(600, case_cohort=True), options={"weights": "w"}),
    "re": _Feature(Cohort(400, 20, (0.5, 0, 0)), "x + re(g)", bayes=4),
    "late-entry": _Feature(Cohort(400, late_entry=True)),
    "ties": _Feature(Cohort(step=0.25), models=("cox",)),
    "strata": _Feature(Cohort(400, strata=True), "x + strata(stratum)", held={"stratum": 1}),
    "tv": _Feature(Cohort(400), "tv(x)", illness=Hazards(x=1.2, fading=0.6), bayes=4),
    "threshold": _Feature(illness=Threshold(), models=("piecewise",)),
}  # fmt: skip


def _simulate(
    feature: _Feature, follows_illness: bool, rng: np.random.Generator, scale: int
) -> tuple[pd.DataFrame, StatesOracle]:
    cohort = feature.cohort
    people, groups = cohort.people(rng, scale)
    oracle = StatesOracle(feature.illness, feature.death, groups, cohort.step, follows_illness)
    illness, death = oracle.totals(groups.population(people, False))
    first = crossing(cohort.exponentials(rng, people), GRID, illness + death)
    rows, step = np.arange(len(people)), np.searchsorted(GRID, first).clip(1, len(MIDDLES)) - 1
    hazards = [np.diff(own)[rows, step] for own in (illness, death)]
    ill = uniforms(rng, people["g"].to_numpy(), cohort.correlation) * sum(hazards) < hazards[0]
    later = cohort.exponentials(rng, people) / _ratio(MIDDLES[step])
    end = np.where(ill, crossing(death[rows, step + 1] + later, GRID, death), first)
    first, end, last = cohort.recorded(first), cohort.recorded(end), cohort.censoring(rng, len(ill))
    data = people.assign(
        time=np.minimum(first, last), event=first <= last, ill=ill & (first <= last)
    )
    data = data.assign(exit=np.minimum(end, last), died=end <= last)
    return cohort.studied(rng, data.assign(onset=data["time"].where(data["ill"]))), oracle


def _fit(model: str, feature: _Feature, follows_illness: bool, data: Any, **options: Any) -> Any:
    entry = "entry, " if feature.cohort.late_entry else ""

    def fitted(model: str, outcome: str, more: str = "") -> Any:
        formula = f"Surv({entry}{outcome}) ~ {feature.terms}{more}"
        return MODELS[model](formula, data, **feature.options).fit(**options)

    illness = fitted("threshold" if isinstance(feature.illness, Threshold) else model, "time, ill")
    if follows_illness:
        endpoint = fitted(model, "exit, died", " + marker(onset, k=5)")
        return illness_death(onset=illness, endpoint=endpoint)
    return competing(illness=illness, death=fitted(model, "time, event & !ill"))


def _quantities(feature: _Feature, follows_illness: bool) -> Questions:
    exposed, unexposed, both = (feature.held | {"x": x} for x in (1, 0, [0, 1]))
    found: dict[str, Any] = {
        "states": asked("states", TIMES, exposed),
        "states, averaged and conditioned": asked(
            "states", TIMES[1:], both, average=True, given=GIVEN
        ),
    }
    starts: dict[str, list[Any]] = {"survival": [TIMES[1:]]}
    if not follows_illness:
        starts |= {"incidence": ["illness", TIMES[1:]], "time_lost": ["death", HORIZON]}
    for name, start in starts.items():
        one, other = (asked(name, *start, who) for who in (exposed, unexposed))
        found[name] = one
        found[f"{name}, averaged"] = asked(name, *start, both, average=True)
        found[f"{name}, conditioned"] = asked(name, *start, exposed, given=GIVEN)
        found[f"{name}, differenced"] = lambda f, one=one, other=other: one(f) - other(f)
    return found


def rows() -> Iterator[Row]:
    for study, follows_illness in (("competing", False), ("illness-death", True)):
        for design, feature in _FEATURES.items():
            if follows_illness and design in ("ties", "rare-events"):
                continue  # an onset at the time of death is refused; too few die after a rare one
            for model in feature.models:
                yield Row(
                    study,
                    f"{design}-{model}",
                    partial(_simulate, feature, follows_illness),
                    partial(_fit, model, feature, follows_illness),
                    _quantities(feature, follows_illness),
                    replicates={"glmm": 60} | ({} if model == "cox" else {"bayes": feature.bayes}),
                    large=3 if feature.cohort.group_sds[0] else 10,
                )
