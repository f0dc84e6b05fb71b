"""Writing a report: as a page, and as a folder that also holds its tables and figures."""

from __future__ import annotations

import base64
import datetime
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import BinaryIO

from bayessplines._data.table import without_row_labels
from bayessplines._data.write import as_csv
from bayessplines._errors import Caution, DataError, counted
from bayessplines._inference.provenance import release
from bayessplines._report.blocks import Block, Check, Picture, Report, Sheet
from bayessplines._report.narrator import TEMPLATES

_LARGEST_SVG = 400_000
"""In bytes. A figure with more points than this allows goes into the page as a PNG."""
_FOOTER = re.compile(rb"<footer>Written on [-\d]+ by bayessplines ")


@dataclass(frozen=True)
class _Section:
    anchor: str
    title: str
    parts: list[tuple[str, Sequence[Block]]]


def is_page(file: BinaryIO) -> bool:
    """Whether this or an earlier release wrote it."""
    return _FOOTER.search(file.read()) is not None


def page_of(report: Report) -> bytes:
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
    return page.encode(errors="replace")


def files_of(report: Report, page: str, vector: str = "svg") -> dict[str, bytes]:
    """By name, the page and then each table and figure."""
    files = {page: page_of(report)}
    for block in _blocks(_sections(report)):
        if isinstance(block, Sheet):
            files[file_name(block.name, ".csv", files)] = as_csv(block.frame).encode()
        elif isinstance(block, Picture):
            for format in dict.fromkeys(["svg", "png", vector]):
                files[file_name(block.name, f".{format}", files)] = block.saved(format)
    return files


def relabel(report: Report, x: str | None, ys: Sequence[str]) -> None:
    """Rename the axes of the main figure, its panels in order, wherever their labels occur."""
    from bayessplines._plots import style

    results = [block for account in report.accounts for block in account.results]
    pictures = [block for block in results if isinstance(block, Picture)]
    main = pictures[0].figure.axes if pictures else []
    if len(ys) > len(main):
        raise DataError(f"The figure has {counted(len(main), 'panel')}, so give no more --y-label.")
    new_x = {ax.get_xlabel(): x for ax in main if x is not None and ax.get_xlabel()}
    new_y = {ax.get_ylabel(): y for ax, y in zip(main, ys, strict=False)}
    for block in _blocks(_sections(report)):
        for ax in block.figure.axes if isinstance(block, Picture) else ():
            for label, new in ((ax.xaxis.label, new_x), (ax.yaxis.label, new_y)):
                if label.get_text() in new:
                    label.set_text(style.text(new[label.get_text()]))


def file_name(name: str, suffix: str, taken: Collection[str]) -> str:
    """A name that is safe on any system, though it may hold a user's text, and is not yet taken."""
    stem = re.sub(r"[^a-z0-9]+", "_", name.lower())[:80].strip("_")
    candidates = [stem + suffix, *(f"{stem}_{i}{suffix}" for i in range(2, len(taken) + 2))]
    return next(candidate for candidate in candidates if candidate not in taken)


def _sections(report: Report) -> list[_Section]:
    def each(field: str) -> list[tuple[str, Sequence[Block]]]:
        """A part for each account, but one for those that say the same."""
        labels: dict[tuple[Block, ...], list[str]] = {}
        for account in report.accounts:
            labels.setdefault(tuple(getattr(account, field)), []).append(account.label)
        return [
            ("; ".join(own) if len(labels) > 1 else "", said)
            for said, own in labels.items()
            if said
        ]

    checks = _each_caution_once(each("checks"))
    said = {block for _, blocks in checks for block in blocks if isinstance(block, Check)}
    comparison = [block for block in report.comparison if block not in said]
    sections = [
        _Section("data", "The data", [("", report.data), *each("data")]),
        _Section("model", "The model", each("model")),
        _Section("comparison", "The fits compared", [("", comparison)]),
        _Section("results", "Results", each("results")),
        _Section("checks", "Checks", checks),
        _Section("method", "How it was computed", each("method")),
        _Section("repeat", "To repeat this analysis", [("", report.repeating)]),
    ]
    return [
        replace(section, parts=[(label, list(map(_shared, own))) for label, own in section.parts])
        for section in sections
        if any(blocks for _, blocks in section.parts)
    ]


def _shared(block: Block) -> Block:
    """A page is for sending, so its cautions name no rows."""
    if isinstance(block, Check):
        return replace(block, words=without_row_labels(block.words))
    return block


def _each_caution_once(
    parts: list[tuple[str, Sequence[Block]]],
) -> list[tuple[str, Sequence[Block]]]:
    """Cautions that several fits have come first, in the words of the first of those fits.

    Two are the same if their words are, or if they are of one kind and about one subject.
    """

    def key(block: Block) -> object:
        if not isinstance(block, Check) or block.verdict != "caution":
            return object()
        words = block.words
        return (
            (words.kind, words.subject) if isinstance(words, Caution) and words.subject else words
        )

    found: dict[object, tuple[Block, dict[str, None]]] = {}
    for label, blocks in parts:
        for block in blocks:
            found.setdefault(key(block), (block, {}))[1][label] = None
    by_label: dict[str, list[Block]] = {}
    for block, labels in sorted(found.values(), key=lambda each: -len(each[1])):
        by_label.setdefault("; ".join(labels), []).append(block)
    return list(by_label.items())


def _blocks(sections: Sequence[_Section]) -> list[Block]:
    return [block for section in sections for _, blocks in section.parts for block in blocks]


def _embedded(picture: Picture) -> str:
    svg = picture.saved("svg")
    kind, content = ("svg+xml", svg) if len(svg) <= _LARGEST_SVG else ("png", picture.saved("png"))
    return f"data:image/{kind};base64,{base64.b64encode(content).decode()}"
