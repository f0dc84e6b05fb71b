"""The illness–death model: someone has not reached a marker yet, and may before the endpoint.

With S₀ the probability of neither event, survival from L to t is

    S₀(t) + ∫ S₀(s) · h_onset(s) · S_marked(t | onset s) ds,  over s from L to t.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial, reduce
from typing import TYPE_CHECKING, Any, cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayessplines._algebra.types import Array
from bayessplines._data import values
from bayessplines._data.times import reached
from bayessplines._data.types import TableLike
from bayessplines._errors import DataError
from bayessplines._inference.curve import Curve
from bayessplines._inference.fit import Fit
from bayessplines._inference.newdata import Missing
from bayessplines._inference.record import FitRecord
from bayessplines._models.events.checks import risk_counts
from bayessplines._models.events.event_fit import EventFit
from bayessplines._models.multistate import checks, same_people
from bayessplines._models.multistate.evaluation import Quantity
from bayessplines._models.multistate.increments import Slopes
from bayessplines._models.multistate.links import SharedCohort
from bayessplines._models.multistate.multistate import (
    MultistateModel,
    MultistateState,
    Prediction,
    diagnose,
)
from bayessplines._models.multistate.product_integral import (
    ProductIntegral,
    Result,
    TimeIntervals,
    thinned,
)
from bayessplines._models.multistate.transition import Transition
from bayessplines._terms.design import Design

if TYPE_CHECKING:
    from matplotlib.axes import Axes

STATES = ["unmarked", "marked", "endpoint without marker", "endpoint after marker"]
_ONSET_GROUPS, _FEW_ONSET_GROUPS = 300, 40
"""Into how many groups the integral cuts the onsets, besides those just before each time: for an
estimate, and for a variance or a draw."""
_MOST_OVERRUN = 0.05
"""The share of the time at risk of the marker that may come after people's endpoints."""
_PROBES = np.array([0.0, 1.0, 1e-3, 7.0, 1e5])


@dataclass(frozen=True)
class OnsetColumn:
    """The onset is ``shift + scale * column``, as in marker(I(days - 0.5))."""

    name: str
    shift: float
    scale: float

    @classmethod
    def of(cls, design: Design) -> OnsetColumn:
        predictor = design.predictors[0]
        if len(predictor.onsets) != 1:
            raise DataError(
                "endpoint= takes a fit with marker() or since() terms for one marker, and this has "
                f"{len(predictor.onsets) or 'none'}."
            )
        expression = predictor.onsets[0].expression
        name, *others = expression.variables
        if sum(name in v.expression.variables for v in predictor.variables) > sum(
            smooth.onset is not None for smooth in predictor.smooths
        ):
            raise DataError(
                f"{name!r} is not known beforehand, so it can only be the onset in marker() or "
                "since(), and no covariate."
            )
        if not others:
            with np.errstate(all="ignore"):
                times = values.numbers(expression.evaluate(pd.DataFrame({name: _PROBES})))
                shift, scale = times[0], times[1] - times[0]
                if scale > 0 and np.allclose(times, shift + scale * _PROBES, 1e-9, 0):
                    return cls(name, float(shift), float(scale))
        raise DataError(
            f"The onset {expression.name!r} must be one column, at most shifted or rescaled. Work "
            "it out as a column of the data, and fit again."
        )

    def filled(self, rows: pd.DataFrame, onsets: Array) -> pd.DataFrame:
        """Each row, once for each of the onsets. NaN is never marked."""
        repeated = rows.iloc[np.repeat(np.arange(len(rows)), len(onsets))]
        column = (np.tile(onsets, len(rows)) - self.shift) / self.scale
        # Rounding must not take an onset at zero below it.
        column = np.where(
            self.shift + self.scale * column < 0, column + 1e-14 * abs(column), column
        )
        return repeated.reset_index(drop=True).assign(**{self.name: column})


