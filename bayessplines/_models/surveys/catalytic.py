"""The catalytic model: the formula gives the log force of infection, and prevalence follows."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayessplines._data import values
from bayessplines._data.table import as_frame
from bayessplines._data.types import TableLike
from bayessplines._errors import (
    BasisWarning,
    DataError,
    FitWarning,
    FormulaError,
    IdentificationWarning,
    listing,
)
from bayessplines._fitting.k_search import Specs
from bayessplines._inference.fitted import FittedModel
from bayessplines._inference.provenance import Provenance
from bayessplines._likelihoods.catalytic import MOST_TOTAL_HAZARD
from bayessplines._models.model import Built
from bayessplines._models.surveys.age_bands import are_narrow, band_columns, banded_age, called_age
from bayessplines._models.surveys.assay import Assay, read_rate
from bayessplines._models.surveys.catalytic_setup import CatalyticSetup
from bayessplines._models.surveys.checks import age_in_disguise
from bayessplines._models.surveys.history import smoothing_period, with_history
from bayessplines._models.surveys.life_course import (
    LifeCourse,
    chosen_edges,
    default_edges,
    edges_back_from,
)
from bayessplines._models.surveys.model import SurveyModel, SurveyOptions
from bayessplines._models.surveys.setup import Timeline, survey_dates
from bayessplines._models.surveys.survey import Survey
from bayessplines._terms.age import ForceByAge
from bayessplines._terms.design import build_design, check_identified
from bayessplines._terms.formula import PredictorSpec, read_formula
from bayessplines._terms.predictor import Scale
from bayessplines.priors import LogNormal

_MOST_INTEGRATION_ERROR = 0.25
"""About half a standard error."""
_LEARNT_SHARE = 0.7
"""A rate whose SD is still this share of its prior's has been learnt mostly from that prior."""


