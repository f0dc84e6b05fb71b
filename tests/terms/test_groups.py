"""Departures, random slopes and nested groups. Agreement with mgcv is in tests/reference."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support import check_derivatives, check_gradient

import bayessplines as bs
from bayessplines._fitting import small_groups
from bayessplines._state import state_of
from bayessplines._terms import predictor

pytestmark = pytest.mark.filterwarnings("ignore::bayessplines.FitWarning")
FS = "s(age, k=5) + s(age, g, bs='fs', k=4)"
AGES, GROUPS = [5, 15, 30], {"g": [0, 3]}


@cache
def simulated(groups=6, n=1500):
    rng = np.random.default_rng(1)
    g, age, x = rng.integers(groups, size=n), rng.integers(1, 21, n) * 2.0, rng.integers(-1, 2, n)
    level, slope = rng.normal(0, 0.6, (2, groups))
    force = 0.05 * np.exp(level[g] + slope[g] * np.sin(age / 12))
    time = rng.exponential(1 / force)
    return pd.DataFrame(
        {"g": g, "age": age, "x": x, "y": time < age, "time": time.clip(0, 30), "event": time < 30}
    )


@cache
def pooled():
    return bs.Seroprevalence(f"y ~ {FS}", simulated()).fit()


def in_the_tail(monkeypatch):
    monkeypatch.setattr(small_groups, "_HARMLESS", 1e6)  # only the tail allows for its bias
    monkeypatch.setattr(predictor, "_LARGE_RANDOM", 2)
    monkeypatch.setattr(predictor, "_LARGE_DEPARTURES", 2)


MODELS = {
    "seroprevalence": lambda t: bs.Seroprevalence(f"y ~ {t}", simulated(), age="age"),
    "test error": lambda t: bs.Seroprevalence(f"y ~ {t}", simulated(), sensitivity=(95, 100)),
    "catalytic": lambda t: bs.Catalytic(f"y ~ {t}", simulated(), age="age", cuts=8),
    "waning": lambda t: bs.Catalytic(
        f"y ~ {t}", simulated(), age="age", cuts=8, seroreversion=0.01
    ),
    "piecewise": lambda t: bs.PiecewiseExponential(
        f"Surv(time, event) ~ {t} + tv(x, k=3, sp=1)", simulated()[:300], cuts=4
    ),
    "threshold": lambda t: bs.ThresholdRegression(f"Surv(time, event) ~ {t}", simulated()[:300]),
}


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("terms", ["age + s(age, g, bs='fs', k=4, sp=4)", "re(g, by=age, sp=900)"])
def test_many_groups_are_fitted_as_few_are(model, terms, monkeypatch):
    dense = MODELS[model](terms).fit(bands="conditional")
    in_the_tail(monkeypatch)
    fit = MODELS[model](terms).fit(bands="conditional")
    state, at = state_of(fit), {"age": AGES, "g": [0, 3, 5], "x": 1, "time": 5}
    assert state.design.n_dense < state.design.size
    check_derivatives(state.likelihood, 0.9 * state.estimate.theta, 1e-4)
    assert (fit.edf, fit.score) == pytest.approx((dense.edf, dense.score), abs=1e-4)
    slopes = [] if model == "piecewise" else [lambda f: f.predict(at).derivative("age")]
    for read in (lambda f: f.predict(at), *slopes):
        pd.testing.assert_frame_equal(read(fit).table(), read(dense).table(), atol=1e-4)


def test_their_spreads_and_new_groups_are_too(monkeypatch, tmp_path):
    dense = bs.Seroprevalence(f"y ~ {FS}", simulated()).fit(bands="conditional")
    in_the_tail(monkeypatch)
    fit = bs.Seroprevalence(f"y ~ {FS}", simulated()).fit(bands="conditional")
    bs.save(fit, tmp_path / "a.fit", rows=False)
    assert_allclose(fit.smooths()["sd_upper"], dense.smooths()["sd_upper"], rtol=0.02)
    groups = {"g": [3, 77]}
    ours, theirs = (
        own.with_new_groups(groups).prevalence(AGES, groups).table()
        for own in (bs.load(tmp_path / "a.fit"), dense)
    )
    pd.testing.assert_frame_equal(ours, theirs, atol=2e-3)


def test_the_gradient_of_many_groups(monkeypatch):
    in_the_tail(monkeypatch)
    state = state_of(MODELS["catalytic"]("s(age, g, bs='fs', k=4, sp=4)").fit())
    check_gradient(state.likelihood, state.estimate.theta / 2)


def test_their_posterior_is_too(monkeypatch):
    def sampled():
        model = bs.Seroprevalence("y ~ age + s(age, g, bs='fs', k=3, sp=4)", simulated())
        return model.fit("bayes", sampler="importance", seed=1)

    dense = sampled().predict({"age": AGES, "g": 3}).table()
    in_the_tail(monkeypatch)
    fit = sampled()
    table = fit.predict({"age": AGES, "g": 3}).table()
    assert fit.diagnostics.sampler == "importance"
    assert_allclose(table["se"], dense["se"], rtol=0.06)
    assert (abs(table["estimate"] - dense["estimate"]) < 0.1 * dense["se"]).all()


def test_a_group_is_the_common_curve_and_its_departure():
    fit = pooled()
    gaps = fit.predict({"age": AGES * 2, "g": np.repeat([0, 3], 3)}) - fit.predict({"age": AGES})
    term = fit.term("s(age, g)", {"age": AGES * 2, "g": np.repeat([0, 3], 3)})
    columns = ["estimate", "se"]
    assert_allclose(gaps.table()[columns], term.table()[columns], atol=1e-10)
    assert list(fit.smooths().index[1:]) == [f"s(age,g).{p}" for p in ("level", "trend", "shape")]
    assert fit.smooths()["edf"].sum() == pytest.approx(fit.edf - 1)


def test_one_reference_serves_many_curves():
    fit, reference = pooled(), pooled().prevalence(AGES, {"g": 5})
    many, back = fit.prevalence(AGES, GROUPS) - reference, reference / fit.prevalence(AGES, GROUPS)
    one = fit.prevalence(AGES, {"g": 3})
    assert_allclose(many.draws[:, 3:], (one - reference).draws)
    assert_allclose(back.estimate[3:], (reference / one).estimate)
    assert list(many.table()["g"].unique()) == ["0 − 5", "3 − 5"]
    with pytest.raises(bs.DataError, match="same grid"):
        fit.prevalence(AGES, GROUPS) - fit.prevalence(AGES[:2])


@pytest.mark.parametrize("model", [bs.Seroprevalence, bs.Cox])
def test_a_new_group_adds_the_spread_between_groups(model):
    outcome = "y" if model is bs.Seroprevalence else "Surv(time, event)"
    fit = model(f"{outcome} ~ age + re(g, sp=4) + re(g, by=age, sp=2500)", simulated()).fit()
    extended, at = fit.with_new_groups({"g": ["new", "newer"]}), {"age": AGES}
    new, common = extended.predict(at | {"g": "new"}), fit.predict(at).table()
    assert_allclose(new.estimate, common["estimate"])
    between = 1 / 4 + np.square(AGES) / 2500
    assert_allclose(new.table()["se"] ** 2, common["se"] ** 2 + between)
    assert_allclose((new - extended.predict(at | {"g": "newer"})).table()["se"] ** 2, 2 * between)
    if model is bs.Cox:
        known = [own.survival([10], {"age": 5, "g": 2}).estimate for own in (fit, extended)]
        assert_allclose(*known)
    with pytest.raises(bs.DataError, match="with_new_groups"):
        fit.predict(at | {"g": "new"})


def test_under_bayes_a_new_group_is_drawn_given_each_sigma():
    fit = bs.Seroprevalence("y ~ age + re(g)", simulated()).fit(
        "bayes", sampler="importance", seed=1
    )
    draws = fit.with_new_groups({"g": 9}).term("re(g)", {"g": 9}).draws[:, 0]
    sd = np.exp(-state_of(fit).estimate.posterior.log_sp_draws[:, 0] / 2)
    assert (draws / sd).std() == pytest.approx(1, abs=0.03)


def test_a_random_slope_is_in_the_units_of_its_variable():
    fits = [
        bs.Seroprevalence(
            "y ~ s(age) + re(g, by=z)", simulated().eval(f"z = {unit} * age"), age="age"
        ).fit()
        for unit in (1, 100)
    ]
    assert fits[0].edf == pytest.approx(fits[1].edf, abs=1e-3)
    sds = [fit.smooths().loc["re(g):z", "sd"] for fit in fits]
    assert sds[0] == pytest.approx(100 * sds[1], rel=1e-2)


def test_nested_groups_are_the_combinations_that_occur():
    data = simulated().assign(v=lambda d: d["x"].map({-1: "a:b", 0: "a", 1: "b"}))
    data["both"] = data["g"].astype(str) + " " + data["v"]
    nested, joined = (
        bs.Seroprevalence(f"y ~ age + {terms}", data).fit()
        for terms in ("re(g/v, sp=4)", "re(g, sp=4) + re(both, sp=4)")
    )
    assert nested.score == pytest.approx(joined.score)
    table = nested.term("re(g:v)").table()
    assert list(table["v"][:3]) == ["a", "a:b", "b"]
    assert_allclose(table["estimate"], joined.term("re(both)").estimate, atol=1e-8)


@pytest.mark.parametrize(
    ("terms", "words"),
    [
        ("s(age, bs='fs')", "a number and a factor"),
        ("s(age, g)", "bs='fs'"),
        ("s(age, g, bs='fs', by=x)", "no options but"),
        ("s(age, g, bs='fs', sp=[1, 2])", "3 smoothing parameters"),
        ("re(g, by=C(x))", "must be a number"),
        ("re(g:x, k=3)", r"re\(g:x, k=3\)"),
    ],
)
def test_mistakes_are_named(terms, words):
    with pytest.raises(bs.FormulaError, match=words):
        bs.Seroprevalence(f"y ~ {terms}", simulated())


def test_each_group_has_a_panel_with_its_curve_and_the_common_one():
    figure = pooled().plot_groups(groups=[3, 0])
    own, common = figure.axes[0].lines[:2]
    assert [ax.get_title("left") for ax in figure.axes] == ["3", "0"]
    assert_allclose(own.get_ydata(), pooled().prevalence(None, {"g": 3}).estimate)
    assert_allclose(common.get_ydata(), pooled().prevalence().estimate)
    cox = bs.Cox(f"Surv(time, event) ~ {FS}", simulated()[:300]).fit(bands="conditional")
    assert cox.plot_groups().get_supylabel() == "s(age) + s(age,g)"
