"""Survival, quantiles and hazard ratios under a fitted baseline hazard and predictor."""

from __future__ import annotations

from abc import abstractmethod
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayessplines._algebra.types import Array
from bayessplines._data.table import as_frame
from bayessplines._data.times import reached
from bayessplines._data.types import TableLike
from bayessplines._errors import DataError
from bayessplines._inference.bands import EXP
from bayessplines._inference.curve import Caption, Curve, make_curve
from bayessplines._inference.newdata import Missing
from bayessplines._inference.parameters import Values
from bayessplines._inference.profiles import (
    cross,
    grid_column,
    unused_name,
)
from bayessplines._inference.variable_effect import EffectState
from bayessplines._models.events import checks
from bayessplines._models.events.event_fit import EventFit
from bayessplines._models.events.follow_up import time_name
from bayessplines._models.events.limits import blanked, rescaled
from bayessplines._models.events.people import (
    People,
    given_rows,
    read_times,
    reference_rows,
    time_grid,
)
from bayessplines._models.hazards.hazard_setup import HazardSetup
from bayessplines._models.hazards.paths import Paths
from bayessplines._state import state_of
from bayessplines._terms.episodes import (
    changes,
)
from bayessplines._terms.in_time import columns_at, columns_at_zero
from bayessplines._terms.timed import TIME

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_Setup = TypeVar("_Setup", bound=HazardSetup, covariant=True)
_AVERAGING_POINTS = 500
_MAPPED = 60
"""The number of times in a map of a surface."""


