"""Choosing what to say of a result."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bayessplines._data.write import check_target, replacing
from bayessplines._errors import DataError
from bayessplines._inference.comparison import Comparison
from bayessplines._inference.fit import Fit
from bayessplines._inference.provenance import Provenance
from bayessplines._progress import working
from bayessplines._report.blocks import Block, Code, Facts, Report, Text
from bayessplines._report.comparison import side_by_side
from bayessplines._report.narrator import Span, narrator
from bayessplines._report.regression import method_name
from bayessplines._report.writing import is_page, page_of
from bayessplines._state import state_of

if TYPE_CHECKING:
    from bayessplines import (
        CompetingRisks,
        GroupedEstimate,
        HarezlakTu,
        IllnessDeath,
        KernelEstimate,
        LogRank,
        Transmission,
        Turnbull,
        Validation,
    )


def report(
    result: Fit
    | Comparison
    | Turnbull
    | KernelEstimate
    | HarezlakTu
    | LogRank
    | Transmission
    | GroupedEstimate
    | CompetingRisks
    | IllnessDeath
    | Validation,
    path: str | os.PathLike[str],
    *,
    title: str | None = None,
) -> None:
    """Write one HTML page about a result, for a reader who does not program.

    The page gives the data used and dropped, the model in words and symbols, estimates, plots,
    checks, and the call that repeats the analysis. It needs no other file and no network.

    Parameters
    ----------
    result
        A fit, a comparison, or what `turnbull`, `kernel_em`, `harezlak_tu`, `logrank_test`,
        `transmission`, `competing`, `illness_death` or `validate` returns. It may come from `load`.
    path
        The file to write, such as ``"report.html"``. An earlier report of that name is replaced;
        any other file there is an error.
    title
        The page's heading; by default the model's name.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import bayessplines as bs
    >>> data = bs.datasets.load("serosurvey")  # simulated
    >>> fit = bs.Seroprevalence("seropositive ~ s(age)", data).fit()
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     bs.report(fit, pathlib.Path(folder, "report.html"), title="A simulated survey")
    """
    if not isinstance(path, str | os.PathLike):
        raise DataError("report takes one result and then a path, as in report(fit, 'fit.html').")
    if not os.fspath(path).lower().endswith((".html", ".htm")):
        raise DataError(f"A report's name ends in .html, unlike {os.fspath(path)!r}.")
    target = Path(path).expanduser()
    check_target(target, "one of our reports", is_page)
    contents = of_result(result)
    page = page_of(contents if title is None else replace(contents, title=str(title)))
    with replacing(target) as file:
        file.write(page)


@working("Writing the report")
def of_result(result: Any, estimates: bool = True, span: Span = None) -> Report:
    """Without `estimates`, a regression's tables and figures are not worked out."""
    if isinstance(result, Comparison):
        return _of_comparison(result, span)
    own = narrator(result, span)
    account = own.account("", own.stem if estimates else None)
    return Report(account.label, own.subtitle, [account], repeating({"": result}))


def _of_comparison(comparison: Comparison, span: Span) -> Report:
    fits, states = state_of(comparison).fits, state_of(comparison).states.values()
    accounts = [
        narrator(fit, span).account(
            f"{method_name(fit)} ({name})" if name == fit.method else name, name
        )
        for name, fit in fits.items()
    ]
    titles = " and ".join(dict.fromkeys(state.title for state in states))
    formulas = {state.formula for state in states}
    subtitle = " · ".join([*(formulas if len(formulas) == 1 else ()), f"{len(fits)} fits compared"])
    return Report(titles, subtitle, accounts, repeating(fits), side_by_side(comparison, span))


def repeating(results: Mapping[str, Any]) -> list[Block]:
    """The call, then the seeds and versions. A command puts its own line in place of the call."""
    made: dict[str, Provenance] = {
        label: state_of(each).provenance for label, each in results.items()
    }
    first = next(iter(made.values()))
    if len(made) == 1:
        lines = [f"result = {first.call}"]
    else:
        calls = [f"    {each.call}," for each in made.values()]
        lines = ["result = bs.compare(", *calls, f"    labels={list(made)!r},", ")"]
    inputs = " and ".join(dict.fromkeys(name for each in made.values() for name in each.inputs))
    own = " in each fit" if len(made) > 1 else ""
    facts = [
        (f"Seed{label and ', '}{label}", str(seed))
        for label, each in results.items()
        if (seed := narrator(each).seed) is not None
    ]
    if len({seed for _, seed in facts}) == 1:
        facts = [("Seed", facts[0][1])]
    versions = dict.fromkeys(pair for each in made.values() for pair in each.versions)
    facts.append(("Computed with", ", ".join(f"{name} {number}" for name, number in versions)))
    return [
        Text(f"Run this in Python, with {inputs} standing for what was analysed{own}."),
        Code("\n".join(["import bayessplines as bs", "", *lines])),
        Facts(tuple(facts)),
    ]
