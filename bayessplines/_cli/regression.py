"""The regression commands: each builds its model, and `analysis` does the rest."""

from typing import Annotated, Any

from typer import Argument, Option

import bayessplines as bs
from bayessplines._cli.groups import given
from bayessplines._cli.options import Cuts, Fitting, FollowUpFlags, Output, Sampling
from bayessplines._cli.reading import File, Reading

_HazardFormula = Annotated[
    str, Argument(help="Such as 'Surv(time, event) ~ marker(onset) + s(age)'.")
]


def gam(
    file: File,
    formula: Annotated[str, Argument(help="Such as 'cases ~ s(week) + offset(log(people))'.")],
    *,
    family: Annotated[
        str, Option(help="gaussian, binomial, poisson, negative_binomial or gamma.")
    ] = "gaussian",
    link: Annotated[
        str | None, Option(help="Such as log or probit.", show_default="the family's usual one")
    ] = None,
    overdispersion: Annotated[
        bool, Option("--overdispersion", help="Let Poisson or binomial counts vary more.")
    ] = False,
    sampling: Sampling,
    fitting: Fitting,
    reading: Reading,
    output: Output,
) -> None:
    """A generalized additive model of a measurement, a yes/no outcome or a count."""
    data, design = reading.read(file), given(sampling)
    model = bs.GAM(formula, data, family, link, overdispersion=overdispersion, **design)
    run_analysis(model, fitting, output)


def threshold(
    file: File,
    formula: Annotated[str, Argument(help="The drift, such as 'Surv(time, event) ~ s(age)'.")],
    *,
    initial: Annotated[str | None, Option(help="Terms of the log initial level.")] = None,
    follow_up: FollowUpFlags,
    fitting: Fitting,
    reading: Reading,
    output: Output,
) -> None:
    """Threshold regression: event times as a latent process reaching zero."""
    model = bs.ThresholdRegression(formula, reading.read(file), initial=initial, **given(follow_up))
    run_analysis(model, fitting, output)


def cox(
    file: File,
    formula: _HazardFormula,
    *,
    ties: Annotated[str, Option(help="efron or breslow.")] = "efron",
    time_grid: Annotated[
        int | None, Option(help="Hold tv() and since() constant in this many intervals of time.")
    ] = None,
    follow_up: FollowUpFlags,
    fitting: Fitting,
    reading: Reading,
    output: Output,
) -> None:
    """Cox regression with smooth, marker and time-varying terms, by pl or glmm."""
    model = bs.Cox(formula, reading.read(file), ties, time_grid=time_grid, **given(follow_up))
    run_analysis(model, fitting, output)


def piecewise(
    file: File,
    formula: _HazardFormula,
    *,
    baseline: Annotated[str | None, Option(help="The log baseline, as terms in time.")] = None,
    steps: Cuts,
    follow_up: FollowUpFlags,
    fitting: Fitting,
    reading: Reading,
    output: Output,
) -> None:
    """Hazard regression with a smooth baseline, for exact or interval-censored times."""
    model = bs.PiecewiseExponential(
        formula, reading.read(file), cuts=steps.chosen(), baseline=baseline, **given(follow_up)
    )
    run_analysis(model, fitting, output)


def run_analysis(model: Any, fitting: Fitting, output: Output, span: Any = None) -> None:
    from bayessplines._cli.analysis import analyse

    analyse(model, fitting, output, span)
