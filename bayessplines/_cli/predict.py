"""The `predict` command's arguments."""

from dataclasses import dataclass
from typing import Annotated, Any

from typer import Argument, Option

from bayessplines._cli.groups import given
from bayessplines._cli.options import Output
from bayessplines._cli.reading import Reading


def _own(help: str, *names: str, **settings: Any) -> Any:
    return Option(*names, help=help, rich_help_panel="For some quantities", **settings)


@dataclass(frozen=True)
class Details:
    """Each field is the keyword of that name, for the quantities that have it."""

    average: Annotated[bool, _own("One curve, for a population of the rows.", "--average")] = False
    given: Annotated[str | None, _own("A time, or marker, at which to be event-free.")] = None
    since: Annotated[str | None, _own("marker, to measure time from its onset.")] = None
    id: Annotated[
        str | None,
        _own("A column of identifiers to keep; survival and mean_count join by it."),
    ] = None
    missing: Annotated[
        str | None, _own("blank, to leave a row with an empty covariate without a number.")
    ] = None
    reference: Annotated[
        str | None,
        _own("For effect, the value to compare with; for hazard_ratio, a file with that row."),
    ] = None
    variable: Annotated[str | None, _own("For effect: its column, such as bmi.")] = None
    cause: Annotated[str | None, _own("For incidence and time_lost: its name.")] = None
    name: Annotated[str | None, _own("For term: its name, such as 's(age)'.")] = None
    intercept: Annotated[bool, _own("For term: add the intercept.", "--intercept")] = False
    predictor: Annotated[str | None, _own("For predict: a second one, such as initial.")] = None
    apparent: Annotated[bool, _own("For prevalence: as the test shows it.", "--apparent")] = False
    start: Annotated[
        float | None, _own("For risk, the age at which it starts; for attack_rate, the date.")
    ] = None
    end: Annotated[float | None, _own("For attack_rate: the date at which it ends.")] = None
    by: Annotated[list[str] | None, _own("A column of subgroups; may be repeated.")] = None
    upper_age: Annotated[float | None, _own("For mean_age_at_infection.")] = None
    weights: Annotated[str | None, _own("For a population: its column of numbers of people.")] = (
        None
    )
    mixing: Annotated[str | None, _own("For reproduction_number: homogeneous or proportional.")] = (
        None
    )


def predict(
    saved: Annotated[str, Argument(metavar="SAVED", help="A saved fit, such as results/glmm.fit.")],
    newdata: Annotated[
        str | None,
        Argument(metavar="NEWDATA", help="A table of covariates; by default typical values."),
    ] = None,
    *,
    quantity: Annotated[
        str | None,
        Option(help="Such as force_of_infection or quantile; by default the model's usual curve."),
    ] = None,
    at: Annotated[
        str | None,
        Option(
            metavar="GRID",
            help="Ages, times, years, shares or cut-offs, as 1,5,10 or FIRST:LAST:STEP. By default "
            "each row's own, if NEWDATA has that column, and otherwise the range of the data.",
        ),
    ] = None,
    fit: Annotated[str | None, Option(help="Its name, if the file holds several fits.")] = None,
    new_groups: Annotated[
        bool, Option("--new-groups", help="Allow groups in NEWDATA that the fit has not seen.")
    ] = False,
    level: Annotated[float, Option(help="The level of the limits.")] = 0.95,
    simultaneous: Annotated[
        bool, Option("--simultaneous", help="Limits that hold at all rows at once.")
    ] = False,
    details: Details,
    reading: Reading,
    output: Output,
) -> None:
    """Any quantity of a saved fit, as CSV."""
    from bayessplines._cli.prediction import PredictionRequest, deliver_predictions

    keywords = {name: value for name, value in given(details).items() if value is not False}
    quantity = quantity or (
        "incidence" if details.cause else "effect" if details.variable else None
    )
    if details.reference is not None and quantity != "effect":
        keywords["reference"] = reading.read(details.reference)
    rows = None if newdata is None else reading.read(newdata)
    deliver_predictions(
        saved,
        fit,
        PredictionRequest(quantity, rows, at, level, simultaneous, keywords, new_groups),
        output,
    )
