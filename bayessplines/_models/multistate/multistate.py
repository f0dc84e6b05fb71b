"""What the models of states share: their fits, their rows and times, and their curves' form."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, ClassVar, Self, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayessplines._algebra.types import Array
from bayessplines._data.table import distinct_rows
from bayessplines._data.types import TableLike
from bayessplines._errors import DROPPED_ROWS, Caution, DataError
from bayessplines._inference.averages import for_whom
from bayessplines._inference.bands import AnalyticBand, Band, DrawnBand
from bayessplines._inference.curve import Caption, Curve, make_curve
from bayessplines._inference.diagnostics import Diagnostics
from bayessplines._inference.fit import Fit
from bayessplines._inference.newdata import Missing, NewData
from bayessplines._inference.parameters import Values
from bayessplines._inference.profiles import (
    Profiles,
    as_grid,
    as_time,
    covariate_rows,
    cross,
    describe_held,
    typical_rows,
    unused_name,
    warn_outside,
)
from bayessplines._inference.provenance import Provenance
from bayessplines._inference.record import FitRecord
from bayessplines._inference.summary import Summary, method_words, write_summary
from bayessplines._models.events.event_fit import EventFit
from bayessplines._models.events.follow_up import time_name
from bayessplines._models.events.limits import blanked
from bayessplines._models.events.people import refuse_own_starts, row_weights
from bayessplines._models.multistate.evaluation import FINE, Evaluation, Quantity, Range
from bayessplines._models.multistate.joint import DRAWS, JointCovariance
from bayessplines._models.multistate.links import Link, Links, SharedCohort
from bayessplines._models.multistate.transition import Transition
from bayessplines._state import Stateful, WithoutCaches, state_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_TYPICAL_ROWS = 4
_TIMES_AT_ONCE = 250
_UNLINKED = (
    "This result was saved without its rows, and so without the effects of its individuals. Its "
    "limits take the fits to be independent, though they share clusters or sampling weights."
)


@dataclass(frozen=True)
class Prediction:
    """For whom, when, and from what time on."""

    profiles: Profiles
    start: float
    given: float | None
    """As the fits take it: None if events at the very start are to count."""
    past: Array | None = None
    """By row and time, what lies past the follow-up."""

    @property
    def times(self) -> Array:
        return np.maximum(self.profiles.grid, self.start)


@dataclass(frozen=True, eq=False)
class MultistateState(ABC, WithoutCaches):
    fits: dict[str, EventFit[Any]]
    facts: tuple[tuple[str, str], ...]
    diagnostics: Diagnostics
    pooled_links: Links | None = field(default=None, kw_only=True)
    """What is kept of the fits' links in place of their rows."""

    TITLE: ClassVar[str]
    FUNCTION: ClassVar[str]
    GRID_POINTS: ClassVar[int]

    @property
    @abstractmethod
    def names(self) -> list[str]:
        """Of the states. Everyone starts in the first."""

    @property
    @abstractmethod
    def cohort(self) -> SharedCohort: ...

    @abstractmethod
    def occupancy(
        self,
        wanted: Sequence[Sequence[int]],
        prediction: Prediction,
        transitions: Sequence[Transition],
        rows: pd.DataFrame,
        most: int | None,
    ) -> Quantity:
        """The probability of being in each of the `wanted` sets of states."""

    def completed(self, rows: pd.DataFrame) -> pd.DataFrame:
        """With the columns that are `not_asked`, as they are in the first state."""
        return rows

    @property
    def reachable(self) -> int:
        """The number of states that anyone can reach, which come first."""
        return len(self.names)

    @property
    def not_asked(self) -> Sequence[str]:
        """Columns of the fits that users do not give."""
        return ()

    @property
    def states(self) -> dict[str, FitRecord[Any]]:
        return {name: state_of(fit) for name, fit in self.fits.items()}

    @property
    def time_name(self) -> str:
        """Of the last fit, which in an illness–death model is the endpoint's."""
        return time_name([*self.states.values()][-1].formula)

    @property
    def has_rows(self) -> bool:
        return all(state.setup.has_rows for state in self.states.values())

    @cached_property
    def joint(self) -> JointCovariance:
        links = self.cohort.links() if self.has_rows else self.pooled_links
        return JointCovariance.of(
            list(self.states.values()), links or Links((Link(),) * len(self.fits))
        )

    @property
    def transitions(self) -> Sequence[Transition]:
        return self.joint.transitions

    @property
    def groups(self) -> list[str]:
        """Columns that users may give."""
        terms = (placed.term for state in self.states.values() for placed in state.design.grouped)
        return list(dict.fromkeys(name for term in terms for name in term.optional_columns))

    @property
    def covariates(self) -> list[str]:
        names = (c.name for state in self.states.values() for c in state.design.covariates)
        return [name for name in dict.fromkeys(names) if name not in self.not_asked]

    @property
    def typical_rows(self) -> pd.DataFrame:
        """Numbers at their medians, and factors at each level if that makes few rows."""
        rows = pd.DataFrame(index=[0])
        for state in self.states.values():
            without = [*self.not_asked, *rows]
            own = typical_rows(state.design, without, by_level=True)
            if len(rows) * len(own) > _MOST_TYPICAL_ROWS:
                own = typical_rows(state.design, without, by_level=False)
            rows = rows.merge(own, how="cross") if len(own.columns) else rows
        return rows

    @property
    def arguments(self) -> dict[str, str]:
        """Of the call that made it."""
        return {name: state.provenance.call for name, state in self.states.items()}

    @property
    def provenance(self) -> Provenance:
        made = {name: state.provenance for name, state in self.states.items()}
        lines = [
            f"    {name}={call}," if name.isidentifier() else f"    **{{{name!r}: {call}}},"
            for name, call in self.arguments.items()
        ]
        return Provenance(
            "\n".join([f"bs.{self.FUNCTION}(", *lines, ")"]),
            tuple(dict.fromkeys(name for own in made.values() for name in own.inputs)),
            tuple(dict.fromkeys(pair for own in made.values() for pair in own.versions)),
        )

    def without_rows(self) -> Self:
        if not self.has_rows:
            return self
        bare = {name: state.without_rows() for name, state in self.states.items()}
        links = self.cohort.without_rows(list(bare.values()))
        warnings = self.diagnostics.warnings
        if links.units and all(part.influence is None for part in links.parts):
            warnings += (Caution(_UNLINKED, "individuals withheld"),)
        return replace(
            self,
            fits={name: type(fit)(bare[name]) for name, fit in self.fits.items()},
            diagnostics=replace(self.diagnostics, warnings=warnings),
            pooled_links=links,
        )

    def start(self, given: float | None) -> float:
        first = max(transition.first for transition in self.transitions)
        return max(first, 0.0 if given is None else as_time(given, "given"))

    def grid(self, times: ArrayLike | None, given: float | None) -> Array:
        if times is not None:
            return as_grid(times, "times")
        start, end = self.start(given), min(state.setup.end for state in self.states.values())
        if start >= end:
            raise DataError(f"given must come before the end of follow-up, at {end:g}.")
        return np.linspace(start, end, self.GRID_POINTS)

    def prediction(
        self,
        rows: pd.DataFrame,
        grid: Array,
        given: float | None,
        average: bool,
        weights: Array | None = None,
    ) -> Prediction:
        start = self.start(given)
        profiles = cross(rows, unused_name("time", rows.columns), grid, average, weights)
        return Prediction(profiles, start, None if given is None and not start else start)

    def read_rows(
        self,
        newdata: TableLike | None,
        given: float | None,
        average: bool,
        id: str | None,
        missing: str,
    ) -> NewData:
        rows = NewData.read(newdata, self.covariates + self.groups, id, missing, average)
        rows.one_row_each()
        refuse_own_starts(list(self.states.values()), newdata, id, given)
        return rows

    def asked(
        self, times: ArrayLike | None, newdata: TableLike | None, given: float | None, average: bool
    ) -> Prediction:
        """What a user asks for, with a warning for whatever lies beyond the data."""
        rows, grid = covariate_rows(newdata, self.covariates, self.groups), self.grid(times, given)
        smooths = [
            smooth
            for state in self.states.values()
            for predictor in state.design.predictors
            for smooth in predictor.along_covariates
            if set(smooth.inputs) <= set(rows.columns)
        ]
        warn_outside(smooths, rows)
        weights = row_weights(list(self.states.values()), newdata) if average else None
        prediction = self.prediction(rows, grid, given, average, weights)
        rows, asked = prediction.profiles.rows, times is not None
        reach = grid if given is None else np.maximum(grid, given)
        past = np.any(
            [transition.past_follow_up(rows, reach, asked) for transition in self.transitions],
            axis=0,
        )
        return replace(prediction, past=past.any(axis=0, keepdims=True) if average else past)

    def values(
        self, prediction: Prediction, wanted: Sequence[Sequence[int]] | None = None
    ) -> Values:
        """The probability of each of some sets of states; by default of every state."""
        sets = wanted or [[i] for i in range(len(self.names))]
        of_rows = partial(self.occupancy, sets)
        return self.evaluated(prediction, of_rows, sets, np.ones(1), exhaustive=wanted is None)

    def evaluated(
        self,
        prediction: Prediction,
        of_rows: Callable[..., Quantity],
        sets: Sequence[Sequence[int]],
        most: Array,
        exhaustive: bool = False,
    ) -> Values:
        """A result for each of some sets of states, which at each time is no more than `most`.

        `of_rows` takes a prediction, and then is an `OfRows`.
        """
        joint, profiles = self.joint.over_groups(prediction.profiles)
        rows, shares = self.completed(profiles.rows), profiles.shares

        def one_event() -> Array:
            exposed = np.outer(
                [min(s) < self.reachable for s in sets], prediction.times > prediction.start
            )
            if not exposed.any():
                return np.zeros(1)
            own = np.sum(
                [w.one_event(rows, prediction.start, prediction.given) for w in joint.transitions],
                0,
            )
            return (own if shares is None else np.array([shares @ own]))[:, None, None] * exposed

        within = Range(most, np.array([[0 in each] for each in sets]), one_event, exhaustive)

        def at(times: Array) -> Evaluation:
            own = replace(prediction, profiles=replace(prediction.profiles, grid=times))
            return Evaluation(joint, partial(of_rows, own), rows, shares, (len(sets), len(times)))

        parts = np.array_split(prediction.times, 1 + len(prediction.times) // _TIMES_AT_ONCE)
        values = at(prediction.times).values(within, list(map(at, parts)))
        if prediction.past is None:
            return values
        return blanked(values, prediction.past[:, None].repeat(len(sets), axis=1))

    def curve(
        self, quantity: str, prediction: Prediction, values: Values, steps: bool | None = None
    ) -> Curve:
        bands = " and ".join(dict.fromkeys(state.bands for state in self.states.values()))
        steps = all(transition.jumps for transition in self.transitions) if steps is None else steps
        names = (for_whom(quantity, s.design, prediction.profiles) for s in self.states.values())
        caption = Caption(
            max(names, key=len),
            prediction.profiles.axis,
            bands,
            steps=steps,
            axis_label=self.time_name,
        )
        return make_curve(prediction.profiles.inputs, values, caption)

    def by_state(self, prediction: Prediction) -> dict[str, Curve]:
        """A curve for each state, from one pass over the rows."""
        whole, shape = self.values(prediction), (-1, len(self.names), len(prediction.times))
        places, curves = np.arange(len(whole.estimate)).reshape(shape), {}
        for i, name in enumerate(self.names):
            own = places[:, i].ravel()
            drawn = DrawnBand(partial(_some_draws, whole, own))
            band = AnalyticBand(drawn, whole.band.se[own], partial(_some_limits, whole.band, own))
            values = Values(whole.estimate[own], band, whole.source)
            curves[name] = self.curve("Probability", prediction, values)
        return curves

    def mean_occupancy(
        self, rows: pd.DataFrame, weights: Array, grid: Array, given: float | None
    ) -> Array:
        """By state and time, at the estimate, over some of the people in the data."""
        rows = rows[list(dict.fromkeys([*self.covariates, *self.groups]))].reset_index(drop=True)
        prediction = self.prediction(rows.iloc[:1], grid, given, False)
        rows, position = distinct_rows(rows)
        shares = np.bincount(position, weights) / weights.sum()
        of_rows = partial(self.occupancy, [[i] for i in range(len(self.names))], prediction)
        shape = len(self.names), len(grid)
        mean = Evaluation(self.joint, of_rows, self.completed(rows), shares, shape)
        return mean.estimate(FINE)[0]

    @property
    def how_limits_are_set(self) -> str:
        if self.joint.bayesian:
            return f"from {DRAWS:,} posterior draws of each fit"
        units = f", robust over {self.joint.units:,} independent units" if self.joint.units else ""
        return f"by the delta method on the log–log scale{units}"


def _some_limits(band: Band, columns: Array, level: float) -> tuple[Array, Array]:
    lower, upper = band.limits(level, False)
    return lower[columns], upper[columns]


def _some_draws(values: Values, columns: Array) -> Array:
    assert values.band.draws is not None
    return values.band.draws[:, columns]


def draw_states(
    curves: Mapping[str, Curve], ax: Any = None, level: float | Sequence[float] = 0.95
) -> Figure:
    from bayessplines._plots import states

    held = describe_held(state_of(next(iter(curves.values()))).covariates)
    panels = {name: partial(curve.plot, level=level) for name, curve in curves.items()}
    return states.draw_panels(ax, panels, held)


def diagnose(states: Mapping[str, FitRecord[Any]]) -> Diagnostics:
    """With the warnings of every fit."""
    kept = [
        Caution(text if text.kind == DROPPED_ROWS else f"{name}: {text}", text.kind, text.subject)
        for name, state in states.items()
        for text in state.diagnostics.warnings
    ]
    converged = all(state.diagnostics.converged for state in states.values())
    return Diagnostics(converged, tuple(dict.fromkeys(kept)))


_State = TypeVar("_State", bound=MultistateState, covariant=True)


class MultistateModel(Stateful[_State], ABC):
    """The probabilities of some states over time, from a fit for each transition between them."""

    @property
    def fits(self) -> dict[str, Fit]:
        """The fits that it was made from, by name."""
        return dict(self._state.fits)

    @property
    def diagnostics(self) -> Diagnostics:
        """Whether all the fits converged, and the text of every warning."""
        return self._state.diagnostics

    def states(
        self,
        times: ArrayLike | None = None,
        newdata: TableLike | None = None,
        *,
        average: bool = False,
        given: float | None = None,
        id: str | None = None,
        missing: Missing = "raise",
    ) -> Curve:
        """The probability of each state at each time. They sum to one in every draw.

        Parameters
        ----------
        times
            By default a grid over the follow-up.
        newdata
            The covariates of all the fits, as a DataFrame or a dict of columns.
        average
            Give the mean over the rows of `newdata`: standardized probabilities.
            They are weighted by the fits' column of weights or counts, if `newdata` has it.
        given
            A time at which to be still in the first state; by default the start of follow-up.
        id
            A column of `newdata` that names each row, and stands for the covariates in the table.
        missing
            ``"blank"`` to give NaN for a row with an empty covariate, in place of an error.

        Returns
        -------
        Curve
            A probability for each row, `state` and time. It is blank past the end of follow-up.
        """
        rows = self._state.read_rows(newdata, given, average, id, missing)
        prediction, names = self._state.asked(times, rows.rows, given, average), self._state.names
        own = state_of(self._state.curve("Probability", prediction, self._state.values(prediction)))
        places = np.arange(len(own.inputs)).reshape(-1, 1, len(prediction.times))
        inputs = own.inputs.iloc[np.repeat(places, len(names), axis=1).ravel()]
        state = np.tile(np.repeat(names, len(prediction.times)), len(places))
        inputs.insert(inputs.shape[1] - 1, unused_name("state", inputs.columns), state)
        return rows.labelled(make_curve(inputs, own.values, own.caption))

    def plot(
        self,
        newdata: TableLike | None = None,
        *,
        average: bool = False,
        given: float | None = None,
        ax: Sequence[Axes] | None = None,
        level: float | Sequence[float] = 0.95,
    ) -> Figure:
        """A panel for each state's probability over time, with a line for each row.

        Parameters
        ----------
        newdata
            Covariates; by default typical ones.
        average, given
            As in `states`.
        ax
            Axes for the panels; by default a new figure.
        level
            The probability of the bands, or several.

        Returns
        -------
        Figure
            The figure that holds the panels.
        """
        if average and newdata is None and self._state.covariates:
            raise DataError("average=True needs newdata: the rows to average over.")
        rows = self._state.typical_rows if newdata is None else newdata
        prediction = self._state.asked(None, rows, given, average)
        return draw_states(self._state.by_state(prediction), ax, level)

    def summary(self) -> Summary:
        """The data, each fit with its coefficients, and any reason to doubt them, as text.

        Returns
        -------
        Summary
            Text that prints as it reads.
        """
        facts, tables, remarks = list(self._state.facts), {}, []
        for name, fit in self._state.fits.items():
            own = state_of(fit)
            facts.append((name, f"{own.formula} ({own.title}: {method_words(own.estimate)})"))
            tables[f"Coefficients: {name}"] = fit.coefficients()
            tables[f"Smooth and random terms: {name}"] = fit.smooths()
            remarks += [f"{name}: {text}" for text in own.remarks]
        facts.append(("Limits of curves", self._state.how_limits_are_set))
        return write_summary(self._state.TITLE, facts, tables, self.diagnostics, remarks)

    def __repr__(self) -> str:
        return f"<{self._state.TITLE}: {', '.join(self._state.names)}>"
