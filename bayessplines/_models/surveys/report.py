"""What a report says of a fitted serosurvey model."""

from __future__ import annotations

from functools import partial
from typing import ClassVar

import numpy as np
import pandas as pd
from markupsafe import Markup

from bayessplines._algebra.types import Array
from bayessplines._errors import listing
from bayessplines._inference.bands import informed
from bayessplines._inference.curve import Curve
from bayessplines._inference.individuals import FEW_PEOPLE
from bayessplines._inference.profiles import describe_held
from bayessplines._models.surveys.catalytic_setup import CatalyticSetup
from bayessplines._models.surveys.fit import SurveyFit
from bayessplines._models.surveys.history import History, has_history
from bayessplines._models.surveys.plots import table_figure
from bayessplines._models.surveys.seroprevalence_setup import SeroprevalenceSetup
from bayessplines._models.surveys.table import ALL, for_sharing
from bayessplines._report import cells
from bayessplines._report.blocks import Block, Picture, Sheet, Table, if_possible
from bayessplines._report.narrator import in_words, prose
from bayessplines._report.regression import FitNarrator

_AGES = {"median": "Median age", "mean": "Mean age", "peak": "Age of the highest force"}
_KEPT = ("estimate", "lower", "upper", "height", "note")


class _Survey(FitNarrator[SurveyFit]):
    OF_THE_DATA = ("Data", "Age bands", "Design")
    MEANINGS: ClassVar = {
        "prevalence": "Prevalence is the share who have antibodies.",
        "force_of_infection": (
            "The force of infection is the rate at which the susceptible become infected."
        ),
        "force_by_year": "This is the rate at which the susceptible were infected at each date.",
        "attack_rate": "The attack rate is the risk of infection to someone who was susceptible.",
    }
    FORMATS: ClassVar = {
        **dict.fromkeys(
            ("prevalence", "standardized_prevalence", "risk", "attack_rate"), cells.percent
        ),
        "quantile": cells.time_or_never,
    }

    def model(self, sums: list[Markup]) -> list[Block]:
        if titre := self.state.setup.titre:
            return [prose("titre", __package__, name=titre.name)]
        return [] if self.state.setup.assay.is_perfect else [prose("assay", __package__)]

    def drawn_terms(self) -> list[str]:
        """Smooths of age alone, or of the date alone, are in the usual curves already."""
        used = {name for placed in self.state.design.curves for name in placed.term.inputs}
        timeline = self.state.setup.timeline
        drawn = {timeline.age, timeline.period if has_history(self.state) else None}
        return (
            []
            if used <= drawn and not self.state.estimate.own_likelihood
            else super().drawn_terms()
        )

    def drawn_quantities(self) -> list[str]:
        return super().drawn_quantities() if self.state.setup.timeline.candidates else []

    def _curves(self, stem: str) -> list[Block]:
        """The results open with the table of prevalence."""
        blocks: list[Block] = []
        ageless = not self.state.setup.timeline.candidates
        with if_possible(blocks, "the table of prevalence"):
            table = for_sharing(self.result.prevalence_table())
            blocks += [self._prevalence_table(table), Sheet(f"{stem}_prevalence_table", table)]
            if ageless and len(table) > 1:
                note = "Bars are 95% intervals, and the dotted line is the overall prevalence."
                draw = partial(table_figure, table, None, 0.95)
                blocks.append(Picture.of(stem, "Prevalence by subgroup", note, draw))
        return blocks if ageless else [*blocks, *super()._curves(stem)]

    def _prevalence_table(self, table: pd.DataFrame) -> Table:
        setup, share = self.state.setup, cells.percent
        names = (table["variable"] + ": " + table["level"]).mask(table.index == 0, ALL)
        columns = {"Subgroup": list(names)}
        for name in ("tested", "positive"):
            columns[name.capitalize()] = ["" if np.isnan(n) else f"{n:,.0f}" for n in table[name]]
        notes, weighted = ["Brackets are 95% intervals."], setup.columns.weights is not None
        if weighted and not setup.titre:
            columns["Crude"] = list(map(share, table["crude"]))
            notes.append("All but the counts and the crude share use the sampling weights.")
        if "apparent" in table:
            rows = table[["apparent", "apparent_lower", "apparent_upper"]]
            rows = rows.set_axis(["estimate", "lower", "upper"], axis=1)
            columns["Testing positive"] = cells.estimates(rows, share)
            notes.append("Prevalence is corrected for the test's errors.")
        columns["Prevalence"] = cells.estimates(table, share)
        if setup.titre:
            notes.append("Prevalence is the model's, averaged over the people surveyed.")
        elif setup.columns.cluster or self.state.design.grouped:
            notes.append("The intervals allow for the likeness of people in one cluster or group.")
        if (table["estimate"].notna() & table["lower"].isna()).any():
            notes.append("A subgroup that lies within one cluster has no interval.")
        if table["estimate"].isna().any():
            notes.append(f"Results of fewer than {FEW_PEOPLE} people are withheld.")
        return cells.of_columns("Prevalence in the survey", columns, " ".join(notes))

    def picture(self, stem: str, curves: dict[str, Curve], rows: pd.DataFrame) -> Picture:
        notes, setup = self.picture_notes(curves), self.state.setup
        if setup.has_rows:
            notes.append("Dots are the observed shares in age groups, with binomial limits.")
        notes.append("Shading is the interval at each age.")
        titles = list(curves)
        if has_history(self.state):
            titles = [*titles[:1], "the history of transmission"]
            notes.append("The last panel is the force of infection at each date.")
            if len(History.of(self.state).uninformed):
                notes.append(
                    "Hatched years are not informed by the data: few of those surveyed were alive "
                    "and escaped infection, or no one surveyed was born in them."
                )
        if len(titles) > 1:
            notes.append("Where the data say little of the force, its band may leave the view.")
        draw = partial(self.result.plot, ages=self.grid)
        if setup.titre:
            notes.append(
                f"The dots and the dotted line are the share above {setup.titre.cutoff:.3g}, a "
                "cut-off that the fit does not use."
            )
        elif not setup.assay.is_perfect:
            notes.append("The dotted line is the share that would test positive.")
        return Picture.of(stem, in_words(" and ".join(titles)), " ".join(notes), draw)

    def summaries(self, stem: str, rows: pd.DataFrame) -> list[Block]:
        blocks: list[Block] = []
        if has_history(self.state):
            with if_possible(blocks, "the history of transmission"):
                blocks += self._history(stem)
        if self.state.setup.timeline.period is None:
            with if_possible(blocks, "the ages at infection"):
                blocks += self._ages_at_infection(stem, rows)
        elif len(self.state.setup.dates) > 1:
            with if_possible(blocks, "prevalence over age and time"):
                title, note = (
                    "Prevalence over age and time",
                    "White dots mark where there are data.",
                )
                blocks.append(Picture.of(f"{stem}_surface", title, note, self.result.plot_surface))
        return blocks

    def _history(self, stem: str) -> list[Block]:
        fit, history = self.result, History.of(self.state)
        rows, years = history.typical_rows(), history.years()
        force, unit = fit.force_by_year(years, rows), self.state.setup.timeline.rate_unit
        shown = fit.force_by_year(cells.round_grid(years), rows)
        times = listing(f"{start:.6g} to {end:.6g}" for start, end in history.uninformed)
        note = times and f"The data do not inform {times}, so do not quote those years."
        blocks: list[Block] = [Sheet(f"{stem}_force_by_year", force.table())]
        blocks += cells.of_curves(
            f"Force of infection by date, {unit}", {"": shown}, cells.number, note
        )
        if not history.is_smooth:
            return blocks
        peak = force.peak()
        columns = {
            "For": _labels(rows),
            "Date of the highest force": cells.estimates(peak, cells.exact),
            f"Force then, {unit}": list(map(cells.number, peak["height"])),
        }
        note = "Brackets are 95% intervals. If they span most years, no peak stands out."
        table = cells.of_columns("The peak of transmission", columns, note)
        return [*blocks, table, Sheet(f"{stem}_peak", peak)]

    def table_grid(self) -> Array:
        """With early childhood, where infection changes fastest."""
        ages, (youngest, oldest) = super().table_grid(), self.grid[[0, -1]]
        early = np.outer(10.0 ** np.arange(-2, 4), [1, 2, 5]).ravel()
        return np.append(early[(early >= max(youngest, oldest / 125)) & (early < ages[0])], ages)

    def _ages_at_infection(self, stem: str, rows: pd.DataFrame) -> list[Block]:
        fit, age, last = self.result, self.state.setup.age, self.grid[-1]
        tables = {
            "median": fit.quantile(0.5, rows).table(),
            "mean": fit.mean_age_at_infection(rows, upper_age=last).table(),
        }
        notes = [
            "Half are infected by the median age. The mean is among those infected by "
            f"{cells.exact(last)}. Both take prevalence to be the nearest curve that never falls."
        ]
        if any("note" in table for table in tables.values()):
            notes.append("Many were infected before the youngest age surveyed, so it gives bounds.")
        of_age = [p for p in self.state.design.curves if age in p.term.inputs]
        if of_age and "force_of_infection" in self.drawn_quantities():
            tables["peak"] = pd.concat([self._peak(rows.iloc[[i]]) for i in range(len(rows))])
            notes.append("The peak is sought among the ages at which the data inform the force.")
        columns = {"For": _labels(rows)}
        for name, table in tables.items():
            columns[_AGES[name]] = cells.estimates(table, cells.time_or_never)
        if "peak" in tables:
            columns["Force at its peak"] = list(map(cells.number, tables["peak"]["height"]))
        note = " ".join(filter(None, [cells.for_whom(rows), "Brackets are 95% intervals.", *notes]))
        sheet = pd.concat(tables, names=["quantity"]).reset_index("quantity")
        sheet = sheet.drop(columns=sheet.columns.difference(["quantity", *rows, *_KEPT]))
        return [cells.of_columns("Age at infection", columns, note), Sheet(f"{stem}_ages", sheet)]

    def _peak(self, row: pd.DataFrame) -> pd.DataFrame:
        ages = self.grid[1:] if self.grid[0] == 0 else self.grid
        band = self.result.force_of_infection(ages, row).table()
        known = informed(band["lower"].to_numpy(), band["upper"].to_numpy())
        return self.result.force_of_infection(ages[known], row).peak()

    def _titres(self, stem: str) -> list[Block]:
        fit, blocks = self.result, list[Block]()
        with if_possible(blocks, "the titres"):
            note = "The curves are the fitted components. If they fit, their sum follows the bars."
            blocks.append(Picture.of(f"{stem}_titres", "The titres", note, fit.plot_titres))
        best, ladder = self.state.setup.titre.cutoff, self.state.setup.titre.dilutions
        cutoffs = [float(f"{best * factor:.3g}") for factor in (0.5, 0.75, 1, 1.5, 2)]
        if ladder is not None:
            cutoffs = [float(f"{x:.12g}") for x in np.exp(ladder[:-1])]
        tables = {"Sensitivity": fit.sensitivity(cutoffs), "Specificity": fit.specificity(cutoffs)}
        columns = {
            name: cells.estimates(own.table(), cells.percent) for name, own in tables.items()
        }
        note = (
            f"Titres above a cut-off count as positive. One of {best:.3g} misclassifies fewest in "
            "this survey. Brackets are 95% intervals."
        )
        columns = {"Cut-off": list(map(cells.exact, cutoffs))} | columns
        return [*blocks, cells.of_columns("What a cut-off would do", columns, note)]

    def against_data(self, stem: str) -> list[Block]:
        blocks = self._titres(stem) if self.state.setup.titre else []
        title = "The model against the data"
        note = (
            "Bars hold 95% of the surveys that the model would produce. If it fits, few dots lie "
            "outside their bars."
        )
        if self.state.setup.timeline.age:
            with if_possible(blocks, title.lower()):
                blocks.append(Picture.of(f"{stem}_check", title, note, self.result.plot_check))
        return blocks


def _labels(rows: pd.DataFrame) -> list[str]:
    """What sets each of some typical people apart."""
    varying = rows.loc[:, rows.nunique() > 1]
    words = [describe_held(varying.iloc[[i]]).removeprefix("at ") for i in range(len(rows))]
    return [label or "everyone" for label in words]


class _Seroprevalence(_Survey):
    def model(self, sums: list[Markup]) -> list[Block]:
        setup = self.state.setup
        own = {"eta": sums[0], "link": setup.link, "period": setup.timeline.period}
        own["has_age"] = bool(setup.timeline.candidates)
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
