"""Predictions that are joined to patients, at their own times, and along their rows."""

import pickle
from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate

import bayessplines as bs
from bayessplines._inference.parameters import GAUSSIAN_DRAWS
from bayessplines._likelihoods.wiener import Wiener
from bayessplines._models.threshold.hitting_times import area_between

MODELS = pytest.mark.parametrize("model", [bs.Cox, bs.PiecewiseExponential, bs.ThresholdRegression])
RESULTS = ["estimate", "se", "lower", "upper"]
PATIENTS = pd.DataFrame({"karno": [60, 30, 90], "seen": [100, 20, 200]}, index=["c", "a", "b"])
PERIODS = pd.DataFrame(
    {
        "who": list("qpqq"),
        "start": [90, 10, 0, 30],
        "time": [120, 50, 30, 90],
        "karno": [30, 50, 80, 60],
    }
)


@pytest.fixture(autouse=True)
def fewer_draws():
    token = GAUSSIAN_DRAWS.set(1000)
    yield
    GAUSSIAN_DRAWS.reset(token)


@cache
def fitted(model):
    data = bs.datasets.load("veteran").assign(start=0)
    return model("Surv(start, time, status) ~ karno", data).fit()


@MODELS
def test_each_row_has_its_own_time_and_its_label(model):
    fit = fitted(model)
    own = fit.survival("seen", PATIENTS).table(index=True)
    crossed = (fit.survival(PATIENTS["seen"], PATIENTS) * 1).table(index=True)
    assert list(own.index) == list("cab") and list(crossed.index) == list("cccaaabbb")
    pd.testing.assert_frame_equal(own, crossed.iloc[::4], check_dtype=False)
    assert fit.survival(30, PATIENTS).table().index.tolist() == [0, 1, 2]


@MODELS
@pytest.mark.parametrize(("name", "at"), [("survival", "seen"), ("quantile", [0.2, 0.5])])
def test_a_row_with_an_empty_covariate_is_blank_on_request(model, name, at):
    method, rows = getattr(fitted(model), name), PATIENTS.assign(karno=[60, None, 90])
    with pytest.raises(bs.DataError, match="'karno' is empty in newdata, in row a"):
        method(at, rows)
    table = method(at, rows, missing="blank").table(index=True)
    assert table.loc[["a"], RESULTS].isna().all(axis=None)
    pd.testing.assert_frame_equal(table.drop("a"), method(at, rows.dropna()).table(index=True))


@MODELS
def test_survival_along_rows_is_the_product_over_periods(model):
    fit = fitted(model)

    def read(curve):
        """Limits that are linearized have draws that multiply only to first order."""
        return curve.draws.T if model is bs.Cox else curve.estimate

    def period(start, stop, karno):
        return fit.survival(stop, {"karno": karno}, given=start)

    def products(*chains):
        chains = [[period(*each) for each in chain] for chain in chains]
        draws = [np.prod([curve.draws[:, 0] for curve in chain], axis=0) for chain in chains]
        return [np.prod([read(curve)[0] for curve in chain], axis=0) for chain in chains], draws

    early = [(0, 30, 80)]
    middle = [*early, (30, 90, 60)]
    curve = fit.survival([30, 150], PERIODS, id="who")
    assert curve.table()["who"].tolist() == list("qqpp")
    expected, draws = products(early, [*middle, (90, 150, 30)], [(10, 30, 50)], [(10, 150, 50)])
    assert_allclose(read(curve), expected, rtol=1e-9)
    assert_allclose(curve.table()["se"], np.std(draws, axis=1), rtol=0.1)
    expected, _ = products([*middle, (90, 120, 30)], [(10, 50, 50)], early, middle)
    assert_allclose(read(fit.survival("time", PERIODS, id="who")), expected, rtol=1e-9)


def test_a_gap_is_refused_and_an_empty_cell_blanks_the_whole_person():
    fit = fitted(bs.Cox)
    with pytest.raises(bs.DataError, match=r"does not start where this one stops, in row 2"):
        fit.survival(100, PERIODS[:3], id="who")
    rows = PERIODS.assign(karno=[30, 50, None, 60])
    found = fit.survival("time", rows, id="who", missing="blank").estimate
    assert np.isnan(found).tolist() == [True, False, True, True]


@pytest.mark.parametrize("drift", [-2, -1e-3, 0, 1e-12, 0.5, 8])
@pytest.mark.parametrize("start", [1e-30, 0.7, 30])
def test_the_area_under_a_threshold_curve_is_its_integral(drift, start):
    process, t = Wiener(np.array([drift]), np.array([0.3]), np.array([-0.2])), start + 2

    def survival(u):
        return np.exp(process.log_survival(u) - process.log_survival(start))[0]

    expected = integrate.quad(survival, start, t, points=[start + 0.1])[0]
    assert area_between(process, start, np.array([t]))[0] == pytest.approx(expected, rel=1e-6)


def test_a_threshold_fit_has_a_restricted_mean():
    fit, grid = fitted(bs.ThresholdRegression), np.linspace(0, 200, 4001)
    curve = fit.survival(grid, PATIENTS, average=True, given=20).estimate
    found = fit.restricted_mean([0, 10, 200], PATIENTS, average=True, given=20).estimate
    assert_allclose(found, [0, 10, np.trapezoid(curve, grid)], rtol=1e-5)


def test_with_many_events_limits_need_no_draws_and_agree_with_them():
    data = bs.datasets.simulate_marker(2000, seed=1).assign(g=np.arange(2000) % 2)
    fit = bs.Cox("Surv(time, event) ~ marker(onset, bs='const') + strata(g)", data).fit()
    rows = {"onset": [0.2, 0.4], "g": [1, 0]}
    for curve in (
        fit.survival([0.5, 0.7], rows, given="marker"),
        fit.survival([0.5, 0.7], rows, average=True),
        fit.quantile(0.25, rows, since="marker"),
    ):
        table = curve.table()
        (1 - curve).table()
        assert "draws" not in vars(curve._state.values.band.drawn)
        drawn = np.quantile(curve.draws, [0.025, 0.975], axis=0)
        assert (np.abs(table[["lower", "upper"]].T - drawn) < 0.4 * table["se"]).all(axis=None)
        assert_allclose(table["se"], curve.draws.std(axis=0), rtol=0.15)
        assert pickle.loads(pickle.dumps(curve)).table(0.8).equals(curve.table(0.8))


def test_the_usual_figure_takes_its_level_for_survival():
    panel = fitted(bs.Cox).plot(level=(0.5, 0.8, 0.95)).axes[-1]
    assert len(panel.collections) == 3