class Catalytic(SurveyModel[CatalyticSetup]):
    """A force of infection that cannot be negative, with prevalence 1 - exp(-∫force).

    Parameters
    ----------
    formula
        The log force of infection, after ``status``, ``Counts(positives, totals)`` or
        ``Titre(level)``. A covariate's coefficient is a log hazard ratio. For a curve in age,
        write ``s(age)``.
    data
        A DataFrame or a dict of columns.
    age
        The column of ages. By default it is the formula's variable called age, or its only
        numeric one; or, if the formula has none, a column called age.
    period
        The column of survey dates, in the unit of age. In the formula it then stands for the
        calendar time at which the force acts, and is followed back along each person's life.
        Write ``s(year)`` for the history of transmission, which is then ``s(year, m=1, k=25)``.
    seroreversion, maternal_decay
        The rates at which acquired and maternal antibodies are lost: a number, or a
        `priors.LogNormal` under which to estimate it. With `maternal_decay`, everyone is born
        seropositive.
    cuts
        The number of steps of age within which the force is constant, or the ages between them.
        By default they are short enough to stand for a smooth force.
    age_band, upper_age, sensitivity, specificity, overdispersion, weights, cluster, strata
        As for `Seroprevalence`. Whole ages are completed years, unless ``age_band=0``.

    Examples
    --------
    >>> import bayessplines as bs
    >>> data = bs.datasets.simulate_serosurvey(scenario="constant", seed=1)
    >>> fit = bs.Catalytic("seropositive ~ 1", data).fit()
    >>> fit.force_of_infection(10).estimate.round(2)
    array([0.04])
    """

    _TITLE = "Catalytic model"
    _SAMPLER: Mapping[str, Any] = {"target_accept": 0.99}

    def __init__(
        self,
        formula: str,
        data: TableLike,
        *,
        age: str | None = None,
        age_band: float | tuple[str, str] | None = None,
        upper_age: float | None = None,
        period: str | None = None,
        sensitivity: float | tuple[int, int] = 1.0,
        specificity: float | tuple[int, int] = 1.0,
        seroreversion: float | LogNormal | None = None,
        maternal_decay: float | LogNormal | None = None,
        overdispersion: bool = False,
        weights: str | None = None,
        cluster: str | None = None,
        strata: str | None = None,
        cuts: int | Sequence[float] | None = None,
    ) -> None:
        provenance = Provenance.of(Catalytic, locals())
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
        spec = spec.factors_last(as_frame(data, names=spec.variables))
        self._age = age or _find_age(spec, data, period, age_band)
        if period is not None and (period not in spec.variables or period == self._age):
            raise DataError(
                f"period={period!r} must be a variable of the formula other than age. For a force "
                "that does not change with time, leave period= out."
            )
        if period is None:
            _refuse_smooth_of_one_date(spec, as_frame(data, names=spec.variables), self._age)
        for factor in spec.factors:
            if {self._age, period} & set(factor.variables):
                raise FormulaError(
                    f"{factor.name} cannot be a factor here, as it changes smoothly through life. "
                    "For steps, use a term such as I(age > 15) or bs='step'. For a group defined "
                    "at the survey, copy the column under another name."
                )
        self._rates = (
            read_rate("seroreversion", seroreversion),
            read_rate("maternal_decay", maternal_decay),
        )
        spec = smoothing_period(spec.smoothing_age(self._age), period)
        self._by_age_and_date = period is not None and self._age in spec.variables
        variables = list(dict.fromkeys([*spec.variables, self._age]))
        survey, cautions = self._read(outcome, data, variables, self._age, options, from_birth=True)
        rows, span, points = survey.rows, survey.age_span(self._age), survey.cells.points
        if span[1] == 0:
            raise DataError("Every age is 0, so no one has had time to be infected.")
        if (
            self._rates[0] is not None
            and np.exp(self._rates[0].centre) * span[1] > MOST_TOTAL_HAZARD / 2
        ):
            raise DataError(
                "seroreversion is too fast for these ages. Check that it is per unit of age."
            )
        course = self._course(spec, points, period, span[1], cuts)
        lifelong = {name for e in spec.expressions for name in e.variables} - {self._age, period}
        cautions += age_in_disguise(rows, self._age, sorted(lifelong))
        setup = CatalyticSetup(
            observed=survey,
            no_posterior=options.no_posterior,
            timeline=Timeline((self._age,), period, span, options.in_completed_years(survey)),
            dates=survey_dates(rows, period),
            assay=options.assay,
            titre=self._titre,
            course=course,
        )
        if period is not None:
            setup = with_history(setup, period)
        spec = spec.with_age(self._age, ForceByAge(span[1]))
        if spec.age is not None and not any(self._rates) and not overdispersion:
            # The force levels off, and the sampler's coordinates follow its integrals.
            self._SAMPLER = {"draws": 1000}
        super().__init__(formula, (spec,), setup, provenance, cautions)

    def _course(
        self,
        spec: PredictorSpec,
        points: pd.DataFrame,
        period: str | None,
        oldest: float,
        cuts: Any,
    ) -> LifeCourse:
        course = partial(LifeCourse, self._age, period)
        if cuts is not None:
            return course(chosen_edges(oldest, cuts), *self._rates, stepped=True)
        births = None
        if period is not None:
            dates = values.finite(points[period])
            if self._age not in spec.variables and self._rates[1] is None:
                edges = edges_back_from(spec, period, oldest, dates)
                backwards = course(edges, *self._rates, stepped=False, backwards=True)
                if backwards.for_rows(points) is not backwards:
                    return backwards
            births = dates - points[self._age].to_numpy()
        return course(default_edges(spec, self._age, oldest, births), *self._rates, stepped=False)

    def _default_bands(self) -> str:
        return "corrected" if self._built[0].design.curves else "auto"

    @property
    def _steep_at_birth(self) -> bool:
        return self._rates[1] is not None

    def _averages(self, survey: Survey, age: str, width: str) -> bool:
        """With a force that changes with both age and date, each age in a band needs an integral of
        its own. So narrow bands are taken at their middles, as in `Seroprevalence`."""
        narrow = are_narrow(*survey.rows[[age, width]].to_numpy(float).T)
        if self._by_age_and_date and narrow and not self._steep_at_birth:
            return False
        return super()._averages(survey, age, width)

    def _possible(self, survey: Survey) -> tuple[Survey, Sequence[FitWarning]]:
        newborn, assay = (survey.rows[self._age] == 0).to_numpy(), self._options.assay
        if self._titre:  # one that the model rules out would be forced into the wrong component
            reason = (
                "exactly age 0, at which this model fixes everyone's status (use age_band=1 for "
                "ages in completed years)"
            )
            return survey.without(newborn, reason)
        if self._rates[1] is None:
            impossible, result = (survey.positives > 0) & assay.never_false, "positive"
            remedy = "maternal_decay= for maternal antibodies, or specificity="
        else:
            impossible, result = (survey.positives < survey.totals) & assay.never_misses, "negative"
            remedy = "sensitivity="
        reason = (
            f"a {result} result at exactly age 0, which this model cannot produce (use age_band=1 "
            f"for ages in completed years, {remedy})"
        )
        return survey.without(newborn & impossible, reason)

    def _build(self, specs: Specs) -> Built:
        course, cells = self._state.course, self._state.data.cells
        points, frequencies = cells.points, cells.frequencies
        lived, exposed = course.for_rows(points).exposure(points, frequencies)
        # The prior is centred on the force that infects half by the mean age.
        origin = float(np.log(np.log(2) / np.average(points[self._age], weights=frequencies)))
        rates = tuple(
            extra for rate in self._rates if rate is not None for extra in rate.auxiliaries
        )
        # A basis in calendar time must span the years that people lived through.
        frame, counts = (lived, exposed) if course.period else (points, frequencies)
        design, cautions = build_design(
            [(specs[0], Scale("Log force of infection", origin))],
            frame,
            counts,
            self._state.assay.auxiliaries + rates,
        )
        if course.period is not None:  # a typical curve by age is that of the last survey
            last = float(self._state.dates[-1])
            covariates = [
                replace(c, typical=last) if c.name == course.period else c
                for c in design.covariates
            ]
            design = replace(design, covariates=tuple(covariates))
        columns = design.columns(lived)
        check_identified(design, columns.gram(exposed).dense, columns.span, exposed.sum())
        return self._completed(design, cautions)

    def _cautions(self, fitted: FittedModel) -> list[FitWarning]:
        cautions = super()._cautions(fitted)
        for rate in self._rates:
            if rate is not None and rate.sd:
                variance = rate.columns(fitted.design).variance(fitted.estimate.covariance)[0]
                if np.sqrt(variance) > _LEARNT_SHARE * rate.sd:
                    message = (
                        f"The data can hardly tell {rate.name} from the force of infection: the SD "
                        f"of its log is {np.sqrt(variance):.2f}, and {rate.sd:.2f} in the prior. "
                        "The force of infection rests on that prior; try others."
                    )
                    cautions.append(IdentificationWarning(message))
        if (
            not self._state.course.stepped
            and self._integration_error(fitted) > _MOST_INTEGRATION_ERROR
        ):
            message = (
                "The force changes too abruptly for the steps over which it is integrated, which "
                "biases the fit. Give cuts= more steps, or the ages at which it jumps."
            )
            cautions.append(BasisWarning(message))
        period, has_age = self._state.course.period, self._age in fitted.design.predictors[0].needed
        if period is not None and has_age and self._rows[period].nunique() == 1:
            message = (
                "One survey cannot separate age from calendar time: only the shapes assumed in "
                "the formula tell their effects apart."
            )
            cautions.append(IdentificationWarning(message))
        return cautions

    def _integration_error(self, fitted: FittedModel) -> float:
        """The χ² distance by which prevalence moves when every step is cut in five."""
        course, edges = self._state.course, self._state.course.edges
        finer = replace(course, edges=np.unique(np.linspace(edges[:-1], edges[1:], 6)))
        (a, link), (b, _) = (
            each.prevalence(fitted.design, self._state.data.cells.points)
            for each in (course, finer)
        )
        p, q = (link.probability(predictor(fitted.estimate.theta)) for predictor in (a, b))
        return float(
            self._state.data.cells.frequencies @ ((p - q) ** 2 / np.maximum(p * (1 - p), 1e-6))
        )

    def _facts(self, method: str) -> list[tuple[str, str]]:
        rates = [
            (rate.name.replace("_", " ").capitalize(), rate.words) for rate in self._rates if rate
        ]
        return self._survey_facts(method, ("Age", self._age), *rates)


