"""Reading a serosurvey, given as a line list or as counts."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayessplines._algebra.types import Array
from bayessplines._data import values
from bayessplines._data.table import complete_rows, drop_rows, refuse_rows
from bayessplines._errors import DataWarning, FormulaError, counted
from bayessplines._terms.formula import OutcomeSpec

_MOST_AGE_GROUPS = 100


@dataclass(frozen=True)
class Survey:
    """The rows that are used, each with its number positive and number tested."""

    rows: pd.DataFrame
    positives: Array
    totals: Array

    def describe(self) -> str:
        people, positive = int(self.totals.sum()), int(self.positives.sum())
        grouping = "" if people == len(self.rows) else f" in {counted(len(self.rows), 'row')}"
        return f"{people:,} tested{grouping}, {positive:,} positive ({positive / people:.1%})"

    def by_age(self, age: str, chosen: Array) -> tuple[Array, Array, Array]:
        """Mean age, share positive and size of groups of the chosen rows.

        Ages are pooled into even bins if they are too many, or their groups too small, to read.
        """
        ages = values.numbers(self.rows[age])
        distinct, group = np.unique(ages, return_inverse=True)
        count = int(np.clip(self.totals[chosen].sum() // 25, 10, 40))
        crowded = len(distinct) > _MOST_AGE_GROUPS
        if crowded or (len(distinct) > count and self.totals[chosen].sum() < 8 * len(distinct)):
            group = np.digitize(ages, np.linspace(distinct[0], distinct[-1], count + 1)[1:-1])
        totals, positives, age_sums = (
            np.bincount(group[chosen], column[chosen])
            for column in (self.totals, self.positives, ages * self.totals)
        )
        seen = totals > 0
        return age_sums[seen] / totals[seen], positives[seen] / totals[seen], totals[seen]


def read_survey(
    outcome: OutcomeSpec, data: Any, covariates: Iterable[str]
) -> tuple[Survey, list[DataWarning]]:
    if outcome.wrapper is not None and (len(outcome.arguments) != 2 or outcome.options):
        raise FormulaError("Write counts as Counts(positives, totals), with two columns.")
    if not outcome.variables:
        raise FormulaError("The outcome names no column. Column names take no quotes.")
    rows, notes = complete_rows(data, dict.fromkeys([*outcome.variables, *covariates]))
    if outcome.wrapper is None:
        status = outcome.arguments[0]
        example = f"I({status.text} == {{}}); or, for counts, write Counts(positives, totals)"
        return Survey(
            rows, values.binary(status.evaluate(rows), example), np.ones(len(rows))
        ), notes
    positives, totals = (values.counts(argument.evaluate(rows)) for argument in outcome.arguments)
    refuse_rows(
        rows.index,
        positives > totals,
        f"There are more positives ({outcome.arguments[0].name!r}) than people tested "
        f"({outcome.arguments[1].name!r})",
        "The order is Counts(positives, totals), and the totals include the positives.",
    )
    rows, untested = drop_rows(rows, totals == 0, "no one tested")
    return Survey(rows, positives[totals > 0], totals[totals > 0]), notes + untested
