import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats
from support import density_of, run_python, shared

import bayessplines as bs
from bayessplines._fitting.options import BayesOptions
from bayessplines._sampling import importance, posterior
from bayessplines._sampling.proposal import NormalScores, Proposal

COUNTS = "Counts(pos, total) ~ "


def sample(model, **options):
    return model.fit("bayes", **{"sampler": "importance", "seed": 1, "progress": False} | options)


def assert_same_posterior(draws, mean, sd):
    assert_allclose((draws.mean(axis=0) - mean) / sd, 0, atol=0.1)
    assert_allclose(draws.std(axis=0), sd, rtol=0.1)


def test_a_skewed_posterior_is_that_of_quadrature():
    """Two groups of twelve: an intercept, two random effects and their SD."""
    data = {"g": ["a", "b"], "pos": [0, 7], "total": [12, 12]}
    priors = {"Intercept": bs.priors.Normal(0, 1), "re(g)": bs.priors.HalfNormal(1.5)}
    fit = sample(bs.Seroprevalence(COUNTS + "re(g)", data), priors=priors)

    a, b, sd = np.meshgrid(*[np.linspace(-14, 6, 140)] * 2, np.linspace(0.02, 7, 140))
    shared_variance, own_variance = 2 + sd**2, sd**2  # of (a + b)/√2 and of (a - b)/√2
    log = stats.binom.logpmf(0, 12, special.expit(a)) + stats.binom.logpmf(7, 12, special.expit(b))
    log += stats.norm.logpdf((a + b) / 2**0.5, 0, shared_variance**0.5) - sd**2 / 2 / 1.5**2
    log += stats.norm.logpdf((a - b) / 2**0.5, 0, own_variance**0.5)
    weights, values = special.softmax(log).ravel(), np.column_stack([a.ravel(), b.ravel()])
    mean = weights @ values
    draws = fit.predict({"g": ["a", "b"]}).draws
    assert_allclose(draws.mean(axis=0), mean, atol=0.04)
    assert_allclose(draws.std(axis=0), np.sqrt(weights @ (values - mean) ** 2), rtol=0.04)


def test_a_proposal_draws_from_its_own_density():
    rng = np.random.default_rng(0)
    roots = np.array([[[1, 0], [0.8, 0.6]], [[2, 0], [-1, 1.0]]])
    proposal = Proposal(np.array([0.7, 0.3]), np.array([[0.0, 0], [2, 1]]), roots)
    points = proposal.draws(200_000, rng)
    target = stats.multivariate_normal([1, 0.5], np.eye(2))
    weights = np.exp(target.logpdf(points) - proposal.log_density(points))
    assert weights.mean() == pytest.approx(1, abs=0.01)
    assert_allclose(weights @ points / weights.sum(), target.mean, atol=0.015)


def test_copies_of_a_draw_count_once():
    draws = np.random.default_rng(0).normal(size=(500, 3))
    assert importance.effective_size(np.repeat(draws, 4, axis=0)) == pytest.approx(500)


def test_the_fit_describes_itself_and_follows_its_seed(counts):
    model = bs.Seroprevalence(COUNTS + "s(age, bs='tp')", counts)
    fit = sample(model, draws=1500, chains=2)
    diagnostics = fit.diagnostics
    assert (diagnostics.sampler, diagnostics.converged) == ("importance", True)
    assert (diagnostics.divergences, diagnostics.max_rhat) == (None, None)
    assert diagnostics.pareto_k < 0.7
    assert 2000 < diagnostics.min_ess <= 3000.001
    assert "importance sampling, 3,000 draws, seed 1" in fit.summary()
    again, other = (sample(model, draws=1500, chains=2, seed=seed) for seed in (1, 2))
    assert_array_equal(again.prevalence([5]).draws, fit.prevalence([5]).draws)
    assert not np.allclose(other.prevalence([5]).draws, fit.prevalence([5]).draws)
    with pytest.warns(bs.ConvergenceWarning, match="Raise draws"):
        sample(model, draws=20)


def test_a_long_tail_is_found():
    """One person is over 45. The figures are from 24,000 draws of NUTS."""
    data = shared("vzv_be_2001_2003")
    fit = sample(bs.Seroprevalence("seropositive ~ s(age, bs='tp')", data))
    assert_same_posterior(fit.predict({"age": [data["age"].max()]}).draws, 15.8, 14.6)
    assert "proposal was adapted" in " ".join(fit.summary().split())


@pytest.mark.bayes
@pytest.mark.filterwarnings("ignore::bayessplines.ConvergenceWarning")
def test_poor_weights_hand_over_to_nuts(counts, monkeypatch):
    """Without adaptation, the Gaussian proposal misses a posterior that separation has skewed."""
    monkeypatch.setattr(importance, "_MOST_TRIALS", 0)
    data = counts.assign(pos=np.where(counts["age"] > 12, counts["total"], counts["pos"]))
    model = bs.Seroprevalence(COUNTS + "s(age, bs='tp')", data)
    with pytest.warns(bs.SamplerWarning, match="NUTS was used.*Pareto k was"):
        fit = sample(model, draws=100, chains=2, target_accept=0.8)
    assert (fit.diagnostics.sampler, fit.diagnostics.pareto_k) == ("nuts", None)
    assert "NUTS was used" in fit.summary()
    nuts = sample(model, draws=100, chains=2, target_accept=0.8, sampler="nuts")
    assert_array_equal(fit.prevalence([5]).draws, nuts.prevalence([5]).draws)


def test_a_long_run_that_is_short_of_precision_is_added_to(counts, monkeypatch):
    scores = NormalScores(density_of(bs.Seroprevalence(COUNTS + "s(age)", counts)))
    proposal, rng = Proposal.standard(scores.size), np.random.default_rng(0)
    share = importance._Sample.drawn(scores, proposal, 4000, rng).effective_share
    monkeypatch.setattr(importance, "_LONG_RUN", 4000)
    for times, runs in [(0.5, 1), (2.5, 3), (6, 1)]:  # enough; within reach; out of reach
        for name, least in [("_TRUSTED", times * share), ("_PROMISING", times * share / 4)]:
            monkeypatch.setattr(importance, name, importance._Standard(0.7, least, 1.0))
        assert len(importance._long_run(scores, proposal, 4000, rng).points) == 4000 * runs


def test_hopeless_weights_are_given_up_early_and_the_warning_comes_before_nuts(monkeypatch):
    data = bs.datasets.load("veteran").reset_index()
    model = bs.PiecewiseExponential("Surv(time, status) ~ re(index)", data, cuts=4)
    with pytest.raises(importance.PoorWeights, match=r"in [24] trials"):
        importance.sample_importance(density_of(model), BayesOptions(), 1)
    monkeypatch.setattr(posterior, "import_arviz", lambda: pytest.fail("NUTS began"))
    with pytest.raises(bs.SamplerWarning, match="NUTS was used"):  # warnings are errors here
        model.fit("bayes", sampler="importance", seed=1)


def test_no_heavy_library_is_loaded():
    code = """
import sys, bayessplines as bs
model = bs.Seroprevalence("seropositive ~ s(age)", bs.datasets.load("serosurvey").round())
model.fit("bayes").summary()
sys.exit(len({"pymc", "pytensor", "arviz", "numba"} & set(sys.modules)))
"""
    result = run_python("-c", code)
    assert result.returncode == 0, result.stderr
