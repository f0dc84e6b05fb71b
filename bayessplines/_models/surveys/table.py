"""A paper's first table: the numbers tested and positive, and prevalence, by subgroup."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import special

from bayessplines._algebra.types import Array
from bayessplines._data import values
from bayessplines._data.table import as_frame
from bayessplines._errors import Caution, DataError, suggestion
from bayessplines._inference.individuals import FEW_PEOPLE
from bayessplines._models.surveys.age_bands import labelled_groups
from bayessplines._models.surveys.assay import Assay
from bayessplines._models.surveys.population import MOST_LEVELS, Population, stacked, standardized
from bayessplines._models.surveys.sampling import Proportions
from bayessplines._models.surveys.setup import SurveyFitted, SurveySetup
from bayessplines._models.surveys.survey import CORRELATION

ALL = "All"
_MOST_VALUES = 6
"""A number with no more distinct values than this is taken for a code of subgroups."""
_DRAWS = 20_000
_LIMITS = ("estimate", "lower", "upper")


class KeepsTable(SurveySetup):
    """A fit that gives up its rows keeps its usual table of prevalence."""

    def without_rows(self, fitted: SurveyFitted) -> tuple[Self, list[Caution]]:
        bare, remarks = super().without_rows(fitted)
        if not self.has_rows or (self.titre and fitted.estimate.own_likelihood):
            return bare, remarks
        return replace(bare, kept_table=for_sharing(prevalence_table(fitted, None, 0.95))), remarks


@dataclass(frozen=True)
class _Subgroups:
    variable: str
    labels: Sequence[str]
    member: Array
    """Each row's subgroup."""


def prevalence_table(fitted: SurveyFitted, by: Sequence[str] | None, level: float) -> pd.DataFrame:
    kept = fitted.setup.kept_table
    if kept is not None and level == 0.95 and set(by or ()) <= set(kept["variable"]):
        names = kept["variable"].unique() if by is None else [ALL, *by]
        return pd.concat([kept[kept["variable"] == name] for name in names], ignore_index=True)
    everyone = _Subgroups(ALL, [ALL], np.zeros(len(fitted.rows), dtype=int))
    chosen = _usual(fitted) if by is None else [_subgroups(fitted, name) for name in by]
    parts = [_block(fitted, subgroups, level) for subgroups in [everyone, *chosen]]
    return pd.concat(parts, ignore_index=True)


def for_sharing(table: pd.DataFrame) -> pd.DataFrame:
    """Without the results of subgroups so small that they could tell one person's."""
    results = table.columns[table.columns.get_loc("positive") :]  # type: ignore[misc]
    few = table["tested"] < FEW_PEOPLE
    return table.assign(**{name: table[name].mask(few) for name in results})


def _subgroups(fitted: SurveyFitted, name: str) -> _Subgroups:
    survey, timeline = fitted.setup.data, fitted.setup.timeline
    known = [column for column in survey.rows.columns if column != survey.recording.width]
    if name not in known:
        raise DataError(
            f"The fit keeps only the columns that it used, and {name!r} is not one. Add it to the "
            f"formula. {suggestion(name, known)}"
        )
    column = survey.rows[name]
    if name == timeline.age:
        widths = survey.rows[survey.recording.width].to_numpy()
        return _Subgroups(name, *labelled_groups(values.numbers(column), widths, survey.totals))
    return _Subgroups(name, values.levels(column), values.group_codes(column))


def _usual(fitted: SurveyFitted) -> list[_Subgroups]:
    """Age groups, and the formula's factors, unless their levels are many or are people."""
    survey, timeline = fitted.setup.data, fitted.setup.timeline
    numbers = {c.name for c in fitted.design.covariates if c.span} - {timeline.period}
    found = []
    for name in survey.recording.variables:
        most = _MOST_VALUES if name in numbers else MOST_LEVELS
        if name == timeline.age or survey.rows[name].nunique() <= most:
            own = _subgroups(fitted, name)
            sizes = np.bincount(own.member, survey.totals)
            if len(sizes) > 1 and np.median(sizes) >= FEW_PEOPLE:
                found.append(own)
    return found


def _block(fitted: SurveyFitted, subgroups: _Subgroups, level: float) -> pd.DataFrame:
    survey, assay = fitted.setup.data, fitted.setup.assay
    tested = np.bincount(subgroups.member, survey.totals).astype(int)
    table = pd.DataFrame({"variable": subgroups.variable, "level": subgroups.labels})
    table["tested"] = tested
    if fitted.setup.titre:
        return table.assign(positive=np.nan, **_from_the_model(fitted, subgroups, level))
    table["positive"] = np.bincount(subgroups.member, survey.positives).astype(int)
    table["crude"] = table["positive"] / tested
    observed = _observed(fitted, subgroups, level)
    lower, upper = observed.limits(level)
    if assay.is_perfect:
        se = np.sqrt(observed.variance)
        return table.assign(estimate=observed.share, se=se, lower=lower, upper=upper)
    table = table.assign(apparent=observed.share, apparent_lower=lower, apparent_upper=upper)
    return table.assign(**_corrected(observed, assay, level))


