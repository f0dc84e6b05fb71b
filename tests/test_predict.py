"""The `predict` command gives what the saved result's own methods give."""

import inspect
import io
from dataclasses import fields

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from report.pages import Page, run
from storage.saved_cases import case, quietly

import bayessplines as bs
from bayessplines._cli import parsing, prediction
from bayessplines._cli.predict import Details

PEOPLE = pd.DataFrame({"name": ["=A1", "b", "c"], "sex": ["m", "f", "m"], "age": [30, 5, 30]})
PATIENTS = pd.DataFrame({"x": [0.5, -1.0], "onset": [0.2, 0.4]})
RESULTS = pd.Index(["estimate", "se", "lower", "upper"])


@pytest.fixture
def predict(capsys, tmp_path):
    def command(name, *arguments):
        with quietly():
            bs.save(case(name), tmp_path / "saved.fit")
        words = list(arguments)
        for i, each in enumerate(words):
            if isinstance(each, pd.DataFrame):
                words[i] = tmp_path / f"{i}.csv"
                each.to_csv(words[i], index=False)
        status, output, errors = run(capsys, "predict", tmp_path / "saved.fit", *words)
        return (pd.read_csv(io.StringIO(output)) if "estimate" in output else status), errors

    return command


@pytest.mark.filterwarnings("ignore::bayessplines.FitWarning")
@pytest.mark.parametrize(
    ("name", "arguments", "expected"),
    [
        ("seroprevalence_bayes", [], lambda f: f.prevalence(None, {"sex": ["f", "m"]})),
        (
            "seroprevalence_glmm",
            [PEOPLE, "--quantity", "force-of-infection", "--at", "5:15:5,2"],
            lambda f: f.force_of_infection([5, 10, 15, 2], PEOPLE),
        ),
        (
            "seroprevalence_glmm",
            [PEOPLE, "--quantity", "risk", "--start", 10, "--at", "20", "--average"],
            lambda f: f.risk(10, 20, PEOPLE, average=True),
        ),
        (
            "seroprevalence_glmm",
            [PEOPLE, "--quantity", "standardized_prevalence", "--weights", "age"],
            lambda f: f.standardized_prevalence(PEOPLE, "age"),
        ),
        (
            "threshold_glmm",
            ["--quantity", "term", "--name", "s(z)", "--at", "0.2,0.4", "--intercept"],
            lambda f: f.term("s(z)", [0.2, 0.4], intercept=True),
        ),
        (
            "cox_glmm",
            [PATIENTS, "--quantity", "restricted_mean", "--at", 0.3, "--since", "marker"],
            lambda f: f.restricted_mean(0.3, PATIENTS, since="marker"),
        ),
        (
            "cox_glmm",
            [PATIENTS, "--at", 0.6, "--given", 0.3],
            lambda f: f.survival(0.6, PATIENTS, given=0.3),
        ),
        (
            "cox_glmm",
            [PATIENTS, "--quantity", "hazard_ratio", "--reference", PATIENTS[:1]],
            lambda f: f.hazard_ratio(PATIENTS, PATIENTS[:1]),
        ),
        ("turnbull", ["--quantity", "quantile", "--at", "0.25"], lambda e: e.quantile(0.25)),
        ("turnbull", [pd.DataFrame({"time": [90, 30]})], lambda e: e.survival([90, 30])),
        ("transmission", [], lambda e: e.probability({"condom": [0, 1]})),
        ("collection", ["--fit", "steps"], lambda e: e["steps"].survival()),
    ],
)
def test_quantities(predict, name, arguments, expected):
    table, _ = predict(name, *arguments, "--level", 0.8)
    assert_allclose(table[RESULTS], expected(case(name)).table(0.8)[RESULTS])


def test_rows_with_ages_of_their_own_stay_in_order_with_their_other_columns(predict):
    table, errors = predict("seroprevalence_glmm", PEOPLE)
    logits = case("seroprevalence_glmm").predict(PEOPLE).estimate
    assert_allclose(table["estimate"], 1 / (1 + np.exp(-logits)))
    assert (table["name"].tolist(), table["age"].tolist()) == (["'=A1", "b", "c"], [30, 5, 30])
    assert errors == ""


def test_warnings_go_to_stderr(predict):
    table, errors = predict("seroprevalence_glmm", PEOPLE, "--at", "10,99")
    assert table["name"].tolist() == ["'=A1", "'=A1", "b", "b", "c", "c"]
    assert errors.startswith("Warning: The data have age from") and errors.count("\n") == 1


