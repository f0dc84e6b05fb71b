"""The rows of the estimators for interval-censored times, with and without a diary."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from operator import methodcaller as asked
from typing import Any

import numpy as np
import pandas as pd
from scipy import special, stats

from bayessplines._algebra.types import Array
from bayessplines._models.intervals.harezlak_tu import harezlak_tu
from bayessplines._models.intervals.kernel_em import kernel_em
from bayessplines._models.intervals.logrank import logrank_test
from bayessplines._models.intervals.transmission import transmission
from bayessplines._models.intervals.turnbull import turnbull
from bayessplines._studies.truths.groups import sampled
from bayessplines._studies.truths.row import Questions, Row
from bayessplines.datasets._diary import DAYS, RATE, simulate_diary_study

_DRAWS = 120
SURVIVAL = np.array([0.9, 0.75, 0.5, 0.25])
WEIBULL = stats.weibull_min(1.5)
_P, _CONDOM_P = 0.1, 0.03
_INFECTION = stats.expon(scale=1 / (RATE * _P))


@dataclass(frozen=True)
class _Oracle:
    """Of one distribution of event times, or of one for each group."""

    laws: tuple[Any, ...]

    def survival(self, times: Array) -> Array:
        return np.array([law.sf(times) for law in self.laws])

    def density(self, times: Array) -> Array:
        return np.array([law.pdf(times) for law in self.laws])

    def hazard(self, times: Array) -> Array:
        return self.density(times) / self.survival(times)

    def quantile(self, p: float) -> Array:
        return np.array([law.ppf(p) for law in self.laws])

    def difference(self, at: Any, quantity: str = "survival", reference: str = "a") -> Array:
        return np.diff(getattr(self, quantity)(at), axis=0)

    def probability(self, newdata: Any) -> Array:
        return np.where(newdata["condom"], _CONDOM_P, _P)

    def coefficients(self) -> pd.Series:
        return pd.Series({"condom": special.logit(_CONDOM_P) - special.logit(_P)})


def seen(visits: str, n: int, rng: np.random.Generator, law: Any = WEIBULL) -> pd.DataFrame:
    """The intervals in which n events are found, with visits for up to 2 or 3 units of time."""
    time = law.rvs((n, 1), random_state=rng)
    if visits == "right-censored":
        last = rng.uniform(0, 2, (n, 1))
        left, right = np.minimum(time, last)[:, 0], np.where(time <= last, time, np.inf)[:, 0]
        return pd.DataFrame({"left": left, "right": right})
    if visits == "scheduled":
        days = np.where(rng.random((n, 10)) < 0.5, np.linspace(0.2, 2, 10), 0.0)
    elif visits == "sixty-ages":
        days = rng.integers(1, 61, (n, 1)) / 20
    else:
        days = rng.uniform(0, 2, (n, 1 if visits == "current-status" else 4))
    left = np.where(days < time, days, 0.0).max(axis=1)
    return pd.DataFrame({"left": left, "right": np.where(days >= time, days, np.inf).min(axis=1)})


def _arms(
    arms: list[tuple[str, int, Any]], option: str, rng: np.random.Generator, scale: int
) -> tuple[pd.DataFrame, _Oracle]:
    parts = [seen(visits, scale * n, rng, law) for visits, n, law in arms]
    data = pd.concat([part.assign(arm=name) for part, name in zip(parts, "ab", strict=False)])
    data = data.reset_index(drop=True)
    if option == "weights":
        data = sampled(rng, data, np.where(data["left"] < 0.5, 1.0, 0.4))
    if option == "counts":
        data = data.groupby(["left", "right", "arm"]).size().reset_index(name="w")
    return data, _Oracle(tuple(law for *_, law in arms))


def _diaries(n: int, condom_use: float, option: str, rng: np.random.Generator, scale: int) -> Any:
    subjects, diary = simulate_diary_study(
        scale * n, p=_P, condom_use=condom_use, condom_p=_CONDOM_P, seed=int(rng.integers(2**31))
    )
    subjects["w"] = 1
    if option == "weights":
        subjects = sampled(rng, subjects, np.where(subjects["left"] < 100, 1.0, 0.5))
        diary = diary[diary["subject"].isin(subjects["subject"])]
    return (subjects, diary), _Oracle((_INFECTION,))


def _estimate(function: Any, options: dict[str, Any], data: Any, seed: int) -> Any:
    if isinstance(data, tuple):
        data, options = data[0], options | {"diary": data[1]}
    if function not in (transmission, logrank_test):
        options = options | {"draws": _DRAWS, "seed": seed}
    return function("left", "right", data=data, **options)


def _curves(function: Any, law: Any, grouped: bool = False) -> Questions:
    times = law.isf(SURVIVAL)
    names = ["survival", "density", "hazard"] if function is kernel_em else ["survival"]
    found = {name: asked(name, times) for name in names} | {"quantile": asked("quantile", 0.5)}
    if grouped:
        found["difference"] = asked("difference", times, reference="a")
        found["difference, of quantiles"] = asked("difference", 0.25, quantity="quantile")
    return found


def _row(study: str, design: str, simulate: Any, function: Any, options: Any, **rest: Any) -> Row:
    usual: dict[str, Any] = {"quantities": {}, "replicates": {"nonparametric": 60}, "large": 5}
    return Row(study, design, simulate, partial(_estimate, function, options), **usual | rest)


_TWO_ARMS = [("four-visits", 150, WEIBULL), ("four-visits", 150, stats.weibull_min(1.5, scale=0.8))]
_VISITS = {
    "current-status-100": ("current-status", 100, ""),
    "current-status-1000": ("current-status", 1000, ""),
    "sixty-ages": ("sixty-ages", 500, ""),
    "four-visits": ("four-visits", 200, ""),
    "scheduled": ("scheduled", 200, "counts"),
    "right-censored": ("right-censored", 100, ""),
    "weights": ("four-visits", 300, "weights"),
    "small-sample": ("four-visits", 30, ""),
}
_NULLS = {
    "same-visits": ([("four-visits", 100), ("four-visits", 100)], ""),
    "different-visits": ([("four-visits", 100), ("current-status", 300)], ""),
    "weights": ([("four-visits", 150), ("four-visits", 150)], "weights"),
    "counts": ([("scheduled", 100), ("scheduled", 100)], "counts"),
    "small-sample": ([("four-visits", 12), ("four-visits", 24)], ""),
}


def _of_visits() -> Iterator[Row]:
    for study, function in (("turnbull", turnbull), ("kernel", kernel_em)):
        for design, (visits, n, option) in _VISITS.items():
            simulate = partial(_arms, [(visits, n, WEIBULL)], option)
            if study == "turnbull" or design not in ("current-status-1000", "sixty-ages"):
                options, asks = {option: "w"} if option else {}, _curves(function, WEIBULL)
                yield _row(study, design, simulate, function, options, quantities=asks)
        simulate, asks = partial(_arms, _TWO_ARMS, ""), _curves(function, WEIBULL, grouped=True)
        yield _row(study, "groups", simulate, function, {"by": "arm"}, quantities=asks)
    own = {"bandwidth": 0.15, "kernel": "epanechnikov", "boundary": "none"}
    simulate = partial(_arms, [("four-visits", 200, WEIBULL)], "")
    yield _row(
        "kernel", "own-kernel", simulate, kernel_em, own, quantities=_curves(kernel_em, WEIBULL)
    )
    for design, (arms, option) in _NULLS.items():
        yield _row(
            "logrank",
            design,
            partial(_arms, [(*arm, WEIBULL) for arm in arms], option),
            logrank_test,
            {"group": "arm"} | ({option: "w"} if option else {}),
            tests={"logrank_test": lambda f: f.p_value},
            replicates={"nonparametric": 400},
        )


def _of_diaries() -> Iterator[Row]:
    for design, function, options in [
        ("kernel", kernel_em, {"end": DAYS}),
        ("kernel-counts", kernel_em, {"end": DAYS, "diary_weights": "counts"}),
        ("harezlak-tu", harezlak_tu, {}),
    ]:
        simulate, asks = partial(_diaries, 100, 0.0, ""), _curves(function, _INFECTION)
        yield _row("diary-limits", design, simulate, function, options, quantities=asks, large=1)
    risks = {
        "probability": asked("probability", {"condom": [0, 1]}),
        "coefficients": lambda f: f.coefficients().loc["condom"],
    }
    for design, n in {"condoms": 300, "weights": 300, "counts": 300, "small-sample": 40}.items():
        options = {"formula": "condom"} | ({design: "w"} if design in ("weights", "counts") else {})
        rest = {"quantities": risks, "replicates": {"nonparametric": 200}}
        yield _row(
            "transmission", design, partial(_diaries, n, 0.4, design), transmission, options, **rest
        )


def rows() -> Iterator[Row]:
    yield from _of_visits()
    yield from _of_diaries()
