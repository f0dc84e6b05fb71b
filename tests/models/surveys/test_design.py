"""Strata and clusters; the table of prevalence; and standardizing by subgroup."""

import pickle
import runpy
import sys

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot as plt
from numpy.testing import assert_allclose
from report.pages import run
from scipy import stats
from storage.saved_files import reloaded
from support import ROOT

import bayessplines as bs
from bayessplines._models.surveys.age_bands import labelled_groups, read_band_labels

DATA, CENSUS = bs.datasets.load("national"), bs.datasets.load("census")
DESIGN = {"weights": "weight", "cluster": "village", "strata": "region"}
LIMITS = ["estimate", "lower", "upper"]


def fitted(terms, data=DATA, method="glmm", **options):
    how = {"seed": 1, "draws": 500, "progress": False} if method == "bayes" else {}
    return bs.Seroprevalence(f"seropositive ~ {terms}", data, **options).fit(method, **how)


@pytest.fixture(scope="module")
def national():
    return fitted("s(age) + sex + region", **DESIGN)


def test_clusters_numbered_within_strata_are_different_clusters():
    renamed = DATA.assign(village=DATA.region + DATA.village.astype(str))
    first, second = (fitted("sex", data, **DESIGN) for data in (DATA, renamed))
    pd.testing.assert_frame_equal(first.coefficients(), second.coefficients())
    assert "72 clusters in 6 strata; 66 degrees of freedom" in first.summary()
    with pytest.warns(bs.DataWarning, match="2 clusters, which is too few.*give strata="):
        fitted("1", DATA.assign(village=DATA.village % 2), cluster="village")


def test_designs_that_give_no_variance():
    with pytest.raises(bs.DataError, match="Every stratum of strata='region' has one cluster"):
        fitted("1", cluster="region", strata="region")
    with pytest.raises(bs.DataError, match="nor strata="):
        fitted("1", method="bayes", strata="region")
    data = DATA.assign(area=np.select([DATA.index < 40, DATA.index < 160], ["one", "three"], "z"))
    with pytest.warns(bs.DataWarning, match="where 'area' is one: there are too few clusters"):
        fit = fitted("area", data, cluster="village", strata="region")
    one, three, _ = fit.prevalence().table().itertuples()
    assert one.estimate == pytest.approx(data.seropositive[:40].mean()) and np.isnan(one.upper)
    half = np.diff(stats.logistic.ppf([three.estimate, three.upper]))[0]
    assert half / three.se * three.estimate * (1 - three.estimate) == pytest.approx(4.3027, 1e-4)
    assert fit.prevalence_table()["lower"].isna().tolist() == [False, True, False, False]


@pytest.mark.parametrize("model", [bs.Seroprevalence, bs.Catalytic])
def test_counts_have_the_stratified_variance_of_their_people(model):
    keys = ["age", "sex", "region", "weight"]
    counts = DATA.groupby(keys)["seropositive"].agg(pos="sum", n="size").reset_index()
    first, second = (
        model(f"{outcome} ~ sex + age", data, weights="weight", strata="region").fit()
        for outcome, data in (("seropositive", DATA), ("Counts(pos, n)", counts))
    )
    assert_allclose(first.coefficients(), second.coefficients(), rtol=1e-6, atol=1e-12)
    pd.testing.assert_frame_equal(first.prevalence_table(), second.prevalence_table())


def test_titres_that_leave_no_doubt_have_the_variance_of_the_results():
    noise = np.random.default_rng(1).normal(0, 0.3, len(DATA))
    data = DATA.assign(level=np.exp(5 * DATA.seropositive + noise))
    titres = bs.Seroprevalence("Titre(level) ~ region", data, **DESIGN).fit()
    found, expected = (f.prevalence_table()[1:] for f in (titres, fitted("region", **DESIGN)))
    assert_allclose(found[["estimate", "se"]], expected[["estimate", "se"]], rtol=1e-3)


@pytest.mark.parametrize("method", ["pl", "glmm", "bayes"])
def test_a_simple_sample_has_exact_binomial_limits(method):
    data = DATA.assign(seropositive=DATA.seropositive * (DATA.age >= 10))
    table = fitted("sex + I(age / 50)", data, method).prevalence_table(level=0.9)
    assert table.level.tolist()[:5] == ["All", "Female", "Male", "0–9", "10–19"]
    assert table.positive[3] == 0 and table.tested[3:].sum() == len(data)
    exact = [stats.binomtest(r.positive, r.tested).proportion_ci(0.9) for r in table.itertuples()]
    assert_allclose(table[["lower", "upper"]], exact, atol=1e-9)


