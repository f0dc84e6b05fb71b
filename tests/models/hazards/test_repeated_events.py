"""Mean counts and rates, and that nothing about repeated events is called survival."""

import io
import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from report.pages import run
from scipy import stats
from storage.saved_files import reloaded
from support import jacobian

import bayessplines as bs

CGD = bs.datasets.load("cgd")
OUTCOME = "Surv(tstart, tstop, status) ~ "
ARMS = {"treat": ["placebo", "rIFN-g"]}
both = pytest.mark.parametrize("model", [bs.Cox, bs.PiecewiseExponential])


def test_the_variance_of_a_mean_count_is_the_jackknife_over_subjects():
    data = CGD[CGD["id"] <= 25]
    subject, people = pd.factorize(data["id"])[0], data[data["enum"] == 1]

    def counts(weights):
        rows = data.assign(w=weights[subject])
        fit = bs.Cox(OUTCOME + "treat + age", rows, id="id", weights="w").fit()
        return fit.mean_count([150, 300], people[:2]), fit.mean_count(300, people, average=True)

    influence = jacobian(lambda w: np.hstack([c.estimate for c in counts(w)]), np.ones(25), 1e-3)
    tables = pd.concat([curve.table() for curve in counts(np.ones(25))])
    assert_allclose(tables["se"], np.linalg.norm(influence, axis=1), 1e-3)


def test_a_constant_rate_is_the_crude_one():
    fit = bs.PiecewiseExponential(OUTCOME + "treat", CGD, id="id", baseline="1").fit()
    crude, counts = fit.rates("treat"), fit.mean_count(200, ARMS).table()
    assert crude[["subjects", "events", "person_time"]].to_numpy().tolist() == [
        [65, 56, 18524],
        [63, 20, 18953],
    ]
    assert_allclose(counts["estimate"], 200 * crude["rate"], 1e-6)
    margin = np.log(crude["upper"] / crude["rate"]) / stats.t.ppf(0.975, crude["subjects"] - 1)
    assert_allclose(counts["se"] / counts["estimate"], margin, 1e-5)
    assert_allclose(fit.hazard(300, ARMS, average=True).estimate, crude["rate"].mean(), 1e-6)


def test_the_rate_of_single_events_has_poisson_limits():
    data = {"t": [2.0, 3, 5, 10], "e": [1, 1, 0, 0], "g": list("aabb"), "n": [2, 1, 1, 3]}
    table = bs.Cox("Surv(t, e) ~ 1", data, counts="n").fit().rates("g")
    assert table[["subjects", "events", "person_time"]].to_numpy().tolist() == [
        [3, 3, 7],
        [4, 0, 35],
    ]
    assert_allclose(table[["lower", "upper"]], [[0.6187 / 7, 8.7673 / 7], [0, 3.6889 / 35]], 1e-4)


@both
def test_averages_spans_and_paths_add_up(model):
    fit, people = model(OUTCOME + "tv(treat) + age", CGD, id="id").fit(), CGD[CGD["enum"] == 1]
    each = fit.mean_count([100, 300], people).estimate.reshape(-1, 2)
    mean = fit.mean_count([100, 300], people, average=True)
    assert_allclose(mean.estimate, each.mean(axis=0), 1e-6)
    assert_allclose(np.log(mean.draws).std(axis=0), mean.table()["se"] / mean.estimate, 0.1)
    assert_allclose(fit.mean_count(300, people, given=100).estimate, np.diff(each)[:, 0])
    path = pd.DataFrame(ARMS | {"id": 1, "age": 10, "tstart": [0, 100], "tstop": [100, 300]})
    parts = fit.mean_count(100, path[:1]), fit.mean_count(300, path[1:], given=100)
    assert_allclose(fit.mean_count(300, path, id="id").estimate, sum(p.estimate for p in parts))


@both
def test_with_a_frailty_the_average_is_near_the_observed_count(model):
    fit = model(OUTCOME + "treat + re(id)", CGD).fit()
    seen = fit.check_mean_count(300, by="treat").iloc[0]
    mean = fit.mean_count(300, {"treat": "placebo"}, average=True).table().iloc[0]
    assert abs(mean["estimate"] - seen["observed"]) < seen["se"] / 2
    assert mean["se"] == pytest.approx(seen["se"], rel=0.15)
    rows = pd.DataFrame({"treat": ["rIFN-g", "placebo", "rIFN-g"], "day": [300, 300, 100]})
    own, arms = fit.mean_count("day", rows), fit.mean_count([100, 300], ARMS)
    assert_allclose(own.table().iloc[1, -4:].astype(float), mean.iloc[-4:])
    assert_allclose(own.draws, arms.draws[:, [3, 1, 2]], 1e-6)
    frail = fit.mean_count(300, {"treat": "placebo", "id": 2})
    assert frail.estimate > 2 * mean["estimate"]  # who had seven infections
    assert "Probability of no event" in repr(fit.survival(300, ARMS))


