import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import bayessplines as bs

AGES = np.array([3.0, 10, 25, 50])
LIMITS = ["estimate", "lower", "upper"]
REVERSED = ["estimate", "upper", "lower"]


@pytest.fixture(scope="module")
def fits():
    data = bs.datasets.simulate_serosurvey(500, seed=3)
    model = bs.Seroprevalence("seropositive ~ log(age) + sex", data)
    return {"glmm": model.fit(), "bayes": model.fit("bayes", sampler="importance", seed=1)}


@pytest.mark.parametrize("method", ["glmm", "bayes"])
@pytest.mark.parametrize(
    ("function", "rises"),
    [
        (lambda x: 1 - x, False),
        (lambda x: np.float64(75) / x, False),
        (lambda x: -x, False),
        (lambda x: x / -4, False),
        (lambda x: np.int64(100) * x, True),
        (lambda x: np.float32(2) + x * 3 - 1, True),
    ],
)
def test_arithmetic_moves_the_limits_and_the_draws(fits, method, function, rises):
    curve = fits[method].prevalence(AGES, {"sex": "f"})
    new = pickle.loads(pickle.dumps(function(curve)))
    assert_allclose(new.draws, function(curve.draws))
    for simultaneous in (False, True):
        old = curve.table(0.9, simultaneous)[LIMITS if rises else REVERSED]
        assert_allclose(new.table(0.9, simultaneous)[LIMITS], function(old.to_numpy()))


def test_apply_gives_the_band_that_the_model_gives(fits):
    fit = fits["glmm"]
    applied = fit.predict({"age": AGES, "sex": "f"}).apply(special.expit)
    direct = fit.prevalence(AGES, {"sex": "f"})
    assert_allclose(applied.table()[LIMITS], direct.table()[LIMITS])
    assert_allclose(applied.table()["se"], direct.table()["se"], rtol=0.08)
    assert pickle.loads(pickle.dumps(applied)).table().equals(applied.table())
    assert applied.plot().get_ylabel().startswith("expit(")


def test_standard_errors_and_slopes_scale(fits):
    curve = fits["glmm"].prevalence(AGES, {"sex": "f"})
    new = 5 - 2 * curve
    assert_allclose(new.table()["se"], 2 * curve.table()["se"])
    assert_allclose(new.derivative().estimate, -2 * curve.derivative().estimate)
    assert_allclose((new - curve).draws, 5 - 3 * curve.draws)
    with pytest.raises(bs.DataError, match="no derivative"):
        (1 / curve).derivative()


def test_a_function_that_turns_gets_its_limits_from_the_draws(fits):
    curve = fits["glmm"].predict({"age": [10.0], "sex": "f"})
    centre, se = curve.table().loc[0, ["estimate", "se"]]
    squared = ((curve - centre) / se).apply(np.square).table(0.8)
    assert_allclose(squared.loc[0, "upper"], stats.chi2.ppf(0.9, 1), rtol=0.1)
    assert 0 < squared.loc[0, "lower"] < stats.chi2.ppf(0.13, 1)
    inverse = (1 / (curve - centre - se)).table()
    assert inverse.loc[0, "lower"] < 0 < inverse.loc[0, "upper"]


def test_a_function_of_the_whole_curve_sees_one_draw_at_a_time(fits):
    curve = fits["bayes"].prevalence(AGES, {"sex": "f"})
    shares = curve.draws / curve.draws.sum(axis=1, keepdims=True)
    table = curve.apply(lambda x: x / x.sum()).table()
    assert_allclose(table[LIMITS].T, np.quantile(shares, [0.5, 0.025, 0.975], axis=0))


@pytest.mark.parametrize("draws", [0, 40])
def test_nonparametric_curves(draws):
    estimate = bs.turnbull("lower", "upper", bs.datasets.load("bcdeter"), draws=draws, seed=1)
    curve = estimate.survival([12, 24])
    assert_allclose((1 - curve).table()[LIMITS], 1 - curve.table()[REVERSED])


def test_bad_operands(fits):
    curve = fits["glmm"].prevalence(AGES, {"sex": "f"})
    for other in ("1", AGES, np.nan, curve):
        with pytest.raises(bs.DataError, match="one finite number"):
            other * curve
    with pytest.raises(bs.DataError, match="by zero"):
        curve / 0
    with pytest.raises(bs.DataError, match="one value for each"):
        curve.apply(np.sum)
