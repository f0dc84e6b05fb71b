import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayessplines as bs

AGES = np.arange(0.05, 75, 0.1)


def exact(prevalence):
    age = np.arange(0.0, 76.0)
    return pd.DataFrame({"age": age, "pos": (10**7 * prevalence(age)).round(), "n": 10**7})


BAYES = {"method": "bayes", "sampler": "importance", "seed": 1, "draws": 300}


@pytest.mark.parametrize("mixing", ["homogeneous", "proportional"])
@pytest.mark.parametrize("options", [{}, BAYES])
def test_a_constant_force_has_the_closed_form(mixing, options):
    fit = bs.Catalytic("Counts(pos, n) ~ 1", exact(lambda a: -np.expm1(-0.1 * a)), age_band=0).fit(
        **options
    )
    r0, expected = fit.reproduction_number({"age": AGES}, mixing=mixing), 7.5 / -np.expm1(-7.5)
    assert r0.estimate == pytest.approx(expected, abs=1e-3)
    assert "lifelong immunity" in r0.table()["assumes"][0]
    threshold = fit.herd_immunity_threshold({"age": AGES}, mixing=mixing)
    assert_allclose(threshold.draws, 1 - 1 / r0.draws)


@pytest.mark.filterwarnings("ignore::bayessplines.ExtrapolationWarning")
def test_a_weibull_force_in_a_weighted_population():
    data = exact(lambda a: -np.expm1(-((a / 25) ** 1.5)))[1:]
    fit = bs.Seroprevalence("Counts(pos, n) ~ log(age)", data, "cloglog").fit()
    people, free = np.exp(-AGES / 40), np.exp(-((AGES / 25) ** 1.5))
    for mixing, weight in (("homogeneous", people), ("proportional", people * AGES)):
        found = fit.reproduction_number({"age": AGES, "people": people}, "people", mixing)
        assert found.estimate == pytest.approx(weight.sum() / (weight @ free), rel=1e-5)
    with pytest.raises(bs.DataError, match="mixing"):
        fit.reproduction_number({"age": AGES}, mixing="assortative")


def test_a_population_that_lacks_the_young_is_warned_of():
    fit = bs.Catalytic("Counts(pos, n) ~ 1", exact(lambda a: -np.expm1(-0.1 * a))).fit()
    with pytest.warns(bs.DataWarning, match="no one under 18"):
        fit.reproduction_number({"age": range(18, 70)})
