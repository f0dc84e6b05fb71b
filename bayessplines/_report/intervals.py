"""The accounts of estimates from interval-censored times."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayessplines._inference.curve import Curve
from bayessplines._nonparametric.estimate import IntervalEstimate
from bayessplines._nonparametric.harezlak_tu import HarezlakTu
from bayessplines._nonparametric.kernel_estimate import KernelEstimate
from bayessplines._nonparametric.logrank import LogRank
from bayessplines._nonparametric.transmission import Transmission
from bayessplines._nonparametric.turnbull import Turnbull
from bayessplines._report import cells, effects, terms
from bayessplines._report.blocks import Account, Block, Check, Facts, Picture, Sheet, Text, cautions
from bayessplines._report.checks import plain_checks, rows_left_out
from bayessplines._report.curves import BAND, MEANINGS, format_of, in_words
from bayessplines._report.prose import prose

STEMS: dict[type, str] = {
    Turnbull: "turnbull",
    KernelEstimate: "kernel",
    HarezlakTu: "harezlak_tu",
    LogRank: "logrank",
    Transmission: "transmission",
}
TRANSMISSION = "Risk per encounter"
_BOXES = (
    "Within a hatched box the data cannot say where the curve falls; the line is its highest path."
)


def of_estimates(groups: Mapping[str, IntervalEstimate], whole: LogRank | None = None) -> Account:
    """One kind of estimate, in each of some groups. A lone estimate's group is ''.

    `whole` has seen the rows before they were split, and so knows of all that were dropped.
    """
    first = next(iter(groups.values()))
    stem, title = STEMS[type(first)], first._describe()[0]
    with cautions() as arisen:
        results = _results(groups, stem)
    facts = {
        g: [*e._describe()[1], ("Limits", e._resampling.describe())] for g, e in groups.items()
    }
    remarks = dict.fromkeys(
        _within(g, text) if any(text not in o._describe()[2] for o in groups.values()) else text
        for g, e in groups.items()
        for text in e._describe()[2]
        if stem != "turnbull"  # the notes to its tables say the same
    )
    if any(e._has_fractional_weights for e in groups.values()):
        arisen.append(
            Check("caution", "Limits take weights as numbers of people, not as sampling weights.")
        )
    checks = {
        group: plain_checks(e.diagnostics, e._resampling.doubts) for group, e in groups.items()
    }
    return Account(
        title,
        data=[
            Facts(tuple((g or "Data", e._data_words) for g, e in groups.items())),
            prose("censoring", intervals=True),
            *rows_left_out((first if whole is None else whole).diagnostics.warnings),
        ],
        model=[prose(stem, limits=bool(first._resampling.draws))],
        method=[_merged(facts), *map(Text, remarks)],
        results=results,
        checks=[*dict.fromkeys([*_merged_checks(checks), *arisen])],
    )


def _within(group: str, text: str) -> str:
    return f"{group}: {text}" if group else text


def _merged(facts: Mapping[str, list[tuple[str, str]]]) -> Facts:
    """What holds in every group once, and the rest on a line for each group."""
    tables, merged = {group: dict(own) for group, own in facts.items()}, {}
    for name in next(iter(tables.values())):
        texts = {group: own[name] for group, own in tables.items()}
        lines = [_within(*each) for each in texts.items()]
        merged[name] = "\n".join(lines if len(set(texts.values())) > 1 else set(texts.values()))
    return Facts(tuple(merged.items()))


def _merged_checks(checks: Mapping[str, list[Check]]) -> list[Check]:
    merged = [
        c if all(c in own for own in checks.values()) else replace(c, words=_within(g, c.words))
        for g, own in checks.items()
        for c in own
    ]
    return list(dict.fromkeys(merged))


def _results(groups: Mapping[str, Any], stem: str) -> list[Block]:
    blocks: list[Block] = []
    end = min(float(e.survival()._inputs["time"].max()) for e in groups.values())
    for quantity in ("survival", "density", "hazard") if stem == "kernel" else ("survival",):
        curves = {group: getattr(e, quantity)() for group, e in groups.items()}
        name = stem if stem != "kernel" else f"{stem}_{quantity}"
        notes = [MEANINGS[quantity], BAND * any(e._resampling.draws for e in groups.values())]
        note = " ".join([*notes, _BOXES * (stem == "turnbull")])
        draw = partial(_overlaid, groups if quantity == "survival" else curves)
        blocks.append(Picture.of(name, in_words(quantity), note, draw))
        blocks.append(_sheet(f"{stem}_{quantity}", {g: c.table() for g, c in curves.items()}))
    times = cells.round_grid(np.array([0, end]))
    for quantity, grid, title in (
        ("survival", times, "Survival"),
        ("quantile", cells.QUARTILES, "Time by which a share has had the event"),
    ):
        curves = {group: getattr(e, quantity)(grid) for group, e in groups.items()}
        note = "Where the data allow a range of values, this is the highest." * _ranges(curves)
        blocks += cells.of_curves(title, curves, format_of(quantity), note)
    blocks.append(_sheet(f"{stem}_quartiles", {g: c.table() for g, c in curves.items()}))
    if stem == "turnbull":
        blocks.append(_sheet("turnbull_support", {g: e.support() for g, e in groups.items()}))
    return blocks


def _ranges(curves: Mapping[str, Curve]) -> bool:
    return not all(np.all(curve._flags.get("unique", True)) for curve in curves.values())


def _overlaid(groups: Mapping[str, Any]) -> Any:
    ax: Any = None
    for group, drawable in groups.items():
        ax = drawable.plot(ax, label=group)
    ax.set_ylim(bottom=min(0, ax.get_ylim()[0]))
    return ax


def _sheet(name: str, parts: Mapping[str, pd.DataFrame]) -> Sheet:
    table = pd.concat(parts, names=["group"]).reset_index("group")
    return Sheet(name, table.drop(columns="group") if "" in parts else table)


def of_logrank(test: LogRank) -> Account:
    table = test.table()
    columns = {
        "Group": list(table.index),
        "People": [f"{people:,.8g}" for people in table["people"]],
        "Events beyond those expected": list(map(cells.number, table["excess"])),
        "Standard error": list(map(cells.number, table["se"])),
    }
    outcome = (
        ("p-value", cells.p_value(test.p_value)),
        ("χ²", f"{test.statistic:.2f} on {test.df} df"),
    )
    note = "A group with more events than expected tends to have them earlier."
    return Account(
        "Log-rank test",
        data=[
            Facts((("Data", f"{table['people'].sum():,.8g} people in {len(table)} groups"),)),
            *rows_left_out(test.diagnostics.warnings),
        ],
        model=[prose("logrank")],
        results=[
            Facts(outcome),
            cells.of_columns("The groups", columns, note),
            Sheet("logrank", table.reset_index()),
        ],
        checks=plain_checks(test.diagnostics),
    )


def of_transmission(fit: Transmission) -> Account:
    design, table = fit._fitted.design, fit.coefficients()
    sums, meanings = terms.explain(design)
    chances = fit.probability(fit._typical_rows).table()
    return Account(
        TRANSMISSION,
        data=[
            Facts(fit._facts[1:]),
            *rows_left_out(fit.diagnostics.warnings),
            *terms.columns_used(design),
        ],
        model=[prose("transmission", eta=sums[0]), meanings],
        results=[
            cells.of_rows("Probability of infection in one encounter", chances, cells.number),
            Sheet("transmission_probability", chances),
            effects.coefficients(
                table, design, "Odds ratio" if design.predictors[0].linear.intercept else None
            ),
            Sheet("transmission", table.reset_index()),
        ],
        checks=plain_checks(fit.diagnostics),
    )
