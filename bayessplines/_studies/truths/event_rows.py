"""The rows of `Cox`, `PiecewiseExponential` and `ThresholdRegression`."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from operator import methodcaller as asked
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bayessplines._models.hazards.cox import Cox
from bayessplines._models.hazards.piecewise import PiecewiseExponential
from bayessplines._models.threshold.model import ThresholdRegression
from bayessplines._studies.truths.cohort import Cohort, EventOracle, Hazards, Threshold
from bayessplines._studies.truths.groups import NEW, sd_of
from bayessplines._studies.truths.row import Questions, Row

TIMES, GIVEN, HORIZON = [0.5, 1.0, 2.0], 0.75, 2.0
_Z = [-0.8, -0.4, 0.0, 0.4, 0.8]
MODELS = {"cox": Cox, "piecewise": PiecewiseExponential, "threshold": ThresholdRegression}
_HAZARDS = ("cox", "piecewise")


@dataclass(frozen=True)
class _Feature:
    cohort: Cohort = field(default_factory=Cohort)
    terms: str = "x + noise"
    outcome: str = "Surv(time, event)"
    options: dict[str, Any] = field(default_factory=dict)
    hazards: dict[str, Any] = field(default_factory=dict)
    threshold: dict[str, Any] = field(default_factory=dict)
    """These two change the true law from its defaults."""
    held: dict[str, Any] = field(default_factory=dict)
    """Covariates of the people asked about, besides x."""
    share: float = 0.25
    """Of the quantile that is asked for."""
    models: tuple[str, ...] = tuple(MODELS)
    more: Questions = field(default_factory=dict)
    tests: Questions = field(default_factory=dict)
    bayes: int = 15


def _term(name: str, at: list[float]) -> Questions:
    return {"term": lambda f: f.term(name, at)}


def _slope(fit: Any) -> Any:
    if isinstance(fit, EventOracle):
        return (fit.term("s(z)", np.add(_Z, 1e-6)) - fit.term("s(z)", _Z)) / 1e-6
    return fit.term("s(z)", _Z).derivative()


def _odds(fit: Any) -> Any:
    survival = fit.survival(TIMES, _EXPOSED | _SMOOTH)
    return (
        special.logit(survival) if isinstance(fit, EventOracle) else survival.apply(special.logit)
    )


def p_value_of(term: str, test: str, fit: Any) -> Any:
    return fit.tests().set_index(["term", "test"]).loc[(term, test), "p_value"]


def _global_test(transform: str, fit: Any) -> Any:
    return fit.proportional_hazards_test(transform).loc["global", "p_value"]


def _constancy(fit: Any) -> Any:
    return fit.constancy_test()["p_value"].to_numpy()


def _after_the_marker(who: dict[str, Any]) -> Questions:
    return {
        "survival, since the marker": lambda f: f.survival([0.5, 1], who, since="marker"),
        "quantile, since the marker": lambda f: f.quantile(0.25, who, since="marker"),
        "restricted_mean, since the marker": lambda f: f.restricted_mean(1, who, since="marker"),
    }


def _in_groups(who: dict[str, Any]) -> Questions:
    named, new = who | {"g": [0, 1, 2, 3]}, who | NEW
    return {
        "survival, in named groups": lambda f: f.survival(1.0, named),
        "survival, averaged over named groups": lambda f: f.survival(TIMES, named, average=True),
        "survival, in a new group": lambda f: f.with_new_groups(NEW).survival(TIMES, new),
    }


_EXPOSED = {"x": 1, "noise": 0.0}
_MARKED = _EXPOSED | {"onset": 0.4}
_SMOOTH = {"z": 0.5}
_BETWEEN_VALUES: Questions = {
    "effect, of a smooth": asked("effect", "z", _Z, _EXPOSED, reference=0.2),
    "hazard_ratio, of a smooth": asked(
        "hazard_ratio", _EXPOSED | {"z": _Z}, _EXPOSED | {"z": 0.2}, [1.0]
    ),
}
_OF_A_SMOOTH: Questions = {
    "effect, of a smooth": _BETWEEN_VALUES["effect, of a smooth"],
    "derivative": _slope,
    "apply": _odds,
}
_OF_THE_LEVEL: Questions = {
    "coefficients, initial": lambda f: f.coefficients().loc["initial.x"],
    "predict, initial": asked("predict", {"x": 1}, predictor="initial"),
    "effect, initial": asked("effect", "x", [1], reference=0, predictor="initial"),
    "term, with the intercept": asked("term", "x", [0, 1], intercept=True),
}
_INTERVALS: dict[str, Any] = {
    "outcome": "Interval(left, right)",
    "models": ("piecewise", "threshold"),
}
_FEATURES = {
    "plain": _Feature(),
    "smooth": _Feature(
        Cohort(400), "x + noise + s(z)", hazards=_SMOOTH, threshold=_SMOOTH, held=_SMOOTH,
        more={**_term("s(z)", _Z), **_OF_A_SMOOTH},
    ),
    "slight-bend": _Feature(
        terms="x + s(z)", hazards={"z": 0.25}, threshold={"z": 0.25}, held=_SMOOTH,
        more={**_term("s(z)", _Z), **_BETWEEN_VALUES}, bayes=8,
    ),
    "idle-terms": _Feature(
        terms="x + noise + s(z) + re(g)", held=_SMOOTH,
        tests={
            "test of a smooth": lambda f: f.smooths().loc["s(z)", "p_value"],
            "tests, nonlinear": partial(p_value_of, "s(z)", "nonlinear"),
            "test of re()": lambda f: f.smooths().loc["re(g)", "p_value"],
        },
        bayes=10,
    ),
    "small-sample": _Feature(Cohort(50)),
    "rare-events": _Feature(
        Cohort(1000), hazards={"rate": 0.006}, share=0.01,
        threshold={"drift": -0.02, "x": 0.08, "volatility": 0.06},
    ),
    "clusters": _Feature(Cohort(450, correlation=0.3), options={"cluster": "g"}),
    "weights": _Feature(Cohort(600, case_cohort=True), options={"weights": "w"}),
    "re": _Feature(
        Cohort(450, group_sds=(0.6, 0, 0)), "x + noise + re(g)",
        more={**_in_groups(_EXPOSED), "smooths, sd": partial(sd_of, "re(g)")}, bayes=10,
    ),
    "re-pairs": _Feature(
        Cohort(300, 150, (0.6, 0, 0)), "x + noise + re(g)",
        more={"smooths, sd": partial(sd_of, "re(g)")}, bayes=0,
    ),
    "fs": _Feature(
        Cohort(600, 10, (0.4, 0.3, 0.2)), "x + noise + s(z, k=5) + s(z, g, bs='fs', k=4)",
        hazards=_SMOOTH, threshold=_SMOOTH, held=_SMOOTH, more=_in_groups(_EXPOSED | _SMOOTH),
        bayes=5,
    ),
    "late-entry": _Feature(Cohort(400, late_entry=True), outcome="Surv(entry, time, event)"),
    "ties": _Feature(Cohort(step=0.25), models=("cox",)),
    "counts": _Feature(Cohort(step=0.01), "x", options={"counts": "n"}),
    "five-visits": _Feature(Cohort(visits=5), **_INTERVALS),
    "one-visit": _Feature(Cohort(400, visits=1), **_INTERVALS),
    "strata": _Feature(
        Cohort(400, strata=True), "x + noise + strata(stratum)", held={"stratum": 1},
        models=_HAZARDS, bayes=150,
    ),
    "tv": _Feature(
        Cohort(400), "tv(x) + noise", hazards={"x": 1.2, "fading": 0.6}, held={"time": 1.0},
        models=_HAZARDS, more=_term("tv(x)", [0.25, *TIMES]),
    ),
    "marker": _Feature(
        Cohort(500), "x + noise + marker(onset)", hazards={"marker": (0.5, 0.7, 0)},
        held={"onset": 0.4, "time": 1.0}, models=_HAZARDS,
        more={**_term("marker(onset)", [0.2, 0.5, 1, 1.5]), **_after_the_marker(_MARKED)},
    ),
    "since": _Feature(
        Cohort(500), "x + noise + since(onset)", hazards={"marker": (0.2, 0, 1.0)},
        held={"onset": 0.4, "time": 1.0}, models=_HAZARDS,
        more={**_term("since(onset)", [0.2, 0.5, 1, 1.5]), **_after_the_marker(_MARKED)},
    ),
    "steady-effects": _Feature(
        Cohort(400), "tv(x) + noise + marker(onset)", hazards={"marker": (0.7, 0, 0)},
        held={"onset": 0.4, "time": 1.0}, models=_HAZARDS, bayes=10,
        tests={
            "constancy_test": _constancy,
            "tests, time-varying": partial(p_value_of, "tv(x)", "time-varying"),
        },
    ),
    "initial": _Feature(
        options={"initial": "x"}, threshold={"initial": 0.3}, models=("threshold",),
        more=_OF_THE_LEVEL,
    ),
    "own-cuts": _Feature(
        options={"cuts": 25, "baseline": "log(time)"}, models=("piecewise",)
    ),
    "coarse-time": _Feature(
        Cohort(400), "tv(x) + noise", options={"time_grid": 20, "ties": "breslow"},
        hazards={"x": 1.2, "fading": 0.6}, held={"time": 1.0}, models=("cox",),
    ),
}  # fmt: skip


def _quantities(model: str, feature: _Feature) -> Questions:
    at = {"noise": 0.0} | feature.held
    held = {name: value for name, value in at.items() if name != "time"}
    exposed, unexposed, both = (held | {"x": x} for x in (1, 0, [0, 1]))
    points = {"survival": TIMES, "quantile": feature.share, "restricted_mean": HORIZON}
    found: dict[str, Any] = {}
    for name, point in points.items():
        later = TIMES[1:] if name == "survival" else point
        found[name] = asked(name, point, exposed)
        found[f"{name}, averaged"] = asked(name, point, both, average=True)
        found[f"{name}, conditioned"] = asked(name, later, exposed, given=GIVEN)
    for name in ("survival", "restricted_mean"):
        one, other = (asked(name, points[name], who) for who in (exposed, unexposed))
        found[f"{name}, differenced"] = lambda f, one=one, other=other: one(f) - other(f)
    found["survival, as a risk ratio"] = lambda f: (
        (1 - f.survival(HORIZON, exposed)) / (1 - f.survival(HORIZON, unexposed))
    )
    found["hazard_ratio"] = lambda f: f.hazard_ratio(exposed, unexposed, TIMES)
    found["predict"] = lambda f: f.predict(at | {"x": 1})
    found["effect"] = asked("effect", "x", [1], at, reference=0)
    if "tv(x)" not in feature.terms:
        found["coefficients"] = lambda f: f.coefficients().loc["x"]
    for name in {"cox": (), "piecewise": ("hazard",), "threshold": ("hazard", "density")}[model]:
        found[name] = asked(name, TIMES, exposed)
        found[f"{name}, averaged"] = asked(name, TIMES, both, average=True)
    if model == "threshold":
        found["cure_probability"] = lambda f: f.cure_probability(unexposed)
        found["cure_probability, averaged"] = lambda f: f.cure_probability(both, average=True)
        found["coefficients, volatility"] = lambda f: f.coefficients().loc["volatility"]
    else:
        found["baseline"] = lambda f: f.baseline(TIMES)
    return found | dict(feature.more)


def _tests(model: str, feature: _Feature) -> Questions:
    found = dict(feature.tests)
    if "noise" in feature.terms:
        found["test of a coefficient"] = noise_p_value
        found["tests, overall"] = partial(p_value_of, "noise", "overall")
    if model == "cox" and feature.cohort.step:
        found["proportional_hazards_test, in log time"] = partial(_global_test, "log")
    if model == "cox":
        found["proportional_hazards_test"] = partial(_global_test, "km")
    return found


def noise_p_value(fit: Any) -> float:
    """Under `bayes`, twice the lesser tail of the posterior."""
    own = fit.coefficients().loc["noise"]
    return own["p_value"] if "p_value" in own else 1 - abs(2 * own["p_positive"] - 1)


def _fit(model: str, feature: _Feature, data: pd.DataFrame, **options: Any) -> Any:
    if "counts" in feature.options:
        data = data.groupby(["time", "event", "x"]).size().reset_index(name="n")
    formula = f"{feature.outcome} ~ {feature.terms}"
    return MODELS[model](formula, data, **feature.options).fit(**options)


def rows() -> Iterator[Row]:
    for model in MODELS:
        for design, feature in _FEATURES.items():
            if model not in feature.models:
                continue
            law: Hazards | Threshold = Hazards(**feature.hazards)
            if model == "threshold":
                law = replace(Threshold(), **feature.threshold)
            yield Row(
                "interval-regression" if model == "piecewise" and feature.cohort.visits else model,
                design,
                partial(feature.cohort.simulate, law),
                partial(_fit, model, feature),
                _quantities(model, feature),
                _tests(model, feature),
                {"glmm": 60} | ({"bayes": feature.bayes} if model != "cox" else {}),
                large=2 if any(feature.cohort.group_sds) else 10,
            )
