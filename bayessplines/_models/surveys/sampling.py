"""A survey's strata and clusters, and the shares positive that they give without any model."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import special

from bayessplines._algebra.sparse import by_rows
from bayessplines._algebra.types import Array
from bayessplines._data import values
from bayessplines._errors import DataError, DataWarning, counted, listing
from bayessplines._inference.fitted import Shares
from bayessplines._likelihoods.sampling_units import SamplingUnits
from bayessplines._models.surveys.survey import Survey
from bayessplines._terms.design import Design

FEW_DF = 8
"""A variance with fewer degrees of freedom is itself unreliable (Parker and others 2017)."""


def with_design(
    survey: Survey, cluster: str | None, strata: str | None
) -> tuple[Survey, list[DataWarning]]:
    """A cluster is known by its stratum and its label together."""
    if cluster is None and strata is None:
        return survey, []
    rows, clusters = survey.rows, None
    stratum = None if strata is None else values.group_codes(rows[strata])
    if cluster is not None:
        clusters = values.group_codes(rows[cluster])
        if not clusters.any():
            raise DataError(f"cluster={cluster!r} has one value, and design-based bands need many.")
        if stratum is not None:
            clusters = np.unique(stratum * len(rows) + clusters, return_inverse=True)[1]
    survey = replace(survey, clusters=clusters, strata=stratum)
    units, unit = units_of(survey), "person" if cluster is None else "cluster"
    if units.df < 1:
        raise DataError(
            f"Every stratum of strata={strata!r} has one {unit}, so no variance can be estimated. "
            "Join like strata in pairs, or leave strata= out."
        )
    messages = []
    if strata is not None and (units.sizes == 1).any():
        alone = np.array(values.levels(rows[strata]))[units.sizes == 1]
        messages.append(
            f"There is only one {unit} in {len(alone):,} of the {len(units.sizes):,} strata"
            f"{f' ({listing(alone)})' if cluster else ''}. It is compared with the whole survey "
            "and not with its stratum, which errs on the wide side. Better, join each such stratum "
            "to one that is like it."
        )
    if cluster is not None and units.df < FEW_DF:
        nested = " If clusters are numbered within strata, give strata=." * (strata is None)
        messages.append(
            f"The design has {_in_words(survey)}, which is too few to estimate a variance well. "
            f"Limits allow for that, but standard errors may be far out.{nested}"
        )
    return survey, list(map(DataWarning, messages))


def units_of(survey: Survey) -> SamplingUnits:
    negatives = survey.totals - survey.positives
    return SamplingUnits.of(survey.positives, negatives, survey.clusters, survey.strata)


def _in_words(survey: Survey) -> str:
    parts = [] if survey.clusters is None else [counted(survey.clusters.max() + 1, "cluster")]
    if survey.strata is not None:
        count = survey.strata.max() + 1
        parts.append("1 stratum" if count == 1 else f"{count:,} strata")
    return " in ".join(parts)


def describe_design(survey: Survey) -> str:
    parts = [_in_words(survey)]
    if survey.clusters is not None:
        parts.append(f"{counted(int(units_of(survey).df), 'degree')} of freedom")
    whole = Proportions.of(survey, np.zeros(len(survey.rows), dtype=int))
    if 0 < (share := whole.share[0]) < 1:
        effect = whole.variance[0] * (survey.totals.sum() - 1) / (share * (1 - share))
        parts.append(f"design effect {effect:.2f} for overall prevalence")
    return "; ".join(filter(None, parts))


def levels_df(survey: Survey, design: Design) -> pd.DataFrame | None:
    """The levels of the formula's factors whose variances rest on only some of the clusters."""
    if survey.clusters is None:
        return None
    units, found = units_of(survey), []
    for covariate in design.covariates:
        column = survey.rows[covariate.name]
        if covariate.span is None or column.nunique() == 2:
            df = units.subgroup_df(values.group_codes(column))
            own = zip(values.levels(column), df, strict=True)
            found += [(covariate.name, level, df) for level, df in own if df < units.df]
    return pd.DataFrame(found, columns=["variable", "level", "df"]) if found else None


