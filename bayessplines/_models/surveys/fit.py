"""A fitted serosurvey model: its curves, its plots and the summaries that papers report."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayessplines._data.table import as_frame
from bayessplines._data.types import TableLike
from bayessplines._errors import DataError, check_level, check_whole, warn
from bayessplines._inference.averages import for_whom
from bayessplines._inference.curve import Caption, Curve, make_curve
from bayessplines._inference.fit import Fit
from bayessplines._inference.newdata import Missing, NewData, columns_of
from bayessplines._inference.profiles import (
    as_grid,
    as_shares,
    as_time,
    grid_column,
    unused_name,
)
from bayessplines._models.surveys import checks, components, plots
from bayessplines._models.surveys.lifetime import Lifetime
from bayessplines._models.surveys.plots import surface
from bayessplines._models.surveys.population import Population, ageless_prevalence
from bayessplines._models.surveys.setup import BORN, SurveySetup

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class SurveyFit(Fit[SurveySetup]):
    """A fitted `Seroprevalence` or `Catalytic` model.

    Its curves take a grid (by default 200 ages over the data), then `newdata`: a DataFrame or a
    dict of the other covariates, each row of which gets a curve. With ``average=True`` there is
    one curve, for a population made of those rows. In a model with `period`, a row gives either
    that column, for one date, or `born`, to follow a birth cohort.

    The curves are `prevalence` and `force_of_infection`. Papers also report `quantile`,
    `mean_age_at_infection`, `risk`, `standardized_prevalence` and `reproduction_number`. `summary`
    says if the model does not fit, and `plot_check` shows where.

    Examples
    --------
    >>> import bayessplines as bs
    >>> data = bs.datasets.load("serosurvey")  # simulated
    >>> fit = bs.Seroprevalence("seropositive ~ s(age)", data).fit()
    >>> fit.quantile(0.5).estimate.round()
    array([14.])
    """

    def prevalence(
        self,
        ages: ArrayLike | None = None,
        newdata: TableLike | None = None,
        *,
        average: bool = False,
        apparent: bool = False,
        id: str | None = None,
        missing: Missing = "raise",
    ) -> Curve:
        """The share who truly have antibodies or, if `apparent`, who would test positive.

        Parameters
        ----------
        ages
            By default 200 over the range of the data. A model without age takes none.
        newdata
            The other covariates. Each row gets a curve.
        average
            Whether to give one curve, for a population made of those rows.
        apparent
            Whether to include the test's errors; for titres, those of the best cut-off.
        id
            A column of `newdata` that names each row, and stands for the covariates in the table.
        missing
            ``"blank"`` to give NaN for a row with an empty covariate, in place of an error.

        Returns
        -------
        Curve
            With `table`, `plot` and, under `Seroprevalence`, `derivative`.

        Examples
        --------
        >>> import bayessplines as bs
        >>> data = bs.datasets.load("serosurvey")  # simulated
        >>> fit = bs.Seroprevalence("seropositive ~ s(age)", data).fit()
        >>> fit.prevalence([5, 15, 40]).estimate.round(1)
        array([0.2, 0.5, 0.8])
        """
        rows = self._read_rows(newdata, average, id, missing)
        apparent = apparent and not self._setup.assay.is_perfect
        if ages is None and not self._setup.timeline.candidates:
            return rows.labelled(ageless_prevalence(self._state, rows.rows, average, apparent))
        fitted, profiles, frame = self._setup.profiles(self._state, ages, rows.rows, average)
        name = for_whom(
            "Apparent prevalence" if apparent else "Prevalence", fitted.design, profiles
        )
        slope = None if apparent else self._setup.prevalence_slope(fitted, profiles, frame)
        curve = make_curve(
            profiles.inputs,
            self._setup.prevalence(fitted, profiles, frame, apparent),
            Caption(name, profiles.axis, fitted.bands),
            slope,
        )
        return rows.labelled(curve)

    def force_of_infection(
        self,
        ages: ArrayLike | None = None,
        newdata: TableLike | None = None,
        *,
        average: bool = False,
        id: str | None = None,
        missing: Missing = "raise",
    ) -> Curve:
        """The rate at which the susceptible become infected, per unit of age.

        Under `Seroprevalence` it is π′/(1 - π), and is negative, with a warning, where prevalence
        falls. An average is weighted by who is still susceptible.

        Parameters
        ----------
        ages
            By default 200 over the range of the data.
        newdata
            The other covariates. Each row gets a curve.
        average
            Whether to give one curve, for a population made of those rows.
        id
            A column of `newdata` that names each row, and stands for the covariates in the table.
        missing
            ``"blank"`` to give NaN for a row with an empty covariate, in place of an error.

        Returns
        -------
        Curve
            Its `peak()` is the age of highest risk.

        Examples
        --------
        >>> import bayessplines as bs
        >>> data = bs.datasets.load("serosurvey")  # simulated
        >>> fit = bs.Seroprevalence("seropositive ~ s(age)", data).fit()
        >>> fit.force_of_infection(range(2, 30)).table(simultaneous=True).shape
        (28, 5)
        """
        rows = self._read_rows(newdata, average, id, missing)
        fitted, profiles, frame = self._setup.profiles(self._state, ages, rows.rows, average)
        force = self._setup.force(fitted, profiles, frame)
        for caution in self._setup.force_cautions(profiles, force):
            warn(caution)
        name = for_whom("Force of infection", fitted.design, profiles)
        caption = Caption(name, profiles.axis, fitted.bands, 0.0, focused=True)
        curve = make_curve(profiles.inputs, force, caption)
        return rows.labelled(curve)

    def check_prevalence(self, groups: int = 12, *, level: float = 0.95) -> pd.DataFrame:
        """The share positive by age group, with the limits that the model predicts for it.

        Under `bayes` they are posterior predictive. Otherwise they are their normal
        approximation, and allow for any overdispersion, weights and clusters.

        Parameters
        ----------
        groups
            The number of age groups, which are of about equal size.
        level
            The share of new surveys that the limits are to hold.

        Returns
        -------
        DataFrame
            Each group's mean `age`, `tested`, `observed`, `predicted`, `lower` and `upper`.
        """
        check_whole("groups", groups, 1)
        check_level(level)
        survey, age = self._setup.data, self._setup.age
        group = survey.equal_groups(age, groups)
        if self.method == "bayes":
            outcomes = self.posterior_predictive(1000)
            if self._setup.titre is not None:
                outcomes = outcomes > self._setup.titre.cutoff
            positive = [np.bincount(group, row) for row in outcomes]
            shares = np.array(positive) / np.bincount(group, survey.totals)
        else:
            shares = checks.simulated_shares(self._state, self._setup.residuals(self._state), group)
        return checks.predictive_table(survey, age, group, shares, level)

    def plot_check(self, ax: Axes | None = None, *, groups: int = 12, level: float = 0.95) -> Axes:
        """Draw `check_prevalence`.

        Parameters
        ----------
        ax
            Where to draw; by default a new figure.
        groups, level
            As in `check_prevalence`.

        Returns
        -------
        Axes
            With the observed shares as dots, and their predicted limits as bars.
        """
        from bayessplines._plots import style, surveys

        return surveys.draw_predictive(
            style.axes(ax), self.check_prevalence(groups, level=level), self._setup.age, level
        )

    def plot(
        self,
        ax: Axes | Sequence[Axes] | None = None,
        *,
        ages: ArrayLike | None = None,
        newdata: TableLike | None = None,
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
        ages
            By default 200 over the range of the data.
        newdata
            By default each level of the factors, with other covariates at their medians.
        level
            By default nested 50%, 80% and 95% bands for one curve, and 95% for several.
        simultaneous
            Whether the bands are to hold at all ages at once.
        draws
            How many draws to show as thin lines.
        isotonic
            Whether to add the best-fitting step function that never falls.

        Returns
        -------
        Figure
            The force's axis is set by the ages that the data inform, so it may leave the view.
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
        if titre := self._setup.titre:
            look = replace(look, note=f"circles: {titre.name} above {titre.cutoff:.3g}")
        survey = self._setup.data if self._setup.has_rows or isotonic else None
        period, covariates = self._setup.timeline.period, self._state.design.covariates
        splitting = [c.name for c in covariates if c.span is None or c.name == period]
        return plots.usual_figure(ax, curves, apparent, survey, splitting, look)

    def plot_surface(
        self,
        quantity: str = "prevalence",
        against: str | None = None,
        newdata: TableLike | None = None,
        *,
        ax: Axes | None = None,
    ) -> Axes:
        """A quantity over age and a second number, by default `period`.

        Parameters
        ----------
        quantity
            ``"prevalence"`` or ``"force_of_infection"``.
        against
            A numeric variable of the formula.
        newdata
            One row of any other covariates; by default their typical values.
        ax
            Where to draw; by default a new figure.

        Returns
        -------
        Axes
            With filled contours, which are blank outside the data.
        """
        return surface(self, quantity, against, newdata, ax)

    def standardized_prevalence(self, population: TableLike, weights: str | None = None) -> Curve:
        """The true prevalence in a population: a table of ages and the other covariates.

        Parameters
        ----------
        population
            That table. Single years of age are completed years if the survey's were. Without a
            column for the groups of a random term, the people are of all groups.
        weights
            Its column of numbers of people; by default each row counts once.

        Returns
        -------
        Curve
            Of one value.
        """
        return Population.of(self._state, population, weights).prevalence()

    def reproduction_number(
        self,
        population: TableLike,
        weights: str | None = None,
        mixing: Literal["homogeneous", "proportional"] = "homogeneous",
    ) -> Curve:
        """R0, if the infection is endemic and steady, immunity lifelong and no one vaccinated.

        With weights w and the susceptible share S, it is Σw / ΣwS under homogeneous mixing, and
        Σwλ² / Σwλ²S under proportional mixing, λ being the force of infection.

        Parameters
        ----------
        population
            A table of all ages from birth, each band by its middle, and the other covariates.
        weights
            Its column of numbers of people; by default each row counts once.
        mixing
            Whether everyone mixes alike, or in proportion to their force of infection.

        Returns
        -------
        Curve
            Of one value. Its table has the assumptions in the column `assumes`.

        Examples
        --------
        >>> import numpy as np
        >>> import bayessplines as bs
        >>> data = bs.datasets.simulate_serosurvey(scenario="constant", seed=1)
        >>> fit = bs.Catalytic("seropositive ~ 1", data).fit()
        >>> fit.reproduction_number({"age": np.arange(0.5, 60)}).estimate.round()
        array([3.])
        """
        susceptible = Population.of(self._state, population, weights).susceptible(mixing)
        return susceptible.apply(np.reciprocal, label="Basic reproduction number")

    def herd_immunity_threshold(
        self,
        population: TableLike,
        weights: str | None = None,
        mixing: Literal["homogeneous", "proportional"] = "homogeneous",
    ) -> Curve:
        """1 - 1/R0: the share to immunize, at random, to stop transmission.

        Parameters
        ----------
        population, weights, mixing
            As in `reproduction_number`, whose assumptions hold here too.

        Returns
        -------
        Curve
            Of one value.
        """
        susceptible = Population.of(self._state, population, weights).susceptible(mixing)
        return susceptible.apply(partial(np.subtract, 1), label="Herd-immunity threshold")

    def probability_positive(self) -> Curve:
        """For a `Titre` outcome: each person's chance of having antibodies, given their titre.

        Returns
        -------
        Curve
            With a point for each row used. The column `row` has the data's index.
        """
        return components.probability_positive(self._state)

    def sensitivity(self, cutoffs: ArrayLike) -> Curve:
        """For a `Titre` outcome: the share of the truly positive whose titre is above a cut-off.

        Parameters
        ----------
        cutoffs
            In the assay's units.

        Returns
        -------
        Curve
            With a point for each.
        """
        return components.accuracy(self._state, cutoffs, positive=True)

    def specificity(self, cutoffs: ArrayLike) -> Curve:
        """For a `Titre` outcome: the share of the truly negative at or below a cut-off.

        Parameters
        ----------
        cutoffs
            In the assay's units.

        Returns
        -------
        Curve
            With a point for each.
        """
        return components.accuracy(self._state, cutoffs, positive=False)

    def plot_titres(self, ax: Axes | None = None) -> Axes:
        """For a `Titre` outcome: a histogram of the titres, with the two fitted components.

        Parameters
        ----------
        ax
            Where to draw; by default a new figure.

        Returns
        -------
        Axes
            Titres at a detection limit have a bar of their own, and a dot for the model's count.
        """
        return components.histogram(self._state, ax)

    def risk(
        self,
        start: float,
        ages: ArrayLike,
        newdata: TableLike | None = None,
        *,
        average: bool = False,
        id: str | None = None,
        missing: Missing = "raise",
    ) -> Curve:
        """The risk of infection by each of `ages`, for someone not yet infected at `start`.

        Like `quantile` and `mean_age_at_infection`, it presumes that prevalence never falls. Under
        `Seroprevalence` it is taken from the nearest such curve, with a warning if that matters.

        Parameters
        ----------
        start
            An age; 0 for the risk from birth.
        ages
            None may be below `start`.
        newdata
            The other covariates. Each row gets a curve.
        average
            Whether to give one curve, for a population made of those rows.
        id
            A column of `newdata` that names each row, and stands for the covariates in the table.
        missing
            ``"blank"`` to give NaN for a row with an empty covariate, in place of an error.

        Returns
        -------
        Curve
            The risk by each age.
        """
        rows = self._read_rows(newdata, average, id, missing)
        first, grid = as_time(start, "start"), as_grid(ages, "ages")
        if (grid < first).any():
            raise DataError(f"ages must not be below start, {start:g}.")
        life = Lifetime.of(self._state, np.append(first, grid), rows.rows, average)
        inputs = replace(life.profiles, grid=grid).inputs
        caption = life.caption(f"Risk of infection from age {start:g}", self._setup.age)
        curve = make_curve(inputs, life.risk(first, grid), caption)
        return rows.labelled(curve)

    def quantile(
        self,
        p: ArrayLike,
        newdata: TableLike | None = None,
        *,
        average: bool = False,
        id: str | None = None,
        missing: Missing = "raise",
    ) -> Curve:
        """The age by which a share `p` is infected; infinite if beyond the ages surveyed.

        If it is below the youngest age surveyed, the data say only that. The estimate is then
        blank, the limits are 0 and that age, and the table has a column `note`.

        Parameters
        ----------
        p
            Shares between 0 and 1, such as 0.5 for the median.
        newdata
            The other covariates. Each row gets a curve.
        average
            Whether to give one curve, for a population made of those rows.
        id
            A column of `newdata` that names each row, and stands for the covariates in the table.
        missing
            ``"blank"`` to give NaN for a row with an empty covariate, in place of an error.

        Returns
        -------
        Curve
            The age for each share.
        """
        rows = self._read_rows(newdata, average, id, missing)
        shares, oldest = as_shares(p), self._setup.default_grid()[-1:]
        life = Lifetime.of(self._state, oldest, rows.rows, average)
        asked = replace(life.profiles, axis=unused_name("p", life.profiles.rows), grid=shares)
        ages, notes = life.quantile(shares)
        curve = make_curve(
            asked.inputs, ages, life.caption("Age at infection", asked.axis), **notes
        )
        return rows.labelled(curve)

    def mean_age_at_infection(
        self,
        newdata: TableLike | None = None,
        *,
        upper_age: float | None = None,
        average: bool = False,
        id: str | None = None,
        missing: Missing = "raise",
    ) -> Curve:
        """Among those infected by `upper_age`, which is by default the oldest age surveyed.

        The limits allow for any ages of infection below the youngest age surveyed. Where those
        matter more than sampling error, the estimate is blank, and the table has a column `note`.

        Parameters
        ----------
        newdata
            The other covariates. Each row gets a curve.
        average
            Whether to give one curve, for a population made of those rows.
        upper_age
            Set it lower if few people in the survey are that old.
        id
            A column of `newdata` that names each row, and stands for the covariates in the table.
        missing
            ``"blank"`` to give NaN for a row with an empty covariate, in place of an error.

        Returns
        -------
        Curve
            With a row for each of `newdata`.
        """
        rows = self._read_rows(newdata, average, id, missing)
        oldest = self._setup.default_grid()[-1]
        upper = oldest if upper_age is None else as_time(upper_age, "upper_age")
        life = Lifetime.of(self._state, np.array([upper]), rows.rows, average)
        inputs = (pd.DataFrame(index=[0]) if average else life.profiles.rows).assign(
            upper_age=upper
        )
        axis = grid_column(inputs, self._state.design)
        ages, notes = life.mean(upper)
        curve = make_curve(inputs, ages, life.caption("Mean age at infection", axis), **notes)
        return rows.labelled(curve)

    def _read_rows(
        self, newdata: TableLike | None, average: bool, id: str | None, missing: str
    ) -> NewData:
        """The grid takes the place of a column of ages, and `born` may take that of the period."""
        timeline = self._setup.timeline
        columns = [name for name in columns_of(self._state.design) if name != timeline.age]
        if timeline.period is not None and newdata is not None:
            has_period = timeline.period in as_frame(newdata, "newdata", [timeline.period])
            columns += [] if has_period else [BORN]
        return NewData.read(newdata, columns, id, missing, average).one_row_each()
