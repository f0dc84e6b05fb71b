"""Small fits of every kind to simulated data, and everything that can be read from them."""

import warnings
from functools import cache

import numpy as np
import pandas as pd

import bayessplines as bs


@cache
def survey():
    rng = np.random.default_rng(1)
    data = bs.datasets.simulate_serosurvey(300, seed=1)
    return data.assign(
        age=(data["age"] / 4).round() * 4 + 1,
        year=rng.choice([2001, 2006, 2011], 300),
        village=rng.choice(list("abcdef"), 300),
        household=np.arange(300) // 5,
        weight=rng.uniform(0.5, 2, 300),
    )


def counts():
    grouped = survey().groupby(["age", "sex"])["seropositive"]
    return grouped.agg(pos="sum", total="size").reset_index()


@cache
def cohort():
    rng = np.random.default_rng(2)
    data = bs.datasets.simulate_marker(150, seed=2)
    left = np.floor(data["time"] * 8) / 8
    return data.assign(
        x=rng.normal(size=150),
        z=rng.uniform(1, 2, 150),
        arm=pd.Categorical(rng.choice(["placebo", "drug"], 150), ["placebo", "drug"]),
        centre=rng.integers(1, 4, 150),
        family=np.arange(150) // 2,
        entry=data["time"] * rng.choice([0, 0.3], 150),
        left=left,
        right=np.where(data["event"], left + 1 / 8, np.inf),
    ).set_axis([f"p{i}" for i in range(150)])


def awkward():
    return cohort().assign(
        flag=lambda d: (d["x"] > 0).astype("boolean"),
        count=lambda d: d["centre"].astype("Int64"),
        small=lambda d: d["z"].astype("float32"),
        day=lambda d: pd.Timestamp("2020-01-01") + pd.to_timedelta(d["family"] % 2, "D"),
        dose=lambda d: pd.Categorical(d["family"] % 3 / 2),
        **{"né (é)": lambda d: np.where(d["z"] > 1.5, '=1+"1"', "<b>").astype(object)},
    )


@cache
def diary_study():
    subjects, diary = bs.datasets.simulate_diary_study(40, condom_use=0.4, seed=3)
    return subjects.assign(arm=["a", "b"] * 20), diary


def _hitting(formula, **options):
    data = bs.datasets.simulate_threshold(120, seed=4)
    return bs.ThresholdRegression(formula, data, **options)


def _diary(function, **options):
    return function("left", "right", data=diary_study()[0], diary=diary_study()[1], **options)


def _interval(function, **options):
    return function("left", "right", data=diary_study()[0], **options)