def _refuse_smooth_of_one_date(spec: PredictorSpec, frame: pd.DataFrame, age: str) -> None:
    for smooth in spec.smooths:
        name = smooth.argument.name
        if name != age and name in frame and np.all(frame[name].nunique() == 1):
            raise FormulaError(
                f"{smooth.name} is a smooth of a column that has one value. If that is the date of "
                f"the survey, give period={name!r} for the force of infection by calendar year."
            )


def _find_age(spec: PredictorSpec, data: Any, period: str | None, age_band: Any) -> str:
    """Taking another number for age would quietly give a wrong curve, so doubt is an error."""
    frame = as_frame(data, names=[*spec.variables, period])
    numbers = [name for e in spec.expressions if not e.declared_factor for name in e.variables]
    numeric = [
        n for n in numbers if n != period and n in frame and frame.dtypes.to_dict()[n].kind in "iuf"
    ]
    numeric = [n for n in numeric if frame[n].notna().any(axis=None)]
    if band_columns(age_band):
        found = banded_age(spec.variables, frame)
        candidates = [found] if found else [*numeric, "age"]
    else:
        named = [name for name in frame.columns if called_age(name)]
        exact = [name for name in named if str(name).strip().lower() == "age"]
        if len(exact) == 1 and exact[0] not in spec.variables:
            exact = ["age"]
        candidates = numeric if set(numeric) & set(named) else numeric + (exact or named)
        if len(exact) == 1 and exact[0] in numeric:
            candidates = exact
    candidates = list(dict.fromkeys(candidates))
    if len(candidates) != 1:
        options = f" It could be {listing(map(repr, candidates))}." if candidates else ""
        raise DataError(f"Say which column is age, with age= or --age.{options}")
    return str(candidates[0])
