"""The options that several commands share, each declared once."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from typer import Context, Option

from bayessplines._cli import parsing
from bayessplines._cli.groups import given
from bayessplines._errors import DataError, check_choice

Out = Annotated[
    Path | None,
    Option(
        metavar="DIR",
        help="Write a report, tables and figures into DIR.",
        rich_help_panel="Output",
    ),
]


def _output(help: str, *names: str, **settings: Any) -> Any:
    return Option(*names, help=help, rich_help_panel="Output", **settings)


Title = Annotated[str | None, _output("The report's heading.")]
AgeRange = Annotated[
    str | None, _output("The ages in the report's figures and tables.", metavar="LOW,HIGH")
]


@dataclass(frozen=True)
class Folder:
    """Where the results go. The context's `obj` is the command line, which a report repeats."""

    context: Context
    out: Out = None
    title: Title = None
    x_label: Annotated[str | None, _output("The figure's label for age or time.")] = None
    y_label: Annotated[
        list[str] | None, _output("Its label for the estimate; repeat it for a second panel.")
    ] = None
    figure_format: Annotated[
        str, _output("svg or pdf: the vector format of the figures, beside png.")
    ] = "svg"

    def __post_init__(self) -> None:
        check_choice("figure format", self.figure_format, ("svg", "pdf"))


@dataclass(frozen=True)
class Output(Folder):
    """That of a command whose results could hold people's rows."""

    keep_rows: Annotated[
        bool, _output("Put the individual rows into what --out writes.", "--keep-rows")
    ] = False


def _fitting(help: str, *names: str, **settings: Any) -> Any:
    return Option(*names, help=help, rich_help_panel="Fitting", **settings)


@dataclass(frozen=True)
class Fitting:
    """Which methods to fit by, and the keywords of `Model.fit`."""

    method: Annotated[str | None, _fitting("pl, glmm or bayes.", show_default="glmm")] = None
    compare: Annotated[bool, _fitting("Fit by every method, and compare.", "--compare")] = False
    criterion: Annotated[
        str | None, _fitting("For pl: ubre, gcv, aic, cv, or the model's own.")
    ] = None
    search: Annotated[str | None, _fitting("For pl: the criterion's local or global minimum.")] = (
        None
    )
    folds: Annotated[int | None, _fitting("For --criterion cv: the number of folds.")] = None
    approximation: Annotated[str | None, _fitting("For glmm: laplace or pql.")] = None
    bands: Annotated[
        str | None,
        _fitting("For pl and glmm: auto, conditional on the smoothing parameters, or corrected."),
    ] = None
    sampler: Annotated[
        str | None, _fitting("For bayes: auto, importance, nuts or pymc.", show_default="auto")
    ] = None
    draws: Annotated[int | None, _fitting("For bayes: draws per chain.")] = None
    chains: Annotated[int | None, _fitting("For bayes: the number of chains.")] = None
    cores: Annotated[int | None, _fitting("For nuts: how many chains to run at once.")] = None
    tune: Annotated[int | None, _fitting("For nuts: tuning steps per chain.")] = None
    target_accept: Annotated[float | None, _fitting("For nuts: the acceptance rate to aim at.")] = (
        None
    )
    prior: Annotated[
        list[str] | None, _fitting("For bayes, such as 's(age)=HalfNormal(1)'; may be repeated.")
    ] = None
    seed: Annotated[
        int | None,
        _fitting("Seed for all random draws.", show_default="the fit's own; 0 for bayes"),
    ] = None

    def keywords(self) -> dict[str, Any]:
        keywords = {k: v for k, v in given(self).items() if k not in ("method", "compare", "prior")}
        return keywords | ({"priors": parsing.named_priors(self.prior)} if self.prior else {})


@dataclass(frozen=True)
class Sampling:
    """How the rows were sampled."""

    weights: Annotated[str | None, Option(help="A column of sampling weights.")] = None
    cluster: Annotated[
        str | None, Option(help="A column of clusters, for robust standard errors.")
    ] = None


@dataclass(frozen=True)
class FollowUpFlags(Sampling):
    """What the models of event times share."""

    counts: Annotated[str | None, Option(help="A column of numbers of people.")] = None
    id: Annotated[str | None, Option(help="The subject's column, if one has several rows.")] = None


@dataclass(frozen=True)
class Cuts:
    """The steps within which a hazard is constant."""

    cuts: Annotated[int | None, Option(help="The number of steps of constant hazard.")] = None
    cut: Annotated[
        list[float] | None, Option(help="Where one step ends and the next starts; may be repeated.")
    ] = None

    def chosen(self) -> int | list[float] | None:
        if self.cut and self.cuts is not None:
            raise DataError("Give --cuts or --cut, not both.")
        return self.cut or self.cuts
