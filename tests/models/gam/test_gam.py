"""The GAM's likelihoods, its own quantities and checks, and what it refuses."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from report.pages import Page, run
from scipy import special, stats
from support import check_derivatives

import bayessplines as bs

FAMILIES = ["gaussian", "binomial", "poisson", "negative_binomial", "gamma"]


def simulated(n=240, seed=4):
    rng = np.random.default_rng(seed)
    x, town = rng.uniform(0, 3, n), rng.integers(60, size=n)
    arm, people = rng.choice(["a", "b"], n), rng.integers(5, 30, n)
    eta = np.sin(2 * x) + 0.5 * (arm == "b")
    outcomes = {
        "gaussian": eta + rng.normal(0, 0.5, n),
        "binomial": rng.binomial(1, special.expit(eta)),
        "poisson": rng.poisson(2 * np.exp(eta)),
        "negative_binomial": rng.negative_binomial(2, 2 / (2 + 4 * np.exp(eta))),
        "gamma": rng.gamma(3, np.exp(eta) / 3),
        "positives": rng.binomial(people, special.expit(eta + rng.normal(0, 0.7, n))),
    }
    return pd.DataFrame({"x": x, "arm": arm, "town": town, "people": people, **outcomes})


DATA = simulated()
AT = {"x": [0.5, 1.5, 2.5], "arm": "b"}


@pytest.mark.parametrize(
    ("family", "link"),
    [
        ("gaussian", "identity"),
        ("gaussian", "log"),
        ("poisson", "log"),
        ("poisson", "identity"),
        ("negative_binomial", "log"),
        ("gamma", "log"),
        ("gamma", "inverse"),
        ("gamma", "identity"),
        ("binomial", "log"),
        ("binomial", "identity"),
    ],
)
def test_derivatives_and_densities(family, link):
    model = bs.GAM(f"{family} ~ s(x, k=4) + arm + re(town)", DATA, family, link)
    built, setup = model._built[0], model._state
    theta = np.random.default_rng(0).normal(0, 0.03, built.design.size)
    check_derivatives(built.likelihood, theta)
    mean = setup.to_mean.value(built.design.columns(DATA)(theta))
    scipys = setup.distribution(built.design, theta, mean)
    density = scipys.logpdf if family in ("gaussian", "gamma") else scipys.logpmf
    ours = built.likelihood.pointwise(theta[None])[0, built.likelihood.distinct_unit]
    assert_allclose(ours, density(DATA[family]), rtol=1e-9)
    assert_allclose(scipys.mean(), mean)


@pytest.mark.parametrize("family", FAMILIES)
def test_three_methods_agree_and_survive_saving(family, tmp_path):
    model = bs.GAM(f"{family} ~ s(x) + arm", DATA, family)
    fits = [model.fit("pl"), model.fit(), model.fit("bayes", seed=1, draws=500, progress=False)]
    middle = fits[1].mean(AT).table()
    for fit in fits:
        table = fit.mean(AT).table()
        assert (np.abs(table["estimate"] - middle["estimate"]) < 0.7 * middle["se"]).all()
        assert_allclose(table["se"], middle["se"], rtol=0.25)
        for rows in (True, False):
            bs.save(fit, tmp_path / "gam.fit", rows=rows)
            loaded = pickle.loads(pickle.dumps(bs.load(tmp_path / "gam.fit")))
            for ask in (lambda f: f.mean(AT).table(), lambda f: f.effect("x").table()):
                assert_allclose(ask(loaded)["upper"], ask(fit)["upper"], rtol=1e-3)
            assert_allclose(loaded.tests()["p_value"], fit.tests()["p_value"], rtol=1e-3)
    assert fits[2].posterior_predictive(7).shape == model.prior_predictive(7).shape == (7, 240)
    table = bs.compare(*fits).table()
    assert abs(table.loc["bayes", "loo"] - table.loc["glmm", "aic"]) < 4


@pytest.mark.parametrize("unit", [1e-9, 1e9])
@pytest.mark.parametrize("family", ["gaussian", "gamma"])
def test_the_outcomes_unit_changes_no_conclusion(family, unit):
    fits = [
        bs.GAM("y ~ s(x) + arm", DATA.assign(y=DATA[family] * each), family).fit()
        for each in (1, unit)
    ]
    plain, scaled = (fit.mean(AT).table()[["estimate", "lower"]] for fit in fits)
    assert_allclose(scaled / unit, plain, rtol=1e-3)
    assert_allclose(*(fit.tests()["statistic"] for fit in fits), rtol=1e-2)


def test_a_balanced_random_intercept_has_the_variances_of_anova():
    rng = np.random.default_rng(1)
    y = rng.normal(0, 2, (80, 1)) + rng.normal(size=(80, 2))
    fit = bs.GAM("y ~ re(pair)", {"y": y.ravel(), "pair": np.arange(160) // 2}).fit()
    within = y.var(axis=1, ddof=1).mean()
    between = y.mean(axis=1).var(ddof=1) - within / 2
    assert fit.coefficients().loc["sd", "estimate"] ** 2 == pytest.approx(within, rel=1e-3)
    assert fit.smooths()["sd"].item() ** 2 == pytest.approx(between, rel=1e-3)
    assert fit.covariance().shape == (82, 82) and fit.covariance(groups=False).shape == (2, 2)
    assert fit.covariance().loc["re(pair)[3]", "re(pair)[3]"] == pytest.approx(
        fit.term("re(pair)", [3]).table()["se"].item() ** 2
    )


def test_an_average_is_the_weighted_mean_with_its_design_based_error():
    data = DATA.assign(w=np.where(DATA["arm"] == "a", 30.0, 10.0))
    table = bs.GAM("gamma ~ 1", data, "gamma", weights="w").fit().mean(average=True).table()
    mean = np.average(data["gamma"], weights=data["w"])
    se = np.linalg.norm(data["w"] * (data["gamma"] - mean)) / data["w"].sum()
    assert_allclose(table[["estimate", "se"]].iloc[0], [mean, se], rtol=1e-5)
    fit = bs.GAM("poisson ~ x + arm", data, "poisson", weights="w").fit()
    own = np.average(data["poisson"], weights=data["w"])
    assert fit.mean(average=True).estimate == pytest.approx(own)


def test_an_average_includes_the_groups_and_a_row_without_one_says_so():
    rng = np.random.default_rng(2)
    data = DATA.assign(y=rng.poisson(3 * np.exp(rng.normal(0, 1, 60)[DATA["town"]])))
    fit = bs.GAM("y ~ re(town)", data, "poisson").fit()
    by_town = data.groupby("town")["y"].mean().mean()
    assert fit.mean(average=True).estimate == pytest.approx(by_town, rel=0.03)
    assert fit.mean().estimate < 0.8 * by_town and "middling group" in repr(fit.mean())


def test_an_offset_gives_rates():
    fit = bs.GAM(
        "positives ~ arm + offset(log(people))", DATA, "poisson", overdispersion=True
    ).fit()
    totals = DATA.groupby("arm")[["positives", "people"]].sum()
    rates = fit.mean({"arm": ["a", "b"], "people": 1000}).estimate
    assert_allclose(rates, 1000 * totals["positives"] / totals["people"], rtol=1e-6)
    assert_allclose(fit.effect("arm").estimate, [1, rates[1] / rates[0]])
    assert "quasi-likelihood" in repr(fit) and "Rate ratio" in repr(fit.effect("arm"))


@pytest.mark.parametrize(
    ("outcome", "family"),
    [("negative_binomial", "poisson"), ("Counts(positives, people)", "binomial")],
)
def test_overdispersion_is_noticed_and_allowed_for(outcome, family):
    formula = f"{outcome} ~ s(x) + arm"
    with pytest.warns(bs.DataWarning, match="times as much"):
        narrow = bs.GAM(formula, DATA, family).fit().mean(AT).table()["se"]
    model = bs.GAM(formula, DATA, family, overdispersion=True)
    for fit in (model.fit(), model.fit("bayes", seed=1, draws=400, progress=False)):
        assert (fit.mean(AT).table()["se"] > 1.25 * narrow).all()
        table = fit.check_mean()
        assert table["observed"].between(table["lower"], table["upper"]).sum() >= 9


def test_counts_that_are_not_overdispersed_give_the_poisson_fit():
    data = DATA.assign(y=np.random.default_rng(0).binomial(8, 0.5, len(DATA)))
    with pytest.warns(bs.DataWarning, match="in effect infinite"):
        fit = bs.GAM("y ~ s(x)", data, "negative_binomial").fit()
    poisson = bs.GAM("y ~ s(x)", data, "poisson").fit()
    assert fit.diagnostics.converged
    assert_allclose(fit.mean(AT).table(), poisson.mean(AT).table(), rtol=1e-3)


@pytest.mark.parametrize("family", FAMILIES)
def test_the_right_model_passes_its_checks(family):
    fit = bs.GAM(f"{family} ~ s(x) + arm", DATA, family).fit()
    assert stats.kstest(fit.residuals("quantile"), "norm").pvalue > 0.05
    table = fit.check_distribution(level=0.99)
    assert table["observed"].between(table["lower"], table["upper"]).all()
    assert table["observed"].sum() == pytest.approx(1)


def test_wrong_models_fail_them():
    zeros = DATA.assign(y=DATA["poisson"] * 3 * (np.arange(len(DATA)) % 3 > 0))
    with warnings.catch_warnings(action="ignore"):
        table = bs.GAM("y ~ s(x)", zeros, "poisson").fit().check_distribution()
    assert table["up_to"][0] == 0 and table["observed"][0] > 2 * table["upper"][0]
    table = bs.GAM("gaussian ~ x", DATA).fit().check_mean("x")
    assert (~table["observed"].between(table["lower"], table["upper"])).sum() >= 4


@pytest.mark.parametrize(
    ("formula", "options", "words"),
    [
        ("gaussian ~ x", {"family": "poisson"}, "negative counts"),
        ("gamma ~ x", {"family": "negative_binomial"}, "offset"),
        ("poisson ~ x", {"family": "gamma"}, "zero or negative"),
        ("poisson ~ x", {"family": "binomial"}, "0/1"),
        ("arm ~ x", {}, "binomial"),
        ("Counts(positives, people) ~ x", {}, "family='binomial'"),
        ("Counts(people, positives) ~ x", {"family": "binomial"}, "more positives"),
        ("I(0 * x) ~ arm", {}, "same in every row"),
        ("I(2 * x + 1) ~ s(x)", {}, "explain itself"),
        ("copy ~ s(x)", {}, "passes through every row"),
        ("poisson ~ x", {"family": "quasipoisson"}, "overdispersion=True"),
        ("poisson ~ x", {"family": "poisson", "link": "logit"}, "no link"),
        ("gamma ~ x", {"family": "gamma", "overdispersion": True}, "its own variance"),
        ("binomial ~ x", {"family": "binomial", "overdispersion": True}, "one person"),
        ("gaussian ~ tv(x)", {}, "tv"),
    ],
)
def test_what_cannot_be_fitted_is_refused(formula, options, words):
    with pytest.raises((bs.DataError, bs.FormulaError), match=words):
        bs.GAM(formula, DATA.assign(copy=2 * DATA["x"]), **options).fit()


def test_means_along_different_variables_are_not_compared():
    both = bs.compare(*(bs.GAM(f"gaussian ~ {x}", DATA).fit() for x in ("x", "people + x")))
    assert both.table()["max_gap"].isna().all() and both.table("x")["max_gap"].notna().all()
    with pytest.raises(bs.DataError, match="different variables"):
        both.plot()


def test_the_usual_figure_has_a_panel_for_each_variable():
    figure = bs.GAM("gaussian ~ x + arm", DATA).fit().plot()
    assert [ax.get_title("left")[:6] for ax in figure.axes] == ["at arm", "at x ="]
    assert [text.get_text() for text in figure.axes[1].get_xticklabels()] == ["arm = a", "arm = b"]


def test_the_default_family_questions_a_yes_or_no():
    with pytest.warns(bs.DataWarning, match="family='binomial'"):
        bs.GAM("binomial ~ x", DATA)


def test_a_list_of_k_and_other_options():
    model = bs.GAM("gamma ~ s(x, k=[3, 7])", DATA, "gamma")
    usual = model.fit().mean(AT).table()
    for options in (
        {"approximation": "pql"},
        {"bands": "corrected"},
        {"method": "pl", "criterion": "aic"},
    ):
        fit = model.fit(**options)
        assert fit.smooths()["k"].item() == 7 and fit.diagnostics.converged
        assert_allclose(fit.mean(AT).table(), usual, rtol=0.15)
    assert model.mixed_form().Z["s(x)"].shape == (240, 5)


@pytest.mark.bayes
@pytest.mark.parametrize("family", FAMILIES)
def test_the_pymc_model_has_our_likelihood(family):
    model = bs.GAM(f"{family} ~ 1", DATA, family)
    plain, built = model.to_pymc(), model._built[0]
    values = {plain[extra.name]: np.exp(extra.origin) for extra in built.design.auxiliaries}
    values[plain["predictor"]] = built.design.columns(DATA)(np.zeros(built.design.size))
    import pymc as pm

    logp = pm.logp(plain["outcome"], DATA[family].to_numpy()).sum()
    found = logp.eval(values, mode="FAST_COMPILE")
    assert found == pytest.approx(built.likelihood.value(np.zeros(built.design.size)))


def test_the_command_reports_and_predicts(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    DATA.to_csv("data.csv", index=False)
    run(capsys, "gam", "data.csv", "poisson ~ s(x, k=6) + arm", "--family", "poisson", "--out", "o")
    text = Page(tmp_path / "o" / "report.html").text
    assert all(w in text for w in ("Poisson distribution", "Rate ratio", "depart from a straight"))
    fit = bs.GAM("poisson ~ s(x, k=6) + arm", DATA, "poisson").fit()
    effect = ["--quantity", "effect", "--variable", "x", "--at", "2", "--reference", "1"]
    printed = run(capsys, "predict", "o/glmm.fit", *effect)[1].splitlines()[1].split(",")
    assert float(printed[1]) == pytest.approx(fit.effect("x", 2, reference=1).estimate[0], rel=1e-3)
    assert run(capsys, "predict", "o/glmm.fit")[1].count("\n") == 401
    assert run(capsys, "gam", "data.csv", "gaussian ~ arm", "--out", "plain")[0] == 0
    assert "Linear regression" in Page(tmp_path / "plain" / "report.html").text
