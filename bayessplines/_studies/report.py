"""A report of a simulation study."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from bayessplines._errors import counted
from bayessplines._inference.provenance import versions
from bayessplines._report import cells
from bayessplines._report.blocks import (
    Account,
    Block,
    Check,
    Code,
    Facts,
    Picture,
    Report,
    Sheet,
    Text,
)
from bayessplines._studies.study import Study

_MEASURES = {
    "mean": "Mean",
    "bias": "Bias",
    "mise": "Squared error",
    "coverage": "Coverage",
    "simultaneous": "Simultaneous coverage",
    "width": "Width",
}
_NOTE = (
    "Coverage is the share of intervals that held the truth. Brackets are Monte Carlo standard "
    "errors: the noise that comes of having only so many data sets."
)


def of_study(study: Study, about: str, seed: int, further: Sequence[str]) -> Report:
    """`further` has any tables of the study's own, as text."""
    table = study.table()
    results: list[Block] = [Sheet("table", table)]
    results += [Sheet("pointwise", study.pointwise()), Sheet("replicates", study.replicates())]
    for (design, quantity), rows in table.groupby(["design", "quantity"], sort=False):
        columns = {"Fit": list(rows["fit"])}
        for name, heading in _MEASURES.items():
            show = cells.percent if "overage" in heading else cells.number
            # The mean says nothing new where there is a bias.
            own = rows[name].where(rows["bias"].isna()) if name == "mean" else rows[name]
            columns[heading] = [
                f"{show(x)} ({show(se)})" if np.isfinite(x + se) else show(x)
                for x, se in zip(own, rows[f"{name}_se"], strict=True)
            ]
        results.append(cells.of_columns(f"{design}: {quantity}", columns))
    results += [Text(_NOTE), *map(Code, further)]
    if table["coverage"].notna().any():
        note = "If the intervals were exactly right, 95% of the points would lie in the grey band."
        results.append(Picture.of("coverage", "Coverage at each point", note, study.plot))
    checks = list(_troubles(study))
    size = counted(int(table["replicates"].max()), "simulated data set")
    account = Account(
        "",
        data=[Text(f"Each design gave {size}, with a known truth.")],
        results=results,
        checks=checks or [Check("passed", "No fit failed or gave a warning.")],
    )
    made = ", ".join(map(" ".join, versions()))
    repeating = [Facts((("Seed", str(seed)), ("Computed with", made)))]
    return Report("Simulation study", about, [account], repeating)


def _troubles(study: Study) -> Iterator[Check]:
    """How many fits failed or warned, with the first message."""
    runs = study.replicates().drop_duplicates(["design", "fit", "replicate"])
    for (design, fit), own in runs.groupby(["design", "fit"], sort=False):
        for column, what in (("error", "failed"), ("warnings", "gave a warning")):
            if texts := [text for text in own[column].dropna() if text]:
                count, first = counted(len(texts), "fit"), texts[0].splitlines()[0]
                yield Check("caution", f"{design}, {fit}: {count} {what}. The first was: {first}")
