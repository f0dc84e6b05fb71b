"""The accounts of estimates from interval-censored times."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayessplines._errors import Caution
from bayessplines._inference.curve import Curve
from bayessplines._models.intervals.estimate import IntervalEstimate
from bayessplines._models.intervals.grouped import GroupedEstimate, GroupedState
from bayessplines._models.intervals.harezlak_tu import HarezlakTu, HarezlakTuState
from bayessplines._models.intervals.kernel_estimate import KernelEstimate, KernelState
from bayessplines._models.intervals.logrank import LogRank, LogRankState
from bayessplines._models.intervals.transmission import Transmission, TransmissionState
from bayessplines._models.intervals.turnbull import Turnbull, TurnbullState
from bayessplines._report import cells, effects, terms
from bayessplines._report.blocks import (
    Account,
    Block,
    Check,
    Facts,
    Picture,
    Report,
    Sheet,
    Text,
    cautions,
)
from bayessplines._report.checks import plain_checks, rows_left_out
from bayessplines._report.contents import repeating
from bayessplines._report.narrator import BAND, Narrator, in_words, narrator, prose
from bayessplines._state import state_of

MEANINGS = {
    "survival": "Survival is the share who have not yet had the event.",
    "hazard": "The hazard is the rate of events among those who have not yet had one.",
    "density": "The density is highest at the times when most events happen.",
}
FORMATS: dict[str, cells.Format] = {
    "survival": cells.percent,
    "probability": cells.percent,
    "cure_probability": cells.percent,
    "quantile": cells.time_or_never,
}
_STEMS: dict[type, str] = {
    Turnbull: "turnbull",
    KernelEstimate: "kernel",
    HarezlakTu: "harezlak_tu",
}
_SUBTITLE = "Interval-censored times"
TRANSMISSION = "Risk per encounter"
_BOXES = (
    "Within a hatched box the data cannot say where the curve falls; the line is its highest path."
)


def of_estimates(
    groups: Mapping[str, IntervalEstimate[Any]], whole: LogRank | None = None
) -> Account:
    """One kind of estimate, in each of some groups. A lone estimate's group is ''.

    `whole` has seen the rows before they were split, and so knows of all that were dropped.
    """
    first, states = next(iter(groups.values())), {g: state_of(e) for g, e in groups.items()}
    stem, title = _STEMS[type(first)], state_of(first).describe()[0]
    with cautions() as arisen:
        results = _results(groups, stem)
    facts = {g: [*e.describe()[1], ("Limits", e.resampling.describe())] for g, e in states.items()}
    remarks = dict.fromkeys(
        _within(g, text) if any(text not in o.describe()[2] for o in states.values()) else text
        for g, e in states.items()
        for text in e.describe()[2]
        if stem != "turnbull"  # the notes to its tables say the same
    )
    if any(e.fractional_weights for e in states.values()):
        arisen.append(
            Check("caution", "Limits take weights as numbers of people, not as sampling weights.")
        )
    checks = {
        group: plain_checks(e.diagnostics, map(Caution, e.failures)) for group, e in states.items()
    }
    return Account(
        title,
        data=[
            Facts(tuple((g or "Data", e.data_words) for g, e in states.items())),
            prose("censoring", intervals=True),
            *rows_left_out((first if whole is None else whole).diagnostics.warnings),
        ],
        model=[prose(stem, __package__, limits=bool(state_of(first).resampling.draws))],
        method=[_merged(facts), *map(Text, remarks)],
        results=results,
        checks=[*dict.fromkeys([*_merged_checks(checks), *arisen])],
    )


def of_grouped(grouped: GroupedEstimate, whole: LogRank | None = None) -> Account:
    groups = state_of(grouped).titled
    account, stem = of_estimates(groups, whole), _STEMS[type(next(iter(groups.values())))]
    title, note = (
        "Difference in survival",
        "Above zero, a group has had fewer events than the first.",
    )
    with cautions() as arisen:
        curve = grouped.difference()
        drawn = [note] if curve.draws is None else [note, BAND]
        grid = cells.round_grid(np.append(0, state_of(curve).inputs["time"]))
        gaps = state_of(grouped).differences("survival", grid)
        points = {f"{state_of(grouped).by}: {n}": 100 * Curve(gap) for n, gap in gaps.items()}
        blocks: list[Block] = [
            Picture.of(f"{stem}_difference", title, " ".join(drawn), curve.plot),
            Sheet(f"{stem}_difference", curve.table()),
            *cells.of_curves(f"{title}, in percentage points", points, cells.number),
        ]
    checks = list(dict.fromkeys([*account.checks, *arisen]))
    return replace(account, results=[*account.results, *blocks], checks=checks)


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
    end = min(float(state_of(e.survival()).inputs["time"].max()) for e in groups.values())
    for quantity in ("survival", "density", "hazard") if stem == "kernel" else ("survival",):
        curves = {group: getattr(e, quantity)() for group, e in groups.items()}
        name = stem if stem != "kernel" else f"{stem}_{quantity}"
        notes = [
            MEANINGS[quantity],
            BAND * any(state_of(e).resampling.draws for e in groups.values()),
        ]
        note = " ".join([*notes, _BOXES] if stem == "turnbull" else notes)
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
        blocks += cells.of_curves(title, curves, FORMATS[quantity], note)
    blocks.append(_sheet(f"{stem}_quartiles", {g: c.table() for g, c in curves.items()}))
    if stem == "turnbull":
        blocks.append(_sheet("turnbull_support", {g: e.support() for g, e in groups.items()}))
    return blocks


def _ranges(curves: Mapping[str, Curve]) -> bool:
    return not all(np.all(state_of(curve).flags.get("unique", True)) for curve in curves.values())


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
        model=[prose("logrank", __package__)],
        results=[
            Facts(outcome),
            cells.of_columns("The groups", columns, note),
            Sheet("logrank", table.reset_index()),
        ],
        checks=plain_checks(test.diagnostics),
    )


def of_transmission(fit: Transmission) -> Account:
    design, table = state_of(fit).design, fit.coefficients()
    sums, meanings = terms.explain(design)
    chances = fit.probability(state_of(fit).typical_rows).table()
    return Account(
        TRANSMISSION,
        data=[
            Facts(state_of(fit).facts[1:]),
            *rows_left_out(fit.diagnostics.warnings),
            *terms.columns_used(design),
        ],
        model=[prose("transmission", __package__, eta=sums[0]), meanings],
        results=[
            cells.of_rows("Probability of infection in one encounter", chances, cells.number),
            Sheet("transmission_probability", chances),
            effects.coefficients(
                table, design, "Odds ratio" if design.predictors[0].linear.intercept else None, None
            ),
            Sheet("transmission", table.reset_index()),
        ],
        checks=plain_checks(fit.diagnostics),
    )


def of_intervals(
    kinds: Sequence[GroupedEstimate | Mapping[str, IntervalEstimate[Any]]], overall: Sequence[Any]
) -> Report:
    """Each kind of estimate by group, and the results that are over all groups."""
    test = next((each for each in overall if isinstance(each, LogRank)), None)
    accounts = [
        of_grouped(each, test) if isinstance(each, GroupedEstimate) else of_estimates(each, test)
        for each in kinds
    ]
    data = accounts[0].data
    accounts += [narrator(each).account("", "") for each in overall]
    # All have the same rows, but for the risk per encounter, which drops those without covariates.
    accounts = [a if a.label == TRANSMISSION else replace(a, data=()) for a in accounts]
    subtitle = " · ".join(account.label for account in accounts)
    first = kinds[0].groups if isinstance(kinds[0], GroupedEstimate) else kinds[0]
    call = repeating({"": next(iter(first.values()))})
    return Report(_SUBTITLE, subtitle, accounts, call, data=data)


class _Narrator(Narrator[Any]):
    MEANINGS, FORMATS, subtitle = MEANINGS, FORMATS, _SUBTITLE

    def account(self, label: str, stem: str | None) -> Account:
        if isinstance(self.result, LogRank):
            return of_logrank(self.result)
        if isinstance(self.result, Transmission):
            return of_transmission(self.result)
        if isinstance(self.result, GroupedEstimate):
            return of_grouped(self.result)
        return of_estimates({"": self.result})

    @property
    def seed(self) -> int | None:
        resampled = isinstance(self.result, IntervalEstimate)
        return state_of(self.result).resampling.seed if resampled else None


NARRATORS = dict.fromkeys(
    (TurnbullState, KernelState, GroupedState, HarezlakTuState, LogRankState, TransmissionState),
    _Narrator,
)
