"""Reading the outcome of a GAM, and refusing one that its family cannot have."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayessplines._algebra.types import Array
from bayessplines._data import values
from bayessplines._data.table import complete_rows, distinct_rows, drop_rows, refuse_rows
from bayessplines._errors import DataError, DataWarning, FormulaError, counted
from bayessplines._state import WithoutCaches
from bayessplines._terms.formula import OutcomeSpec, refuse_outcome_as_covariate


@dataclass(frozen=True)
class Outcomes(WithoutCaches):
    """The rows that are used, each with its outcome."""

    rows: pd.DataFrame
    """With only the columns that the terms read."""
    y: Array
    totals: Array
    """The number of trials of a binomial count, and otherwise 1."""
    weights: Array
    clusters: Array | None

    @cached_property
    def cells(self) -> tuple[pd.DataFrame, Array]:
        """The distinct rows, and which is each row's."""
        return distinct_rows(self.rows)

    @property
    def people(self) -> Array:
        return self.weights * self.totals

    def describe(self, family: str) -> str:
        rows, total = counted(len(self.y), "row"), self.y.sum()
        if family == "binomial":
            people = self.totals.sum()
            return f"{rows}: {total:,.0f} of {people:,.0f} with the outcome ({total / people:.1%})"
        if family in ("gaussian", "gamma"):
            return f"{rows}: mean {self.y.mean():.4g}, SD {self.y.std(ddof=1):.4g}"
        return f"{rows}: the counts add up to {total:,.0f}, and {(self.y == 0).mean():.1%} are 0"


def read_outcomes(
    outcome: OutcomeSpec,
    data: Any,
    covariates: Sequence[str],
    family: str,
    weights: str | None,
    cluster: str | None,
) -> tuple[Outcomes, list[DataWarning]]:
    if outcome.wrapper is not None and family != "binomial":
        raise FormulaError("Counts(positives, totals) is an outcome of family='binomial'.")
    if outcome.wrapper is not None and (len(outcome.arguments) != 2 or outcome.options):
        raise FormulaError("Write counts as Counts(positives, totals), with two columns.")
    if not outcome.variables:
        raise FormulaError("The outcome names no column. Column names take no quotes.")
    known = [name for total in outcome.arguments[1:] for name in total.variables]
    refuse_outcome_as_covariate(outcome.arguments[:1], known, covariates, "Remove it there.")
    names = [*outcome.variables, *covariates, *(n for n in (weights, cluster) if n is not None)]
    rows, cautions = complete_rows(data, dict.fromkeys(names))
    if weights is not None:
        weightless = values.non_negative(rows[weights], "weights") == 0
        rows, dropped = drop_rows(rows, weightless, "weight 0")
        cautions += dropped
    totals = np.ones(len(rows))
    if outcome.wrapper is None:
        y = _checked(outcome.arguments[0].evaluate(rows), family)
    else:
        y, totals = (values.counts(argument.evaluate(rows)) for argument in outcome.arguments)
        problem = "There are more positives than the total"
        refuse_rows(rows.index, y > totals, problem, "The order is Counts(positives, totals).")
        rows, dropped = drop_rows(rows, totals == 0, "a total of 0")
        y, totals, cautions = y[totals > 0], totals[totals > 0], cautions + dropped
    _refuse_constant(outcome.arguments[0].name, y, totals, family)
    if family == "gaussian" and set(np.unique(y)) == {0, 1}:
        message = (
            f"{outcome.arguments[0].name!r} is 0 or 1, but the family is 'gaussian', whose limits "
            "take it to be normal. Give family='binomial', with link='identity' for differences."
        )
        cautions.append(DataWarning(message))
    sizes = np.ones(len(rows)) if weights is None else values.finite(rows[weights])
    if cluster is not None and rows[cluster].nunique() < 2:
        raise DataError(f"cluster={cluster!r} has one value, and robust limits need many.")
    clusters = None if cluster is None else values.group_codes(rows[cluster])
    sizes = sizes / values.kish_unit(sizes, totals)
    return Outcomes(rows[list(dict.fromkeys(covariates))], y, totals, sizes, clusters), cautions


def _checked(column: pd.Series, family: str) -> Array:
    name = column.name
    if family == "binomial":
        return values.binary(column, f"I({name} == {{}}); or write Counts(positives, totals)")
    if column.dtype.kind == "b":
        column = column.astype(float)
    values.numbers(column, " For a yes/no outcome, give family='binomial'.")
    if family == "gaussian":
        return values.finite(column)
    if family == "gamma":
        y = values.finite(column)
        remedy = "family='gamma' is for amounts above zero; 'gaussian' takes any."
        refuse_rows(column.index, y <= 0, f"{name!r} is zero or negative", remedy)
        return y
    y = values.non_negative(column, "counts")
    remedy = "For a rate, give the count, and add offset(log(person_time)) to the formula."
    fraction = np.abs(y - np.round(y)) > 1e-8
    refuse_rows(column.index, fraction, f"{name!r} is not a whole number", remedy)
    return np.round(y)


def _refuse_constant(name: str, y: Array, totals: Array, family: str) -> None:
    if family in ("gaussian", "gamma"):
        constant = np.ptp(y) == 0
    else:
        constant = not y.any() or (family == "binomial" and (y == totals).all())
    if constant:
        raise DataError(
            f"The outcome {name!r} is the same in every row, so there is nothing to fit."
        )
