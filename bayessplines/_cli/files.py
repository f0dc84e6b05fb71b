"""Delivering a command's results."""

from __future__ import annotations

import hashlib
import os
import shlex
import subprocess
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from bayessplines._cli.options import Folder, Output
from bayessplines._data.write import writing
from bayessplines._errors import listing
from bayessplines._inference.fit import Fit
from bayessplines._report.blocks import Block, Code, Facts, Report, Text
from bayessplines._report.writing import file_name, relabel, write_folder
from bayessplines._storage.files import save

_INPUTS = {
    "saved": "Saved fit",
    "file": "File",
    "diary": "Diary's file",
    "newdata": "New data",
    "reference": "Reference",
}
"""The parameters of the commands that name a file, and what a report calls it."""


def prepare(out: Path | None) -> None:
    """Find out that the folder cannot be made before any time is spent on fitting."""
    if out is not None:
        with writing(out):
            out.mkdir(parents=True, exist_ok=True)


def announce(summaries: Sequence[str], output: Folder, report: Callable[[], Report]) -> None:
    """Print the summaries and, if asked, write the folder."""
    text = f"\n\n{'-' * 96}\n\n".join(summaries)
    print(text)
    if output.out is not None:
        with writing(output.out):
            (output.out / "summary.txt").write_text(text + "\n", encoding="utf-8")
        print()
        write_report(output, output.out / "report.html", report)


def deliver(
    summaries: Sequence[str],
    output: Output,
    report: Callable[[], Report],
    results: Mapping[str, Any],
) -> None:
    """Also save each result under its name, even if the report cannot be written."""
    try:
        announce(summaries, output, report)
    finally:
        if output.out is not None:
            names: list[str] = []
            for name, result in results.items():
                names.append(file_name(name, ".fit", names))
                save(result, output.out / names[-1], rows=output.rows)
            has_rows = output.rows and any(isinstance(each, Fit) for each in results.values())
            note = ", with the individual rows; --no-rows leaves them out" if has_rows else ""
            print(f"Saved {listing(names)}{note}.")


def write_report(output: Folder, page: Path, make: Callable[[], Report]) -> None:
    import matplotlib

    matplotlib.use("agg")
    report, given = make(), output.context.params
    files = {role: str(given[name]) for name, role in _INPUTS.items() if given.get(name)}
    on_disk = [path for path in map(os.path.expanduser, files.values()) if os.path.isfile(path)]
    digests = [(f"SHA-256 of {Path(path).name}", _digest(path)) for path in on_disk]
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
    write_folder(report, page, on_disk, output.figure_format)
    print(f"Wrote {page}, with its tables and figures beside it.")


def _name(file: str) -> str:
    from bayessplines.datasets._catalogue import EXAMPLES

    example = EXAMPLES.get(file.removeprefix("example:")) if file.startswith("example:") else None
    if example is not None:
        return f"{file}. {example.description}"
    return "standard input" if file == "-" else file


def _digest(file: str) -> str:
    with open(file, "rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()
