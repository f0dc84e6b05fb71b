"""What a family tells a report about its results, and the templates of its longer passages."""

from __future__ import annotations

from abc import ABC, abstractmethod
from functools import cache
from importlib.resources import files
from typing import Any, ClassVar, Generic, TypeAlias, TypeVar

import jinja2

from bayessplines import _families
from bayessplines._errors import DataError
from bayessplines._report import cells
from bayessplines._report.blocks import Account, Text

TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("bayessplines._report"),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)


@cache
def _passages(package: str) -> Any:
    return TEMPLATES.from_string((files(package) / "passages.html").read_text("utf-8")).module


def prose(passage: str, package: str | None = __package__, /, **values: Any) -> Text:
    """One of the macros in a package's `passages.html`."""
    return Text(getattr(_passages(str(package)), passage)(**values))


_Result = TypeVar("_Result")
Span: TypeAlias = tuple[float, float] | None
"""The range of the grid to show, if not that of the data."""
BAND = "Shading is the 95% interval at each point."


class Narrator(ABC, Generic[_Result]):
    """A family lists its own in the `NARRATORS` of its module `report`."""

    MEANINGS: ClassVar[dict[str, str]] = {}
    """A sentence on each quantity, by the name of its method."""
    FORMATS: ClassVar[dict[str, cells.Format]] = {}
    """Of the quantities that are not plain numbers."""

    def __init__(self, result: _Result, span: Span = None) -> None:
        self.result, self.span = result, span

    @abstractmethod
    def account(self, label: str, stem: str | None) -> Account:
        """`stem` begins the names of its files. With None it needs no tables or figures."""

    @property
    @abstractmethod
    def subtitle(self) -> str: ...

    @property
    def stem(self) -> str:
        return ""

    @property
    def seed(self) -> int | None:
        return None

    def format_of(self, quantity: str) -> cells.Format:
        return self.FORMATS.get(quantity, cells.number)


def narrator(result: Any, span: Span = None) -> Narrator[Any]:
    for module in _families.modules("report"):
        own = module.NARRATORS.get(_families.family_class(result))
        if own is not None and not hasattr(result, "fit"):  # a model has its fits' setup
            return own(result, span)
    raise DataError(
        f"report takes a fit, a comparison or an estimate, not {type(result).__name__}. "
        "Fit a model first, with model.fit(); for several fits, use compare()."
    )


def in_words(quantity: str) -> str:
    return quantity.replace("_", " ").capitalize()
