"""Several fits side by side."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from typing import Any, cast

from bayessplines._errors import DataError
from bayessplines._inference.comparison import Comparison
from bayessplines._inference.fit import Fit
from bayessplines._inference.variable_effect import effect_variables, ratio_name
from bayessplines._report import cells, effects
from bayessplines._report.blocks import Block, Facts, Picture, Sheet, Table, cautions, if_possible
from bayessplines._report.narrator import Span, in_words, narrator
from bayessplines._report.regression import FitNarrator, method_name
from bayessplines._report.terms import readable
from bayessplines._state import state_of

_OVERLAP = (
    "Each fit has a line, within its 95% band. Where they overlap, the choice matters little."
)
_ROWS = {
    "edf": "Flexibility of all terms (edf)",
    "aic": "Prediction error (aic)",
    "loo": "Prediction error (loo)",
    "loo_diff": "Excess over the lowest (loo_diff)",
    "loo_diff_se": "Its standard error (loo_diff_se)",
    "band_width": "Mean width of the 95% band",
    "max_gap": "Largest gap to another fit's curve",
    "seconds": "Seconds to fit",
}


def side_by_side(comparison: Comparison, span: Span) -> list[Block]:
    fits = list(state_of(comparison).fits.values())
    narrators = [cast(FitNarrator[Any], narrator(fit, span)) for fit in fits]
    meanings = narrators[0].MEANINGS
    blocks: list[Block] = [_key(state_of(comparison).fits)]
    with cautions() as arisen:
        for name in _shared(narrators):
            with if_possible(blocks, f"the fits' curves of {name}"):
                title = in_words(name) if name in meanings else name
                note = f"{meanings.get(name, '')} {_OVERLAP}".strip()
                draw = partial(
                    comparison.plot, name, narrators[0].grid if span and name in meanings else None
                )
                blocks.append(Picture.of(f"comparison_{name}", f"{title}, by fit", note, draw))
        for name in _shared_variables(narrators):
            with if_possible(blocks, f"the fits' effects of {name}"):
                draw_effect = partial(comparison.plot_effect, name)
                title = f"The effect of {name}, by fit"
                blocks.append(Picture.of(f"comparison_effect_{name}", title, _OVERLAP, draw_effect))
        with if_possible(blocks, "the table of the fits"):
            blocks += [_table(comparison), Sheet("comparison", comparison.table().reset_index())]
        if any(state_of(fit).design.layout.free.any() for fit in fits):
            with if_possible(blocks, "how the smoothness was chosen"):
                note = (
                    "A larger σ lets the curve bend more. A criterion picks the σ at its low "
                    "point; a Bayesian fit averages over all the values in its histogram."
                )
                title = "How the smoothness was chosen"
                draw_smoothing = comparison.plot_smoothing
                blocks.append(Picture.of("comparison_smoothing", title, note, draw_smoothing))
    return [*blocks, *arisen]


def _key(fits: Mapping[str, Fit]) -> Facts:
    """What each label stands for: the method, and the model and formula if those differ."""
    words = {label: [method_name(fit)] for label, fit in fits.items()}
    for field in ("title", "formula"):
        own = {label: getattr(state_of(fit), field) for label, fit in fits.items()}
        for label in fits if len(set(own.values())) > 1 else ():
            words[label].append(own[label])
    return Facts(tuple((label, " · ".join(each)) for label, each in words.items()))


def _shared(narrators: list[FitNarrator[Any]]) -> list[str]:
    """The quantities and the smooths that all the fits have."""
    own = []
    for each in narrators:
        names = effects.divided(each.result, each.drawn_terms())[1]
        with suppress(DataError):
            names = [*each.drawn_quantities(), *names]
        own.append(names)
    return [name for name in own[0] if all(name in names for names in own)]


def _shared_variables(narrators: list[FitNarrator[Any]]) -> list[str]:
    """Those that are curves in any of the fits, and in all of them have one kind of effect."""
    curved = [n for each in narrators for n in effects.divided(each.result, each.drawn_terms())[0]]
    states = [each.state for each in narrators]
    if len({(ratio_name(state), state.design.predictors[0].scale.label) for state in states}) > 1:
        return []
    return [n for n in dict.fromkeys(curved) if all(n in effect_variables(s) for s in states)]


def _table(comparison: Comparison) -> Table:
    table, fits = (
        comparison.table().dropna(axis=1, how="all"),
        list(state_of(comparison).fits.values()),
    )
    penalties = {name for fit in fits for name in state_of(fit).design.layout.penalty_names}
    rows = []
    for name in table.columns.drop([f"sp {penalty}" for penalty in penalties], errors="ignore"):
        label = f"Spread σ of {name[3:]}" if name[3:] in penalties else _ROWS.get(name, name)
        for fit in fits:
            label = readable(label, state_of(fit).design)
        shown = dict.fromkeys(["aic", "loo", "loo_diff", "loo_diff_se"], _one_decimal)
        show = {**shown, "max_gap": _gap}.get(name, cells.number)
        rows.append((label, *map(show, table[name])))
    curve = in_words(state_of(fits[0]).setup.QUANTITIES[0]).lower()
    notes = [f"The band and the gap are those of {curve}."] if "max_gap" in table else []
    note = " ".join([*notes, *state_of(comparison).criteria[1]])
    return Table("The fits in numbers", ("", *table.index), tuple(rows), note)


def _gap(value: float) -> str:
    return "<0.0001" if value < 1e-4 else cells.number(value)


def _one_decimal(value: float) -> str:
    return f"{value:,.1f}".replace("nan", "")
