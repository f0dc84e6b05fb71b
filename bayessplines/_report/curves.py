"""The curves of a fitted regression that a report shows, and its checks against the data."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import pandas as pd

from bayessplines._inference.curve import Curve
from bayessplines._inference.fit import Fit
from bayessplines._inference.profiles import describe_held
from bayessplines._regression.cox_fit import CoxFit
from bayessplines._regression.event_fit import EventFit
from bayessplines._regression.survey_fit import SurveyCurves
from bayessplines._regression.threshold_fit import ThresholdFit
from bayessplines._report import cells
from bayessplines._report.blocks import Block, Check, Picture, Sheet, if_possible
from bayessplines._terms.smooth import Smooth

MEANINGS = {
    "prevalence": "Prevalence is the share who have antibodies.",
    "force_of_infection": (
        "The force of infection is the rate at which the susceptible become infected, per unit "
        "of age."
    ),
    "survival": "Survival is the share who have not yet had the event.",
    "hazard": "The hazard is the rate of events among those who have not yet had one.",
    "density": "The density is highest at the times when most events happen.",
}
BAND = "Shading is the 95% interval at each point."
_SHARES = ("prevalence", "survival", "risk", "cure_probability", "probability")


def format_of(quantity: str) -> cells.Format:
    if quantity == "quantile":
        return cells.time_or_never
    return cells.percent if quantity.endswith(_SHARES) else cells.number


def in_words(quantity: str) -> str:
    return quantity.replace("_", " ").capitalize()


def usual(fit: Fit, stem: str) -> list[Block]:
    """The model's own quantities, for typical people."""
    blocks: list[Block] = []
    with if_possible(blocks, "the model's curves"):
        rows, quantities = fit._typical_rows(), fit._usual_quantities()
        curves = {q: getattr(fit, q)(fit._default_grid(q), rows) for q in quantities}
        blocks += [Sheet(f"{stem}_{q}", curve.table()) for q, curve in curves.items()]
        drawn = {q: curve for q, curve in curves.items() if q != "density"}
        blocks.append(_picture(fit, stem, drawn, rows))
        for quantity in drawn:
            curve = getattr(fit, quantity)(cells.round_grid(fit._default_grid(quantity)), rows)
            blocks += cells.of_curves(in_words(quantity), {"": curve}, format_of(quantity))
        if isinstance(fit, EventFit):
            blocks += _times(fit, stem, rows)
    if isinstance(fit, SurveyCurves) and fit._timeline.period is not None:
        with if_possible(blocks, "prevalence over age and time"):
            note = "White dots mark where there are data."
            title = "Prevalence over age and time"
            blocks.append(Picture.of(f"{stem}_surface", title, note, fit.plot_surface))
    return blocks


def _picture(fit: Fit, stem: str, curves: dict[str, Curve], rows: pd.DataFrame) -> Picture:
    title = in_words(" and ".join(curves))
    notes = [MEANINGS[quantity] for quantity in curves]
    design = fit._fitted.design
    if design.predictors[0].onsets:
        notes.append(
            "A curve with an onset is for someone whose marker comes at that time, unless the "
            "event comes first; “none” means that it never comes."
        )
    if any(not isinstance(placed.term, Smooth) for placed in design.terms):
        notes.append("Random shifts are set to zero, so curves are for a middling group.")
    if isinstance(fit, SurveyCurves):
        shown = (
            "Circles are the observed shares, with areas that follow the numbers tested. Shading "
            "is the interval at each age."
        )
        notes.append(shown if fit._has_rows else "Shading is the interval at each age.")
        if not fit._assay.is_perfect:
            notes.append("The dotted line is the share that would test positive.")
        return Picture.of(stem, title, " ".join(notes), fit.plot)
    draw = partial(_stacked, list(curves.values()), describe_held(rows))
    return Picture.of(stem, title, " ".join([*notes, BAND]), draw)


def _stacked(curves: Sequence[Curve], title: str) -> Any:
    from bayessplines._plots import style

    figure, axes = style.panels(None, len(curves))
    for curve, ax in zip(curves, axes, strict=True):
        curve.plot(ax)
        if curve._caption.quantity == "Survival":
            ax.set_ylim(0, 1.02)
    style.title(axes[0], title)
    style.share_labels(axes)
    return figure


def across(draws: Sequence[Callable[[Any], Any]]) -> Any:
    from bayessplines._plots import style

    figure, axes = style.panels(None, len(draws), across=True, most_columns=2)
    for draw, ax in zip(draws, axes, strict=True):
        draw(ax)
    return figure


def _times(fit: Any, stem: str, rows: pd.DataFrame) -> list[Block]:
    quartiles = fit.quantile(cells.QUARTILES, rows)
    title = "Time by which a share has had the event"
    note = f"Follow-up ends at {cells.exact(fit._end)}; later times rest on the model alone."
    blocks: list[Block] = [
        *cells.of_curves(
            title, {"": quartiles}, cells.time_or_never, note * isinstance(fit, ThresholdFit)
        ),
        Sheet(f"{stem}_quartiles", quartiles.table()),
    ]
    if isinstance(fit, ThresholdFit):
        cured = fit.cure_probability(rows).table()
        if cured["upper"].any():
            note = "This extends the model beyond the follow-up, where no data can check it."
            blocks.append(
                cells.of_rows("Share who never have the event", cured, cells.percent, note)
            )
            blocks.append(Sheet(f"{stem}_cure_probability", cured))
    return blocks


def against_data(fit: Fit, stem: str) -> list[Block]:
    """Whether the model resembles the data. All of this needs the rows."""
    blocks: list[Block] = []
    name, title = f"{stem}_check", "The model against the data"
    with if_possible(blocks, "the model against the data"):
        if isinstance(fit, SurveyCurves) and fit.method == "bayes" and fit._timeline.age:
            note = (
                "Bars hold 95% of the surveys that the model would produce. If it fits, few dots "
                "lie outside their bars."
            )
            blocks.append(Picture.of(name, title, note, fit.plot_check))
        elif isinstance(fit, EventFit) and not fit._fitted.design.predictors[0].onsets:
            note = (
                "Left: the model's survival for the people in the data should follow the observed "
                "steps. Right: if the model fits, the steps follow the dashed line."
            )
            checks = [fit.plot_check, fit.plot_residuals]
            blocks.append(Picture.of(name, title, note, lambda: across(checks)))
    if isinstance(fit, CoxFit) and fit._fitted.design.size:
        with if_possible(blocks, "the test of proportional hazards"):
            table = fit.proportional_hazards_test()
            columns = {
                "Term": list(table.index),
                "p-value": list(map(cells.p_value, table.p_value)),
            }
            note = (
                "The model takes each of these effects to be the same throughout follow-up. A "
                "small p-value is evidence that it is not (Grambsch and Therneau 1994)."
            )
            if (overall := table["p_value"].iloc[-1]) < 0.05:
                words = (
                    "The hazards may not be proportional. A hazard ratio is then the average of "
                    "an effect that changes over time"
                )
                blocks.append(Check("caution", f"{words} (p-value {cells.p_value(overall)})."))
            blocks.append(cells.of_columns("Are the hazards proportional?", columns, note))
            blocks.append(Sheet(f"{stem}_proportional_hazards", table.reset_index()))
    return blocks