def _observed(fitted: SurveyFitted, subgroups: _Subgroups, level: float) -> Proportions:
    """People of one cluster, or of one group of a random term, are not independent.

    Where there are several such groupings, a subgroup's variance is that of the least favourable.
    """
    survey, member = fitted.setup.data, subgroups.member
    groupings = {p.term.grouping for p in fitted.design.grouped if p.term.grouping}
    sampled = {
        fitted.setup.columns.cluster,
        *(n for g in groupings for n in g.expression.variables),
    }

    def varies(groups: Array) -> bool:
        """A row of the table for one village is about that village, and not about all."""
        within = pd.Series(groups).groupby(member).nunique().max() > 1
        return bool(within or subgroups.variable not in sampled)

    designs = [survey]
    if survey.clusters is not None and not varies(survey.clusters):
        designs = [replace(survey, clusters=None)]
    elif survey.clusters is None:
        codes = [np.unique(g.codes(survey.rows), return_inverse=True)[1] for g in groupings]
        designs += [replace(survey, clusters=own, strata=None) for own in codes if varies(own)]
    found = [Proportions.of(design, member) for design in designs]
    sizes = np.nan_to_num([each.effective_size(level) for each in found])
    worst = sizes.argmin(axis=0), np.arange(sizes.shape[1])
    variance = np.array([each.variance for each in found])[worst] * _overdispersion(fitted, member)
    return replace(found[0], variance=variance, df=np.array([each.df for each in found])[worst])


def _overdispersion(fitted: SurveyFitted, member: Array) -> Array | float:
    if CORRELATION not in fitted.design.auxiliaries:
        return max(fitted.estimate.dispersion or 1.0, 1.0)
    correlation = special.expit(fitted.design.auxiliary(CORRELATION.name, 1)(fitted.estimate.theta))
    totals = fitted.setup.data.totals
    companions = np.bincount(member, totals * (totals - 1)) / np.bincount(member, totals)
    return 1 + companions * correlation


def _corrected(observed: Proportions, assay: Assay, level: float) -> dict[str, Array]:
    """Rogan and Gladen's (1978) estimate. Its limits meld the survey's with the validations'."""

    def true(share: Array, se: Array, sp: Array) -> Array:
        return np.clip((share + sp - 1) / np.maximum(se + sp - 1, 1e-12), 0, 1)

    rates = assay.sensitivity, assay.specificity
    se, sp = (special.expit(rate.centre) for rate in rates)
    estimate = true(observed.share, se, sp)
    from_sensitivity = estimate * se * (1 - se) * assay.sensitivity.sd
    from_specificity = (1 - estimate) * sp * (1 - sp) * assay.specificity.sd
    error = np.sqrt(observed.variance + from_sensitivity**2 + from_specificity**2) / (se + sp - 1)
    limits = [true(limit, se, sp) for limit in observed.limits(level)]
    if assay.auxiliaries:
        rng, tails = np.random.default_rng(0), ((1 - level) / 2, (1 + level) / 2)
        drawn = [special.expit(rng.normal(rate.centre, rate.sd, _DRAWS)) for rate in rates]
        for limit, shapes, tail in zip(limits, observed.beta_shapes(level), tails, strict=True):
            for i in np.flatnonzero(np.isfinite(limit)):
                # A row's limits must not depend on which other rows were asked for.
                shares = np.random.default_rng(1).beta(shapes[0][i], shapes[1][i], _DRAWS)
                limit[i] = np.quantile(true(shares, *drawn), tail)
    lower, upper = np.minimum(limits[0], estimate), np.maximum(limits[1], estimate)
    return {"estimate": estimate, "se": error, "lower": lower, "upper": upper}


def _from_the_model(fitted: SurveyFitted, subgroups: _Subgroups, level: float) -> dict[str, Array]:
    """With titres no one is counted as positive, so the fit is averaged over the people."""
    fitted.require_our_likelihood()
    survey, age = fitted.setup.data, fitted.setup.timeline.age
    needed = {age, subgroups.variable, *(covariate.name for covariate in fitted.design.covariates)}
    rows = survey.rows[[name for name in survey.rows.columns if name in needed]]
    members = [subgroups.member == i for i in range(len(subgroups.labels))]
    found = stacked(
        [Population.of_rows(fitted, rows[m], survey.weights[m]).positive() for m in members]
    )
    lower, upper = found.band.limits(level, simultaneous=False)
    return {"estimate": found.estimate, "se": found.band.se, "lower": lower, "upper": upper}


def with_standardized(
    table: pd.DataFrame, fitted: SurveyFitted, population: Any, weights: str | None, level: float
) -> pd.DataFrame:
    """Rows stay blank where the population lacks a covariate that they are not split by."""
    census, age = as_frame(population, "population"), fitted.setup.timeline.age
    absent = {covariate.name for covariate in fitted.design.covariates} - set(census.columns)
    absent -= {fitted.setup.timeline.period}
    possible = [name for name in table["variable"].unique() if absent <= {name} and name != age]
    parts: list[pd.DataFrame] = []
    for name in possible or [ALL]:  # which then says what is absent
        by = [] if name == ALL else [name]
        own = standardized(fitted, census, weights, by, warn=not parts).table(level)
        levels = ALL if name == ALL else own.iloc[:, 0].map(values.label)
        parts.append(own[list(_LIMITS)].assign(variable=name, level=levels))
    names = ("standardized", "standardized_lower", "standardized_upper")
    found = pd.concat(parts).rename(columns=dict(zip(_LIMITS, names, strict=True)))
    return table.merge(found, how="left", on=["variable", "level"])
