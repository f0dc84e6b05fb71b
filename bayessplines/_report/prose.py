"""The templates, in which everything that is put in is escaped."""

from __future__ import annotations

from functools import cache
from importlib.resources import files
from typing import Any

import jinja2

from bayessplines._report.blocks import Text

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
