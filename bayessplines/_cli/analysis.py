"""What every regression command does: fit, print, and write the results."""

from __future__ import annotations

from functools import partial
from typing import Any, cast

from bayessplines._cli.files import deliver, prepare
from bayessplines._cli.options import Fitting, Output
from bayessplines._errors import DataError
from bayessplines._fitting.options import METHODS, option_names, read_options
from bayessplines._inference.comparison import compare
from bayessplines._models.gam.setup import GAMSetup
from bayessplines._models.model import Model
from bayessplines._models.surveys.setup import SurveySetup
from bayessplines._report.contents import of_result
from bayessplines._report.narrator import Span
from bayessplines._state import state_of


def analyse(model: Model[Any, Any], fitting: Fitting, output: Output, span: Span = None) -> None:
    if fitting.compare and fitting.method is not None:
        raise DataError("Give --method or --compare, not both.")
    given = fitting.keywords()
    plans = {fitting.method or "glmm": given}
    if fitting.compare:
        plans = {m: {k: v for k, v in given.items() if k in option_names(m)} for m in METHODS}
        if reason := state_of(model).no_posterior:
            print(f"Leaving out bayes. {reason}\n")
            del plans["bayes"]
    if "bayes" in plans:
        plans["bayes"] = {"seed": 0} | plans["bayes"]  # so that a command repeats itself
    for name, plan in plans.items():
        read_options(name, plan)
    setup = state_of(model)
    ageless = isinstance(setup, SurveySetup) and not setup.timeline.candidates
    if output.out is not None and not (ageless or isinstance(setup, GAMSetup)):
        setup.default_grid()  # or the report would fail, after the fit
    prepare(output, [*plans, *(["comparison"] if fitting.compare else [])])

    fits = [model.fit(cast(Any, name), **plan) for name, plan in plans.items()]
    comparison = compare(*fits) if fitting.compare else None
    summaries = [fit.summary() for fit in fits]
    summaries += [comparison.summary()] if comparison else []
    report = partial(of_result, comparison or fits[0], span=span)
    deliver(summaries, output, report, {fit.method: fit for fit in fits})
