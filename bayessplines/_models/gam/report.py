"""What a report says of a fitted GAM."""

from __future__ import annotations

from typing import ClassVar

from markupsafe import Markup

from bayessplines._inference.profiles import typical_rows
from bayessplines._models.gam.fit import GAMFit
from bayessplines._models.gam.setup import GAMSetup
from bayessplines._report import cells
from bayessplines._report.blocks import Block, Picture, Sheet, if_possible
from bayessplines._report.narrator import prose
from bayessplines._report.regression import FitNarrator


class _GAM(FitNarrator[GAMFit]):
    MEANINGS: ClassVar = {"mean": "The mean is the outcome to be expected, on average."}

    def model(self, sums: list[Markup]) -> list[Block]:
        names = ("outcome", "family", "link", "overdispersion", "robust")
        own = {name: getattr(self.state.setup, name) for name in names}
        return [prose("gam", __package__, eta=sums[0], **own)]

    def drawn_quantities(self) -> list[str]:
        return [] if self.state.setup.along is None else super().drawn_quantities()

    def _curves(self, stem: str) -> list[Block]:
        if self.state.setup.along is not None:
            return super()._curves(stem)
        table = self.result.mean(typical_rows(self.state.design, (), by_level=True)).table()
        shown = cells.of_rows(self.state.setup.mean_label, table, cells.number)
        return [shown, Sheet(f"{stem}_mean", table)]

    def against_data(self, stem: str) -> list[Block]:
        blocks: list[Block] = []
        title = "The model against the data"
        note = (
            "Bars and shading hold 95% of the data sets that the model would produce. If it fits, "
            "few dots lie outside them."
        )
        with if_possible(blocks, title.lower()):
            blocks.append(Picture.of(f"{stem}_check", title, note, self.result.plot_check))
        return blocks


NARRATORS = {GAMSetup: _GAM}
