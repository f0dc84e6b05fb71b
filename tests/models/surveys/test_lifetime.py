"""Ages at infection and risks stay in range, and agree with the curves that they come from."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support import shared

import bayessplines as bs

LIMITS = ["lower", "estimate", "upper"]


def survey(force, tested=200, oldest=40, seed=0):
    ages = np.arange(1.0, oldest + 1)
    positive = np.random.default_rng(seed).binomial(tested, -np.expm1(-force * ages))
    return pd.DataFrame({"age": ages, "pos": positive, "tot": tested})


def test_a_falling_curve_gives_an_age_and_a_probability():
    fit = bs.Seroprevalence("seropositive ~ s(age)", shared("parvob19_be_2001_2003")).fit()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bs.NegativeForceWarning)
        lower, estimate, upper = fit.mean_age_at_infection().table().loc[0, LIMITS]
    assert 5 < lower < estimate < upper < 25
    with pytest.warns(bs.NegativeForceWarning, match="never falls"):
        risk = fit.risk(25, [25.77]).table().loc[0, LIMITS]
    assert risk.between(0, 0.01).all()


def test_a_simulated_dip_gives_no_negative_risk():
    data = survey(0.05, 1000)
    data["pos"] -= (150 * np.exp(-(((data["age"] - 25) / 4) ** 2))).astype(int)
    fit = bs.Seroprevalence("Counts(pos, tot) ~ s(age, bs='age')", data).fit()
    assert fit.prevalence(24).estimate < fit.prevalence(18).estimate
    with pytest.warns(bs.NegativeForceWarning):
        assert fit.risk(18, [20, 24, 40]).draws.min() >= 0


def test_draws_that_turn_up_below_the_youngest_age_do_not_set_a_quantile():
    fit = bs.Seroprevalence("Counts(pos, tot) ~ s(log(age))", shared("hav_bg_1964")).fit()
    assert_allclose(
        fit.quantile([0.5]).table().loc[0, LIMITS].to_list(), [16, 18.3, 20.3], atol=0.7
    )


def test_risk_from_birth_under_a_logarithm_of_age():
    fit = bs.Seroprevalence("Counts(pos, tot) ~ s(log(age))", survey(0.05)).fit()
    assert_allclose(fit.risk(0, [5, 20]).estimate, fit.prevalence([5, 20]).estimate, rtol=1e-6)


@pytest.mark.filterwarnings("ignore::bayessplines.ExtrapolationWarning")
@pytest.mark.parametrize("upper_age", [40, 100, 200])
def test_a_catalytic_mean_age_agrees_with_the_draws_of_the_force(upper_age):
    fit = bs.Catalytic("Counts(pos, tot) ~ s(age)", survey(0.12)).fit()
    ages = np.linspace(0, upper_age, 601)
    force = fit.force_of_infection((ages[1:] + ages[:-1]) / 2).draws
    never = np.exp(-np.pad(force * np.diff(ages), ((0, 0), (1, 0))).cumsum(axis=1))
    means = np.trapezoid(never - never[:, -1:], ages) / (1 - never[:, -1])
    found = fit.mean_age_at_infection(upper_age=upper_age).table().loc[0, ["lower", "upper"]]
    assert_allclose(found.to_list(), np.quantile(means, [0.025, 0.975]), rtol=0.03)


@pytest.mark.filterwarnings("ignore::bayessplines.ExtrapolationWarning")
def test_a_vague_force_leaves_the_mean_age_well_inside_its_limits():
    fit = bs.Catalytic("Counts(pos, tot) ~ s(age, bs='age')", shared("hav_bg_1964")).fit()
    for upper_age in (86, 200):
        lower, estimate, upper = (
            fit.mean_age_at_infection(upper_age=upper_age).table().loc[0, LIMITS]
        )
        assert lower + 2 < estimate < upper - 2
