"""What every fitted regression offers, whichever engine fitted it."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Self

import pandas as pd
from numpy.typing import ArrayLike

from bayessplines._algebra.types import Array
from bayessplines._data.types import TableLike
from bayessplines._errors import DataError, check_choice
from bayessplines._inference.bayesian_checks import (
    generator,
    inference_data,
    posterior_outcomes,
    sensitivity_table,
)
from bayessplines._inference.coefficients import coefficient_table
from bayessplines._inference.covariance_table import covariance_table
from bayessplines._inference.curve import Curve
from bayessplines._inference.diagnostics import Diagnostics
from bayessplines._inference.effects import predictor_curve, term_curve
from bayessplines._inference.fitted import AnySetup
from bayessplines._inference.group_panels import group_panels
from bayessplines._inference.new_groups import with_new_groups
from bayessplines._inference.newdata import Missing, read_for_predictor, read_for_term
from bayessplines._inference.record import FitRecord
from bayessplines._inference.smooths import at_level
from bayessplines._inference.summary import (
    CRITERION_LABELS,
    Summary,
    further_tests,
    heading,
    summarize,
)
from bayessplines._inference.variable_effect import effect_curve
from bayessplines._state import Stateful

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from bayessplines._pymc.types import DataTree, InferenceData


class Fit(Stateful[FitRecord[AnySetup]], ABC):
    """A fitted regression: what any model's ``fit()`` returns, and `load` reads back.

    `summary` and `plot` give an overview, and `diagnostics` says whether to trust the fit.
    `coefficients`, `smooths`, `tests` and `covariance` are tables; `effect`, `term` and `predict`
    are curves with bands. `selection` and `plot_smoothing` show how the smoothness was chosen.

    `GAMFit`, `SurveyFit`, `CoxFit`, `PiecewiseFit` and `ThresholdFit` add their models' own
    quantities. Any fit can be given to `compare`, `report` and `save`, or pickled.

    Examples
    --------
    >>> import bayessplines as bs
    >>> data = bs.datasets.load("serosurvey")  # simulated
    >>> model = bs.Seroprevalence("seropositive ~ s(age)", data)
    >>> fit = model.fit()
    >>> fit.method, fit.diagnostics.converged
    ('glmm', True)
    """

    @property
    def _setup(self) -> AnySetup:
        return self._state.setup

    @property
    def method(self) -> str:
        """'pl', 'glmm' or 'bayes'."""
        return self._state.estimate.method

    @property
    def edf(self) -> float:
        """The predictors' total effective degrees of freedom; under `bayes`, its posterior mean."""
        return self._state.total_edf

    @property
    def loglik(self) -> float:
        """The unpenalized log-likelihood; under `bayes`, its posterior mean."""
        return self._state.estimate.loglik

    @property
    def score(self) -> float | None:
        """The value of the criterion that was minimized. None under PQL and `bayes`."""
        return self._state.estimate.score

    @property
    def diagnostics(self) -> Diagnostics:
        """Whether the fit converged, the sampler's checks, and the text of its warnings."""
        return self._state.diagnostics

    @property
    def selection(self) -> pd.DataFrame | None:
        """The criterion along each smoothing parameter, and each `k`. None under `bayes`."""
        return None if self._state.selection is None else self._state.selection.copy()

    @cached_property
    def idata(self) -> InferenceData | DataTree | None:
        """The draws and pointwise log-likelihoods in ArviZ's container. None unless `bayes`."""
        return self.to_arviz() if self.method == "bayes" else None

    def coefficients(self, exponentiate: bool = False, *, level: float = 0.95) -> pd.DataFrame:
        """Linear coefficients and auxiliary parameters, indexed by name.

        Parameters
        ----------
        exponentiate
            Give exp(coefficient), such as a hazard ratio. Auxiliaries stay as they are.
        level
            The probability of the limits.

        Returns
        -------
        DataFrame
            `estimate`, `se`, `lower`, `upper`, and `p_value` or, under `bayes`, `p_positive`: the
            posterior probability that the coefficient is above zero.

        Examples
        --------
        >>> import bayessplines as bs
        >>> data = bs.datasets.load("veteran")
        >>> fit = bs.Cox("Surv(time, status) ~ karno", data).fit()
        >>> fit.coefficients(exponentiate=True)["estimate"].round(2).to_dict()
        {'karno': 0.97}
        """
        return coefficient_table(self._state.design, self._state.parameters, exponentiate, level)

    def smooths(self, *, level: float = 0.95) -> pd.DataFrame:
        """For each penalty: `k`, `edf`, `sp`, the random-effect `sd` with limits, and `p_value`.

        `sd` is the typical size of the curve's departure from a straight line, and ``sp`` is
        ``dispersion / sd**2``. The test is of the whole term being zero.

        Parameters
        ----------
        level
            The probability of the limits of `sd`.

        Returns
        -------
        DataFrame
            A row for each penalty, indexed by name.
        """
        if level == 0.95:
            return self._state.smooths.copy()
        return at_level(self._state.smooths, self._state, level)

    def tests(self) -> pd.DataFrame:
        """Wald tests of whether each term matters, bends, interacts, or changes with time.

        A factor is tested as a whole. A term's ``"overall"`` test includes every interaction that
        holds it, so it does not depend on the reference levels. ``s(x, by=group)`` has rows for all
        its curves together, whose ``"interaction"`` is that they differ, and then for each curve.
        Random terms are tested in `smooths`.

        Returns
        -------
        DataFrame
            `term`; `test`, which is ``"overall"``, ``"nonlinear"``, ``"interaction"`` or
            ``"time-varying"``; `df`; `statistic`, on the scale of χ²; and `p_value`.

        Notes
        -----
        For a penalized term, `p_value` allows for the choice of `df`, so it is not the plain tail
        of χ². Under `bayes` the tests use a normal approximation to the posterior.

        Examples
        --------
        >>> import bayessplines as bs
        >>> data = bs.datasets.load("veteran")
        >>> fit = bs.Cox("Surv(time, status) ~ celltype + s(karno)", data).fit()
        >>> fit.tests()[["term", "test"]].values.tolist()
        [['celltype', 'overall'], ['s(karno)', 'overall'], ['s(karno)', 'nonlinear']]
        """
        return self._state.tests.copy()

    def covariance(self, *, groups: bool = True) -> pd.DataFrame:
        """The covariance of all the coefficients: the one behind the fit's limits.

        Linear coefficients have the names and units of `coefficients`. A smooth's are those of
        the columns of the model's `mixed_form`, and an auxiliary parameter is on its link's scale,
        as in ``log(sd)``.

        Parameters
        ----------
        groups
            Whether to include the groups' own effects in ``re()`` and ``bs="fs"``.

        Returns
        -------
        DataFrame
            Square, with names on both sides. Its ``attrs["estimate"]`` has the coefficients by
            name; under `bayes`, their posterior means.

        Examples
        --------
        >>> import bayessplines as bs
        >>> fit = bs.Cox("Surv(time, status) ~ karno + age", bs.datasets.load("veteran")).fit()
        >>> list(fit.covariance().columns)
        ['karno', 'age']
        """
        return covariance_table(self._state.design, self._state.estimate, groups)

    def effect(
        self,
        variable: str,
        at: ArrayLike | None = None,
        newdata: TableLike | None = None,
        *,
        reference: float | str | None = None,
        by: str | Sequence[str] | None = None,
        predictor: str | None = None,
    ) -> Curve:
        """A variable's effect against a reference value: a hazard, odds or rate ratio, or a
        difference, according to the model.

        It runs through every term that holds the variable. Other covariates cancel and need not be
        given, unless they interact with it. An effect that changes during follow-up is given at
        the `time` in `newdata`; by default over the follow-up or, for a curve, at three times.

        Parameters
        ----------
        variable
            A column of the data, such as ``"bmi"``.
        at
            Its values. By default a factor's levels, or a number's range without its sparse tails.
        newdata
            Values of the covariates that it interacts with. Each row gets a curve.
        reference
            The value to compare with. By default a number's median, rounded; the lower of two
            values; or a factor's reference level.
        by
            One column or several, to get a curve for each level or, of a number, each quartile.
            Each subgroup is compared with its own members at the reference.
        predictor
            A model's second predictor, such as ``"initial"``. By default the first that holds
            the variable.

        Returns
        -------
        Curve
            Its `plot` marks the reference, gives the p-values of `tests`, and shows where the data
            lie. Subgroups get panels on shared scales, or are overlaid if one ``ax`` is given.

        Examples
        --------
        >>> import bayessplines as bs
        >>> fit = bs.Cox("Surv(time, status) ~ karno + age", bs.datasets.load("veteran")).fit()
        >>> fit.effect("karno", [40, 60, 80], reference=60).estimate.round(2).tolist()
        [1.96, 1.0, 0.51]
        """
        return effect_curve(self._state, variable, at, newdata, reference, by, predictor)

    def predict(
        self,
        at: TableLike,
        *,
        predictor: str | None = None,
        id: str | None = None,
        missing: Missing = "raise",
    ) -> Curve:
        """The linear predictor at the rows of `at`.

        Parameters
        ----------
        at
            A DataFrame or a dict of columns. Terms in time read the column `time`.
        predictor
            A model's second predictor, such as ``"initial"``, instead of the formula's.
        id
            A column of `at` that names each row, and stands for the covariates in the table.
        missing
            ``"blank"`` to give NaN for a row with an empty covariate, in place of an error.

        Returns
        -------
        Curve
            A point for each row, on the scale of the predictor.
        """
        which = self._state.design.which(predictor)
        rows = read_for_predictor(self._state.design, which, at, id, missing)
        return rows.labelled(predictor_curve(self._state, rows.rows, which))

    def term(
        self,
        name: str,
        at: TableLike | ArrayLike | None = None,
        intercept: bool = False,
        *,
        id: str | None = None,
        missing: Missing = "raise",
    ) -> Curve:
        """One term's effect on its predictor, by default over the range of the data.

        For a smooth with ``by=`` a number, it is the coefficient of that number.

        Parameters
        ----------
        name
            The term, such as ``"s(age)"``.
        at
            A table of the term's variables or, if it has only one, that variable's values.
        intercept
            Whether to add the predictor's intercept.
        id
            A column of `at` that names each row, to put first in the table.
        missing
            ``"blank"`` to give NaN for a row with an empty covariate, in place of an error.

        Returns
        -------
        Curve
            The effect, on the scale of the predictor.

        Examples
        --------
        >>> import bayessplines as bs
        >>> data = bs.datasets.load("serosurvey")  # simulated
        >>> model = bs.Seroprevalence("seropositive ~ s(age)", data)
        >>> model.fit().term("s(age)", [5, 20]).table().shape
        (2, 5)
        """
        rows = read_for_term(self._state.design, name, at, id, missing)
        return rows.labelled(term_curve(self._state, name, rows.rows, intercept))

    def with_new_groups(self, groups: TableLike) -> Self:
        """The same fit, able to predict also for groups that were not in the data.

        A new group's estimate is the common curve, and its band includes the spread between groups.

        Parameters
        ----------
        groups
            A table with the grouping columns of ``re()`` or ``bs="fs"``. Its levels that the fit
            lacks are added, each as an independent group.

        Returns
        -------
        Fit
            Of the same kind, with the same estimates.

        Examples
        --------
        >>> import bayessplines as bs
        >>> data = bs.datasets.load("veteran")
        >>> fit = bs.Cox("Surv(time, status) ~ re(celltype)", data).fit()
        >>> other = {"celltype": "other"}
        >>> fit.with_new_groups(other).survival([100], other).table().shape
        (1, 6)
        """
        return type(self)(with_new_groups(self._state, groups))

    def posterior_predictive(self, draws: int = 500, *, seed: int | None = None) -> Array:
        """Under `bayes`: new outcomes of the rows used. One data set to a row.

        Parameters
        ----------
        draws
            The number of data sets.
        seed
            By default the fit's own.

        Returns
        -------
        ndarray
            For a survey or a GAM, the outcomes, of shape (draws, rows used). For event times, of
            shape (draws, rows used, 2): the left and right ends of the interval that holds the
            event. They are equal for an exact time, and the right is infinite for a censored one.

        Notes
        -----
        Events come after each row's entry. A censored row keeps its censoring time. For a row with
        an event, a later one is drawn from the Kaplan–Meier estimate of censoring in its stratum.
        With events in intervals, each row is seen at the visits recorded for a random row of its
        stratum or, if everyone had a single visit, at its own.
        """
        return posterior_outcomes(self._state, draws, seed)

    def to_arviz(
        self, *, predictive: bool = False, seed: int | None = None
    ) -> InferenceData | DataTree:
        """Under `bayes`: a new copy of `idata`, with predictive draws if they are wanted.

        Parameters
        ----------
        predictive
            Whether to add the groups `observed_data`, `posterior_predictive`, `prior` and
            `prior_predictive`. Their `outcome` is the number positive, or the time of the event
            or of censoring; `event` says which. Events in intervals are refused.
        seed
            Of those draws; by default the fit's own.

        Returns
        -------
        InferenceData or DataTree
            The container of the installed ArviZ.
        """
        if self.method != "bayes":
            raise DataError("to_arviz needs a fit with method='bayes'.")
        return inference_data(self._state, generator(self._state, seed) if predictive else None)

    def prior_sensitivity(self) -> pd.DataFrame:
        """Under `bayes`: how much each posterior depends on the priors, and on the likelihood.

        Each is raised to a power near 1 by reweighting the draws, with no refitting (Kallioinen
        and others 2024). The priors are those named in the model's `default_priors()`.

        Returns
        -------
        DataFrame
            For each coefficient, auxiliary parameter and random-effect SD: its sensitivity to the
            `prior` and to the `likelihood`, and a `diagnosis` if the first is 0.05 or more.
        """
        return sensitivity_table(self._state)

    def summary(self) -> Summary:
        """The model, its estimates, and any reason to doubt them, as text.

        Returns
        -------
        Summary
            Text that prints as it reads.
        """
        return summarize(self._state, self._summary_tables())

    def _summary_tables(self) -> dict[str, pd.DataFrame]:
        return {
            "Coefficients": self.coefficients(),
            "Smooth and random terms": self.smooths(),
            "Tests": further_tests(self._state).set_index("term"),
        }

    def _along(self, quantity: str, grid: ArrayLike | None, newdata: TableLike | None) -> Curve:
        """One of the setup's `QUANTITIES`, on a grid of its axis."""
        curve: Curve = getattr(self, quantity)(grid, newdata)
        return curve

    @abstractmethod
    def plot(self, ax: Sequence[Axes] | None = None) -> Figure:
        """The model's usual figure.

        Parameters
        ----------
        ax
            Axes for the panels; by default a new figure.

        Returns
        -------
        Figure
            Its panels depend on the model.
        """

    def plot_groups(
        self,
        quantity: str | None = None,
        *,
        groups: Sequence[str | float] | None = None,
        ax: Sequence[Axes] | None = None,
        level: float = 0.95,
    ) -> Figure:
        """A panel for each group of ``bs="fs"`` or ``re()``, with the common curve beside its own.

        Parameters
        ----------
        quantity
            One of the model's curves, such as ``"force_of_infection"``. By default its usual one
            or, if the groups depart along another column, the smooth in that column.
        groups
            Which to show; by default the first 24.
        ax
            Axes for the panels, one for each group; by default a new figure.
        level
            The probability of the bands.

        Returns
        -------
        Figure
            Other covariates are held at typical values, which its title gives.
        """
        return group_panels(self, quantity, groups, ax, level)

    def plot_smoothing(self, ax: Axes | None = None, *, penalty: str | None = None) -> Axes:
        """The criterion against a random-effect SD; under `bayes`, that SD's posterior.

        After a search over `k` there is a line for each `k`, or the score against `k` if nothing
        is penalized.

        Parameters
        ----------
        ax
            Where to draw; by default a new figure.
        penalty
            A penalty's name in `smooths()`; by default the first that was estimated.

        Returns
        -------
        Axes
            The axes drawn on.
        """
        from bayessplines._plots import smoothing, style

        layout, estimate = self._state.design.layout, self._state.estimate
        free = [name for name, free in zip(layout.penalty_names, layout.free, strict=True) if free]
        if penalty is not None:
            check_choice("penalty", penalty, free)
        elif free:
            penalty = free[0]
        elif self.selection is None or len(self.selection) < 2:
            raise DataError("This fit chose neither a smoothing parameter nor k.")
        ax = style.axes(ax)
        if estimate.posterior is None:
            label = CRITERION_LABELS[str(estimate.criterion)]
            assert self._state.selection_ceiling is not None
            smoothing.draw_profile(
                ax, self.selection, penalty, label, self._state.selection_ceiling
            )
        else:
            sd = layout.sd(estimate.posterior.log_sp_draws)[
                :, layout.penalty_names.index(str(penalty))
            ]
            smoothing.draw_posterior(ax, sd, str(penalty))
        return ax

    def __repr__(self) -> str:
        state, words = self._state, heading(self._state)
        return f"<{state.title} {state.formula!r}: {words}, edf {self.edf:.2f}>"
