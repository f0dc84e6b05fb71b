"""Reading a serosurvey, given as a line list, as counts or as titres."""

from __future__ import annotations

from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from bayessplines._algebra.types import Array
from bayessplines._data import values
from bayessplines._data.table import complete_rows, distinct_rows, drop_rows, refuse_rows
from bayessplines._errors import DataWarning, FormulaError, counted
from bayessplines._likelihoods.binomial import Counts
from bayessplines._likelihoods.titres import Titres
from bayessplines._models.surveys.age_bands import across_bands
from bayessplines._models.surveys.titres import read_titres
from bayessplines._state import WithoutCaches
from bayessplines._terms.design import Auxiliary
from bayessplines._terms.formula import OutcomeSpec
from bayessplines._terms.sample import Sample

# With 95% prior probability, two people in a row have a correlation between 0.0001 and 0.5.
CORRELATION = Auxiliary("correlation", "logit", origin=-4.6, prior_sd=2.35)
_MOST_AGE_GROUPS = 20


@dataclass(frozen=True)
class Recording:
    """What the likelihood must know of a survey besides its numbers."""

    variables: tuple[str, ...] = ()
    width: str = ""
    """The column that holds the width of each row's age band."""
    banded: str | None = None
    """The column of ages, if those are the middles of bands."""
    steep_at_birth: bool = False
    overdispersion: bool = False
    design_based: bool = False


@dataclass(frozen=True)
class Cells:
    """The prevalence of each of the distinct `rows` averages the true prevalence at `points`."""

    rows: pd.DataFrame
    points: pd.DataFrame
    averaging: sparse.csr_array
    counts: Counts

    @cached_property
    def frequencies(self) -> Array:
        """At each point."""
        return np.bincount(self.counts.cell, self.counts.totals) @ self.averaging


@dataclass(frozen=True)
class Survey(WithoutCaches):
    """The rows that are used, each with its number positive and number tested."""

    rows: pd.DataFrame
    positives: Array
    totals: Array
    weights: Array
    recording: Recording = Recording()
    clusters: Array | None = None
    titres: Titres | None = None
    """With these, no one counts as positive until a fit has found the best cut-off."""
    strata: Array | None = None

    @cached_property
    def cells(self) -> Cells:
        own = self.recording
        cells, cell = distinct_rows(self.rows[[*own.variables, own.width]])
        points, averaging = cells, sparse.eye_array(len(cells), format="csr")
        if own.banded is not None:
            widths = cells[own.width].to_numpy()
            points, averaging = across_bands(cells, own.banded, widths, own.steep_at_birth)
        counts = Counts(self.positives, self.totals, cell, self.weights, self.clusters, self.strata)
        return Cells(cells, points, averaging, counts)

    def without(self, unusable: Array, reason: str) -> tuple[Survey, list[DataWarning]]:
        cautions = drop_rows(self.rows, unusable, reason)[1]
        return self.take(~unusable) if unusable.any() else self, cautions

    def take(self, chosen: Array) -> Survey:
        """The rows of a mask, without their strata and clusters."""
        counts = self.positives[chosen], self.totals[chosen], self.weights[chosen]
        titres = self.titres and self.titres.take(chosen)
        return Survey(self.rows[chosen], *counts, self.recording, titres=titres)

    def weighted_by(self, name: str) -> tuple[Survey, list[DataWarning]]:
        """Scale sampling weights to Kish's effective size, so that their unit does not matter."""
        weights = values.non_negative(self.rows[name], "weights")
        survey, cautions = replace(self, weights=weights).without(weights == 0, "weight 0")
        unit = values.kish_unit(survey.weights, survey.totals)
        return replace(survey, weights=survey.weights / unit), cautions

    @property
    def has_bands(self) -> bool:
        return bool(self.rows[self.recording.width].any())

    def age_span(self, age: str) -> tuple[float, float]:
        middle = values.non_negative(self.rows[age], "ages")
        half = self.rows[self.recording.width].to_numpy() / 2
        return float(max((middle - half).min(), 0)), float((middle + half).max())

    def describe(self) -> str:
        people, positive = int(self.totals.sum()), int(self.positives.sum())
        if self.titres is not None:
            low, high = ((self.titres.side == side).sum() for side in (-1, 1))
            ladder = ", each read as up to the next dilution" * (self.titres.dilutions is not None)
            return f"{people:,} titres{ladder}, {low:,} at the floor and {high:,} at the ceiling"
        grouping = "" if people == len(self.rows) else f" in {counted(len(self.rows), 'row')}"
        return f"{people:,} tested{grouping}, {positive:,} positive ({positive / people:.1%})"

    def age_groups(self, age: str) -> Array:
        """Groups to plot: more of them, and larger ones, in a larger survey."""
        distinct, group = np.unique(values.numbers(self.rows[age]), return_inverse=True)
        count = int(np.clip(np.sqrt(self.totals.sum()) / 3, 3, _MOST_AGE_GROUPS))
        return group if len(distinct) <= 1.5 * count else self.equal_groups(age, count)

    def equal_groups(self, age: str, count: int) -> Array:
        """Each row's age group, of up to `count` with about equal numbers of people."""
        ages = values.numbers(self.rows[age])
        cuts = Sample.of(ages, self.totals).quantiles(np.linspace(0, 1, count + 1)[1:-1])
        return np.unique(np.searchsorted(cuts, ages), return_inverse=True)[1]

    def pooled(self, age: str, group: Array, chosen: Array) -> tuple[Array, Array, Array]:
        """Mean age, weighted share positive and size of each group of the chosen rows."""
        columns = (
            self.totals,
            self.totals * values.numbers(self.rows[age]),
            self.weights * self.totals,
            self.weights * self.positives,
        )
        totals, ages, weight, positive = (np.bincount(group[chosen], x[chosen]) for x in columns)
        seen = totals > 0
        return ages[seen] / totals[seen], positive[seen] / weight[seen], totals[seen]


def read_survey(
    outcome: OutcomeSpec, data: Any, covariates: Iterable[str], may_be_empty: Collection[str] = ()
) -> tuple[Survey, list[DataWarning]]:
    if outcome.wrapper == "Counts" and (len(outcome.arguments) != 2 or outcome.options):
        raise FormulaError("Write counts as Counts(positives, totals), with two columns.")
    if not outcome.variables:
        raise FormulaError("The outcome names no column. Column names take no quotes.")
    covariates = list(covariates)
    rows, cautions = complete_rows(
        data, dict.fromkeys([*outcome.variables, *covariates]), may_be_empty
    )
    ones = np.ones(len(rows))
    if outcome.wrapper == "Titre":
        titres, doubts = read_titres(outcome, rows)
        rows = rows[list(dict.fromkeys(covariates))]
        return Survey(rows, 0 * ones, ones, ones, titres=titres), cautions + doubts
    if outcome.wrapper is None:
        status = outcome.arguments[0]
        example = (
            f"I({status.text} == {{}}); or, for counts, write Counts(positives, totals). For an "
            f"antibody level, write Titre({status.text}) or {status.text} > cutoff"
        )
        return Survey(rows, values.binary(status.evaluate(rows), example), ones, ones), cautions
    positives, totals = (values.counts(argument.evaluate(rows)) for argument in outcome.arguments)
    refuse_rows(
        rows.index,
        positives > totals,
        f"There are more positives ({outcome.arguments[0].name!r}) than people tested "
        f"({outcome.arguments[1].name!r})",
        "The order is Counts(positives, totals), and the totals include the positives.",
    )
    survey, untested = Survey(rows, positives, totals, ones).without(totals == 0, "no one tested")
    return survey, cautions + untested
