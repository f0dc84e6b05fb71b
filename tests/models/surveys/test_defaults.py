"""What a survey gives to someone who changes no option."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from report.pages import Page
from support import ROOT, shared

import bayessplines as bs

both = pytest.mark.parametrize("model", [bs.Seroprevalence, bs.Catalytic])


def steady(force, youngest, oldest, n, seed):
    """Simulated, with continuous ages that are recorded in completed years."""
    rng = np.random.default_rng(seed)
    age = rng.uniform(youngest, oldest, n)
    return pd.DataFrame({"age": age // 1, "y": rng.random(n) < -np.expm1(-force * age)})


def expected(force, ages, n=10**7):
    """The counts due in each completed year under a constant force, integrated on paper."""
    share = 1 - np.exp(-force * ages) * -np.expm1(-force) / force
    return pd.DataFrame({"age": ages, "pos": np.round(n * share), "n": n})


def holds(table, truth):
    return ((table["lower"] <= truth) & (truth <= table["upper"])).all()


@pytest.mark.filterwarnings("ignore::bayessplines.NegativeForceWarning")
def test_the_band_of_a_plain_smooth_holds_a_constant_force():
    fits = [bs.Seroprevalence("y ~ s(age)", steady(0.04, 1, 60, 2000, s)).fit() for s in range(10)]
    tables = [fit.force_of_infection(range(1, 51)).table(simultaneous=True) for fit in fits]
    assert sum(holds(table, 0.04) for table in tables) >= 9


@both
@pytest.mark.parametrize(("name", "options"), [("age", {}), ("Age", {}), ("yrs", {"age": "yrs"})])
def test_a_smooth_of_age_is_the_smooth_for_age(model, name, options):
    data = steady(0.04, 1, 60, 500, 0).rename(columns={"age": name})
    plain, named = (model(f"y ~ s({name}{o})", data, **options).fit() for o in ("", ", bs='age'"))
    assert plain.loglik == named.loglik


def test_other_smooths_and_other_terms_are_as_in_r():
    data = steady(0.04, 1, 60, 500, 0).assign(dose=lambda d: d["age"])
    thin_plate = bs.Seroprevalence("y ~ s(age, bs='tp')", data).fit()
    for formula in ("y ~ s(dose)", "y ~ s(age, m=2)"):
        assert bs.Seroprevalence(formula, data).fit().loglik == pytest.approx(thin_plate.loglik)
    assert "completed years" not in thin_plate.summary()


def test_whole_ages_are_completed_years():
    data = expected(0.2, np.arange(1.0, 16))
    fit = bs.Catalytic("Counts(pos, n) ~ 1", data).fit()
    assert fit.force_of_infection(5).estimate == pytest.approx(0.2, rel=1e-5)
    assert fit.prevalence(5).estimate == pytest.approx(-np.expm1(-1), rel=1e-5)
    assert "completed years" in fit.summary()
    exact = bs.Catalytic("Counts(pos, n) ~ 1", data, age_band=0).fit()
    assert exact.force_of_infection(5).estimate > 0.215


@pytest.mark.parametrize("oldest", [15, 60])
def test_the_smooth_for_age_reads_them_so_too(oldest):
    fit = bs.Seroprevalence("Counts(pos, n) ~ s(age)", expected(0.1, np.arange(0.0, oldest), 10**5))
    ages = np.array([2.0, 5, 12])
    assert_allclose(fit.fit().prevalence(ages).estimate, -np.expm1(-0.1 * ages), atol=0.001)


def test_infants_may_have_finer_ages_but_middles_of_bands_are_exact():
    infants = pd.DataFrame({"age": [0.25, 0.75], "n": 10**7})
    infants["pos"] = np.round(infants["n"] * -np.expm1(-0.2 * infants["age"]))
    mixed = pd.concat([infants, expected(0.2, np.arange(1.0, 16))], ignore_index=True)
    middles = pd.DataFrame({"age": [0.5, 2.5, 7, 12, 17], "n": 10**7})
    middles["pos"] = np.round(middles["n"] * -np.expm1(-0.2 * middles["age"]))
    for data in (mixed, middles):
        fit = bs.Catalytic("Counts(pos, n) ~ 1", data).fit()
        assert fit.force_of_infection(5).estimate == pytest.approx(0.2, rel=1e-5)


@both
def test_a_census_in_single_years_is_read_as_the_survey_was(model, tmp_path):
    data = expected(0.2, np.arange(0.0, 15), 10**5)
    bs.save(model("Counts(pos, n) ~ s(age)", data).fit(), tmp_path / "a.fit", rows=False)
    found = bs.load(tmp_path / "a.fit").standardized_prevalence(data, "n").estimate
    assert found == pytest.approx(data["pos"].sum() / data["n"].sum(), abs=1e-4)


def test_an_outbreak_is_integrated_exactly_along_completed_years():
    exact = np.arange(1, 41)[:, None] + (np.arange(1000) + 0.5) / 1000
    hazard = 0.01 * exact + 0.49 * np.clip(exact - 9, 0, 1)  # from 2000 to 2001
    data = pd.DataFrame({"age": np.arange(1, 41), "year": 2010, "n": 10**5})
    data["pos"] = np.round(data["n"] * -np.expm1(-hazard).mean(axis=1))
    fit = bs.Catalytic("Counts(pos, n) ~ I(2000 < year < 2001)", data, period="year").fit()
    found = fit.force_of_infection(20, {"year": [1995, 2000.5]}).estimate
    assert_allclose(found, [0.01, 0.5], rtol=1e-3)


def test_age_cannot_be_both_a_band_and_a_level():
    with pytest.raises(bs.FormulaError, match="age_band=0"):
        bs.Seroprevalence("y ~ s(age) + re(age)", steady(0.04, 1, 60, 300, 0))


def test_an_old_saved_smooth_of_age_is_still_thin_plate_in_exact_ages():
    fit = bs.load(ROOT / "tests/storage/saved/seroprevalence_pl.fit")
    assert "completed years" not in fit.summary()
    assert all(smooth.basis.fall is None for smooth in fit._state.design.predictors[0].smooths)


@both
def test_adults_say_only_that_infection_came_in_childhood(model, tmp_path):
    rng = np.random.default_rng(1)
    age = rng.uniform(18, 66, 3000)
    y = rng.random(3000) < -np.expm1(-0.19 * 10 - 0.01 * age)  # nearly all from 5 to 15
    fit = model("y ~ s(age)", {"age": age // 1, "y": y}).fit()
    with pytest.warns(bs.IdentificationWarning, match="no one under 18"):
        median, mean = fit.quantile(0.5).table(), fit.mean_age_at_infection().table()
    assert np.isnan([median["estimate"][0], mean["estimate"][0]]).all()
    assert (median["lower"][0], median["upper"][0]) == (0, 18)
    assert "under 18" in median["note"][0]
    assert mean["lower"][0] < 11.3 < mean["upper"][0]
    with pytest.warns(bs.IdentificationWarning):
        assert fit.quantile([0.5, 0.9]).estimate[1] == pytest.approx(40, abs=10)
    bs.report(fit, tmp_path / "a.html")
    assert "under 18.0" in Page(tmp_path / "a.html").text


def test_the_mean_age_of_a_survey_from_infancy_is_still_given():
    fit = bs.Catalytic("y ~ s(age)", steady(0.1, 1, 60, 3000, 2)).fit()
    table = fit.mean_age_at_infection().table()
    assert "note" not in table
    assert holds(table, 10 - 60 / np.expm1(6))


@pytest.mark.filterwarnings("ignore::bayessplines.FitWarning")
def test_one_survey_with_calendar_time_has_a_report(tmp_path):
    data = shared("chagas_2012").rename(columns={"age_min": "age"})
    fit = bs.Catalytic("Counts(pos, tot) ~ s(year)", data, period="year").fit()
    bs.report(fit, tmp_path / "a.html")
    assert "Force of infection" in Page(tmp_path / "a.html").text
    with pytest.raises(bs.DataError, match="same year"):
        fit.plot_surface()


def test_a_rare_infection_has_the_limits_that_an_imperfect_test_allows():
    data = {"positive": [50], "tested": [3330]}
    options = {"sensitivity": (103, 122), "specificity": (399, 401)}
    fit = bs.Seroprevalence("Counts(positive, tested) ~ 1", data, **options).fit()
    # The uncertainty of all three shares, put through Rogan and Gladen's formula.
    rng = np.random.default_rng(0)
    apparent, se, sp = (
        rng.beta(a + 1, n - a + 1, 10**5) for a, n in [(50, 3330), *options.values()]
    )
    expected = np.quantile((apparent + sp - 1) / (se + sp - 1), [0.025, 0.975]).clip(0)
    found = fit.prevalence().table().iloc[0]
    assert_allclose(found[["lower", "upper"]].to_numpy(float), expected, atol=0.001)
    standardized = fit.standardized_prevalence({"people": [1]}, "people").table().iloc[0]
    assert_allclose(standardized.to_numpy(float), found.to_numpy(float), atol=1e-4)


def test_limits_of_a_rare_infection_cover_under_false_positives():
    rng, covered = np.random.default_rng(0), []
    for _ in range(40):
        data = {"positive": [rng.binomial(3330, 0.85 * 0.002 + 0.01 * 0.998)], "tested": [3330]}
        options = {"sensitivity": 0.85, "specificity": (rng.binomial(401, 0.99), 401)}
        with warnings.catch_warnings(action="ignore"):
            fit = bs.Seroprevalence("Counts(positive, tested) ~ 1", data, **options).fit()
        lower, upper = fit.prevalence().table()[["lower", "upper"]].iloc[0]
        covered.append(lower <= 0.002 <= upper < 0.03)
    assert np.mean(covered) >= 0.9


def test_a_catalytic_quantile_among_adults_has_the_limits_of_its_prevalence():
    fit = bs.Catalytic("y ~ s(age)", steady(0.015, 25, 70, 1000, 1)).fit()
    median = fit.quantile(0.5).table().iloc[0]
    at_limits = fit.prevalence([median["lower"], median["upper"]]).table()
    assert_allclose([at_limits["upper"][0], at_limits["lower"][1]], 0.5, atol=0.02)


@pytest.mark.filterwarnings("ignore::bayessplines.FitWarning")
def test_a_mean_age_lies_within_its_limits_after_an_epidemic():
    data = shared("chikungunya_2015").eval("end = age_max + 1")
    model = bs.Seroprevalence("Counts(pos, tot) ~ s(age)", data, age_band=("age_min", "end"))
    found = model.fit().mean_age_at_infection().table().iloc[0]
    assert found["lower"] <= found["estimate"] <= found["upper"]
