"""Averages over a population of groups."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special
from support import shared

import bayessplines as bs
from bayessplines._state import state_of

BAYES = {"method": "bayes", "sampler": "importance", "seed": 1, "draws": 400}
NODES, WEIGHTS = special.roots_hermitenorm(60)
WEIGHTS = WEIGHTS / WEIGHTS.sum()


def villages(seed, groups=60, size=30, sd=1.2):
    """Simulated counts at two ages in each village."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"g": np.arange(groups).repeat(2), "age": [5.5, 15.5] * groups, "n": size})
    eta = -3 + 0.05 * data["age"] + rng.normal(0, sd, groups)[data["g"]]
    return data.assign(pos=rng.binomial(size, special.expit(eta)), region=data["g"] % 6)


def true_mean(age, sd=1.2):
    return special.expit(-3 + 0.05 * age + sd * NODES) @ WEIGHTS


@pytest.fixture(scope="module")
def fit():
    return bs.Seroprevalence("Counts(pos, n) ~ age + re(g)", villages(0)).fit()


@pytest.mark.parametrize(("model", "age"), [(bs.Seroprevalence, "s(age)"), (bs.Catalytic, "1")])
def test_hepatitis_e_in_the_young_is_as_observed_however_the_table_is_written(model, age):
    data = shared("hev_bd").dropna().query("age < 20")
    fit = model(f"seropositive ~ {age} + re(community)", data).fit()
    new = {"age": np.resize(data["age"], 2000), "community": 10_000 + np.arange(2000) % 200}
    tables = [
        fit.standardized_prevalence(data[["age"]]).table(),
        fit.standardized_prevalence(data).table(),
        fit.with_new_groups(new).standardized_prevalence(new).table(),
    ]
    for row in (table.iloc[0] for table in tables):
        assert row["estimate"] == pytest.approx(data["seropositive"].mean(), abs=0.004)
        assert row["lower"] < 0.07 and row["upper"] > 0.09
    assert tables[1]["se"][0] < tables[0]["se"][0] < tables[2]["se"][0]


def test_the_limits_of_a_mean_over_all_groups_cover():
    rows = []
    for seed in range(60):
        fit = bs.Seroprevalence("Counts(pos, n) ~ age + re(g)", villages(seed)).fit()
        rows.append(fit.prevalence(10, average=True).table().iloc[0])
    table, truth = pd.DataFrame(rows), true_mean(10)
    assert table["estimate"].mean() == pytest.approx(truth, rel=0.05)
    assert ((table["lower"] < truth) & (truth < table["upper"])).mean() >= 0.9
    assert table["se"].mean() == pytest.approx(table["estimate"].std(), rel=0.25)


def test_it_is_the_mean_of_the_fitted_groups_in_every_quantity(fit):
    everyone = {"g": range(60)}
    each = fit.prevalence([8, 12], everyone).estimate.reshape(60, 2)
    assert_allclose(fit.prevalence([8, 12], average=True).estimate, each.mean(axis=0))
    left = 1 - each.mean(axis=0)
    assert fit.risk(8, 12, average=True).estimate == pytest.approx(1 - left[1] / left[0])
    slope = fit.prevalence(10, average=True).derivative().estimate
    force = slope / (1 - fit.prevalence(10, average=True).estimate)
    assert fit.force_of_infection(10, average=True).estimate == pytest.approx(force)
    assert fit.quantile(each.mean(axis=0)[0], average=True).estimate == pytest.approx(8, abs=0.01)
    ages = {"age": np.arange(0.5, 16)}
    r0 = 1 / (1 - fit.prevalence(ages["age"], everyone).estimate.mean())
    assert fit.reproduction_number(ages).estimate == pytest.approx(r0)


def test_named_groups_are_the_population_and_have_the_variance_of_draws(fit):
    everyone = {"g": range(60)}
    named = fit.prevalence(10, everyone, average=True).table()
    assert named["se"][0] == pytest.approx(fit.prevalence(10, everyone).draws.mean(1).std(), 0.15)
    average = fit.prevalence(10, average=True)
    assert average.table()["se"][0] > 2 * named["se"][0]
    assert average.draws.std() == pytest.approx(average.table()["se"][0], rel=0.1)


