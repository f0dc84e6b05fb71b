"""What `--out` writes."""

import csv
import hashlib
import shlex

import pandas as pd
from hypothesis import given
from hypothesis import strategies as st
from report.pages import Page, labels, run

import bayessplines as bs
from bayessplines._report.writing import file_name

SCRIPT, FORMULA, PRICE = "<script>alert(1)</script>", "=1+1", r"$\x$ 5"


def assert_text_stays_text(folder):
    page = Page(folder / "report.html")
    assert "script" not in {tag for tag, _ in page.elements}
    in_files = [text for file in folder.glob("*.svg") for text in labels(file.read_bytes())]
    for label in (f"{SCRIPT} = {FORMULA}", f"{SCRIPT} = {PRICE}"):
        assert label in page.text and label in page.pictures[0] and label in in_files
    tables = [csv.reader(file.read_text("utf-8").splitlines()) for file in folder.glob("*.csv")]
    cells = {cell for table in tables for row in table for cell in row}
    assert not any(cell.startswith(("=", "+", "@")) for cell in cells)
    return cells


def test_a_regressions_folder(capsys, tmp_path, monkeypatch, people):
    monkeypatch.chdir(tmp_path)
    people[SCRIPT] = people["sex"].map({"f": FORMULA, "m": PRICE})
    people.to_csv("my survey.csv", index=False)
    formula = f"seropositive ~ s(age, k=4) + `{SCRIPT}`"
    arguments = ["seroprevalence", "my survey.csv", formula, "--title", SCRIPT, "--out", "first"]
    assert "with the individual rows" in run(capsys, *arguments)[1]
    first = (tmp_path / "first").rename(tmp_path / "kept")
    assert {SCRIPT, f"'{FORMULA}", PRICE} <= assert_text_stays_text(first)
    assert sorted(file.name for file in first.iterdir()) == [
        *("glmm.fit", "glmm.png", "glmm.svg", "glmm_ages.csv"),
        *("glmm_check.png", "glmm_check.svg", "glmm_coefficients.csv"),
        *("glmm_force_of_infection.csv", "glmm_prevalence.csv", "glmm_smooths.csv"),
        *("report.html", "summary.txt"),
    ]
    assert bs.load(first / "glmm.fit").summary() + "\n" == (first / "summary.txt").read_text(
        "utf-8"
    )
    page = Page(first / "report.html")
    assert hashlib.sha256((tmp_path / "my survey.csv").read_bytes()).hexdigest() in page.text

    assert run(capsys, *shlex.split(page.code)[1:])[0] == 0
    for file in [*first.glob("*.csv"), *first.glob("*.svg")]:
        assert file.read_bytes() == (tmp_path / "first" / file.name).read_bytes()


def test_the_folder_of_grouped_intervals(capsys, tmp_path):
    data = bs.datasets.load("bcdeter")
    data[SCRIPT] = data["treat"].map({1: FORMULA, 2: PRICE}).mask(data.index == 4)
    data.to_csv(tmp_path / "data.csv", index=False)
    options = ["--left", "lower", "--right", "upper", "--by", SCRIPT, "--draws", 0]
    assert run(capsys, "interval", tmp_path / "data.csv", *options, "--out", tmp_path / "o")[0] == 0
    assert f"'{FORMULA}" in assert_text_stays_text(tmp_path / "o")
    assert Page(tmp_path / "o" / "report.html").text.count("Dropped 1 of 95 rows") == 1
    assert len(list((tmp_path / "o").glob("turnbull_*.fit"))) == 2
    written = pd.read_csv(tmp_path / "o" / "logrank.csv")
    assert (
        written["people"].tolist() == bs.load(tmp_path / "o/logrank.fit").table()["people"].tolist()
    )


def test_the_saved_fit_can_leave_out_the_rows(capsys, tmp_path):
    arguments = ["example:veteran", "Surv(time, status) ~ trt", "--no-rows", "--out", tmp_path]
    assert run(capsys, "cox", *arguments)[1].endswith("Saved glmm.fit.\n")
    assert not bs.load(tmp_path / "glmm.fit")._state.setup.has_rows


@given(st.lists(st.text() | st.sampled_from(["a", "A", "a 2", "../a"]), max_size=6))
def test_file_names_are_safe_and_distinct(names):
    taken = []
    for name in names:
        taken.append(file_name(name, ".csv", taken))
    assert len({name.lower() for name in taken}) == len(names)
    assert all(name.isascii() and f"x{name[:-4]}".isidentifier() for name in taken)
