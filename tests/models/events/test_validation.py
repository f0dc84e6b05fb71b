"""Validation against pair-by-pair sums, numerical influence and fits made by hand."""

import pickle
import runpy

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from report.pages import run
from support import ROOT, jacobian

import bayessplines as bs
from bayessplines._models.events.validation.run import deal

pytestmark = pytest.mark.filterwarnings("ignore:The limits may be too narrow at")


def cohort(n, seed):
    """Simulated, with ties among the times and among the risks."""
    rng = np.random.default_rng(seed)
    x, z = rng.integers(0, 4, n), rng.normal(size=n)
    time, lost = rng.exponential(10 * np.exp(-x / 2)), rng.uniform(0, 20, n)
    seen = np.ceil(np.minimum(time, lost))
    return pd.DataFrame({"time": seen, "event": time < lost, "x": x, "z": z, "g": np.arange(n) % 5})


def plainly(w, time, event, risk, t, fold=0):
    """Every measure from its definition, for rows with these weights."""
    pair = np.outer(w, w) * (np.equal.outer(fold, fold))
    right = (np.sign(np.subtract.outer(risk, risk)) + 1) / 2
    first = event[:, None] & (np.less.outer(time, time) | (np.equal.outer(time, time) & ~event))
    uncensored = np.ones(len(w))
    for u in np.unique(time[~event & (time <= t)]):
        lost = w[~event & (time == u)].sum()
        uncensored[time > u] *= 1 - lost / (lost + w[time > u].sum())
    case, control = event & (time <= t), time > t
    v, mixed = w * (case | control) / uncensored, np.outer(case / uncensored, control / uncensored)
    observed = v @ case / w.sum()
    brier, null = (v @ (case - p) ** 2 / w.sum() for p in (risk, observed))
    shares = [np.average(right, weights=pair * kind) for kind in (first, mixed)]
    return np.array([*shares, brier, null, 1 - brier / null, observed * w.sum() / (w @ risk)])


@pytest.mark.parametrize("model", [bs.Cox, bs.PiecewiseExponential, bs.ThresholdRegression])
def test_measures_and_their_standard_errors_follow_their_definitions(model):
    fit, new = model("Surv(time, event) ~ x", cohort(200, 1)).fit(), cohort(60, 2)
    given = new["time"].to_numpy(), new["event"].to_numpy(), 1 - fit.survival(5, new).estimate, 5
    table = fit.validate(new, 5).table()
    assert_allclose(table["estimate"], plainly(np.ones(60), *given), rtol=1e-10)
    influence = jacobian(lambda w: plainly(w, *given), np.ones(60))
    assert_allclose(table["se"], np.linalg.norm(influence, axis=1), rtol=1e-6)
    assert ((table["lower"] < table["estimate"]) & (table["estimate"] < table["upper"])).all()


@pytest.mark.parametrize(
    "make",
    [
        lambda rows: bs.Cox("Surv(time, event) ~ x + z + strata(g)", rows),
        lambda rows: bs.ThresholdRegression("Surv(time, event) ~ x + z", rows),
    ],
)
def test_cross_validation_predicts_each_fold_from_a_fit_to_the_others(make):
    data, risk, fold = cohort(200, 3), np.zeros(200), np.zeros(200)
    fit = make(data).fit()
    for i, rows in enumerate(deal(fit._state.setup.data, 3, np.random.default_rng(7), data.event)):
        risk[rows] = 1 - make(data.drop(rows)).fit().survival(5, data.iloc[rows]).estimate
        fold[rows] = i
    given = data["time"].to_numpy(), data["event"].to_numpy(), risk, 5, fold
    found = fit.validate(times=5, folds=3, seed=7).table()["estimate"]
    assert_allclose(found, plainly(np.ones(200), *given), rtol=1e-5)


def test_a_cluster_stays_in_one_fold_and_counts_once():
    data = cohort(100, 4).rename_axis("pair").reset_index()
    once, twice = (
        bs.Cox("Surv(time, event) ~ x + z", rows, "breslow", cluster="pair")
        .fit()
        .validate(times=5, folds=3, seed=1)
        .table()
        for rows in (data, pd.concat([data, data]))
    )
    assert_allclose(twice[["estimate", "se"]], once[["estimate", "se"]], rtol=1e-6)


def test_calibration_is_kaplan_meier_within_groups_of_risk():
    from statsmodels.duration.survfunc import SurvfuncRight

    fit, new = bs.Cox("Surv(time, event) ~ x", cohort(200, 1)).fit(), cohort(300, 2)
    table = fit.validate(new, 3).calibration()
    assert table["n"].tolist() == new["x"].value_counts().sort_index().tolist()
    assert_allclose(table["predicted"], 1 - fit.survival(3, {"x": range(4)}).estimate)
    for x, rows in new.groupby("x"):
        curve = SurvfuncRight(rows["time"], rows["event"])
        last = np.flatnonzero(curve.surv_times <= 3)[-1]
        expected = 1 - curve.surv_prob[last], curve.surv_prob_se[last]
        assert_allclose(table.loc[x, ["observed", "se"]], expected)


