"""The program and its list of commands."""

from typing import Annotated

from typer import Exit, Option, Typer

import bayessplines as bs
from bayessplines._cli.groups import with_groups
from bayessplines._cli.interval import interval
from bayessplines._cli.predict import predict
from bayessplines._cli.regression import cox, gam, piecewise, threshold
from bayessplines._cli.study import study
from bayessplines._cli.surveys import catalytic, seroprevalence
from bayessplines._cli.validate import validate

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


def datasets() -> None:
    """List the example data sets."""
    from bayessplines.datasets._catalogue import EXAMPLES

    for name, example in EXAMPLES.items():
        print(f"example:{name:<14}{example.description}")
        print(f"{'':22}columns: {', '.join(example.make().columns)}")


for _command in (
    gam,
    seroprevalence,
    catalytic,
    threshold,
    cox,
    piecewise,
    interval,
    predict,
    validate,
    study,
    datasets,
):
    app.command()(with_groups(_command))
