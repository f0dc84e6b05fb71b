"""Prevalence as a smooth function of age: g(π) = Xβ + Zu."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import optimize

from bayessplines._algebra.matrices import MatrixBase
from bayessplines._data import values
from bayessplines._data.table import as_frame
from bayessplines._data.types import TableLike
from bayessplines._errors import DataError, FormulaError, check_choice, suggestion
from bayessplines._fitting.k_search import Specs
from bayessplines._inference.provenance import Provenance
from bayessplines._likelihoods.base import require
from bayessplines._likelihoods.binomial import Binomial
from bayessplines._likelihoods.links import LINKS, Link
from bayessplines._models.model import Built
from bayessplines._models.surveys.age_bands import (
    are_narrow,
    are_single_years,
    band_columns,
    banded_age,
    called_age,
)
from bayessplines._models.surveys.assay import Assay
from bayessplines._models.surveys.model import SurveyModel, SurveyOptions
from bayessplines._models.surveys.seroprevalence_setup import SeroprevalenceSetup
from bayessplines._models.surveys.setup import Timeline, survey_dates
from bayessplines._models.surveys.survey import Survey
from bayessplines._terms.age import PrevalenceByAge, Spread
from bayessplines._terms.design import Design, build_design, check_identified
from bayessplines._terms.formula import PredictorSpec, read_formula
from bayessplines._terms.predictor import Scale

_BIRTH_SLOPES = {"logit": 1.0, "cloglog": 1.0, "probit": 0.35}
"""d link/d log π near π = 0. That of the probit has no limit, and is taken at about π = 0.005."""
_PILOT_GROUPS = 6
_ETAS = np.linspace(-5, 5, 1001)

_MATERNAL = 0.05
"""The excess share of positives in the first band of age that marks maternal antibodies."""


class Seroprevalence(SurveyModel[SeroprevalenceSetup]):
    """A binomial regression of test results on age and other covariates.

    Parameters
    ----------
    formula
        ``"status ~ terms"`` for one row per person, ``"Counts(positives, totals) ~ terms"``, or
        ``"Titre(level, floor=, ceiling=) ~ terms"`` for antibody levels with no cut-off.
        ``s(age)`` is the smooth for age since birth; ``s(age, bs="tp")`` gives mgcv's fit.
    data
        A DataFrame or a dict of columns.
    link
        ``"logit"``, ``"probit"`` or ``"cloglog"``.
    age
        The column of ages; by default the formula's only numeric variable. A model needs none.
    period
        The column of survey dates, in the unit of age, if the formula has one. The force of
        infection then follows each birth cohort through age and time together.
    age_band
        ``("low", "high")`` if two columns give the exact ages between which each row lies; the
        formula then calls age by the name in `age`, or ``age``. Or a width. Prevalence is
        averaged over the band. With the smooth for age, whole ages are by default completed years,
        which is a width of 1; give 0 if they are exact.
    upper_age
        Closes the bands whose upper end is empty or infinite.
    sensitivity, specificity
        Of the test: a share, or the counts ``(right, tested)`` of a validation study, whose
        uncertainty then widens the bands.
    weights, cluster, strata
        The columns of sampling weights, of sampled clusters and of the strata within which those
        were drawn, for design-based limits under `pl` and `glmm`. Clusters may be numbered afresh
        in each stratum.
    overdispersion
        Whether counts may vary more than binomial ones: quasi-likelihood under `pl` and `glmm`,
        the beta-binomial under `bayes`.

    Examples
    --------
    >>> import bayessplines as bs
    >>> data = bs.datasets.load("serosurvey")  # simulated
    >>> fit = bs.Seroprevalence("seropositive ~ s(age)", data).fit()
    >>> fit.prevalence([5, 15, 40]).table().shape
    (3, 5)
    """

    _TITLE = "Seroprevalence"

    def __init__(
        self,
        formula: str,
        data: TableLike,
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
        strata: str | None = None,
    ) -> None:
        provenance = Provenance.of(Seroprevalence, locals())
        check_choice("link", link, LINKS)
        outcome, spec = read_formula(formula, wrappers=["Counts", "Titre"])
        options = SurveyOptions(
            age_band,
            upper_age,
            Assay.of(sensitivity, specificity),
            overdispersion,
            weights,
            cluster,
            strata,
        )
        age = age or spec.age
        # A column called age is checked as one, before a logarithm can hide a negative value.
        named = age or next((name for name in spec.variables if name.lower() == "age"), None)
        frame = as_frame(data, names=spec.variables)
        if age_band:
            lone = spec.variables[0] if len(spec.variables) == 1 else None
            age = named = named or (
                banded_age(spec.variables, frame) if band_columns(age_band) else lone
            )
            if age not in spec.variables:
                raise DataError("With age_band, age= must name the formula's variable for age.")
        spec = spec.factors_last(frame).smoothing_age(named)
        age, self._has_age_basis = age or spec.age, spec.age is not None
        is_number = (
            named in spec.variables
            and named in frame
            and np.ndim(frame[named]) == 1
            and frame[named].dtype.kind in "iuf"
        )
        ages = named if is_number or age_band or self._has_age_basis else None
        survey, cautions = self._read(
            outcome, frame, spec.variables, ages, options, from_birth=self._has_age_basis
        )
        if survey.has_bands:
            _refuse_levels_of_age(spec, str(ages))
        if spec.age is not None:
            youngest, oldest = survey.age_span(spec.age)
            # A survey whose youngest is 1.03 is one of people from age 1.
            first = youngest // 1 if youngest // 1 >= 0.85 * youngest else youngest
            spread = _spread_between_groups(survey, spec.age, LINKS[link]) if spec.groups else None
            form = PrevalenceByAge((first, oldest), _BIRTH_SLOPES[link], spread)
            if survey.has_bands and len(spec.variables) > 1:
                form = _within_bands(form, survey, spec.age)
            spec = spec.with_age(str(age), form)
        setup = SeroprevalenceSetup(
            observed=survey,
            no_posterior=options.no_posterior,
            timeline=Timeline((), None),
            dates=np.zeros(0),
            assay=options.assay,
            titre=self._titre,
            link=link,
        )
        super().__init__(formula, (spec,), setup, provenance, cautions)
        # Only the design knows which of the variables are numbers.
        timeline = _timeline(self._built[0].design, survey.rows, age, period)
        if timeline.age is not None:
            completed = options.in_completed_years(survey)
            ages_as_given = values.numbers(survey.rows[timeline.age])
            whole = age_band is None and not survey.has_bands and are_single_years(ages_as_given)
            span = survey.age_span(timeline.age)
            timeline = replace(timeline, span=span, completed=completed, whole=whole)
        self._state = replace(setup, timeline=timeline, dates=survey_dates(survey.rows, period))

    def _build(self, specs: Specs) -> Built:
        setup, cells = self._state, self._state.data.cells
        scale = Scale(f"{setup.link.capitalize()} of prevalence")
        design, cautions = build_design(
            [(specs[0], scale)], cells.points, cells.frequencies, setup.assay.auxiliaries
        )
        built = None if self._titre else self._completed(design, cautions)
        columns = built and require(built.likelihood, Binomial, "A survey").predictor
        if not isinstance(columns, MatrixBase):
            columns = design.columns(cells.points).combined(cells.averaging)
        per_cell = np.bincount(cells.counts.cell, cells.counts.totals)
        check_identified(
            design,
            columns.gram(per_cell).dense,
            slice(0, design.predictors[0].size),
            per_cell.sum(),
        )
        return built or self._completed(design, cautions)

    def _averages(self, survey: Survey, age: str, width: str) -> bool:
        """A narrow band's mean is within π″·width²/24 of the middle's, and that keeps the model
        linear, which is several times quicker to fit. But π″ is large where infants lose maternal
        antibodies."""
        middles, widths = survey.rows[[age, width]].to_numpy(float).T
        infants, toddlers = (
            survey.positives[own].sum() / max(survey.totals[own].sum(), 1)
            for own in (middles < widths, (widths <= middles) & (middles < 2 * widths))
        )
        return infants > toddlers + _MATERNAL or not are_narrow(middles, widths)

    def _default_bands(self) -> str:
        return "corrected" if self._has_age_basis else "auto"

    def _facts(self, method: str) -> list[tuple[str, str]]:
        return self._survey_facts(method, ("Link", self._state.link))


def _within_bands(form: PrevalenceByAge, survey: Survey, age: str) -> PrevalenceByAge:
    """No more functions than wide bands. Bends that no band's mean shows could grow without limit,
    to stand in for an interaction of age with a covariate."""
    middles, widths = survey.rows[[age, survey.recording.width]].to_numpy(float).T
    if are_narrow(middles, widths):
        return form
    return replace(form, default_k=int(np.clip(len(set(middles)), form.least_k, form.default_k)))


def _refuse_levels_of_age(spec: PredictorSpec, age: str) -> None:
    for factor in spec.factors:
        if age in factor.variables:
            raise FormulaError(
                f"{factor.name} makes each {age} a level, but each is read as a band of ages. Copy "
                "the column under another name for that term, or give age_band=0 for exact ages."
            )


def _spread_between_groups(survey: Survey, age: str, link: Link) -> Spread:
    """How far the link moves when the force of infection is scaled, at a few ages.

    Groups differ by factors in their forces. On the logit scale such a factor is worth more, the
    nearer prevalence is to 1, so departures of one size at all ages would miss the old.
    """
    everyone = np.ones(len(survey.rows), dtype=bool)
    ages, shares, sizes = survey.pooled(age, survey.equal_groups(age, _PILOT_GROUPS), everyone)
    shares = optimize.isotonic_regression(shares, weights=sizes).x.clip(0.01, 0.98)
    eta = np.interp(shares, link.probability(_ETAS), _ETAS)
    return Spread(ages, -np.log1p(-shares) * (1 - shares) / link.slope(eta))


def _timeline(design: Design, rows: pd.DataFrame, age: str | None, period: str | None) -> Timeline:
    numeric = [covariate.name for covariate in design.covariates if covariate.span is not None]
    for option, name in (("age", age), ("period", period)):
        if name is not None and name not in numeric:
            raise DataError(
                f"{option}={name!r} is not a numeric variable of the formula. "
                f"Add it as a number, as in s(age) + {name}. {suggestion(name, numeric)}"
            )
    if age is not None and age == period:
        raise DataError("age= and period= must name different columns.")
    if age is not None:
        return Timeline((age,), period)
    # A code such as sex is no age. Nor is one of several numbers that all act as straight lines.
    candidates = [
        name
        for name in numeric
        if name != period and (called_age(name) or rows[name].nunique() > 2)
    ]
    smoothed = {name for placed in design.curves for name in placed.term.inputs}
    if len(candidates) > 1 and not any(called_age(n) or n in smoothed for n in candidates):
        candidates = []
    return Timeline(tuple(candidates), period)
