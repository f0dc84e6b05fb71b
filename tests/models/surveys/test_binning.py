"""Fits that go through binned ages have the answers of those that do not."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayessplines as bs
from bayessplines._models.surveys import setup
from bayessplines._state import state_of

pytestmark = pytest.mark.filterwarnings("ignore::bayessplines.FitWarning")
AT = {"age": [0.5, 3, 10, 30, 55], "sex": "f"}
TERMS = ["s(age, bs='age', k=6) + sex", "age + I(age > 7.3)"]


def both_ways(terms, n, monkeypatch, **options):
    model = bs.Seroprevalence(f"seropositive ~ {terms}", bs.datasets.simulate_serosurvey(n, seed=1))
    assert state_of(model).binned_likelihood(model._built[0].design) is not None
    quick = model.fit(**options, seed=1)
    monkeypatch.setattr(setup, "binned", lambda survey, age: None)
    return quick, model.fit(**options, seed=1)


@pytest.mark.parametrize("terms", TERMS)
def test_a_mixed_model(terms, monkeypatch):
    quick, exact = both_ways(terms, 12_000, monkeypatch)
    assert (quick.score, quick.loglik) == pytest.approx((exact.score, exact.loglik), abs=1e-3)
    pd.testing.assert_frame_equal(quick.predict(AT).table(), exact.predict(AT).table(), atol=1e-4)


@pytest.mark.parametrize("terms", TERMS)
def test_a_posterior(terms, monkeypatch):
    quick, exact = both_ways(
        terms, 1000, monkeypatch, method="bayes", sampler="importance", draws=500
    )
    state, tables = state_of(quick), [fit.predict(AT).table() for fit in (quick, exact)]
    assert (abs(tables[0]["estimate"] - tables[1]["estimate"]) < 0.1 * tables[1]["se"]).all()
    recorded = state.estimate.posterior.statistics["loglik"].ravel()
    assert_allclose(recorded, state.likelihood.values(state.parameters.draws), atol=0.03)
    if "I(" in terms:  # a jump cannot be interpolated, so the real likelihood is sampled
        assert np.array_equal(quick.predict(AT).draws, exact.predict(AT).draws)


def test_a_term_with_no_value_between_the_ages_has_no_binned_likelihood():
    model = bs.Seroprevalence("seropositive ~ age + re(age)", bs.datasets.simulate_serosurvey(1000))
    assert state_of(model).binned_likelihood(model._built[0].design) is None
