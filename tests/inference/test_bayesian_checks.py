"""Differences in LOO, predictive groups for ArviZ, and power-scaling."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import bayessplines as bs
from bayessplines._state import state_of

pytestmark = pytest.mark.bayes
VETERAN = bs.datasets.load("veteran")


def sampled(model, draws=250, **options):
    return model.fit("bayes", sampler="importance", draws=draws, seed=1, **options)


def hazards(terms, data=VETERAN, **options):
    formula = f"Surv(time, status) ~ {terms}"
    return sampled(bs.PiecewiseExponential(formula, data, cuts=4, baseline="1", **options))


def reloaded(fit, folder, rows=True):
    bs.save(fit, folder / "saved.fit", rows=rows)
    return bs.load(folder / "saved.fit")


@pytest.mark.filterwarnings("ignore:Estimated shape parameter")
def test_the_se_of_a_loo_difference_is_arvizs_whatever_the_order_of_rows(tmp_path):
    import arviz as az

    best, other = hazards("karno"), hazards("age")
    expected = az.compare({"best": best.idata, "other": other.idata}, **unrounded(az)).loc["other"]

    def row(fit):
        return bs.compare(fit, best, labels=["other", "best"]).table().loc["other"]

    found = row(other)
    assert found["loo_diff"] == pytest.approx(2 * abs(expected["elpd_diff"]), abs=0.1)
    assert found["loo_diff_se"] == pytest.approx(2 * expected["dse"], rel=0.005)
    assert row(reloaded(other, tmp_path))["loo_diff_se"] == pytest.approx(found["loo_diff_se"])
    shuffled = VETERAN.sample(frac=1, random_state=1)
    assert row(hazards("age", shuffled))["loo_diff_se"] == pytest.approx(
        found["loo_diff_se"], rel=0.03
    )
    for unpaired in (
        hazards("age", shuffled.reset_index(drop=True)),
        reloaded(other, tmp_path, False),
    ):
        assert row(unpaired)[["loo_diff", "loo_diff_se"]].isna().tolist() == [False, True]


def unrounded(az):
    return {} if az.__version__.startswith("0.") else {"round_to": "none"}


def test_loo_pit_is_uniform_under_the_true_model_despite_censoring():
    import arviz as az

    rng = np.random.default_rng(1)
    x, limit = rng.normal(size=200), rng.uniform(0, 1.5, 200)
    time = rng.exponential(np.exp(-x))
    data = pd.DataFrame({"x": x, "time": np.minimum(time, limit), "status": time < limit})
    fit = hazards("x", data.assign(person=rng.permutation(200)), id="person")
    idata = fit.to_arviz(predictive=True)
    assert idata.posterior_predictive["outcome"].shape == (4, 250, 200)
    assert idata.observed_data["event"].sum() == data["status"].sum() < 130
    old = az.__version__.startswith("0.")
    pit = np.asarray(az.loo_pit(idata, y="outcome") if old else loo_pit_of(az, idata))
    assert stats.kstest(pit, "uniform").pvalue > 0.05

    observed = idata.observed_data["outcome"].to_numpy()
    events = idata.observed_data["event"].to_numpy() == 1
    own = data.set_index("time").loc[observed[events], "x"].to_numpy()
    assert np.abs(pit[events] + np.expm1(-observed[events] * np.exp(own))).mean() < 0.05
    if old:
        az.plot_ppc(idata, var_names=["outcome"], num_pp_samples=3)
        az.plot_loo_pit(idata, y="outcome", ecdf=True)
    else:
        az.plot_ppc_dist(idata, var_names=["outcome"], num_samples=3)
        az.plot_loo_pit(idata, var_names=["outcome"])


def loo_pit_of(az, idata):
    return az.loo_pit(idata, var_names=["outcome"])["outcome"]


def test_a_surveys_groups(counts):
    priors = {"s(age)": bs.priors.HalfNormal(2)}
    fit = sampled(bs.Seroprevalence("Counts(pos, total) ~ s(age, k=5)", counts), priors=priors)
    idata = fit.to_arviz(predictive=True)
    assert idata.observed_data["outcome"].to_numpy().tolist() == counts["pos"].tolist()
    shares = idata.posterior_predictive["outcome"].to_numpy().reshape(1000, -1) @ np.ones(
        len(counts)
    )
    expected = fit.prevalence(counts["age"]).draws @ counts["total"].to_numpy()
    assert np.corrcoef(shares, expected)[0, 1] == pytest.approx(0.5**0.5, abs=0.07)  # draw by draw
    assert stats.kstest(idata.prior["sd"].to_numpy().ravel(), stats.halfnorm(0, 2).cdf)[1] > 0.01
    assert idata.prior_predictive["outcome"].shape == (1, 1000, len(counts))
    assert not hasattr(fit.idata, "prior")


def test_intervals_have_no_predictive_groups():
    model = bs.ThresholdRegression("Interval(lower, upper) ~ 1", bs.datasets.load("bcdeter"))
    with pytest.raises(bs.DataError, match="plot_predictive"):
        sampled(model).to_arviz(predictive=True)
    for method in ("to_arviz", "prior_sensitivity"):
        with pytest.raises(bs.DataError, match="method='bayes'"):
            getattr(model.fit(), method)()


def exact_sensitivity(log_posterior, log_part):
    """By quadrature: the cumulative Jensen–Shannon distance per doubling of the power."""

    def distance(power, direction):
        p, q = (
            np.cumsum(special.softmax(log_posterior + (a - 1) * log_part)[::direction])
            for a in (1, power)
        )
        middle = (p + q) / 2
        divergence = (special.rel_entr(p, middle) + special.rel_entr(q, middle)).sum() / np.log(2)
        return np.sqrt(divergence / (p + q).sum())

    both = [max(distance(power, 1), distance(power, -1)) for power in (1 / 1.01, 1.01)]
    return np.mean(both) / np.log2(1.01)


@pytest.mark.parametrize(
    ("mean", "sd", "diagnosis"),
    [(0, 5, ""), (1.5, 0.3, "possible prior-data conflict"), (-0.4, 0.05, "strong prior")],
)
def test_power_scaling_against_quadrature(mean, sd, diagnosis, tmp_path):
    data = pd.DataFrame({"time": np.full(30, 1.5), "status": 1})  # an exponential rate of 2/3
    model = bs.PiecewiseExponential("Surv(time, status) ~ 1", data, baseline="1", cuts=1)
    (name,) = model.default_priors()
    fit = sampled(model, 2000, priors={name: bs.priors.Normal(mean, sd)})
    draws = fit.idata.posterior["coefficients"].to_numpy()
    grid = np.linspace(draws.min(), draws.max(), 2000)
    prior, likelihood = stats.norm(mean, sd).logpdf(grid), 30 * grid - 45 * np.exp(grid)
    expected = [exact_sensitivity(prior + likelihood, part) for part in (prior, likelihood)]
    table = fit.prior_sensitivity()
    assert_allclose(table.loc[name, ["prior", "likelihood"]].astype(float), expected, rtol=0.1)
    assert table.loc[name, "diagnosis"].split(",")[0] == diagnosis
    pd.testing.assert_frame_equal(reloaded(fit, tmp_path, rows=False).prior_sensitivity(), table)


def test_the_prior_that_is_scaled_is_the_one_stated(people):
    priors = {"s(age)": bs.priors.HalfStudentT(4, 0.5), "sex[T.m]": bs.priors.Normal(1, 0.2)}
    model = bs.Seroprevalence("seropositive ~ s(age, k=5) + sex", people)
    vague = {name: bs.priors.Normal(0, 1e6) for name in model.default_priors()}
    fit = sampled(model, priors=vague | priors)
    state, drawn = state_of(fit), fit.idata.posterior
    found = state.prior.log_stated(state.estimate.posterior.theta, state.estimate.posterior.log_sp)
    expected = stats.t(4, 0, 0.5).logpdf(drawn["sd"].sel(penalty="s(age)"))
    expected += stats.norm(1, 0.2).logpdf(drawn["coefficients"].sel(coefficient="sex[T.m]"))
    assert np.ptp(found - expected) < 1e-6
    table = fit.prior_sensitivity()
    assert list(table.index) == ["Intercept", "sex[T.m]", "sd s(age)"]
    assert table.loc["sex[T.m]", "diagnosis"] == "possible prior-data conflict"


def test_nuts_gives_the_same_draws_on_two_cores(counts):
    model = bs.Seroprevalence("Counts(pos, total) ~ age", counts)
    one, two = (
        model.fit("bayes", sampler="nuts", draws=500, cores=n, seed=1, progress=False)
        for n in (1, 2)
    )
    assert np.array_equal(one.prevalence(5).draws, two.prevalence(5).draws)


def test_short_default_chains_that_do_not_mix_are_lengthened(counts, monkeypatch):
    model = bs.Seroprevalence("Counts(pos, total) ~ age", counts)
    monkeypatch.setattr(model, "_SAMPLER", {"draws": 30})
    fit = model.fit("bayes", sampler="nuts", seed=1, chains=2, progress=False)
    assert fit.diagnostics.converged and len(fit.prevalence(5).draws) == 4000


def test_nuts_names_its_statistics(counts):
    model = bs.Seroprevalence("Counts(pos, total) ~ s(age)", counts)
    one = model.fit("bayes", sampler="nuts", draws=500, tune=300, chains=3, seed=1, progress=False)
    statistics = one.idata.sample_stats
    assert np.array_equal(statistics["tree_depth"], statistics["depth"])
    assert {"diverging", "energy", "n_steps", "lp", "acceptance_rate"} <= set(statistics.data_vars)
    expected = sampled(model, 1000).prior_sensitivity()["prior"]
    assert_allclose(one.prior_sensitivity()["prior"], expected, rtol=0.3, atol=0.01)
    with pytest.raises(bs.DataError, match="cores"):
        model.fit("bayes", cores=0)
