"""Corrected bands against a plain, slow mixture over a grid of σ."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import bayessplines as bs
from bayessplines._fitting.laplace import Laplace

AGES = pd.DataFrame({"age": [2.0, 5, 12, 30, 55] * 2, "sex": ["f"] * 5 + ["m"] * 5})


def slow_se(model, method, count):
    """Every combination of `count` values of each σ, weighted by REML and the half-t prior."""
    fitted = model.fit(method, bands="conditional")._state
    laplace, columns = Laplace(fitted.problem), fitted.design.columns(AGES)
    grid, log_weights, squares = np.geomspace(2e-3, 15, count), [], []
    for sd in map(np.array, product(grid, repeat=len(fitted.estimate.log_sp))):
        point = laplace(-2 * np.log(sd))
        log_weights.append(np.sum(stats.t.logpdf(sd / 2.5, 3) + np.log(sd)) - point.value)
        shift = columns(point.mode.theta) - columns(fitted.estimate.theta)
        squares.append(columns.variance(point.mode.covariance) + shift**2)
    return np.sqrt(special.softmax(log_weights) @ np.array(squares))


@pytest.mark.parametrize("method", ["glmm", "pl"])
@pytest.mark.parametrize("term", ["s(age, bs='tp')", "s(age, bs='age')"])
@pytest.mark.parametrize("kind", [bs.Seroprevalence, bs.Catalytic])
def test_one_sigma(people, kind, term, method):
    model = kind(f"seropositive ~ {term}", people)
    se = model.fit(method, bands="corrected").predict(AGES).table()["se"]
    assert_allclose(se, slow_se(model, method, 60), rtol=0.02)


@pytest.mark.parametrize(
    ("terms", "rtol"), [("s(age, bs='age', by=sex)", 0.01), ("s(age, bs='age') + re(sex)", 0.05)]
)
def test_two_sigmas(people, terms, rtol):
    model = bs.Seroprevalence(f"seropositive ~ {terms}", people)
    assert_allclose(model.fit().predict(AGES).table()["se"], slow_se(model, "glmm", 22), rtol=rtol)


def test_a_sigma_of_zero_still_widens_the_bands():
    ages = np.arange(1.0, 61.0)
    data = {"age": ages, "pos": np.round(-200 * np.expm1(-0.04 * ages)), "total": [200] * 60}
    model = bs.Catalytic("Counts(pos, total) ~ s(age, bs='age')", data, age_band=0)
    assert model.fit().edf == pytest.approx(1, abs=0.01)
    se = model.fit().predict(AGES).table()["se"]
    assert_allclose(se, slow_se(model, "glmm", 60), rtol=0.02)
    assert (se > 1.5 * model.fit(bands="conditional").predict(AGES).table()["se"]).all()


@pytest.mark.parametrize(
    ("kind", "terms", "bands"),
    [
        (bs.Seroprevalence, "s(age, bs='tp')", "conditional"),
        (bs.Seroprevalence, "s(age)", "corrected"),
        (bs.Catalytic, "s(age)", "corrected"),
        (bs.Catalytic, "1", "conditional"),
    ],
)
def test_the_default_bands_leave_the_estimate_alone(people, kind, terms, bands):
    model = kind(f"seropositive ~ {terms}", people)
    for method in ("pl", "glmm"):
        default, plain = (
            model.fit(method, bands=given).prevalence([3, 30]).table()
            for given in (None, "conditional")
        )
        assert (default.attrs["bands"], plain.attrs["bands"]) == (bands, "conditional")
        assert_allclose(default["estimate"], plain["estimate"], rtol=1e-12)
