"""Pairs: the joint mode is biased, and the limits of a middling group allow for that."""

import numpy as np
import pytest
from storage.saved_files import reloaded

import bayessplines as bs
from bayessplines._studies.truths.table import ROWS

EXPOSED = {"x": 1, "noise": 0.0}


def pairs(model, scale):
    row = ROWS[f"{model}/re-pairs"]
    data, oracle = row.simulate(np.random.default_rng(5), scale)
    return data, row.fit(data), oracle


@pytest.mark.parametrize(("model", "scale"), [("piecewise", 10), ("cox", 4)])
def test_a_middling_pairs_limits_hold_the_truth_and_the_averages_stay_narrow(model, scale):
    _, fit, oracle = pairs(model, scale)
    middling = fit.survival(1, EXPOSED).table().iloc[0]
    average = fit.survival(1, EXPOSED, average=True).table().iloc[0]
    assert middling.lower < oracle.survival(1, EXPOSED).item() < middling.upper
    assert average.lower < oracle.survival(1, EXPOSED, average=True).item() < average.upper
    assert average.se < 0.8 * middling.se


def test_the_bias_is_near_the_gap_to_the_marginal_likelihoods_maximum():
    """With a constant hazard, the marginal likelihood of a pair is one integral."""
    data = pairs("piecewise", 5)[0]
    fit = bs.PiecewiseExponential("Surv(time, event) ~ re(g, sp=4)", data, baseline="1").fit()
    events, time = (data.groupby("g")[name].sum().to_numpy()[:, None] for name in ("event", "time"))
    effects, weights = np.polynomial.hermite_e.hermegauss(30)
    levels = np.linspace(-2, 0, 801)[:, None, None]
    rates = levels + effects / 2
    marginal = np.log(np.exp(events * rates - time * np.exp(rates)) @ weights).sum(axis=1)
    gap = levels.ravel()[marginal.argmax()] - np.log(fit.hazard(1).estimate.item())
    assert gap < -0.05
    assert fit._state.estimate.bias.min() == pytest.approx(gap, rel=0.2)


def test_a_saved_fit_and_new_groups_keep_the_averages_narrow(tmp_path):
    fit = pairs("piecewise", 4)[1]
    expected = fit.survival(1, EXPOSED, average=True).table()["se"]
    for other in (reloaded(fit, tmp_path), fit.with_new_groups({"g": -1})):
        found = other.survival(1, EXPOSED, average=True).table()["se"]
        np.testing.assert_allclose(found, expected, rtol=0.02)


def test_a_threshold_model_finds_the_sd_of_pairs():
    assert pairs("threshold", 5)[1].smooths().loc["re(g)", "sd"] == pytest.approx(0.6, abs=0.15)
