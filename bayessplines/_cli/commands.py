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
    formula: Annotated[
        str, Argument(help="Such as 'seropositive ~ s(age)' or 'Counts(pos, total) ~ s(age)'.")
    ],
    link: Annotated[str, Option(help="logit, probit or cloglog.")] = "logit",
    age: Annotated[
        str | None, Option(help="The column of ages, if the formula has several numbers.")
    ] = None,
    period: Annotated[str | None, Option(help="The column of survey dates.")] = None,
    overdispersion: Annotated[
        bool, Option("--overdispersion", help="Let counts vary more than binomial ones.")
    ] = False,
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
    from bayessplines._cli.analysis import analyse, read_input

    data = read_input(file)
    model = bs.Seroprevalence(
        formula, data, link, age=age, period=period, overdispersion=overdispersion
    )
    fitting = {"criterion": criterion, "approximation": approximation, "bands": bands}
    analyse(model, method, compare, fitting | {"draws": draws, "seed": seed}, out)


app.command()(interval)


@app.command()
def datasets() -> None:
    """List the example data sets."""
    from bayessplines.datasets._catalogue import EXAMPLES

    for name, example in EXAMPLES.items():
        print(f"example:{name:<14}{example.description}")
        print(f"{'':22}columns: {', '.join(example.make().columns)}")
