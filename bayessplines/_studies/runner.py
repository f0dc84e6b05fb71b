"""Repeating every fit on every simulator."""

from __future__ import annotations

import inspect
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from rich import progress as bars
from rich.console import Console

from bayessplines._errors import (
    ConvergenceWarning,
    DataError,
    check_level,
    check_whole,
    counted,
    warn,
)
from bayessplines._parallel import as_finished
from bayessplines._progress import working
from bayessplines._studies.journal import Journal, agree
from bayessplines._studies.replicate import (
    MOST_REPLICATES,
    Analysis,
    Key,
    Record,
    Simulator,
    run_replicate,
)
from bayessplines._studies.study import Study


@working(None)  # it has its own bar
def run_study(
    designs: Mapping[str, Simulator],
    fits: Mapping[str, Analysis],
    *,
    replicates: int = 200,
    seed: int = 0,
    level: float = 0.95,
    folder: str | os.PathLike[str] | None = None,
    progress: bool = True,
) -> Study:
    """Apply every fit to data sets from every design, and compare the results with the truth.

    Replicates run on the local cores, or wherever `workers` says.

    Parameters
    ----------
    designs
        Named functions ``simulate(seed)``. Each returns the data, and a dict of the true value or
        values of each quantity.
    fits
        Named functions ``fit(data, seed)``. Each returns a dict from quantities to estimates: a
        Curve, rows with `estimate`, `lower` and `upper`, or plain numbers.
    replicates
        The number of data sets from each design. All fits see the same ones.
    seed
        Replicate r is ``simulate(1_000_000 * seed + r)``. Fits get a seed derived from that one.
    level
        The probability of a Curve's bands. Rows that a fit returns must have the same.
    folder
        Where to keep finished replicates. The same call resumes from them, and may add
        replicates, designs or fits. A folder that holds a different study is refused.
    progress
        Whether to show a progress bar.

    Returns
    -------
    Study
        With `table`, `pointwise`, `replicates` and `plot`.

    Examples
    --------
    >>> import bayessplines as bs
    >>> def survey(seed):
    ...     data = bs.datasets.simulate_serosurvey(300, scenario="constant", seed=seed)
    ...     return data, {"force": 0.04}
    >>> def constant(data, seed):
    ...     return {"force": bs.Catalytic("seropositive ~ 1", data).fit().force_of_infection(10)}
    >>> study = bs.run_study({"n = 300": survey}, {"glmm": constant}, replicates=5, progress=False)
    >>> study.table()["failed"].tolist()
    [0]
    """
    _check_functions("designs", designs, "seed")
    _check_functions("fits", fits, "data", "seed")
    check_whole("replicates", replicates, 1)
    check_whole("seed", seed, 0)
    check_level(level)
    if replicates > MOST_REPLICATES:
        raise DataError(f"replicates can be at most {MOST_REPLICATES:,}.")
    seed, level = int(seed), float(level)

    def run(keys: Sequence[Key], words: str, before: int = 0) -> Iterator[tuple[Key, Record]]:
        tasks = [partial(run_replicate, designs[d], fits[f], seed, r, level) for d, f, r in keys]
        with _bar(progress and bool(keys)) as bar:
            line = bar.add_task(words, total=before + len(keys), completed=before)
            for position, record in as_finished(tasks):
                yield keys[position], record
                bar.advance(line)

    # Replicate by replicate, so that a study that is stopped early is still balanced.
    keys = [(d, f, r) for r in range(replicates) for d in designs for f in fits]
    journal = None if folder is None else Journal(Path(folder) / "replicates.jsonl")
    records: dict[Key, Record] = {}
    if journal is not None:
        records = journal.open({"seed": seed, "level": level})
        for design, fit, _ in records:
            if design not in designs or fit not in fits:
                raise journal.refusal(f"it has the fit {fit!r} to the design {design!r}")
        for key, record in run(_witnesses(records), "Checking the saved study"):
            if not agree(record["quantities"], records[key]["quantities"]):
                raise journal.refusal(
                    f"the fit {key[1]!r} to the design {key[0]!r} now gives other results, so its "
                    "code has changed or does not use the seed it is given"
                )
    wanted = [key for key in keys if key not in records]
    for key, record in run(wanted, "Fitting", len(keys) - len(wanted)):
        records[key] = record
        if journal is not None:
            journal.add(key, record)

    ordered = {
        (d, f, r): records[d, f, r] for d in designs for f in fits for r in range(replicates)
    }
    study = Study(ordered, level)
    errors = study.replicates().query("failed").drop_duplicates(["design", "fit", "replicate"])
    if len(errors):
        message = (
            f"{len(errors):,} of {counted(len(keys), 'fit')} failed, and count as not covering. "
            f"replicates() lists them. The first: {errors['error'].iloc[0]}"
        )
        warn(ConvergenceWarning(message))
    return study


def _witnesses(records: Mapping[Key, Record]) -> list[Key]:
    """A saved replicate of each design and fit, one that succeeded if any did.

    Running these again shows a change in the functions, in the values they close over or in a
    library, which no digest of their source would.
    """
    chosen: dict[tuple[str, str], Key] = {}
    for key in sorted(records, key=lambda key: (bool(records[key]["error"]), key[2])):
        chosen.setdefault(key[:2], key)
    return list(chosen.values())


def _check_functions(option: str, given: Any, *arguments: str) -> None:
    form = f"function({', '.join(arguments)})"
    if not isinstance(given, Mapping) or not given:
        raise DataError(f"{option} must be a dict of named functions: {{'name': {form}}}.")
    for name, function in given.items():
        if not isinstance(name, str):
            raise DataError(f"The names of {option} must be text, not {name!r}.")
        if not _takes(function, arguments):
            raise DataError(f"{option}[{name!r}] must be a {form}.")


def _takes(function: Callable[..., Any], arguments: Sequence[str]) -> bool:
    try:
        inspect.signature(function).bind(*arguments)
    except TypeError:
        return False
    except ValueError:  # a compiled function may have no signature
        pass
    return True


def _bar(shown: bool) -> bars.Progress:
    return bars.Progress(
        bars.TextColumn("{task.description}"),
        bars.BarColumn(),
        bars.MofNCompleteColumn(),
        bars.TimeRemainingColumn(elapsed_when_finished=True),
        console=Console(stderr=True),
        disable=not shown,
        refresh_per_second=2,
        speed_estimate_period=600,
    )
