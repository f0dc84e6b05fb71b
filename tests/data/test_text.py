"""The layouts and encodings of text files."""

import gzip
import io
import sys

import numpy as np
import pandas as pd
import pytest
from support import shared, shared_path

import bayessplines as bs

CLEAN = "age,result,region\n0.5,neg,Süd\n12,pos,North\n40.25,pos,\n"
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
EXPECTED = pd.DataFrame(
    {"age": [0.5, 12, 40.25], "result": ["neg", "pos", "pos"], "region": ["Süd", "North", np.nan]}
)
SPACED = "age  result\tregion\n 0.5 neg Süd\n12 pos North\n40.25 pos NA"


def read(content, **options):
    content = content.encode() if isinstance(content, str) else content
    return bs.read_table(io.BytesIO(content), **options)


FORMS = {
    "clean": CLEAN,
    "decimal commas": GERMAN,
    "tabs": CLEAN.replace(",", "\t"),
    "tabs and decimal commas": GERMAN.replace(";", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "white space": SPACED,
    "white space and decimal commas": SPACED.replace(".", ","),
    "white space under a title": "Sera of the first national survey\nTested in spring\n" + SPACED,
    "padding": CLEAN.replace(",", " ,\u00a0"),
    "old Mac": CLEAN.replace("\n", "\r"),
    "Windows": GERMAN.replace("\n", "\r\n"),
    "accents apart": CLEAN.replace("ü", "u\u0308"),
    "gzip": gzip.compress(CLEAN.encode()),
    "declared separator": "sep=;\n" + GERMAN,
    "title": "Survey of 2024\n\n" + CLEAN,
    "title with commas": "Survey, Belgium, 2024\n" + CLEAN,
    "title with commas above semicolons": "Sera, all\nBy age, sex\n" + GERMAN,
    "details": "Survey,,\nExported,2024-01-31,\nRows,3,\n,,\n" + CLEAN,
    "groups above the names": "Person,Test,Test\n" + CLEAN,
    "units": CLEAN.replace("\n", "\n(years),-,\n", 1),
    "empty rows": CLEAN.replace("\n", "\n,,\n  \n\n"),
    "empty columns": "\n".join(f",{line}," for line in CLEAN.splitlines()),
    "comments": "#Age,Result,Region\n#NUMBER,STRING,STRING\n#1,1,1\n" + CLEAN,
    "one comment": "#Age at sampling,Result,Region\n" + CLEAN,
    "many comments": "# sera, by age, as sent\n" * 300 + CLEAN.replace(",", "\t"),
    "footnotes": CLEAN + "\nSource: the registry\nAges in years\n",
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16")},
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_clean_table(form):
    pd.testing.assert_frame_equal(read(FORMS[form]), EXPECTED)


def test_standard_input(monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(GERMAN.encode("utf-16"))))
    pd.testing.assert_frame_equal(bs.read_table("-"), EXPECTED)


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        ("place\nNew York\nNew Delhi\n", {"place": ["New York", "New Delhi"]}),
        ("Age, years;n\n1,5;3\n2,5;4\n", {"Age, years": [1.5, 2.5], "n": [3, 4]}),
        ("id,signs\n1,a;b\n2,c;d\n", {"id": [1, 2], "signs": ["a;b", "c;d"]}),
        ('id,"Age\n(y)",n\n1,2,3\n', {"id": [1], "Age (y)": [2], "n": [3]}),
        ('"x" "g"\n"4" 1.5 "a b"\n', {"Unnamed: 0": [4], "x": [1.5], "g": ["a b"]}),
        ("Diary\nid,1,2\nA,5,6\n", {"id": ["A"], "1": [5], "2": [6]}),
        ("age,y\nadult,pos\n3,neg\n", {"age": ["adult", "3"], "y": ["pos", "neg"]}),
        ("t,cut\n1,Part\n2,Part\n9,Total\n", {"t": [1, 2, 9], "cut": ["Part", "Part", "Total"]}),
        ("a,b\n1,1\n2,2\n3,3\n", {"a": [1, 2, 3], "b": [1, 2, 3]}),
    ],
)
def test_tables_that_resemble_another_layout(text, columns):
    assert read(text).to_dict("list") == columns


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("age\n1,5\n2\n", "Line 2 has 2 cells"),
        ("age,pos\n1,0\n2,5,1\n", "Line 3 has 3 cells, but the header .line 1. has 2"),
        ('"age","pos"\n1,5,0\n2,5,1\n', "Line 2 has 3 cells"),
        ("age,pos,note\n1,0,\n2,5,1,\n", "Line 3 has 4 cells"),
        ("entry,left,right\n0,1,\n2,5\n0,3,4\n", "Line 3 has 2 cells"),
        ("age pos n\n1 0 4\n2 5\n3 1 6\n", "Line 3 has 2 cells.*NA"),
        ('age,note\n1,"tall\n2,b\n3,c\n', "Line 2 has a quotation mark"),
        ('age,note\n1,"tall\n2,b\n3,6"\n4,d\n', "Line 2 has a quotation mark"),
        ("id,age\na,1\nb,2\nTotal,1.5\n", "Line 4 starts with 'Total', but is not the sum"),
        ('[{"age": 1}]', "JSON"),
        (bytes(range(256)) * 9, "not text"),
        (b"PK\x03\x04 cut short", "workbook does, but is damaged"),
    ],
)
def test_damage_is_refused(content, message):
    with pytest.raises(bs.DataError, match=message):
        read(content)