def test_new_groups_get_no_random_effect_and_dropped_rows_are_told():
    fit = bs.Cox("Surv(time, event) ~ x + re(g, sp=1)", cohort(200, 1)).fit()
    new = cohort(100, 2)
    with pytest.warns(bs.DataWarning, match="Dropped 1 of 100"):
        found = fit.validate(new.assign(x=new["x"].mask(new.index == 0), g=new["g"] + 3), 5)
    assert found.table().equals(fit.validate(new[1:].drop(columns="g"), 5).table())
    assert "Dropped 1 of 100" in pickle.loads(pickle.dumps(found)).summary()


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("Surv(time, event) ~ x", {}, "either new data or a number of folds"),
        ("Surv(time, event) ~ x", {"folds": 90}, "Use fewer folds"),
        ("Surv(time, event) ~ x", {"folds": 3, "times": [0.5, 5, 99]}, "validated at 0.5, 99"),
        ("Surv(time, event) ~ marker(g, bs='const')", {"folds": 3}, "not known at time 0"),
        ("Surv(g + 50, g + 50 + time, event) ~ x", {"folds": 3, "times": 55}, "each one's entry"),
        ("Interval(time, time + 1) ~ x", {"folds": 3}, "lie in an interval"),
    ],
)
@pytest.mark.filterwarnings("ignore::bayessplines.DataWarning")
def test_what_cannot_be_validated_is_refused(formula, options, message):
    fit = bs.PiecewiseExponential(formula, cohort(100, 1), baseline="1").fit()
    with pytest.raises(bs.DataError, match=message):
        fit.validate(**options)


def test_the_command_validates_a_fit_saved_without_its_rows(tmp_path, capsys):
    fit, new = bs.Cox("Surv(time, event) ~ x", cohort(200, 1)).fit(), cohort(100, 2)
    bs.save(fit, tmp_path / "a.fit", rows=False)
    new.to_csv(tmp_path / "new.csv")
    arguments = "validate", tmp_path / "a.fit", tmp_path / "new.csv", "--at", "5", "--out", tmp_path
    status, output, _ = run(capsys, *arguments)
    assert not status and "concordance" in output
    written = pd.read_csv(next(tmp_path.rglob("validation_measures.csv")))
    assert_allclose(written["estimate"], fit.validate(new, 5).table()["estimate"])
    assert "needs the individual rows" in run(capsys, *arguments[:2], "--folds", "3")[2]


@pytest.mark.filterwarnings("ignore::bayessplines.ExtrapolationWarning")
def test_the_example_ends_in_a_report(tmp_path, monkeypatch):
    monkeypatch.setattr("sys.argv", ["validation.py", str(tmp_path)])
    runpy.run_path(ROOT / "examples/validation.py")
    assert "predicts too few events by 1826" in (tmp_path / "validation.html").read_text("utf-8")


@pytest.mark.parametrize("stragglers", [0, 1])
def test_those_censored_at_the_very_time_are_known_to_be_event_free(stragglers):
    rng = np.random.default_rng(3)
    x = rng.normal(size=300)
    time = rng.exponential(3000 * np.exp(-x))
    data = pd.DataFrame({"time": np.minimum(time, 1826), "event": time < 1826, "x": x})
    data.loc[data.index[~data["event"]][:stragglers], "time"] = 1830
    fit, case = bs.Cox("Surv(time, event) ~ x", data).fit(), data["event"].to_numpy()
    risk = 1 - fit.survival(1826, data).estimate
    found = fit.validate(data, [1826]).table().set_index("measure")["estimate"]
    assert found["auc"] == pytest.approx(np.greater.outer(risk[case], risk[~case]).mean())
    assert found["brier"] == pytest.approx(((case - risk) ** 2).mean())


def test_the_summary_and_the_page_say_that_the_risk_ignores_competing_causes(tmp_path):
    data = cohort(200, 1).assign(cause=lambda d: d["event"] * (1 + d["g"] % 2))
    checked = bs.Cox("Surv(time, cause == 1) ~ x", data).fit().validate(data, 5)
    bs.report(checked, tmp_path / "a.html")
    for text in (str(checked.summary()), (tmp_path / "a.html").read_text("utf-8")):
        words = " ".join(text.split())
        assert "risk if nothing else could happen" in words and "bs.competing" in words


def test_weights_and_counts_in_the_new_data_are_used():
    """Counts are repeated rows, and a sampling weight's variance is its row's squared influence."""
    data = bs.datasets.load("veteran").assign(w=lambda d: 1 + d["age"] % 3 + 2 * (1 - d["status"]))
    repeated = data.loc[data.index.repeat(data["w"])].drop(columns="w").reset_index(drop=True)
    counted = bs.Cox("Surv(time, status) ~ karno", data, counts="w").fit()
    ours, theirs = (counted.validate(each, [50, 110], groups=3) for each in (data, repeated))
    pd.testing.assert_frame_equal(ours.table(), theirs.table())
    pd.testing.assert_frame_equal(ours.calibration(), theirs.calibration())

    fit, some = bs.Cox("Surv(time, status) ~ karno", data, weights="w").fit(), data[::3]

    def measures(moved=None):
        weights = some["w"] * (1 + 1e-6 * (some.index == moved))
        return fit.validate(some.assign(w=weights), 90, groups=1).table()

    base = measures()
    influences = [(measures(row)["estimate"] - base["estimate"]) / 1e-6 for row in some.index]
    np.testing.assert_allclose(base["se"], np.linalg.norm(influences, axis=0), rtol=1e-4)
