"""Prevalence and force of infection from a fitted serosurvey model, and their plots."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import sparse

from bayessplines._algebra.columns import Columns
from bayessplines._algebra.types import Array
from bayessplines._data import values as cells
from bayessplines._data.table import as_frame
from bayessplines._errors import DataError, check_choice, listing
from bayessplines._inference.bands import Transform
from bayessplines._inference.curve import Caption, Curve
from bayessplines._inference.fit import Fit, Result
from bayessplines._inference.fitted import refuse_without_rows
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
from bayessplines._likelihoods.index import Index
from bayessplines._likelihoods.links import LINKS, Link
from bayessplines._likelihoods.measured import Measured
from bayessplines._regression import survey_plots
from bayessplines._regression.assay import Assay
from bayessplines._regression.survey import Survey
from bayessplines._regression.survey_likelihood import Cells

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

BORN = "born"


@dataclass(frozen=True)
class Timeline:
    """Which columns could be age, which is the survey's date, and the ages that were surveyed."""

    candidates: tuple[str, ...]
    period: str | None
    span: tuple[float, float] = (0.0, 0.0)

    @property
    def age(self) -> str | None:
        return self.candidates[0] if len(self.candidates) == 1 else None

    def require_age(self) -> str:
        if self.age is not None:
            return self.age
        if not self.candidates:
            raise DataError("The formula has no numeric variable to serve as age. Use predict().")
        raise DataError(
            f"The formula has several numeric variables ({listing(self.candidates)}). Say which "
            f"is age, as in Seroprevalence(..., age={self.candidates[0]!r}) or --age."
        )