def test_a_second_table_never_hides_the_first():
    table = read("age,y\n1,0\n\nage,y\n2,1\n3,1\n")
    with pytest.raises(bs.DataError, match=r"row 1.*header is repeated|values.*'y'"):
        bs.Seroprevalence("y ~ age", table)


def test_header_row():
    text = "Person,Test\nage,y\n1,0\n2,1\n"
    with pytest.raises(bs.DataError, match=r"no column 'y'.*header_row= or --header-row"):
        bs.Seroprevalence("y ~ age", read(text))
    assert read(text, header_row=2).to_dict("list") == {"age": [1, 2], "y": [0, 1]}


def test_the_comments_of_cbioportal():
    comments = "#Patient\tMonths\tStatus\n#STRING\tNUMBER\tSTRING\n#1\t1\t1\n"
    table = read(comments + "ID\tMONTHS\tDEAD\nP1\t2.5\t1\nP2\t7\t0\n")
    assert table.to_dict("list") == {"ID": ["P1", "P2"], "MONTHS": [2.5, 7], "DEAD": [1, 0]}


@pytest.mark.parametrize("above", ["", "# Sera,of,2024\n# by,the,laboratory\n"])
@pytest.mark.parametrize(
    ("text", "columns"),
    [
        ("#id,age\na,1\nb,2\n", {"#id": ["a", "b"], "age": [1, 2]}),
        ("# tested,pos\n20,1\n25,2\n", {"# tested": [20, 25], "pos": [1, 2]}),
        ("#id,sex\na,m\nb,f\nc,m\n", {"#id": ["a", "b", "c"], "sex": ["m", "f", "m"]}),
    ],
)
def test_a_header_may_start_with_a_hash(above, text, columns):
    assert read(above + text).to_dict("list") == columns


@pytest.mark.parametrize("last", ["", "x,9\n"])
def test_rows_may_start_with_a_hash(last):
    assert read(f"#id,age\n#1,3\n#2,5\n{last}")["age"].tolist() == [3, 5, 9][: 2 + bool(last)]


COUNTS = "age,pos,tot\n1,2,20\n2,5,25\n4,9,30\n8,12,25\n"


def test_a_row_that_happens_to_equal_the_sums_is_kept():
    with pytest.warns(bs.DataWarning, match="Line 6 equals the sum.*was kept"):
        assert read(COUNTS + "15,28,100\n")["age"].tolist() == [1, 2, 4, 8, 15]


@pytest.mark.parametrize(
    ("text", "rows"),
    [
        (COUNTS + ",28,100\n", 4),
        (COUNTS + "All,28,100\n", 4),
        ("t,cut\n1,Part\n2,Part\n3,Total\n", 2),
        ("cut,t,age\nPart,1,60\nPart,2,71\nTotal,3,58\n", 2),
    ],
)
def test_a_doubtful_total_is_left_out_with_a_warning(text, rows):
    with pytest.warns(bs.DataWarning, match=f"Line {rows + 2} was left out as a total"):
        assert len(read(text)) == rows


def test_a_plain_total_is_left_out():
    assert read(COUNTS + "Total,28,100\n")["age"].tolist() == [1, 2, 4, 8]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"encoding": "klingon"}, "Unknown encoding"),
        ({"encoding": "ascii"}, "not ascii text"),
        ({"decimal": ";"}, "Unknown decimal"),
        ({"header_row": 0}, "at least 1"),
        ({"header_row": 50}, "Line 50 is empty"),
        ({"sheet": "data"}, "single table"),
        ({"recode": {"<1": 0.5}}, "for each column"),
        ({"recode": {"ages": {1: 2}}}, "Did you mean 'age'"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(bs.DataError, match=message):
        read(CLEAN, **options)


def as_found(name):
    return bs.read_table(shared_path("hav_bg_1964").with_name("as-found") / name)


@pytest.mark.parametrize(
    ("name", "tidy", "columns"),
    [
        ("HAV-BE.dat", "hav_be_1993_1994", {"Age": "age", "Tot": "tot"}),
        ("HAV-BUL.dat", "hav_bg_1964", {"Age": "age", "Pos": "pos", "Tot": "tot"}),
        ("MUMPSUK.dat", "mumps_uk_1986_1987", {"age": "age", "pos": "pos", "ntot": "tot"}),
    ],
)
def test_surveys_as_found(name, tidy, columns):
    np.testing.assert_array_equal(as_found(name)[list(columns)], shared(tidy)[[*columns.values()]])


def test_a_line_list_as_found():
    table = as_found("VZV-B19-BE.dat")
    peer = shared_path("hav_bg_1964").with_name("as-found") / "VZV-B19-BE.dat"
    pd.testing.assert_frame_equal(table, pd.read_csv(peer, sep=" "))


def test_the_r_file_gives_the_published_parvovirus_fit():
    data = as_found("parvob19_be_2001_2003.rda")
    model = bs.Seroprevalence("seropositive ~ s(age, bs='tp', k=10)", data)
    pl, pql = model.fit("pl"), model.fit("glmm", approximation="pql")
    assert (f"{pl.edf:.2f}", f"{pl.score:.7f}", f"{pql.edf:.2f}") == ("7.16", "0.1206458", "7.45")
