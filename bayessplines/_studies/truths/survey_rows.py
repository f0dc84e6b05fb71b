"""The rows of `Seroprevalence` and `Catalytic`."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from operator import methodcaller as asked
from typing import Any

import numpy as np
import pandas as pd

from bayessplines._models.surveys.catalytic import Catalytic
from bayessplines._models.surveys.seroprevalence import Seroprevalence
from bayessplines._studies.truths.event_rows import noise_p_value, p_value_of
from bayessplines._studies.truths.groups import NEW, sd_of
from bayessplines._studies.truths.row import Questions, Row
from bayessplines._studies.truths.survey import FLOOR, OLDEST, YEAR, Survey
from bayessplines.priors import LogNormal

AGES = [2.0, 5, 8, 12, 16, 20, 30, 40, 50]
_EVERY_AGE = np.arange(1.0, 51)
_MODELS = {"seroprevalence": Seroprevalence, "catalytic": Catalytic}
_SHAPES = ("steady", "farrington", "two-peaks", "early", "school", "adult", "rare")
_BY_NUTS = dict.fromkeys(("measured", "open-band", "periods", "overdispersion", "maternal"), 2)
_BY_NUTS |= {"waning": 2, "diluted": 0}
"""The replicates of designs whose catalytic posterior can take minutes."""


@dataclass(frozen=True)
class _Feature:
    survey: Survey = field(default_factory=Survey)
    terms: str = "s(age) + x + noise"
    outcome: str = "y"
    options: dict[str, Any] = field(default_factory=dict)
    held: dict[str, Any] = field(default_factory=dict)
    """Covariates of the people asked about, besides x."""
    share: float = 0.3
    """Of the quantile that is asked for."""
    models: tuple[str, ...] = tuple(_MODELS)
    study: str = ""
    """If it is not the model's own."""
    more: Questions = field(default_factory=dict)
    tests: Questions = field(default_factory=dict)
    replicates: tuple[int, int] = (60, 10)


_EXPOSED = {"x": 1, "noise": 0}
_NAMED = _EXPOSED | {"g": [0, 1, 2, 3]}
_IN_GROUPS: Questions = {
    "prevalence, in named groups": lambda f: f.prevalence(AGES, _NAMED),
    "prevalence, averaged over named groups": lambda f: f.prevalence(AGES, _NAMED, average=True),
    "prevalence, in a new group": lambda f: f.with_new_groups(NEW).prevalence(AGES, _EXPOSED | NEW),
    "force_of_infection, in named groups": lambda f: f.force_of_infection(AGES, _NAMED),
}
_TESTS: Questions = {
    "test of a coefficient": noise_p_value,
    "tests, overall": partial(p_value_of, "noise", "overall"),
}
_TITRES: dict[str, Any] = {
    "study": "titres",
    "replicates": (60, 10),
    "more": {
        "sensitivity": lambda f: f.sensitivity([20, 40]),
        "specificity": lambda f: f.specificity([10, 20]),
        "probability_positive": lambda f: f.probability_positive(),
    },
}
_FEATURES = {
    "plain": _Feature(),
    "exact-ages": _Feature(Survey(band=0), replicates=(60, 10)),
    "small-sample": _Feature(Survey(size=120)),
    "rare-events": _Feature(Survey("very-rare", size=1500), share=0.01, replicates=(60, 30)),
    "clusters": _Feature(Survey(correlation=0.15), options={"cluster": "g"}),
    "weights": _Feature(Survey(size=1600, oversampled=True), options={"weights": "w"}),
    "re": _Feature(
        Survey(group_sds=(0.6, 0, 0)), "s(age) + x + noise + re(g)",
        more={**_IN_GROUPS, "smooths, sd": partial(sd_of, "re(g)")}, replicates=(60, 6),
    ),
    "re-households": _Feature(
        Survey(groups=300, group_sds=(1.0, 0, 0)), "s(age) + x + noise + re(g)",
        more={"smooths, sd": partial(sd_of, "re(g)")}, models=("seroprevalence",),
        replicates=(40, 0),
    ),
    "idle-re": _Feature(
        Survey(groups=15), "s(age) + x + noise + re(g)", replicates=(60, 0),
        tests={"test of re()": lambda f: f.smooths().loc["re(g)", "p_value"]},
    ),
    "fs": _Feature(
        Survey(size=2400, groups=8, group_sds=(0.4, 0.15, 0.05)),
        "s(age) + x + noise + s(age, g, bs='fs')", study="pooled", more=_IN_GROUPS,
        replicates=(30, 4),
    ),
    "test-error": _Feature(Survey(accuracy=(0.85, 0.95)), replicates=(60, 6)),
    "measured": _Feature(
        Survey(size=600, titres="measured"), outcome=f"Titre(level, floor={FLOOR})", **_TITRES
    ),
    "diluted": _Feature(Survey(size=600, titres="diluted"), outcome="Titre(level)", **_TITRES),
    "age-bands": _Feature(Survey(band=10), options={"age_band": 10}),
    "open-band": _Feature(
        Survey(band=6), options={"age_band": ("age", "end"), "upper_age": OLDEST},
        replicates=(60, 6),
    ),
    "periods": _Feature(
        Survey(size=2400, trend=-0.015), "s(age) + x + noise + year", options={"period": "year"},
        held={"born": YEAR - 50}, replicates=(60, 6),
    ),
    "overdispersion": _Feature(
        Survey(size=4000, overdispersion=0.06), outcome="Counts(positive, size)",
        options={"overdispersion": True}, replicates=(60, 10),
    ),
    "probit": _Feature(
        Survey(link="probit"), options={"link": "probit"}, models=("seroprevalence",)
    ),
    "waning": _Feature(
        Survey("steady", seroreversion=0.02), "x + noise", models=("catalytic",),
        options={"seroreversion": LogNormal(0.01, 1), "age": "age"},
    ),
    "maternal": _Feature(
        Survey(maternal_decay=1.0), options={"maternal_decay": 1.0}, models=("catalytic",),
        replicates=(60, 6),
    ),
    "steps": _Feature(
        Survey("steady"), "x + noise + I(age > 15)", options={"cuts": [15]}, models=("catalytic",)
    ),
}  # fmt: skip


