"""What a report is made of. The page and the folder are two ways of writing the same blocks."""

from __future__ import annotations

import io
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, Literal, TypeAlias

import pandas as pd

from bayessplines._errors import DataError, FitWarning, NegativeForceWarning

_AS_TEXT: Any = {"svg.fonttype": "none", "svg.hashsalt": "bayessplines", "pdf.fonttype": 42}


@dataclass(frozen=True)
class Text:
    """A paragraph, or `Markup` from a template."""

    words: str


@dataclass(frozen=True)
class Code:
    text: str


@dataclass(frozen=True)
class Facts:
    pairs: tuple[tuple[str, str], ...]


@dataclass(frozen=True)
class Table:
    """Text for the page, whose first column names the rows."""

    title: str
    header: tuple[str, ...]
    rows: tuple[tuple[str, ...], ...]
    note: str = ""
    numeric: bool = True


@dataclass(frozen=True, eq=False)
class Sheet:
    """Numbers at full precision, for a CSV file."""

    name: str
    frame: pd.DataFrame


@dataclass(frozen=True, eq=False)
class Picture:
    name: str
    title: str
    note: str
    figure: Any
    files: dict[str, bytes] = field(default_factory=dict)

    @classmethod
    def of(cls, name: str, title: str, note: str, draw: Callable[[], Any]) -> Picture:
        """`draw` returns a new Figure, or its Axes. The user's own figures are left as they are."""
        from matplotlib import pyplot as plt

        before = set(plt.get_fignums())
        try:
            with plt.ioff():
                figure = draw().figure
        finally:
            for number in set(plt.get_fignums()) - before:
                plt.close(number)
        return cls(name, title, note, figure)

    def saved(self, format: str) -> bytes:
        """Labels stay text: they can be edited, and a browser supplies letters that fonts lack."""
        from matplotlib import rc_context

        if format not in self.files:
            undated = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}.get(format)
            buffer, dpi = io.BytesIO(), 200 if format == "png" else "figure"
            with rc_context(_AS_TEXT), warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Glyph .* missing")
                self.figure.savefig(buffer, format=format, dpi=dpi, metadata=undated)
            self.files[format] = buffer.getvalue()
        return self.files[format]


@dataclass(frozen=True)
class Check:
    verdict: Literal["passed", "caution", "failed"]
    words: str


Block: TypeAlias = Text | Code | Facts | Table | Sheet | Picture | Check


@dataclass(frozen=True)
class Account:
    """All that is said of one fit, or of one kind of estimate, by section."""

    label: str
    data: Sequence[Block] = ()
    model: Sequence[Block] = ()
    method: Sequence[Block] = ()
    results: Sequence[Block] = ()
    checks: Sequence[Block] = ()


@dataclass(frozen=True)
class Report:
    title: str
    subtitle: str
    accounts: Sequence[Account]
    repeating: Sequence[Block]
    comparison: Sequence[Block] = ()
    data: Sequence[Block] = ()
    """What is said of the data before any account's part."""


@contextmanager
def if_possible(blocks: list[Block], what: str) -> Iterator[None]:
    """Say what is left out and why, as when a fit was saved without its rows."""
    try:
        yield
    except DataError as error:
        blocks.append(Text(f"Not shown: {what}. {error}"))


@contextmanager
def cautions(negative_force: bool = False) -> Iterator[list[Check]]:
    """Collect the doubts that arise while curves are computed, for the page to show.

    A fit's remarks say once where its force is negative, so that warning is kept only if asked for.
    """
    found: list[Check] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", FitWarning)
        yield found
    for each in caught:
        if not issubclass(each.category, FitWarning):
            warnings.warn_explicit(each.message, each.category, each.filename, each.lineno)
        elif negative_force or each.category is not NegativeForceWarning:
            found.append(Check("caution", str(each.message)))
    found[:] = dict.fromkeys(found)
