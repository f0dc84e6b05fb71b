"""The `study` command."""

from functools import partial
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Context, Option

import bayessplines as bs
from bayessplines._cli.options import Folder, Title
from bayessplines._errors import check_choice


def study(
    context: Context,
    name: Annotated[
        str | None, Argument(metavar="[NAME]", help="Leave it out to list the studies.")
    ] = None,
    replicates: Annotated[
        int | None, Option(help="Data sets from each design.", show_default="the study's own")
    ] = None,
    design: Annotated[
        list[str] | None, Option(help="Run this design alone. May be repeated.")
    ] = None,
    fit: Annotated[list[str] | None, Option(help="Run this fit alone. May be repeated.")] = None,
    seed: Annotated[int, Option(help="Results depend on this alone.")] = 0,
    workers: Annotated[
        str | None,
        Option(
            metavar="N|ADDRESS",
            help="A number of processes, or a Dask scheduler's address.",
            show_default="every core",
        ),
    ] = None,
    out: Annotated[
        Path | None,
        Option(
            metavar="DIR",
            help="Keep finished replicates in DIR, resume from them, and write a report.",
            rich_help_panel="Output",
        ),
    ] = None,
    title: Title = None,
) -> None:
    """Rerun a simulation study from the manual."""
    from bayessplines._studies.plans.catalogue import PLANS

    if name is None:
        for key, plan in PLANS.items():
            print(f"{key:<21}{plan.about}")
            print(f"{'':21}designs: {', '.join(plan.designs)}\n{'':21}fits: {', '.join(plan.fits)}")
        return
    from bayessplines._cli.files import REPORT, SUMMARY, announce, prepare
    from bayessplines._studies.report import of_study

    check_choice("study", name, PLANS)
    plan = PLANS[name]
    designs, fits = _chosen("design", plan.designs, design), _chosen("fit", plan.fits, fit)
    count = plan.replicates if replicates is None else replicates
    output = Folder(context, out, title)
    prepare(output, ["coverage"], [REPORT, SUMMARY, "table.csv", "pointwise.csv", "replicates.csv"])
    with bs.workers(int(workers) if workers and workers.isdecimal() else workers):
        result = bs.run_study(designs, fits, replicates=count, seed=seed, folder=out)
    rows = result.replicates()
    sections = [f"{plan.about}\n{result}"]
    if plan.further is not None and not rows["failed"].all():
        sections.append(plan.further(result).to_string(float_format="{:.3g}".format, na_rep=""))
    if rows["failed"].any():
        sections.append(f"The first failure: {rows['error'][rows['failed']].iloc[0]}")
    report = partial(of_study, result, plan.about, seed, sections[1:])
    announce(["\n\n".join(sections)], output, report)


def _chosen(option: str, every: Any, names: list[str] | None) -> dict[str, Any]:
    for name in names or ():
        check_choice(option, name, every)
    return {name: every[name] for name in names or every}
