"""What the two models of a serosurvey share: the likelihood, and the rows behind a curve."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self, TypeAlias

import numpy as np
import pandas as pd
from scipy import sparse

from bayessplines._algebra.matrices import DesignMatrix
from bayessplines._algebra.types import Array
from bayessplines._data import values
from bayessplines._data.table import as_frame
from bayessplines._errors import Caution, DataError, FitWarning, listing
from bayessplines._inference.averages import over_groups
from bayessplines._inference.bands import EXPIT, FewerDfBand, Transform
from bayessplines._inference.fitted import FittedModel, Setup, Shares, fingerprint
from bayessplines._inference.parameters import Values
from bayessplines._inference.profiles import (
    Profiles,
    as_grid,
    cross,
    model_rows,
    typical_rows,
    warn_outside,
)
from bayessplines._likelihoods.base import Likelihood
from bayessplines._likelihoods.beta_binomial import BetaBinomial
from bayessplines._likelihoods.binomial import Binomial
from bayessplines._likelihoods.links import LINKS, Link
from bayessplines._likelihoods.measured import Measured
from bayessplines._likelihoods.mixture import Mixture
from bayessplines._likelihoods.predictor_map import PredictorMap
from bayessplines._models.surveys.age_bands import called_age, unit_of_age
from bayessplines._models.surveys.assay import Assay
from bayessplines._models.surveys.binning import binned
from bayessplines._models.surveys.checks import Residuals, misfit
from bayessplines._models.surveys.corrected_prevalence import through_the_test
from bayessplines._models.surveys.mixture import TitreScale, component_columns
from bayessplines._models.surveys.sampling import by_age_group
from bayessplines._models.surveys.survey import CORRELATION, Survey
from bayessplines._terms.design import Design

BORN = "born"
SurveyFitted: TypeAlias = "FittedModel[SurveySetup]"


@dataclass(frozen=True)
class Timeline:
    """Which columns could be age, which is the survey's date, and the ages that were surveyed."""

    candidates: tuple[str, ...]
    period: str | None
    span: tuple[float, float] = (0.0, 0.0)
    completed: bool = False
    """Whether the survey's ages were in completed years."""
    whole: bool = False
    """Whether they were whole years that the model took as plain numbers."""

    @property
    def age(self) -> str | None:
        return self.candidates[0] if len(self.candidates) == 1 else None

    @property
    def unit(self) -> str | None:
        return None if self.age is None else unit_of_age(self.age, self.span[1])

    @property
    def age_label(self) -> str:
        """For an axis."""
        age = self.require_age()
        if self.unit is None or not called_age(age):
            return age
        plain = age.lower() in ("age", f"age_{self.unit}", f"age_{self.unit}s")
        return f"{'Age' if plain else age} ({self.unit}s)"

    @property
    def rate_unit(self) -> str:
        return f"per {self.unit or f'unit of {self.age}'}"

    def require_age(self) -> str:
        if self.age is not None:
            return self.age
        if not self.candidates:
            raise DataError(
                "The formula has no numeric variable to serve as age, so it has no curve. If one "
                "of its columns is age, name it with age= or --age."
            )
        raise DataError(
            f"The formula has several numeric variables ({listing(self.candidates)}). Say which "
            f"is age, as in Seroprevalence(..., age={self.candidates[0]!r}) or --age."
        )


@dataclass(frozen=True)
class SampleColumns:
    """The names of the data's columns of sampling weights, numbers tested and clusters."""

    weights: str | None = None
    totals: str | None = None
    cluster: str | None = None

    def sizes(self, newdata: Any) -> Array | None:
        """What each row of a table like the survey's own stands for."""
        names = [name for name in (self.weights, self.totals) if name is not None]
        if newdata is None or not names:
            return None
        table = as_frame(newdata, "newdata", names)
        found = [values.non_negative(table[name], "weights") for name in names if name in table]
        if found and not np.prod(found, axis=0).any():
            raise DataError("There is no one to average over: every weight in newdata is 0.")
        return np.prod(found, axis=0) if found else None


