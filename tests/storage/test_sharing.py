"""What rows=False leaves in the file, and what the fit can still do."""

import json

import numpy as np
import pandas as pd
import pytest
from storage.saved_cases import CASES, case, cohort, quietly, readings
from storage.saved_files import array_of, assert_identical, is_array, places, reloaded, unpack

import bayessplines as bs
from bayessplines._data.table import without_row_labels

FITS = [n for n in CASES if n.startswith(("sero", "survey", "catalytic", "threshold", "piecewise"))]
N = 1009
POOLED = {
    "survey_groups": ("re(household)", "s(age, household)", "s(age,household)"),
    "survey_surface": ("re(household)",),
    "piecewise_frailty": ("re(",),
}
"""The cases with groups of individuals, and the terms that lose their own effects."""
ON_OTHER_KNOTS_OR_POOLED = POOLED | {"survey_overdispersed": ()}


@pytest.mark.parametrize("name", [name for name in FITS if not name.endswith("_glmm")])
def test_without_rows_the_results_are_the_same(name, tmp_path):
    original = case(name)
    bare = reloaded(original, tmp_path, rows=False)
    assert bare.summary().split("\n\nRemarks")[0].split() == (
        without_row_labels(original.summary()).split("\n\nRemarks")[0].split()
    )
    assert set(original._state.remarks) <= set(bare._state.remarks)
    found, expected = readings(bare, rows=False), readings(original, rows=False)
    if name in ON_OTHER_KNOTS_OR_POOLED:
        for key in [key for key in expected if not key.startswith(ON_OTHER_KNOTS_OR_POOLED[name])]:
            tolerance = 0.05 if key.startswith("drawn") and name in POOLED else 1e-4
            pd.testing.assert_frame_equal(found[key], expected[key], rtol=tolerance, atol=1e-5)
    else:
        assert_identical(found, expected)
    assert original._state.setup.has_rows and unpack(tmp_path / "saved.fit")[0]["rows"] is None


def records():
    """Simulated people, each with values that no one else has."""
    rng = np.random.default_rng(5)
    data = bs.datasets.simulate_marker(N, seed=5).assign(
        x=rng.normal(size=N), z=rng.uniform(1, 60, N), name=[f"person {i}" for i in range(N)]
    )
    left = data["time"] * rng.uniform(0.5, 1, N)
    data = data.assign(left=left, right=np.where(data["event"], data["time"], np.inf))
    return data.set_axis([f"record {i}" for i in range(N)])


def held(path):
    """All the text, all the arrays, and all the numbers in either."""
    contents, stored = unpack(path)
    nodes = [holder[key] for holder, key in places(contents)]
    assert {node["array"] for node in nodes if is_array(node)} == set(stored)
    arrays = [array_of(node, stored) for node in nodes if is_array(node)]
    loose = [node for node in nodes if isinstance(node, float)]
    return json.dumps(contents), arrays, np.concatenate([loose, *map(np.ravel, arrays)])


@pytest.mark.parametrize(
    "make",
    [
        lambda d: bs.Seroprevalence("event ~ x + s(z, bs='cr', k=4, sp=1)", d, age="z"),
        lambda d: bs.Catalytic("event ~ log(z)", d, age="z", cuts=5, cluster="name"),
        lambda d: bs.ThresholdRegression("Interval(left, right) ~ x + z", d),
        lambda d: bs.PiecewiseExponential("Surv(time, event) ~ x + z", d, cuts=2, id="name"),
        lambda d: bs.Cox("Surv(time, event) ~ x + z + marker(onset, bs='const')", d),
    ],
)
def test_nothing_of_any_row_remains(make, tmp_path):
    data, path = records(), tmp_path / "a.fit"
    with quietly():
        fit = make(data).fit()
    bs.save(fit, path)
    text, arrays, numbers = held(path)  # the search does find rows where there are some
    assert "record 7" in text and np.isin(data["z"], numbers).all()

    bs.save(fit, path, rows=False)
    text, arrays, numbers = held(path)
    assert "record " not in text and "person " not in text
    assert all(max(array.shape) < N / 2 for array in arrays)
    # Ends of ranges, medians, knots and quartiles are values that someone has.
    for column in (
        data["x"],
        data["z"],
        data["onset"],
        data["left"],
        data["time"][data.event == 0],
    ):
        assert np.isin(column.dropna().unique(), numbers).sum() <= 6


