"""The commands and their arguments."""

from typing import Annotated

from typer import Argument, Exit, Option, Typer

import bayessplines as bs
from bayessplines._cli import options
from bayessplines._cli.interval import interval

app = Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"bayessplines {bs.__version__}")
        raise Exit


@app.callback()
def _program(
    version: Annotated[
        bool, Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Penalized splines by penalized likelihood, as a mixed model and in PyMC."""


@app.command()
def seroprevalence(
    file: options.File,
    formula: options.SurveyFormula,
    link: Annotated[str, Option(help="logit, probit or cloglog.")] = "logit",
    age: options.Age = None,
    period: options.Period = None,
    age_band: options.AgeBand = None,
    upper_age: options.UpperAge = None,
    sensitivity: options.Accuracy = "1",
    specificity: options.Accuracy = "1",
    overdispersion: options.Overdispersion = False,
    weights: options.Weights = None,
    cluster: options.Cluster = None,
    method: options.Method = None,
    compare: options.Compare = False,
    criterion: options.Criterion = None,
    approximation: options.Approximation = None,
    bands: options.Bands = None,
    draws: options.Draws = None,
    seed: options.Seed = None,
    out: options.Out = None,
) -> None:
    """Prevalence and force of infection by age, from a serosurvey."""
    from bayessplines._cli.analysis import analyse
    from bayessplines._cli.files import read_input

    data = read_input(file)
    model = bs.Seroprevalence(
        formula,
        data,
        link,
        age=age,
        period=period,
        upper_age=upper_age,
        overdispersion=overdispersion,
        weights=weights,
        cluster=cluster,
        **options.survey(age_band, sensitivity, specificity),
    )
    fitting = {"criterion": criterion, "approximation": approximation, "bands": bands}
    analyse(model, method, compare, fitting | {"draws": draws, "seed": seed}, out)


app.command()(interval)


@app.command()
def catalytic(
    file: options.File,
    formula: options.SurveyFormula,
    seroreversion: options.Rate = None,
    maternal_decay: options.Rate = None,
    age: options.Age = None,
    period: options.Period = None,
    age_band: options.AgeBand = None,
    upper_age: options.UpperAge = None,
    sensitivity: options.Accuracy = "1",
    specificity: options.Accuracy = "1",
    overdispersion: options.Overdispersion = False,
    weights: options.Weights = None,
    cluster: options.Cluster = None,
    method: options.Method = None,
    compare: options.Compare = False,
    criterion: options.Criterion = None,
    approximation: options.Approximation = None,
    bands: options.Bands = None,
    draws: options.Draws = None,
    seed: options.Seed = None,
    out: options.Out = None,
) -> None:
    """A force of infection that cannot be negative; the formula gives its logarithm."""
    from bayessplines._cli.analysis import analyse
    from bayessplines._cli.files import read_input

    model = bs.Catalytic(
        formula,
        read_input(file),
        age=age,
        period=period,
        upper_age=upper_age,
        seroreversion=options.rate(seroreversion, "seroreversion"),
        maternal_decay=options.rate(maternal_decay, "maternal-decay"),
        overdispersion=overdispersion,
        weights=weights,
        cluster=cluster,
        **options.survey(age_band, sensitivity, specificity),
    )
    fitting = {
        "criterion": criterion,
        "approximation": approximation,
        "bands": bands,
        "draws": draws,
        "seed": seed,
    }
    analyse(model, method, compare, fitting, out)


@app.command()
def threshold(
    file: options.File,
    formula: Annotated[str, Argument(help="The drift, such as 'Surv(time, event) ~ s(age)'.")],
    initial: Annotated[str | None, Option(help="Terms of the log initial level.")] = None,
    method: options.Method = None,
    compare: options.Compare = False,
    criterion: options.Criterion = None,
    bands: options.Bands = None,
    draws: options.Draws = None,
    seed: options.Seed = None,
    out: options.Out = None,
) -> None:
    """Threshold regression: event times as a latent process reaching zero."""
    from bayessplines._cli.analysis import analyse
    from bayessplines._cli.files import read_input

    model = bs.ThresholdRegression(formula, read_input(file), initial=initial)
    fitting = {"criterion": criterion, "bands": bands, "draws": draws, "seed": seed}
    analyse(model, method, compare, fitting, out)


@app.command()
def cox(
    file: options.File,
    formula: options.HazardFormula,
    ties: Annotated[str, Option(help="efron or breslow.")] = "efron",
    time_grid: Annotated[
        int | None, Option(help="Hold tv() and since() constant in this many stretches of time.")
    ] = None,
    weights: options.Weights = None,
    cluster: options.Cluster = None,
    id: options.Id = None,
    method: options.Method = None,
    compare: options.Compare = False,
    criterion: options.Criterion = None,
    bands: options.Bands = None,
    seed: options.Seed = None,
    out: options.Out = None,
) -> None:
    """Cox regression with smooth, marker and time-varying terms, by pl or glmm."""
    from bayessplines._cli.analysis import analyse
    from bayessplines._cli.files import read_input

    data = read_input(file)
    model = bs.Cox(
        formula, data, ties, weights=weights, cluster=cluster, id=id, time_grid=time_grid
    )
    analyse(model, method, compare, {"criterion": criterion, "bands": bands, "seed": seed}, out)


@app.command()
def piecewise(
    file: options.File,
    formula: options.HazardFormula,
    cuts: Annotated[int | None, Option(help="The number of intervals.")] = None,
    cut: Annotated[
        list[float] | None, Option(help="A time at which to cut; may be repeated.")
    ] = None,
    baseline: Annotated[str | None, Option(help="The log baseline, as terms in time.")] = None,
    weights: options.Weights = None,
    cluster: options.Cluster = None,
    id: options.Id = None,
    method: options.Method = None,
    compare: options.Compare = False,
    criterion: options.Criterion = None,
    bands: options.Bands = None,
    draws: options.Draws = None,
    seed: options.Seed = None,
    out: options.Out = None,
) -> None:
    """Hazard regression with a smooth baseline, for exact or interval-censored times."""
    from bayessplines._cli.analysis import analyse
    from bayessplines._cli.files import read_input

    if cut and cuts is not None:
        raise bs.DataError("Give --cuts or --cut, not both.")
    model = bs.PiecewiseExponential(
        formula,
        read_input(file),
        cuts=cut or cuts,
        baseline=baseline,
        weights=weights,
        cluster=cluster,
        id=id,
    )
    fitting = {"criterion": criterion, "bands": bands, "draws": draws, "seed": seed}
    analyse(model, method, compare, fitting, out)


@app.command()
def datasets() -> None:
    """List the example data sets."""
    from bayessplines.datasets._catalogue import EXAMPLES

    for name, example in EXAMPLES.items():
        print(f"example:{name:<14}{example.description}")
        print(f"{'':22}columns: {', '.join(example.make().columns)}")
