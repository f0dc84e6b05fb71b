"""Delivering a command's results."""

from __future__ import annotations

import os
import shlex
import subprocess
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from bayessplines._cli.folder import OutputFolder, digest_of
from bayessplines._cli.options import Folder, Output
from bayessplines._data.table import without_row_labels
from bayessplines._errors import DataError, listing
from bayessplines._inference.fit import Fit
from bayessplines._report.blocks import Block, Code, Facts, Report, Text
from bayessplines._report.writing import file_name, files_of, relabel
from bayessplines._storage.files import saved_bytes

REPORT, SUMMARY = "report.html", "summary.txt"
_INPUTS = {
    "saved": "Saved fit",
    "file": "File",
    "diary": "Diary's file",
    "newdata": "New data",
    "reference": "Reference",
}
"""The parameters of the commands that name a file, and what a report calls it."""
_KINDS = {"predict": "prediction", "validate": "validation", "study": "study"}
"""Of output, by command. That of the others is an analysis."""


def prepare(output: Folder, stems: Sequence[str], names: Sequence[str] = (REPORT, SUMMARY)) -> None:
    """Find out that the results cannot be written before any time is spent on them."""
    if output.out is not None:
        _folder(output).prepare(names, stems)


def announce(summaries: Sequence[str], output: Folder, report: Callable[[], Report]) -> None:
    """Print the summaries and, if asked, write the folder."""
    summary = _printed(summaries)
    if output.out is not None:
        write_folder(output, report_files(output, REPORT, report) | summary)


def deliver(
    summaries: Sequence[str],
    output: Output,
    report: Callable[[], Report],
    results: Mapping[str, Any],
) -> None:
    """Also save each result under its name."""
    summary = _printed(summaries)
    if output.out is None:
        return
    saved: dict[str, bytes] = {}
    for name, result in results.items():
        saved[file_name(name, ".fit", saved)] = saved_bytes(result, output.keep_rows)
    has_rows = output.keep_rows and any(isinstance(each, Fit) for each in results.values())
    note = f"Saved {listing(saved)}{', with the individual rows' if has_rows else ''}."
    try:
        files = report_files(output, REPORT, report)
    except DataError:
        # A fit may have taken long. It is kept, unless that would cost a whole earlier output.
        if REPORT not in _folder(output).earlier():
            _folder(output).replace(summary | saved)
            print(note)
        raise
    write_folder(output, files | summary | saved)
    print(note)
    for kind in ("prediction", "validation"):
        if stale := replace(_folder(output), kind=kind).earlier():
            print(
                f"Note: {listing(stale, 3)} in that folder came from an earlier fit, not this one."
            )


def _printed(summaries: Sequence[str]) -> dict[str, bytes]:
    text = f"\n\n{'-' * 96}\n\n".join(summaries)
    print(text)
    return {SUMMARY: f"{without_row_labels(text)}\n".encode(errors="replace")}


def write_folder(output: Folder, files: Mapping[str, bytes]) -> None:
    """The page is the first of `files`."""
    folder = _folder(output)
    folder.replace(files)
    gap = "\n" if SUMMARY in files else ""
    print(f"{gap}Wrote {folder.path / next(iter(files))}, with its tables and figures beside it.")


def _folder(output: Folder) -> OutputFolder:
    assert output.out is not None
    kind = _KINDS.get(str(output.context.command.name), "analysis")
    return OutputFolder(output.out.expanduser(), kind, _on_disk(output))


def _inputs(output: Folder) -> dict[str, str]:
    given = output.context.params
    return {role: str(given[name]) for name, role in _INPUTS.items() if given.get(name)}


def _on_disk(output: Folder) -> list[str]:
    return list(filter(os.path.isfile, map(os.path.expanduser, _inputs(output).values())))


def report_files(output: Folder, page: str, make: Callable[[], Report]) -> dict[str, bytes]:
    import matplotlib

    matplotlib.use("agg")
    report, files = make(), _inputs(output)
    digests = [(f"SHA-256 of {Path(path).name}", digest_of(path)) for path in _on_disk(output)]
    join = subprocess.list2cmdline if os.name == "nt" else shlex.join
    repeating: list[Block] = [
        Text(f"Run this in a terminal{', with the same data' if files else ''}."),
        Code(join(["bayessplines", *output.context.obj])),
        *(
            Facts((*block.pairs, *digests))
            for block in report.repeating
            if isinstance(block, Facts)
        ),
    ]
    data = [Facts(tuple((role, _name(file)) for role, file in files.items())), *report.data]
    title = output.title or report.title
    relabel(report, output.x_label, output.y_label or [])
    report = replace(report, title=title, data=data, repeating=repeating)
    return files_of(report, page, output.figure_format)


def _name(file: str) -> str:
    from bayessplines.datasets._catalogue import EXAMPLES

    example = EXAMPLES.get(file.removeprefix("example:")) if file.startswith("example:") else None
    if example is not None:
        return f"{file}. {example.description}"
    return "standard input" if file == "-" else file