class SurveyCurves(Fit):
    """A fitted `Seroprevalence` or `Catalytic` model.

    Its curves take a grid (by default 200 ages over the data), then `newdata`: a DataFrame or a
    dict of the other covariates, each row of which gets a curve. With ``average=True`` there is
    one curve, for a population made of those rows. In a model with `period`, a row gives either
    that column, for one date, or `born`, to follow a birth cohort.
    """

    _QUANTITIES = ("prevalence", "force_of_infection")
    _survey: Survey = cached_property(refuse_without_rows)  # type: ignore[assignment]

    def __init__(self, result: Result, survey: Survey, timeline: Timeline, assay: Assay) -> None:
        super().__init__(result)
        self._survey, self._timeline, self._assay = survey, timeline, assay

    @abstractmethod
    def _true_prevalence(self, frame: pd.DataFrame) -> tuple[Index, Link]: ...

    @abstractmethod
    def _force_values(self, profiles: Profiles, frame: pd.DataFrame) -> Values: ...

    @abstractmethod
    def _prevalence_slope(
        self, profiles: Profiles, frame: pd.DataFrame, variable: str
    ) -> Values: ...

    def prevalence(
        self,
        ages: Any = None,
        newdata: Any = None,
        *,
        average: bool = False,
        apparent: bool = False,
    ) -> Curve:
        """The share who truly have antibodies or, if `apparent`, who would test positive."""
        profiles, frame = self._profiles(ages, newdata, average)
        apparent = apparent and not self._assay.is_perfect
        caption = Caption(
            "Apparent prevalence" if apparent else "Prevalence", profiles.axis, self._fitted.bands
        )
        slope = None if apparent else lambda name: self._prevalence_slope(profiles, frame, name)
        return Curve(
            profiles.inputs, self._prevalence_values(profiles, frame, apparent), caption, slope
        )

    def force_of_infection(
        self, ages: Any = None, newdata: Any = None, *, average: bool = False
    ) -> Curve:
        """The rate at which the susceptible become infected, per unit of age.

        Under `Seroprevalence` it is π′/(1 - π), and is negative, with a warning, where prevalence
        falls. An average is weighted by who is still susceptible.
        """
        profiles, frame = self._profiles(ages, newdata, average)
        caption = Caption("Force of infection", profiles.axis, self._fitted.bands, reference=0.0)
        return Curve(profiles.inputs, self._force_values(profiles, frame), caption)

    def check_prevalence(self, groups: int = 12, *, level: float = 0.95) -> pd.DataFrame:
        """Under `bayes`: the share positive by age group, with posterior predictive limits."""
        return survey_plots.predictive_table(
            self._survey, self._axis, self.posterior_predictive(1000), groups, level
        )

    def plot_check(self, ax: Axes | None = None, *, groups: int = 12, level: float = 0.95) -> Axes:
        """Draw `check_prevalence`."""
        from bayessplines._plots import style, surveys

        return surveys.draw_predictive(
            style.axes(ax), self.check_prevalence(groups, level=level), self._axis, level
        )

    def plot(
        self,
        ax: Axes | Sequence[Axes] | None = None,
        *,
        ages: Any = None,
        newdata: Any = None,
        level: float | Sequence[float] | None = None,
        simultaneous: bool = False,
        draws: int = 0,
        isotonic: bool = False,
    ) -> Figure:
        """Prevalence over the observed proportions, and the force of infection beneath it.

        Parameters
        ----------
        ax
            Two Axes, or one for prevalence alone; by default a new figure.
        newdata
            By default each level of the factors, with other covariates at their medians.
        level
            By default nested 50%, 80% and 95% bands for one curve, and 95% for several.
        draws
            How many draws to show as thin lines.
        isotonic
            Whether to add the best-fitting step function that never falls.
        """
        newdata = self._typical_rows() if newdata is None else newdata
        curves = [self.prevalence(ages, newdata)]
        if len(self._usual_quantities()) > 1 and (ax is None or np.size(ax) > 1):  # type: ignore[arg-type]
            curves.append(self.force_of_infection(ages, newdata))
        apparent = None if self._assay.is_perfect else self.prevalence(ages, newdata, apparent=True)
        look = survey_plots.Look(level, simultaneous, draws, isotonic, self.method == "bayes")
        survey = self._survey if self._has_rows or isotonic else None
        return survey_plots.usual_figure(ax, curves, apparent, survey, self._splitting, look)

    def plot_surface(
        self,
        quantity: str = "prevalence",
        against: str | None = None,
        newdata: Any = None,
        *,
        ax: Axes | None = None,
    ) -> Axes:
        """A quantity over age and a second number, by default `period`.

        It is blank outside the data. `newdata` is one row of any other covariates.
        """
        from bayessplines._plots import style, surveys

        check_choice("quantity", quantity, self._QUANTITIES)
        numeric = [
            c.name for c in self._fitted.design.covariates if c.span and c.name != self._axis
        ]
        against = against or self._timeline.period or next(iter(numeric), None)
        if against is None:
            raise DataError("A surface needs a second numeric variable in the formula.")
        check_choice("variable", against, numeric)
        seen = np.column_stack(
            [cells.numbers(self._survey.rows[name]) for name in (self._axis, against)]
        )
        ages, second = (
            np.linspace(*self._timeline.span, 60),
            np.linspace(seen[:, 1].min(), seen[:, 1].max(), 40),
        )
        held = (
            typical_rows(self._fitted.design, (), False)
            if newdata is None
            else as_frame(newdata, "newdata")
        )
        curve = getattr(self, quantity)(
            ages, held.iloc[[0] * len(second)].assign(**{against: second})
        )
        labels = (self._axis, against, curve._caption.quantity)
        return surveys.draw_surface(
            style.axes(ax), ages, second, curve.estimate.reshape(len(second), -1), seen, labels
        )

    @property
    def _axis(self) -> str:
        return self._timeline.require_age()

    @property
    def _needed(self) -> list[str]:
        return [c.name for c in self._fitted.design.covariates if c.name != self._axis]

    @property
    def _splitting(self) -> list[str]:
        """The columns by which the observed proportions can be shown apart."""
        return [
            c.name
            for c in self._fitted.design.covariates
            if c.span is None or c.name == self._timeline.period
        ]

    def _default_grid(self, quantity: str) -> Array:
        self._timeline.require_age()
        return np.linspace(*self._timeline.span, 200)

    @cached_property
    def _dates(self) -> Array:
        """Those of the first survey, the last, and up to two between; none without `period`."""
        if self._timeline.period is None:
            return np.zeros(0)
        dates = np.unique(cells.numbers(self._survey.rows[self._timeline.period]))
        return dates[np.unique(np.linspace(0, len(dates) - 1, 4).round().astype(int))]

    def _likelihood_of_rows(self) -> Likelihood:
        own = Cells.of(self._survey)
        return own.likelihood(self._fitted.design, *self._true_prevalence(own.points), self._assay)

    def _typical_rows(self) -> pd.DataFrame:
        """With `period`, a curve for each of a few surveys."""
        period = self._timeline.period
        if period is None:
            return super()._typical_rows()
        dates = self._dates
        held = typical_rows(self._fitted.design, [self._axis], by_level=False)
        return held.iloc[[0] * len(dates)].assign(**{period: dates}).reset_index(drop=True)

    def _draw_observed(self, ax: Axes, quantity: str) -> None:
        if quantity == "prevalence" and self._assay.is_perfect and self._has_rows:
            survey_plots.draw_groups(
                ax, self._survey, self._axis, pd.DataFrame(index=[0]), [], False
            )

    def _covered(self) -> dict[str, tuple[float, float]]:
        """Ranges that the survey covers, though a basis built on points inside them does not."""
        return {self._axis: self._timeline.span}

    def _warn_outside(self, frame: pd.DataFrame) -> None:
        design, covered, frame = self._fitted.design, self._covered(), frame.copy()
        for covariate in design.covariates:
            if covariate.span is not None and covariate.name in covered:
                x, (low, high) = cells.numbers(frame[covariate.name]), covered[covariate.name]
                frame[covariate.name] = np.where(
                    (low <= x) & (x <= high), x.clip(*covariate.span), x
                )
        warn_outside(design.predictors[0].along_covariates, frame)

    def _profiles(
        self, ages: Any, newdata: Any, average: bool, warn: bool = True
    ) -> tuple[Profiles, pd.DataFrame]:
        """The user's rows crossed with the ages, and the table on which the model is evaluated."""
        grid = self._default_grid("") if ages is None else as_grid(ages, "ages")
        period, needed = self._timeline.period, self._needed
        columns = [] if newdata is None else as_frame(newdata, "newdata", [*needed, BORN]).columns
        by_cohort = period is not None and period not in columns and BORN in columns
        needed = [BORN if by_cohort and name == period else name for name in needed]
        profiles = cross(
            model_rows(self._fitted.design, newdata, needed), self._axis, grid, average
        )
        frame = profiles.frame
        if by_cohort:
            frame[period] = cells.finite(frame.pop(BORN)) + frame[self._axis]
        if warn:
            self._warn_outside(frame)
        return profiles, frame

    def _usable(self, index: Index, link: Link) -> tuple[Index, Link]:
        """Gaussian draws distort an index that is not linear, so they go through its tangent."""
        return index if self.method == "bayes" else index.tangent(self._fitted.estimate.theta), link

    def _cost(self, index: Index) -> int:
        """Roughly the memory that evaluating `index` needs for one draw."""
        return len(index)

    def _prevalence_values(self, profiles: Profiles, frame: pd.DataFrame, apparent: bool) -> Values:
        index, link = self._true_prevalence(frame)
        if apparent:
            each = sparse.eye_array(len(frame), format="csr")
            index, link = (
                Measured(index, link, each, self._assay.columns(self._fitted.design)),
                LINKS["logit"],
            )
        index, parameters = self._usable(index, link)[0], self._fitted.parameters
        if isinstance(index, Columns) and profiles.shares is None:
            return parameters.of_linear(index, Transform(link.probability, link.slope))
        return parameters.of_function(
            lambda theta: profiles.reduce(link.probability(index(theta))), self._cost(index)
        )
