"""What a report says of a fitted serosurvey model."""

from __future__ import annotations

from typing import ClassVar

import pandas as pd
from markupsafe import Markup

from bayessplines._inference.curve import Curve
from bayessplines._regression.surveys.catalytic_setup import CatalyticSetup
from bayessplines._regression.surveys.fit import SurveyFit
from bayessplines._regression.surveys.seroprevalence_setup import SeroprevalenceSetup
from bayessplines._report import cells
from bayessplines._report.blocks import Block, Picture, if_possible
from bayessplines._report.narrator import in_words
from bayessplines._report.prose import prose
from bayessplines._report.regression import FitNarrator


class _Survey(FitNarrator[SurveyFit]):
    OF_THE_DATA = ("Data", "Age bands")
    MEANINGS: ClassVar = {
        "prevalence": "Prevalence is the share who have antibodies.",
        "force_of_infection": (
            "The force of infection is the rate at which the susceptible become infected, per unit "
            "of age."
        ),
    }
    FORMATS: ClassVar = {
        **dict.fromkeys(("prevalence", "standardized_prevalence", "risk"), cells.percent),
        "quantile": cells.time_or_never,
    }

    def model(self, sums: list[Markup]) -> list[Block]:
        return [] if self.state.setup.assay.is_perfect else [prose("assay", __package__)]

    def drawn_terms(self) -> list[str]:
        """Smooths of age alone are in the usual curves already."""
        used = {name for placed in self.state.design.curves for name in placed.term.inputs}
        return [] if used <= {self.state.setup.timeline.age} else super().drawn_terms()

    def picture(self, stem: str, curves: dict[str, Curve], rows: pd.DataFrame) -> Picture:
        notes, setup = self.picture_notes(curves), self.state.setup
        if setup.has_rows:
            notes.append(
                "Circles are the observed shares, with areas that follow the numbers tested."
            )
        notes.append("Shading is the interval at each age.")
        if not setup.assay.is_perfect:
            notes.append("The dotted line is the share that would test positive.")
        return Picture.of(stem, in_words(" and ".join(curves)), " ".join(notes), self.result.plot)

    def summaries(self, stem: str, rows: pd.DataFrame) -> list[Block]:
        blocks: list[Block] = []
        if self.state.setup.timeline.period is not None:
            with if_possible(blocks, "prevalence over age and time"):
                title, note = (
                    "Prevalence over age and time",
                    "White dots mark where there are data.",
                )
                blocks.append(Picture.of(f"{stem}_surface", title, note, self.result.plot_surface))
        return blocks

    def against_data(self, stem: str) -> list[Block]:
        blocks: list[Block] = []
        title = "The model against the data"
        note = (
            "Bars hold 95% of the surveys that the model would produce. If it fits, few dots lie "
            "outside their bars."
        )
        if self.result.method == "bayes" and self.state.setup.timeline.age:
            with if_possible(blocks, title.lower()):
                blocks.append(Picture.of(f"{stem}_check", title, note, self.result.plot_check))
        return blocks


class _Seroprevalence(_Survey):
    def model(self, sums: list[Markup]) -> list[Block]:
        setup = self.state.setup
        own = {"eta": sums[0], "link": setup.link, "period": setup.timeline.period}
        return [prose("seroprevalence", __package__, **own), *super().model(sums)]

    def ratio(self) -> str | None:
        names = {"logit": "Odds ratio", "cloglog": "Ratio of cumulative forces"}
        has_level = self.state.design.predictors[0].linear.intercept
        return names.get(self.state.setup.link) if has_level else None


class _Catalytic(_Survey):
    def model(self, sums: list[Markup]) -> list[Block]:
        course = self.state.setup.course
        own = {"reversion": course.reversion, "decay": course.decay, "period": course.period}
        return [prose("catalytic", __package__, eta=sums[0], **own), *super().model(sums)]

    def ratio(self) -> str | None:
        has_level = self.state.design.predictors[0].linear.intercept
        return "Ratio of forces of infection" if has_level else None


NARRATORS = {SeroprevalenceSetup: _Seroprevalence, CatalyticSetup: _Catalytic}