def test_out(predict, tmp_path):
    options = ["--at", "10,20", "--simultaneous", "--level", 0.9, "--out", tmp_path / "o"]
    assert predict("seroprevalence_glmm", *options) == (0, "")
    curve = case("seroprevalence_glmm").prevalence([10, 20], {"sex": ["f", "m"]})
    written = pd.read_csv(tmp_path / "o" / "predictions.csv")
    assert_allclose(written[RESULTS], curve.table(0.9, simultaneous=True)[RESULTS])
    page = Page(tmp_path / "o" / "predictions.html")
    assert page.tables["Prevalence"][0] == ["sex", "age", "Estimate (90% interval)"]
    assert "have 90% limits" in page.text
    assert {file.stem for file in (tmp_path / "o").glob("[!.]*")} == {"predictions"}


def test_out_keeps_the_rows_of_new_data_off_the_page(predict, tmp_path):
    people = pd.DataFrame({"age": np.arange(12) + 10.37, "sex": ["m", "f"] * 6})
    people = people.assign(name=[f"Quixby{i}" for i in people.index], code=people.index + 70500)
    folder, fit = tmp_path / "o", case("seroprevalence_glmm")
    assert predict("seroprevalence_glmm", people, "--id", "code", "--out", folder) == (0, "")
    written, page = pd.read_csv(folder / "predictions.csv"), Page(folder / "predictions.html")
    assert set(written) == {"code", "age", "sex", *RESULTS}
    assert written["code"].equals(people["code"])
    assert not any(word in page.text for word in ("Quixby", "7050", "10.37"))
    median = np.median(1 / (1 + np.exp(-fit.predict(people).estimate)))
    assert page.tables["Prevalence, over the rows"][1][2] == f"{median:.1%}"

    only_age = people.assign(sex="f"), "--quantity", "predict", "--out", folder
    assert predict("seroprevalence_glmm", *only_age) == (0, "")
    assert "for 12 rows" in (text := Page(folder / "predictions.html").text) and "10.37" not in text

    assert predict("seroprevalence_glmm", people[:2], "--at", "5,9", "--out", folder) == (0, "")
    assert sorted(file.suffix for file in folder.glob("[!.]*")) == [".csv", ".html"]
    assert predict("seroprevalence_glmm", people, "--keep-rows", "--out", folder) == (0, "")
    assert "Quixby11" in Page(folder / "predictions.html").text


def test_an_input_is_not_overwritten(predict, tmp_path):
    own = tmp_path / "predictions.csv"
    own.write_text("age,sex\n5,f\n")
    status, errors = predict("seroprevalence_glmm", own, "--out", tmp_path)
    assert (status, own.read_text()) == (2, "age,sex\n5,f\n") and "is an input" in errors


@pytest.mark.parametrize(
    ("name", "arguments", "message"),
    [
        ("cox_glmm", ["--quantity", "hazard"], "Unknown quantity 'hazard'"),
        ("cox_glmm", ["--quantity", "quantile"], "needs --at"),
        ("cox_glmm", [PATIENTS, "--quantity", "hazard_ratio"], "needs --reference"),
        ("cox_glmm", ["--quantity", "predict"], "needs NEWDATA"),
        ("cox_glmm", ["--apparent"], "takes no --apparent"),
        ("cox_glmm", ["--average"], "needs NEWDATA"),
        ("cox_glmm", [PEOPLE], "needs values of 'x'"),
        ("cox_glmm", ["--fit", "a"], "holds one fit"),
        ("seroprevalence_glmm", [PEOPLE, "--simultaneous"], "needs one grid"),
        ("seroprevalence_glmm", [PEOPLE.assign(age=[1, None, 2])], "empty in NEWDATA, in row 2"),
        ("seroprevalence_glmm", [PEOPLE.assign(sex="x")], "'x'"),
        ("turnbull", [PEOPLE], "no covariates"),
        ("logrank_test", [], "nothing to predict"),
        ("collection", [], "Choose one with --fit"),
    ],
)
def test_bad_input_is_one_message(predict, name, arguments, message):
    status, errors = predict(name, *arguments)
    assert (status, errors.count("\n")) == (2, 1)
    assert message in errors


@pytest.mark.parametrize(
    "name",
    ["catalytic_glmm", "threshold_glmm", "piecewise_glmm", "kernel_em_diary", "transmission"],
)
def test_every_argument_of_every_quantity_can_be_given(name):
    known = {"self", *prediction._GRIDS, *prediction._TABLES, *(f.name for f in fields(Details))}
    methods = [getattr(case(name), quantity) for quantity in prediction.quantities(case(name))]
    assert methods and {p for m in methods for p in inspect.signature(m).parameters} <= known


def test_grids():
    assert parsing.grid("0:0.3:0.1, -2, 5:7", "at") == [0, 0.1, 0.2, 0.3, -2, 5, 6, 7]
    for text in ("", "a", "3:1", "1:2:0", "1:2:3:4", "nan", "inf", "0:1e30", "0:1e999999999"):
        with pytest.raises(bs.DataError, match="--at"):
            parsing.grid(text, "at")