def lone_levels(levels: pd.DataFrame | None) -> list[DataWarning]:
    """A level that lies within one cluster is fitted exactly there, and so seems certain."""
    if levels is None:
        return []
    return [
        DataWarning(
            f"No variance can be estimated where {name!r} is {listing(own['level'])}: there are "
            "too few clusters. Prevalence there has no limits, and the standard errors of its "
            f"coefficients are too small. Join such levels to others, or write re({name})."
        )
        for name, own in levels[levels["df"] == 0].groupby("variable")
    ]


@dataclass(frozen=True)
class Proportions:
    """The weighted share who tested positive in each subgroup, with its variance."""

    share: Array
    variance: Array
    tested: Array
    kish_size: Array
    """The number of people of equal weights who would give as much precision."""
    df: Array

    @classmethod
    def binomial(cls, survey: Survey, subgroup: Array) -> Proportions:
        """As if people had been drawn one by one. `subgroup` numbers the rows' subgroups."""
        people, weights = survey.totals, survey.weights
        total = np.bincount(subgroup, weights * people)
        share = np.minimum(np.bincount(subgroup, weights * survey.positives) / total, 1)
        size = total**2 / np.bincount(subgroup, weights**2 * people)
        tested = np.bincount(subgroup, people)
        return cls(share, share * (1 - share) / size, tested, size, np.full(len(size), np.inf))

    @classmethod
    def of(cls, survey: Survey, subgroup: Array) -> Proportions:
        """With the variance of a ratio under the survey's design, by linearization."""
        plain = cls.binomial(survey, subgroup)
        if not survey.recording.design_based and survey.clusters is None:
            return plain
        total = np.bincount(subgroup, survey.weights * survey.totals)
        units, share = units_of(survey), plain.share[subgroup]
        weights = survey.weights / total[subgroup]
        residuals = units.totals(weights * (1 - share), -weights * share)
        variance = units.variances(residuals @ by_rows(subgroup, 1.0, len(total)))
        if survey.clusters is None:
            return replace(plain, variance=variance)
        df = units.subgroup_df(subgroup)
        return replace(plain, variance=np.where(df > 0, variance, np.nan), df=df)

    def effective_size(self, level: float) -> Array:
        """That of Korn and Graubard (1998), which allows for the variance's degrees of freedom."""
        spread, tail = self.share * (1 - self.share), (1 + level) / 2
        size = np.where(spread > 0, spread / np.maximum(self.variance, 1e-300), self.kish_size)
        from_people = special.stdtrit(np.maximum(self.tested - 1, self.df), tail)
        from_clusters = special.stdtrit(np.maximum(self.df, 1), tail)
        size = np.minimum(size, self.tested) * (from_people / from_clusters) ** 2
        return np.where(self.df > 0, size, np.nan)

    def beta_shapes(self, level: float) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
        """Of the two distributions whose quantiles are Clopper and Pearson's limits."""
        size = self.effective_size(level)
        positive, negative = size * self.share + 1e-12, size * (1 - self.share) + 1e-12
        return (positive, negative + 1), (positive + 1, negative)

    def limits(self, level: float) -> tuple[Array, Array]:
        below, above = self.beta_shapes(level)
        lower = special.betaincinv(*below, (1 - level) / 2)
        upper = special.betaincinv(*above, (1 + level) / 2)
        return np.minimum(lower, self.share), np.maximum(upper, self.share)


def by_age_group(survey: Survey, age: str, chosen: Array | None = None) -> Shares:
    """The share positive at the mean age of each group of the chosen rows, with 95% limits."""
    own = survey if chosen is None else survey.take(chosen)
    if not len(own.rows):
        return Shares(*np.zeros((4, 0)))
    group = own.age_groups(age)
    observed = Proportions.binomial(own, group)
    ages = np.bincount(group, own.totals * values.numbers(own.rows[age])) / observed.tested
    return Shares(ages, observed.share, *observed.limits(0.95))