def _quantities(feature: _Feature) -> Questions:
    held, p = {"noise": 0} | feature.held, feature.share
    exposed, unexposed, both = (held | {"x": x} for x in (1, 0, [0, 1]))
    census = held | {
        "age": [4.5, 14.5, 24.5, 34.5, 44.5],
        "x": [0, 1, 0, 1, 0],
        "n": [5, 4, 3, 2, 1],
    }
    if census.pop("born", None):
        census["year"] = YEAR
    found: dict[str, Any] = {}
    for variant, who, how in [("", exposed, {}), (", averaged", both, {"average": True})]:
        arguments: dict[str, list[Any]] = {
            "prevalence": [AGES],
            "force_of_infection": [AGES],
            "quantile": [p],
        }
        for name, first in (arguments | {"risk": [10, [20, 40]]}).items():
            found[name + variant] = asked(name, *first, who, **how)
        name = "mean_age_at_infection"
        found[name + variant] = asked(name, who, upper_age=40, **how)
    for name in ("prevalence", "force_of_infection"):
        one, other = (asked(name, AGES, who) for who in (exposed, unexposed))
        found[f"{name}, differenced"] = lambda f, one=one, other=other: one(f) - other(f)
    found["prevalence, as a ratio"] = lambda f: (
        f.prevalence(20, exposed) / f.prevalence(20, unexposed)
    )
    if feature.survey.accuracy != (1, 1):
        found["prevalence, apparent"] = lambda f: f.prevalence(AGES, exposed, apparent=True)
    found["standardized_prevalence"] = lambda f: f.standardized_prevalence(census, "n")
    for name in ("reproduction_number", "herd_immunity_threshold"):
        found[name] = asked(name, census, "n")
        found[f"{name}, proportional"] = asked(name, census, "n", mixing="proportional")
    found["coefficients"] = lambda f: f.coefficients().loc["x"]
    found["effect"] = asked("effect", "x", [1], None, reference=0)
    if not feature.held:
        found["predict"] = lambda f: f.predict(exposed | {"age": AGES})
    return found | dict(feature.more)


def _fit(model: str, feature: _Feature, data: pd.DataFrame, **options: Any) -> Any:
    formula = f"{feature.outcome} ~ {feature.terms}"
    return _MODELS[model](formula, data, **feature.options, **data.attrs).fit(**options)


def _peak(fit: Any) -> Any:
    force = fit.force_of_infection(_EVERY_AGE)
    return _EVERY_AGE[force.argmax()] if isinstance(force, np.ndarray) else force.peak()


def _of_shape(model: str, shape: str, size: int = 2000) -> Row:
    """The README's formula, with nothing else, on curves that are hard to follow."""
    quantities: dict[str, Any] = {
        "prevalence": lambda f: f.prevalence(_EVERY_AGE),
        "force_of_infection": lambda f: f.force_of_infection(_EVERY_AGE),
    }
    is_closest = (model, shape) == ("seroprevalence", "two-peaks")  # to the least coverage allowed
    if shape in ("farrington", "two-peaks"):
        quantities["peak"] = _peak
    return Row(
        model,
        shape if size == 2000 else f"{shape}-{size}",
        Survey(shape, "force", size, x=0.0).simulate,
        partial(_fit, model, _Feature(terms="s(age)")),
        quantities,
        replicates={
            "glmm": 800 if is_closest else 200,
            "bayes": 20 if model == "seroprevalence" else 6,
        },
    )


def _replicates(model: str, design: str) -> dict[str, int]:
    glmm, bayes = _FEATURES[design].replicates
    if model == "catalytic":
        bayes = min(bayes, _BY_NUTS.get(design, 6))
    return {"glmm": glmm, "bayes": bayes}


def rows() -> Iterator[Row]:
    yield Row(
        "catalytic",
        "children",
        Survey("intense", "force", 2000, oldest=16, x=0.0).simulate,
        partial(_fit, "catalytic", _Feature(terms="1")),
        {name: asked(name, [2, 10]) for name in ("prevalence", "force_of_infection")},
        replicates={"glmm": 200, "bayes": 40},
    )
    for model in _MODELS:
        yield from (_of_shape(model, shape) for shape in _SHAPES)
        yield _of_shape(model, "farrington", 300)
        for design, feature in _FEATURES.items():
            if model not in feature.models:
                continue
            survey = (
                replace(feature.survey, link="force") if model == "catalytic" else feature.survey
            )
            yield Row(
                feature.study or model,
                f"{design}-{model}" if feature.study else design,
                survey.simulate,
                partial(_fit, model, feature),
                _quantities(feature),
                {**_TESTS, **feature.tests},
                _replicates(model, design),
                large=2 if any(survey.group_sds) else 10,
            )
