"""The tables and the figure of a regression's terms."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from bayessplines._inference.conditions import conditions, tested
from bayessplines._inference.fit import Fit
from bayessplines._inference.summary import further_tests
from bayessplines._inference.variable_effect import EffectState, effect_variables, usual_subgroups
from bayessplines._report import cells
from bayessplines._report.blocks import Block, Picture, Sheet, Table, if_possible
from bayessplines._report.figures import across
from bayessplines._report.narrator import BAND
from bayessplines._report.terms import readable
from bayessplines._state import state_of
from bayessplines._terms.design import Design
from bayessplines._terms.linear import INTERCEPT

_QUESTIONS = {
    "overall": "Does it matter at all?",
    "nonlinear": "Does it depart from a straight line?",
    "interaction": "Does one effect depend on the other?",
    "time-varying": "Does its effect change with time?",
}


def of_fit(fit: Fit, stem: str, ratio: str | None, drawn: list[str]) -> list[Block]:
    design, table = state_of(fit).design, fit.coefficients()
    blocks: list[Block] = [Sheet(f"{stem}_coefficients", table.reset_index())]
    scale = "predictor" if state_of(fit).estimate.own_likelihood else None
    if len(table):
        blocks.append(coefficients(table, design, ratio, scale))
    variables, others = divided(fit, drawn)
    for name in variables:
        with if_possible(blocks, f"the effect of {name}"):
            blocks += _effect(fit, stem, name)
    with if_possible(blocks, "the smooth terms' figure"):
        blocks += _smooth_picture(fit, stem, others, scale)
        blocks += [Sheet(f"{stem}_term_{name}", fit.term(name).table()) for name in drawn]
    with if_possible(blocks, "the tests"):
        further = further_tests(state_of(fit))
        blocks += [_tests(further)] if len(further) else []
        blocks.append(Sheet(f"{stem}_tests", fit.tests()))
    with if_possible(blocks, "the table of smooth terms"):
        smooths = fit.smooths()
        blocks.append(Sheet(f"{stem}_smooths", smooths.reset_index()))
        blocks += [_smooths(smooths, fit.method, design)] if len(smooths) else []
        if len(constancy := state_of(fit).constancy):
            blocks.append(Sheet(f"{stem}_constancy", constancy.reset_index()))
    return blocks


def divided(fit: Fit, drawn: list[str]) -> tuple[list[str], list[str]]:
    """The variables whose effects stand for some of the drawn terms, and the terms that are left.

    A coefficient that varies with a number, or with time, is already an effect.
    """
    state, variables, left = state_of(fit), [], []
    for placed in (placed for placed in state.design.terms if placed.name in drawn):
        term, name = placed.term, placed.term.inputs[0]
        plain = not (term.is_timed or term.is_coefficient or placed.predictor)
        if plain and name in effect_variables(state) and state.design.covariate(name).span:
            variables += [name]
        else:
            left.append(placed.name)
    return list(dict.fromkeys(variables)), left


def _effect(fit: Fit, stem: str, name: str) -> list[Block]:
    by, held = usual_subgroups(state_of(fit), name)
    effect = fit.effect(name, newdata=held, by=by)
    own = state_of(effect)
    assert isinstance(own, EffectState)
    what, reference = own.caption.quantity, cells.exact(float(own.reference))
    note = (
        f"{what} at each {name} against {name} = {reference}, which is marked, with other terms "
        f"held equal. {BAND} The bars beneath show where the data lie."
    )
    title, file = f"The effect of {name}", f"{stem}_effect_{name}"
    blocks: list[Block] = [Picture.of(file, title, note, effect.plot), Sheet(file, effect.table())]
    points = own.inputs[name].unique()
    at = np.setdiff1d(cells.round_grid(points) if len(points) > 12 else points, own.reference)
    if len(at) > 1:
        coarse = {"": fit.effect(name, at, held, reference=own.reference, by=by)}
        blocks += cells.of_curves(f"{what} against {name} = {reference}", coarse, cells.number)
    return blocks


def coefficients(
    table: pd.DataFrame, design: Design, ratio: str | None, scale: str | None
) -> Table:
    """`ratio` names the exponential of an effect in the first predictor, and `scale` that
    predictor, if it no longer means what the model says."""
    first = design.predictors[0]
    effects = {*first.linear.names, *(s.name for s in first.smooths)} - {INTERCEPT}
    held = conditions(design)
    columns = {
        "Term": [", ".join(filter(None, [readable(n, design), held.get(n)])) for n in table.index],
        "Estimate (95% interval)": cells.estimates(table),
    }
    scale = scale or first.scale.label.lower()
    notes = [f"Effects are on the scale of the {scale}, other terms held equal."]
    notes += [
        f"Those that begin with “{p.scale.prefix}” are on that of the {p.scale.label.lower()}."
        for p in design.predictors[1:]
        if p.linear.size
    ]
    if effects.isdisjoint(table.index):
        notes = []
    if ratio is not None and notes:
        with np.errstate(over="ignore"):
            ratios = cells.estimates(np.exp(table))
        columns[ratio] = [
            r if name in effects else "" for name, r in zip(table.index, ratios, strict=True)
        ]
        notes.append("A ratio of 1 means no effect; that of a number is for one unit more.")
    if "p_value" in table:
        columns["p-value"] = list(map(cells.p_value, table["p_value"]))
    else:
        columns["Probability above zero"] = list(map(_probability, table["p_positive"]))
    return cells.of_columns("Coefficients", columns, " ".join(notes))


def _probability(share: float) -> str:
    """Finitely many draws cannot show certainty."""
    return ">99.9%" if share > 0.999 else "<0.1%" if share < 0.001 else cells.percent(share)


def _smooth_picture(fit: Fit, stem: str, names: list[str], scale: str | None) -> list[Block]:
    curves, design = {name: fit.term(name) for name in names}, state_of(fit).design
    if not curves:
        return []
    draws: list[Callable[[Any], Any]] = [curve.plot for curve in curves.values()]
    note = f"What each term adds to the {scale or design.predictors[0].scale.label.lower()}"
    if any(p.predictor and p.name in curves for p in design.terms):
        note += ", or to the part of the model that its name begins with"
    picture = Picture.of(
        f"{stem}_terms", "The smooth terms", f"{note}. {BAND}", lambda: across(draws)
    )
    return [picture]


def _smooths(table: pd.DataFrame, method: str, design: Design) -> Table:
    spreads = table[["sd", "sd_lower", "sd_upper"]].to_numpy(float)
    columns = {
        "Term": list(table.index),
        "Size (k)": [f"{k:,.0f}" for k in table["k"]],
        "Flexibility (edf)": [f"{edf:.1f}" for edf in table["edf"]],
        "Spread σ (95% interval)": [cells.with_limits(*row) for row in spreads],
        "p-value": list(map(cells.p_value, table["p_value"].astype(float))),
    }
    note = (
        "Size limits how much a term could bend, and flexibility says how much it does: for a "
        "plain s(), 1 is a straight line. σ is the typical size of a curve's bends, or of the "
        "random shifts. A small p-value is evidence that the term matters at all. Where the "
        "table of tests asks the same question, quote that."
    )
    if method == "pl":
        note += " The interval of σ is a mixed model's, so it may not hold this estimate."
    return cells.of_columns("Smooth and random terms", columns, " ".join([note, *tested(design)]))


def _tests(table: pd.DataFrame) -> Table:
    columns = {
        "Term": list(table["term"]),
        "Question": [_QUESTIONS.get(kind, kind) for kind in table["test"]],
        "Statistic": list(map(cells.number, table["statistic"])),
        "df": ["" if np.isnan(df) else f"{round(df, 1):g}" for df in table["df"]],
        "p-value": list(map(cells.p_value, table["p_value"])),
    }
    note = (
        "A small p-value is evidence that the answer is yes. A large one does not show that it is "
        "no. A factor is tested as a whole, and a term together with its interactions. The "
        "statistic is a χ², but its p-value is larger than a table of χ² gives if the variance is "
        "estimated or comes from clusters, or if it is the strongest of several tests of a curve."
    )
    return cells.of_columns("Tests", columns, note)
