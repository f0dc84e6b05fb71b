import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import bayessplines as bs
from bayessplines._inference.bands import DrawnBand
from bayessplines._inference.smooths import wald_test

AGES = np.arange(2.0, 60)
pytestmark = pytest.mark.filterwarnings("ignore::bayessplines.NegativeForceWarning")


@pytest.fixture
def fit(people):
    return bs.Seroprevalence("seropositive ~ s(age) + sex", people).fit()


def test_prevalence_limits_are_those_of_the_predictor(fit):
    link = fit.predict({"age": AGES, "sex": "f"}).table(level=0.9)
    table = fit.prevalence(AGES, {"sex": "f"}).table(level=0.9)
    assert list(table) == ["sex", "age", "estimate", "se", "lower", "upper"]
    assert_allclose(link.upper - link.estimate, stats.norm.ppf(0.95) * link.se)
    assert_allclose(
        table[["estimate", "lower", "upper"]], special.expit(link[["estimate", "lower", "upper"]])
    )
    assert_allclose(table.se, link.se * table.estimate * (1 - table.estimate))


def test_asking_twice_gives_the_same_band(fit):
    first, second = (fit.force_of_infection(AGES, {"sex": "f"}).table() for _ in range(2))
    assert first.equals(second)


@pytest.mark.parametrize("quantity", ["prevalence", "force_of_infection"])
def test_simultaneous_bands_hold_fresh_draws(people, fit, quantity):
    fresh = bs.Seroprevalence("seropositive ~ s(age) + sex", people).fit(seed=9)
    table = getattr(fit, quantity)(AGES, {"sex": "f"}).table(simultaneous=True)
    draws = getattr(fresh, quantity)(AGES, {"sex": "f"}).draws
    held = ((table.lower.to_numpy() <= draws) & (draws <= table.upper.to_numpy())).all(axis=1)
    assert held.mean() == pytest.approx(0.95, abs=0.02)


def test_envelope_of_independent_points_is_sidaks():
    draws = np.random.default_rng(0).normal(size=(40_000, 5))
    lower, upper = DrawnBand(lambda: np.column_stack([draws, np.ones(40_000)])).limits(0.95, True)
    assert_allclose([-lower[:5], upper[:5]], stats.norm.ppf((1 + 0.95**0.2) / 2), atol=0.08)
    assert lower[5] == upper[5] == 1


def test_differences_allow_for_correlation(fit):
    men, women = (fit.predict({"age": AGES, "sex": sex}) for sex in "mf")
    table, row = (men - women).table(), fit.coefficients().loc["sex[T.m]"]
    assert set(table.sex) == {"m − f"}
    assert_allclose(table.iloc[:, 2:] - row.iloc[:4], 0, atol=1e-10)
    assert_allclose((men - women).derivative().estimate, 0, atol=1e-12)
    assert_allclose(fit.term("sex", {"sex": ["m"]}).table().iloc[0, 1:].astype(float), row.iloc[:4])
    probability = (men - women).probability_above(0)["probability"]
    assert_allclose(probability, stats.norm.cdf(row.estimate / row.se), atol=0.02)

    men, women = (fit.prevalence(AGES, {"sex": sex}) for sex in "mf")
    assert_allclose((men / women).draws, men.draws / women.draws)
    assert_allclose((men - women).estimate, men.estimate - women.estimate)


def test_only_like_curves_combine(fit, people):
    other = bs.Seroprevalence("seropositive ~ s(age)", people).fit()
    curve = fit.prevalence(AGES, {"sex": "f"})
    with pytest.raises(bs.DataError, match="same fit"):
        curve - other.prevalence(AGES)
    with pytest.raises(bs.DataError, match="same grid"):
        curve / fit.prevalence(AGES + 1, {"sex": "f"})
    with pytest.raises(bs.DataError, match="level must"):
        curve.table(level=95)


def test_terms_add_up_and_smooths_are_centred(fit, people):
    whole = fit.predict({"age": AGES, "sex": "f"}).table()
    assert_allclose(fit.term("s(age)", AGES, intercept=True).table(), whole.drop(columns="sex"))
    assert fit.term("s( age )", people.age + 0.5).estimate.mean() == pytest.approx(0, abs=1e-10)
    with pytest.raises(bs.DataError, match=r"Did you mean 's\(age\)'"):
        fit.term("s(Age)")


def test_a_numeric_by_gives_the_coefficient(people):
    data = people.assign(z=5 + np.cos(np.arange(len(people))))
    fit = bs.Seroprevalence("seropositive ~ s(age, by=z)", data).fit()
    one_more = fit.predict({"age": AGES, "z": 6}) - fit.predict({"age": AGES, "z": 5})
    assert_allclose(fit.term("s(age):z", AGES).table().iloc[:, -4:], one_more.table().iloc[:, -4:])


def test_peak_finds_the_true_one():
    ages = np.arange(1, 60, 0.1)
    truth = bs.datasets.simulate_serosurvey(20_000, seed=1)
    fit = bs.Seroprevalence("seropositive ~ s(age, k=15) + sex", truth).fit()
    peak = fit.force_of_infection(ages[1:-1], {"sex": ["f", "m"]}).peak()
    true_age = truth.age[truth.true_force.idxmax()]
    assert peak.sex.tolist() == ["f", "m"]
    assert ((peak.lower < true_age) & (true_age < peak.upper) & (peak.upper < 20)).all()
    assert_allclose(peak.height, truth.true_force.max(), rtol=0.1)


def test_averaging_is_over_the_rows(fit):
    each = fit.prevalence(AGES, {"sex": ["f", "m"]}).estimate.reshape(2, -1)
    mean = fit.prevalence(AGES, {"sex": ["m", "f", "m", "m"]}, average=True)
    assert_allclose(mean.estimate, [0.25, 0.75] @ each)
    assert list(mean.table())[:2] == ["age", "estimate"]


@pytest.mark.parametrize("rank", [1.0, 1.4, 2.7, 4.2])
def test_the_test_of_a_smooth_holds_its_level(rank):
    sd = np.array([3, 2, 1.5, 1, 0.5])
    curves = np.random.default_rng(0).normal(size=(2000, 5)) * sd
    p = np.array([wald_test(curve, np.diag(sd**2), rank, np.inf).p_value for curve in curves])
    assert 0.025 < (p < 0.05).mean() < 0.065
