"""Small, awkward data sets with a model for each, and all that a user would then ask of the fit.

`python tests/awkward.py FIRST LAST` runs those seeds and prints the ones that go wrong.
"""

import sys
import tempfile
import time
import traceback
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import bayessplines as bs

STATIC = [
    "x", "g", "x * g", "flag", "offset(x / 10)", "s(x)", "s(x, by=g, k=4)", "s(z, by=x, k=4)",
    "s(z, bs='cr', k=[3, 5])", "s(z, bs='ps')", "s(x, bs='step', k=3)",
    "s(z, bs='ns', k=3, fx=True)",
    "s(x, bs='tr', k=5)", "s(z, bs='bs', k=5, sp=1)", "te(x, z, k=3)", "re(g)", "re(family)",
]  # fmt: skip
TIMED = [
    "marker(onset, k=4)", "marker(onset, bs='const')", "since(onset, k=3)", "tv(x, k=3)",
    "tv(flag, bs='step', k=2)", "strata(g)",
]  # fmt: skip
GROUPED = [
    "s(z, g, bs='fs', k=4)", "s(age, family, bs='fs', k=3)", "re(g, by=x)", "re(family, by=flag)",
    "re(g/family)", "s(z, bs='cc', k=5, knots=[0, 2])",
]  # fmt: skip
FIRST_GROUPED = 10_000
"""From this seed on, each model has one of those terms, or a titre."""
OF_AGE = ["s(age)", "s(age, by=g, k=4)", "s(log(age + 1), bs='cr')", "age", "s(age, bs='ad', k=8)"]
OF_AGE += ["s(age, bs='age')", "s(age, bs='age')", "s(age, bs='age', by=g, k=5)"]
SURVEY_OPTIONS = [
    {},
    {},
    {},
    {"age_band": 1},
    {"sensitivity": 0.9},
    {"specificity": (48, 50)},
    {"weights": "weight"},
    {"cluster": "family"},
]


def pick(rng, choices):
    return choices[rng.integers(len(choices))]