@dataclass(frozen=True, eq=False)
class IllnessDeathState(MultistateState):
    TITLE, FUNCTION, GRID_POINTS = "Illness–death model", "illness_death", 60

    @property
    def names(self) -> list[str]:
        return STATES

    @cached_property
    def column(self) -> OnsetColumn:
        return OnsetColumn.of(self.states["endpoint"].design)

    @property
    def not_asked(self) -> Sequence[str]:
        return [self.column.name]

    def completed(self, rows: pd.DataFrame) -> pd.DataFrame:
        return self.column.filled(rows, np.array([np.nan]))

    @cached_property
    def cohort(self) -> SharedCohort:
        onset, endpoint = self.states.values()
        found = same_people.until_onset(onset, endpoint)
        expected, times = same_people.until_marked(onset, endpoint), endpoint.setup.data.times
        ended = times.exact[expected.position] & (
            reached(found.times.exit) >= times.exit[expected.position]
        )
        leaves = onset.setup.data.times.exact.copy()
        leaves[found.position] |= ended
        # The marked have one transition, whose ties Efron's rule has already allowed for.
        unresolved = times.exact & (getattr(endpoint.setup, "ties", None) == "breslow")
        return SharedCohort(
            [onset, endpoint], [found.position, expected.position], [leaves, unresolved]
        )

    def occupancy(
        self,
        wanted: Sequence[Sequence[int]],
        prediction: Prediction,
        transitions: Sequence[Transition],
        rows: pd.DataFrame,
        most: int | None,
    ) -> Quantity:
        """The onsets in a group of steps are all taken to come at their mean time."""
        onset, endpoint = transitions
        cuts = self._cuts(prediction, _ONSET_GROUPS if most is None else _FEW_ONSET_GROUPS)
        steps = TimeIntervals.of(transitions, prediction.start, cuts, most)
        times, position = np.unique(prediction.times, return_inverse=True)
        at, last = steps.last_by(prediction.times), np.unique(steps.last_by(cuts))
        first = np.append(0, last[:-1] + 1)
        group = np.searchsorted(last, np.arange(len(steps.ends))).clip(max=len(last) - 1)
        begun = last[:, None] <= at
        onsets = self._mean_onsets(prediction, steps, first, last)
        own = [
            *(
                w.increments(rows, steps.ends, prediction.given, steps.pooled)
                for w in (onset, endpoint.unmarked)
            ),
            endpoint.increments(
                rows, times, "marker", True, partial(self.column.filled, onsets=onsets)
            ),
        ]

        def marked(integral: ProductIntegral, later: Array) -> Result:
            gains = integral.gains(0)
            survival = np.exp(-later.cumsum(axis=-1))[..., position] * begun
            arrived = np.add.reduceat(gains, first, axis=-1)[..., None] * survival
            value = arrived.sum(axis=-2)

            def slopes() -> list[tuple[int, Slopes]]:
                by_step = survival[:, group].transpose(0, 2, 1)
                after = value[..., None] - (gains[:, None] * by_step).cumsum(axis=-1)
                found = [
                    Slopes(each[:, None] * by_step - after, None, integral.until)
                    for each in integral.gain_slopes(0)
                ]
                until = 1.0 * (np.arange(len(times)) <= position[:, None])
                return list(enumerate([*found, Slopes(np.ones_like(later), -arrived, until)]))

            return Result(value, slopes)

        def results(increments: list[Array]) -> list[Result]:
            integral = ProductIntegral([each[..., 0, :] for each in increments[:2]], at)
            ill = marked(integral, increments[2])
            states = [
                integral.survival(),
                ill,
                integral.incidence(1),
                integral.incidence(0).plus(ill, -1),
            ]
            return [reduce(Result.plus, [states[i] for i in each]) for each in wanted]

        return Quantity(list(zip((0, 1, 1), own, strict=True)), results)

    def _mean_onsets(
        self, prediction: Prediction, steps: TimeIntervals, first: Array, last: Array
    ) -> Array:
        """In each group of steps, for a typical person. All rows share them, and so share paths."""
        row = self.completed(self.typical_rows.iloc[:1])
        increments = [
            transition.increments(row, steps.ends, prediction.given, steps.pooled).at(
                transition.fitted.estimate.theta[None]
            )
            for transition in self.transitions
        ]
        gains = ProductIntegral([each(slice(1))[0, 0, 0] for each in increments], last).gains(0)
        mass, moment = (np.add.reduceat(g, first) for g in (gains, gains * steps.moments))
        mean = np.divide(moment, mass, out=steps.moments[last], where=mass > 0)
        return mean.clip(steps.moments[first], steps.ends[last])

    def _cuts(self, prediction: Prediction, count: int) -> Array:
        """The ends of the groups of onsets. Each time asked for is one, so none straddles it."""
        onset, start, horizon = self.transitions[0], prediction.start, prediction.times.max()
        knots = np.unique(onset.knots(horizon))
        knots = np.concatenate([[start], knots[(knots > start) & (knots < horizon)], [horizon]])
        if not onset.jumps:
            knots = np.interp(np.linspace(0, len(knots) - 1, 2 * count), range(len(knots)), knots)
        times = np.unique(prediction.times)
        if len(knots) <= count:
            return np.union1d(knots, times)
        # If the endpoint soon follows the marker, those marked at a time came just before it.
        each = int(np.clip(1.5 * count / len(times), 2, max(16, count / 6)))
        spacing = (horizon - start) / max(count / 2, len(times))
        recent = times[:, None] - spacing * np.geomspace(0.25 / each, 0.3 * each, each)
        return np.unique([*thinned(knots, count), *times, *recent[recent > start]])


