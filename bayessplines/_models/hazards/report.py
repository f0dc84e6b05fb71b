"""What a report says of a fitted hazard model."""

from __future__ import annotations

from markupsafe import Markup

from bayessplines._inference.curve import Curve
from bayessplines._models.events.report import EventNarrator
from bayessplines._models.hazards.cox_setup import CoxSetup
from bayessplines._models.hazards.piecewise_setup import PiecewiseSetup, baseline_holds_at
from bayessplines._report import cells, terms
from bayessplines._report.blocks import Block, Check, Sheet, if_possible
from bayessplines._report.narrator import prose
from bayessplines._terms.design import Design


class _Hazards(EventNarrator):
    def model(self, sums: list[Markup]) -> list[Block]:
        baseline, strata = sums[1] if len(sums) > 1 else None, self.state.setup.strata.name
        eta, held = sums[0], ""
        if baseline is not None:
            eta, held = _as_centred(eta, self.state.design), baseline_holds_at(self.state.design)
        return [prose("hazards", __package__, eta=eta, baseline=baseline, strata=strata, held=held)]

    def ratio(self) -> str:
        return "Hazard ratio"

    def picture_notes(self, curves: dict[str, Curve]) -> list[str]:
        notes = super().picture_notes(curves)
        if self.state.design.predictors[0].onsets:
            notes.insert(
                len(curves),
                "A curve with an onset is for someone whose marker comes at that time, unless the "
                "event comes first; “none” means that it never comes.",
            )
        return notes


class _Cox(_Hazards):
    def against_data(self, stem: str) -> list[Block]:
        blocks = super().against_data(stem)
        if not self.state.design.size:
            return blocks
        with if_possible(blocks, "the test of proportional hazards"):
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
                    "The hazards may not be proportional. A hazard ratio is then the average of "
                    "an effect that changes over time"
                )
                blocks.append(Check("caution", f"{words} (p-value {cells.p_value(overall)})."))
            blocks.append(cells.of_columns("Are the hazards proportional?", columns, note))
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
