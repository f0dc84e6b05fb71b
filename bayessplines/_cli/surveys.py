"""The commands for serosurveys, and the options that they share."""

from dataclasses import dataclass
from typing import Annotated, Any

from typer import Argument, Option

import bayessplines as bs
from bayessplines._cli import parsing
from bayessplines._cli.groups import given
from bayessplines._cli.options import AgeRange, Cuts, Fitting, Output, Sampling
from bayessplines._cli.reading import File, Reading
from bayessplines._cli.regression import run_analysis

_SurveyFormula = Annotated[
    str,
    Argument(
        help='Such as "seropositive ~ s(age)". For counts, start with '
        "Counts(pos, total); for antibody levels, Titre(level)."
    ),
]
_Rate = Annotated[
    str | None, Option(help="A rate; or MEDIAN,SD of a log-normal prior, to estimate it.")
]
_Accuracy = Annotated[
    str | None, Option(help="A share such as 0.95, or validation counts such as 95/100.")
]


@dataclass(frozen=True)
class SurveyFlags(Sampling):
    """What the two models of a serosurvey share."""

    strata: Annotated[
        str | None, Option(help="A column of sampling strata, within which the clusters lie.")
    ] = None
    age: Annotated[str | None, Option(help="The column of ages, if that is in doubt.")] = None
    period: Annotated[str | None, Option(help="The column of survey dates.")] = None
    age_band: Annotated[
        str | None, Option(help="Two columns as LOW,HIGH; or a width, such as 1.")
    ] = None
    upper_age: Annotated[float | None, Option(help="Closes an open-ended age band.")] = None
    sensitivity: _Accuracy = None
    specificity: _Accuracy = None
    overdispersion: Annotated[
        bool, Option("--overdispersion", help="Let counts vary more than binomial ones.")
    ] = False

    def keywords(self) -> dict[str, Any]:
        keywords = given(self)
        if self.age_band is not None:
            keywords["age_band"] = parsing.age_band(self.age_band)
        for name in keywords.keys() & {"sensitivity", "specificity"}:
            keywords[name] = parsing.numbers(keywords[name], "/", name)
        return keywords


def seroprevalence(
    file: File,
    formula: _SurveyFormula,
    *,
    link: Annotated[str, Option(help="logit, probit or cloglog.")] = "logit",
    survey: SurveyFlags,
    fitting: Fitting,
    reading: Reading,
    output: Output,
    age_range: AgeRange = None,
) -> None:
    """Prevalence overall, by subgroup and by age, and the force of infection."""
    model = bs.Seroprevalence(formula, reading.read(file), link, **survey.keywords())
    run_analysis(model, fitting, output, parsing.span(age_range, "age-range"))


def catalytic(
    file: File,
    formula: _SurveyFormula,
    *,
    seroreversion: _Rate = None,
    maternal_decay: _Rate = None,
    steps: Cuts,
    survey: SurveyFlags,
    fitting: Fitting,
    reading: Reading,
    output: Output,
    age_range: AgeRange = None,
) -> None:
    """A force of infection that cannot be negative; the formula gives its logarithm."""
    model = bs.Catalytic(
        formula,
        reading.read(file),
        seroreversion=parsing.rate(seroreversion, "seroreversion"),
        maternal_decay=parsing.rate(maternal_decay, "maternal-decay"),
        cuts=steps.chosen(),
        **survey.keywords(),
    )
    run_analysis(model, fitting, output, parsing.span(age_range, "age-range"))
