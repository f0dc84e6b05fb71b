"""Prevalence as a smooth function of age: g(π) = Xβ + Zu."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from bayessplines._data.table import as_frame
from bayessplines._errors import DataError, check_choice, suggestion
from bayessplines._inference.fit import Result
from bayessplines._inference.fitted import Description
from bayessplines._inference.provenance import Provenance
from bayessplines._likelihoods.index import Index
from bayessplines._likelihoods.links import LINKS, Link
from bayessplines._regression.age_bands import band_columns, banded_age
from bayessplines._regression.assay import Assay
from bayessplines._regression.model import Built, Specs
from bayessplines._regression.seroprevalence_fit import SeroprevalenceFit
from bayessplines._regression.survey_fit import Timeline
from bayessplines._regression.survey_model import SurveyModel, SurveyOptions
from bayessplines._terms.age import PrevalenceByAge
from bayessplines._terms.design import Design, build_design, check_identified
from bayessplines._terms.formula import read_formula
from bayessplines._terms.in_runs import columns_in_runs
from bayessplines._terms.predictor import Scale

_BIRTH_SLOPES = {"logit": 1.0, "cloglog": 1.0, "probit": 0.35}
"""d link/d log π near π = 0. That of the probit has no limit, and is taken at about π = 0.005."""


class Seroprevalence(SurveyModel[SeroprevalenceFit]):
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
    age_band
        ``("low", "high")`` if two columns give the exact ages between which each row lies; the
        formula then calls age by the name in `age`, or ``age``. Or a width, such as 1 for ages in
        completed years. Prevalence is averaged over the band.
    upper_age
        Closes the bands whose upper end is empty or infinite.
    sensitivity, specificity
        Of the test: a share, or the counts ``(right, tested)`` of a validation study, whose
        uncertainty then widens the bands.
    weights, cluster
        Columns of sampling weights and of sampled clusters, for design-based bands under `pl`
        and `glmm`.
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
        age_band: float | tuple[str, str] | None = None,
        upper_age: float | None = None,
        sensitivity: float | tuple[int, int] = 1.0,
        specificity: float | tuple[int, int] = 1.0,
        overdispersion: bool = False,
        weights: str | None = None,
        cluster: str | None = None,
    ) -> None:
        self._provenance = Provenance.of(Seroprevalence, locals())
        check_choice("link", link, LINKS)
        outcome, spec = read_formula(formula, wrappers=["Counts"])
        options = SurveyOptions(
            age_band,
            upper_age,
            Assay.of(sensitivity, specificity),
            overdispersion,
            weights,
            cluster,
        )
        self._formula, self._link, age = formula, link, age or spec.age
        # A column called age is checked as one, before a logarithm can hide a negative value.
        named = age or next((name for name in spec.variables if name.lower() == "age"), None)
        frame = as_frame(data, names=spec.variables)
        if age_band is not None:
            lone = spec.variables[0] if len(spec.variables) == 1 else None
            age = named = named or (
                banded_age(spec.variables, frame) if band_columns(age_band) else lone
            )
            if age not in spec.variables:
                raise DataError("With age_band, age= must name the formula's variable for age.")
        is_number = (
            named in spec.variables
            and named in frame
            and np.ndim(frame[named]) == 1
            and frame[named].dtype.kind in "iuf"
        )
        notes = self._read(
            outcome, frame, spec.variables, named if is_number or age_band else None, options
        )
        rows, self._has_age_basis = self._survey.rows, spec.age is not None
        if spec.age is not None:
            form = PrevalenceByAge(self._age_span(spec.age), _BIRTH_SLOPES[link])
            spec = spec.with_age(str(age), form)
        super().__init__((spec,), rows, notes)
        self._timeline = _timeline(self._built[0].design, age, period)
        if self._timeline.age is not None:
            self._timeline = replace(self._timeline, span=self._age_span(self._timeline.age))

    def _build(self, specs: Specs) -> Built:
        scale, people = Scale(f"{self._link.capitalize()} of prevalence"), self._people
        design, notes = build_design(
            [(specs[0], scale)], self._points, people, self._assay_auxiliaries
        )
        index = columns_in_runs(design, self._points)
        columns = index
        if self._options.age_band is not None:
            columns = design.columns(self._points).combined(self._averaging)
        per_cell = np.bincount(self._counts.cell, self._counts.totals)
        check_identified(design, columns.gram(per_cell).dense, columns.span, people.sum())
        likelihood = self._cells.likelihood(design, index, LINKS[self._link], self._options.assay)
        return Built(design, likelihood, notes)

    def _true_prevalence(self, design: Design) -> tuple[Index, Link]:
        return columns_in_runs(design, self._points), LINKS[self._link]

    def _default_bands(self) -> str:
        """Other smooths keep the bands of mgcv."""
        return "corrected" if self._has_age_basis else "conditional"

    def _check_plottable(self) -> None:
        self._timeline.require_age()

    def _describe(self, method: str) -> Description:
        return self._description("Seroprevalence", method, ("Link", self._link))

    def _wrap(self, result: Result) -> SeroprevalenceFit:
        return SeroprevalenceFit(
            result, self._survey, self._timeline, self._options.assay, LINKS[self._link]
        )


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
