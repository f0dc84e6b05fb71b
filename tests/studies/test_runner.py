import json
import warnings
from functools import partial

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal

import bayessplines as bs

run = partial(bs.run_study, progress=False)


@pytest.fixture(autouse=True)
def here():
    with bs.workers(1):
        yield


def numbered(seed):
    return seed, {"f": [0.0, 1.0]}


def shifted(number, seed):
    """Errors of (r, -2r) in replicate r, with limits 2.5 either side."""
    estimate = np.array([number, 1 - 2 * number])
    return {
        "f": pd.DataFrame({"estimate": estimate, "lower": estimate - 2.5, "upper": estimate + 2.5})
    }


def sample(seed, n=25):
    return np.random.default_rng(seed).normal(3, 1, n), {"mean": 3}


def mean(data, seed):
    m, half = data.mean(), 1.959964 / np.sqrt(len(data))
    return {"mean": pd.Series({"estimate": m, "lower": m - half, "upper": m + half})}


def test_the_measures_of_a_case_worked_on_paper():
    study = run({"d": numbered}, {"a": shifted}, replicates=4)
    row = study.table().iloc[0]
    assert (row["bias"], row["mise"], row["width"]) == (-0.75, 2.5 * 14 / 4, 5)
    assert row["coverage"] == (1 + 1 + 0.5 + 0) / 4
    assert row["coverage_se"] == pytest.approx(np.std([1, 1, 0.5, 0], ddof=1) / 2)
    assert np.isnan(row["simultaneous"])
    points = study.pointwise()[["at", "bias", "mse", "coverage"]]
    assert points.to_numpy().tolist() == [[1, 1.5, 3.5, 0.75], [2, -3, 14, 0.5]]


def test_a_normal_mean_has_its_textbook_error_and_coverage():
    row = run({"d": sample}, {"mean": mean}, replicates=400).table().iloc[0]
    for name, truth in {"bias": 0, "mise": 1 / 25, "coverage": 0.95}.items():
        assert abs(row[name] - truth) < 3 * row[f"{name}_se"]
    assert row["bias_se"] == pytest.approx(0.2 / 20, rel=0.1)


def test_curves_are_scored_as_a_plain_loop_scores_them():
    ages = np.array([5.0, 20, 40])
    truth = -np.expm1(-0.04 * ages)

    def survey(seed):
        return bs.datasets.simulate_serosurvey(300, scenario="constant", seed=seed), {"p": truth}

    def fit(data, seed):
        return {"p": bs.Seroprevalence("seropositive ~ s(age)", data).fit().prevalence(ages)}

    study = run({"d": survey}, {"line": fit}, replicates=8, seed=2, level=0.8)
    curves = [fit(survey(2_000_000 + r)[0], 0)["p"] for r in range(8)]
    each, whole = (
        np.array(
            [
                curve.table(0.8, s).eval("lower <= @t <= upper", local_dict={"t": truth})
                for curve in curves
            ]
        )
        for s in (False, True)
    )
    row = study.table().iloc[0]
    assert 0 < row["simultaneous"] == whole.all(axis=1).mean() < 1
    assert study.pointwise()["coverage"].tolist() == each.mean(axis=0).tolist()
    (ax,) = study.plot().axes
    assert ax.lines[0].get_ydata().tolist() == each.mean(axis=0).tolist()
    assert ax.get_xlabel() == "age"


def test_a_failure_is_counted_and_does_not_cover():
    def fragile(number, seed):
        if number == 0:
            raise np.linalg.LinAlgError("singular")
        if number == 1:
            warnings.warn(bs.ConvergenceWarning("slow"), stacklevel=1)
        return shifted(np.nan if number == 2 else 0, seed)

    with pytest.warns(bs.ConvergenceWarning, match="6 of 8 fits failed.*singular"):
        study = run({"d": numbered}, {"a": fragile, "b": lambda data, seed: 1 / 0}, replicates=4)
    table = study.table()
    assert table[["replicates", "failed", "warned"]].to_numpy().tolist() == [[4, 2, 1], [4, 4, 0]]
    assert (table["coverage"][0], table["mise"][0]) == (0.5, 0)
    assert study.replicates()["warnings"][1] == "ConvergenceWarning: slow"
    assert "failed" in repr(study)


def test_plain_numbers_need_no_truth_and_have_no_coverage():
    study = run({"d": numbered}, {"a": lambda number, seed: {"odd": number % 2 == 1}}, replicates=4)
    assert study.table()["mean"][0] == 0.5
    with pytest.raises(bs.DataError, match="no coverage"):
        study.plot()


