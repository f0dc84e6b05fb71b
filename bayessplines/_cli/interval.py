"""The `interval` command's arguments."""

from typing import Annotated

from typer import Option

from bayessplines._cli import options

_KERNEL, _DIARY = "Kernel estimate", "Diary"


def interval(
    file: options.File,
    left: Annotated[str, Option(help="The column of last times without the event.")],
    right: Annotated[str, Option(help="The column of first times with it; empty if never seen.")],
    by: Annotated[
        str | None, Option(help="A column of groups: estimate in each, and test between them.")
    ] = None,
    weights: Annotated[str | None, Option(help="The column of numbers of people.")] = None,
    bandwidth: Annotated[
        str | None,
        Option(
            help="Add a kernel estimate with this standard deviation, or cv to choose it.",
            rich_help_panel=_KERNEL,
        ),
    ] = None,
    kernel: Annotated[
        str | None, Option(help="gaussian, epanechnikov or biweight.", rich_help_panel=_KERNEL)
    ] = None,
    diary: Annotated[
        str | None,
        Option(
            metavar="FILE",
            help="Encounters, long or wide. Adds a kernel estimate and the risk per encounter.",
            rich_help_panel=_DIARY,
        ),
    ] = None,
    id: Annotated[
        str | None,
        Option(help="The column of subjects.", show_default="subject", rich_help_panel=_DIARY),
    ] = None,
    time: Annotated[
        str | None,
        Option(help="A long diary's column of times.", show_default="time", rich_help_panel=_DIARY),
    ] = None,
    formula: Annotated[
        str | None,
        Option(help="Terms for the risk per encounter, such as 'condom'.", rich_help_panel=_DIARY),
    ] = None,
    draws: Annotated[int, Option(help="Bootstrap draws for the limits; 0 for none.")] = 500,
    seed: Annotated[int, Option(help="Seed for all random draws.")] = 0,
    out: options.Out = None,
) -> None:
    """Survival curves from event times that are known only to lie between two visits."""
    from bayessplines._cli.interval_analysis import analyse_intervals

    analyse_intervals(
        file,
        {"left": left, "right": right, "weights": weights},
        by,
        {"bandwidth": bandwidth, "kernel": kernel},
        {"diary": diary, "id": id, "time": time, "formula": formula},
        {"draws": draws, "seed": seed},
        out,
    )
