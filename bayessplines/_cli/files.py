"""Reading a command's input, and delivering its results."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd

from bayessplines import datasets
from bayessplines._data.read import read_table
from bayessplines._errors import DataError


def read_input(file: str) -> pd.DataFrame:
    """A file or an example, with rows numbered from 1 so that messages count as people do."""
    example = file.removeprefix("example:")
    data = read_table(file) if example == file else datasets.load(example)
    return data.set_axis(pd.RangeIndex(1, len(data) + 1))


def prepare(out: Path | None) -> None:
    """Find out that the folder cannot be made before any time is spent on fitting."""
    if out is not None:
        with _writing(out):
            out.mkdir(parents=True, exist_ok=True)


def deliver(summaries: Sequence[str], out: Path | None, write: Callable[[Path], None]) -> None:
    text = f"\n\n{'-' * 96}\n\n".join(summaries)
    print(text)
    if out is not None:
        import matplotlib

        matplotlib.use("agg")
        with _writing(out):
            (out / "summary.txt").write_text(text + "\n", encoding="utf-8")
            write(out)
        print(f"\nWrote the summary, tables and plots to {out}")


@contextmanager
def _writing(out: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise DataError(f"Cannot write to {str(out)!r}: {error.strerror}.") from None


def save_figure(figure: Any, path: Path) -> None:
    from matplotlib import pyplot as plt

    figure.savefig(path, dpi=200)
    plt.close(figure)
