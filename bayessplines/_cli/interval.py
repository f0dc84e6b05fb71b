"""The `interval` command's arguments."""

from dataclasses import dataclass
from typing import Annotated, Any

from typer import Option

from bayessplines._cli.groups import given
from bayessplines._cli.options import Output
from bayessplines._cli.reading import File, Reading


def _kernel(help: str) -> Any:
    return Option(help=help, rich_help_panel="Kernel estimate")


def _diary(help: str, **settings: Any) -> Any:
    return Option(help=help, rich_help_panel="Diary", **settings)


@dataclass(frozen=True)
class Smoothing:
    bandwidth: Annotated[
        str | None, _kernel("Add a kernel estimate with this standard deviation, or cv to choose.")
    ] = None
    kernel: Annotated[str | None, _kernel("gaussian, epanechnikov or biweight.")] = None
    boundary: Annotated[
        str | None, _kernel("reflect keeps the density between 0 and --end; none does not.")
    ] = None
    end: Annotated[float | None, _kernel("The study's end; by default its last time.")] = None


@dataclass(frozen=True)
class Exposure:
    diary: Annotated[
        str | None,
        _diary(
            "Encounters, long or wide. Adds a kernel estimate and the risk per encounter.",
            metavar="FILE",
        ),
    ] = None
    diary_sheet: Annotated[str | None, _diary("Its sheet, if it is in a workbook.")] = None
    id: Annotated[str | None, _diary("The column of subjects.", show_default="subject")] = None
    time: Annotated[str | None, _diary("A long diary's column of times.", show_default="time")] = (
        None
    )
    formula: Annotated[
        str | None, _diary("Terms for the risk per encounter, such as 'condom'.")
    ] = None
    diary_weights: Annotated[
        str | None, _diary("For the kernel estimate: geometric or counts.")
    ] = None
    imputations: Annotated[
        int | None, _diary("Add Harezlak and Tu's estimate, from this many imputations.")
    ] = None


def interval(
    file: File,
    *,
    left: Annotated[str, Option(help="The column of last times without the event.")],
    right: Annotated[str, Option(help="The column of first times with it; empty if never seen.")],
    by: Annotated[
        str | None, Option(help="A column of groups: estimate in each, and compare them.")
    ] = None,
    weights: Annotated[str | None, Option(help="A column of sampling weights.")] = None,
    counts: Annotated[str | None, Option(help="A column of numbers of people.")] = None,
    smoothing: Smoothing,
    exposure: Exposure,
    draws: Annotated[int, Option(help="Bootstrap draws for the limits; 0 for none.")] = 500,
    seed: Annotated[
        int | None, Option(help="Seed for all random draws.", show_default="the data's own")
    ] = None,
    reading: Reading,
    output: Output,
) -> None:
    """Survival curves from event times that are known only to lie between two visits."""
    from bayessplines._cli.interval_analysis import analyse_intervals

    encounters = given(exposure)
    if exposure.diary is None:
        data = reading.read(file)
    else:
        sheet = encounters.pop("diary_sheet", None)
        data, encounters["diary"] = reading.read_with_diary(file, exposure.diary, sheet)
    named = {"left": left, "right": right, "weights": weights, "counts": counts}
    columns = {role: name for role, name in named.items() if name is not None}
    resampling = {"draws": draws, "seed": seed}
    analyse_intervals(data, columns, by, given(smoothing), encounters, resampling, output)
