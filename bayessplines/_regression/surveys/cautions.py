"""Signs that a serosurvey contradicts the model it is given."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
import pandas as pd
from scipy import special

from bayessplines._algebra.types import Array
from bayessplines._errors import DataWarning
from bayessplines._regression.surveys.assay import Assay
from bayessplines._regression.surveys.survey import Survey
from bayessplines._terms.sample import Sample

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
