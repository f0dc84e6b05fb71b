"""What every regression command does: fit, print, and write the results."""

from __future__ import annotations

from functools import partial
from pathlib import Path
from typing import Any

from bayessplines._cli.files import deliver, prepare, save_figure
from bayessplines._cli.options import Fitting
from bayessplines._data.write import write_table
from bayessplines._engines.options import METHODS, option_names, read_options
from bayessplines._errors import DataError
from bayessplines._inference.comparison import Comparison, compare
from bayessplines._inference.fit import Fit
from bayessplines._regression.model import Model


def analyse(model: Model[Any], fitting: Fitting, out: Path | None) -> None:
    if fitting.compare and fitting.method is not None:
        raise DataError("Give --method or --compare, not both.")
    given = fitting.keywords()
    plans = {fitting.method or "glmm": given}
    if fitting.compare:
        plans = {m: {k: v for k, v in given.items() if k in option_names(m)} for m in METHODS}
        if reason := model._why_no_posterior():
            print(f"Leaving out bayes. {reason}\n")
            del plans["bayes"]
    for name, plan in plans.items():
        read_options(name, plan)
    if out is not None:
        model._check_plottable()
    prepare(out)

    fits = [model.fit(name, **plan) for name, plan in plans.items()]
    comparison = compare(*fits) if fitting.compare else None
    summaries = [fit.summary() for fit in fits] + ([comparison.summary()] if comparison else [])
    deliver(summaries, out, partial(_write_results, fits, comparison))


def _write_results(fits: list[Fit], comparison: Comparison | None, out: Path) -> None:
    for fit in fits:
        write_table(fit.coefficients().reset_index(), out / f"{fit.method}_coefficients.csv")
        write_table(fit.smooths().reset_index(), out / f"{fit.method}_smooths.csv")
        newdata = fit._typical_rows()
        for quantity in fit._usual_quantities():
            table = getattr(fit, quantity)(fit._default_grid(quantity), newdata).table()
            write_table(table, out / f"{fit.method}_{quantity}.csv")
        save_figure(fit.plot(), out / f"{fit.method}.png")
    if comparison is not None:
        write_table(comparison.table().reset_index(), out / "comparison.csv")
        for quantity in fits[0]._usual_quantities():
            save_figure(comparison.plot(quantity).figure, out / f"comparison_{quantity}.png")
        if fits[0]._fitted.design.layout.free.any():
            save_figure(comparison.plot_smoothing(), out / "comparison_smoothing.png")
