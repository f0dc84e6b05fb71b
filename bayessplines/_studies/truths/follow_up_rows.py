"""The rows of repeated events, of covariates that change, and of curves that change with time."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from operator import methodcaller as asked
from typing import Any

import numpy as np
import pandas as pd

from bayessplines._algebra.types import Array
from bayessplines._studies.truths.cohort import (
    GRID,
    MIDDLES,
    Cohort,
    EventOracle,
    Hazards,
    Threshold,
    bend,
)
from bayessplines._studies.truths.event_rows import GIVEN, MODELS, TIMES, noise_p_value
from bayessplines._studies.truths.groups import along, as_table, column, crossing, sd_of
from bayessplines._studies.truths.row import Questions, Row

_START_STOP = "Surv(start, stop, event) ~ "
_EXPOSED, _UNEXPOSED = ({"x": x, "noise": 0.0} for x in (1, 0))
_BOTH = {"x": [0, 1], "noise": 0.0}


def _fit(model: str, formula: str, own: dict[str, Any], data: pd.DataFrame, **options: Any) -> Any:
    return MODELS[model](formula, data, **own).fit(**options)


def _replicates(model: str, glmm: int, bayes: int) -> dict[str, int]:
    return {"glmm": glmm} | ({} if model == "cox" else {"bayes": bayes})


class CountOracle(EventOracle):
    """Each subject is a group. A count or a rate is a mean over the subjects' frailties."""

    def _counts(self, newdata: Any, average: bool = False) -> Array:
        rows = as_table(newdata)
        parts = [rows] if average else [rows.iloc[[i]] for i in range(len(rows))]
        crowds = [self.groups.population(part, True) for part in parts]
        return np.array([own["share"].to_numpy() @ self.cumulative(own) for own in crowds])

    def mean_count(
        self, times: Any, newdata: Any, average: bool = False, given: float = 0
    ) -> Array:
        counts = self._counts(newdata, average)
        return along(times, GRID, counts) - along(given, GRID, counts)

    def hazard(self, times: Any, newdata: Any, average: bool = False) -> Array:
        return along(times, GRID, np.gradient(self._counts(newdata, average), GRID, axis=1))

    def baseline(self, times: Any) -> Array:
        return self.mean_count(times, _UNEXPOSED)

    def observed_count(self) -> Array:
        return self.mean_count(TIMES, _BOTH, average=True)


def _repeated(
    size: int, law: Hazards, rng: np.random.Generator, scale: int
) -> tuple[pd.DataFrame, CountOracle]:
    """Poisson processes, each with a log-normal frailty."""
    cohort = Cohort(size, size, (0.7, 0, 0))
    people, groups = cohort.people(rng, scale)
    oracle, last = CountOracle(law, groups), cohort.censoring(rng, len(people))
    cumulative = oracle.cumulative(groups.population(people, False))
    owner = np.repeat(np.arange(len(people)), rng.poisson(cumulative[:, -1]))
    times = crossing(rng.random(len(owner)) * cumulative[owner, -1], GRID, cumulative[owner])
    events = people.iloc[owner].assign(stop=times, event=True)[times < last[owner]]
    rows = pd.concat([events, people.assign(stop=last, event=False)])
    rows = rows.sort_values(["g", "stop"], ignore_index=True)
    return rows.assign(start=rows.groupby("g")["stop"].shift(fill_value=0.0)), oracle


def _observed_count(fit: Any) -> Any:
    """With the limits that its plot has."""
    if isinstance(fit, CountOracle):
        return fit.observed_count()
    seen = fit.check_mean_count(TIMES)
    count, factor = seen["observed"], np.exp(1.96 * seen["se"] / seen["observed"])
    return pd.DataFrame({"estimate": count, "lower": count / factor, "upper": count * factor})


