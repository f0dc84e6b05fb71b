"""A fitted serosurvey model: its curves, its plots and the summaries that papers report."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Literal, cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayessplines._data.table import as_frame
from bayessplines._data.types import TableLike
from bayessplines._errors import DataError, check_level, check_whole, warn
from bayessplines._inference.averages import for_whom
from bayessplines._inference.curve import PERCENT, Caption, Curve, make_curve
from bayessplines._inference.fit import Fit
from bayessplines._inference.newdata import Missing, NewData, columns_of
from bayessplines._inference.profiles import (
    as_grid,
    as_shares,
    as_time,
    describe_held,
    grid_column,
    unused_name,
)
from bayessplines._models.surveys import checks, components, plots
from bayessplines._models.surveys.catalytic_setup import CatalyticSetup
from bayessplines._models.surveys.history import History
from bayessplines._models.surveys.lifetime import Lifetime
from bayessplines._models.surveys.plots import surface
from bayessplines._models.surveys.population import Population, ageless_prevalence, standardized
from bayessplines._models.surveys.setup import BORN, SurveySetup
from bayessplines._models.surveys.table import ALL, for_sharing, prevalence_table, with_standardized
from bayessplines._state import state_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_ESTIMATES = ("estimate", "se", "lower", "upper")


class SurveyFit(Fit[SurveySetup]):
    """A fitted `Seroprevalence` or `Catalytic` model.

    Its curves take a grid (by default 200 ages over the data), then `newdata`: a DataFrame or a
    dict of the other covariates, each row of which gets a curve. With ``average=True`` there is
    one curve, for a population made of those rows. In a model with `period`, a row gives either
    that column, for one date, or `born`, to follow a birth cohort. After a single survey it needs
    neither. An average uses the fit's columns of sampling weights and numbers tested, if `newdata`
    has them.

    The curves are `prevalence` and `force_of_infection`, and for the history of transmission
    `force_by_year` and `attack_rate`. Papers also report `prevalence_table`, `quantile`,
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
            The other covariates. Each row gets a curve. In a model without age it gets one value,
            and the default is every level of the factors.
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
        found = self._setup.prevalence(fitted, profiles, frame, apparent)
        label = self._setup.timeline.age_label
        curve = make_curve(
            profiles.inputs,
            self._setup.with_own_df(fitted, profiles, found),
            Caption(name, profiles.axis, fitted.bands, axis_label=label, unit=PERCENT),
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
        label, unit = self._setup.timeline.age_label, self._setup.timeline.rate_unit
        caption = Caption(name, profiles.axis, fitted.bands, 0.0, focused=True)
        force = self._setup.with_own_df(fitted, profiles, force)
        curve = make_curve(profiles.inputs, force, replace(caption, axis_label=label, unit=unit))
        return rows.labelled(curve)

    def force_by_year(
        self,
        years: ArrayLike | None = None,
        newdata: TableLike | None = None,
        *,
        id: str | None = None,
        missing: Missing = "raise",
    ) -> Curve:
        """For `Catalytic` with `period`: the force of infection at each calendar date.

        Parameters
        ----------
        years
            Dates, on the scale of `period`. By default each year since the oldest was born.
        newdata
            The other covariates, with age if the formula has it. Each row gets a curve.
        id
            A column of `newdata` that names each row, and stands for the covariates in the table.
        missing
            ``"blank"`` to give NaN for a row with an empty covariate, in place of an error.

        Returns
        -------
        Curve
            Its `peak()` dates an outbreak. Years that the data do not inform have a `note` in the
            table, and are hatched in the plot.

        Examples
        --------
        >>> import bayessplines as bs
        >>> data = bs.datasets.load("outbreak")  # simulated, with an outbreak in 2005
        >>> model = bs.Catalytic("Counts(pos, tot) ~ s(year)", data, age="age_min", period="year")
        >>> bool(2003 <= model.fit().force_by_year().peak()["estimate"][0] <= 2007)
        True
        """
        history = History.of(self._state)
        rows = self._read_history_rows(newdata, id, missing)
        return rows.labelled(history.force(years, rows.rows))

    def attack_rate(
        self,
        start: ArrayLike,
        end: ArrayLike,
        newdata: TableLike | None = None,
        *,
        id: str | None = None,
        missing: Missing = "raise",
    ) -> Curve:
        """For `Catalytic` with `period`: the risk to someone susceptible, between two dates.

        Parameters
        ----------
        start, end
            Points in time, on the scale of `period`; or lists of them, taken in pairs.
        newdata
            The other covariates, with the age at `start` if the formula has age.
        id
            A column of `newdata` that names each row, and stands for the covariates in the table.
        missing
            ``"blank"`` to give NaN for a row with an empty covariate, in place of an error.

        Returns
        -------
        Curve
            With a value for each pair of dates and each row. One that rests on years that the data
            do not inform has a `note`.
        """
        history = History.of(self._state)
        rows = self._read_history_rows(newdata, id, missing)
        return rows.labelled(history.attack_rate(start, end, rows.rows))

    def prevalence_table(
        self,
        by: str | Sequence[str] | None = None,
        population: TableLike | None = None,
        weights: str | None = None,
        *,
        level: float = 0.95,
    ) -> pd.DataFrame:
        """The numbers tested and positive, and prevalence with limits: overall and by subgroup.

        It is the weighted share positive, corrected for the test. Its limits allow for the design
        and for the groups of random terms. It needs the model only for titres and to standardize.

        Parameters
        ----------
        by
            Columns that the model uses, each of which gets its own rows. By default age, in
            groups, and the formula's factors of up to 30 levels.
        population, weights
            As in `standardized_prevalence`, which then adds three columns.
        level
            The probability of the limits.

        Returns
        -------
        DataFrame
            `variable`, `level`, `tested`, `positive`, their ratio `crude`, and `estimate` with
            `se`, `lower` and `upper`. If the test is imperfect, `apparent` and its limits are from
            before the correction. Limits are blank for a subgroup that lies within one cluster.

        Examples
        --------
        >>> import bayessplines as bs
        >>> data = bs.datasets.load("serosurvey")  # simulated
        >>> fit = bs.Seroprevalence("seropositive ~ sex", data).fit()
        >>> fit.prevalence_table()["level"].tolist()
        ['All', 'f', 'm']
        """
        check_level(level)
        table = prevalence_table(self._state, None if by is None else _names(by), level)
        if population is None and weights is not None:
            raise DataError("weights= names a column of population=, so give that too.")
        if population is None:
            return table
        return with_standardized(table, self._state, population, weights, level)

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

        table, label = self.check_prevalence(groups, level=level), self._setup.timeline.age_label
        return surveys.draw_predictive(style.axes(ax), table, label, level)

    def plot(
        self,
        ax: Axes | Sequence[Axes] | None = None,
        *,
        ages: ArrayLike | None = None,
        newdata: TableLike | None = None,
        average: bool = False,
        level: float | Sequence[float] | None = None,
        simultaneous: bool = False,
        draws: int = 0,
        isotonic: bool = False,
    ) -> Figure:
        """Prevalence over the observed proportions, and the force of infection beneath it.

        Under `Catalytic` with `period`, the last panel is the force by calendar year. A model
        without age gets a forest plot: of `prevalence_table`, or of the rows of `newdata`.

        Parameters
        ----------
        ax
            Axes for the panels, or one for prevalence alone; by default a new figure.
        ages
            By default 200 over the range of the data.
        newdata
            By default each level of the factors, with other covariates at their medians.
        average
            Whether to draw one curve, for a population made of the rows of `newdata`. With the
            survey's own rows, it is the curve that the observed shares should follow.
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
        if ages is None and not self._setup.timeline.candidates:
            own = None if ax is None else np.ravel(ax)[0]  # type: ignore[arg-type]
            if newdata is None:
                widest = float(np.max(level or 0.95))
                own = plots.table_figure(self.prevalence_table(level=widest), own, widest)
            else:
                curve = self.prevalence(newdata=newdata, average=average)
                own = curve.plot(own, level=level or 0.95, simultaneous=simultaneous)
            return cast("Figure", own.figure)
        look = plots.Look(level, simultaneous, draws, isotonic)
        return plots.usual_figure(self, ax, ages, newdata, average, look)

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

    def standardized_prevalence(
        self,
        population: TableLike,
        weights: str | None = None,
        *,
        by: str | Sequence[str] | None = None,
    ) -> Curve:
        """The true prevalence in a population: a table of ages and the other covariates.

        Parameters
        ----------
        population
            That table. Its ages are numbers, or bands such as ``"0-4"`` and ``"80+"``. Single years
            are completed years if the survey's were. Without a column for the groups of a random
            term, the people are of all groups.
        weights
            Its column of numbers of people; by default each row counts once.
        by
            One or more columns, for a value in each subgroup. If the population has the column,
            a subgroup has its own rows of it. If only the model has, each is given the whole
            population, so that subgroups are compared at the same ages.

        Returns
        -------
        Curve
            Of one value, or one for each subgroup.
        """
        return standardized(self._state, population, weights, [] if by is None else _names(by))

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
        caption = life.caption(f"Risk of infection from age {start:g}", self._setup.age, PERCENT)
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

    def _summary_tables(self) -> dict[str, pd.DataFrame]:
        """The main result comes first, where it is a few numbers."""
        state, timeline, tables = self._state, self._setup.timeline, {}
        if state.estimate.own_likelihood:
            return super()._summary_tables()
        if not timeline.candidates and (state.setup.has_rows or state.setup.kept_table is not None):
            table = for_sharing(self.prevalence_table())
            names = (table["variable"] + " = " + table["level"]).mask(table.index == 0, ALL)
            shown = table.set_axis(names).filter(["tested", "positive", "crude", *_ESTIMATES])
            tables["Prevalence"] = shown
        if (table := constant_force(self)) is not None:
            tables[f"Force of infection, {timeline.rate_unit}"] = table[list(_ESTIMATES)]
        return tables | super()._summary_tables()

    def _read_history_rows(
        self, newdata: TableLike | None, id: str | None, missing: str
    ) -> NewData:
        period = self._setup.timeline.period
        columns = [name for name in columns_of(self._state.design) if name != period]
        return NewData.read(newdata, columns, id, missing).one_row_each()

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


def constant_force(fit: SurveyFit) -> pd.DataFrame | None:
    """For typical people, if it is the same at every age and date. The index says who they are."""
    setup, design = state_of(fit).setup, state_of(fit).design
    if not isinstance(setup, CatalyticSetup) or setup.has_age(design) or setup.course.period:
        return None
    rows = setup.typical_rows(design)
    names = [describe_held(rows.iloc[[i]]).removeprefix("at ") or ALL for i in range(len(rows))]
    if design.grouped:
        names = [f"{name}, in a middling group".removeprefix(f"{ALL}, ") for name in names]
    return fit.force_of_infection(setup.timeline.span[1], rows).table().set_axis(names)


def _names(by: str | Sequence[str]) -> list[str]:
    names = [by] if isinstance(by, str) else by
    if not isinstance(names, list | tuple) or not all(isinstance(name, str) for name in names):
        raise DataError("by= takes the name of a column, or a list of names.")
    return list(dict.fromkeys(names))
