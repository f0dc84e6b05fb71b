"""Workbooks, and the files of statistical programs."""

import datetime
import io
import sys
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
import rdata

import bayessplines as bs
from bayessplines._data import values
from bayessplines._data.table import select

ROWS = [["age", "pos"], [1.125, 0], [2, 1], [30, 1]]
COLUMNS = {"age": [1.125, 2, 30], "pos": [0, 1, 1]}


def book(change=None, **sheets):
    workbook = openpyxl.Workbook()
    workbook.remove(workbook.active)
    for name, rows in sheets.items():
        sheet = workbook.create_sheet(name)
        for row in rows:
            sheet.append(row)
    if change:
        change(sheet)
    file = io.BytesIO()
    workbook.save(file)
    return io.BytesIO(file.getvalue())


class TestWorkbooks:
    def test_notes_titles_and_totals_are_passed_over(self):
        rows = [["Survey"], [], *([None, *row] for row in ROWS), [None, "Total", 2]]
        file = book(notes=[["Read me"], ["Version", 2]], data=rows, empty=[])
        assert bs.read_table(file).to_dict("list") == COLUMNS

    def test_two_tables_need_a_choice(self):
        with pytest.raises(bs.DataError, match=r"'old', 'new'.*sheet= or --sheet"):
            bs.read_table(book(old=ROWS[:3], new=ROWS))
        assert bs.read_table(book(old=ROWS[:3], new=ROWS), sheet="New").to_dict("list") == COLUMNS
        with pytest.raises(bs.DataError, match="Did you mean 'new'"):
            bs.read_table(book(old=ROWS, new=ROWS), sheet="news")

    def test_a_hidden_sheet_is_not_offered(self):
        file = book(lambda sheet: setattr(sheet, "sheet_state", "hidden"), a=ROWS, b=ROWS[:3])
        assert len(bs.read_table(file)) == 3

    def test_the_decimal_mark_applies_only_to_text(self):
        file = book(data=[["x"], [1.125], ["1.125"], ["2,5"]])
        assert bs.read_table(file, decimal=",")["x"].tolist() == [1.125, 1125, 2.5]

    def test_a_merged_label_holds_for_each_of_its_rows(self):
        rows = [["site", "n"], ["a", 1], [None, 2], ["b", 3]]
        file = book(lambda sheet: sheet.merge_cells("A2:A3"), data=rows)
        assert bs.read_table(file)["site"].tolist() == ["a", "a", "b"]

    def test_the_slips_of_other_writers(self):
        """A wrong size, a drawing that is not there, and a formula that gave empty text."""
        file = io.BytesIO()
        with (
            zipfile.ZipFile(book(data=[*ROWS, [4, "=1"]])) as old,
            zipfile.ZipFile(file, "w") as new,
        ):
            for name in old.namelist():
                part = old.read(name).replace(b'ref="A1:B5"', b'ref="A1"')
                new.writestr(name, part.replace(b'<c r="B5">', b'<c r="B5" t="str">'))
            schemas = "http://schemas.openxmlformats.org"
            new.writestr(
                "xl/worksheets/_rels/sheet1.xml.rels",
                f'<Relationships xmlns="{schemas}/package/2006/relationships"><Relationship Id="a" '
                f'Type="{schemas}/officeDocument/2006/relationships/drawing" '
                'Target="../drawings/drawing1.xml"/></Relationships>',
            )
        data = bs.read_table(io.BytesIO(file.getvalue()))
        np.testing.assert_array_equal(data["pos"], [0, 1, 1, np.nan])

    def test_formatting_far_below_the_table_costs_nothing(self):
        file = book(lambda sheet: setattr(sheet["XFD1048576"], "number_format", "0.0"), data=ROWS)
        assert bs.read_table(file).to_dict("list") == COLUMNS

    @pytest.mark.parametrize(
        ("cells", "message"),
        [
            ([1, 2, "=A2+1"], "never calculated.*row 2"),
            ([1, 2, "#DIV/0!"], "'#DIV/0!'.*row 2"),
            ([1, 2, "1.234"], "row 2.*--decimal"),
            (["0-4", datetime.date(2024, 5, 9), "20-24"], "dates among ranges.*row 1"),
            ([datetime.datetime(2024, 5, 9)] * 2, "holds dates"),
        ],
    )
    def test_cells_that_are_not_what_they_seem(self, cells, message):
        data = bs.read_table(book(data=[["x", "y"], *([cell, 1] for cell in cells)]))
        with pytest.raises(bs.DataError, match=message):
            values.numbers(select(data, ["x"])["x"])


