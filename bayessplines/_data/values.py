"""Reading one column as numbers, as a yes/no outcome or as the levels of a factor."""

from __future__ import annotations

import datetime
import re
from collections import Counter

import numpy as np
import pandas as pd

from bayessplines._algebra.types import Array
from bayessplines._data import spelling
from bayessplines._data.table import name_rows, refuse_rows
from bayessplines._errors import DataError, listing

_MOST_NUMERIC_LEVELS = 10
_MEASURE = re.compile(r"[^\w\s]?\s?\d+(?:[.,]\d+)*\s?([^\d]*)")
_LEDGER_NEGATIVE = re.compile(r"\([\d.,]+\)|[\d.,]+-")


def numbers(column: pd.Series, advice: str = "") -> Array:
    """The column as floats, empty cells as NaN. Text is an error, which ends with `advice`."""
    if column.dtype.kind in "biuf":
        return column.to_numpy(dtype=float, na_value=np.nan)
    _refuse_dates(column)
    values = _parsed(column)
    text = np.isnan(values) & column.notna().to_numpy()
    if text.any():
        found = [str(value) for value in column[text].unique()]
        raise DataError(
            f"Column {column.name!r} should hold numbers but has text "
            f"({listing(map(repr, found), 3)}) in {name_rows(column.index, text)}. "
            f"{_cure(column.name, found[0])}{advice}"
        )
    return values


def _cure(name: object, text: str) -> str:
    if spelling.plain_number(text, ",") is not None:
        return "For decimal commas, read the file with read_table(..., decimal=',') or --decimal ,."
    if _LEDGER_NEGATIVE.fullmatch(text):
        return "If those are negative numbers, write them with the minus sign first."
    if spelling.folded(text) == spelling.folded(name):
        return "The header is repeated there: delete it, and keep one table to a file or sheet."
    return (
        f"Correct those cells, or say what each stands for with "
        f"{spelling.how_to_recode(name, text, 'NUMBER')}; None, or nothing after the '=', makes it "
        "missing."
    )


def _refuse_dates(column: pd.Series) -> None:
    name, first = column.name, column.dropna().iloc[:50].tolist()
    if column.dtype.kind == "m" or any(isinstance(value, datetime.timedelta) for value in first):
        raise DataError(
            f"Column {name!r} holds durations, not numbers. Choose their unit, as in "
            f"data[{name!r}] / pd.Timedelta(days=1)."
        )
    if column.dtype.kind == "M" or sum(spelling.is_date(str(v)) for v in first) > len(first) / 2:
        raise DataError(
            f"Column {name!r} holds dates, not numbers. Turn them into durations since an origin, "
            f"such as entry or birth: (pd.to_datetime(data[{name!r}]) - "
            "pd.to_datetime(data['start'])).dt.days, with dayfirst=True for dates like 31/01/2024. "
            "In a spreadsheet, subtract the two columns and format the result as a number."
        )


def _parsed(column: pd.Series) -> Array:
    parsed = pd.to_numeric(column.astype(object), errors="coerce")
    return parsed.to_numpy(dtype=float, na_value=np.nan)


def is_factor(column: pd.Series) -> bool:
    """Whether a column is categorical or text.

    Numbers with some text among them are an error: taking them for a factor would quietly fit
    one coefficient for every age because of a single 'n/a'.
    """
    if isinstance(column.dtype, pd.CategoricalDtype):
        return True
    if column.dtype.kind not in "biufmM" and _holds_labels(column.dropna()):
        return True
    numbers(column, f" If it is a factor, write C({column.name}).")
    return False


def _holds_labels(column: pd.Series) -> bool:
    """Mostly text, and neither dates nor many amounts such as '2,5' or '12 years'.

    Distinct values count as well as rows, since most rows of an assay may read '<50'.
    """
    _refuse_dates(column)
    is_text = np.isnan(_parsed(column))
    if not len(column) or is_text.mean() <= 0.5:
        return False
    texts, plain = column[is_text].unique(), column[~is_text].nunique()
    units = Counter(m[1] for v in texts if (m := _MEASURE.fullmatch(str(v))))
    amounts = plain + max(units.values(), default=0)
    return plain <= len(texts) and amounts <= max(_MOST_NUMERIC_LEVELS, (plain + len(texts)) / 2)


