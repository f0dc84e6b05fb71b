"""Labelled codes, bounds, dilutions and uneven rows."""

import io

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import bayessplines as bs
from bayessplines._data import values
from bayessplines._data.assays import read_assay
from bayessplines._models.surveys.titres import read_titres
from bayessplines._terms.formula import read_formula

NAN = np.nan
ANSWERS = {1: "yes", 2: "no", 8: "other", 9: "other"}


def read(text, **options):
    return bs.read_table(io.StringIO(text.replace(" / ", "\n")), **options)


@pytest.mark.parametrize("write", [pyreadstat.write_dta, pyreadstat.write_sav])
@pytest.mark.parametrize(
    ("codes", "labels", "recode", "expected"),
    [
        ([0, 2.5, 0, NAN], {0: "None"}, {}, [0, 2.5, 0, NAN]),
        ([0, 2.5, 99], {0: "None", 99: "unknown"}, {}, [0, 2.5, NAN]),
        ([0, 2.5, 99], {0: "None", 99: "refused"}, {99: None}, [0, 2.5, NAN]),
        ([0, 2.5, 99], {99: "99 or more"}, {99: 99}, [0, 2.5, 99]),
        ([0, 2.5], {0: "not asked"}, {}, ["not asked", "2.5"]),
        ([1, 5, 7], {1: "5"}, {}, [1, 5, 7]),
        ([1, 5, 7], {1: "5"}, {5: 6}, [1, 6, 7]),
        ([1, 2, 8, 9], ANSWERS, {}, ["yes", "no", "other (8)", "other (9)"]),
        ([1, 2, 8, 9], ANSWERS, {9: None, 8: 2}, ["yes", "no", "no", NAN]),
        ([1, 2, 8, 9], ANSWERS, {"other": None, "no": "never"}, ["yes", "never", NAN, NAN]),
        ([1, 2], ANSWERS, {1: 0, 2: 1}, [0, 1]),
        ([1, 2], ANSWERS, {"yes": 0, "no": 1}, [0, 1]),
        ([1, 2, 7], ANSWERS, {7: None}, ["yes", "no", NAN]),
    ],
)
def test_labelled_codes(write, codes, labels, recode, expected, tmp_path):
    write(pd.DataFrame({"x": codes}), str(tmp_path / "data"), variable_value_labels={"x": labels})
    column = bs.read_table(tmp_path / "data", recode={"x": recode})["x"]
    assert column.astype(object).fillna("").tolist() == ["" if x is NAN else x for x in expected]
    if expected[0] == "yes":
        assert values.levels(column)[0] == "yes"


@pytest.mark.parametrize(
    ("cells", "options", "levels", "sides"),
    [
        (["<5"] * 3 + ["1.360"], {"decimal": ","}, [5, 5, 5, 1360], [-1, -1, -1, 0]),
        (["<LOD"] * 2 + ["1.360"], {"decimal": ","}, [NAN, NAN, 1360], [-1, -1, 0]),
        (["<0,5", "≤ 2,5", "1,360"], {}, [0.5, 2.5, 1.36], [-1, -1, 0]),
        ([">3.000", "2"], {"decimal": "."}, [3, 2], [1, 0]),
        ([">3.000", "2"], {"decimal": ","}, [3000, 2], [1, 0]),
        ([">3,125", "2"], {"decimal": ","}, [3.125, 2], [1, 0]),
        (["1:40", "<1:10", "1/80", ">=1:1.280"], {}, [40, 10, 80, 1280], [0, -1, 0, 1]),
    ],
)
def test_an_assays_readings(cells, options, levels, sides):
    table = read(" / ".join(["age;igg", *(f"7;{cell}" for cell in cells)]), **options)
    assert_array_equal(read_assay(table["igg"]), [levels, sides])


@pytest.mark.parametrize("cells", ["<5 / 2;<5 / 3;1.360", ">3.000 / 2;17"])
def test_a_reading_that_can_be_read_in_two_ways_is_asked_about(cells):
    with pytest.raises(bs.DataError, match="--decimal"):
        read_assay(read(f"age;igg / 2,5;{cells}")["igg"])


def test_a_limit_that_is_only_named_is_the_formulas():
    rows = pd.DataFrame({"igg": ["<LOD", ">ULOQ", *map(str, np.geomspace(6, 500, 20))]})

    def titres(outcome):
        return read_titres(read_formula(f"{outcome} ~ 1", ("Titre",))[0], rows)[0]

    found = titres("Titre(igg, floor=5, ceiling=900)")
    assert_allclose(np.exp(found.values[:3]), [5, 900, 6])
    assert found.side[:3].tolist() == [-1, 1, 0]
    with pytest.raises(bs.DataError, match=r"row 0.*floor="):
        titres("Titre(igg, ceiling=900)")


def test_a_short_row_is_refused_unless_it_lacks_only_the_end_of_a_series():
    with pytest.raises(bs.DataError, match="Line 3 has 2 cells"):
        read("age,sex,result / 5,1,0 / 2,1 / 7,2,1")
    assert read("subject,t1,t2,t3 / 1,4,5,6 / 2,7").iloc[1].count() == 2
    assert read("age,result, / 5,0 / 2,1").shape == (2, 2)


@pytest.mark.parametrize(
    ("text", "names"),
    [
        (",sex,result / a,m,pos / b,f,neg", ["Unnamed: 0", "sex", "result"]),
        ("sex,,result / m,x,pos / f,y,neg / m,y,pos", ["sex", "Unnamed: 1", "result"]),
        (",result / a,pos / b,pos", ["Unnamed: 0", "result"]),
        ("Survey,, / site,sex,result / a,m,pos / b,f,neg", ["site", "sex", "result"]),
        ("Made by,the lab, / age,sex,positive / 3,m,positive", ["age", "sex", "positive"]),
    ],
)
def test_a_header_with_a_blank_cell_is_still_the_header(text, names):
    assert list(read(text)) == names


def test_an_arff_file_is_named():
    with pytest.raises(bs.DataError, match="It is ARFF"):
        read("% Sera /  / @RELATION sera / @attribute age numeric / @data / 3")
