"""Workbooks, and the files of Stata, SAS and SPSS."""

import datetime
import io
import sys
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
import xlsxwriter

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

    def test_an_error_or_a_formula_with_no_result_is_missing(self):
        file = book(data=[["x", "y"], [1, 1], ["#DIV/0!", 1], ["=A2+1", 1]])
        np.testing.assert_array_equal(bs.read_table(file)["x"], [1, np.nan, np.nan])

    def test_formatting_far_below_the_table_costs_nothing(self):
        file = book(lambda sheet: setattr(sheet["XFD1048576"], "number_format", "0.0"), data=ROWS)
        assert bs.read_table(file).to_dict("list") == COLUMNS

    @pytest.mark.parametrize(
        ("cells", "message"),
        [
            ([1, 2, "1.234"], "row 2.*--decimal"),
            (["0-4", datetime.date(2024, 5, 9), "20-24"], "dates among ranges.*row 1"),
            ([datetime.datetime(2024, 5, 9)] * 2, "holds dates"),
        ],
    )
    def test_cells_that_are_not_what_they_seem(self, cells, message):
        data = bs.read_table(book(data=[["x", "y"], *([cell, 1] for cell in cells)]))
        with pytest.raises(bs.DataError, match=message):
            values.numbers(select(data, ["x"])["x"])


def from_xlsxwriter(*results):
    file = io.BytesIO()
    with xlsxwriter.Workbook(file) as workbook:
        sheet = workbook.add_worksheet()
        sheet.write_row(0, 0, ["age", "titre", "pos"])
        for row, (titre, result) in enumerate(zip([3, 40, 90], results, strict=True), 1):
            sheet.write_row(row, 0, [row, titre])
            sheet.write_formula(row, 2, f"=IF(B{row + 1}>15,1,0)", value=result)
    return io.BytesIO(file.getvalue())


def rewritten(file, *changes):
    changed = io.BytesIO()
    with zipfile.ZipFile(file) as old, zipfile.ZipFile(changed, "w") as new:
        for name in old.namelist():
            part = old.read(name)
            for before, after in changes:
                part = part.replace(before, after)
            new.writestr(name, part)
    return io.BytesIO(changed.getvalue())


def test_formulas_give_their_saved_results():
    assert bs.read_table(from_xlsxwriter(0, 1, 1))["pos"].tolist() == [0, 1, 1]


def test_a_strict_workbook():
    usual, strict = b"schemas.openxmlformats.org/%s/2006", b"purl.oclc.org/ooxml/%s"
    changes = [(usual % part, strict % part) for part in (b"spreadsheetml", b"officeDocument")]
    assert bs.read_table(rewritten(book(data=ROWS), *changes)).to_dict("list") == COLUMNS


def test_an_open_document_spreadsheet(tmp_path):
    pd.DataFrame(COLUMNS).to_excel(tmp_path / "a.ods", index=False)
    assert bs.read_table(tmp_path / "a.ods").to_dict("list") == COLUMNS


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


@pytest.mark.parametrize("version", [114, 117])
def test_stata_before_unicode(version, tmp_path):
    city = "Москва".encode("cp1251").decode("latin1")
    frame = pd.DataFrame({"city": [city, "Paris"], "born": pd.Categorical([city, "Paris"])})
    frame.to_stata(tmp_path / "a.dta", write_index=False, version=version)
    data = bs.read_table(tmp_path / "a.dta", encoding="cp1251")
    assert data.to_dict("list") == {"city": ["Москва", "Paris"], "born": ["Москва", "Paris"]}
    with pytest.warns(bs.DataWarning, match="Windows-1252 was assumed"):
        bs.read_table(tmp_path / "a.dta")


def test_stata_in_unicode(tmp_path):
    frame = pd.DataFrame({"город": ["Москва", "Łódź"], "âge": pd.Categorical(["é", "東京"])})
    frame.to_stata(tmp_path / "a.dta", write_index=False, version=118)
    data = bs.read_table(tmp_path / "a.dta", encoding="cp1251")
    assert data.to_dict("list") == frame.to_dict("list")


def test_a_stata_year_is_a_number_and_its_other_dates_are_dates(tmp_path):
    days = pd.to_datetime(["2001-01-01", "2024-01-01"])
    frame = pd.DataFrame({"year": days, "month": days, "day": days})
    formats = {"year": "ty", "month": "tm", "day": "td"}
    frame.to_stata(tmp_path / "a.dta", write_index=False, convert_dates=formats)
    data = bs.read_table(tmp_path / "a.dta")
    assert data.to_dict("list") == {"year": [2001, 2024], "month": list(days), "day": list(days)}


def transport(frame, tmp_path, version=5, name="DATA"):
    pyreadstat.write_xport(frame, str(tmp_path / "a"), table_name=name, file_format_version=version)
    return (tmp_path / "a").read_bytes()


@pytest.mark.parametrize("version", [5, 8])
@pytest.mark.parametrize("rows", [99, 100, 101, 120])
def test_blanks_in_a_transport_files_last_row_are_not_padding(version, rows, tmp_path):
    places = ["Yorkshire & Humber"] * (rows - 1) + ["Wales"]
    frame = pd.DataFrame({"age": np.arange(rows, dtype=float), "place": places})
    data = bs.read_table(io.BytesIO(transport(frame, tmp_path, version)))
    assert data.to_dict("list") == frame.to_dict("list")


def test_a_transport_file_with_two_tables(tmp_path):
    frame = pd.DataFrame(COLUMNS)
    both = transport(frame[:2], tmp_path, name="A") + transport(frame, tmp_path, name="B")[240:]
    with pytest.raises(bs.DataError, match=r"'A', 'B'.*--sheet"):
        bs.read_table(io.BytesIO(both))
    assert bs.read_table(io.BytesIO(both), sheet="B").to_dict("list") == COLUMNS


def test_a_transport_file_that_was_cut_short(tmp_path):
    with pytest.raises(bs.DataError, match="damaged"):
        bs.read_table(io.BytesIO(transport(pd.DataFrame(COLUMNS), tmp_path)[:-50]))


def test_text_in_a_transport_file(tmp_path):
    content = transport(pd.DataFrame({"city": ["Zürich", "Bern"]}), tmp_path)
    assert bs.read_table(io.BytesIO(content))["city"].tolist() == ["Zürich", "Bern"]
    polish = io.BytesIO(content.replace("Zürich".encode(), "Łódź   ".encode("cp1250")))
    assert bs.read_table(polish, encoding="cp1250")["city"].tolist() == ["Łódź", "Bern"]


def test_a_missing_reader_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(bs.DataError, match="pip install pyarrow"):
        bs.read_table(io.BytesIO(b"PAR1\x15" + bytes(100)))
