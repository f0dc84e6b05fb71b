"""What every regression command does: read, fit, print, and write the results."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd

from bayessplines import datasets
from bayessplines._data.read import read_table
from bayessplines._data.write import write_table
from bayessplines._engines.options import METHODS, option_names, read_options
from bayessplines._errors import DataError
from bayessplines._inference.comparison import Comparison, compare
from bayessplines._inference.fit import Fit
from bayessplines._regression.model import Model


def read_input(file: str) -> pd.DataFrame:
    """A file or an example, with rows numbered from 1 so that messages count as people do."""
    example = file.removeprefix("example:")
    data = read_table(file) if example == file else datasets.load(example)
    return data.set_axis(pd.RangeIndex(1, len(data) + 1))


def analyse(
    model: Model[Any],
    method: str | None,
    every_method: bool,
    options: Mapping[str, Any],
    out: Path | None,
) -> None:
    if every_method and method is not None:
        raise DataError("Give --method or --compare, not both.")
    given = {name: value for name, value in options.items() if value is not None}
    plans = {method or "glmm": given}
    if every_method:
        plans = {m: {k: v for k, v in given.items() if k in option_names(m)} for m in METHODS}
        if reason := model._why_no_posterior():
            print(f"Leaving out bayes. {reason}\n")
            del plans["bayes"]
    for name, plan in plans.items():
        read_options(name, plan)
    if out is not None:
        model._check_plottable()
        with _writing(out):
            out.mkdir(parents=True, exist_ok=True)

    fits = [model.fit(name, **plan) for name, plan in plans.items()]
    comparison = compare(*fits) if every_method else None
    summaries = [fit.summary() for fit in fits] + ([comparison.summary()] if comparison else [])
    text = f"\n\n{'-' * 96}\n\n".join(summaries)
    print(text)
    if out is not None:
        with _writing(out):
            (out / "summary.txt").write_text(text + "\n", encoding="utf-8")
            _write_results(fits, comparison, out)
        print(f"\nWrote the summary, tables and plots to {out}")


@contextmanager
def _writing(out: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise DataError(f"Cannot write to {str(out)!r}: {error.strerror}.") from None


def _write_results(fits: list[Fit], comparison: Comparison | None, out: Path) -> None:
    import matplotlib

    matplotlib.use("agg")
    for fit in fits:
        write_table(fit.coefficients().reset_index(), out / f"{fit.method}_coefficients.csv")
        write_table(fit.smooths().reset_index(), out / f"{fit.method}_smooths.csv")
        newdata = fit._typical_rows()
        for quantity in fit._usual_quantities():
            table = getattr(fit, quantity)(fit._default_grid(quantity), newdata).table()
            write_table(table, out / f"{fit.method}_{quantity}.csv")
        _save(fit.plot(), out / f"{fit.method}.png")
    if comparison is not None:
        write_table(comparison.table().reset_index(), out / "comparison.csv")
        for quantity in fits[0]._usual_quantities():
            _save(comparison.plot(quantity).figure, out / f"comparison_{quantity}.png")
        if fits[0]._fitted.design.layout.free.any():
            _save(comparison.plot_smoothing(), out / "comparison_smoothing.png")


def _save(figure: Any, path: Path) -> None:
    from matplotlib import pyplot as plt

    figure.savefig(path, dpi=200)
    plt.close(figure)
