"""The rows of `GAM`, with their simulator and its oracle."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bayessplines._algebra.types import Array
from bayessplines._inference.pooling import pool
from bayessplines._models.gam.model import GAM
from bayessplines._studies.truths.groups import NEW, Groups, as_table, sampled, sd_of, uniforms
from bayessplines._studies.truths.row import Questions, Row

XS = np.linspace(-0.9, 0.9, 10)
_REFERENCE, _TREATED, _SLOPE = 0.0, 0.4, 0.3
_LEVELS = {
    "gaussian": 0.0,
    "binomial": -0.4,
    "poisson": 0.7,
    "negative_binomial": 1.2,
    "gamma": 1.0,
}
_TRIALS, _IMPUTATIONS = 12, 5


@dataclass(frozen=True)
class Study:
    """The predictor bends in x, is straight in the skewed z, and does not depend on `noise`."""

    family: str
    size: int = 400
    level: float | None = None
    bend: float = 0.6
    groups: int = 40
    group_sds: tuple[float, float, float] = (0, 0, 0)
    correlation: float = 0.0
    shared: bool = False
    """Whether the members of a group have the same x and z."""
    oversampled: bool = False
    exposure: bool = False
    overdispersed: bool = False
    link: str | None = None

    def simulate(self, rng: np.random.Generator, scale: int) -> tuple[pd.DataFrame, Oracle]:
        n, count = self.size * scale, self.groups * scale
        oracle = Oracle(self, Groups.drawn(rng, count, self.group_sds))
        data = pd.DataFrame({"x": rng.uniform(-1, 1, n), "z": rng.lognormal(-0.5, 0.6, n)})
        data["g"] = rng.permutation(n) % count
        if self.shared:
            data[["x", "z"]] = data[["x", "z"]].to_numpy()[data["g"]]
        # A treatment that whole clusters share is where their correlation matters most.
        data["treated"] = data["g"] % 2 if self.correlation else rng.integers(2, size=n)
        data["noise"] = rng.choice(list("abc"), n)
        data["years"] = rng.uniform(0.3, 3, n) if self.exposure else 1.0
        u = uniforms(rng, data["g"], self.correlation)
        data["y"], data["trials"] = self._outcomes(oracle.mean(data), u), _TRIALS
        if self.oversampled:
            data = sampled(rng, data, np.where(data["y"] > data["y"].mean(), 0.8, 0.3))
        return data, oracle

    def _outcomes(self, mean: Array, u: Array) -> Array:
        from scipy import stats

        if self.family == "gaussian":
            return np.asarray(mean + special.ndtri(u))
        if self.family == "gamma":
            return np.asarray(mean * stats.gamma.ppf(u, 3) / 3)
        if self.family == "binomial" and self.overdispersed:
            counts = np.arange(_TRIALS)[:, None]
            chances = stats.betabinom.pmf(counts, _TRIALS, 8 * mean, 8 * (1 - mean))
            return np.asarray((chances.cumsum(axis=0) < u).sum(axis=0))
        if self.family == "binomial":
            return np.asarray(u < mean).astype(int)
        if self.family == "poisson" and not self.overdispersed:
            return np.asarray(stats.poisson.ppf(u, mean))
        return np.asarray(stats.nbinom.ppf(u, 3, 3 / (3 + mean)))


@dataclass(frozen=True)
class Oracle:
    study: Study
    groups: Groups

    def _predictor(self, people: pd.DataFrame) -> Array:
        study, x = self.study, people["x"].to_numpy(float)
        level = _LEVELS[study.family] if study.level is None else study.level
        eta = level + study.bend * np.sin(2.5 * x) + _TREATED * people["treated"]
        eta += _SLOPE * people["z"] + np.log(people.get("years", 1.0))
        return np.asarray(eta + self.groups.departure(people, x[:, None])[:, 0])

    def mean(self, newdata: Any, average: bool = False) -> Array:
        people = self.groups.population(newdata, average)
        eta, study = self._predictor(people), self.study
        mean = eta if study.family == "gaussian" else np.exp(eta)
        if study.family == "binomial" and study.link != "log":
            mean = special.expit(eta)
        return np.asarray(mean @ people["share"] if average else mean)

    def effect(
        self, variable: str, at: Any, newdata: Any = None, *, reference: Any, by: str | None = None
    ) -> Array:
        rows = as_table({"x": 0.0, "z": 1.0, "treated": 0, variable: at})
        mine, theirs = (
            self._predictor(self.groups.population(own, False))
            for own in (rows, rows.assign(**{variable: reference}))
        )
        difference = np.tile(mine - theirs, 3 if by else 1)
        return difference if self.study.family == "gaussian" else np.exp(difference)


@dataclass(frozen=True)
class _Feature:
    study: dict[str, Any] = field(default_factory=dict)
    terms: str = "s(x) + s(z) + treated + noise"
    options: dict[str, Any] = field(default_factory=dict)
    families: tuple[str, ...] = tuple(_LEVELS)
    more: Questions = field(default_factory=dict)
    tests: Questions = field(default_factory=dict)
    replicates: tuple[int, int] = (40, 2)
    """Under `glmm` and `bayes`."""


def _p_value(term: str, test: str, fit: Any) -> float:
    return float(fit.tests().set_index(["term", "test"]).loc[(term, test), "p_value"])


_HELD = {"z": 0.6, "treated": 1, "noise": "a", "years": 1.0}
_CURVE, _COUNTS = _HELD | {"x": XS}, ("poisson", "negative_binomial")
_QUANTITIES: Questions = {
    "mean": lambda f: f.mean(_CURVE),
    "mean, averaged": lambda f: f.mean(_CURVE, average=True),
    "effect, of a factor": lambda f: f.effect("treated", 1, reference=0),
}
_EFFECT: Questions = {"effect": lambda f: f.effect("x", XS, reference=_REFERENCE)}
_STRAIGHT: Questions = {"test of non-linearity": partial(_p_value, "s(z)", "nonlinear")}
_IN_GROUPS: Questions = {
    "mean, in named groups": lambda f: f.mean(_HELD | {"x": 0.3, "g": [0, 1, 2, 3]}),
    "mean, in a new group": lambda f: (
        f.with_new_groups(NEW) if hasattr(f, "with_new_groups") else f
    ).mean(_CURVE | NEW),
}
_LINEAR = "s(x) + z + treated + noise"
_RESTRICTED = "s({}, bs='ns', knots={}, boundary={}, fx=True)"
_FEATURES = {
    "plain": _Feature(tests=_STRAIGHT, replicates=(80, 6)),
    "small-sample": _Feature({"size": 80}, tests=_STRAIGHT, replicates=(60, 2)),
    "rare-events": _Feature(
        {"size": 1500, "level": -3.8}, families=("binomial", "poisson"), tests=_STRAIGHT
    ),
    "clusters": _Feature({"correlation": 0.2}, options={"cluster": "g"}, tests=_STRAIGHT),
    "smooths-of-clusters": _Feature(
        {"correlation": 0.6, "groups": 80, "shared": True}, options={"cluster": "g"},
        families=("gaussian", "binomial", "poisson"), tests=_STRAIGHT, replicates=(80, 2),
    ),
    "weights": _Feature(
        {"size": 800, "oversampled": True}, options={"weights": "w"}, tests=_STRAIGHT
    ),
    "re": _Feature(
        {"group_sds": (0.5, 0, 0)}, f"{_LINEAR} + re(g)",
        more={**_IN_GROUPS, "smooths, sd": partial(sd_of, "re(g)")}, replicates=(30, 0),
    ),
    "fs": _Feature(
        {"size": 800, "groups": 10, "group_sds": (0.4, 0.2, 0.1)},
        f"{_LINEAR} + s(x, g, bs='fs', k=4)", more=_IN_GROUPS, replicates=(8, 0),
    ),
    "offset": _Feature(
        {"exposure": True}, f"{_LINEAR} + offset(log(years))", families=_COUNTS, replicates=(100, 4)
    ),
    "quasi-likelihood": _Feature(
        {"overdispersed": True}, options={"overdispersion": True}, families=("binomial", "poisson"),
        tests=_STRAIGHT,
    ),
    "risk-ratio": _Feature(
        {"size": 1000, "level": -3.0, "link": "log"}, _LINEAR, {"link": "log"}, ("binomial",)
    ),
    "restricted-spline": _Feature(
        terms=" + ".join([
            _RESTRICTED.format("x", [-0.45, 0, 0.45], [-0.9, 0.9]),
            _RESTRICTED.format("z", [0.5, 0.8], [0.25, 1.6]),
            "treated + noise",
        ]),
        families=("gaussian", "binomial"), tests=_STRAIGHT, replicates=(80, 4),
    ),
    "subgroups": _Feature(
        {"size": 600}, "s(x, by=noise) + z + treated", families=("gaussian", "binomial", "poisson"),
        more={"effect": lambda f: f.effect("x", XS, reference=_REFERENCE, by="noise")},
        tests={"test of interaction": partial(_p_value, "s(x):noise", "interaction")},
        replicates=(40, 0),
    ),
}  # fmt: skip


def _fit(family: str, feature: _Feature, data: pd.DataFrame, **options: Any) -> Any:
    grouped = family == "binomial" and feature.study.get("overdispersed")
    formula = f"{'Counts(y, trials)' if grouped else 'y'} ~ {feature.terms}"
    return GAM(formula, data, family, **feature.options).fit(**options)


@dataclass(frozen=True)
class _Imputed:
    """The fits to each imputed data set, which answer as one."""

    fits: list[Any]

    def mean(self, *arguments: Any, **options: Any) -> Any:
        return pool(fit.mean(*arguments, **options) for fit in self.fits)

    def effect(self, *arguments: Any, **options: Any) -> Any:
        return pool(fit.effect(*arguments, **options) for fit in self.fits)


def _with_gaps(rng: np.random.Generator, scale: int) -> tuple[pd.DataFrame, Oracle]:
    """`treated` is missing at random, more often where the outcome is high."""
    data, oracle = Study("gaussian", bend=0).simulate(rng, scale)
    unknown = rng.random(len(data)) < special.expit(data["y"] - 1)
    return data.assign(treated=data["treated"].mask(unknown)), oracle


def _imputed_fits(data: pd.DataFrame, seed: int, **options: Any) -> _Imputed:
    """Each imputation is from a draw of the logistic regression of `treated` on the rest."""
    rng, unknown, fits = np.random.default_rng(seed), data["treated"].isna(), []
    model = GAM("treated ~ y + x + z", data[~unknown], "binomial").fit()
    chances = rng.choice(np.asarray(model.mean(data[unknown]).draws), _IMPUTATIONS)
    for number, chance in enumerate(chances):
        whole = data.copy()
        whole.loc[unknown, "treated"] = (rng.random(len(chance)) < chance).astype(float)
        fits.append(GAM("y ~ x + z + treated", whole).fit(seed=seed + number, **options))
    return _Imputed(fits)


def rows() -> Iterator[Row]:
    for design, feature in _FEATURES.items():
        for family in feature.families:
            replicates = dict(zip(("glmm", "bayes"), feature.replicates, strict=True))
            yield Row(
                "gam",
                f"{design}-{family.replace('_', '-')}",
                replace(Study(family), **feature.study).simulate,
                partial(_fit, family, feature),
                {**_QUANTITIES, **_EFFECT, **feature.more},
                {"test of a factor": partial(_p_value, "noise", "overall"), **feature.tests},
                replicates,
                large=2 if "group_sds" in feature.study else 10,
            )
    yield Row(
        "gam", "imputed", _with_gaps, _imputed_fits, _QUANTITIES, {}, {"glmm": 60, "bayes": 6}
    )
