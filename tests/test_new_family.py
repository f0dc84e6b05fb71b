"""A new model needs one folder, tests/poisson, and one line of registration."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from poisson.model import Poisson

import bayessplines as bs
from bayessplines import _families


@pytest.fixture(autouse=True)
def registered(monkeypatch):
    monkeypatch.setattr(_families, "FAMILIES", [*_families.FAMILIES, "poisson"])


@pytest.fixture
def weeks():
    week, region = np.tile(np.arange(52), 2), np.repeat(["north", "south"], 52)
    rate = np.exp(2 + np.sin(week / 8) + 0.5 * (region == "south"))
    return pd.DataFrame(
        {"week": week, "region": region, "cases": np.random.default_rng(1).poisson(rate)}
    )


def test_it_agrees_with_statsmodels(weeks):
    import statsmodels.formula.api as smf

    fit, peer = (
        Poisson("cases ~ week + region", weeks, "week").fit(),
        smf.poisson("cases ~ week + region", weeks).fit(disp=False),
    )
    assert_allclose(
        fit.coefficients().loc[peer.params.index, ["estimate", "se"]].T,
        [peer.params, peer.bse],
        rtol=1e-5,
    )
    assert fit.loglik == pytest.approx(peer.llf)


@pytest.mark.parametrize("rows", [True, False])
def test_it_is_fitted_compared_saved_pickled_and_reported(weeks, rows, tmp_path):
    model = Poisson("cases ~ s(week) + region", weeks, "week")
    fits = bs.compare(model.fit("pl"), model.fit("glmm"))
    bs.save(fits, tmp_path / "cases.fit", rows=rows)
    loaded = pickle.loads(pickle.dumps(bs.load(tmp_path / "cases.fit")))
    assert loaded.table().equals(fits.table())
    bs.report(loaded, tmp_path / "cases.html")
    page = (tmp_path / "cases.html").read_text("utf-8")
    assert all(words in page for words in ("Poisson counts", "Rate ratio", "Rate, by fit"))
