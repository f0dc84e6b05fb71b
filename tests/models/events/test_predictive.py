"""Simulated event times, against the models' own survival functions and known censoring."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bayessplines as bs
from bayessplines._data.times import EventTimes
from bayessplines._likelihoods.wiener import Wiener
from bayessplines._models.events.simulated_censoring import censor
from bayessplines._models.threshold.hitting_times import hitting_times

VETERAN = bs.datasets.load("veteran")
MODELS = {
    "threshold": lambda outcome, data: bs.ThresholdRegression(f"{outcome} ~ x", data),
    "piecewise": lambda outcome, data: bs.PiecewiseExponential(
        f"{outcome} ~ x + strata(g)", data, cuts=5, baseline="log(time)"
    ),
}


def cohort(n=240):
    """Simulated, with entry at 0 or 0.6, and everyone followed to time 2."""
    rng = np.random.default_rng(1)
    x, g, entry = rng.integers(0, 2, n), rng.choice(["a", "b"], n), rng.choice([0, 0.6], n)
    time = entry + rng.weibull(1.3, n) * np.exp(0.7 - 0.8 * x - 0.4 * (g == "a"))
    columns = {"time": np.minimum(time, 2), "event": time < 2}
    return pd.DataFrame({"x": x, "g": g, "entry": entry} | columns)


def sampled(model, **options):
    return model.fit("bayes", sampler="importance", draws=500, seed=1, **options)


def check_survival(fit, data, ends, times):
    for (x, g, entry), rows in data.groupby(["x", "g", "entry"]).indices.items():
        curve = fit.survival(times, {"x": x, "g": g}, given=entry or None)
        found = (ends[:, rows, 1, None] > times).mean(axis=(0, 1))
        assert_allclose(found, curve.draws.mean(axis=0), atol=0.01)


@pytest.mark.parametrize("name", [*MODELS, "varying"])
def test_draws_follow_the_posterior_survival_given_entry(name):
    data, outcome = cohort(), "Surv(entry, time, event)"
    if name == "varying":
        model = bs.PiecewiseExponential(f"{outcome} ~ tv(x, k=4)", data, cuts=6, baseline="1")
    else:
        model = MODELS[name](outcome, data)
    fit = sampled(model)
    ends = fit.posterior_predictive(2000)
    left, right = ends.T
    assert (data["entry"].to_numpy() < left.T).all()
    assert ((left == right) | ((left == 2) & np.isinf(right))).all()
    check_survival(fit, data, ends, np.array([0.3, 0.7, 1.1, 1.9]))
    assert np.array_equal(ends[:, :, 0], fit.posterior_predictive(2000)[:, :, 0])


@pytest.mark.parametrize("name", MODELS)
def test_a_single_visit_is_kept_and_finds_the_fitted_share(name):
    data, visit = cohort().assign(entry=0.0), np.resize([0.5, 1.0, 1.5], 240)
    had = data["time"] < visit
    data = data.assign(left=np.where(had, 0, visit), right=np.where(had, visit, np.inf))
    fit = sampled(MODELS[name]("Interval(left, right)", data))
    ends = fit.posterior_predictive(2000)
    free = np.isinf(ends[..., 1])
    assert (np.where(free, ends[..., 0], ends[..., 1]) == visit).all()
    for (x, time), rows in data.assign(visit=visit).groupby(["x", "visit"]).indices.items():
        expected = fit.survival([time], data.iloc[rows][["g"]].assign(x=x), average=True)
        assert free[:, rows].mean() == pytest.approx(expected.draws.mean(), abs=0.01)


def test_prior_draws_follow_the_prior():
    data = cohort().assign(entry=0.0)
    model = bs.PiecewiseExponential("Surv(time, event) ~ 1", data, baseline="1", cuts=3)
    (name,) = model.default_priors()
    ends = model.prior_predictive(3000, priors={name: bs.priors.Normal(-1, 0.7)}, seed=1)
    expected = stats.lognorm(0.7, scale=np.exp(-1)).expect(lambda rate: np.exp(-1.5 * rate))
    assert (ends[..., 1] > 1.5).mean() == pytest.approx(expected, abs=0.012)


@pytest.mark.parametrize("name", MODELS)
def test_the_vague_default_priors_give_usable_data(name):
    data = cohort()
    model = MODELS[name]("Surv(entry, time, event)", data)
    ends = model.prior_predictive(200, seed=1)
    assert ((ends[..., 0] > data["entry"].to_numpy()) & (ends[..., 0] <= 2)).all()
    assert model.fit().plot_predictive(simulated=ends).lines


@pytest.mark.parametrize(("drift", "entry"), [(2, 0), (0, 0), (1e-12, 0), (-0.4, 1), (3, 4)])
def test_hitting_times(drift, entry):
    process, grid = Wiener(np.full(10_000, drift), 0.3, -0.2), entry + np.array([0.1, 0.5, 1, 5])
    times = hitting_times(process, np.array(entry, float), 20, np.random.default_rng(1))
    one = Wiener(drift, 0.3, -0.2)
    expected = np.exp(one.log_survival(grid) - one.log_survival(max(entry, 1e-9)))
    assert_allclose((times[:, None] > grid).mean(axis=0), expected, atol=0.015)


def test_censoring_worked_on_paper():
    """Censoring has hazard 1/4 at time 2 and 1/2 at time 4. The last row enters at 2."""
    exit, event = np.array([1, 2, 2, 3, 4, 5, 3.5]), np.array([1, 1, 0, 1, 0, 1, 1], bool)
    times = EventTimes(np.append(np.zeros(6), 2), exit, np.where(event, exit, np.inf))
    ends = censor(np.full((20_000, 7), np.inf), times, np.random.default_rng(1))[..., 0]
    early, late = [1 / 4, 3 / 8, 3 / 8], [0, 1 / 2, 1 / 2]
    expected = [early, early, [1, 0, 0], late, [0, 1, 0], [0, 0, 1], late]
    assert_allclose((ends[..., None] == [2, 4, 5]).mean(axis=0), expected, atol=0.012)


def test_borrowed_visits_hold_the_event_and_do_not_depend_on_the_row():
    left, right = np.array([0, 1, 2, 3.0]), np.array([1, 2, 4, np.inf])
    rng = np.random.default_rng(1)
    events = rng.uniform(0, 5, (10_000, 4))
    ends = censor(events, EventTimes(np.zeros(4), left, right), rng)
    assert ((ends[..., 0] < events) & (events <= ends[..., 1])).all()
    assert_allclose(np.isinf(ends[..., 1]).mean(axis=0), 1 - np.mean([1, 2, 4, 3]) / 5, atol=0.015)


def test_the_plot_has_turnbulls_curve_within_its_band():
    data = bs.datasets.load("bcdeter")
    fit = sampled(bs.ThresholdRegression("Interval(lower, upper) ~ treat", data))
    ax = fit.plot_predictive(simulated=fit.posterior_predictive(40))
    (line,) = (line for line in ax.lines if line.get_label() == "observed")
    time, survival = line.get_xydata()[np.searchsorted(line.get_xdata(), 28)]
    expected = bs.turnbull("lower", "upper", data, draws=0).survival([time]).estimate[0]
    assert survival == pytest.approx(expected)
    assert ax.collections[0].get_paths()[0].contains_point((time, survival))
    with pytest.raises(bs.DataError, match="for these rows"):
        fit.plot_predictive(simulated=fit.posterior_predictive(5)[:, 1:])


def test_refusals():
    data = VETERAN.assign(onset=VETERAN["time"].where(VETERAN["trt"] == 1) / 2, w=2)
    split = pd.concat([data.assign(start=0, time=0.5, status=0), data.assign(start=0.5)])
    plain = "Surv(time, status) ~ karno"
    models = {
        "marker": bs.PiecewiseExponential(f"{plain} + marker(onset, bs='const')", data, cuts=3),
        "several rows": bs.PiecewiseExponential(
            "Surv(start, time, status) ~ karno", split.reset_index(), id="index", cuts=3
        ),
        "weights": bs.PiecewiseExponential(plain, data, weights="w", cuts=3),
        "PiecewiseExponential": bs.Cox(plain, data),
    }
    for words, model in models.items():
        with pytest.raises(bs.DataError, match=words):
            model.prior_predictive(5)
    with pytest.raises(bs.DataError, match="method='bayes'"):
        bs.ThresholdRegression(plain, data).fit().plot_predictive()
