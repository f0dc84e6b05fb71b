"""What fits to event times share: their checks of fit and their usual figure."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayessplines._algebra.types import Array
from bayessplines._data.types import TableLike
from bayessplines._errors import DataError, check_level
from bayessplines._inference.profiles import (
    describe_held,
)
from bayessplines._models.events import checks
from bayessplines._models.events.event_setup import EventSetup
from bayessplines._models.events.follow_up import time_name
from bayessplines._models.events.people import time_grid
from bayessplines._models.events.quantities import EventQuantities
from bayessplines._models.events.validation.result import Validation
from bayessplines._models.events.validation.risks import RiskModel
from bayessplines._models.events.validation.run import validate

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


_Setup = TypeVar("_Setup", bound=EventSetup, covariant=True)


class EventFit(EventQuantities[_Setup]):
    """A fitted model of event times."""

    _PLOTS_CHECKS: ClassVar[bool] = True
    """Whether its usual figure ends with the checks of fit, or else with typical survival."""

    def validate(
        self,
        data: TableLike | None = None,
        times: ArrayLike | None = None,
        *,
        folds: int | None = None,
        groups: int = 10,
        seed: int | None = None,
    ) -> Validation:
        """How well the fit predicts, on new data or by cross-validation.

        Parameters
        ----------
        data
            New people, with the columns of the formula. Each is followed from entry to an exact
            event or to censoring. Random effects are set to zero for them. They are weighted by
            the fit's column of weights or counts, if the data have it.
        times
            The times by which to predict the risk; by default the quartiles of the event times.
            If people enter late, as on the scale of age, times count from each one's own entry:
            5 asks for the risk over the next 5 years.
        folds
            In place of `data`: the number of folds of the fit's own rows. Each is predicted by a
            new fit to the others, by the same method.
        groups
            The number of groups of predicted risk, for calibration.
        seed
            For the folds; by default the fit's own.

        Returns
        -------
        Validation
            With concordance, the AUC and Brier score at each time, and calibration.

        Examples
        --------
        >>> import bayessplines as bs
        >>> data = bs.datasets.load("rotterdam")
        >>> fit = bs.Cox("Surv(rtime, recur) ~ size + grade + nodes", data[::2]).fit()
        >>> fit.validate(data[1::2], [1826]).table()["measure"].tolist()[:3]
        ['concordance', 'auc', 'brier']
        """
        return Validation(validate(RiskModel(self._state), data, times, folds, groups, seed))

    def rates(self, by: str | None = None, *, level: float = 0.95) -> pd.DataFrame:
        """The subjects, events and person-time of the data, and the crude rate of events.

        Parameters
        ----------
        by
            Any column of the data, to group by. A number with many values is cut into thirds.
            A row stays in its group for all its follow-up, so an age is the age at entry.
        level
            The probability of the limits.

        Returns
        -------
        DataFrame
            `subjects`, `events`, `person_time`, and the `rate` per unit of time with its `lower`
            and `upper` limits. Those are robust for repeated events, clusters and sampling weights,
            and otherwise exact for a Poisson count. Sampling weights bear on the rate alone.

        Examples
        --------
        >>> import bayessplines as bs
        >>> data = bs.datasets.load("cgd")
        >>> fit = bs.Cox("Surv(tstart, tstop, status) ~ treat", data, id="id").fit()
        >>> fit.rates("treat")["events"].to_dict()
        {'placebo': 56, 'rIFN-g': 20}
        """
        check_level(level)
        return checks.rate_table(self._setup.data, by, level)

    def residuals(self) -> pd.Series:
        """Martingale residuals: each row's number of events, less its fitted cumulative hazard.

        An event known only to lie in an interval is averaged over that interval.

        Returns
        -------
        Series
            Indexed as the rows used.
        """
        martingale = checks.martingale(checks.cox_snell(self._setup.data, self._cumulative_hazard))
        return pd.Series(martingale, self._setup.data.rows.index, name="martingale")

    def check_survival(
        self, times: ArrayLike | None = None, *, by: str | None = None
    ) -> pd.DataFrame:
        """The `fitted` survival of the people in the data, beside the `observed` one and its `se`.

        Parameters
        ----------
        times
            By default a grid over the follow-up.
        by
            Any column of the data, to group by. A number with many values is cut into thirds.

        Returns
        -------
        DataFrame
            `time`, `fitted`, `observed` and `se`, after `group` if there is a `by`. The last two
            are blank beyond a group's follow-up.
        """
        if self._setup.repeats:
            raise DataError("These are repeated events, so use check_mean_count().")
        grid = time_grid(self._setup, times)
        return checks.survival_table(self._setup.data, self._setup.to_check(self._state), grid, by)

    def plot_check(
        self, ax: Axes | None = None, *, by: str | None = None, at_risk: bool = True
    ) -> Axes:
        """Draw `check_survival`, or for repeated events `check_mean_count`: fitted curves over the
        observed steps.

        Parameters
        ----------
        ax
            Where to draw; by default a new figure.
        by
            Any column of the data, to group by. A number with many values is cut into thirds.
        at_risk
            Whether to give the numbers at risk beneath the axes.

        Returns
        -------
        Axes
            The axes drawn on.
        """
        from bayessplines._plots import style, survival

        setup, time = self._setup, time_name(self._state.formula)
        grid, data = np.linspace(setup.first_entry, setup.end, 400), setup.data
        if setup.repeats:
            table = checks.count_table(data, setup.to_check(self._state), grid, by)
            drawn = survival.draw_rising(style.axes(ax), table, by, time, "Mean count of events")
        else:
            drawn = survival.draw_check(style.axes(ax), self.check_survival(grid, by=by), by, time)
        if at_risk:
            counts = checks.risk_counts(checks.by_group(data, by))
            survival.draw_at_risk(drawn, counts, grow=ax is None)
        return drawn

    def plot_predictive(
        self,
        ax: Axes | None = None,
        *,
        simulated: ArrayLike | None = None,
        by: str | None = None,
        level: float = 0.95,
    ) -> Axes:
        """The data's Kaplan–Meier or Turnbull curve, among those of simulated data sets.

        Parameters
        ----------
        ax
            Where to draw; by default a new figure.
        simulated
            From `posterior_predictive`, or the model's `prior_predictive`. By default 200 data
            sets from the posterior.
        by
            Any column of the data, to group by. A number with many values is cut into thirds.
        level
            The share of the simulated curves that the band holds at each time.

        Returns
        -------
        Axes
            The axes drawn on.
        """
        from bayessplines._plots import style, survival

        check_level(level)
        ends = self.posterior_predictive(200) if simulated is None else np.asarray(simulated, float)
        grid = np.linspace(0, self._setup.end, 400)
        curves = checks.simulated_survival(self._setup.data, ends, grid, by)
        time = time_name(self._state.formula)
        return survival.draw_predictive(style.axes(ax), grid, curves, by, level, time)

    def plot_residuals(self, ax: Axes | None = None) -> Axes:
        """The cumulative hazard of the Cox–Snell residuals; a good fit is on the diagonal.

        Estimated effects of groups are shrunk, and residuals from them would stray even if the
        model were true. So each group's effect is drawn once, given the data.

        Parameters
        ----------
        ax
            Where to draw; by default a new figure.

        Returns
        -------
        Axes
            The axes drawn on.
        """
        from bayessplines._plots import style, survival

        residuals = checks.cox_snell(self._setup.data, self._setup.to_check(self._state, 1)[0])
        steps = checks.observed_survival(residuals, self._setup.data.weights)
        return survival.draw_residuals(style.axes(ax), steps.times, steps.survival, steps.se)

    def plot(
        self, ax: Sequence[Axes] | None = None, *, level: float | Sequence[float] = 0.95
    ) -> Figure:
        """A panel for each smooth effect, then the checks of fit or, for hazard models, survival
        or the mean count.

        Parameters
        ----------
        ax
            Axes for the panels; by default a new figure.
        level
            The probability of the bands of the effects and of survival, or several.

        Returns
        -------
        Figure
            The figure that holds the panels.
        """
        from bayessplines._plots import style

        smooths = [placed.name for placed in self._state.design.curves]
        checks_shown = self._usual_checks(level)
        figure, axes = style.panels(ax, len(smooths) + len(checks_shown), across=True)
        for name, panel in zip(smooths, axes, strict=False):
            self.term(name).plot(panel, level=level)
        for draw, panel in zip(checks_shown, axes[len(smooths) :], strict=False):
            draw(panel)
        return figure

    def _usual_checks(self, level: float | Sequence[float]) -> list[Any]:
        if self._PLOTS_CHECKS and self._setup.can_check and not self._state.estimate.own_likelihood:
            return [self.plot_check, self.plot_residuals]
        return [partial(self._plot_typical, level=level)]

    def _plot_typical(self, ax: Axes, level: float | Sequence[float]) -> None:
        from bayessplines._plots import style

        rows = self._setup.typical_rows(self._state.design)
        getattr(self, self._setup.QUANTITIES[0])(None, rows).plot(ax, level=level)
        style.title(ax, describe_held(rows))

    def _cumulative_hazard(self, chosen: Array, times: Array) -> Array:
        self._state.require_our_likelihood()
        return self._setup.cumulative_hazard(self._state, chosen, times)
