"""Surveys as papers have them: a few wide bands of age, an imperfect test, and a step in time."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayessplines as bs

# Simulated counts. The sexes differ one way in the young, and the other way in the old.
BANDS = pd.DataFrame(
    {
        "low": np.repeat([5, 20, 40, 60], 2),
        "high": np.repeat([20, 40, 60, 85], 2),
        "sex": ["f", "m"] * 4,
        "positive": [6, 9, 70, 100, 170, 180, 190, 100],
        "tested": 1000,
    }
)


def test_a_curve_does_not_swing_within_wide_bands_to_mimic_an_interaction():
    model = bs.Seroprevalence(
        "Counts(positive, tested) ~ s(age) + sex", BANDS, age_band=("low", "high")
    )
    table = model.fit().prevalence([30, 41, 50, 70], {"sex": "f"}).table()
    assert table["lower"].min() > 0.05 and table["upper"].max() < 0.25


def test_one_group_with_only_false_positives_leaves_the_others_their_robust_limits():
    rng = np.random.default_rng(1)
    data = pd.DataFrame({"group": np.tile(list("abc"), 2000), "village": np.arange(6000) // 200})
    data["y"] = rng.random(6000) < data["group"].map({"a": 0.005, "b": 0.1, "c": 0.2})
    model = bs.Seroprevalence("y ~ group", data, specificity=0.98, cluster="village")
    with pytest.warns(bs.FitWarning):
        table = model.fit().prevalence(newdata={"group": ["b", "c"]}).table()
    assert_allclose(table["upper"] - table["lower"], [0.027, 0.036], rtol=0.4)


@pytest.fixture(scope="module")
def controlled():
    ages = np.arange(1, 61)
    hazard = 0.01 * np.minimum(ages + 0.5, 30) + 0.04 * np.maximum(ages + 0.5 - 30, 0)
    data = {"age": ages, "year": 2000, "n": 200, "y": np.round(-200 * np.expm1(-hazard))}
    return bs.Catalytic("Counts(y, n) ~ I(year > 1970)", data, period="year").fit()


def test_the_effect_of_the_date_runs_over_the_years_lived(controlled):
    table = controlled.effect("year").table()
    assert table["year"].min() < 1945
    assert_allclose(table["estimate"].iloc[[0, -1]], [4, 1], rtol=0.05)


def test_the_limits_of_a_flat_peak_hold_all_of_it(controlled):
    peak = controlled.force_by_year().peak().iloc[0]
    assert peak["lower"] < 1945 < peak["estimate"] < peak["upper"] == 1970


def test_r0_is_refused_where_transmission_changes(controlled):
    census = {"age": np.arange(60), "year": 2000, "people": 1}
    with pytest.raises(bs.DataError, match="need steady transmission"):
        controlled.reproduction_number(census, "people")