@both
@pytest.mark.parametrize("option", ["id", "cluster"])
def test_nothing_is_called_survival(model, option, tmp_path):
    fit = model(OUTCOME + "treat", CGD, **{option: "id"}).fit()
    for each in (fit, reloaded(fit, tmp_path), reloaded(fit, tmp_path, rows=False)):
        for refused in (each.survival, each.restricted_mean, each.quantile):
            with pytest.raises(bs.DataError, match="mean_count"):
                refused(0.5, ARMS)
        assert "203 rows of 128 subjects: 76 events in 44 subjects" in each.summary()
        found, expected = (f.mean_count(300, ARMS).table().iloc[:, 2:] for f in (each, fit))
        gaps = (found - expected)[["estimate", "se"]].abs().div(expected["se"], axis=0)
        assert gaps.max(axis=None) <= (0 if each._state.setup.has_rows else 0.25)  # once pooled
    assert reloaded(fit, tmp_path).rates("treat").equals(fit.rates("treat"))
    if option == "id":
        bs.report(fit, tmp_path / "a.html")
        page = (tmp_path / "a.html").read_text("utf-8")
        assert not re.search(r"[Ss]urvival|[Hh]azard|enter late|not yet had", page)
        assert "Rate ratio" in page and "18,524" in page


def test_what_is_not_known_to_be_repeated_has_no_mean_count():
    with pytest.warns(bs.DataWarning, match="name the subjects with id="):
        unnamed = bs.Cox(OUTCOME + "treat", CGD).fit()
    first = bs.Cox(OUTCOME + "treat", CGD[CGD["enum"] == 1], cluster="center").fit()
    for fit in (unnamed, first):
        with pytest.raises(bs.DataError, match="no one is known to be followed after an event"):
            fit.mean_count(100, ARMS)
    with pytest.raises(bs.DataError, match="repeated events"):
        bs.Cox(OUTCOME + "treat", CGD, id="id").fit().validate(CGD, 100)


def test_a_covariate_that_counts_events_is_pointed_out():
    fit = bs.Cox(OUTCOME + "treat + I(enum > 1)", CGD, id="id").fit()
    assert "given the history in enum" in fit.summary()


def test_the_commands_give_mean_counts(tmp_path, capsys):
    assert not run(
        capsys, "cox", "example:cgd", OUTCOME + "treat", "--id", "id", "--out", tmp_path
    )[0]
    assert pd.read_csv(tmp_path / "glmm_rates.csv")["events"].tolist() == [76, 56, 20]
    table = pd.read_csv(io.StringIO(run(capsys, "predict", tmp_path / "glmm.fit", "--at", 300)[1]))
    assert_allclose(
        table["estimate"], bs.load(tmp_path / "glmm.fit").mean_count(300, ARMS).estimate
    )


def test_a_baseline_that_misses_the_mean_count_is_remarked_on():
    rng = np.random.default_rng(1)
    stops = np.column_stack([np.sort(rng.random((100, 4)) ** 0.2), np.ones(100)])
    data = {"id": np.arange(500) // 5, "tstop": stops.ravel(), "status": stops.ravel() < 1}
    data["tstart"] = np.roll(stops, 1, axis=1).ravel() % 1
    fit = bs.PiecewiseExponential(OUTCOME + "1", data, id="id", baseline="1").fit()
    assert "its mean count is" in " ".join(fit.summary().split())


def test_a_legend_that_would_cover_a_curve_goes_beside_the_axes():
    rng = np.random.default_rng(1)
    group = np.arange(1400) % 7
    time = rng.exponential(np.exp(0.8 * group - 2.5))
    data = {
        "t": np.minimum(time, 1),
        "e": time < 1,
        "g": [f"a long name of group {g}" for g in group],
    }
    ax = bs.Cox("Surv(t, e) ~ g", data).plot_kaplan_meier(by="g")
    ax.figure.draw_without_rendering()
    box = ax.get_legend().get_window_extent()
    paths = [ax.transData.transform_path(line.get_path()) for line in ax.lines]
    assert not any(path.intersects_bbox(box, filled=False) for path in paths)
