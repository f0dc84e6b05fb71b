"""tv() and since() where the effect changes much faster than follow-up is long."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayessplines as bs

DAYS, WINDOW = 3650, 28


@pytest.fixture(scope="module")
def cohort():
    """Simulated, in whole days. For 28 days the hazard is 4 times as high if x is 1, and for 28
    days after the onset it is 10 times as high. At first it is high for everyone."""
    rng, n, day = np.random.default_rng(1), 2500, np.arange(1, DAYS + 1)
    x, onset = rng.integers(0, 2, (n, 1)), rng.integers(0, DAYS, (n, 1))
    hazard = np.where(day <= 90, 0.002, 0.0003) * np.where(day <= WINDOW, 4.0**x, 1)
    hazard *= np.where((onset < day) & (day <= onset + WINDOW), 10, 1)
    time = (hazard.cumsum(axis=1) < rng.exponential(size=(n, 1))).sum(axis=1) + 1
    columns = {"t": np.minimum(time, DAYS), "event": time <= DAYS}
    return pd.DataFrame(columns | {"x": x[:, 0], "onset": onset[:, 0]})


def split(data):
    edges = np.column_stack([0 * data.t, 0 * data.t + WINDOW, data.onset, data.onset + WINDOW])
    edges = np.sort(np.column_stack([edges, data.t]).clip(max=data[["t"]].to_numpy()), axis=1)
    rows = data.loc[data.index.repeat(4)].reset_index(drop=True)
    rows = rows.assign(start=edges[:, :-1].ravel(), stop=edges[:, 1:].ravel()).query("stop > start")
    lag = rows.stop - rows.onset
    return rows.assign(
        event=rows.event & (rows.stop == rows.t),
        early=rows.x * (rows.stop <= WINDOW),
        late=rows.x * (rows.stop > WINDOW),
        during=1 * lag.between(1, WINDOW),
        after=1 * (lag > WINDOW),
    )


@pytest.mark.parametrize("unit", [1, 0.1])
@pytest.mark.parametrize("model", [bs.Cox, bs.PiecewiseExponential])
@pytest.mark.filterwarnings("ignore:.*at the very time of the event")
def test_steps_give_the_fit_of_split_rows(cohort, model, unit):
    free = {"cuts": unit * np.array([WINDOW, 90, 1000]), "baseline": "s(time, k=4, fx=True)"}
    options = {} if model is bs.Cox else free
    data, rows = cohort.assign(t=cohort.t * unit, onset=cohort.onset * unit), split(cohort)
    rows = rows.assign(start=rows.start * unit, stop=rows.stop * unit)
    step = f"bs='step', knots=[{WINDOW * unit:g}], fx=True"
    ours = model(f"Surv(t, event) ~ tv(x, {step}) + since(onset, {step})", data, **options).fit()
    formula = "Surv(start, stop, event) ~ early + late + during + after"
    plain = model(formula, rows, **options).fit()
    at = unit * np.array([10, 100])
    found = pd.concat([ours.term(name, at).table() for name in ("tv(x)", "since(onset)")])
    expected = plain.coefficients().loc[["early", "late", "during", "after"]]
    assert_allclose(found[["estimate", "se"]], expected[["estimate", "se"]], atol=1e-5)
    assert ours.loglik == pytest.approx(plain.loglik, abs=1e-5)

    # Someone with x = 1 and an onset on day 500 passes through all four effects.
    ends = unit * np.array([WINDOW, 500, 500 + WINDOW, 2000])
    early, late, during, after = expected["estimate"]
    ratios = np.exp([early, late, late + during, late + after])
    baseline = plain.baseline(ends).estimate
    assert_allclose(ours.baseline(ends).estimate, baseline, rtol=1e-4)
    survival = ours.survival(ends, {"x": 1, "onset": 500 * unit}).estimate
    assert_allclose(-np.log(survival), np.cumsum(np.diff(baseline, prepend=0) * ratios), rtol=1e-4)


@pytest.mark.parametrize("term", ["tv(x)", "since(onset)"])
def test_a_grid_follows_close_knots(cohort, term):
    formula = f"Surv(t, event) ~ {term[:-1]}, bs='ns', knots=[14, 28, 56, 200], fx=True)"
    exact, grid = (bs.Cox(formula, cohort[:1000], time_grid=g).fit() for g in (DAYS, 50))
    assert "50 intervals" in grid.summary()
    assert "intervals" not in exact.summary()
    a, b = (fit.term(term, [7, 21, 42, 100, 1000]).table() for fit in (exact, grid))
    assert (np.abs(a.estimate - b.estimate) < 0.15 * a.se).all()


def test_extreme_hazards_are_named():
    rng = np.random.default_rng(2)
    x = rng.normal(size=300)
    data = pd.DataFrame({"t": rng.exponential(size=300) / np.exp(x), "x": x, "g": [0, 1] * 150})
    data.loc[7, ["t", "x"]] = data.t.min() / 2, 999
    with pytest.warns(bs.FitWarning) as caught:
        bs.Cox("Surv(t, 1) ~ x + strata(g)", data).fit()
    assert any("than most (7)" in str(each.message) for each in caught)


@pytest.mark.parametrize("terms", ["x + marker(onset, k=4)", "tv(x, k=4) + since(onset, k=4)"])
@pytest.mark.parametrize("grid", [None, 10])
def test_pooled_steps_give_each_rows_own_survival(cohort, terms, grid):
    data = cohort[:200].assign(g=[0, 1] * 100)
    fit = bs.Cox(f"Surv(t, event) ~ {terms} + strata(g)", data, time_grid=grid).fit()
    rows, times = np.flatnonzero(data.onset < data.t)[:20], np.array([0, 28, 500.5, 2000, 3650])
    with warnings.catch_warnings(action="ignore", category=bs.ExtrapolationWarning):
        survival = fit.survival(times, data.iloc[rows][["x", "onset", "g"]]).estimate
    assert_allclose(fit._cumulative_hazard(rows, times).ravel(), -np.log(survival), atol=1e-10)