class HazardFit(EventFit[_Setup]):
    """What `CoxFit` and `PiecewiseFit` share."""

    _PLOTS_CHECKS = False

    def mean_count(
        self,
        times: ArrayLike | str | None = None,
        newdata: TableLike | None = None,
        *,
        average: bool = False,
        given: float | None = None,
        id: str | None = None,
        missing: Missing = "raise",
    ) -> Curve:
        """The mean number of repeated events that someone has had by each time.

        The limits allow for the dependence of one subject's events: they are robust to it, unless
        the formula has a frailty for it. The mean is over the subjects, and over any other groups
        of `re()`, unless `newdata` names them.

        Parameters
        ----------
        times
            By default a grid over the follow-up. The name of a column of `newdata` gives each row
            its own time.
        newdata
            Covariates, as a DataFrame or a dict of columns. Each row gets a curve.
        average
            Give one curve, for a population made of the rows of `newdata`.
            They are weighted by the fit's column of weights or counts, if `newdata` has it.
        given
            A time after which to count.
        id
            A column of `newdata` that names the person, whose rows are then successive periods, as
            in `survival`.
        missing
            ``"blank"`` to give NaN for a row with an empty covariate, in place of an error.

        Returns
        -------
        Curve
            A count for each row and time. It is blank past the end of follow-up.

        Examples
        --------
        >>> import bayessplines as bs
        >>> data = bs.datasets.load("cgd")
        >>> fit = bs.Cox("Surv(tstart, tstop, status) ~ treat", data, id="id").fit()
        >>> fit.mean_count(300, {"treat": ["placebo", "rIFN-g"]}).estimate.round(2).tolist()
        [0.88, 0.29]
        """
        self._require_repeats()
        rows, profiles, periods = read_times(self._state, times, newdata, average, id, missing)
        people = People.of(self._state, profiles, given, None, periods, times is not None)
        curve = self._rate_curve("Mean count of events", people, self._count, self._setup.STEPS)
        return rows.labelled(curve)

    def check_mean_count(
        self, times: ArrayLike | None = None, *, by: str | None = None
    ) -> pd.DataFrame:
        """The `fitted` mean count of the subjects in the data, beside the `observed` one.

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
            are the Nelson–Aalen estimate and its standard error, which is robust to the subject.
            They are blank beyond a group's follow-up.
        """
        self._require_repeats()
        grid = time_grid(self._setup, times)
        return checks.count_table(self._setup.data, self._setup.to_check(self._state), grid, by)

    def _require_repeats(self) -> None:
        if not self._setup.repeats:
            raise DataError(
                "A mean count is for repeated events, and in this fit no one is known to be "
                "followed after an event. Give the model Surv(start, stop, event) rows, and name "
                "their subject with id=. For a single event, use survival()."
            )

    def _count(self, people: People) -> Values:
        points, past = self._within_follow_up(people)
        return blanked(self._count_at(people, points), past)

    def _survival(self, people: People) -> Values:
        points, past = self._within_follow_up(people)
        return blanked(self._survival_at(people, points), past)

    def _restricted_mean(self, people: People) -> Values:
        stop, past = self._within_follow_up(people)
        origin, shares = people.origin, people.profiles.shares
        stop = np.broadcast_to(stop, (len(origin), len(people.profiles.grid)))
        certain = self._setup.start(people.fitted.design, people.profiles.rows, people.given)
        start = np.minimum(np.maximum(np.maximum(certain, self._setup.first_entry), origin), stop)
        at_risk, survived = (
            x if shares is None else shares @ x for x in (stop - start, start - origin)
        )
        values = rescaled(self._mean_survival(people, start, stop), at_risk, survived)
        return blanked(values, past)

    def _quantile(self, people: People) -> Values:
        values, stratum = (
            self._passage_times(people),
            self._setup.strata.codes(people.profiles.rows),
        )
        withheld = self._setup.ends[stratum] == 0
        if withheld.any():
            self._setup.past_follow_up(np.array([self._setup.end]), stratum[withheld])
            lines = withheld.any(keepdims=True) if people.profiles.shares is not None else withheld
            values = blanked(values, lines.repeat(len(people.profiles.grid)))
        return values

    def baseline(self, times: ArrayLike | None = None) -> Curve:
        """The cumulative baseline hazard of each stratum: that of a predictor of zero.

        Parameters
        ----------
        times
            By default a grid over the follow-up.

        Returns
        -------
        Curve
            A point for each stratum and time.
        """
        grid = time_grid(self._setup, times)
        count = len(self._setup.strata)
        past = self._setup.past_follow_up(grid, np.arange(count), times is not None)
        rows = pd.DataFrame(
            {"stratum": self._setup.strata.labels} if count > 1 else {}, index=range(count)
        )
        profiles = cross(rows, "time", grid, average=False)
        design, end = self._state.design, self._setup.end
        steps = [cuts for onset, cuts in changes(design, self._setup.time_grid) if onset is None]
        edges = np.sort(
            np.concatenate([self._setup.edges, [end], *steps]).clip(self._setup.edges[0])
        )
        breaks = np.tile(edges, (count, 1))
        starts, stops = breaks[:, :-1].ravel(), breaks[:, 1:].ravel()
        held = self._setup.time_grid.middle[self._setup.time_grid.containing(stops)]
        columns = columns_at_zero(design, (starts + stops) / 2, held)
        stratum, counted = np.arange(count), np.diff(breaks) > 0
        paths = Paths(
            breaks,
            self._setup.STEPS,
            stratum,
            counted,
            columns,
            self._setup.log_baseline(self._state, stratum, breaks),
        )
        values = blanked(self._cumulative(paths, np.minimum(grid, end)), past)
        name, label = f"Cumulative baseline {self._setup.rate_name}", time_name(self._state.formula)
        caption = Caption(
            name, profiles.axis, self._state.bands, steps=paths.steps, axis_label=label
        )
        return make_curve(profiles.inputs, values, caption)

    def _hazard_ratio(self, newdata: Any, reference: Any, times: Any) -> Curve:
        design, strata = self._state.design, self._setup.strata
        own = [name for variable in strata.variables for name in variable.expression.variables]
        # A stratum need not be given, unless a term depends on it.
        own = [name for name in own if name not in design.predictors[0].needed]
        defaults = {name: design.covariate(name).typical for name in own}
        tables = as_frame(newdata, "newdata"), as_frame(reference, "reference")
        given = {n: t[n].iloc[0] for t in tables for n in own if n in t and len(t)}
        mine, theirs = (
            t.assign(**{n: v for n, v in (defaults | given).items() if n not in t}) for t in tables
        )
        rows = given_rows(self._state.design, mine)
        others = reference_rows(self._state.design, theirs, len(rows))
        if strata.variables and any(
            (v.codes(rows) != v.codes(others)).any() for v in strata.variables
        ):
            raise DataError("Strata have baselines of their own, so compare rows of one stratum.")
        lasting = times is None and not design.varies_in_time
        grid = time_grid(self._setup, times)
        past = np.zeros((len(rows), 1), dtype=bool)
        if not lasting:
            past = np.broadcast_to(grid > reached(self._setup.end), (len(rows), len(grid)))
        if past.any():
            self._setup.past_follow_up(grid[past[0]], np.array([self._setup.ends.argmax()]))
        axis = self._setup.axis(design)
        pair = [
            cross(r, axis, np.array([np.inf]) if lasting else grid, False) for r in (rows, others)
        ]
        a, b = (columns_at(design, c.frame, c.frame[axis].to_numpy()) for c in pair)
        unasked = [name for name in own if name not in given]
        inputs = pair[0].inputs.drop(columns=[*unasked, axis] if lasting else unasked)
        along = grid_column(inputs, self._state.design) if lasting else axis
        values = blanked(self._state.shape_parameters.of_linear(a.plus(b, -1.0), EXP), past)
        name = f"{self._setup.rate_name.capitalize()} ratio"
        label = None if lasting else time_name(self._state.formula)
        caption = Caption(
            name, along, self._state.shape_bands, 1.0, log_scale=True, axis_label=label
        )
        return make_curve(inputs, values, caption)

    def plot_surface(
        self,
        variable: str,
        newdata: TableLike | None = None,
        *,
        reference: float | None = None,
        ax: Axes | None = None,
        level: float = 0.95,
    ) -> Axes:
        """A contour map of `effect` over time and a number, as under ``tv(s(x))``.

        Parameters
        ----------
        variable
            The number's column.
        newdata
            One row with any other columns that its effect depends on.
        reference
            The value to compare with; by default one near the median.
        ax
            Where to draw; by default a new figure.
        level
            The map is hatched where limits of this probability include a ratio of 1.

        Returns
        -------
        Axes
            The axes drawn on.
        """
        from bayessplines._plots import style, survival

        design = self._state.design
        events = {d.column: d.central for d in self._state.distributions}
        clock = unused_name(TIME, design.predictors[0].needed)
        held = pd.DataFrame(index=[0]) if newdata is None else as_frame(newdata, "newdata")
        if len(held) != 1 or clock in held:
            raise DataError(f"newdata must be one row, with no column {clock!r}.")
        times = np.linspace(*events.get(TIME, (self._setup.first_entry, self._setup.end)), _MAPPED)
        rows = held.merge(pd.DataFrame({clock: times}), how="cross")
        effect = self.effect(variable, newdata=rows, reference=reference)
        own, table = state_of(effect), effect.table(level)
        assert isinstance(own, EffectState)
        if clock not in table or own.caption.axis != variable:
            raise DataError(
                f"A surface needs a number whose effect changes with time, as in tv(s({variable}))."
            )
        t, x = (table[name].to_numpy(float).reshape(_MAPPED, -1) for name in (clock, variable))
        ratios = table[["estimate", "lower", "upper"]].to_numpy().T.reshape(3, _MAPPED, -1)
        drawn = style.axes(ax)
        words = f"{own.caption.quantity} against {variable} = {own.reference:g}"
        survival.draw_surface(drawn, t, x, ratios, words)
        style.finish(drawn, time_name(self._state.formula), variable, float(own.reference))
        return drawn

    def constancy_test(self) -> pd.DataFrame:
        """For each `marker`, `since` and `tv` term, a Wald test that its effect is constant.

        Returns
        -------
        DataFrame
            `df` and `p_value`, indexed by the term's name.
        """
        return self._state.constancy.copy()

    @abstractmethod
    def _survival_at(self, people: People, times: Array) -> Values:
        """`times` has a row for each row of covariates, or one for all."""

    @abstractmethod
    def _count_at(self, people: People, times: Array) -> Values:
        """The cumulative hazard, or its mean over the rows. `times` is as in `_survival_at`."""

    @abstractmethod
    def _mean_survival(self, people: People, start: Array, stop: Array) -> Values:
        """The share of the time between these, by row and point, that is spent event-free."""

    @abstractmethod
    def _passage_times(self, people: People) -> Values: ...

    @abstractmethod
    def _cumulative(self, paths: Paths, times: Array) -> Values: ...

    def _within_follow_up(self, people: People) -> tuple[Array, Array]:
        """The times from zero, cut off at the end of follow-up; and which results lie past it."""
        profiles, periods = people.profiles, people.periods
        times = np.atleast_2d(profiles.grid) + (people.origin if people.origin.any() else 0)
        needed = times
        if periods is not None:
            within = np.minimum(times, periods.stop[:, None])
            needed = np.where(times > periods.start[:, None], within, self._setup.first_entry)
        past = self._setup.past_follow_up(
            needed, self._setup.strata.codes(profiles.rows), people.asked
        )
        count = people.total(past[None])[0] if profiles.shares is None else past.sum(axis=0)
        return np.minimum(times, self._setup.end), count > 0


def paths_of(people: People, only: Array | None = None) -> Paths:
    """Over the whole follow-up, or to be read at `only` some times."""
    fitted, setup, rows = people.fitted, people.fitted.setup, people.profiles.rows
    if only is None:
        return setup.paths(fitted, rows, setup.end, people.given)
    return setup.paths_to(fitted, rows, only, people.given, people.periods)


def time_followed(people: People) -> Array:
    """A column: for how long, on its own clock, each row or else their mixture is followed."""
    setup = people.fitted.setup
    own = setup.ends[setup.strata.codes(people.profiles.rows), None] - people.origin
    return own if people.profiles.shares is None else own.min(keepdims=True)


def common_knots(people: People) -> Array:
    """Times on the rows' own clocks at which to read a mixture. Its hazard is not constant
    between the baseline's edges, and rows with different origins share none."""
    setup, origins = people.fitted.setup, np.unique(people.origin)
    even = np.linspace(-origins.max(), setup.end - origins.min(), _AVERAGING_POINTS)
    few = len(origins) == 1 or len(origins) * len(setup.edges) <= 10 * _AVERAGING_POINTS
    return np.union1d(even, setup.edges - origins[:, None] if few else [])
