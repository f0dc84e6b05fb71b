"""How people write numbers, missing values, yes and no."""

from __future__ import annotations

import re
import unicodedata

MISSING = frozenset(
    {"", ".", "NA", "na", "N/A", "n/a", "N.A.", "n.a.", "NaN", "nan", "NaT", "NULL", "null"}
    | {"<NA>", "#N/A", "#NA", "#NULL!", "\\N", "?"}
)
"""Missing in any column."""
NO_NUMBER = frozenset(
    {word.lower() for word in MISSING}
    | {"missing", "unknown", "not available", "not known", "#nv", "._"}
    | {f".{letter}" for letter in "abcdefghijklmnopqrstuvwxyz"}  # as Stata and SAS write them
)
"""Missing among numbers, in any case. Among labels these can be levels."""
NIL = frozenset({"-", "--", "---", "–", "—", "−", "none"})
"""Missing in some tables, and zero in others."""

_YES = {"1", "yes", "y", "true", "t", "pos", "positive", "+", "+ve", "seropositive", "reactive"}
_YES |= {"detected", "ja", "oui", "sí", "wahr", "vrai", "positiv", "positif", "positivo"}
_NO = {"0", "no", "n", "false", "f", "neg", "negative", "-", "−", "–", "-ve", "seronegative"}
_NO |= {"nonreactive", "non-reactive", "non reactive", "not detected", "nein", "non", "falsch"}
_NO |= {"faux", "negativ", "négatif", "negatif", "negativo"}

BOUND = re.compile(r"^[<≤＜>≥＞] ?=? ?", re.MULTILINE)
_INVISIBLE = re.compile("[\x00\u200b\u2060\ufeff]|\x1b\\[[0-9;]*m")
_INFINITE = re.compile(r"([-+]?)(?:inf|infinity|infinite|∞|1\.#inf)", re.IGNORECASE)
_NUMERAL = re.compile(r"[<>≤≥=~ ]*[-+−]?[.,]?\d[\d.,/:'’ -]*(?:[eE][-+]?\d+)?[+%]?")
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_DATE = re.compile(
    rf"(?:\d{{4}}([-/.])\d\d?\1\d\d?|\d\d?([-/])\d\d?\2\d\d(?:\d\d)?|\d\d?\.\d\d?\.\d{{4}}"
    rf"|\d\d?[- ]?{_MONTH}[- ]?\d\d(?:\d\d)?|{_MONTH} \d\d?,? \d{{4}})(?:[ T:]\d\d?:.*)?",
    re.IGNORECASE,
)


def _number_pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    grouped = rf"[1-9][0-9]{{0,2}}(?P<mark>[{thousands} '’])[0-9]{{3}}(?:(?P=mark)[0-9]{{3}})*"
    digits = rf"(?:{grouped}|[0-9]+)(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+"
    return re.compile(rf"[-+]?(?:{digits})(?:[eE][-+]?[0-9]+)?")


_NUMBER = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}


def tidy(text: str) -> str:
    """Text without what cannot be seen: padding, odd spaces, colour codes, accents stored apart."""
    if not text.isascii() or "\x00" in text or "\x1b" in text:
        text = unicodedata.normalize("NFC", _INVISIBLE.sub("", text))
    return " ".join(text.split())


def folded(text: object) -> str:
    """What two spellings of one name have in common."""
    return unicodedata.normalize("NFKC", tidy(str(text))).casefold()


def word(text: str) -> str:
    """What two spellings of one label have in common."""
    return folded(text).removesuffix(".")


def answer(text: str) -> bool | None:
    """True for a spelling of yes or positive, False for no or negative."""
    key = word(text)
    return True if key in _YES else False if key in _NO else None


def plain_number(text: str, decimal: str) -> str | None:
    """A number with this decimal mark, respelled for `float`; None if it is not one."""
    if not text.isascii():
        # Full-width digits only: NFKC would also turn 10² into 102.
        text = "".join(chr(ord(c) - 0xFEE0) if "！" <= c <= "～" else c for c in text)
        text = text.replace("−", "-")
    if found := _NUMBER[decimal].fullmatch(text):
        return (text.replace(found["mark"], "") if found["mark"] else text).replace(",", ".")
    infinite = _INFINITE.fullmatch(text)
    return f"{infinite[1]}inf" if infinite else None


def split_bound(text: str) -> tuple[str, str]:
    """'< 5' as its sign and the rest. The sign is empty if the text is no bound."""
    found = BOUND.match(text)
    return (found[0], text[found.end() :]) if found else ("", text)


def is_numeral(text: str) -> bool:
    """Whether text is made of figures, as a number, a bound, a range or a date is."""
    return _NUMERAL.fullmatch(text) is not None


def is_date(text: str) -> bool:
    return _DATE.fullmatch(text) is not None


class Unclear(str):
    """A cell that can be read in two ways. It is an error only in a column that a model uses."""

    problem: str
    remedy: str

    @classmethod
    def of(cls, text: str, problem: str, remedy: str) -> Unclear:
        cell = cls(text)
        cell.problem, cell.remedy = problem, remedy
        return cell


def how_to_recode(column: object, old: str, new: str | None) -> str:
    """The option that replaces a cell, in Python and on the command line."""
    name = f"`{column}`" if ":" in str(column) else column
    flag = f"{name}:{old}={new or ''}"
    return f"read_table(..., recode={ {str(column): {str(old): new}} }) or --recode {flag!r}"
