"""tv(s(x)), against the same columns on follow-up that is split by hand."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from storage.saved_files import reloaded

import bayessplines as bs
from bayessplines._models.hazards import interval_split

VETERAN = bs.datasets.load("veteran").rename(columns={"time": "days"})
FIXED = "tv(s(karno, bs='cr', k=3, fx=True), k=3, fx=True)"
RIDGE = 2e-4
"""Every fit has a slight ridge, which the nearly collinear columns made by hand feel."""
both = pytest.mark.parametrize("model", [bs.Cox, bs.PiecewiseExponential])


def natural(values, knots):
    """With the constant, these two span the natural cubic splines on three knots."""
    a, b, c = ((values - knot).clip(0) ** 3 for knot in knots)
    bend = (a - c) / (knots[2] - knots[0]) - (b - c) / (knots[2] - knots[1])
    return [values / 100, bend / 1e4]


def by_hand(karno, time):
    x = natural(karno, np.quantile(VETERAN["karno"].unique(), [0, 0.5, 1]))
    t = natural(time, np.quantile(VETERAN.query("status == 1")["days"].unique(), [0, 0.5, 1]))
    return pd.DataFrame({f"c{i}{j}": a * b for i, a in enumerate(x) for j, b in enumerate([1, *t])})


@pytest.mark.parametrize("whole_intervals", [False, True])
def test_without_penalties_it_is_a_cox_model_of_products(whole_intervals, monkeypatch):
    monkeypatch.setattr(interval_split, "WORTHWHILE", (0, 0) if whole_intervals else (10**9, 0))
    monkeypatch.setattr(interval_split, "_BLOCK", 1)
    data = VETERAN.rename_axis("id").reset_index()
    fit = bs.Cox(f"Surv(days, status) ~ {FIXED} + strata(trt)", data, cluster="id").fit()
    stops = np.unique(data.query("status == 1")["days"])
    rows = data.merge(pd.DataFrame({"start": np.append(0, stops[:-1]), "stop": stops}), how="cross")
    rows = rows.query("stop <= days").reset_index(drop=True)
    columns = by_hand(rows["karno"], rows["stop"])
    outcome = "Surv(start, stop, status * (stop == days))"
    plain = bs.Cox(
        f"{outcome} ~ {' + '.join(columns)} + strata(trt)", rows.join(columns), cluster="id"
    ).fit()
    assert fit.loglik == pytest.approx(plain.loglik, abs=1e-7)

    ours = fit.effect("karno", [30, 80], {"time": [20, 100]}, reference=60).table()
    pair = (by_hand(x, ours["time"]) for x in (ours["karno"], 60 + 0 * ours["karno"]))
    theirs = plain.hazard_ratio(*pair).table()
    assert_allclose(ours[["estimate", "se"]], theirs[["estimate", "se"]], RIDGE)

    first = rows.join(columns).query("id == 0")
    theirs, ours = plain.survival(60, first, id="id").table(), fit.survival(60, data[:1]).table()
    assert_allclose(ours[["estimate", "se"]], theirs[["estimate", "se"]], RIDGE)

    beta, variance = plain.coefficients()["estimate"], plain.covariance()
    tests = fit.tests().set_index("test")
    nulls = {"overall": "c", "nonlinear": "c1", "time-varying": "c.[12]"}
    for test, pattern in nulls.items():
        own = beta.filter(regex=pattern)
        statistic = own @ np.linalg.solve(variance.loc[own.index, own.index], own)
        assert_allclose(
            tests.loc[test, ["df", "statistic"]].astype(float), [len(own), statistic], RIDGE
        )


@both
def test_the_effect_is_its_steady_shape_and_a_departure_that_averages_zero(model, tmp_path):
    fit = model("Surv(days, status) ~ tv(s(karno, sp=100), sp=[6, 1.5])", VETERAN).fit()
    events = VETERAN.query("status == 1")["days"]
    assert abs(fit.term("tv(s(karno))", {"karno": 30, "time": events}).estimate.mean()) < 1e-10
    at = {"karno": [30, 60], "time": 20}
    whole = fit.term("tv(s(karno))", at).estimate + fit.term("s(karno)", at).estimate
    effect = fit.effect("karno", 30, {"time": 20}, reference=60)
    assert_allclose(np.log(effect.estimate), whole[0] - whole[1])
    assert fit.tests().set_index("test").loc["time-varying", "p_value"] < 0.02
    assert fit.constancy_test().index.tolist() == ["tv(s(karno))"]

    people = {"karno": [30, 50, 80]}
    each, mean = (fit.survival(50, people, average=own).estimate for own in (False, True))
    assert_allclose(mean, each.mean(), 1e-6)
    assert_allclose(each[1], fit.survival(50, {"karno": 50}).estimate)
    for rows in (True, False):
        loaded = reloaded(fit, tmp_path, rows=rows)
        assert loaded.tests().equals(fit.tests())
        assert_allclose(loaded.effect("karno").estimate, fit.effect("karno").estimate, 1e-3)


def test_the_surface_is_drawn_and_reported(tmp_path):
    fit = bs.Cox("Surv(days, status) ~ tv(s(karno, sp=100), sp=2) + age", VETERAN).fit()
    ax = fit.plot_surface("karno", reference=70)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("days", "karno")
    assert ax.get_title("left") == "Hazard ratio against karno = 70"
    with pytest.raises(bs.DataError, match="changes with time"):
        fit.plot_surface("age")
    assert fit.proportional_hazards_test().index.tolist() == ["age", "global"]
    bs.report(fit, tmp_path / "a.html")
    assert "The effect of karno over time" in (tmp_path / "a.html").read_text("utf-8")


def test_options_go_to_the_steady_shape_or_to_the_surface():
    for terms in (
        "tv(s(karno, k=6, sp=9), k=[3, 4], sp=1)",
        "s(karno, k=6, sp=9) + tv(s(karno), k=[3, 4], sp=1)",
    ):
        table = bs.Cox(f"Surv(days, status) ~ {terms}", VETERAN).fit().smooths()
        assert table["k"].tolist() == [6, 12, 12] and table["sp"].tolist()[1:] == [1, 1]


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ("tv(s(karno, by=trt))", "takes no by="),
        ("tv(s(karno), bs='ps')", "only k, fx and sp"),
        ("tv(s(trt))", "distinct values"),
        ("tv(s(karno)) + tv(karno)", "cannot tell these terms apart"),
        ("tv(s(karno)) + karno", "cannot tell these terms apart"),
        ("tv(s(time))", "rename the column"),
    ],
)
def test_what_makes_no_surface_is_refused(terms, message):
    with pytest.raises(bs.FormulaError, match=message):
        bs.Cox(f"Surv(days, status) ~ {terms}", VETERAN.assign(time=VETERAN["age"]))