def _tied_in_families():
    data = _until_marked()
    return data.assign(first=np.ceil(10 * data["first"]) / 10, family=np.arange(len(data)) // 3)


def _twice():
    first = cohort().assign(id=lambda data: data.index, start=0.0)
    again = first.assign(start=first["time"], time=first["time"] + np.roll(first["time"], 1))
    return pd.concat([first, again], ignore_index=True)


def _until_marked():
    data = cohort()
    return data.assign(first=data["onset"].fillna(data["time"]), marked=data["onset"].notna())


MODELS = {
    "seroprevalence": lambda: bs.Seroprevalence("seropositive ~ s(age, k=5) + sex", survey()),
    "catalytic": lambda: bs.Catalytic("Counts(pos, total) ~ s(age, k=4)", counts(), cuts=12),
    "threshold": lambda: _hitting("Surv(time, event) ~ x1 + s(z, bs='cr', k=4)"),
    "cox": lambda: bs.Cox("Surv(time, event) ~ x + marker(onset, bs='cr', k=4)", cohort()),
    "piecewise": lambda: bs.PiecewiseExponential("Surv(time, event) ~ x + arm", cohort(), cuts=6),
}


def _plain(model, method):
    options = {"sampler": "importance", "draws": 100, "chains": 1, "seed": 1}
    return lambda: MODELS[model]().fit(method, **options if method == "bayes" else {})


CASES = {
    f"{model}_{method}": _plain(model, method)
    for model in MODELS
    for method in ("pl", "glmm", "bayes")
    if (model, method) != ("cox", "bayes")
} | {
    "gam_gamma": lambda: bs.GAM(
        "time ~ s(x, by=arm, k=4) + z", cohort(), "gamma", weights="z", cluster="family"
    ).fit(),
    "gam_counts": lambda: bs.GAM(
        "pos ~ s(age, k=4) + sex + offset(log(total))", counts(), "poisson", overdispersion=True
    ).fit("bayes", sampler="importance", draws=100, chains=1, seed=1),
    "survey_design": lambda: bs.Seroprevalence(
        "seropositive ~ s(log(age), by=sex, bs='ps', k=5, sp=2) + re(village)",
        survey(),
        link="cloglog",
        weights="weight",
        cluster="household",
    ).fit(bands="corrected"),
    "survey_strata": lambda: bs.Seroprevalence(
        "seropositive ~ age + village",
        survey().assign(village=lambda rows: "v" + (rows["household"] // 10).astype(str)),
        weights="weight",
        cluster="household",
        strata="village",
    ).fit(),
    "survey_history": lambda: bs.Catalytic(
        "seropositive ~ s(year, k=6)", survey(), period="year"
    ).fit(),
    "survey_surface": lambda: bs.Seroprevalence(
        "seropositive ~ te(age, year, k=3, sp=1) + re(household)",
        survey(),
        age="age",
        period="year",
        link="probit",
    ).fit(approximation="pql"),
    "survey_overdispersed": lambda: bs.Seroprevalence(
        "Counts(pos, total) ~ s(age, k=[4, 5], sp=1)", counts(), overdispersion=True, age_band=4
    ).fit("pl"),
    "survey_beta_binomial": lambda: bs.Seroprevalence(
        "Counts(pos, total) ~ log(age) * sex", counts(), overdispersion=True, sensitivity=(95, 100)
    ).fit(
        "bayes",
        sampler="importance",
        draws=100,
        chains=1,
        seed=1,
        priors={"sex[T.m]": bs.priors.Normal(0, 1)},
    ),
    "survey_age_basis": lambda: bs.Seroprevalence(
        "Counts(pos, total) ~ s(age, bs='age', k=5)", counts()
    ).fit(),
    "catalytic_age_basis": lambda: bs.Catalytic(
        "Counts(pos, total) ~ s(age, bs='age', k=5)", counts(), cuts=12
    ).fit(),
    "survey_groups": lambda: bs.Seroprevalence(
        "seropositive ~ s(age, bs='cc', k=5, knots=[0, 80], sp=1) + re(village, by=age, sp=900) "
        "+ re(village:sex, sp=4) + s(age, household, bs='fs', k=3, sp=9)",
        survey(),
    ).fit(),
    "survey_titres": lambda: bs.Seroprevalence(
        "Titre(level, floor=0.5) ~ age",
        survey().assign(level=lambda d: np.exp(4 * d["seropositive"]) * (d["weight"] - 0.3)),
    ).fit(),
    "catalytic_waning": lambda: bs.Catalytic(
        "seropositive ~ I(age > 15) + year",
        survey(),
        age="age",
        period="year",
        cuts=6,
        specificity=0.99,
        seroreversion=bs.priors.LogNormal(0.01, 0.5),
        maternal_decay=2.0,
    ).fit(),
    "threshold_intervals": lambda: bs.ThresholdRegression(
        "Interval(left, right) ~ x + offset(z / 10)", cohort(), initial="arm"
    ).fit(),
    "cox_in_time": lambda: bs.Cox(
        "Surv(entry, time, event) ~ tv(x, k=3, sp=1) + since(onset, k=3, sp=1) + strata(arm)",
        cohort(),
        ties="breslow",
        cluster="family",
        time_grid=8,
    ).fit(),
    "cox_knots": lambda: bs.Cox(
        "Surv(time, event) ~ s(z, bs='ns', k=[3, 4], fx=True) + marker(onset, bs='const') "
        "+ C(centre, reference=2)",
        cohort(),
    ).fit("pl"),
    "piecewise_frailty": lambda: bs.PiecewiseExponential(
        "Interval(left, right) ~ s(x, bs='step', k=3, sp=1) + re(family, sp=4) + strata(arm)",
        cohort(),
        cuts=4,
        baseline="log(time)",
    ).fit(),
    "awkward_columns": lambda: bs.Cox(
        "Surv(time, event) ~ flag + count + small + C(day) + dose + `né (é)`"
        " + I(`né (é)` in ['<b>'] & !(x^2 > 1))",
        awkward(),
    ).fit(),
    "competing": lambda: bs.competing(
        marker=bs.PiecewiseExponential("Surv(first, marked) ~ x", _until_marked(), cuts=4).fit(),
        endpoint=bs.Cox("Surv(first, event & !marked) ~ 1", _until_marked()).fit(),
    ),
    "competing_glmm": lambda: bs.competing(
        **{
            name: bs.Cox(f"Surv(first, {event}) ~ x", _tied_in_families(), cluster="family").fit()
            for name, event in (("marker", "marked"), ("endpoint", "event & !marked"))
        },
        unseen=None,
    ),
    "cox_shape_in_time": lambda: bs.Cox("Surv(time, event) ~ tv(s(z, k=4), k=3)", cohort()).fit(),
    "repeated_events": lambda: bs.Cox("Surv(start, time, event) ~ x", _twice(), id="id").fit(),
    "validation_of_a_cause": lambda: case("competing").validate(
        _until_marked(), 0.5, cause="marker", groups=3
    ),
    "illness_death": lambda: bs.illness_death(
        onset=bs.Cox("Surv(first, marked) ~ x", _until_marked()).fit(),
        endpoint=case("cox_glmm"),
    ),
    "validation": lambda: case("piecewise_glmm").validate(times=[0.5, 0.8], folds=3, groups=4),
    "turnbull": lambda: _interval(bs.turnbull, draws=40),
    "turnbull_without_bands": lambda: _interval(bs.turnbull, draws=0),
    "kernel_em": lambda: _interval(bs.kernel_em, draws=0),
    "kernel_em_diary": lambda: _diary(bs.kernel_em, bandwidth=90, kernel="biweight", draws=40),
    "kernel_em_corrected": lambda: _interval(bs.kernel_em, bandwidth=90, draws=40, seed=1),
    "turnbull_by_arm": lambda: _interval(bs.turnbull, by="arm", draws=40),
    "harezlak_tu": lambda: _diary(bs.harezlak_tu, imputations=5, draws=40),
    "logrank_test": lambda: _interval(bs.logrank_test, group="arm"),
    "transmission": lambda: _diary(bs.transmission, formula="condom"),
    "comparison": lambda: bs.compare(case("catalytic_pl"), case("catalytic_bayes")),
    "collection": lambda: {"steps": case("turnbull"), "test": case("logrank_test")},
}


def quietly():
    """Fits this small raise doubts, which are beside the point here."""
    return warnings.catch_warnings(action="ignore", category=bs.FitWarning)


@cache
def case(name):
    with quietly():
        return CASES[name]()


def readings(result, rows=True):
    """Tables by name. Those named `drawn ...` rest on random numbers that are not saved."""
    with quietly():
        if isinstance(result, dict):
            return {f"{n} {k}": t for n, each in result.items() for k, t in readings(each).items()}
        if isinstance(result, bs.Comparison):
            return {"drawn table": result.table()}
        if isinstance(result, bs.Fit):
            return _of_fit(result) | (_from_rows(result) if rows else {})
        if isinstance(result, bs.CompetingRisks | bs.IllnessDeath):
            return {"drawn states": result.states([0.4, 0.5], {"x": 1}, given=0.3).table()}
        if isinstance(result, bs.GroupedEstimate):
            return {"difference": result.difference([30, 100]).table()} | readings(result.groups)
        found = {
            n: getattr(result, n)()
            for n in ("support", "table", "calibration")
            if hasattr(result, n)
        }
        for name in ("survival", "density", "hazard"):
            if hasattr(result, name):
                found[name] = getattr(result, name)([30, 100, 200]).table(simultaneous=True)
        if hasattr(result, "quantile"):
            found["quantile"] = result.quantile([0.25, 0.5]).table()
        if hasattr(result, "probability"):
            found["probability"] = result.probability({"condom": [0, 1]}).table()
        return found


def _of_fit(fit):
    found = {"coefficients": fit.coefficients(), "smooths": fit.smooths()}
    if fit.selection is not None:
        found["selection"] = fit.selection
    people = fit._state.setup.typical_rows(fit._state.design).iloc[-2:]
    for name in fit.smooths().index:
        if not name.endswith(("[1]", "[2]", ".trend", ".shape")):
            found[name] = fit.term(name.removesuffix(".level")).table().iloc[::50]
    for name in fit._state.setup.QUANTITIES:
        grid = fit._state.setup.default_grid()[[40, 160]]
        found[f"drawn {name}"] = fit._along(name, grid, people).table()
    found["predict"] = fit.predict(
        people.assign(**{fit._state.setup.axis(fit._state.design): grid[0]})
    ).table()
    if isinstance(fit, bs.GAMFit):
        if not fit._state.setup.has_rows:  # then the file holds them
            found["tests"] = fit.tests()
        found["effect"] = fit.effect(fit._state.setup.along, newdata=people).table().iloc[::50]
    if hasattr(fit, "baseline"):
        found["drawn baseline"] = fit.baseline(grid).table()
        found["constancy"] = fit.constancy_test()
    return found


def _from_rows(fit):
    found = {"smooths at 80%": fit.smooths(level=0.8)}
    if hasattr(fit, "residuals"):
        found["residuals"] = fit.residuals().to_frame().iloc[::15]
    if hasattr(fit, "check_survival"):
        check = fit.check_mean_count if fit._state.setup.repeats else fit.check_survival
        found["check"] = check(fit._state.setup.default_grid()[[40, 160]])
    if hasattr(fit, "proportional_hazards_test") and len(fit.coefficients()):
        found["proportional hazards"] = fit.proportional_hazards_test()
    if fit.method == "bayes" and hasattr(fit, "check_prevalence"):
        found["random check"] = fit.check_prevalence(3)
    return found
