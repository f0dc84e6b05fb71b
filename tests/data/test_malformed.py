"""Seeded properties: any table is read rightly or refused by one of our own errors."""

import contextlib
import csv
import gzip
import io
import os
import random
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayessplines as bs
from bayessplines._data import values
from bayessplines._data.table import select

SCALE = int(os.environ.get("BAYESSPLINES_FUZZ", 1))  # multiplies the number of cases
ODD = [
    *("", " ", "NA", "-", "+", ".", "inf", "-Inf", "1e999", "0", "007", "-3", "1,234", "1.234"),
    *("2,5", "<1", "65+", "pos", "Pos", "TRUE", "Total", "age", "2024-01-31", "9" * 400, "²", "٣"),
    *('"', "\n", "\x00", "\x03", "\u200b", ";", ",", "\t", "sep=", "é", "(y)", "__import__('os')"),
]
MODELS = [
    lambda data: bs.Seroprevalence("y ~ age + g", data),
    lambda data: bs.Catalytic("Counts(y, t) ~ C(g)", data),
    lambda data: bs.Cox("Surv(t, y) ~ age + I(g == 'a')", data, cluster="g"),
    lambda data: bs.turnbull("age", "t", data=data, draws=0),
]


def rows_of(rng):
    rows = [
        [f"{rng.uniform(1, 9):.1f}", rng.choice("01"), rng.choice("ab"), str(rng.randint(9, 30))]
        for _ in range(rng.randint(0, 12))
    ]
    return [["age", "y", "g", "t"], *rows]


def damaged(content, rng):
    content = bytearray(content)
    for _ in range(rng.randint(1, 3)):
        start = rng.randrange(len(content) + 1)
        content[start : start + rng.choice([0, 1, 1, 4, 10**6])] = rng.randbytes(rng.randint(0, 4))
    return bytes(content)


def accepted(action, *arguments, **options):
    with contextlib.suppress(bs.DataError, bs.FormulaError), warnings.catch_warnings():
        warnings.simplefilter("ignore", bs.FitWarning)
        return action(*arguments, **options)


def test_malformed_text_raises_only_our_errors():
    models = 0
    for seed in range(500 * SCALE):
        rng = random.Random(seed)
        rows = rows_of(rng)
        for _ in range(rng.randint(0, 4)):
            row, j = rng.choice(rows), rng.randrange(4)
            row[j : j + rng.choice([0, 1, 1, 1, 1, 4])] = rng.choices(
                ODD, k=rng.choice([0, 1, 1, 1])
            )
        text = "\n".join(map(rng.choice(",;\t ").join, rows))
        content = text.encode(rng.choice(["utf-8", "utf-16", "cp1252"]), "replace")
        content = damaged(content, rng) if rng.random() < 0.2 else content
        option = rng.choice(
            [{}, {}, {"decimal": ","}, {"header_row": 2}, {"recode": {"g": {"a": rng.choice(ODD)}}}]
        )
        data = accepted(bs.read_table, io.BytesIO(content), **option)
        models += data is not None and accepted(rng.choice(MODELS), data) is not None
    assert 50 < models / SCALE < 450


def test_frames_of_odd_objects_raise_only_our_errors():
    objects = [*ODD, None, pd.NA, pd.NaT, 1j, b"1", [1], (1, 2), {}, True, 2.5, pd.Timestamp(0)]
    models = 0
    for seed in range(300 * SCALE):
        rng = random.Random(seed)
        names, *rows = rows_of(rng)
        for row in rng.sample(rows, min(len(rows), rng.randint(0, 3))):
            row[rng.randrange(4)] = rng.choice(objects)
        models += accepted(rng.choice(MODELS), pd.DataFrame(rows, columns=names)) is not None
    assert 30 < models / SCALE < 270


@pytest.mark.parametrize("kind", ["excel", "stata", "parquet", "r"])
def test_damaged_binary_files_raise_only_our_errors(kind):
    file = io.BytesIO()
    if kind == "r":
        file.write(gzip.decompress((Path(__file__).parent / "files/types.rds").read_bytes()))
    else:
        getattr(pd.DataFrame({"age": [1.5, 2], "g": ["a", "b"]}), f"to_{kind}")(file)
    assert "age" in bs.read_table(io.BytesIO(file.getvalue()))
    results = [
        accepted(bs.read_table, io.BytesIO(damaged(file.getvalue(), random.Random(seed))))
        for seed in range(40 * SCALE)
    ]
    assert any(result is None for result in results)


def test_numbers_come_back_as_written_or_are_refused():
    """Tables in random conventions. Three decimals and small thousands are the hard cases."""
    read = 0
    for seed in range(400 * SCALE):
        rng = random.Random(seed)
        decimal, separator = rng.choice(".,"), rng.choice(";\t" + "," * 2)
        thousands = rng.choice(["", "", " ", "," if decimal == "." else "."])
        truth, columns, size = [], [], rng.randint(3, 8)
        for _ in range(3):
            digits, most = rng.choice([0, 1, 3]), rng.choice([9, 3000, 5e6])
            truth.append([round(rng.uniform(0, most), digits) for _ in range(size)])
            marks = str.maketrans({",": thousands, ".": decimal})
            columns.append([f"{x:,.{digits}f}".translate(marks) for x in truth[-1]])
        file = io.StringIO("", newline="")
        titles = rng.choice([[], [["Sera of 2024"]], [["Exported", "2024-01-31"], []]])
        csv.writer(file, delimiter=separator).writerows(
            [*titles, "abc", *zip(*columns, strict=True)]
        )
        told = accepted(bs.read_table, io.StringIO(file.getvalue()), decimal=decimal)
        if told is None:  # under a title, 1 087,35;3 465,1 can pass for cells between commas
            assert titles and thousands == " " and decimal == ","
            continue
        np.testing.assert_array_equal(told.to_numpy(float).T, truth, err_msg=file.getvalue())

        data = bs.read_table(io.StringIO(file.getvalue()))
        for name, expected, cells in zip("abc", truth, columns, strict=True):
            found = accepted(lambda d, n: values.numbers(select(d, [n])[n]), data, name)
            # With no comma in any number, thousands points look exactly like a clean file.
            hidden = thousands == "." and not any("," in c for column in columns for c in column)
            if found is not None and not (hidden and separator != ";" and "." in "".join(cells)):
                np.testing.assert_array_equal(found, expected, err_msg=file.getvalue())
                read += 1
    assert read > 900 * SCALE
