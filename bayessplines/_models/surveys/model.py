"""What the serosurvey models share: age bands, the assay, overdispersion and the design."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar, cast

import numpy as np

from bayessplines._errors import DataError, FitWarning, listing
from bayessplines._fitting.options import MixedOptions, PenalizedOptions
from bayessplines._inference.fitted import FittedModel
from bayessplines._inference.profiles import unused_name
from bayessplines._models.model import Built, Model
from bayessplines._models.surveys import components
from bayessplines._models.surveys.age_bands import band_columns, read_bands
from bayessplines._models.surveys.assay import Assay
from bayessplines._models.surveys.checks import beyond_the_assay
from bayessplines._models.surveys.fit import SurveyFit
from bayessplines._models.surveys.mixture import TitreScale, with_components
from bayessplines._models.surveys.sampling import (
    describe_design,
    levels_df,
    lone_levels,
    with_design,
)
from bayessplines._models.surveys.setup import SampleColumns, SurveySetup
from bayessplines._models.surveys.survey import Recording, Survey, read_survey
from bayessplines._pymc.terms import Variables
from bayessplines._terms.design import Design
from bayessplines._terms.formula import OutcomeSpec, refuse_outcome_as_covariate

_Setup = TypeVar("_Setup", bound=SurveySetup)


@dataclass(frozen=True)
class SurveyOptions:
    age_band: Any
    upper_age: float | None
    assay: Assay
    overdispersion: bool
    weights: str | None
    cluster: str | None
    strata: str | None

    def __post_init__(self) -> None:
        if not isinstance(self.overdispersion, bool | np.bool_):
            raise DataError("overdispersion must be True or False; its size is estimated.")
        if not all(isinstance(name, str | None) for name in self.design):
            raise DataError("weights=, cluster= and strata= take the names of columns of the data.")
        if self.overdispersion and self.design_based:
            raise DataError(
                "overdispersion cannot go with weights=, cluster= or strata=. Design-based bands "
                "allow for it already, if each row of counts lies within one cluster."
            )

    @property
    def design(self) -> tuple[str | None, ...]:
        return self.weights, self.cluster, self.strata

    @property
    def design_based(self) -> bool:
        return any(name is not None for name in self.design)

    def in_completed_years(self, survey: Survey) -> bool:
        return self.age_band in (None, 1) and survey.has_bands

    @property
    def no_posterior(self) -> str | None:
        if not self.design_based:
            return None
        return (
            "method='bayes' takes neither weights= nor cluster= nor strata=: a weighted likelihood "
            "is not the probability of the data, so its posterior would have the wrong width. Use "
            "'glmm'; or put the design's variables in the formula, the clusters as re(), and "
            "use standardized_prevalence()."
        )


class SurveyModel(Model[_Setup, SurveyFit]):
    """A model of test results, or of titres."""

    _FIT = SurveyFit

    def _read(
        self,
        outcome: OutcomeSpec,
        data: Any,
        variables: Sequence[str],
        age: str | None,
        options: SurveyOptions,
        from_birth: bool,
    ) -> tuple[Survey, list[FitWarning]]:
        """With age bands, the column `age` is set to their middles."""
        self._options, ends = options, band_columns(options.age_band)
        self._titre = None
        if outcome.wrapper == "Titre" and (options.overdispersion or not options.assay.is_perfect):
            raise DataError(
                "Titre() takes no sensitivity, specificity or overdispersion. It uses no cut-off, "
                "so no one is misclassified; for clusters, use re()."
            )
        needed = [name for name in variables if not (ends and name == age)]
        needed += [*ends, *(name for name in options.design if name is not None)]
        survey, cautions = read_survey(outcome, data, needed, ends[1:])
        if survey.titres is not None:
            self._titre = TitreScale(outcome.arguments[0].name, dilutions=survey.titres.dilutions)
        totals = [name for total in outcome.arguments[1:] for name in total.variables]
        is_column = outcome.wrapper == "Counts" and totals == [outcome.arguments[1].name]
        self._columns = SampleColumns(
            options.weights, totals[0] if is_column else None, options.cluster
        )
        refuse_outcome_as_covariate(outcome.arguments[:1], totals, variables, "Remove it there.")
        if options.weights is not None:
            survey, weightless = survey.weighted_by(options.weights)
            cautions += weightless
        if options.overdispersion and survey.totals.max() == 1:
            raise DataError(
                "Overdispersion cannot be estimated from one person to a row. Give the data as "
                "Counts(positives, totals), or model the clusters with re()."
            )
        width = unused_name("band width", survey.rows.columns)
        rows = survey.rows.assign(**{width: 0.0})
        if age is not None:
            rows[age], rows[width], own_cautions = read_bands(
                rows, age, options.age_band, options.upper_age, from_birth
            )
            cautions += own_cautions
        survey, impossible = self._possible(replace(survey, rows=rows))
        recording = Recording(
            tuple(variables),
            width,
            age if age and self._averages(survey, age, width) else None,
            self._steep_at_birth,
            bool(options.overdispersion),
            options.design_based,
        )
        survey = replace(survey, recording=recording)
        survey, doubts = with_design(survey, options.cluster, options.strata)
        cautions += doubts
        if not options.assay.is_perfect:
            ages = np.zeros(len(survey.rows)) if age is None else survey.rows[age].to_numpy()
            cautions += beyond_the_assay(survey, ages, options.assay)
        return survey, [*cautions, *impossible]

    def _averages(self, survey: Survey, age: str, width: str) -> bool:
        """Whether prevalence is averaged over the bands, or else taken at their middles."""
        return bool(survey.rows[width].any())

    @property
    def _steep_at_birth(self) -> bool:
        return False

    def _completed(self, design: Design, cautions: Sequence[FitWarning]) -> Built:
        titres = self._state.data.titres
        if titres is not None:
            design = with_components(
                design, titres, self._state.data.weights, self._state.likelihood
            )
        return Built(design, self._state.likelihood(design), cautions)

    def _cautions(self, fitted: FittedModel) -> list[FitWarning]:
        cautions: list[FitWarning] = [*lone_levels(levels_df(self._state.data, fitted.design))]
        if self._titre and not fitted.estimate.own_likelihood:
            cautions += components.cautions(fitted)
        return cautions

    def _final_setup(self, fitted: FittedModel[_Setup]) -> _Setup:
        setup = cast(_Setup, components.with_cutoff(fitted)) if self._titre else fitted.setup
        return replace(setup, columns=self._columns, levels_df=levels_df(setup.data, fitted.design))

    def _maximize(self, built: Built, options: PenalizedOptions | MixedOptions) -> FittedModel:
        informed = [extra.name for extra in built.design.auxiliaries if extra.informed]
        if self._options.overdispersion and informed:
            raise DataError(
                f"A quasi-likelihood cannot be weighed against a prior on {listing(informed)}. "
                "Give a fixed value, or fit the overdispersed model with method='bayes'."
            )
        return super()._maximize(built, options)

    def _possible(self, survey: Survey) -> tuple[Survey, Sequence[FitWarning]]:
        """The survey without the rows that the model gives no probability."""
        return survey, []

    def _observe(self, variables: Variables) -> None:
        from bayessplines._models.surveys.observed_variable import observe

        observe(self._state, variables)

    def _default_criterion(self) -> str:
        if self._titre:
            return "aic"
        return "gcv" if self._options.overdispersion else "ubre"

    def _survey_facts(self, method: str, *own: tuple[str, str]) -> list[tuple[str, str]]:
        survey, options, family = self._state.data, self._options, "binomial"
        if options.overdispersion:
            family = "beta-binomial" if method == "bayes" else "quasi-binomial"
        if self._titre:
            family = f"two normal components of log {self._titre.name}"
        facts = [("Likelihood", family), *own, ("Data", survey.describe())]
        if options.age_band:
            ends = " to ".join(band_columns(options.age_band))
            facts.append(("Age bands", ends or f"{options.age_band:g} wide"))
        elif survey.has_bands:
            words = "whole ages are read as completed years (for exact ages, give age_band=0)"
            facts.append(("Age bands", words))
        if not options.assay.is_perfect:
            se, sp = options.assay.sensitivity.words, options.assay.specificity.words
            facts.append(
                ("Assay", f"sensitivity {se}, specificity {sp}; curves are of true prevalence")
            )
        if options.design_based:
            roles = zip(("weights", "clusters", "strata"), options.design, strict=True)
            *parts, last = [f"{role} {name}" for role, name in roles if name]
            listed = " and ".join(filter(None, [", ".join(parts), last]))
            facts.append(("Variance", f"design-based, with {listed}"))
            if words := describe_design(survey):
                facts.append(("Design", words))
        return facts
