"""Numbers, missing values and labels, and the cells that can be read in two ways."""

import io

import numpy as np
import pandas as pd
import pytest

import bayessplines as bs
from bayessplines._data import values
from bayessplines._data.table import select

NAN, INF = np.nan, np.inf


def table(cells, separator=";", beside="1", **options):
    quoted = [f'"{cell}"' if separator in cell else cell for cell in cells]
    lines = [f"x{separator}other", *(f"{cell}{separator}{beside}" for cell in quoted)]
    return bs.read_table(io.StringIO("\n".join(lines)), **options)


def column(*arguments, **options):
    return select(table(*arguments, **options), ["x"])["x"]


@pytest.mark.parametrize(
    ("cells", "options", "expected"),
    [
        (["1,234", "2,5"], {}, [1.234, 2.5]),
        (["1,234", "7"], {"beside": "0,5"}, [1.234, 7]),
        (["1,234", "1,234.5"], {}, [1234, 1234.5]),
        (["1,234", "1,234,567"], {"separator": ","}, [1234, 1234567]),
        (["1.234", "1.234,5"], {}, [1234, 1234.5]),
        (["1.234", "7"], {"separator": ","}, [1.234, 7]),
        (["1.234", "7"], {"beside": "0.5"}, [1.234, 7]),
        (["1.234", "0.125"], {}, [1.234, 0.125]),
        (["1,234", "7"], {"decimal": "."}, [1234, 7]),
        (["1,234", "1.234", "2.5"], {"decimal": ","}, [1.234, 1234, 2.5]),
        (["1\u202f234,5", "1'000"], {}, [1234.5, 1000]),
        (["−2", "１２", "1E3", "+.5"], {}, [-2, 12, 1000, 0.5]),
        (["Inf", "-inf", "Infinity", "∞", "1"], {}, [INF, -INF, INF, INF, 1]),
        (["0", "NA", "n/a", ".", ".a", "#N/A", "NULL", "-", "?"], {}, [0] + [NAN] * 8),
        (["<1", "2,5", "65+"], {"recode": {"X": {"<1": 0.5, "65+": 70}}}, [0.5, 2.5, 70]),
        (["-99", "-99,00", "2,5"], {"recode": {"x": {-99: None}}}, [NAN, NAN, 2.5]),
        (["<0,5", "2,5"], {"recode": {"x": {"<0.5": 0}}}, [0, 2.5]),
        (["1", "2"], {"recode": {"x": {1: 2, 2: 1}}}, [2, 1]),
    ],
)
def test_numbers(cells, options, expected):
    read = column(cells, **options)
    assert read.dtype.kind in "if"
    np.testing.assert_array_equal(read, expected)


@pytest.mark.parametrize(
    ("cells", "options", "message"),
    [
        (["7", "1,234"], {}, "'1,234'.* in row 1.*decimal=.*--decimal"),
        (["7", "1,234"], {"separator": ",", "beside": "0.5"}, "--decimal"),
        (["7", "1.234"], {}, "'1.234'.* in row 1.*--decimal"),
        (["7", "1.234"], {"separator": "\t"}, "--decimal"),
        (["7", "1.234"], {"beside": "0,5"}, "--decimal"),
        (["2,5", "1.234"], {}, "--decimal"),
        (["2,5", "3.5"], {}, "--decimal"),
        (["1", "1,2"], {"separator": ",", "beside": "0.5"}, "--decimal"),
        (["2,5", "<1", "3"], {}, r"\('<1'\) in row 1.*--recode 'x:<1=NUMBER'"),
        (["2", "3", "65+"], {}, r"in row 2.*recode=\{'x': \{'65\+'"),
        (["2", "3", "-"], {}, r"\('-'\) in row 2"),
        (["2", "3", "none"], {}, r"\('none'\) in row 2"),
        (["0", "2.5", "None"], {}, r"\('None'\) in row 2.*--recode 'x:None=NUMBER'"),
        (["2", "3", "10²"], {}, "'10²'"),
        (["<10"] * 20 + [str(n) for n in range(11, 23)], {}, "'<10'"),
        (["<10"] * 20 + ["20", "40", "80"], {}, r"'<10'.*write C\(x\)"),
        (
            [f"({n}.5)" for n in range(12)] + [*"123456789", "10", "11", "12"] + ["(0.5)"],
            {},
            "minus",
        ),
        (["2-", "2-", "2-", "2-", "1-", "0", "1", "2"], {}, "minus sign first"),
        ([f"{n} years" for n in range(12)], {}, "'0 years'"),
        (["31/01/2024", "01/02/2024"], {}, "holds dates"),
        (["EU", "NA", "AS"], {}, "'missing'.*row 1.*--recode 'x:NA=NA'"),
        (["North", "North", "north"], {}, "spelling of 'North'.*row 2.*--recode 'x:north=North'"),
    ],
)
def test_doubt_names_the_column_the_rows_and_the_option(cells, options, message):
    data = table(cells, **options)
    assert select(data, ["other"]).shape == (len(cells), 1)
    with pytest.raises(bs.DataError, match=f"Column 'x' .*{message}"):
        values.is_factor(select(data, ["x"])["x"])