def test_columns_that_the_model_does_not_use_are_never_saved(tmp_path):
    data = records()
    loaded = reloaded(bs.Cox("Surv(time, event) ~ x", data).fit(), tmp_path)
    text, _, numbers = held(tmp_path / "saved.fit")
    assert "person " not in text and not np.isin(data["z"], numbers).any()
    with pytest.raises(bs.DataError, match="'z'"):
        loaded.check_survival(by="z")


@pytest.mark.filterwarnings("ignore:.*encountered in divide")  # pooled jumps are equal
def test_a_cox_baseline_does_not_give_away_the_covariates_of_those_who_fail(tmp_path):
    """Between two event times with no censoring, the risk set's totals fall by one person's."""
    data = records().assign(event=1, time=np.random.default_rng(6).permutation(N) + 1.0)
    fit, in_order = bs.Cox("Surv(time, event) ~ x + z", data).fit(), data.sort_values("time")

    def recovered(rows):
        bs.save(fit, tmp_path / "a.fit", rows=rows)
        contents, arrays = unpack(tmp_path / "a.fit")
        jumps, linear = contents["jumps"], contents["design"]["predictors"][0]["linear"]
        risk = np.exp(-array_of(jumps["log_size"], arrays))[:, None]
        own = np.diff(risk * array_of(jumps["mean_columns"], arrays), axis=0) / np.diff(
            risk, axis=0
        )
        own = own * array_of(linear["scale"], arrays) + array_of(linear["centre"], arrays)
        return np.isclose(own, in_order[["x", "z"]][: len(own)], atol=0.01).all(axis=1).mean()

    assert recovered(rows=True) == 1
    assert recovered(rows=False) < 0.002


def test_without_rows_a_cox_fit_has_the_same_coefficients_and_nearly_the_same_curves(tmp_path):
    fit = bs.Cox("Surv(time, event) ~ x + z + marker(onset, bs='const')", records()).fit()
    bare, person = reloaded(fit, tmp_path, rows=False), {"x": 1, "z": 20, "onset": 0.3}
    times = np.linspace(0.3, 1, 15)
    found, expected = (each.survival(times, person).table() for each in (bare, fit))
    for column in ("estimate", "lower", "upper"):
        gap = (found[column] - expected[column]) / (expected["upper"] - expected["lower"])
        assert gap[1:].abs().max() < 0.3
    # The first time lies among the first ten events, whose hazard is spread evenly.
    assert found["estimate"].between(expected["lower"], expected["upper"]).all()
    assert bare.coefficients().equals(fit.coefficients())
    assert "saved without its rows" in bare.summary() and "without its" not in fit.summary()


def test_what_needs_rows_refuses_and_the_usual_figure_does_without(tmp_path):
    needs = {
        "seroprevalence_bayes": ["posterior_predictive", "check_prevalence", "plot_check"],
        "survey_surface": ["plot_surface"],
        "threshold_glmm": ["residuals", "check_survival", "plot_check", "plot_residuals"],
        "cox_knots": ["residuals", "check_survival", "proportional_hazards_test"],
    }
    for name, methods in needs.items():
        bare = reloaded(case(name), tmp_path, rows=False)
        for method in methods:
            with pytest.raises(bs.DataError, match="saved without them"):
                getattr(bare, method)()
    bare = reloaded(case("threshold_glmm"), tmp_path, rows=False)
    with pytest.raises(bs.DataError, match="saved without them"):
        bare.smooths(level=0.9)
    assert [ax.get_ylabel() for ax in bare.plot().axes] == ["s(z)", "Survival"]
    with quietly():
        assert len(reloaded(case("catalytic_glmm"), tmp_path, rows=False).plot().axes) == 2


def test_rows_are_left_out_of_every_fit_in_a_comparison_or_a_dict(tmp_path):
    bs.save({"both": case("comparison"), "cox": case("cox_glmm")}, tmp_path / "a.fit", rows=False)
    contents = unpack(tmp_path / "a.fit")[0]
    assert [holder[key] for holder, key in places(contents) if key == "rows"] == [None] * 3
    assert cohort().index[7] not in json.dumps(contents).split('"')
