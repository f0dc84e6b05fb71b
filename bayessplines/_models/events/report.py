"""What a report says of any fitted model of event times."""

from __future__ import annotations

from typing import Any

import pandas as pd

from bayessplines._models.events.follow_up import outcome_of
from bayessplines._models.intervals import report as nonparametric
from bayessplines._report import cells
from bayessplines._report.blocks import Block, Picture, Sheet, if_possible
from bayessplines._report.figures import across
from bayessplines._report.narrator import prose
from bayessplines._report.regression import FitNarrator


class EventNarrator(FitNarrator[Any]):
    OF_THE_DATA = ("Data", "Marker", "Weights", "Counts")
    MEANINGS, FORMATS = nonparametric.MEANINGS, nonparametric.FORMATS

    def data(self) -> list[Block]:
        outcome = outcome_of(self.state.formula)
        return [prose("censoring", intervals=outcome.wrapper == "Interval")]

    def summaries(self, stem: str, rows: pd.DataFrame, note: str = "") -> list[Block]:
        quartiles = self.result.quantile(cells.QUARTILES, rows)
        title = "Time by which a share has had the event"
        tables = cells.of_curves(title, {"": quartiles}, cells.time_or_never, note)
        return [*tables, Sheet(f"{stem}_quartiles", quartiles.table())]

    def against_data(self, stem: str) -> list[Block]:
        blocks: list[Block] = []
        title, checks = (
            "The model against the data",
            [self.result.plot_check, self.result.plot_residuals],
        )
        note = (
            "Left: the model's survival for the people in the data should follow the observed "
            "steps. Right: if the model fits, the steps follow the dashed line."
        )
        if not self.state.design.predictors[0].onsets:
            with if_possible(blocks, title.lower()):
                blocks.append(Picture.of(f"{stem}_check", title, note, lambda: across(checks)))
        return blocks
