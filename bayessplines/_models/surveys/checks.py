"""Holding a serosurvey against its model: residuals, and signs that the two disagree."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse, special

from bayessplines._algebra.arrowhead import Covariance
from bayessplines._algebra.matrices import DesignMatrix
from bayessplines._algebra.sparse import by_rows, summing, times_diagonal
from bayessplines._algebra.types import Array
from bayessplines._data import values
from bayessplines._errors import MISFIT, Caution, DataWarning
from bayessplines._inference.fitted import FittedModel
from bayessplines._likelihoods.links import Link
from bayessplines._likelihoods.predictor_map import PredictorMap
from bayessplines._models.surveys.assay import Assay
from bayessplines._models.surveys.survey import CORRELATION, Survey
from bayessplines._terms.sample import Sample

_GROUPS = 15
_UNLIKELY = 0.005
_SUGGESTIVE = 0.025
"""Enough for a remark whose remedy does no harm."""
_LEAST_GAP = 0.02
"""In a very large survey a smaller one can be significant, but is of no consequence."""
_SIMULATED = 4000


@dataclass(frozen=True)
class Residuals:
    """Each row's fitted share positive, and how its weighted residual would vary."""

    survey: Survey
    fitted: Array
    variance: Array
    dispersion: float
    gradient: DesignMatrix
    """Of each cell's fitted share."""
    covariance: Covariance
    """Of the parameters, given the smoothing parameters and before any dispersion."""

    @classmethod
    def of(
        cls, fitted: FittedModel[Any], survey: Survey, predictor: PredictorMap, link: Link
    ) -> Residuals:
        theta, design, totals = fitted.mode.theta, fitted.design, survey.totals
        eta, cell = predictor(theta), survey.cells.counts.cell
        share, dispersion = link.probability(eta)[cell], fitted.estimate.dispersion or 1.0
        variance = survey.weights**2 * totals * share * (1 - share) * dispersion
        if CORRELATION in design.auxiliaries:
            variance *= 1 + (totals - 1) * special.expit(
                design.auxiliary(CORRELATION.name, 1)(theta)
            )
        gradient = predictor.tangent(theta).combined(sparse.diags_array(link.slope(eta)).tocsr())
        return cls(survey, share, variance, dispersion, gradient, fitted.mode.covariance)

    def sums(self, loadings: sparse.csr_array) -> tuple[Array, Array, Array]:
        """Sums of residuals; their variances; and how much of those the fit has used up."""
        survey = self.survey
        residuals = survey.weights * (survey.positives - survey.totals * self.fitted)
        variance = loadings.power(2) @ self.variance
        if survey.clusters is not None:
            membership = by_rows(survey.clusters, 1.0, survey.clusters.max() + 1)
            by_cluster = times_diagonal(loadings, residuals) @ membership
            centring = (loadings @ residuals) ** 2 / membership.shape[1]
            variance = np.maximum(variance, by_cluster.power(2).sum(axis=1) - centring)
        used = self.dispersion * self.expected(loadings).variance(self.covariance)
        return loadings @ residuals, np.maximum(variance, 1e-300), used

    def expected(self, loadings: sparse.csr_array) -> DesignMatrix:
        """The gradient of sums of the weighted numbers positive."""
        survey = self.survey
        cells = by_rows(
            survey.cells.counts.cell, survey.weights * survey.totals, len(self.gradient)
        )
        return self.gradient.combined(loadings @ cells)

    def by_group(self, group: Array) -> tuple[Array, Array, Array, Array]:
        """Observed and fitted shares; the size of a simple random sample that would vary as much;
        and the degrees of freedom used."""
        loadings, survey = summing(group, group.max() + 1), self.survey
        excess, variance, used = self.sums(loadings)
        sizes = survey.weights * survey.totals
        total = loadings @ sizes
        fitted = np.clip(loadings @ (sizes * self.fitted) / total, 1e-12, 1 - 1e-12)
        effective = np.minimum(fitted * (1 - fitted) * total**2, variance * 1e12) / variance
        effective = np.minimum(effective, loadings @ survey.totals)
        observed = np.clip(fitted + excess / total, 0, 1)
        return observed, fitted, effective, np.minimum(used / variance, 1)


