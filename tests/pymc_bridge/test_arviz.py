"""Users' own ArviZ calls, on the `idata` of every model."""

import numpy as np
import pytest

import bayessplines as bs

pytestmark = pytest.mark.bayes
SURVEY = bs.datasets.simulate_serosurvey(400, seed=2).round({"age": 0})
TIMES = bs.datasets.simulate_threshold(150, seed=1)
VETERAN = bs.datasets.load("veteran")
VISITS = bs.datasets.load("bcdeter")


def two_rows_each():
    data = VETERAN.assign(subject=np.arange(len(VETERAN)), start=0.0).astype({"time": float})
    rows = data.loc[data.index.repeat(2)].reset_index(drop=True)
    half = data["time"].to_numpy() / 2
    rows.loc[::2, "time"], rows.loc[::2, "status"], rows.loc[1::2, "start"] = half, 0, half
    return bs.PiecewiseExponential("Surv(start, time, status) ~ karno", rows, id="subject", cuts=8)


MODELS = {
    "seroprevalence": (lambda: bs.Seroprevalence("seropositive ~ s(age) + sex", SURVEY), SURVEY),
    "catalytic": (lambda: bs.Catalytic("seropositive ~ log(age)", SURVEY, cuts=20), SURVEY),
    "threshold": (lambda: bs.ThresholdRegression("Surv(time, event) ~ s(z) + x1", TIMES), TIMES),
    "piecewise, by subject": (two_rows_each, VETERAN),
    "intervals": (
        lambda: bs.PiecewiseExponential("Interval(lower, upper) ~ treat", VISITS),
        VISITS,
    ),
}


@pytest.mark.filterwarnings("ignore:Estimated shape parameter")
@pytest.mark.parametrize("name", MODELS)
def test_summary_loo_and_trace_plot(name):
    import arviz as az
    from matplotlib import pyplot as plt

    build, units = MODELS[name]
    model = build()
    fit = model.fit("bayes", sampler="importance", draws=500, seed=1)
    assert fit.idata.log_likelihood["outcome"].shape == (4, 500, len(units))

    first = fit.coefficients().iloc[0]
    summary = az.summary(fit.idata, var_names=["coefficients"], round_to=8)
    assert summary.loc[f"coefficients[{first.name}]", "sd"] == pytest.approx(first["se"], rel=0.01)
    assert len(az.summary(fit.idata)) > len(summary)

    loo = az.loo(fit.idata)
    elpd = loo.elpd if hasattr(loo, "elpd") else loo.elpd_loo
    table = bs.compare(model.fit(), fit).table()
    assert -2 * float(elpd) == pytest.approx(table.loc["bayes", "loo"], abs=0.1)
    assert -2 * float(elpd) == pytest.approx(table.loc["glmm", "aic"], abs=5)

    az.plot_trace(fit.idata, var_names=["coefficients"])
    assert any(len(line.get_xdata()) == 500 for ax in plt.gcf().axes for line in ax.lines)