class IllnessDeath(MultistateModel[IllnessDeathState]):
    """The course of someone who has not reached a marker yet: the result of `illness_death`.

    `survival` and `states` take a grid and then `newdata`, which needs no onset. `check_survival`
    and `plot_check` hold the model against the landmark Kaplan–Meier estimate. It can be given to
    `report` and `save`, or pickled. See `illness_death` for an example.
    """

    def survival(
        self,
        times: ArrayLike | None = None,
        newdata: TableLike | None = None,
        *,
        average: bool = False,
        given: float | None = None,
        id: str | None = None,
        missing: Missing = "raise",
    ) -> Curve:
        """The probability of not having had the endpoint, whether or not the marker comes first.

        Parameters
        ----------
        times
            By default a grid over the follow-up.
        newdata
            The covariates of both fits, as a DataFrame or a dict of columns. An onset is not read.
        average
            Give the mean over the rows of `newdata`: standardized survival.
            They are weighted by the fits' column of weights or counts, if `newdata` has it.
        given
            A time at which to be unmarked and event-free; by default the start of follow-up.
        id
            A column of `newdata` that names each row, and stands for the covariates in the table.
        missing
            ``"blank"`` to give NaN for a row with an empty covariate, in place of an error.

        Returns
        -------
        Curve
            A probability for each row and time. It is blank past the end of follow-up.
        """
        rows = self._state.read_rows(newdata, given, average, id, missing)
        prediction = self._state.asked(times, rows.rows, given, average)
        values = self._state.values(prediction, [[0, 1]])
        return rows.labelled(self._state.curve("Survival", prediction, values))

    def check_survival(
        self, times: ArrayLike | None = None, *, given: float | None = None, by: str | None = None
    ) -> pd.DataFrame:
        """The `fitted` survival of those unmarked at a time, beside their Kaplan–Meier estimate.

        Parameters
        ----------
        times
            By default a grid over the follow-up.
        given
            The landmark, at which they are unmarked and event-free; by default the start.
        by
            Any column of the data, to group by. A number with many values is cut into thirds.

        Returns
        -------
        DataFrame
            `time`, `fitted`, `observed` and `se`, after `group` if there is a `by`. The last two
            are blank beyond a group's follow-up.
        """
        return checks.landmark_table(self._state, self._state.grid(times, given), given, by)

    def plot_check(
        self,
        ax: Axes | None = None,
        *,
        given: float | None = None,
        by: str | None = None,
        at_risk: bool = True,
    ) -> Axes:
        """Draw `check_survival`: fitted curves over the observed steps.

        Parameters
        ----------
        ax
            Where to draw; by default a new figure.
        given, by
            As in `check_survival`.
        at_risk
            Whether to give the numbers at risk beneath the axes.

        Returns
        -------
        Axes
            The axes drawn on.
        """
        from bayessplines._plots import style, survival

        table = self.check_survival(given=given, by=by)
        drawn = survival.draw_check(style.axes(ax), table, by, self._state.time_name)
        if at_risk:
            counts = risk_counts(checks.landmark_followed(self._state, given, by))
            survival.draw_at_risk(drawn, counts, grow=ax is None)
        return drawn