def test_the_table_allows_for_a_random_terms_groups_and_for_overdispersion():
    data = DATA.assign(village=DATA.region + DATA.village.astype(str))
    random, robust = fitted("sex + re(village)", data), fitted("sex", data, cluster="village")
    pd.testing.assert_frame_equal(random.prevalence_table(), robust.prevalence_table())
    own = random.prevalence_table("village").iloc[1]
    assert_allclose([own.lower, own.upper], stats.binomtest(own.positive, 40).proportion_ci())
    counts = data.groupby("village")["seropositive"].agg(pos="sum", n="size")
    quasi = bs.Seroprevalence("Counts(pos, n) ~ 1", counts, overdispersion=True).fit()
    assert quasi.prevalence_table().se[0] == pytest.approx(robust.prevalence_table().se[0], 0.01)


def test_the_table_is_corrected_for_the_test():
    known = fitted("1", sensitivity=0.9, specificity=0.95).prevalence_table()
    apparent = known[["apparent", "apparent_lower", "apparent_upper"]].to_numpy()
    assert_allclose(known[LIMITS], (apparent - 0.05) / 0.85)
    rare = pd.DataFrame({"seropositive": np.arange(3330) < 50})
    table = fitted("1", rare, sensitivity=(103, 122), specificity=(399, 401)).prevalence_table()
    assert_allclose(table[LIMITS].iloc[0], [0.0105, 0, 0.019], atol=0.0015)


def test_an_average_over_the_surveys_own_rows_uses_its_weights():
    fit = fitted("region", **DESIGN)
    mean = np.average(DATA.seropositive, weights=DATA.weight)
    assert fit.prevalence(newdata=DATA, average=True).estimate == pytest.approx(mean)
    assert fit.standardized_prevalence(DATA).estimate == pytest.approx(mean)
    plain = fit.prevalence(newdata=DATA[["region"]], average=True).estimate
    assert abs(plain - mean) > 0.05
    by_age = fitted("age + region", **DESIGN)
    each = by_age.prevalence(20, DATA).estimate
    expected = np.average(each, weights=DATA.weight)
    assert by_age.prevalence(20, DATA, average=True).estimate == pytest.approx(expected)
    with pytest.raises(bs.DataError, match="prevalence_table"):
        fit.prevalence(average=True)


@pytest.mark.parametrize(
    ("labels", "low", "high"),
    [
        (["0-4", "5–9", "10 to 14 years", "80+"], [0, 5, 10, 80], [5, 10, 15, np.inf]),
        (["<1", "1-4", "5", "65 and over"], [0, 1, 5, 65], [1, 5, 6, np.inf]),
        (["Under 5", "5-10", "10-15", "≥15"], [0, 5, 10, 15], [5, 10, 15, np.inf]),
        ([0, 1, 2, "3+"], [0, 1, 2, 3], [1, 2, 3, np.inf]),
    ],
)
def test_a_censuss_bands(labels, low, high):
    assert_allclose(read_band_labels(pd.Series(labels, name="age")), [low, high])


def test_a_surveys_own_bands_are_kept():
    labels, group = labelled_groups(np.array([30, 10.5, 30]), np.array([20, 19, 20]), np.ones(3))
    assert labels == ["1–19", "20–39"] and group.tolist() == [1, 0, 1]


def test_a_band_is_the_mean_of_its_years(national):
    who = {"sex": "Male", "region": "Coast"}
    for fit in (national, fitted("age + sex + region")):  # completed years, and plain numbers
        band, years = (
            fit.standardized_prevalence(who | {"age": ages}).estimate
            for ages in (["20-29"], range(20, 30))
        )
        assert band == pytest.approx(years, abs=2e-4)
    start, middle = national.prevalence([60, 75], who).estimate
    assert start < national.standardized_prevalence(who | {"age": ["60+"]}).estimate < middle
    with pytest.raises(bs.DataError, match="'Total' in the population's column 'age'"):
        national.standardized_prevalence(who | {"age": ["0-4", "Total"]})


