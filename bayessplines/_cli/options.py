"""Arguments that several commands share."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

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
Weights = Annotated[str | None, Option(help="A column of case weights.")]
Cluster = Annotated[str | None, Option(help="A column of clusters, for robust standard errors.")]
Id = Annotated[str | None, Option(help="The subject's column, if one has several rows.")]
HazardFormula = Annotated[
    str, Argument(help="Such as 'Surv(time, event) ~ marker(onset) + s(age)'.")
]
Out = Annotated[
    Path | None, Option(metavar="DIR", help="Write the summary, tables and plots into DIR.")
]
