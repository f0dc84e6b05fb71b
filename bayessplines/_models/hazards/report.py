"""What a report says of a fitted hazard model."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import pandas as pd
from markupsafe import Markup

from bayessplines._errors import listing
from bayessplines._inference.curve import Curve
from bayessplines._inference.distributions import companions
from bayessplines._inference.profiles import describe_held
from bayessplines._models.events.report import EventNarrator, checked_by
from bayessplines._models.hazards.cox_setup import CoxSetup
from bayessplines._models.hazards.piecewise_setup import PiecewiseSetup, baseline_holds_at
from bayessplines._report import cells, terms
from bayessplines._report.blocks import Block, Check, Picture, Sheet, if_possible
from bayessplines._report.figures import stacked
from bayessplines._report.narrator import BAND, prose
from bayessplines._state import state_of
from bayessplines._terms.design import Design


class _Hazards(EventNarrator):
    MEANINGS = EventNarrator.MEANINGS | {
        "mean_count": "The mean count is the number of events that someone has had, on average."
    }

    def model(self, sums: list[Markup]) -> list[Block]:
        baseline, strata = sums[1] if len(sums) > 1 else None, self.state.setup.strata.name
        eta, held = sums[0], ""
        if baseline is not None:
            eta, held = _as_centred(eta, self.state.design), baseline_holds_at(self.state.design)
        parts = {"eta": eta, "baseline": baseline, "strata": strata, "held": held}
        return [prose("hazards", __package__, repeats=self.state.setup.repeats, **parts)]

    def data(self) -> list[Block]:
        if not self.state.setup.repeats:
            return super().data()
        return [prose("repeated", __package__), *self.rates()]

    def drawn_quantities(self) -> list[str]:
        drawn = super().drawn_quantities()
        return drawn[:1] if self.state.setup.repeats else drawn

    def summaries(self, stem: str, rows: pd.DataFrame, note: str = "") -> list[Block]:
        own = self._rates if self.state.setup.repeats else partial(super().summaries, note=note)
        return [*own(stem, rows), *self._ratios_in_time(stem), *self._surfaces(stem)]

    def drawn_terms(self) -> list[str]:
        """The departure in tv(s(x)) is shown within the effect of x."""
        within = [term.name for term in self.state.design.predictors[0].shapes_in_time]
        return [name for name in super().drawn_terms() if name not in within]

    def _ratios_in_time(self, stem: str) -> list[Block]:
        """Of each factor in tv(), unless its effect depends on another column too."""
        design, blocks = self.state.design, list[Block]()
        factors = [s.by for s in design.predictors[0].along_follow_up if s.by and s.by.levels]
        for name in dict.fromkeys(by.expression.variables[0] for by in factors):
            if companions(design, name) or design.covariate(name).span:
                continue
            with if_possible(blocks, f"the effect of {name} over time"):
                effect, file = self.result.effect(name), f"{stem}_effect_{name}"
                own = state_of(effect)
                title = f"{own.caption.quantity} against {name} = {listing([own.reference])}"
                blocks += [Picture.of(file, title, BAND, effect.plot), Sheet(file, effect.table())]
        return blocks

    def _surfaces(self, stem: str) -> list[Block]:
        design, blocks = self.state.design, list[Block]()
        for name in (term.inputs[0] for term in design.predictors[0].shapes_in_time):
            held = {other: [design.covariate(other).typical] for other in companions(design, name)}
            note = (
                "Red is a ratio above 1, and blue one below. Where the map is hatched, the 95% "
                f"interval includes 1. {cells.for_whom(pd.DataFrame(held))}"
            )
            draw = partial(self.result.plot_surface, name, held or None)
            title = f"The effect of {name} over time"
            with if_possible(blocks, title.lower()):
                blocks.append(Picture.of(f"{stem}_surface_{name}", title, note.strip(), draw))
        return blocks

    def _rates(self, stem: str, rows: pd.DataFrame) -> list[Block]:
        if "hazard" not in self.state.setup.QUANTITIES:
            return []
        draw = partial(stacked, [self.result.hazard(self.grid, rows)], describe_held(rows))
        note = f"The mean number of events in a unit of time, for the same people. {BAND}"
        return [Picture.of(f"{stem}_rate", "Rate of events", note, draw)]

    def check_blocks(self, stem: str, title: str, check: Callable[..., Any]) -> list[Block]:
        if not self.state.setup.repeats:
            return super().check_blocks(stem, title, check)
        note = (
            "The model's mean count for the subjects in the data should follow the observed steps, "
            "which are the Nelson–Aalen estimate, shaded with its 95% interval."
        )
        table = self.result.check_mean_count(self.grid, by=checked_by(self.state))
        return [Picture.of(f"{stem}_check", title, note, check), Sheet(f"{stem}_check", table)]

    def picture_notes(self, curves: dict[str, Curve]) -> list[str]:
        notes = super().picture_notes(curves)
        if self.state.setup.repeats and self.state.design.grouped:
            notes[len(curves) :] = ["It is a mean over the random terms, such as the frailties."]
        if self.state.design.predictors[0].onsets:
            notes.insert(
                len(curves),
                "A curve with an onset is for someone whose marker comes at that time, unless the "
                "event comes first; “none” means that it never comes.",
            )
        return notes


class _Cox(_Hazards):
    def against_data(self, stem: str) -> list[Block]:
        blocks, rate = super().against_data(stem), self.state.setup.rate_name
        if not self.state.design.size:
            return blocks
        with if_possible(blocks, f"the test of proportional {rate}s"):
            table = self.result.proportional_hazards_test()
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
                    f"The {rate}s may not be proportional. A {rate} ratio is then the average of "
                    "an effect that changes over time"
                )
                blocks.append(Check("caution", f"{words} (p-value {cells.p_value(overall)})."))
            blocks.append(cells.of_columns(f"Are the {rate}s proportional?", columns, note))
            blocks.append(Sheet(f"{stem}_proportional_hazards", table.reset_index()))
        return blocks


def _as_centred(eta: Markup, design: Design) -> Markup:
    """The sum, less what each tv() term is at the covariate's origin."""
    symbols = {row[0]: Markup(row[1]) for row in terms.explain(design)[1].rows}
    for smooth in design.predictors[0].along_follow_up:
        if centre := smooth.by_centre:
            curve = symbols[smooth.name].partition(" · ")[0]
            eta += Markup(" {} {} · {}").format(
                "−" if centre > 0 else "+", f"{abs(centre):.4g}", curve
            )
    return eta


NARRATORS = {CoxSetup: _Cox, PiecewiseSetup: _Hazards}