def test_a_curve_without_its_group_says_whom_it_is_for(fit):
    assert "in a middling group" in repr(fit.prevalence(10))
    assert "middling" not in repr(fit.prevalence(10, average=True))
    assert "middling" not in repr(fit.prevalence(10, {"g": 3}))


def test_nested_groups_are_averaged_within_the_outer_ones_that_are_named():
    data = villages(1)
    fit = bs.Seroprevalence("Counts(pos, n) ~ age + re(region/g)", data).fit()
    groups = data[["region", "g"]].drop_duplicates()
    each = fit.prevalence(10, groups).estimate
    assert fit.prevalence(10, average=True).estimate == pytest.approx(each.mean())
    within = fit.prevalence(10, {"region": 2}, average=True).estimate
    assert within == pytest.approx(each[groups["region"] == 2].mean())


def test_many_rows_share_the_groups_out(fit):
    rows = pd.DataFrame({"age": np.linspace(5.5, 15.5, 9000)})
    each = fit.prevalence(np.linspace(5.5, 15.5, 400), {"g": range(60)}).estimate
    assert fit.standardized_prevalence(rows).estimate == pytest.approx(each.mean(), rel=1e-3)


@pytest.mark.bayes
@pytest.mark.filterwarnings("ignore::bayessplines.FitWarning")
@pytest.mark.parametrize("terms", ["re(g)", "re(g) + re(region)"])
def test_under_bayes_the_normal_effects_are_integrated_in_each_draw(terms):
    fit = bs.Seroprevalence(f"Counts(pos, n) ~ age + {terms}", villages(2, 12)).fit(**BAYES)
    posterior = fit._state.estimate.posterior
    sd = np.sqrt(np.exp(-posterior.log_sp_draws).sum(axis=1, keepdims=True))
    wanted = special.expit(fit.predict({"age": 10}).draws + sd * NODES) @ WEIGHTS
    found = fit.prevalence(10, average=True)
    assert_allclose(found.draws[:, 0], wanted, rtol=0.005 if terms == "re(g)" else 0.04)
    assert (found - fit.prevalence(10)).estimate > 0


def pairs(times, n):
    return pd.DataFrame({"t": times.clip(max=2), "e": times < 2, "g": np.arange(len(times)) // n})


@pytest.mark.parametrize(("model", "groups"), [(bs.Cox, 250), (bs.PiecewiseExponential, 2000)])
def test_survival_averaged_over_pairs_is_the_observed(model, groups):
    rng = np.random.default_rng(1)
    times = rng.exponential(1 / (0.3 * rng.lognormal(0, 1, groups).repeat(2)))
    fit = model("Surv(t, e) ~ re(g)", pairs(times, 2)).fit()
    assert fit.survival([1.9], average=True).estimate == pytest.approx(
        (times > 1.9).mean(), abs=0.015
    )
    quantile = fit.quantile([0.25], average=True).table().iloc[0]
    assert quantile["lower"] < np.quantile(times, 0.25) < quantile["upper"]


def test_small_groups_do_not_take_up_the_volatility(tmp_path):
    rng = np.random.default_rng(1)
    times = rng.wald(1 / rng.normal(3, 0.8, 1000).clip(0.3).repeat(4), 1)
    fit = bs.ThresholdRegression("Surv(t, e) ~ re(g)", pairs(times, 4)).fit()
    volatility = fit.coefficients().loc["volatility"]
    assert volatility["lower"] < 1 < volatility["upper"]
    state = state_of(fit)
    assert fit.loglik == pytest.approx(state.likelihood.pointwise(state.estimate.theta).sum())
    bs.save(fit, tmp_path / "a.fit")
    assert state_of(bs.load(tmp_path / "a.fit")).likelihood.group_df == state.likelihood.group_df