@given(st.integers(0, 10**6), st.integers(1, 4))
def test_a_result_depends_on_neither_the_other_fits_nor_the_number_of_replicates(seed, count):
    def noisy(data, seed):
        data += np.random.default_rng(seed).random()  # each fit has its own copy
        return mean(data, seed)

    few = run({"d": sample}, {"a": noisy}, replicates=count, seed=seed).replicates()
    many = run({"d": sample}, {"b": noisy, "a": noisy}, replicates=5, seed=seed).replicates()
    assert many.query("fit == 'a'")["mean"].tolist()[:count] == few["mean"].tolist()


@pytest.mark.parametrize(
    ("designs", "fits", "message"),
    [
        (sample, {"a": mean}, "dict of named functions"),
        ({"d": sample}, {"a": lambda data: 1}, r"function\(data, seed\)"),
        ({"d": lambda seed: np.ones(2)}, {"a": mean}, "dict of true values"),
        ({"d": sample}, {"a": lambda data, seed: 1.0}, "must return a dict"),
        ({"d": sample}, {"a": lambda data, seed: {"mean": "x"}}, "must be a number"),
        ({"d": lambda seed: (np.ones(2), {"Mean": 1})}, {"a": mean}, "Did you mean 'Mean'"),
        ({"d": lambda seed: (0, {"f": [1, 2, 3]})}, {"a": shifted}, "2 estimates, but 3"),
    ],
)
def test_a_faulty_study_stops_at_once(designs, fits, message):
    with pytest.raises(bs.DataError, match=message):
        run(designs, fits)


def test_a_folder_resumes_after_a_torn_line_and_grows(tmp_path):
    calls = []

    def watched(data, seed):
        calls.append(seed)
        return mean(data, seed)

    run({"d": sample}, {"a": watched}, replicates=5, folder=tmp_path)
    file = tmp_path / "replicates.jsonl"
    file.write_bytes(file.read_bytes()[:-20])
    calls.clear()
    fits = {"a": watched, "b": mean}
    resumed = run({"d": sample}, fits, replicates=7, folder=tmp_path)
    assert len(calls) == 1 + 3  # one to check the folder, the torn one, and two new ones
    assert_frame_equal(
        resumed.table(), run({"d": sample}, fits, replicates=7).table(), check_exact=True
    )
    assert len([json.loads(line) for line in file.read_text().splitlines()]) == 1 + 14


@pytest.mark.parametrize(
    "change",
    [
        {"seed": 1},
        {"level": 0.9},
        {"designs": {"d": partial(sample, n=26)}},
        {"fits": {"renamed": mean}},
        {"fits": {"a": lambda data, seed: mean(data[1:], seed)}},
    ],
)
def test_a_different_study_is_refused_and_nothing_is_lost(tmp_path, change):
    study = {"designs": {"d": sample}, "fits": {"a": mean}, "folder": tmp_path}
    run(**study, replicates=2)
    before = (tmp_path / "replicates.jsonl").read_bytes()
    with pytest.raises(bs.DataError, match="holds a different study"):
        run(**study | change, replicates=3)
    assert (tmp_path / "replicates.jsonl").read_bytes() == before


def test_someone_elses_file_is_left_alone(tmp_path):
    (tmp_path / "replicates.jsonl").write_text("my notes")
    with pytest.raises(bs.DataError, match="not part of a study"):
        run({"d": sample}, {"a": mean}, folder=tmp_path)
    assert (tmp_path / "replicates.jsonl").read_text() == "my notes"


def one_study(truth, result, **options):
    designs, fits = (
        {"d": lambda seed: (None, {"q": truth})},
        {"f": lambda data, seed: {"q": result}},
    )
    return bs.run_study(designs, fits, replicates=2, progress=False, **options).table().iloc[0]


def test_a_labelled_truth_is_paired_by_label():
    rows = pd.DataFrame({"estimate": [1, 5], "lower": [0, 4], "upper": [2, 6]}, index=["u", "v"])
    row = one_study(pd.Series({"v": 5, "u": 1}), rows)
    assert (row["coverage"], row["mise"]) == (1, 0)


def test_limits_that_are_nan_are_failures():
    rows = pd.DataFrame({"estimate": [1, 5], "lower": [0, np.nan], "upper": [2, 6]})
    with pytest.warns(bs.ConvergenceWarning, match="limits of 'q' hold NaN"):
        assert one_study([1, 5], rows)["failed"] == 2


def test_coefficients_must_have_the_level_of_the_study():
    fit = bs.Seroprevalence("seropositive ~ age", bs.datasets.simulate_serosurvey(99, seed=0)).fit()
    with pytest.raises(bs.DataError, match=r"has level 0\.95, not 0\.5"):
        one_study(0, fit.coefficients().loc["age"], level=0.5)
    assert one_study(0, fit.coefficients(level=0.5).loc["age"], level=0.5)["failed"] == 0