def people(rng):
    n = int(rng.integers(20, 151))
    levels = rng.choice(list("abc"), n, p=pick(rng, [[0.4, 0.3, 0.3], [0.9, 0.07, 0.03]]))
    data = pd.DataFrame({
        "x": rng.normal(size=n).round(pick(rng, [0, 1, 6])),
        "z": rng.lognormal(0, pick(rng, [0.3, 1.5]), n),
        "g": pd.Categorical(levels, list("abcd")),
        "flag": rng.random(n) < pick(rng, [0.5, 0.05]),
        "family": rng.integers(0, n // 2, n),
        "weight": rng.uniform(0.3, 3, n),
        "age": rng.uniform(0, 60, n).round(pick(rng, [-1, 0, 3])),
    })  # fmt: skip
    time = rng.exponential(np.exp(-data["x"] * pick(rng, [0, 0.5, 4]))) * pick(rng, [1, 365])
    step = np.median(time) * pick(rng, [1e-6, 0.05, 1])
    data["time"] = pick(rng, [np.ceil, np.ceil, np.round])(time / step) * step
    data["event"] = pick(rng, [
        rng.random(n) < 0.7,
        rng.random(n) < 1 - np.exp(-data["age"] / 15),
        rng.random(n) < 0.1,
        np.arange(n) == 0,
        np.ones(n, dtype=bool),
        (rng.random(n) < 0.7) & (data["g"] != "b"),
        data["x"] > 0,
        data["age"] > 25,
    ]).astype(int)  # fmt: skip
    onset = np.round(rng.exponential(np.median(time), n) / step) * step
    return data.assign(
        onset=np.where(onset <= data["time"], onset, np.nan),
        entry=data["time"] * rng.choice([0, 0.4], n),
        left=np.floor(time / np.median(time)) * np.median(time),
        right=lambda d: np.where(d["event"], d["left"] + np.median(time), np.inf),
    )


def case(seed):
    """A description, and the function that makes the fit."""
    rng = np.random.default_rng(seed)
    data = people(rng)
    model = [
        bs.Seroprevalence,
        bs.Catalytic,
        bs.ThresholdRegression,
        bs.Cox,
        bs.PiecewiseExponential,
    ][seed % 5]
    terms, options = [pick(rng, STATIC) for _ in range(rng.integers(0, 3))], {}
    outcomes = ["Surv(time, event)"] * 2 + ["Surv(entry, time, event)", "Interval(left, right)"]
    if seed % 5 < 2:
        outcome, terms = "event", [pick(rng, OF_AGE), *terms[:1]]
        options = {"age": "age"} | pick(rng, SURVEY_OPTIONS)
        own = {"link": ["logit", "probit", "cloglog"], "seroreversion": [None] * 7 + [0.01]}
        name = list(own)[seed % 5]
        options[name] = pick(rng, own[name])
        if model is bs.Catalytic and (len(terms) > 1 or options[name]):
            options["cuts"] = 8  # each distinct row is followed through every step
    elif model is bs.ThresholdRegression:
        outcome, options = pick(rng, outcomes), {"initial": pick(rng, [None, None, "flag"])}
    else:
        outcome = pick(rng, outcomes[: 3 if model is bs.Cox else 4])
        terms = [*terms[:1], pick(rng, TIMED + STATIC[:6])]
        options = pick(rng, [{}, {}, {}, {"weights": "weight"}, {"cluster": "family"}])
    if seed >= FIRST_GROUPED and seed % 5 < 2 and rng.random() < 0.5:
        data["level"] = data["z"] * np.exp(pick(rng, [0, 2, 6]) * data["event"])
        outcome = pick(rng, ["Titre(level)", "Titre(level, floor=0.8, ceiling=300)"])
    elif seed >= FIRST_GROUPED:
        terms = [*terms[-1:], pick(rng, GROUPED)]
    formula = f"{outcome} ~ {' + '.join(dict.fromkeys(terms)) or 1}"
    how = pick(rng, [{}] * 7 + [{"method": "pl"}] * 2 + [{"bands": "corrected"}])
    return f"{model.__name__}({formula!r}, {options}).fit({how})", lambda: model(
        formula, data, **options
    ).fit(**how)


def curves(fit, rows):
    ages, times = [0.5, 10, 30, 50], rows["time"].max() * np.array([0, 0.5, 1, 2])
    rows = rows.drop(columns=["time", "family"])
    index = fit.smooths().index.astype(str).str.replace(r"\.(level|trend|shape)$", "", regex=True)
    names = [name for name in index.unique() if "[" not in name]
    yield from (fit.term(name) for name in names)
    if hasattr(fit, "prevalence"):
        yield from (fit.prevalence(ages, rows), fit.quantile(0.5, rows), fit.risk(5, 20, rows))
        yield from (fit.force_of_infection(ages, rows), fit.mean_age_at_infection(rows))
        return
    yield from (fit.survival(times, rows), fit.survival(times, rows, average=True))
    yield fit.quantile([0.25, 0.5], rows)
    if hasattr(fit, "hazard"):
        yield fit.hazard(times, rows)


def exercise(seed, folder, report=True):
    """Whether the model was fitted. Raises if anything but one of our own refusals happens."""
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", bs.FitWarning)
        try:
            fit = case(seed)[1]()
        except (bs.DataError, bs.FormulaError):
            return False
        summary = fit.summary()
        assert "nan" not in summary.split()
        assert not fit.coefficients()[["estimate", "se", "lower", "upper"]].isna().any(axis=None)
        bs.save(fit, folder / "awkward.fit")
        loaded = bs.load(folder / "awkward.fit")
        assert loaded.summary() == summary
        rows = people(np.random.default_rng(seed)).query("time > entry and age > 0").tail(1)
        for curve in curves(loaded, rows):
            table = curve.table()
            given = table[["lower", "upper"] if "note" in table else ["estimate", "lower", "upper"]]
            assert not given.isna().any(axis=None), curve
        if report:
            bs.report(loaded, folder / "awkward.html")
    return True


if __name__ == "__main__":
    import matplotlib

    matplotlib.use("agg")
    first, last, every = [*map(int, sys.argv[1:]), 1][:3]
    fitted = failed = 0
    for seed in range(first, last):
        started = time.process_time()
        try:
            with tempfile.TemporaryDirectory() as folder:
                fitted += exercise(seed, Path(folder), report=seed // 5 % every == 0)
        except Exception as error:
            failed += 1
            where = [
                f"{Path(f.filename).name}:{f.lineno}"
                for f in traceback.extract_tb(error.__traceback__)
                if "site-packages" not in f.filename
            ]
            print(seed, case(seed)[0], "\n   ", repr(error)[:200], *where[1:][-5:], flush=True)
        if (seconds := time.process_time() - started) > 15:
            print(seed, case(seed)[0], f"took {seconds:.0f} s", flush=True)
    print(f"{last - first} cases: {fitted} fitted, {failed} went wrong, the rest were refused.")
