"""The reading options, as flags."""

import inspect
import io
import re
import shlex
import sys

import pandas as pd
import pytest
from typer.main import get_command

import bayessplines as bs
from bayessplines._cli import main
from bayessplines._cli.commands import app


@pytest.fixture
def run(capsys):
    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        output, errors = capsys.readouterr()
        assert stop.value.code == (2 if errors else 0)
        return errors or output

    return run


def test_every_command_that_reads_a_table_has_every_option():
    options = set(inspect.signature(bs.read_table).parameters) - {"path"}
    flags = [{p.name for p in command.params} for command in get_command(app).commands.values()]
    reading = [names for names in flags if names & {"file", "newdata"}]
    assert len(reading) >= 6
    assert all(options <= names for names in reading)


def test_following_the_messages_leads_to_the_clean_fit(run, tmp_path):
    clean, messy = tmp_path / "clean.csv", tmp_path / "messy.csv"
    clean.write_text("Q1: age,pos,n\n0.5,10,1200\n5,300,900\n20,700,1000\n70,90,100\n")
    messy.write_text("Q1: AGE;POS;N\n<1;10;1.200\n5;300;900\n20;700;1.000\n>=65;90;100\n")
    formula, flags = "Counts(pos, n) ~ `Q1: age`", []
    assert "--decimal ','" in run("seroprevalence", messy, formula)
    flags += ["--decimal", ","]
    for age in ("0.5", "70"):
        advice = re.search("--recode '.*?'", run("seroprevalence", messy, formula, *flags))[0]
        flags += shlex.split(advice.replace("NUMBER", age))
    assert run("seroprevalence", messy, formula, *flags) == run("seroprevalence", clean, formula)
    assert "COLUMN:OLD=NEW" in run("seroprevalence", messy, formula, "--recode", "<1=0.5")


def test_standard_input(run, people, monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(people.to_csv().encode())))
    expected = bs.Seroprevalence("seropositive ~ age", people).fit().summary()
    assert run("seroprevalence", "-", "seropositive ~ age").strip() == expected


def test_newdata_is_read_as_the_data_are(run, people, tmp_path):
    bs.save(bs.Seroprevalence("seropositive ~ age + sex", people).fit(), saved := tmp_path / "fit")
    (tmp_path / "clean").write_text("age,sex\n2.5,f\n30,m\n")
    (tmp_path / "messy").write_text("AGE ;Sex\n2,5;f\n30;m\n")
    (tmp_path / "unclear").write_text("age;sex\n2.500;f\n30;m\n")
    expected = run("predict", saved, tmp_path / "clean")
    assert len(expected.splitlines()) == 3
    assert run("predict", saved, tmp_path / "messy") == expected
    assert "--decimal" in run("predict", saved, tmp_path / "unclear")
    (tmp_path / "bare").write_text("age,sex\n")
    assert "no rows" in run("predict", saved, tmp_path / "bare")


ENDS = ["--left", "left", "--right", "right", "--draws", 0, "--bandwidth", 20]


def test_subjects_and_their_diary_in_one_workbook(run, tmp_path):
    subjects, diary = bs.datasets.simulate_diary_study(40, seed=1)
    with pd.ExcelWriter(book := tmp_path / "study.xlsx") as writer:
        for name, table in {"subjects": subjects, "diary": diary}.items():
            table.to_csv(tmp_path / name, index=False)
            table.rename(columns=str.title).to_excel(writer, sheet_name=name, index=False)
    sheets = ["--sheet", "subjects", "--diary", book, "--diary-sheet", "diary"]
    expected = run("interval", tmp_path / "subjects", *ENDS, "--diary", tmp_path / "diary")
    assert "per encounter" in expected
    assert run("interval", book, *ENDS, *sheets) == expected


def test_an_empty_row_of_a_wide_diary_is_a_subject_with_no_encounters(run, tmp_path):
    (tmp_path / "ends").write_text("left,right\n10,50\n90,\n40,80\n95,\n")
    (tmp_path / "wide").write_text("first,second\n5,30\n,\n60,\n20,70\n")
    (tmp_path / "long").write_text("subject,time\n-,(days)\n1,5\n1,30\n,\n3,60\n4,20\n4,70\n")
    (tmp_path / "ruled").write_text("subject,time\n-,-\n1,5\n1,30\n3,60\n4,20\n4,70\n")
    wide, long, ruled = (
        run("interval", tmp_path / "ends", *ENDS, "--diary", tmp_path / name)
        for name in ("wide", "long", "ruled")
    )
    assert "per encounter" in wide
    assert wide == long == ruled


def test_a_wide_diary_may_start_with_a_row_of_dashes(run, tmp_path):
    (tmp_path / "ends").write_text("left,right\n90,\n10,50\n40,80\n95,\n")
    found = []
    for first in (",", "-,-"):
        (tmp_path / "wide").write_text(f"first,second\n{first}\n5.5,30.5\n60,\n20,70\n")
        found.append(run("interval", tmp_path / "ends", *ENDS, "--diary", tmp_path / "wide"))
    assert "per encounter" in found[0]
    assert found[0] == found[1]


def test_warnings_about_a_file_are_printed(tmp_path, capsys):
    rows = "age,pos,Größe\n1,2,20\n2,5,25\n4,9,30\n8,12,25\n15,28,100\n"
    (tmp_path / "a.csv").write_text(rows, "cp1252")
    with pytest.raises(SystemExit, match="0"):
        main(["seroprevalence", str(tmp_path / "a.csv"), "Counts(pos, Größe) ~ age"])
    encoding, total = capsys.readouterr().err.splitlines()
    assert re.match(r"Warning: Reading .*a\.csv.*Windows-1252.*--encoding", encoding)
    assert re.match(r"Warning: Reading .*a\.csv.*Line 6 equals the sum", total)
