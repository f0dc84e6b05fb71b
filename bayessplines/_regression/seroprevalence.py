"""Prevalence as a smooth function of age: g(π) = Xβ + Zu."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from bayessplines._data import values
from bayessplines._data.table import distinct_rows
from bayessplines._errors import DataError, check_choice, suggestion
from bayessplines._inference.fit import Result
from bayessplines._inference.fitted import Description
from bayessplines._likelihoods.beta_binomial import BetaBinomial
from bayessplines._likelihoods.binomial import Binomial, Counts
from bayessplines._likelihoods.links import LINKS
from bayessplines._regression.model import Built, Model, Specs, fingerprint
from bayessplines._regression.seroprevalence_fit import SeroprevalenceFit, Timeline
from bayessplines._regression.survey import read_survey
from bayessplines._terms.design import Auxiliary, Design, build_design, check_identified
from bayessplines._terms.formula import read_formula
from bayessplines._terms.predictor import Scale

# With 95% prior probability, two people in a row have a correlation between 0.0001 and 0.5.
_CORRELATION = Auxiliary("correlation", "logit", origin=-4.6, prior_sd=2.35)


class Seroprevalence(Model[SeroprevalenceFit]):
    """A binomial regression of test results on age and other covariates.

    Parameters
    ----------
    formula
        ``"status ~ terms"`` for one row per person, or ``"Counts(positives, totals) ~ terms"``.
    data
        A DataFrame or a dict of columns.
    link
        ``"logit"``, ``"probit"`` or ``"cloglog"``.
    age
        The column of ages; by default the formula's only numeric variable.
    period
        The column of survey dates, in the unit of age, if the formula has one. The force of
        infection then follows each birth cohort through age and time together.
    overdispersion
        Whether counts may vary more than binomial ones: quasi-likelihood under `pl` and `glmm`,
        the beta-binomial under `bayes`.

    Examples
    --------
    >>> import bayessplines as bs
    >>> fit = bs.Seroprevalence("seropositive ~ s(age)", bs.datasets.load("serosurvey")).fit()
    >>> fit.prevalence([5, 15, 40]).table().shape
    (3, 5)
    """

    def __init__(
        self,
        formula: str,
        data: Any,
        link: str = "logit",
        *,
        age: str | None = None,
        period: str | None = None,
        overdispersion: bool = False,
    ) -> None:
        check_choice("link", link, LINKS)
        if not isinstance(overdispersion, bool | np.bool_):
            raise DataError("overdispersion must be True or False; its size is estimated.")
        outcome, spec = read_formula(formula, wrappers=["Counts"])
        self._formula, self._link, self._overdispersion = formula, link, bool(overdispersion)
        self._survey, notes = read_survey(outcome, data, spec.variables)
        survey = self._survey
        if overdispersion and survey.totals.max() == 1:
            raise DataError(
                "Overdispersion cannot be estimated from one person to a row. Give the data as "
                "Counts(positives, totals), or model the clusters with re()."
            )
        for name in spec.variables:  # before a logarithm can hide the cause
            is_age = name == age or (age is None and name.lower() == "age")
            if is_age and survey.rows[name].dtype.kind in "iuf":
                values.non_negative(survey.rows[name], "ages")
        self._cells, cell = distinct_rows(survey.rows[list(spec.variables)])
        self._counts = Counts(survey.positives, survey.totals, cell)
        super().__init__((spec,), survey.rows, notes)
        self._timeline = _timeline(self._built[0].design, age, period)
        if self._timeline.age is not None:
            values.non_negative(survey.rows[self._timeline.age], "ages")

    def _build(self, specs: Specs) -> Built:
        people = np.bincount(self._counts.cell, self._counts.totals)
        scale = Scale(f"{self._link.capitalize()} of prevalence")
        design, notes = build_design([(specs[0], scale)], self._cells, people)
        columns = design.columns(self._cells)
        check_identified(design, columns.gram(people).dense, columns.span, people.sum())
        likelihood = Binomial(columns, self._counts, LINKS[self._link], self._overdispersion)
        return Built(design, likelihood, notes)

    def _for_bayes(self, built: Built) -> Built:
        if not self._overdispersion:
            return built
        design, counts = replace(built.design, auxiliaries=(_CORRELATION,)), self._counts
        columns = design.columns(self._cells).take(counts.cell)
        correlation = design.auxiliary(_CORRELATION.name, len(columns))
        return Built(design, BetaBinomial(columns, correlation, counts, LINKS[self._link]))

    def _check_plottable(self) -> None:
        self._timeline.require_age()

    def _default_criterion(self) -> str:
        return "gcv" if self._overdispersion else "ubre"

    def _describe(self, method: str) -> Description:
        survey, family = self._survey, "binomial"
        if self._overdispersion:
            family = "beta-binomial" if method == "bayes" else "quasi-binomial"
        return Description(
            "Seroprevalence",
            self._formula,
            (("Likelihood", f"{family}, {self._link} link"), ("Data", survey.describe())),
            lambda: fingerprint("counts", survey.positives, survey.totals),
        )

    def _wrap(self, result: Result) -> SeroprevalenceFit:
        return SeroprevalenceFit(result, self._survey, LINKS[self._link], self._timeline)


def _timeline(design: Design, age: str | None, period: str | None) -> Timeline:
    numeric = [covariate.name for covariate in design.covariates if covariate.span is not None]
    for option, name in (("age", age), ("period", period)):
        if name is not None and name not in numeric:
            raise DataError(
                f"{option}={name!r} is not a numeric variable of the formula. "
                f"{suggestion(name, numeric)}"
            )
    if age is not None and age == period:
        raise DataError("age= and period= must name different columns.")
    candidates = tuple(name for name in numeric if name != period) if age is None else (age,)
    return Timeline(candidates, period)
