import pandas as pd
import pytest

import bayessplines as bs
from bayessplines._data.write import as_csv


def test_reads_a_byte_order_mark_and_keeps_the_word_none(tmp_path):
    path = tmp_path / "a.csv"
    path.write_bytes("\ufeffage,dose\n1,None\n,NA\n".encode())
    table = bs.read_table(path)
    assert table.iloc[0].tolist() == [1, "None"]
    assert table.iloc[1].isna().all()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (None, "No such file"),
        (b"", "Cannot read"),
        (b"a,b\n1,2,3\n4,5,6\n", "Cannot read"),
        (b"\xff\xfe\x00\x81", "Cannot read"),
    ],
)
def test_unreadable_files(tmp_path, content, message):
    path = tmp_path / "a.csv"
    if content is not None:
        path.write_bytes(content)
    with pytest.raises(bs.DataError, match=message):
        bs.read_table(path)


def test_text_cannot_run_in_a_spreadsheet():
    text = as_csv(pd.DataFrame({"=name": ["=1+1", "plain"], "x": [-1.5, 2]}))
    assert text.splitlines() == ["'=name,x", "'=1+1,-1.5", "plain,2.0"]
