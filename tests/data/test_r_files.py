"""The files of R. The scripts in files/ wrote those that are kept there."""

import gzip
import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import rdata

import bayessplines as bs
from bayessplines._data import values

FILES = Path(__file__).with_name("files")
COLUMNS = {"age": [1.125, 2, 30], "pos": [0, 1, 1]}


def as_lists(data):
    return data.astype(object).where(data.notna(), None).to_dict("list")


def test_the_column_types_of_r():
    data = bs.read_table(FILES / "types.rds")
    assert as_lists(data) == {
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
    path = FILES / "types.rds"
    data = bs.read_table(path, recode={"arm": {"drug": "active"}, "age": {30: None}})
    assert list(data["arm"].cat.categories) == ["placebo", "active"]
    np.testing.assert_array_equal(data["age"], [1.5, np.nan, np.nan])


def test_an_r_workspace_with_two_tables(tmp_path):
    frame, path = pd.DataFrame(COLUMNS), tmp_path / "work.RData"
    rdata.write_rda(path, {"first": frame[:2], "second": frame, "n": 3})
    with pytest.raises(bs.DataError, match=r"'first', 'second'.*--sheet"):
        bs.read_table(path)
    assert bs.read_table(path, sheet="second").to_dict("list") == COLUMNS


def odd(name):
    return bs.read_table(FILES / f"{name}.rds")


def test_descending_sequences_are_whole():
    assert as_lists(odd("descending")) == {
        "age": list(range(60, 0, -1)),
        "up": list(range(1, 61)),
        "below": list(range(-1, -61, -1)),
    }


def test_a_short_column_is_never_padded():
    with pytest.raises(bs.DataError, match="'age' has 2 values for 3 rows"):
        odd("short")


def test_whole_and_infinite_dates():
    day = pd.Timestamp("2024-01-31")
    assert as_lists(odd("dates")) == {
        "age": [1, 2, 3],
        "whole": [day, None, pd.Timestamp("2024-03-01")],
        "endless": [day, None, None],
        "moment": [pd.Timestamp("1970-01-02"), None, pd.Timestamp("1970-01-01")],
    }


def test_missing_values_in_factors_and_named_columns():
    data = odd("factors")
    assert as_lists(data) == {
        "added": ["b", "(missing)", "a"],
        "named": ["b", None, "a"],
        "count": [1, None, 3],
        "text": [7, None, 9],
    }
    assert values.levels(data["added"]) == ("a", "b", "(missing)")


def test_two_columns_of_one_name_are_an_error_only_if_it_is_used():
    data = odd("twice")
    assert data.to_numpy().tolist() == [[0, 1, 4], [1, 2, 5], [1, 3, 6]]
    with pytest.raises(bs.DataError, match="2 columns named 'age'"):
        bs.Seroprevalence("y ~ age", data)


def saved_in(session, text):
    """The one word of word.rds as a session of R with that encoding stores it, unmarked."""

    def counted(word):
        return len(word).to_bytes(4) + word

    content = gzip.decompress((FILES / "word.rds").read_bytes())
    content = content.replace(counted(b"UTF-8"), counted(session))
    ascii_text, native_text = b"\x00\x04\x00\x09", b"\x00\x00\x00\x09"
    return io.BytesIO(content.replace(ascii_text + counted(b"word"), native_text + counted(text)))


@pytest.mark.parametrize(
    ("session", "text"), [("CP1252", "Zürich"), ("CP1251", "Тверь"), ("UTF-8", "Łódź")]
)
def test_text_is_in_the_encoding_of_the_session(session, text):
    data = bs.read_table(saved_in(session.encode(), text.encode(session)))
    assert data.to_dict("list") == {"text": [text], "level": [text]}


def test_text_that_is_not_in_the_encoding_of_the_session():
    with pytest.warns(bs.DataWarning, match="Windows-1252 was assumed"):
        data = bs.read_table(saved_in(b"UTF-8", b"Z\xfcrich"))
    assert data.to_dict("list") == {"text": ["Zürich"], "level": ["Zürich"]}
    data = bs.read_table(saved_in(b"UTF-8", "Łódź".encode("cp1250")), encoding="cp1250")
    assert data.to_dict("list") == {"text": ["Łódź"], "level": ["Łódź"]}