def test_doubt_survives_the_users_own_steps():
    data = table(["7", "1.234", "8"]).assign(y=[0, 1, 1])
    data = pd.concat([data, data]).query("y > 0").rename(columns={"x": "age"}).dropna().copy()
    with pytest.raises(bs.DataError, match="--decimal"):
        bs.Seroprevalence("y ~ age", data)


@pytest.mark.parametrize(
    ("cells", "options", "expected"),
    [
        (["007", "07", "7"], {}, ["007", "07", "7"]),
        (["9007199254740993", "NA"], {}, ["9007199254740993", None]),
        (["T", "F"], {}, ["T", "F"]),
        (["TRUE", "false", ""], {}, [True, False, None]),
        (["M", "F", "NA"], {}, ["M", "F", None]),
        (["POS", "NEG", "NA", "-"], {}, ["POS", "NEG", None, None]),
        (["+", "-", "NA"], {}, ["+", "-", None]),
        (["None", "Unknown", "Nan", "N/A"], {}, ["None", "Unknown", "Nan", None]),
        (["EU", "NA"], {"recode": {"x": {"NA": "NA"}}}, ["EU", "NA"]),
        (["EU", "NA"], {"recode": {"x": {"NA": None}}}, ["EU", None]),
        (["1.1", "1.10"], {"recode": {"x": {"1.1": "1.1"}}}, ["1.1", "1.10"]),
        (["AA", "Aa", "aa"], {}, ["AA", "Aa", "aa"]),
        (["b", "B"], {"recode": {"x": {"b": "b"}}}, ["b", "B"]),
        (["pos", "pos", "Pos.", "neg"], {}, ["pos", "pos", "pos", "neg"]),
        (["\x1b[32mNorth\x1b[0m", "North"], {}, ["North", "North"]),
        (["<1", "1-4", "5+"], {}, ["<1", "1-4", "5+"]),
    ],
)
def test_labels(cells, options, expected):
    assert [None if pd.isna(cell) else cell for cell in column(cells, **options)] == expected


@pytest.mark.parametrize(
    "cells",
    [["0", "1-4", "5+"], ["0", "1", "2a", "2b", "2b"], [a + b for a in "1234" for b in "abc"]],
)
def test_groups_with_figures_in_their_names_are_a_factor(cells):
    assert values.is_factor(column(cells))


def test_r_quotes_its_labels_so_a_bare_na_is_missing():
    data = bs.read_table(io.StringIO('"x","y"\n"EU",1\nNA,0\n'))
    assert data["x"].isna().tolist() == [False, True]


@pytest.mark.parametrize(
    "pair",
    [("Positive", "NEGATIVE"), ("+", "−"), ("T", "F"), ("Reactive", "Non-reactive"), ("1.0", "0")],
)
def test_spellings_of_a_result(pair):
    assert values.binary(column(pair), "").tolist() == [1, 0]


def test_a_dash_is_negative_only_beside_a_plus():
    with pytest.raises(bs.DataError, match="row 1"):
        values.binary(pd.Series(["pos", "-", "neg"]), "")


def test_an_equivocal_result():
    cells = ["Pos", "neg", "equivocal", "Pos"]
    with pytest.raises(bs.DataError, match=r"'x'.*row 2.*x == 'Pos'.*--recode 'x:equivocal='"):
        bs.Seroprevalence("x ~ 1", table(cells))
    left_out = table(cells, recode={"x": {"equivocal": None}})
    with pytest.warns(bs.DataWarning, match="Dropped 1 of 4"):
        assert "3 tested, 2 positive" in bs.Seroprevalence("x ~ 1", left_out).fit().summary()
    counted = bs.Seroprevalence("I(x == 'pos') ~ 1", table(cells))
    assert "4 tested, 2 positive" in counted.fit().summary()


def test_a_repeated_name_stops_only_a_model_that_uses_it():
    data = bs.read_table(io.StringIO("y,note,note\n1,a,b\n0,c,d\n1,e,f\n"))
    assert "3 tested" in bs.Seroprevalence("y ~ 1", data).fit().summary()
    with pytest.raises(bs.DataError, match="2 columns named 'note'"):
        bs.Seroprevalence("y ~ note", data)
