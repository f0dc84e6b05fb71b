"""The encodings of text files."""

import io

import pytest

import bayessplines as bs

UNICODE = ["utf-8", "utf-8-sig", "utf-16"]
ASSUMED = "Windows-1252 was assumed"


def read(content, **options):
    return bs.read_table(io.BytesIO(content), **options)


@pytest.mark.parametrize("encoding", UNICODE)
@pytest.mark.parametrize("word", ["North", "Süd", "Москва", "東京"])
@pytest.mark.parametrize("name", ["age", "BMI", "MZ"])
def test_unicode_needs_no_option(encoding, word, name):
    """BM and MZ are how a bitmap and a program start."""
    content = f"{name},place\n1,{word}\n".encode(encoding)
    assert read(content).to_dict("list") == {name: [1], "place": [word]}


@pytest.mark.parametrize("encoding", UNICODE)
def test_a_table_with_hardly_any_letters(encoding):
    content = ("t,y\r\n" + "10.25,1\r\n" * 500 + "\x1a").encode(encoding)
    assert read(content).to_dict("list") == {"t": [10.25] * 500, "y": [1] * 500}


@pytest.mark.parametrize("rows", [1, 50_000])
def test_the_only_accent_is_the_last_byte(rows):
    text = "BMI,place\n" + "21.5,North\n" * rows + "30,Lomé"
    assert read(text.encode())["place"].iloc[-1] == "Lomé"
    with pytest.warns(bs.DataWarning, match=f"{ASSUMED}, which gives 'Lomé'"):
        assert read(text.encode("cp1252"))["place"].iloc[-1] == "Lomé"


def test_an_assumed_encoding_is_named():
    content = "y,city\n1,Łódź\n".encode("cp1250")
    with pytest.warns(bs.DataWarning, match=f"{ASSUMED}, which gives '£ódŸ'.*encoding="):
        read(content)
    assert read(content, encoding="cp1250")["city"].tolist() == ["Łódź"]


def test_bytes_that_are_no_letter_in_windows_1252_stay_distinct():
    with pytest.warns(bs.DataWarning, match=ASSUMED):
        assert read("y,g\n1,Ťa\n0,Źa\n".encode("cp1250"))["g"].nunique() == 2


def test_another_alphabet_needs_its_encoding():
    content = "y,city\n1,Москва\n0,Тверь\n".encode("cp1251")
    with pytest.warns(bs.DataWarning, match=ASSUMED):
        data = read(content)
    with pytest.raises(bs.DataError, match=r"'city'.*rows 0, 1.*--encoding"):
        bs.Seroprevalence("y ~ city", data)
    assert read(content, encoding="cp1251")["city"].tolist() == ["Москва", "Тверь"]


def test_files_joined_from_two_encodings_never_split_a_level():
    content = "y,g\n1,Süd\n0,Nord\n".encode() + "0,Süd\n".encode("cp1252")
    with pytest.warns(bs.DataWarning, match=ASSUMED):
        data = read(content)
        mended = read(content, recode={"g": {"SÃ¼d": "Süd"}})
    with pytest.raises(bs.DataError, match=r"'g' has UTF-8 among text that is not.*--recode"):
        bs.Seroprevalence("y ~ g", data)
    assert mended.to_dict("list") == {"y": [1, 0, 0], "g": ["Süd", "Nord", "Süd"]}


@pytest.mark.parametrize("encoding", ["utf-16-le", "utf-16-be", "utf-32", "utf-32-be"])
def test_other_unicode_needs_its_encoding(encoding):
    content = "age,place\n1,Süd\n".encode(encoding)
    with pytest.raises(bs.DataError, match="encoding= or --encoding"):
        read(content)
    assert read(content, encoding=encoding).to_dict("list") == {"age": [1], "place": ["Süd"]}


def test_nuls_that_pad_a_file_are_ignored():
    content = ("age,place\n" + "21,Süd\n35,Nord\n" * 12).encode() + bytes(11)
    assert read(content).to_dict("list") == {"age": [21, 35] * 12, "place": ["Süd", "Nord"] * 12}
