"""Competing risks, from a fit of each cause's own hazard."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayessplines._algebra.types import Array
from bayessplines._data.types import TableLike
from bayessplines._errors import DataError, check_choice
from bayessplines._inference.curve import Curve
from bayessplines._inference.fit import Fit
from bayessplines._inference.newdata import Missing
from bayessplines._inference.profiles import as_grid
from bayessplines._models.events.checks import risk_counts
from bayessplines._models.events.event_fit import EventFit
from bayessplines._models.events.validation.result import Validation
from bayessplines._models.events.validation.run import validate
from bayessplines._models.multistate import checks, same_people
from bayessplines._models.multistate.evaluation import Quantity
from bayessplines._models.multistate.links import SharedCohort
from bayessplines._models.multistate.multistate import (
    MultistateModel,
    MultistateState,
    Prediction,
    diagnose,
)
from bayessplines._models.multistate.product_integral import ProductIntegral, Result, TimeIntervals
from bayessplines._models.multistate.transition import Transition
from bayessplines._models.multistate.validation import CauseRisk

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

EVENT_FREE = "event-free"


@dataclass(frozen=True, eq=False)
class CompetingState(MultistateState):
    unseen: tuple[str, ...] = ()
    """Causes that have no events, and so no fit."""

    TITLE, FUNCTION, GRID_POINTS = "Competing risks", "competing", 200

    @property
    def names(self) -> list[str]:
        return [EVENT_FREE, *self.fits, *self.unseen]

    @property
    def reachable(self) -> int:
        return 1 + len(self.fits)

    @property
    def arguments(self) -> dict[str, str]:
        return super().arguments | dict.fromkeys(self.unseen, "None")

    @cached_property
    def cohort(self) -> SharedCohort:
        states = list(self.states.values())
        places = same_people.places(states)
        leaves = same_people.events(states, places).sum(axis=0) > 0
        return SharedCohort(
            states, places, [same_people.in_own_order(leaves, own) for own in places]
        )

    def occupancy(
        self,
        wanted: Sequence[Sequence[int]],
        prediction: Prediction,
        transitions: Sequence[Transition],
        rows: pd.DataFrame,
        most: int | None,
    ) -> Quantity:
        def probability(state: int, integral: ProductIntegral, steps: TimeIntervals) -> Result:
            return integral.incidence(state - 1) if state else integral.survival()

        return self.read(
            probability, [state for (state,) in wanted], prediction, transitions, rows, most
        )

    def read(
        self,
        result: Callable[[int, ProductIntegral, TimeIntervals], Result],
        states: Sequence[int],
        prediction: Prediction,
        transitions: Sequence[Transition],
        rows: pd.DataFrame,
        most: int | None,
    ) -> Quantity:
        """A result of the product integral for each of some states."""
        steps = TimeIntervals.of(transitions, prediction.start, prediction.times, most)
        at = steps.last_by(prediction.times)

        def results(increments: list[Array]) -> list[Result]:
            integral = ProductIntegral([each[..., 0, :] for each in increments], at)
            none = Result(np.zeros((*increments[0].shape[:-2], len(at))), list)
            return [result(s, integral, steps) if s < self.reachable else none for s in states]

        own = [
            transition.increments(rows, steps.ends, prediction.given, steps.pooled)
            for transition in transitions
        ]
        return Quantity(list(enumerate(own)), results)

    def place(self, cause: str) -> int:
        """Among the states."""
        check_choice("cause", cause, self.names[1:])
        return self.names.index(cause)


def _time_lost(state: int, integral: ProductIntegral, steps: TimeIntervals) -> Result:
    return integral.time_lost(state - 1, steps)


class CompetingRisks(MultistateModel[CompetingState]):
    """The risk of each of several causes, of which only the first to come is seen: the result of
    `competing`.

    `incidence` and `time_lost` take a cause, a grid and then `newdata`; `survival` and `states`
    take the last two. `check_incidence` and `plot_check` hold the model against the Aalen–Johansen
    estimate, and `validate` scores its predictions. It can be given to `report` and `save`, or
    pickled. See `competing` for an example.
    """

    def incidence(
        self,
        cause: str,
        times: ArrayLike | None = None,
        newdata: TableLike | None = None,
        *,
        average: bool = False,
        given: float | None = None,
        id: str | None = None,
        missing: Missing = "raise",
    ) -> Curve:
        """The cumulative incidence: the probability that a cause has come, and come first.

        Parameters
        ----------
        cause
            Its name in `competing`.
        times
            By default a grid over the follow-up.
        newdata
            The covariates of all the fits, as a DataFrame or a dict of columns.
        average
            Give the mean over the rows of `newdata`: the standardized incidence.
            They are weighted by the fits' column of weights or counts, if `newdata` has it.
        given
            A time at which to be still event-free.
        id
            A column of `newdata` that names each row, and stands for the covariates in the table.
        missing
            ``"blank"`` to give NaN for a row with an empty covariate, in place of an error.

        Returns
        -------
        Curve
            A probability for each row and time. It is blank past the end of follow-up.
        """
        state, place = self._state, self._state.place(cause)
        rows = state.read_rows(newdata, given, average, id, missing)
        prediction = state.asked(times, rows.rows, given, average)
        values = state.values(prediction, [[place]])
        return rows.labelled(state.curve(f"Cumulative incidence of {cause}", prediction, values))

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
        """The probability of being free of every cause.

        Parameters
        ----------
        times, newdata, average, given, id, missing
            As in `incidence`.

        Returns
        -------
        Curve
            A probability for each row and time.
        """
        rows = self._state.read_rows(newdata, given, average, id, missing)
        prediction = self._state.asked(times, rows.rows, given, average)
        values = self._state.values(prediction, [[0]])
        return rows.labelled(self._state.curve("Event-free survival", prediction, values))

    def time_lost(
        self,
        cause: str,
        horizons: ArrayLike,
        newdata: TableLike | None = None,
        *,
        average: bool = False,
        given: float | None = None,
        id: str | None = None,
        missing: Missing = "raise",
    ) -> Curve:
        """The mean event-free time that a cause takes away before each horizon.

        Parameters
        ----------
        cause, newdata, average, given, id, missing
            As in `incidence`.
        horizons
            The times up to which to count.

        Returns
        -------
        Curve
            The area under `incidence`, for each row and horizon.
        """
        state, place = self._state, self._state.place(cause)
        rows = state.read_rows(newdata, given, average, id, missing)
        prediction = state.asked(as_grid(horizons, "horizons"), rows.rows, given, average)
        lost = partial(state.read, _time_lost, [place])
        values = state.evaluated(prediction, lost, [[place]], prediction.times - prediction.start)
        return rows.labelled(state.curve(f"Time lost to {cause}", prediction, values, steps=False))

    def validate(
        self,
        data: TableLike | None = None,
        times: ArrayLike | None = None,
        *,
        cause: str,
        folds: int | None = None,
        groups: int = 10,
        seed: int | None = None,
    ) -> Validation:
        """How well the incidence of one cause is predicted, on new data or by cross-validation.

        Parameters
        ----------
        data
            New people, with the columns of all the formulas.
        times
            The times by which to predict the risk; by default the quartiles of the cause's times.
            If people enter late, times count from each one's own entry.
        cause
            Its name in `competing`.
        folds
            In place of `data`: the number of folds of the fits' own rows. Each is predicted by new
            fits of every cause to the others.
        groups
            The number of groups of predicted risk, for calibration.
        seed
            For the folds; by default that of the cause's fit.

        Returns
        -------
        Validation
            With the AUC and Brier score at each time, and calibration against the Aalen–Johansen
            estimate.

        Examples
        --------
        >>> import bayessplines as bs
        >>> data = bs.datasets.load("myeloid")  # simulated
        >>> data["ill"] = data["rltime"].notna()
        >>> data["first"] = data["rltime"].fillna(data["futime"])
        >>> risks = bs.competing(
        ...     relapse=bs.Cox("Surv(first, ill) ~ trt", data).fit(),
        ...     death=bs.Cox("Surv(first, death & !ill) ~ trt", data).fit(),
        ... )
        >>> risks.validate(times=730, cause="death", folds=5).table()["measure"].tolist()[:2]
        ['auc', 'brier']
        """
        state = self._state
        if state.place(cause) >= state.reachable:
            raise DataError(f"{cause!r} had no events and has no fit, so its risk is always 0.")
        model = CauseRisk(state.states[cause], state, cause)
        return Validation(validate(model, data, times, folds, groups, seed))

    def check_incidence(
        self, times: ArrayLike | None = None, *, by: str | None = None
    ) -> pd.DataFrame:
        """The `fitted` incidence of the people in the data, beside the Aalen–Johansen estimate.

        Parameters
        ----------
        times
            By default a grid over the follow-up.
        by
            Any column of the data, to group by. A number with many values is cut into thirds.

        Returns
        -------
        DataFrame
            `cause`, `time`, `fitted`, `observed` and `se`, after `group` if there is a `by`. The
            last two are blank beyond a group's follow-up.
        """
        return checks.incidence_table(self._state, self._state.grid(times, None), by)

    def plot_check(
        self, ax: Sequence[Axes] | None = None, *, by: str | None = None, at_risk: bool = True
    ) -> Figure:
        """Draw `check_incidence`: a panel for each cause, with fitted curves over observed steps.

        Parameters
        ----------
        ax
            Axes for the panels; by default a new figure.
        by
            Any column of the data, to group by. A number with many values is cut into thirds.
        at_risk
            Whether to give the numbers at risk beneath the panels.

        Returns
        -------
        Figure
            The figure that holds the panels.
        """
        from bayessplines._plots import states

        table, time = self.check_incidence(by=by), self._state.time_name
        counts = risk_counts(checks.followed(self._state, by)) if at_risk else {}
        return states.draw_incidence_check(ax, table, by, time, counts)


def competing(**causes: Fit | None) -> CompetingRisks:
    """Combine fits of cause-specific hazards into the risk of each cause.

    One less the survival of a single such fit is the risk in a world without the other causes,
    which overstates the real one.

    Parameters
    ----------
    **causes
        Two or more fits of `Cox`, `PiecewiseExponential` or `ThresholdRegression`, under names of
        your choice. Each is to the same rows and times, and counts only its own cause as an event.
        Their covariates, models and methods may differ. A cause with no events has nothing to fit:
        give None for it, and its incidence is 0.

    Returns
    -------
    CompetingRisks
        With `incidence`, `survival`, `time_lost`, `states`, `plot` and `plot_check`.

    Examples
    --------
    >>> import bayessplines as bs
    >>> data = bs.datasets.load("myeloid")  # simulated
    >>> data["ill"], data["first"] = data["rltime"].notna(), data["rltime"].fillna(data["futime"])
    >>> risks = bs.competing(
    ...     relapse=bs.Cox("Surv(first, ill) ~ trt", data).fit(),
    ...     death=bs.Cox("Surv(first, death & !ill) ~ trt", data).fit(),
    ... )
    >>> risks.incidence("relapse", [365, 730], {"trt": "A"}).table().shape
    (2, 6)
    """
    fits = {name: fit for name, fit in causes.items() if fit is not None}
    if len(causes) < 2 or not fits:
        raise DataError(
            "competing takes two or more fits, each under the name of its cause, as in "
            "competing(relapse=fit1, death=fit2)."
        )
    if EVENT_FREE in causes:
        raise DataError(f"{EVENT_FREE!r} is the name of the first state. Give the cause another.")
    states = {name: same_people.checked_state(name, fit) for name, fit in fits.items()}
    for name, state in states.items():
        if state.design.predictors[0].onsets:
            raise DataError(
                f"{name!r} has a marker() or since() term, and a risk would depend on when the "
                "marker comes. Leave it out, or see bs.illness_death."
            )
    first = max(states, key=lambda name: len(states[name].rows))
    remedy = "In every fit, the time is that of the first event of any cause, or of censoring."
    for name, state in states.items():
        if name != first:
            mine, theirs = (
                same_people.as_in(states[first], state),
                same_people.Subjects.of(state.setup.data),
            )
            early = [same_people.from_time_zero(each.times) for each in (mine, theirs)]
            either = early[0] & early[1] if len(early[0]) == len(early[1]) else None
            mixed = type(state.setup) is not type(states[first].setup)
            same_people.check_same(first, mine, name, theirs, remedy, either if mixed else None)
    places = same_people.places(list(states.values()))
    by_cause = same_people.events(list(states.values()), places)
    own, events = same_people.Subjects.of(states[first].setup.data), by_cause.sum(axis=0)
    own.refuse(
        events > 1,
        "More than one cause has an event",
        "Each fit counts only its own cause, as in Surv(time, status == 1) and "
        "Surv(time, status == 2). Where two came at once, decide which counts.",
    )
    for state, place in zip(states.values(), places, strict=True):
        same_people.check_ends_once(state, same_people.in_own_order(events > 0, place))
    counts = [f"{had.sum():,} {name}" for name, had in zip(states, by_cause, strict=True)]
    unseen = tuple(name for name in causes if name not in fits)
    counts += [f"0 {name}" for name in unseen]
    words = f"{len(events):,} rows: {', '.join(counts)}, {(events == 0).sum():,} censored"
    checked = cast(dict[str, EventFit[Any]], fits)
    whole = CompetingState(checked, (("Data", words),), diagnose(states), unseen)
    whole.cohort.units()  # which refuses clusters that cut across each other
    return CompetingRisks(whole)
