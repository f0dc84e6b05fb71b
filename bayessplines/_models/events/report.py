"""What a report says of any fitted model of event times."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayessplines._data import values
from bayessplines._inference.individuals import FEW_PEOPLE
from bayessplines._inference.newdata import onset_columns
from bayessplines._inference.record import FitRecord
from bayessplines._models.events import checks
from bayessplines._models.events.follow_up import outcome_of, time_name
from bayessplines._models.intervals import report as nonparametric
from bayessplines._report import cells
from bayessplines._report.blocks import Block, Picture, Sheet, Table, if_possible
from bayessplines._report.narrator import prose
from bayessplines._report.regression import FitNarrator

_MOST_LEVELS, _MOST_CURVES = 12, 4


def dividing_factors(state: FitRecord[Any], most: int) -> list[str]:
    """The covariates that divide the subjects into a few groups, none of them of a few people."""
    data, found = state.setup.data, []
    onsets = onset_columns(state.design)
    for name in (c.name for c in state.design.covariates if c.name not in onsets):
        count = data.rows[name].nunique()
        if 1 < count <= (most if values.is_factor(data.rows[name]) else 2):
            sizes = checks.rate_table(data, name, 0.95)["subjects"]
            found += [name] if sizes.min() >= FEW_PEOPLE else []
    return found


def rate_tables(state: FitRecord[Any]) -> dict[str, pd.DataFrame]:
    """Of everyone, under an empty name, and then by each factor."""
    factors = [None, *dividing_factors(state, _MOST_LEVELS)]
    return {name or "": checks.rate_table(state.setup.data, name, 0.95) for name in factors}


def rate_sheet(tables: dict[str, pd.DataFrame]) -> pd.DataFrame:
    return pd.concat(tables, names=["column", "group"]).reset_index()


def rate_block(state: FitRecord[Any], title: str) -> Table:
    table, data = rate_sheet(rate_tables(state)), state.setup.data
    per = 10 ** max(int(-np.floor(np.log10(table["rate"].iloc[0]))), 0)
    rates = (per * table[["rate", "lower", "upper"]]).rename(columns={"rate": "estimate"})
    names = (table["column"] + " = " + table["group"]).where(table["column"] != "", "Everyone")
    columns = {
        "Group": list(names),
        "Subjects" if data.subject is not None or not data.times.entry.any() else "Rows": [
            f"{count:,}" for count in table["subjects"]
        ],
        "Events": [f"{count:,}" for count in table["events"]],
        "Person-time": list(map(cells.number, table["person_time"])),
        f"Rate per {per:,} (95% interval)": cells.estimates(rates),
    }
    notes = [
        f"Person-time is in the same unit as the column “{time_name(state.formula)}”. A rate is "
        "the events divided by it, with no adjustment for other covariates."
    ]
    if state.setup.repeats:
        notes.append("Its interval allows for some subjects having more events than others.")
    if data.times.bracketed.any():
        notes.append("An event in an interval is taken to be at its middle.")
    if not data.counted and (data.weights != 1).any():
        notes.append("The rates are weighted, and the counts are not.")
    return cells.of_columns(title, columns, " ".join(notes))


def checked_by(state: FitRecord[Any]) -> str | None:
    """The factor, such as a trial's arm, for whose groups a check is drawn."""
    return next(iter(dividing_factors(state, _MOST_CURVES)), None)


class EventNarrator(FitNarrator[Any]):
    OF_THE_DATA = ("Data", "Repeated events", "Marker", "Weights", "Counts")
    MEANINGS, FORMATS = nonparametric.MEANINGS, nonparametric.FORMATS

    def data(self) -> list[Block]:
        outcome = outcome_of(self.state.formula)
        return [prose("censoring", intervals=outcome.wrapper == "Interval"), *self.rates()]

    def rates(self) -> list[Block]:
        if not self.state.setup.has_rows:
            return []
        return [rate_block(self.state, "Events and person-time")]

    def rate_sheets(self, stem: str) -> list[Block]:
        if not self.state.setup.has_rows:
            return []
        return [Sheet(f"{stem}_rates", rate_sheet(rate_tables(self.state)))]

    def summaries(self, stem: str, rows: pd.DataFrame, note: str = "") -> list[Block]:
        quartiles = self.result.quantile(cells.QUARTILES, rows)
        title = "Time by which a share has had the event"
        tables = cells.of_curves(title, {"": quartiles}, cells.time_or_never, note)
        return [*tables, Sheet(f"{stem}_quartiles", quartiles.table())]

    def against_data(self, stem: str) -> list[Block]:
        blocks, title = self.rate_sheets(stem), "The model against the data"
        if not self.state.design.predictors[0].onsets:
            with if_possible(blocks, title.lower()):
                check = partial(self.result.plot_check, by=checked_by(self.state))
                blocks += self.check_blocks(stem, title, check)
        return blocks

    def check_blocks(self, stem: str, title: str, check: Callable[..., Any]) -> list[Block]:
        note = (
            "The model's survival for the people in the data should follow the observed steps, "
            "which rest on no model and are shaded with their 95% interval."
        )
        diagonal = "If the model fits, the steps follow the dashed line."
        return [
            Picture.of(f"{stem}_check", title, note, check),
            Picture.of(f"{stem}_residuals", "The residuals", diagonal, self.result.plot_residuals),
        ]
