"""Writing a report: as a page, and as a folder that also holds its tables and figures."""

from __future__ import annotations

import base64
import datetime
import os
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bayessplines._data.write import write_table, writing
from bayessplines._errors import DataError
from bayessplines._inference.provenance import release
from bayessplines._report.blocks import Block, Check, Picture, Report, Sheet
from bayessplines._report.prose import TEMPLATES

_LARGEST_SVG = 400_000
"""In bytes. A figure with more points than this allows goes into the page as a PNG."""


@dataclass(frozen=True)
class _Section:
    anchor: str
    title: str
    parts: list[tuple[str, Sequence[Block]]]


def write_page(report: Report, path: str | os.PathLike[str]) -> None:
    sections = _sections(report)
    checks = [block for block in _blocks(sections) if isinstance(block, Check)]
    page = TEMPLATES.get_template("page.html").render(
        report=report,
        sections=sections,
        failures=dict.fromkeys(check.words for check in checks if check.verdict == "failed"),
        cautions=len({check for check in checks if check.verdict == "caution"}),
        kind=lambda block: type(block).__name__,
        embedded=_embedded,
        today=datetime.date.today().isoformat(),
        version=release(),
    )
    with writing(path):
        Path(path).expanduser().write_text(page, encoding="utf-8", errors="replace")


def write_folder(report: Report, page: Path, inputs: Collection[str]) -> None:
    """The page, and beside it each table and figure. None may replace one of the `inputs`."""
    files: dict[str, Any] = {}
    for block in _blocks(_sections(report)):
        if isinstance(block, Sheet):
            files[file_name(block.name, ".csv", files)] = block.frame
        elif isinstance(block, Picture):
            files[file_name(block.name, ".svg", files)] = block.svg
            files[file_name(block.name, ".png", files)] = block.png()
    for path in (page.parent / name for name in files):
        if path.exists() and any(map(path.samefile, inputs)):
            raise DataError(f"{str(path)!r} is an input, and would be replaced. Change --out.")
    write_page(report, page)
    with writing(page.parent):
        for name, content in files.items():
            if isinstance(content, bytes):
                (page.parent / name).write_bytes(content)
            else:
                write_table(content, page.parent / name)


def file_name(name: str, suffix: str, taken: Collection[str]) -> str:
    """A name that is safe on any system, though it may hold a user's text, and is not yet taken."""
    stem = re.sub(r"[^a-z0-9]+", "_", name.lower())[:80].strip("_")
    candidates = (f"{stem}{f'_{i}' * (i > 1)}{suffix}" for i in range(1, len(taken) + 2))
    return next(candidate for candidate in candidates if candidate not in taken)


def _sections(report: Report) -> list[_Section]:
    def each(field: str) -> list[tuple[str, Sequence[Block]]]:
        """A part for each account, but one for those that say the same."""
        labels: dict[tuple[Block, ...], list[str]] = {}
        for account in report.accounts:
            labels.setdefault(tuple(getattr(account, field)), []).append(account.label)
        return [("; ".join(own) * (len(labels) > 1), said) for said, own in labels.items() if said]

    sections = [
        _Section("data", "The data", [("", report.data), *each("data")]),
        _Section("model", "The model", each("model")),
        _Section("comparison", "The fits compared", [("", report.comparison)]),
        _Section("results", "Results", each("results")),
        _Section("checks", "Checks", each("checks")),
        _Section("method", "How it was computed", each("method")),
        _Section("repeat", "To repeat this analysis", [("", report.repeating)]),
    ]
    return [section for section in sections if any(blocks for _, blocks in section.parts)]


def _blocks(sections: Sequence[_Section]) -> list[Block]:
    return [block for section in sections for _, blocks in section.parts for block in blocks]


def _embedded(picture: Picture) -> str:
    small = len(picture.svg) <= _LARGEST_SVG
    kind, content = ("svg+xml", picture.svg) if small else ("png", picture.png())
    return f"data:image/{kind};base64,{base64.b64encode(content).decode()}"