@dataclass(frozen=True, eq=False, kw_only=True)
class SurveySetup(Setup[Survey]):
    timeline: Timeline
    dates: Array
    """Those of the first survey, the last, and up to two between; none without `period`."""
    assay: Assay
    titre: TitreScale | None = None
    tested: float = 0.0
    """The number of people, kept where the rows are not."""
    columns: SampleColumns = SampleColumns()
    levels_df: pd.DataFrame | None = None
    """Each `variable` and `level` that only some clusters have, with its variance's `df`."""
    kept_table: pd.DataFrame | None = None
    """The table of prevalence, kept where the rows are not."""

    QUANTITIES = ("prevalence", "force_of_infection")

    @abstractmethod
    def true_prevalence(self, design: Design, frame: pd.DataFrame) -> tuple[PredictorMap, Link]: ...

    @abstractmethod
    def force(self, fitted: SurveyFitted, profiles: Profiles, frame: pd.DataFrame) -> Values: ...

    @abstractmethod
    def force_function(self, design: Design, frame: pd.DataFrame) -> Callable[[Array], Array]:
        """From a stack of parameter vectors to the force of infection on each row."""

    @abstractmethod
    def prevalence_slope(
        self, fitted: SurveyFitted, profiles: Profiles, frame: pd.DataFrame
    ) -> Callable[[str], Values]: ...

    @abstractmethod
    def never_infected(
        self, fitted: SurveyFitted, profiles: Profiles, frame: pd.DataFrame, rising: bool = True
    ) -> tuple[Callable[[Array], Array], int]:
        """The share as a function of the parameters, and the `cost` of that.

        The grid runs up from birth. With `rising`, infection is never undone along it.
        """

    def risk(self, fitted: SurveyFitted, function: Callable[[Array], Array], cost: int) -> Values:
        return fitted.parameters.of_function(function, cost)

    def tested_prevalence(self, design: Design) -> tuple[PredictorMap, Link]:
        """In each of the survey's cells, the chance of a positive result or the higher titres."""
        return self._seen(design, self.assay if self.titre is None else Assay.of(1.0, 1.0))

    def _seen(self, design: Design, assay: Assay) -> tuple[PredictorMap, Link]:
        cells = self.data.cells
        predictor, link = self.true_prevalence(design, cells.points)
        if self.data.recording.banded is None and assay.is_perfect:
            return predictor, link
        return Measured(predictor, link, cells.averaging, assay.columns(design)), LINKS["logit"]

    def likelihood(self, design: Design) -> Likelihood:
        survey, cells, own = self.data, self.data.cells, self.data.recording
        predictor, link = self.tested_prevalence(design)
        if survey.titres is not None:
            rows = survey.titres, cells.counts.cell, survey.weights, survey.clusters
            components = component_columns(design)
            return Mixture(predictor, link, components, *rows, own.design_based, survey.strata)
        if CORRELATION in design.auxiliaries:
            correlation = design.auxiliary(CORRELATION.name, len(cells.counts.cell))
            return BetaBinomial(predictor, correlation, cells.counts, link)
        return Binomial(predictor, cells.counts, link, own.overdispersion, own.design_based)

    def binned_likelihood(self, design: Design) -> Likelihood | None:
        survey, age = self.data, self.timeline.age
        if age is None or self.titre or survey.recording.overdispersion:
            return None
        few = binned(survey, age)
        try:
            return None if few is None else replace(self, observed=few).likelihood(design)
        except DataError:  # a term, such as re(age), has no value between the data's ages
            return None

    def residual_rows(self) -> pd.DataFrame:
        return self.data.cells.rows

    def for_bayes(self, design: Design) -> Design:
        if not self.data.recording.overdispersion:
            return design
        return replace(design, auxiliaries=(*design.auxiliaries, CORRELATION))

    def outcomes(self) -> Array:
        titres = self.data.titres
        return self.data.positives.astype(np.int64) if titres is None else np.exp(titres.readings)

    def fingerprint(self) -> str:
        if (titres := self.data.titres) is not None:
            return fingerprint("titres", self.data.rows.index, titres.values, titres.side)
        return fingerprint("counts", self.data.rows.index, self.data.positives, self.data.totals)

    @property
    def age(self) -> str:
        return self.timeline.require_age()

    def axis(self, design: Design) -> str:
        return self.age

    def default_grid(self) -> Array:
        self.timeline.require_age()
        return np.linspace(*self.timeline.span, 200)

    def typical_rows(self, design: Design) -> pd.DataFrame:
        """With `period`, a curve for each of a few surveys."""
        period, dates = self.timeline.period, self.dates
        if period is None:
            return super().typical_rows(design)
        if len(dates) == 1:
            return self.typical_covariates(design).assign(**{period: dates[0]})
        held = typical_rows(design, [self.age], by_level=False)
        return held.iloc[[0] * len(dates)].assign(**{period: dates}).reset_index(drop=True)

    def typical_covariates(self, design: Design) -> pd.DataFrame:
        """All but age and the date."""
        clocks = [name for name in (self.timeline.age, self.timeline.period) if name]
        return typical_rows(design, clocks, by_level=True)

    def observed_shares(self, quantity: str, chosen: Array | None = None) -> Shares | None:
        if quantity != "prevalence" or not (self.assay.is_perfect and self.has_rows):
            return None
        return by_age_group(self.data, self.age, chosen)

    def usual_force(self, fitted: SurveyFitted) -> tuple[Profiles, Values]:
        """That of the usual figure, without any warning."""
        ages, rows = self.default_grid()[1:], self.typical_rows(fitted.design)
        _, profiles, frame = self.profiles(fitted, ages, rows, average=False, warn=False)
        return profiles, self.force(fitted, profiles, frame)

    def remarks(self, fitted: SurveyFitted) -> list[Caution]:
        if self.timeline.age is None or fitted.estimate.own_priors:
            return []
        return misfit(self.residuals(fitted), self.age, self.remedies_for_misfit())

    def remedies_for_misfit(self) -> list[str]:
        return ["let the curve in age bend more"]

    def residuals(self, fitted: SurveyFitted) -> Residuals:
        fitted.require_our_likelihood()
        return Residuals.of(fitted, self.data, *self._seen(fitted.design, self.assay))

    def force_cautions(self, profiles: Profiles, force: Values) -> list[FitWarning]:
        """Those to be raised whenever the force is asked for."""
        return []

    def first_informed_age(self, design: Design) -> float:
        """Below it, the model's curve in age rests on no data."""
        return self.timeline.span[0]

    def covered(self) -> dict[str, tuple[float, float]]:
        """Ranges that the survey covers, though a basis built on points inside them does not."""
        return {self.timeline.age: self.timeline.span} if self.timeline.age else {}

    def warn_outside(self, design: Design, frame: pd.DataFrame) -> None:
        covered, frame = self.covered(), frame.copy()
        for covariate in design.covariates:
            if covariate.span is not None and covariate.name in covered:
                x, (low, high) = values.numbers(frame[covariate.name]), covered[covariate.name]
                inside = (low <= x) & (x <= high)
                frame[covariate.name] = np.where(inside, x.clip(*covariate.span), x)
        warn_outside(design.predictors[0].along_covariates, frame)

    def profiles(
        self, fitted: SurveyFitted, ages: Any, newdata: Any, average: bool, warn: bool = True
    ) -> tuple[SurveyFitted, Profiles, pd.DataFrame]:
        """The fit to use, the user's rows crossed with the ages, and the table to evaluate."""
        design = fitted.design
        grid = self.default_grid() if ages is None else as_grid(ages, "ages")
        period = self.timeline.period
        needed = [c.name for c in design.covariates if c.name != self.age]
        columns = [] if newdata is None else as_frame(newdata, "newdata", [*needed, BORN]).columns
        by_cohort = period is not None and period not in columns and BORN in columns
        needed = [BORN if by_cohort and name == period else name for name in needed]
        rows = self.dated_rows(design, newdata, needed)
        sizes = self.columns.sizes(newdata) if average else None
        profiles = cross(rows, self.age, grid, average, sizes)
        fitted, profiles = over_groups(fitted, profiles)
        frame = profiles.frame
        if by_cohort:
            frame[period] = values.finite(frame.pop(BORN)) + frame[self.age]
        if warn:
            self.warn_outside(design, frame)
        return fitted, profiles, frame

    def dated_rows(
        self, design: Design, given: Any, needed: Sequence[str], role: str = "newdata"
    ) -> pd.DataFrame:
        """The user's rows. If there was only one survey, they need not give its date."""
        period = self.timeline.period
        if period in needed and len(self.dates) == 1:
            given = pd.DataFrame(index=[0]) if given is None else as_frame(given, role, needed)
            if period not in given:
                given = given.assign(**{str(period): self.dates[0]})
        return model_rows(design, given, needed, role)

    def with_own_df(self, fitted: SurveyFitted, profiles: Profiles, found: Values) -> Values:
        """With wider limits for the levels that few clusters have; or none, if only one has."""
        if self.levels_df is None:
            return found
        rows, df = profiles.rows, np.full(len(profiles.rows), fitted.parameters.df)
        for name, own in self.levels_df.groupby("variable"):
            if name in rows and (profiles.shares is None or rows[name].nunique() == 1):
                known = dict(zip(own["level"], own["df"], strict=True))
                df = np.fmin(df, rows[name].map(values.label).map(known).to_numpy(float))
        df = np.repeat(df if profiles.shares is None else df[:1], len(profiles.grid))
        if (df == fitted.parameters.df).all():
            return found
        return replace(found, band=FewerDfBand(found.band, fitted.parameters.df, df))

    def cost(self, fitted: SurveyFitted, predictor: PredictorMap) -> int:
        """Roughly the memory that evaluating `predictor` needs for one draw."""
        return len(predictor)

    def corrected(self, fitted: SurveyFitted, prevalence: Values) -> Values:
        """A true prevalence, with limits that allow for the test's errors."""
        if self.titre:
            return prevalence
        tested = self.data.totals.sum() if self.has_rows else self.tested
        return through_the_test(fitted, self.assay, tested, prevalence)

    def without_rows(self, fitted: SurveyFitted) -> tuple[Self, list[Caution]]:
        tested = float(self.data.totals.sum()) if self.has_rows else self.tested
        return replace(self, observed=None, tested=tested), []

    def prevalence(
        self, fitted: SurveyFitted, profiles: Profiles, frame: pd.DataFrame, apparent: bool
    ) -> Values:
        values = self._linearized(fitted, profiles, frame, apparent)
        return values if apparent else self.corrected(fitted, values)

    def _linearized(
        self, fitted: SurveyFitted, profiles: Profiles, frame: pd.DataFrame, apparent: bool
    ) -> Values:
        predictor, link = self.true_prevalence(fitted.design, frame)
        if apparent:
            each = sparse.eye_array(len(frame), format="csr")
            predictor = Measured(predictor, link, each, self.assay.columns(fitted.design))
            link = LINKS["logit"]
        predictor = usable(fitted, predictor)
        if profiles.shares is not None:
            each_age = sparse.eye_array(len(profiles.grid))
            means = sparse.kron(profiles.shares[None], each_age, format="csr")
            return self.mean_share(fitted, predictor, link, means)
        if isinstance(predictor, DesignMatrix):
            return fitted.parameters.of_linear(predictor, Transform(link.probability, link.slope))
        return fitted.parameters.of_function(
            lambda theta: link.probability(predictor(theta)), self.cost(fitted, predictor)
        )

    def mean_share(
        self, fitted: SurveyFitted, predictor: PredictorMap, link: Link, means: sparse.csr_array
    ) -> Values:
        """Weighted means of the shares positive, one for each row of `means`.

        Under `pl` and `glmm` they are linearized on the logit scale.
        """
        if fitted.parameters.bayesian:
            return fitted.parameters.of_function(
                lambda theta: (means @ link.probability(predictor(theta)).T).T,
                self.cost(fitted, predictor),
            )
        logit = Measured(predictor, link, means, Assay.of(1.0, 1.0).columns(fitted.design))
        return fitted.parameters.of_linear(logit.tangent(fitted.estimate.theta), EXPIT)


def usable(fitted: SurveyFitted, predictor: PredictorMap) -> PredictorMap:
    """Gaussian draws distort a predictor that is not linear, so they go through its tangent."""
    return predictor if fitted.parameters.bayesian else predictor.tangent(fitted.estimate.theta)


def survey_dates(rows: pd.DataFrame, period: str | None) -> Array:
    if period is None:
        return np.zeros(0)
    dates = np.unique(values.numbers(rows[period]))
    return dates[np.unique(np.linspace(0, len(dates) - 1, 4).round().astype(int))]
