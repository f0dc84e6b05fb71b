"""Arguments that several commands share."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from bayessplines._errors import DataError
from bayessplines.priors import LogNormal

_FITTING = "Fitting"

File = Annotated[str, Argument(metavar="FILE", help="A CSV file, or example:NAME.")]
Method = Annotated[
    str | None,
    Option(help="pl, glmm or bayes.", show_default="glmm", rich_help_panel=_FITTING),
]
Compare = Annotated[
    bool,
    Option("--compare", help="Fit by every method, and compare.", rich_help_panel=_FITTING),
]
Criterion = Annotated[
    str | None,
    Option(help="For pl: ubre, gcv, aic, cv, or the model's own.", rich_help_panel=_FITTING),
]
Approximation = Annotated[
    str | None, Option(help="For glmm: laplace or pql.", rich_help_panel=_FITTING)
]
Bands = Annotated[
    str | None,
    Option(
        help="For pl and glmm: conditional on the smoothing parameters, or corrected for them.",
        rich_help_panel=_FITTING,
    ),
]
Draws = Annotated[int | None, Option(help="For bayes: draws per chain.", rich_help_panel=_FITTING)]
Seed = Annotated[int | None, Option(help="Seed for all random draws.", rich_help_panel=_FITTING)]
Weights = Annotated[str | None, Option(help="A column of weights.")]
Cluster = Annotated[str | None, Option(help="A column of clusters, for robust standard errors.")]
Id = Annotated[str | None, Option(help="The subject's column, if one has several rows.")]
HazardFormula = Annotated[
    str, Argument(help="Such as 'Surv(time, event) ~ marker(onset) + s(age)'.")
]
Out = Annotated[
    Path | None, Option(metavar="DIR", help="Write the summary, tables and plots into DIR.")
]


SurveyFormula = Annotated[
    str, Argument(help="Such as 'seropositive ~ s(age)' or 'Counts(pos, total) ~ s(age)'.")
]
Age = Annotated[str | None, Option(help="The column of ages, if that is in doubt.")]
Period = Annotated[str | None, Option(help="The column of survey dates.")]
AgeBand = Annotated[str | None, Option(help="Two columns as LOW,HIGH; or a width, such as 1.")]
UpperAge = Annotated[float | None, Option(help="Closes an open-ended age band.")]
Accuracy = Annotated[str, Option(help="A share such as 0.95, or validation counts such as 95/100.")]
Rate = Annotated[
    str | None, Option(help="A rate; or MEDIAN,SD of a log-normal prior, to estimate it.")
]
Overdispersion = Annotated[
    bool, Option("--overdispersion", help="Let counts vary more than binomial ones.")
]


def numbers(text: str, separator: str, option: str) -> Any:
    """One number, or a pair of them."""
    try:
        parts = tuple(float(part) for part in text.split(separator, 1))
    except ValueError:
        raise DataError(
            f"--{option} must be a number, or two joined by {separator!r}, not {text!r}."
        ) from None
    return parts if len(parts) == 2 else parts[0]


def survey(age_band: str | None, sensitivity: str, specificity: str) -> dict[str, Any]:
    """The options of both survey models that need reading."""
    is_pair = age_band is not None and "," in age_band
    return {
        "age_band": age_band
        and (
            tuple(map(str.strip, age_band.split(",")))
            if is_pair
            else numbers(age_band, ",", "age-band")
        ),
        "sensitivity": numbers(sensitivity, "/", "sensitivity"),
        "specificity": numbers(specificity, "/", "specificity"),
    }


def rate(text: str | None, option: str) -> Any:
    value = text and numbers(text, ",", option)
    return LogNormal(*value) if isinstance(value, tuple) else value
