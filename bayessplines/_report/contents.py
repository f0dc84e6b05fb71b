"""Choosing what to say of a result."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from bayessplines._errors import DataError
from bayessplines._inference.comparison import Comparison
from bayessplines._inference.fit import Fit
from bayessplines._inference.provenance import Provenance
from bayessplines._nonparametric.estimate import IntervalEstimate
from bayessplines._nonparametric.logrank import LogRank
from bayessplines._nonparametric.transmission import Transmission
from bayessplines._report import intervals, regression
from bayessplines._report.blocks import Account, Block, Code, Facts, Report, Text
from bayessplines._report.comparison import side_by_side
from bayessplines._report.writing import write_page


def report(result: Any, path: str | os.PathLike[str], *, title: str | None = None) -> None:
    """Write one HTML page about a result, for a reader who does not program.

    The page gives the data used and dropped, the model in words and symbols, estimates, plots,
    checks, and the call that repeats the analysis. It needs no other file and no network.

    Parameters
    ----------
    result
        A fit, a comparison, or what `turnbull`, `kernel_em`, `harezlak_tu`, `logrank_test` or
        `transmission` returns. It may come from `load`.
    path
        The file to write, such as ``"report.html"``. One that exists is replaced.
    title
        The page's heading; by default the model's name.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import bayessplines as bs
    >>> fit = bs.Seroprevalence("seropositive ~ s(age)", bs.datasets.load("serosurvey")).fit()
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     bs.report(fit, pathlib.Path(folder, "report.html"), title="A simulated survey")
    """
    if not isinstance(path, str | os.PathLike):
        raise DataError("report takes one result and then a path, as in report(fit, 'fit.html').")
    if not os.fspath(path).lower().endswith((".html", ".htm")):
        raise DataError(f"A report's name ends in .html, unlike {os.fspath(path)!r}.")
    contents = of_result(result)
    write_page(contents if title is None else replace(contents, title=str(title)), path)


def of_result(result: Any, estimates: bool = True) -> Report:
    """Without `estimates`, a regression's tables and figures are not worked out."""
    if isinstance(result, Comparison):
        return _of_comparison(result)
    if isinstance(result, Fit):
        description = result._result.description
        account = regression.account(result, "", result.method if estimates else None)
        subtitle = f"{description.formula} · {regression.METHOD_NAMES[result.method]}"
        return Report(description.title, subtitle, [account], _repeating({"": result}))
    if not isinstance(result, IntervalEstimate | LogRank | Transmission):
        raise DataError(
            f"report takes a fit, a comparison or an estimate, not {type(result).__name__}. "
            "Fit a model first, with model.fit(); for several fits, use compare()."
        )
    account = _account(result)
    return Report(account.label, "Interval-censored times", [account], _repeating({"": result}))


def of_intervals(kinds: Sequence[Mapping[str, IntervalEstimate]], overall: Sequence[Any]) -> Report:
    """Each kind of estimate by group, and the results that are over all groups."""
    test = next((each for each in overall if isinstance(each, LogRank)), None)
    accounts = [intervals.of_estimates(groups, test) for groups in kinds]
    data = accounts[0].data
    accounts += map(_account, overall)
    # All have the same rows, but for the risk per encounter, which drops those without covariates.
    accounts = [a if a.label == intervals.TRANSMISSION else replace(a, data=()) for a in accounts]
    subtitle = " · ".join(account.label for account in accounts)
    repeating = _repeating({"": next(iter(kinds[0].values()))})
    return Report("Interval-censored times", subtitle, accounts, repeating, data=data)


def _account(result: IntervalEstimate | LogRank | Transmission) -> Account:
    if isinstance(result, LogRank):
        return intervals.of_logrank(result)
    if isinstance(result, Transmission):
        return intervals.of_transmission(result)
    return intervals.of_estimates({"": result})


def _of_comparison(comparison: Comparison) -> Report:
    fits = comparison._fits
    accounts = [
        regression.account(
            fit, f"{regression.METHOD_NAMES[name]} ({name})" if name == fit.method else name, name
        )
        for name, fit in fits.items()
    ]
    descriptions = [fit._result.description for fit in fits.values()]
    titles = " and ".join(dict.fromkeys(description.title for description in descriptions))
    formulas = {description.formula for description in descriptions}
    subtitle = " · ".join([*(formulas if len(formulas) == 1 else ()), f"{len(fits)} fits compared"])
    return Report(titles, subtitle, accounts, _repeating(fits), side_by_side(comparison))


def _repeating(results: Mapping[str, Any]) -> list[Block]:
    """The call, then the seeds and versions. A command puts its own line in place of the call."""
    made: dict[str, Provenance] = {
        label: each._result.provenance if isinstance(each, Fit) else each._provenance
        for label, each in results.items()
    }
    first = next(iter(made.values()))
    if len(made) == 1:
        lines = [f"result = {first.call}"]
    else:
        calls = [f"    {each.call}," for each in made.values()]
        lines = ["result = bs.compare(", *calls, f"    labels={list(made)!r},", ")"]
    inputs = " and ".join(dict.fromkeys(name for each in made.values() for name in each.inputs))
    own = " in each fit" * (len(made) > 1)
    facts = [
        (f"Seed{label and ', '}{label}", str(seed))
        for label, each in results.items()
        if (seed := _seed(each)) is not None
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


def _seed(result: Any) -> int | None:
    if isinstance(result, Fit):
        return result._fitted.estimate.seed
    return result._resampling.seed if isinstance(result, IntervalEstimate) else None