def label(value: object) -> str:
    """A level's name. 2 and 2.0 are one level, and so are a day and its midnight."""
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    if isinstance(value, datetime.datetime):
        return str(value).removesuffix(" 00:00:00")
    return str(value)


def is_label(value: object, text: str) -> bool:
    """Whether a cell is the level `text`. The case of a word for yes or no does not count."""
    name = label(value)
    return name == text or (
        spelling.answer(text) is not None and spelling.word(name) == spelling.word(text)
    )


def levels(column: pd.Series) -> tuple[str, ...]:
    """The levels that occur, in a categorical's own order and otherwise sorted."""
    return tuple(dict.fromkeys(map(label, pd.factorize(column, sort=True)[1])))


def level_codes(column: pd.Series, known: tuple[str, ...], advice: str = "") -> Array:
    """The position of each row's level among `known`. An unseen level is an error."""
    codes, values = pd.factorize(column, use_na_sentinel=False)
    position = {name: i for i, name in enumerate(known)}
    unseen = [label(value) for value in values if label(value) not in position]
    if unseen:
        raise DataError(
            f"{column.name!r} has the level {listing(map(repr, unseen))}, which the fitted data "
            f"do not have. Their levels are {listing(map(repr, known))}.{advice}"
        )
    return np.array([position[label(value)] for value in values], dtype=np.int64)[codes]


def group_codes(column: pd.Series) -> Array:
    """The position of each row's level among the column's own levels."""
    return level_codes(column, levels(column))


def binary(column: pd.Series, example: str, if_several: str = "") -> Array:
    """A yes/no column as 0 and 1. `example` shows a comparison, with {} for its right side.

    `if_several` ends the error about a column with more than two values.
    """
    codes, values = pd.factorize(column, sort=True)
    words = [label(value).strip() for value in values]
    # Beside anything but a plus sign, a dash may as well mean 'not tested'.
    signs = "+" in words or len(words) == 1
    answers = [spelling.answer(w) if signs or w not in spelling.NIL else None for w in words]
    odd = np.array([answer is None for answer in answers])
    if odd.any():
        shown = [repr(v) if isinstance(v, str) else label(v) for v in values]
        remedy = f"Say which value counts with a comparison, such as {example}."
        in_words = True in answers and isinstance(values[0], str)
        remedy = remedy.replace("{}", shown[answers.index(True) if in_words else -1])
        if _has_third(answers):
            recode = spelling.how_to_recode(column.name, words[odd.argmax()], None)
            remedy += (
                f" Every other value then counts as no. To leave those rows out, use {recode}; "
                f"or recode them to {shown[answers.index(True)]} or {shown[answers.index(False)]}."
            )
        if if_several and len(values) > 2:
            remedy += f" {if_several}"
        raise DataError(
            f"{column.name!r} should be 0/1, yes/no or true/false, but has the values "
            f"{listing(shown)} (see {name_rows(column.index, odd[codes])}). {remedy}"
        )
    return np.array(answers, dtype=float)[codes]


def _has_third(answers: list[bool | None]) -> bool:
    """Yes, no and a few other results, such as 'equivocal'."""
    return True in answers and False in answers and answers.count(None) <= 3


def finite(column: pd.Series) -> Array:
    """The column as floats, none of them missing or infinite."""
    values = numbers(column)
    hint = "; a logarithm needs values above zero" if "log" in str(column.name) else ""
    refuse_rows(
        column.index,
        ~np.isfinite(values),
        f"{column.name!r} is not a finite number",
        f"Correct or remove those rows{hint}.",
    )
    return values


def non_negative(column: pd.Series, meaning: str) -> Array:
    """The column as finite floats that, being `meaning` (such as 'ages'), are not negative."""
    values = finite(column)
    refuse_rows(
        column.index,
        values < 0,
        f"{column.name!r} has negative {meaning}",
        "Correct them; if a negative number stands for 'unknown', leave the cell empty.",
    )
    return values


def counts(column: pd.Series) -> Array:
    """The column as whole numbers of people."""
    values = non_negative(column, "counts")
    refuse_rows(
        column.index,
        np.abs(values - np.round(values)) > 1e-8,
        f"{column.name!r} is not a whole number",
        "Give numbers of people, not proportions.",
    )
    return np.round(values)


def kish_unit(weights: Array, people: Array) -> float:
    """Divided by this, sampling weights add up to Kish's effective sample size."""
    return float(people @ weights**2 / (people @ weights))
