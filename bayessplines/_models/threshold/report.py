"""What a report says of a fitted threshold regression."""

from __future__ import annotations

import pandas as pd
from markupsafe import Markup

from bayessplines._models.events.report import EventNarrator
from bayessplines._models.threshold.threshold_setup import ThresholdSetup
from bayessplines._report import cells
from bayessplines._report.blocks import Block, Sheet
from bayessplines._report.narrator import prose


class _Threshold(EventNarrator):
    def model(self, sums: list[Markup]) -> list[Block]:
        return [prose("threshold", __package__, drift=sums[0], level=sums[1])]

    def drawn_quantities(self) -> list[str]:
        return ["survival", "hazard"]

    def summaries(self, stem: str, rows: pd.DataFrame, note: str = "") -> list[Block]:
        end = cells.exact(self.state.setup.end)
        note = f"Follow-up ends at {end}; later times rest on the model alone."
        blocks, cured = (
            super().summaries(stem, rows, note),
            self.result.cure_probability(rows).table(),
        )
        if cured["upper"].any():
            note = "This extends the model beyond the follow-up, where no data can check it."
            blocks.append(
                cells.of_rows("Share who never have the event", cured, cells.percent, note)
            )
            blocks.append(Sheet(f"{stem}_cure_probability", cured))
        return blocks


NARRATORS = {ThresholdSetup: _Threshold}
