"""The templates, in which everything that is put in is escaped."""

from __future__ import annotations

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


def prose(passage: str, **values: Any) -> Text:
    """One of the passages of `passages.html`."""
    return Text(getattr(TEMPLATES.get_template("passages.html").module, passage)(**values))
