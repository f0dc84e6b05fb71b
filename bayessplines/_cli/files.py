"""Delivering a command's results."""

from __future__ import annotations

import hashlib
import os
import shlex
import subprocess
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bayessplines._cli.options import Output
from bayessplines._data.write import writing

if TYPE_CHECKING:
    from bayessplines._report.blocks import Report

_INPUTS = {"saved": "Saved fit", "file": "File", "diary": "Diary's file", "newdata": "New data"}
"""The parameters of the commands that name a file, and what a report calls it."""


def prepare(out: Path | None) -> None:
    """Find out that the folder cannot be made before any time is spent on fitting."""
    if out is not None:
        with writing(out):
            out.mkdir(parents=True, exist_ok=True)


def deliver(
    summaries: Sequence[str], output: Output, report: Callable[[], Report], saved: Mapping[str, Any]
) -> None:
    """Print the summaries and, if asked, write the folder. `saved` has the results by name."""
    text = f"\n\n{'-' * 96}\n\n".join(summaries)
    print(text)
    if output.out is not None:
        with writing(output.out):
            (output.out / "summary.txt").write_text(text + "\n", encoding="utf-8")
        print()
        write_report(output, output.out / "report.html", report)


def write_report(output: Output, page: Path, make: Callable[[], Report]) -> None:
    import matplotlib

    from bayessplines._report.blocks import Block, Code, Facts, Text
    from bayessplines._report.writing import write_folder

    matplotlib.use("agg")
    report, given = make(), output.context.params
    files = {role: str(given[name]) for name, role in _INPUTS.items() if given.get(name)}
    digests = [
        (f"SHA-256 of {Path(f).name}", _digest(f)) for f in files.values() if os.path.isfile(f)
    ]
    join = subprocess.list2cmdline if os.name == "nt" else shlex.join
    repeating: list[Block] = [
        Text(f"Run this in a terminal{', with the same data' * bool(files)}."),
        Code(join(["bayessplines", *output.context.obj])),
        *(
            Facts((*block.pairs, *digests))
            for block in report.repeating
            if isinstance(block, Facts)
        ),
    ]
    data = [Facts(tuple((role, _name(file)) for role, file in files.items())), *report.data]
    title = output.title or report.title
    write_folder(replace(report, title=title, data=data, repeating=repeating), page)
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