def _steady_rates(
    repeats: bool, rng: np.random.Generator, scale: int
) -> tuple[pd.DataFrame, Array]:
    """Rates of 0.2 and 0.5. Subjects whose events repeat differ by a gamma frailty."""
    n, rates = 200 * scale, np.array([0.2, 0.5])
    x, last = np.arange(n) % 2, rng.uniform(1, 3, (n, 1))
    own = rates[x] * (rng.gamma(2, 0.5, n) if repeats else 1)
    stop = (rng.exponential(size=(n, 30 if repeats else 1)) / own[:, None]).cumsum(axis=1)
    start = np.pad(stop[:, :-1], ((0, 0), (1, 0)))
    g, k = np.nonzero(start < last)
    ends = {
        "start": start[g, k],
        "stop": np.minimum(stop, last)[g, k],
        "event": (stop < last)[g, k],
    }
    return pd.DataFrame({"g": g, "x": x[g], **ends}), rates


def _crude_rates(fit: Any) -> Any:
    return (
        fit if isinstance(fit, np.ndarray) else fit.rates("x").rename(columns={"rate": "estimate"})
    )


def _rate_rows() -> Iterator[Row]:
    fit = partial(_fit, "cox", f"{_START_STOP}x", {"id": "g"})
    for design, repeats in (("rates", False), ("rates-of-repeats", True)):
        simulate = partial(_steady_rates, repeats)
        yield Row("cox", design, simulate, fit, {"rates": _crude_rates}, {}, {"glmm": 300})


def _repeated_rows(model: str) -> Iterator[Row]:
    counts: dict[str, Any] = {
        "mean_count": asked("mean_count", TIMES, _BOTH),
        "mean_count, averaged": asked("mean_count", TIMES, _BOTH, average=True),
        "mean_count, conditioned": asked("mean_count", TIMES[1:], _EXPOSED, given=GIVEN),
        "mean_count, differenced": lambda f: (
            f.mean_count(TIMES, _EXPOSED) - f.mean_count(TIMES, _UNEXPOSED)
        ),
    }
    if model == "piecewise":
        counts["hazard"] = asked("hazard", TIMES, _EXPOSED)
    effect: dict[str, Any] = {"coefficients": lambda f: f.coefficients().loc["x"]}
    robust = effect | {"baseline": asked("baseline", TIMES)}
    robust["check_mean_count"] = _observed_count
    frailty = effect | {"smooths, sd": partial(sd_of, "re(g)")}
    steady, fading = Hazards(rate=0.4), Hazards(rate=0.4, x=1.2, fading=0.6)
    designs: dict[str, tuple[int, Hazards, str, Questions]] = {
        "repeats": (200, steady, "x", robust),
        "repeats-few": (60, steady, "x", robust),
        "repeats-tv": (200, fading, "tv(x)", {"term": asked("term", "tv(x)", TIMES)}),
        "repeats-frailty": (120, steady, "x + re(g)", frailty),
    }
    for design, (size, law, terms, more) in designs.items():
        yield Row(
            model,
            design,
            partial(_repeated, size, law),
            partial(_fit, model, f"{_START_STOP}{terms} + noise", {"id": "g"}),
            counts | dict(more),
            {"test of a coefficient": noise_p_value},
            _replicates(model, 60, 5),
            large=2 if "re(g)" in terms else 10,
        )


_SWITCH = 0.8
_PATH = {"g": 0, "start": [0, _SWITCH], "stop": [_SWITCH, 2.5], "x": [0, 1], "noise": 0.0}


def _switched(before: Array, after: Array, when: Array) -> Array:
    """The cumulative hazard that follows one curve until each row's time, and then the other."""
    share = np.clip((GRID[1:] - when[:, None]) / np.diff(GRID), 0, 1)
    steps = (1 - share) * np.diff(before) + share * np.diff(after)
    return np.pad(np.cumsum(steps, axis=1), ((0, 0), (1, 0)))


class PathOracle(EventOracle):
    def survival(self, times: Any, newdata: Any, since: Any = None, **options: Any) -> Array:
        """Along two periods."""
        periods = self.groups.population(newdata, False)
        before, after = self.cumulative(periods)[:, None]
        total = _switched(before, after, periods["stop"].to_numpy()[:1])
        return np.exp(along(options.get("given", 0), GRID, total) - along(times, GRID, total))


