"""What a survey's summary, figure and report say about a fit that is wrong or vague."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats
from support import shared

import bayessplines as bs
from bayessplines._cli import main

AGES = np.arange(1.0, 61.0)
STEADY = -np.expm1(-0.04 * AGES)
PEAKED = -np.expm1(-np.cumsum(0.005 + 0.12 * np.exp(-(((AGES - 7) / 5) ** 2))))
METHODS = [{"method": "pl"}, {"method": "glmm"}, {"method": "bayes", "sampler": "importance"}]
pytestmark = pytest.mark.filterwarnings("ignore::bayessplines.NegativeForceWarning")


def survey(prevalence, seed=0, tested=30):
    positive = np.random.default_rng(seed).binomial(tested, prevalence)
    return pd.DataFrame({"age": AGES, "pos": positive, "tot": tested})


def said(fit):
    return " ".join(fit.summary().split())


@pytest.mark.parametrize("options", METHODS, ids=lambda options: options["method"])
def test_a_constant_force_does_not_fit_a_peak(options):
    fit = bs.Catalytic("Counts(pos, tot) ~ 1", survey(PEAKED)).fit(**options, seed=1)
    assert "The model does not fit" in said(fit)
    check = fit.check_prevalence()
    assert check["observed"].between(check["lower"], check["upper"]).mean() < 0.6


def test_a_report_says_each_caution_once(tmp_path):
    fit = bs.Catalytic("Counts(pos, tot) ~ 1", survey(PEAKED)).fit()
    bs.report(fit, tmp_path / "page.html")
    assert (tmp_path / "page.html").read_text("utf-8").count("The model does not fit") == 1


def test_a_correct_model_is_seldom_said_not_to_fit():
    fits = (bs.Catalytic("Counts(pos, tot) ~ 1", survey(STEADY, seed)).fit() for seed in range(40))
    assert sum("does not fit" in said(fit) for fit in fits) <= 2


def test_the_limits_of_a_check_are_nearly_binomial_when_the_curve_is_well_known():
    fit = bs.Catalytic("Counts(pos, tot) ~ 1", survey(STEADY, tested=100), age_band=0).fit()
    check = fit.check_prevalence(60)
    exact = stats.binom.ppf([[0.025], [0.975]], 100, fit.prevalence(AGES).estimate) / 100
    assert_allclose(check[["lower", "upper"]].T, exact, atol=0.0201)


def test_a_plain_smooth_that_misfits_the_youngest_points_to_the_age_basis():
    data, hint = survey(STEADY, tested=100), "Use plain s(age)"
    assert hint in said(bs.Seroprevalence("Counts(pos, tot) ~ s(age, bs='tp')", data).fit())
    assert hint not in said(bs.Seroprevalence("Counts(pos, tot) ~ s(age, bs='age')", data).fit())
    logistic = survey(special.expit(0.15 * AGES - 5))
    assert hint not in said(bs.Seroprevalence("Counts(pos, tot) ~ s(age, bs='tp')", logistic).fit())


def test_hepatitis_a_in_bulgaria():
    data = shared("hav_bg_1964")
    text = said(bs.Seroprevalence("Counts(pos, tot) ~ s(age, bs='tp')", data).fit())
    assert "20% positive at age 0" in text
    assert "plain s(age)" in text
    fit = bs.Catalytic("Counts(pos, tot) ~ s(age, bs='tp')", data, age_band=0).fit()
    assert "not identified at age 61.2 to 86" in said(fit)
    assert fit.plot().axes[1].get_ylim()[1] < 0.5


def test_the_force_is_unidentified_where_everyone_is_positive():
    fit = bs.Catalytic(
        "Counts(pos, tot) ~ s(age, bs='tp')", survey(-np.expm1(-0.3 * AGES)), age_band=0
    ).fit()
    assert "not identified" in said(fit)
    assert fit.plot().axes[1].get_ylim()[1] < 2


def test_hazard_ratios_have_a_log_axis():
    fit = bs.Cox("Surv(time, status) ~ tv(karno)", bs.datasets.load("veteran")).fit()
    assert fit.hazard_ratio({"karno": 40}, {"karno": 80}, [30, 90]).plot().get_yscale() == "log"


def test_the_command_sets_ages_labels_and_format(tmp_path):
    options = ["--age-range", "1,30", "--x-label", "Age (years)", "--figure-format", "pdf"]
    formula = "seropositive ~ s(age, bs='age')"
    with pytest.raises(SystemExit, match="0"):
        main(["seroprevalence", "example:serosurvey", formula, "--out", str(tmp_path), *options])
    assert (tmp_path / "glmm.pdf").read_bytes().startswith(b"%PDF")
    assert_allclose(pd.read_csv(tmp_path / "glmm_prevalence.csv")["age"].iloc[[0, -1]], [1, 30])
    page = (tmp_path / "report.html").read_text("utf-8")
    assert all(words in page for words in ("Age (years)", "Median age", "Mean age", "its peak"))
