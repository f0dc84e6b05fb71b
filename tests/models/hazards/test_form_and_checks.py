"""The model is the one that is printed, and its checks tell a true model from a false one."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayessplines as bs


def trial():
    """Simulated: the control hazard is 0.5, and the log ratio -2 + 2t."""
    rng = np.random.default_rng(0)
    x, need = np.arange(3000) % 2, rng.exponential(size=3000)
    t = np.where(x, np.log1p(4 * np.exp(2) * need) / 2, 2 * need)
    return pd.DataFrame({"t": np.minimum(t, 2), "e": t < 2, "x": x, "arm": np.array(["a", "b"])[x]})


@pytest.mark.parametrize(
    ("by", "term", "control"), [("x", "tv(x)", 0), ("arm", "tv(arm)[T.b]", "a")]
)
def test_a_constant_baseline_is_that_of_the_control_arm(by, term, control):
    fit = bs.PiecewiseExponential(f"Surv(t, e) ~ tv({by})", trial(), baseline="1").fit()
    table = fit.term(term, [0.1, 1, 1.8]).table()
    assert (abs(table.estimate - [-1.8, 0, 1.6]) < 2.5 * table.se).all()
    hazard = fit.hazard([0.1, 1.8], {by: control}).estimate
    assert_allclose(hazard, fit.coefficients(exponentiate=True)["estimate"].item())
    assert hazard[0] == pytest.approx(0.5, abs=0.04)
    assert f"for someone with {by} = {control}" in " ".join(fit.summary().split())


def test_far_from_zero_the_baseline_holds_at_the_mean_and_the_report_says_so(tmp_path):
    data = trial()[:600].assign(x=lambda d: d.x + 50)
    fit = bs.PiecewiseExponential(
        "Surv(t, e) ~ tv(x, k=3, fx=True)", data, baseline="1", cuts=8
    ).fit()
    assert np.ptp(fit.hazard([0.1, 1.8], {"x": 50.5}).estimate) < 1e-12
    bs.report(fit, tmp_path / "a.html")
    page = (tmp_path / "a.html").read_text("utf-8")
    assert "x − 50.5 · <i>f</i><sub>1</sub>(<i>t</i>)" in page
    assert "for someone with x = 50.5" in page


def yearly(shape, late_entry=False):
    t = 4 * np.random.default_rng(1).weibull(shape, 500)
    entry = late_entry * (np.arange(500) % 2)
    table = {
        "entry": entry,
        "left": np.floor(t).clip(0, 6),
        "right": np.where(t < 6, np.ceil(t), np.inf),
    }
    return pd.DataFrame(table)[t > entry]


@pytest.mark.parametrize("late_entry", [False, True])
def test_misfit_is_found_among_events_in_intervals(late_entry):
    formula = "Interval(left, right, entry=entry) ~ 1"
    false, true = (
        bs.PiecewiseExponential(formula, yearly(shape, late_entry), baseline="1").fit()
        for shape in (4, 1)
    )
    assert "fits badly" in false.summary() and "fits badly" not in true.summary()


def test_misfit_takes_away_the_green_banner(tmp_path):
    fit = bs.PiecewiseExponential("Interval(left, right) ~ 1", yearly(4), baseline="1").fit()
    bs.report(fit, tmp_path / "a.html")
    page = (tmp_path / "a.html").read_text("utf-8")
    assert "fits badly" in page and 'class="verdict passed"' not in page


@pytest.mark.parametrize("model", [bs.Cox, bs.PiecewiseExponential])
def test_a_true_frailty_model_passes_its_checks(model, monkeypatch):
    rng, pair = np.random.default_rng(2), np.repeat(np.arange(250), 2)
    t, lost = rng.exponential(np.exp(rng.normal(size=250))[pair]), rng.uniform(0, 6, 500)
    data = {"t": np.minimum(t, lost), "e": t < lost, "pair": pair}
    fit, drawn = model("Surv(t, e) ~ re(pair, sp=1)", data).fit(), []
    monkeypatch.setattr(
        "bayessplines._plots.survival.draw_residuals", lambda *own: drawn.extend(own)
    )
    fit.plot_residuals()
    _, residual, survival, se = drawn
    assert np.mean(abs(survival - np.exp(-residual)) > 1.96 * se) < 0.05
    table = fit.check_survival([0.2, 0.5, 1, 2, 3])
    assert (abs(table.fitted - table.observed) < 1.96 * table.se).all()


@pytest.mark.parametrize("outcome", ["Surv(t, e)", "Interval(t, right)"])
@pytest.mark.parametrize("model", [bs.PiecewiseExponential, bs.ThresholdRegression])
def test_events_at_time_zero_are_kept(model, outcome):
    """Simulated: whole days, rounded down, so that many have the event on day 0."""
    days = np.floor(np.random.default_rng(3).wald(4, 2, 600))
    data = {"t": days.clip(0, 9), "e": days < 9, "right": np.where(days < 9, days, np.inf)}
    with pytest.warns(bs.DataWarning, match=f"{sum(days == 0)} events at time 0.* as 0.5"):
        fit = model(f"{outcome} ~ 1", data).fit()
    assert fit.survival(3.5).estimate[0] == pytest.approx(np.mean(days > 3.5), abs=0.04)
