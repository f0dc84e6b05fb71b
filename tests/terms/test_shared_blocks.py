"""Random terms that share the sparse block give the fit that dense matrices do."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support import check_derivatives

import bayessplines as bs
from bayessplines._state import state_of


def simulated(homes, seed=0):
    """Homes of about eight people, in villages of uneven size."""
    rng = np.random.default_rng(seed)
    village_of = rng.integers(homes // 3, size=homes)
    home = rng.integers(homes, size=8 * homes)
    z, age = rng.normal(size=len(home)), rng.uniform(1, 60, len(home))
    level, slope, shared = rng.normal(0, 0.6, (3, homes))
    rate = 0.03 * np.exp(level[home] + slope[home] * z + shared[village_of[home]])
    time = rng.exponential(1 / rate)
    columns = {"home": home, "village": village_of[home], "z": z, "age": age, "y": time < age}
    return pd.DataFrame(columns).assign(time=np.minimum(time, age), rater=np.arange(len(z)) % 7)


@pytest.fixture
def small_groups_are_large(monkeypatch):
    monkeypatch.setattr("bayessplines._terms.predictor._LARGE_RANDOM", 5)
    monkeypatch.setattr("bayessplines._terms.predictor._BLOCK_COST", 0)
    return monkeypatch


MODELS = [
    (bs.Seroprevalence, "y ~ age", "prevalence", {"age": "age"}),
    (bs.Seroprevalence, "y ~ age", "prevalence", {"age": "age", "specificity": 0.98}),
    (bs.Catalytic, "y ~ 1", "prevalence", {"age": "age", "cuts": 4}),
    (bs.PiecewiseExponential, "Surv(time, y) ~ z", "survival", {"baseline": "1"}),
]


@pytest.mark.filterwarnings("ignore::bayessplines.FitWarning")
@pytest.mark.parametrize(("model", "start", "quantity", "options"), MODELS)
def test_nested_intercepts_and_slopes_agree_with_dense_ones(
    model, start, quantity, options, small_groups_are_large, tmp_path
):
    data = simulated(45)
    formula = f"{start} + re(village/home) + re(home, by=z) + re(rater)"
    shared = model(formula, data, **options).fit()
    small_groups_are_large.setattr("bayessplines._terms.predictor._LARGE_RANDOM", 1000)
    dense = model(formula, data, **options).fit()
    state = state_of(shared)
    assert [len(state_of(fit).design.predictors[0].large) for fit in (shared, dense)] == [3, 0]
    check_derivatives(state.likelihood, state.estimate.theta + 0.05, 1e-4)
    assert_allclose([shared.loglik, shared.edf], [dense.loglik, dense.edf], rtol=1e-4)
    bs.save(shared, tmp_path / "a.fit")
    expected = getattr(dense, quantity)([20], data[:5]).table()[["estimate", "se"]]
    for fit in (shared, bs.load(tmp_path / "a.fit")):
        found = getattr(fit, quantity)([20], data[:5]).table()[["estimate", "se"]]
        assert_allclose(found, expected, rtol=0.02)


@pytest.mark.parametrize("terms", ["re(home) + re(home, by=z)", "re(village/home)"])
def test_an_average_keeps_its_limits_without_the_rows(terms, tmp_path):
    data = simulated(300).sample(frac=0.5, random_state=0)  # homes small enough to be withheld
    fit = bs.Seroprevalence(f"y ~ age + {terms}", data, age="age").fit()
    assert len(state_of(fit).design.predictors[0].large) == 2
    bs.save(fit, tmp_path / "a.fit", rows=False)
    loaded = bs.load(tmp_path / "a.fit")
    assert "are individuals" in str(loaded.summary())
    people = data[["age", "z"]][:30]
    ours, expected = (f.standardized_prevalence(people).table() for f in (loaded, fit))
    assert_allclose(ours["estimate"], expected["estimate"], atol=0.003)
    assert_allclose(ours["se"], expected["se"], rtol=0.1)


def test_thousands_of_groups_need_no_dense_matrix():
    formula = "y ~ age + re(village/home) + re(home, by=z)"
    fit = bs.Seroprevalence(formula, simulated(3000), age="age").fit()
    assert state_of(fit).design.n_dense == 2
    state = state_of(fit)
    assert_allclose(state.design.layout.sd(state.estimate.log_sp), 0.75, atol=0.25)


def test_many_new_groups_after_a_fit_to_a_few():
    data = simulated(40)
    fit = bs.Seroprevalence("y ~ age + re(home)", data, age="age").fit()
    rows = pd.DataFrame({"home": [0, 1, 100]})
    expected = fit.with_new_groups(rows).prevalence([20], rows).table()
    tracemalloc.start()
    wide = fit.with_new_groups({"home": np.arange(100, 30_100)})
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 50e6
    pd.testing.assert_frame_equal(wide.prevalence([20], rows).table(), expected)
    cox = bs.Cox("Surv(time, y) ~ re(home)", data).fit()
    with pytest.raises(bs.DataError, match="fewer new groups"):
        cox.with_new_groups({"home": np.arange(100, 30_100)})