def _changing(law: Any, rng: np.random.Generator, scale: int) -> tuple[pd.DataFrame, PathOracle]:
    """Everyone's x changes once, at a time that has nothing to do with their risk."""
    cohort = Cohort(300, 300)
    people, groups = cohort.people(rng, scale)
    oracle, when = PathOracle(law, groups), rng.uniform(0.1, 3, len(people))
    later = people.assign(x=1 - people["x"])
    before, after = (oracle.cumulative(groups.population(own, False)) for own in (people, later))
    time = crossing(cohort.exponentials(rng, people), GRID, _switched(before, after, when))
    last = cohort.censoring(rng, len(people))
    exit, event = np.minimum(time, last), time <= last
    first = people.assign(start=0.0, stop=np.minimum(exit, when), event=event & (exit <= when))
    second = later.assign(start=when, stop=exit, event=event)[exit > when]
    return pd.concat([first, second], ignore_index=True), oracle


def _changing_row(model: str) -> Row:
    return Row(
        model,
        "start-stop",
        partial(_changing, Threshold() if model == "threshold" else Hazards()),
        partial(_fit, model, f"{_START_STOP}x + noise", {"id": "g"}),
        {
            "survival, along periods": asked("survival", TIMES, _PATH, id="g"),
            "survival, along periods and conditioned": asked(
                "survival", TIMES[1:], _PATH, id="g", given=GIVEN
            ),
            "coefficients": lambda f: f.coefficients().loc["x"],
        },
        {"test of a coefficient": noise_p_value},
        _replicates(model, 100, 10),
    )


@dataclass(frozen=True)
class Waning(Hazards):
    """With an effect of z that dies away, and that is curved or straight."""

    curved: float = 0.0
    straight: float = 0.0

    def predictor(self, people: pd.DataFrame, departure: Any, t: Any = MIDDLES) -> Array:
        z = column(people, "z")
        waning = (self.curved * bend(z) + self.straight * z) * np.exp(-0.7 * t)
        return super().predictor(people, departure, t) + waning


class ShapeOracle(EventOracle):
    def effect(
        self, variable: str, at: Any, newdata: Any = None, *, reference: float, predictor: str = ""
    ) -> Array:
        rows = as_table(newdata).merge(pd.DataFrame({variable: at}), how="cross")
        mine, theirs = (
            self.law.predictor(own, 0.0, column(rows, "time"))
            for own in (rows, rows.assign(**{variable: reference}))
        )
        return np.exp(mine - theirs)


def _shaped(law: Waning, rng: np.random.Generator, scale: int) -> tuple[pd.DataFrame, ShapeOracle]:
    data, oracle = Cohort(400).simulate(law, rng, scale)
    return data, ShapeOracle(law, oracle.groups, data=data)


def _p_value(test: str, fit: Any) -> float:
    return fit.tests().set_index(["term", "test"]).loc[("tv(s(z))", test), "p_value"]


def _shape_rows(model: str) -> Iterator[Row]:
    who, other = ({"x": 1, "z": z} for z in (0.5, -0.5))
    quantities: Questions = {
        "effect": asked("effect", "z", [-0.8, -0.4, 0.4, 0.8], {"time": TIMES}, reference=0.0),
        "survival": asked("survival", TIMES, who),
        "hazard_ratio": asked("hazard_ratio", who, other, TIMES),
        "coefficients": lambda f: f.coefficients().loc["x"],
    }
    designs: dict[str, tuple[Waning, tuple[str, ...]]] = {
        "tv-smooth": (Waning(curved=1.0), ()),
        "tv-smooth-steady": (Waning(z=0.5), ("time-varying",)),
    }
    if model == "cox":
        designs["tv-smooth-straight"] = Waning(straight=1.0), ("nonlinear",)
        designs["tv-smooth-idle"] = Waning(), ("overall", "nonlinear", "time-varying")
    for design, (law, true) in designs.items():
        yield Row(
            model,
            design,
            partial(_shaped, law),
            partial(_fit, model, "Surv(time, event) ~ x + tv(s(z))", {}),
            quantities,
            {f"tests, {test}": partial(_p_value, test) for test in true},
            _replicates(model, 60, 0 if true else 3),
            large=4,
        )


def rows() -> Iterator[Row]:
    yield from _rate_rows()
    for model in ("cox", "piecewise"):
        yield from _repeated_rows(model)
        yield from _shape_rows(model)
    yield from map(_changing_row, MODELS)
