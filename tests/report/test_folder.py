"""What `--out` writes."""

import csv
import hashlib
import os
import shlex

import pandas as pd
import pytest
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
    assert run(capsys, *arguments)[1].endswith("Saved glmm.fit.\n")
    first = (tmp_path / "first").rename(tmp_path / "kept")
    assert {SCRIPT, f"'{FORMULA}", PRICE} <= assert_text_stays_text(first)
    assert sorted(file.name for file in first.glob("[!.]*")) == [
        *("glmm.fit", "glmm.png", "glmm.svg", "glmm_ages.csv"),
        *("glmm_check.png", "glmm_check.svg", "glmm_coefficients.csv"),
        *("glmm_force_of_infection.csv", "glmm_prevalence.csv", "glmm_prevalence_table.csv"),
        *("glmm_smooths.csv", "glmm_tests.csv", "report.html", "summary.txt"),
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


VETERANS = "cox", "example:veteran", "Surv(time, status) ~ trt"
INTERVALS = "interval", "example:bcdeter", "--left", "lower", "--right", "upper", "--draws", 0


def contents(folder):
    return {file.name: file.read_bytes() for file in folder.iterdir()}


def test_a_second_run_replaces_all_of_the_first_and_nothing_else(capsys, tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    output = run(capsys, *VETERANS, "--method", "pl", "--keep-rows", "--out", tmp_path)[1]
    assert "with the individual rows" in output and len(bs.load(tmp_path / "pl.fit").residuals())
    first = contents(tmp_path)
    status, _, errors = run(
        capsys, "validate", tmp_path / "pl.fit", "--folds", 2, "--out", tmp_path
    )
    assert status == 2 and "'report.html'" in errors and contents(tmp_path) == first

    assert run(capsys, *VETERANS, "--out", tmp_path)[0] == 0
    assert not list(tmp_path.glob("pl*")) and (tmp_path / "notes.txt").read_text() == "mine"
    status, _, errors = run(capsys, "validate", tmp_path / "glmm.fit", "--folds", 2)
    assert status == 2 and "--keep-rows" in errors
    assert run(capsys, "validate", tmp_path / "glmm.fit", "example:veteran")[0] == 0
    assert run(capsys, "predict", tmp_path / "glmm.fit", "--out", tmp_path)[0] == 0


@pytest.mark.parametrize("name", ["summary.txt", "glmm_coefficients.csv", "glmm.fit"])
def test_the_users_files_are_refused_before_any_work(capsys, tmp_path, name):
    bs.datasets.load("veteran").to_csv(tmp_path / name, index=False)
    before = contents(tmp_path)
    for source, message in ((tmp_path / name, "is an input"), ("example:veteran", repr(name))):
        status, output, errors = run(capsys, "cox", source, VETERANS[2], "--out", tmp_path)
        assert (status, output) == (2, "") and message in errors
    assert contents(tmp_path) == before


def test_save_and_report_replace_only_their_own_kind(tmp_path):
    estimate = bs.turnbull([1, 2, 3], [2, 4, 5], draws=0)
    for write, name in ((bs.save, "patients.csv"), (bs.report, "index.html")):
        (tmp_path / name).write_text("id,age\n1,50\n")
        with pytest.raises(bs.DataError, match="Give another name"):
            write(estimate, tmp_path / name)
        assert (tmp_path / name).read_text() == "id,age\n1,50\n"
        for _ in range(2):
            write(estimate, tmp_path / f"own {name}")


def test_a_full_disk_or_ctrl_c_leaves_the_earlier_output(capsys, tmp_path, monkeypatch):
    assert run(capsys, *INTERVALS, "--out", tmp_path)[0] == 0
    before = contents(tmp_path)

    def failing(function, call, error):
        calls = iter(range(1, 1000))

        def stand_in(*arguments):
            function(*arguments)
            if next(calls) == call:
                raise error

        return stand_in

    full, count = OSError(28, "No space left on device"), len(before)
    # Each file is renamed once as it is written. Then the old ones leave, and the new arrive.
    faults = [("fsync", 3, full), *(("replace", n * count + 2, KeyboardInterrupt) for n in (1, 2))]
    for name, call, error in faults:
        with monkeypatch.context() as patch:
            patch.setattr(os, name, failing(getattr(os, name), call, error))
            assert run(capsys, *INTERVALS, "--title", "Second", "--out", tmp_path)[0] != 0
        assert contents(tmp_path) == before
    monkeypatch.setattr(os, "fsync", failing(os.fsync, 1, full))
    with pytest.raises(bs.DataError, match="No space left"):
        bs.report(bs.load(tmp_path / "turnbull.fit"), tmp_path / "report.html")
    assert contents(tmp_path) == before


@given(st.lists(st.text() | st.sampled_from(["a", "A", "a 2", "../a"]), max_size=6))
def test_file_names_are_safe_and_distinct(names):
    taken = []
    for name in names:
        taken.append(file_name(name, ".csv", taken))
    assert len({name.lower() for name in taken}) == len(names)
    assert all(name.isascii() and f"x{name[:-4]}".isidentifier() for name in taken)