def misfit(residuals: Residuals, age: str, remedies: Sequence[str]) -> list[Caution]:
    """By the deviance of age groups, which unlike Pearson's statistic is safe near 0 and 1."""
    survey = residuals.survey
    group = survey.equal_groups(age, _GROUPS)
    observed, fitted, size, used = residuals.by_group(group)
    deviance = (
        2 * size * (special.rel_entr(observed, fitted) + special.rel_entr(1 - observed, 1 - fitted))
    )
    worst, df = deviance.argmax(), max(len(size) - used.sum(), len(size) / 2, 1)
    if (
        special.chdtrc(df, deviance.sum()) > _UNLIKELY
        or np.abs(observed - fitted).max() < _LEAST_GAP
    ):
        return []
    ages = values.numbers(survey.rows[age])[group == worst]
    where = " to ".join(dict.fromkeys(f"{end:.3g}" for end in (ages.min(), ages.max())))
    if survey.totals.max() > 1 and not survey.recording.overdispersion:
        remedies = [*remedies, "allow for overdispersion"]
    text = (
        f"The model does not fit the data: at {age} {where} it has {fitted[worst]:.1%} testing "
        f"positive, where the data show {observed[worst]:.1%}. You could {', or '.join(remedies)}."
    )
    return [Caution(text, MISFIT, age)]


def falls_faster_to_birth(residuals: Residuals, age: str) -> bool:
    """The one-sided score test for adding log(age) to the logit."""
    ages = values.numbers(residuals.survey.rows[age])
    log_age = np.log(np.maximum(ages, ages.max() / 200))
    centred = log_age - np.average(log_age, weights=residuals.variance + 1e-300)
    score, variance, used = residuals.sums(sparse.csr_array(centred[None]))
    left = np.maximum(variance - used, 1e-3 * variance)
    return bool(special.ndtr(-score / np.sqrt(left))[0] < _SUGGESTIVE)


def simulated_shares(fitted: FittedModel[Any], residuals: Residuals, group: Array) -> Array:
    """Each group's share positive in new surveys, under a Gaussian approximation."""
    rng, survey = np.random.default_rng([fitted.estimate.seed, 2]), residuals.survey
    _, share, size, _ = residuals.by_group(group)
    loadings = summing(group, len(share))
    se = np.sqrt(residuals.expected(loadings).variance(fitted.estimate.covariance))
    se /= (loadings @ (survey.weights * survey.totals)) * share * (1 - share)
    true = special.expit(special.logit(share) + se * rng.standard_normal((_SIMULATED, len(share))))
    size = np.maximum(size.round(), 1).astype(int)
    return rng.binomial(size, true) / size


def predictive_table(
    survey: Survey, age: str, group: Array, shares: Array, level: float
) -> pd.DataFrame:
    middle, observed, tested = survey.pooled(age, group, np.ones(len(group), dtype=bool))
    lower, predicted, upper = np.quantile(shares, [(1 - level) / 2, 0.5, (1 + level) / 2], axis=0)
    columns = {"age": middle, "tested": tested.astype(int), "observed": observed}
    return pd.DataFrame(columns | {"predicted": predicted, "lower": lower, "upper": upper})


_UNLIKELY = 1e-4


def beyond_the_assay(survey: Survey, ages: Array, assay: Assay) -> list[DataWarning]:
    """Whatever the truth, the share positive lies between 1 - specificity and sensitivity."""
    fifth = np.searchsorted(Sample.of(ages, survey.totals).quantiles(np.arange(1, 5) / 5), ages)
    tested = np.bincount(fifth, survey.totals)
    cautions = []
    for setting, counts, result in (
        (assay.sensitivity, survey.positives, "positive"),
        (assay.specificity, survey.totals - survey.positives, "negative"),
    ):
        found, most = np.bincount(fifth, counts), special.expit(setting.centre + 2 * setting.sd)
        chance = special.betainc(np.maximum(found, 1e-9), tested - found + 1, most)
        if chance.min() < _UNLIKELY:
            message = (
                f"In one age group {(found / np.maximum(tested, 1))[chance.argmin()]:.0%} test "
                f"{result}, which a {setting.name} of {setting.words} cannot produce. Check it."
            )
            cautions.append(DataWarning(message))
    return cautions


def age_in_disguise(rows: pd.DataFrame, age: str, covariates: Iterable[str]) -> list[DataWarning]:
    """A catalytic model takes a covariate to have held since birth, which an age group has not."""
    cautions = []
    for name in covariates:
        spans = (
            rows[age].groupby(pd.factorize(rows[name])[0]).agg(["min", "max"]).sort_values("min")
        )
        apart = (spans["min"].to_numpy()[1:] > spans["max"].to_numpy()[:-1]).all()
        if apart and 1 < len(spans) <= len(rows) / 2 and len(rows) >= 8:
            message = (
                f"{name!r} is fixed by age, but is taken to have held since birth. That is right "
                "for a birth cohort. For a force that changes with age, use a term such as "
                f"I({age} > 15)."
            )
            cautions.append(DataWarning(message))
    return cautions