@pytest.mark.parametrize("method", ["glmm", "bayes"])
def test_subgroups_have_their_own_people_or_the_whole_standard(method):
    fit = fitted("age + sex + region + re(village)", DATA.assign(age=DATA.age // 20 * 20), method)
    census = CENSUS[CENSUS.age.isin(["0-4", "40-44"])].assign(people=np.arange(24))
    standard = census.groupby(["age", "sex"], as_index=False)["people"].sum()
    for table, alone in (
        (census, census[census.region == "Coast"]),
        (standard, standard.assign(region="Coast")),
    ):
        curve = fit.standardized_prevalence(table, "people", by="region")
        found = pickle.loads(pickle.dumps(curve)).table().set_index("region").loc["Coast"]
        expected = fit.standardized_prevalence(alone, "people")
        assert_allclose(found, expected.table().iloc[0])
    assert (curve / expected).table().estimate[1] == 1
    assert (curve.table(simultaneous=True).upper >= curve.table().upper).all()
    with pytest.raises(bs.DataError, match="Did you mean 'region'"):
        fit.standardized_prevalence(standard, "people", by="regoin")


def test_a_fit_without_its_rows_keeps_its_tables(national, tmp_path):
    bare = reloaded(national, tmp_path, rows=False)
    found, expected = (f.prevalence_table(None, CENSUS, "people") for f in (bare, national))
    pd.testing.assert_frame_equal(found, expected, check_dtype=False)
    assert found.standardized.notna().tolist() == (found.variable != "age").tolist()
    by_sex = national.standardized_prevalence(CENSUS, "people", by="sex")
    assert_allclose(found.standardized[found.variable == "sex"], by_sex.estimate)
    with pytest.raises(bs.DataError, match="saved without them"):
        bare.prevalence_table(level=0.9)


def test_a_page_and_a_shared_fit_withhold_the_results_of_a_few_people(tmp_path):
    data = DATA.assign(sex=DATA.sex.mask(DATA.index < 7, "Other"))
    fit = fitted("sex", data)
    assert fit.prevalence_table().positive[3] == data.seropositive[:7].sum()
    kept = reloaded(fit, tmp_path, rows=False).prevalence_table().iloc[3]
    assert kept.tested == 7 and kept["positive":].isna().all()
    bs.report(fit, tmp_path / "a.html")
    assert "fewer than 10 people are withheld" in (tmp_path / "a.html").read_text("utf-8")


def test_many_groups_make_a_sorted_forest_plot(national):
    curve = national.standardized_prevalence(CENSUS, "people", by="region")
    ax, table = curve.plot(), curve.table().sort_values("estimate", ascending=False)
    assert [tick.get_text() for tick in ax.get_yticklabels()] == table.region.tolist()
    reverse = national.standardized_prevalence(CENSUS[::-1], "people", by="region")
    (1 - reverse).plot(ax)
    assert_allclose(ax.lines[1].get_ydata()[::-1], ax.lines[0].get_ydata() + 0.25)
    by_age = national.standardized_prevalence(CENSUS[::-1], "people", by="age").plot()
    assert [tick.get_text() for tick in by_age.get_yticklabels()] == list(CENSUS.age[16::-1])


def test_the_commands_need_no_age(capsys, tmp_path):
    design = [word for name, column in DESIGN.items() for word in (f"--{name}", column)]
    formula = "seropositive ~ sex + region"
    assert (
        run(capsys, "seroprevalence", "example:national", formula, *design, "--out", tmp_path)[0]
        == 0
    )
    expected = fitted("sex + region", **DESIGN)
    table = pd.read_csv(tmp_path / "glmm_prevalence_table.csv")
    assert_allclose(table[LIMITS], expected.prevalence_table()[LIMITS])
    page = (tmp_path / "report.html").read_text("utf-8")
    assert page.index("Prevalence in the survey") < page.index("Odds ratio")
    options = ["--quantity", "standardized-prevalence", "--weights", "people", "--by", "sex"]
    printed = run(capsys, "predict", tmp_path / "glmm.fit", "example:census", *options)[1]
    by_sex = expected.standardized_prevalence(CENSUS, "people", by="sex").estimate
    assert_allclose([float(line.split(",")[1]) for line in printed.splitlines()[1:]], by_sex)


def test_the_observed_shares_are_of_the_people_whom_the_curve_is_for(national):
    ax = national.plot(plt.subplots()[1], newdata={"sex": "Male", "region": "Hills"}).axes[0]
    own = DATA.query("sex == 'Male' and region == 'Hills'")
    assert ax.collections[1].get_offsets()[:, 1].mean() == pytest.approx(
        own.seropositive.mean(), abs=0.02
    )


@pytest.mark.filterwarnings("ignore::bayessplines.NegativeForceWarning")
def test_the_example(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["", str(tmp_path)])
    runpy.run_path(ROOT / "examples/prevalence_paper.py")
    everyone = pd.read_csv(tmp_path / "table_1.csv").iloc[0]
    assert everyone.crude < everyone.lower < everyone.standardized < everyone.upper
    assert len(list(tmp_path.iterdir())) == 5
