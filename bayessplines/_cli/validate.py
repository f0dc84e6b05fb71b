"""The `validate` command."""

from functools import partial
from typing import Annotated

from typer import Argument, Option

from bayessplines._cli import parsing
from bayessplines._cli.options import Folder
from bayessplines._cli.reading import Reading
from bayessplines._errors import DataError, listing


def validate(
    saved: Annotated[str, Argument(metavar="SAVED", help="A saved fit, such as results/glmm.fit.")],
    newdata: Annotated[
        str | None,
        Argument(metavar="NEWDATA", help="New people, with their covariates and outcomes."),
    ] = None,
    *,
    at: Annotated[
        str | None,
        Option(
            metavar="GRID",
            help="Times, as 1,5,10 or FIRST:LAST:STEP; by default the quartiles of the events'. "
            "If people enter late, they count from each one's entry.",
        ),
    ] = None,
    cause: Annotated[str | None, Option(help="For competing risks: the cause's name.")] = None,
    folds: Annotated[
        int | None,
        Option(help="In place of NEWDATA: cross-validate a fit saved with --keep-rows."),
    ] = None,
    groups: Annotated[int, Option(help="Groups of predicted risk, for calibration.")] = 10,
    seed: Annotated[int | None, Option(help="For --folds.", show_default="the fit's own")] = None,
    fit: Annotated[str | None, Option(help="Its name, if the file holds several fits.")] = None,
    reading: Reading,
    output: Folder,
) -> None:
    """How well a saved fit of event times predicts."""
    from bayessplines._cli.files import announce, prepare
    from bayessplines._cli.prediction import one_of
    from bayessplines._models.events.event_fit import EventFit
    from bayessplines._models.multistate.competing import CompetingRisks
    from bayessplines._report.blocks import cautions
    from bayessplines._report.contents import of_result
    from bayessplines._storage.files import load

    if (newdata is None) == (folds is None):
        raise DataError("Give either NEWDATA or --folds.")
    times = None if at is None else parsing.grid(at, "at")
    rows = None if newdata is None else reading.read(newdata)
    with cautions():  # the summary has them all
        result = one_of(load(saved), fit)
        if isinstance(result, CompetingRisks):
            if cause is None:
                raise DataError(f"Choose one of {listing(map(repr, result.fits))} with --cause.")
            validated = partial(result.validate, cause=cause)
        elif not isinstance(result, EventFit):
            raise DataError(
                "validate takes a saved fit of cox, piecewise or threshold, or competing risks."
            )
        elif cause is not None:
            raise DataError("--cause is for competing risks, and this is a fit of one event.")
        else:
            validated = partial(result.validate)
        prepare(output, ["validation"])
        found = validated(rows, times, folds=folds, groups=groups, seed=seed)
    announce([found.summary()], output, partial(of_result, found))
