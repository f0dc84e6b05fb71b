"""A fitted serosurvey model: its curves, its plots and the summaries that papers report."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayessplines._algebra.types import Array
from bayessplines._data import values as cells
from bayessplines._data.table import as_frame, select
from bayessplines._errors import DataError, check_choice
from bayessplines._inference.curve import Caption, Curve, make_curve
from bayessplines._inference.fit import Fit
from bayessplines._inference.parameters import Values
from bayessplines._inference.passage import first_passage
from bayessplines._inference.profiles import (
    Profiles,
    as_grid,
    as_shares,
    as_time,
    grid_column,
    model_rows,
    typical_rows,
    unused_name,
)
from bayessplines._regression.surveys import plots
from bayessplines._regression.surveys.setup import BORN, SurveySetup, usable
from bayessplines._state import state_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_INTEGRATION_POINTS = 400


class SurveyFit(Fit[SurveySetup]):
    """A fitted `Seroprevalence` or `Catalytic` model.

    Its curves take a grid (by default 200 ages over the data), then `newdata`: a DataFrame or a
    dict of the other covariates, each row of which gets a curve. With ``average=True`` there is
    one curve, for a population made of those rows. In a model with `period`, a row gives either
    that column, for one date, or `born`, to follow a birth cohort.
    """

    def prevalence(
        self,
        ages: Any = None,
        newdata: Any = None,
        *,
        average: bool = False,
        apparent: bool = False,
    ) -> Curve:
        """The share who truly have antibodies or, if `apparent`, who would test positive."""
        profiles, frame = self._setup.profiles(self._state.design, ages, newdata, average)
        apparent = apparent and not self._setup.assay.is_perfect
        caption = Caption(
            "Apparent prevalence" if apparent else "Prevalence", profiles.axis, self._state.bands
        )
        slope = None if apparent else self._setup.prevalence_slope(self._state, profiles, frame)
        return make_curve(
            profiles.inputs,
            self._setup.prevalence(self._state, profiles, frame, apparent),
            caption,
            slope,
        )

    def force_of_infection(
        self, ages: Any = None, newdata: Any = None, *, average: bool = False
    ) -> Curve:
        """The rate at which the susceptible become infected, per unit of age.

        Under `Seroprevalence` it is π′/(1 - π), and is negative, with a warning, where prevalence
        falls. An average is weighted by who is still susceptible.
        """
        profiles, frame = self._setup.profiles(self._state.design, ages, newdata, average)
        caption = Caption("Force of infection", profiles.axis, self._state.bands, reference=0.0)
        return make_curve(profiles.inputs, self._setup.force(self._state, profiles, frame), caption)

    def check_prevalence(self, groups: int = 12, *, level: float = 0.95) -> pd.DataFrame:
        """Under `bayes`: the share positive by age group, with posterior predictive limits."""
        return plots.predictive_table(
            self._setup.data, self._setup.age, self.posterior_predictive(1000), groups, level
        )

    def plot_check(self, ax: Axes | None = None, *, groups: int = 12, level: float = 0.95) -> Axes:
        """Draw `check_prevalence`."""
        from bayessplines._plots import style, surveys

        return surveys.draw_predictive(
            style.axes(ax), self.check_prevalence(groups, level=level), self._setup.age, level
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
        newdata = self._setup.typical_rows(self._state.design) if newdata is None else newdata
        curves = [self.prevalence(ages, newdata)]
        has_force = len(self._setup.usual_quantities(self._state.design)) > 1
        if has_force and (ax is None or np.size(ax) > 1):  # type: ignore[arg-type]
            curves.append(self.force_of_infection(ages, newdata))
        apparent = (
            None if self._setup.assay.is_perfect else self.prevalence(ages, newdata, apparent=True)
        )
        look = plots.Look(level, simultaneous, draws, isotonic, self.method == "bayes")
        survey = self._setup.data if self._setup.has_rows or isotonic else None
        period, covariates = self._setup.timeline.period, self._state.design.covariates
        splitting = [c.name for c in covariates if c.span is None or c.name == period]
        return plots.usual_figure(ax, curves, apparent, survey, splitting, look)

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

        check_choice("quantity", quantity, self._setup.QUANTITIES)
        numeric = [
            c.name for c in self._state.design.covariates if c.span and c.name != self._setup.age
        ]
        against = against or self._setup.timeline.period or next(iter(numeric), None)
        if against is None:
            raise DataError("A surface needs a second numeric variable in the formula.")
        check_choice("variable", against, numeric)
        seen = np.column_stack(
            [cells.numbers(self._setup.data.rows[name]) for name in (self._setup.age, against)]
        )
        ages, second = (
            np.linspace(*self._setup.timeline.span, 60),
            np.linspace(seen[:, 1].min(), seen[:, 1].max(), 40),
        )
        held = (
            typical_rows(self._state.design, (), False)
            if newdata is None
            else as_frame(newdata, "newdata")
        )
        curve = getattr(self, quantity)(
            ages, held.iloc[[0] * len(second)].assign(**{against: second})
        )
        labels = (self._setup.age, against, state_of(curve).caption.quantity)
        return surveys.draw_surface(
            style.axes(ax), ages, second, curve.estimate.reshape(len(second), -1), seen, labels
        )

    def standardized_prevalence(self, population: Any, weights: str | None = None) -> Curve:
        """The true prevalence in a population: a table of ages and the other covariates.

        `weights` names its column of numbers of people; by default each row counts once.
        """
        table, design = as_frame(population, "population"), self._state.design
        frame = model_rows(
            design,
            table,
            dict.fromkeys([self._setup.age, *(c.name for c in design.covariates)]),
            "population",
        )
        cells.non_negative(frame[self._setup.age], "ages")
        sizes = np.ones(len(frame))
        if weights is not None:
            sizes = cells.non_negative(select(table, [weights])[weights], "weights")
        if not sizes.any():
            raise DataError("The population is empty: every weight is 0.")
        self._setup.warn_outside(self._state.design, frame)
        predictor, link = self._setup.true_prevalence(design, frame)
        predictor = usable(self._state, predictor)
        values = self._state.parameters.of_function(
            lambda theta: link.probability(predictor(theta)) @ (sizes / sizes.sum())[:, None],
            self._setup.cost(self._state, predictor),
        )
        return make_curve(
            pd.DataFrame(index=[0]),
            values,
            Caption("Standardized prevalence", None, self._state.bands),
        )

    def risk(self, start: float, ages: Any, newdata: Any = None, *, average: bool = False) -> Curve:
        """The risk of infection by each of `ages`, for someone not yet infected at `start`."""
        first, grid = as_time(start, "start"), as_grid(ages, "ages")
        if (grid < first).any():
            raise DataError(f"ages must not be below start, {start:g}.")
        profiles, frame = self._lifetime(np.append(first, grid), newdata, average)
        values = self._from_never(
            profiles, frame, lambda s: 1 - s[..., 1:] / np.maximum(s[..., :1], 1e-300), top=1.0
        )
        return self._summary_curve(
            f"Risk of infection from age {start:g}", profiles, self._setup.age, grid, values
        )

    def quantile(self, p: Any, newdata: Any = None, *, average: bool = False) -> Curve:
        """The age by which a share `p` is infected; infinite if beyond the ages surveyed."""
        shares, ages = as_shares(p), self._from_birth(None)
        profiles, frame = self._lifetime(ages, newdata, average)

        def age_reached(remaining: Array) -> Array:
            hazard = np.maximum.accumulate(-np.log(np.maximum(remaining, 1e-300)), axis=-1)
            return first_passage(np.append(0, ages[1:]), hazard, shares, steps=False)

        values = self._from_never(profiles, frame, age_reached)
        return self._summary_curve(
            "Age at infection", profiles, unused_name("p", profiles.rows), shares, values
        )

    def mean_age_at_infection(
        self, newdata: Any = None, *, upper_age: float | None = None, average: bool = False
    ) -> Curve:
        """Among those infected by `upper_age`, which is by default the oldest age surveyed."""
        ages = self._from_birth(upper_age)
        profiles, frame = self._lifetime(ages, newdata, average)

        def mean(remaining: Array) -> Array:
            last = remaining[..., -1:]
            return np.trapezoid(remaining - last, ages)[..., None] / np.maximum(1 - last, 1e-300)

        rows = profiles.rows if profiles.shares is None else pd.DataFrame(index=[0])
        rows = rows.assign(upper_age=ages[-1])
        caption = Caption(
            "Mean age at infection", grid_column(rows, self._state.design), self._state.bands
        )
        return make_curve(rows, self._from_never(profiles, frame, mean, top=ages[-1]), caption)

    def _from_birth(self, upper_age: float | None) -> Array:
        """Ages from just above zero, where a logarithm of age is still finite."""
        oldest = (
            self._setup.default_grid()[-1] if upper_age is None else as_time(upper_age, "upper_age")
        )
        return oldest * np.maximum(np.linspace(0, 1, _INTEGRATION_POINTS), 1e-6) ** 1.5

    def _lifetime(self, ages: Array, newdata: Any, average: bool) -> tuple[Profiles, pd.DataFrame]:
        """One person's life, so a cohort and not a date."""
        profiles, frame = self._setup.profiles(
            self._state.design, ages, newdata, average, warn=False
        )
        period = self._setup.timeline.period
        if period is not None and period in profiles.rows:
            raise DataError(
                f"This follows a cohort through life: give {BORN!r} in newdata, not {period!r}."
            )
        self._setup.warn_outside(
            self._state.design,
            frame[frame[self._setup.age] >= min(self._setup.timeline.span[0], ages.max())],
        )
        return profiles, frame

    def _from_never(
        self,
        profiles: Profiles,
        frame: pd.DataFrame,
        function: Callable[[Array], Array],
        top: float | None = None,
    ) -> Values:
        """A function of the share never infected, by draw, row and age. It may have a `top`."""
        never, cost = self._setup.never_infected(self._state, frame, exact=top is not None)

        def values(theta: Array) -> Array:
            remaining = profiles.reduce(never(theta)).reshape(len(theta), -1, len(profiles.grid))
            return function(remaining).reshape(len(theta), -1)

        if top is None:
            return self._state.parameters.of_function(values, cost)
        return self._setup.share(self._state, values, cost, top)

    def _summary_curve(
        self, quantity: str, profiles: Profiles, axis: str, grid: Array, values: Values
    ) -> Curve:
        inputs = Profiles(profiles.rows, axis, grid, profiles.shares).inputs
        return make_curve(inputs, values, Caption(quantity, axis, self._state.bands))