def test_the_column_types_of_r():
    data = bs.read_table(Path(__file__).with_name("files") / "types.rds")
    assert data.astype(object).where(data.notna(), None).to_dict("list") == {
        "age": [1.5, None, 30],
        "n": [1, None, 3],
        "pos": [True, None, False],
        "arm": ["placebo", "drug", None],
        "region": ["NA", "Süd", None],
        "seen": [pd.Timestamp("2024-01-31"), None, pd.Timestamp("2024-03-01")],
        "sex": ["male", "female", "male"],
        "long": [5, 6, 7],
    }
    assert values.levels(data["arm"].dropna()) == ("placebo", "drug")


def test_recoding_a_factor_keeps_its_order():
    path = Path(__file__).with_name("files") / "types.rds"
    data = bs.read_table(path, recode={"arm": {"drug": "active"}, "age": {30: None}})
    assert list(data["arm"].cat.categories) == ["placebo", "active"]
    np.testing.assert_array_equal(data["age"], [1.5, np.nan, np.nan])


def test_an_r_workspace_with_two_tables(tmp_path):
    frame, path = pd.DataFrame(COLUMNS), tmp_path / "work.RData"
    rdata.write_rda(path, {"first": frame[:2], "second": frame, "n": 3})
    with pytest.raises(bs.DataError, match=r"'first', 'second'.*--sheet"):
        bs.read_table(path)
    assert bs.read_table(path, sheet="second").to_dict("list") == COLUMNS


WRITERS = {
    "stata": lambda frame, path: frame.to_stata(path, write_index=False),
    "stata 14": lambda frame, path: frame.to_stata(path, write_index=False, version=118),
    "spss": pyreadstat.write_sav,
    "sas": lambda frame, path: pyreadstat.write_xport(frame, path, file_format_version=5),
    "parquet": lambda frame, path: frame.set_index("age").to_parquet(path),
}


@pytest.mark.parametrize("kind", WRITERS)
def test_other_programs_files_are_known_by_their_content(kind, tmp_path):
    columns = COLUMNS | {"place": ["a", "b", "a"]}
    WRITERS[kind](pd.DataFrame(columns), str(tmp_path / "data"))
    assert bs.read_table(tmp_path / "data").to_dict("list") == columns


@pytest.mark.parametrize("write", [pyreadstat.write_dta, pyreadstat.write_sav])
def test_value_labels(write, tmp_path):
    frame = pd.DataFrame({"sex": [2, 1, 2], "age": [4, 99, 30], "n": [1, 2, 3]})
    labels = {"sex": {1: "male", 2: "female"}, "age": {99: "refused"}, "n": {9: "not asked"}}
    write(frame, str(tmp_path / "data"), variable_value_labels=labels)
    data = bs.read_table(tmp_path / "data")
    assert data["sex"].tolist() == ["female", "male", "female"]
    assert values.levels(data["sex"]) == ("male", "female")
    assert not values.is_factor(data["n"])
    with pytest.raises(bs.DataError, match="--recode 'age:refused="):
        values.is_factor(data["age"])
    data = bs.read_table(tmp_path / "data", recode={"age": {"refused": None}})
    np.testing.assert_array_equal(data["age"], [4, np.nan, 30])


def test_statas_short_floats_are_the_numbers_that_were_typed(tmp_path):
    pd.DataFrame({"x": np.float32([0.1, 2.3])}).to_stata(tmp_path / "a.dta")
    assert bs.read_table(tmp_path / "a.dta")["x"].tolist() == [0.1, 2.3]


@pytest.mark.parametrize(
    ("start", "package"),
    [(b"$FL2", "pyreadstat"), (b"PAR1\x15", "pyarrow"), (b"\xd0\xcf\x11\xe0", "xlrd")],
)
def test_a_missing_reader_is_named(start, package, monkeypatch):
    monkeypatch.setitem(sys.modules, package, None)
    with pytest.raises(bs.DataError, match=f"pip install {package}"):
        bs.read_table(io.BytesIO(start + bytes(100)))
