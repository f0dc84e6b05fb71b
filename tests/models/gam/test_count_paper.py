"""Counts as papers have them: in clusters, with totals and weights, and along time."""

import numpy as np
import pandas as pd
import pytest

import bayessplines as bs


def patients(seed):
    """Simulated: four counts from each of 60 patients, who differ much, but not by age."""
    rng = np.random.default_rng(seed)
    age, rate = rng.uniform(18, 42, 60), rng.lognormal(1.8, 0.8, 60)
    own = np.arange(240) // 4
    return pd.DataFrame({"id": own, "age": age[own], "y": rng.poisson(rate[own])})


@pytest.mark.filterwarnings("ignore::bayessplines.BasisWarning")
def test_overdispersed_counts_in_clusters_seldom_invent_a_curve():
    fits = [bs.GAM("y ~ s(age)", patients(i), "poisson", cluster="id").fit() for i in range(30)]
    assert np.median([fit.edf for fit in fits]) < 3
    assert (np.mean([fit.tests()["p_value"] < 0.05 for fit in fits], axis=0) < 0.15).all()


def test_an_average_weights_its_rows_by_their_totals_and_weights(tmp_path):
    data = pd.DataFrame({"x": range(8), "y": [1, 0, 2, 3, 9, 20, 2, 45], "w": [1, 3] * 4})
    data["n"] = [90, 40, 30, 10, 20, 30, 3, 50]
    fit = bs.GAM("Counts(y, n) ~ x", data, "binomial", weights="w").fit()
    bs.save(fit, tmp_path / "a.fit", rows=False)
    crude = data["w"] @ data["y"] / (data["w"] @ data["n"])
    for own in (fit, bs.load(tmp_path / "a.fit")):
        assert own.mean(data, average=True).estimate == pytest.approx(crude)
    assert fit.mean(data[["x"]], average=True).estimate == pytest.approx(
        fit.mean(data).estimate.mean()
    )


def test_an_offset_gets_no_panel_and_scattered_rows_no_empty_plot():
    data = patients(1).assign(years=np.linspace(1, 2, 240))
    fit = bs.GAM("y ~ age + offset(log(years))", data, "negative_binomial").fit()
    assert [ax.get_xlabel() for ax in fit.plot().axes] == ["age"]
    with pytest.raises(bs.DataError, match="make no curve"):
        fit.mean(data.assign(age=data["age"] + data["years"])).plot()