def illness_death(*, onset: Fit, endpoint: Fit) -> IllnessDeath:
    """Combine a fit of a marker's onset with a marker model, for someone not yet marked.

    The marker model alone, with an empty onset, gives survival if the marker never comes, which
    can be far from that of someone in whom it still may.

    Parameters
    ----------
    onset
        A fit of `Cox`, `PiecewiseExponential` or `ThresholdRegression` to the time of the marker,
        censored at the endpoint or when the marker was last checked.
    endpoint
        A fit of `Cox` or `PiecewiseExponential` to the same people, with `marker` or `since` terms
        for that one marker.

    Returns
    -------
    IllnessDeath
        With `survival`, `states`, `plot` and `plot_check`.

    Examples
    --------
    >>> import bayessplines as bs
    >>> data = bs.datasets.simulate_marker(300, seed=1)  # simulated
    >>> data["first"], data["marked"] = data["onset"].fillna(data["time"]), data["onset"].notna()
    >>> course = bs.illness_death(
    ...     onset=bs.Cox("Surv(first, marked) ~ 1", data).fit(),
    ...     endpoint=bs.Cox("Surv(time, event) ~ marker(onset)", data).fit(),
    ... )
    >>> course.survival([0.6, 0.9], given=0.3).table().shape
    (2, 5)
    """
    fits = {"onset": onset, "endpoint": endpoint}
    states = {name: same_people.checked_state(name, fit) for name, fit in fits.items()}
    if states["onset"].design.predictors[0].onsets:
        raise DataError(
            "The fit with the marker() or since() term is endpoint=. onset= is a fit of the "
            "marker's own time, with no such term."
        )
    column = OnsetColumn.of(states["endpoint"].design)
    if column.name in [covariate.name for covariate in states["onset"].design.covariates]:
        raise DataError(f"{column.name!r} is not known beforehand, so onset= cannot depend on it.")
    words = _check_people(states["onset"], states["endpoint"])
    own = cast(dict[str, EventFit[Any]], fits)
    whole = IllnessDeathState(own, (("Data", words),), diagnose(states))
    whole.cohort.units()  # which refuses clusters that cut across each other
    return IllnessDeath(whole)


def _check_people(onset: FitRecord[Any], endpoint: FitRecord[Any]) -> str:
    """The onset's fit must follow each row until it is marked. For those who never are, the last
    check of the marker need not be at the end of follow-up. Returns the data in words."""
    times, when = endpoint.setup.data.times, same_people.onsets(endpoint)
    found = same_people.until_onset(onset, endpoint)
    expected = same_people.until_marked(onset, endpoint)
    remedy = "The time in onset= is that of the marker if it came, and otherwise the endpoint's."
    unmarked = ~expected.times.exact
    same_people.check_same("onset", found, "endpoint", expected, remedy, any_exit=unmarked)
    died = unmarked & times.exact[expected.position]
    overrun = np.where(died, found.times.exit - expected.times.exit, 0).clip(0) * found.weights
    found.refuse(
        (overrun > 0)
        & (overrun.sum() > _MOST_OVERRUN * found.weights @ (found.times.exit - found.times.entry)),
        "Follow-up for the marker goes on long after the endpoint",
        remedy,
    )
    seen_later = unmarked & ~died & (found.times.exit > reached(expected.times.exit))
    at_exit = (when == times.exit)[expected.position]
    found.refuse(
        found.times.exact & at_exit & times.exact[expected.position],
        "The marker is at the very time of the endpoint",
        "The endpoint's fit takes those people as never marked, so they would count twice. Move "
        "the onset a little earlier in both fits, or make it no event in onset=.",
    )
    found.refuse(
        (found.times.exact != expected.times.exact) & ~at_exit & ~seen_later,
        "The fits disagree on whether the marker came",
        "The event in onset= is the marker. Where it did not come, leave the onset empty for "
        "endpoint=, or use observed=.",
    )
    same_people.check_ends_once(endpoint, times.exact)
    after = (times.exact & (when < times.exit)).sum()
    return (
        f"{len(times):,} rows: {found.times.exact.sum():,} onsets, {after:,} endpoints after the "
        f"marker and {times.exact.sum() - after:,} without it"
    )
