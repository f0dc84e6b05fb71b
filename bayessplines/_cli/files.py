"""Delivering a command's results."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from bayessplines._errors import DataError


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
