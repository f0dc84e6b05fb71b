"""What the Cox and the piecewise-exponential models share: their terms and markers."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any, ClassVar, TypeVar

import numpy as np
import pandas as pd

from bayessplines._data.table import name_rows
from bayessplines._data.types import TableLike
from bayessplines._errors import (
    DataError,
    DataWarning,
    FitWarning,
    FormulaError,
    check_choice,
    counted,
    listing,
)
from bayessplines._inference.fit import Fit
from bayessplines._inference.profiles import unused_name
from bayessplines._models.events import checks, subjects
from bayessplines._models.events.event_model import EventModel, SamplingDesign
from bayessplines._models.events.follow_up import read_follow_up, refuse_outcome_among, time_name
from bayessplines._models.hazards import descriptive
from bayessplines._models.hazards.hazard_setup import HazardSetup, history_of, of_hazards
from bayessplines._terms.formula import HAZARD_TERMS, PredictorSpec, read_formula
from bayessplines._terms.predictor import LinearPredictor, Scale, build_predictor
from bayessplines._terms.strata import Strata
from bayessplines._terms.timed import TIME, History
from bayessplines._terms.variable import Covariate, Variable, describe_covariates

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_Setup = TypeVar("_Setup", bound=HazardSetup)
_Fit = TypeVar("_Fit", bound=Fit)


class HazardModel(EventModel[_Setup, _Fit]):
    """A baseline hazard times exp(η), where η may change during follow-up."""

    _EVENTS_AT_ZERO: ClassVar[bool] = False

    def _read(
        self,
        formula: str,
        data: TableLike,
        wrappers: Sequence[str],
        weights: str | None,
        counts: str | None,
        cluster: str | None,
        id: str | None,
    ) -> tuple[PredictorSpec, dict[str, Any], list[FitWarning]]:
        """The terms, the fields of the setup that come from the rows, and any cautions."""
        sampling = SamplingDesign(weights, counts, cluster, id)
        outcome, spec = read_formula(formula, wrappers, HAZARD_TERMS)
        extras, self._clock_label = sampling.columns, time_name(formula)
        optional = set(spec.variables) - {*spec.required, *outcome.variables, *extras}
        follow_up, dropped = read_follow_up(
            outcome,
            data,
            [*spec.variables, *extras],
            optional,
            sampling.sizes,
            self._EVENTS_AT_ZERO,
        )
        remedy = "For an effect of x that changes during follow-up, write tv(x)."
        refuse_outcome_among(outcome, spec.required, remedy)
        rows, sampling = follow_up.rows, sampling.with_subjects(follow_up, spec)

        onsets = list(dict.fromkeys(s.onset for s in spec.smooths if s.onset is not None))
        if len({onset.expression for onset in onsets}) < len(onsets):
            raise FormulaError("Terms with the same onset must have the same observed=.")
        self._history = history = history_of(follow_up, onsets, sampling.subjects(rows))
        strata = Strata.learn(spec.strata, rows)
        follow_up = self._as_sampled(follow_up, history, spec, sampling)
        cautions: list[FitWarning] = [*dropped, *_onsets_at_events(rows.index, history)]
        if sampling.id is None:
            cautions += subjects.unnamed_repeats(history.times)
        fields = {"id": sampling.id, "repeats": subjects.dependence(follow_up, spec)}
        return spec, of_hazards(follow_up, strata, onsets) | fields, cautions

    def _predictor(
        self, spec: PredictorSpec, sparse_tail: bool
    ) -> tuple[LinearPredictor, tuple[Covariate, ...], list[FitWarning]]:
        rows, frequencies, history = self._state.data.rows, self._state.data.weights, self._history
        label = f"Log {self._state.rate_name} ratio"
        scale = Scale(label, has_level=False, shifts_freely=True, sparse_tail=sparse_tail)
        predictor, cautions = build_predictor(spec, rows, frequencies, scale, history)
        described = describe_covariates(
            [*predictor.variables, *self._state.strata.variables], rows, frequencies
        )
        covariates = {covariate.name: covariate for covariate in described}
        for onset, times in history.onsets.items():
            counts = times < history.times.exit
            own = describe_covariates(
                [Variable(onset.expression)], rows[counts], frequencies[counts]
            )
            covariates |= {covariate.name: covariate for covariate in own}
        return predictor, tuple(covariates.values()), cautions

    def _own_rows(self, predictor: str | None) -> pd.DataFrame:
        """Terms in time are taken at each row's exit."""
        names = [covariate.name for covariate in self._built[0].design.covariates]
        return self._rows.assign(**{unused_name(TIME, names): self._history.times.exit})

    def _data_facts(self, method: str) -> list[tuple[str, str]]:
        history = self._history
        facts = [("Data", subjects.describe(self._state.data))]
        if self._state.repeats:
            facts.append(("Repeated events", self._how_repeated()))
        for onset, times in history.onsets.items():
            marked = np.count_nonzero(np.bincount(history.subject[times < history.times.exit]))
            facts.append(("Marker", f"{onset.expression.name}: {marked:,} reached it before exit"))
        return [*facts, *self._sampling_facts(method)]

    def _how_repeated(self) -> str:
        setup, words = (
            self._state,
            f"each {self._state.id} is a subject; effects are log rate ratios",
        )
        if setup.repeats == subjects.HISTORY:
            covariates = [covariate.name for covariate in self._built[0].design.covariates]
            names = listing(subjects.history_columns(setup.data, covariates))
            return f"{words}, given the history in {names}, which a mean count holds fixed"
        if setup.repeats == subjects.FRAILTY:
            return f"{words}, between subjects of equal frailty"
        return words

    def plot_kaplan_meier(
        self, ax: Axes | None = None, *, by: str | None = None, at_risk: bool = True
    ) -> Axes:
        """Kaplan–Meier curves of the endpoint and of each marker; with `by`, of the endpoint in
        each group of that column. Of repeated events, the endpoint is the first.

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

        endpoints = descriptive.endpoints(self._state.data, self._history, by)
        tables = {
            name if by is None else f"{by}: {name}": checks.observed_curve(own)
            for name, own in endpoints.items()
        }
        event = "a first event" if self._state.repeats else "the event"
        labels = self._clock_label, f"Share yet to have {event}"
        drawn = survival.draw_steps(style.axes(ax), tables, *labels)
        if at_risk:
            survival.draw_at_risk(drawn, checks.risk_counts(endpoints), grow=ax is None)
        return drawn

    def onset_quartiles(
        self, groups: int | Sequence[float] = 4, *, onset: str | None = None
    ) -> pd.DataFrame:
        """Kaplan–Meier quartiles of the endpoint among those who reached a marker, by its onset.

        Parameters
        ----------
        groups
            The number of equally large groups, or the onsets at which a new group starts.
        onset
            The marker's column, if the formula has several.

        Returns
        -------
        DataFrame
            For each group of onsets: `n`, `q25`, `median`, `q75` and `last_seen`.
        """
        named = {each.expression.name: times for each, times in self._history.onsets.items()}
        if not named:
            raise DataError("The formula has no marker() or since() term.")
        onset = next(iter(named)) if onset is None else onset
        check_choice("onset", onset, named)
        table = descriptive.onset_quartiles(
            self._history, self._state.data.weights, named[onset], groups
        )
        return table.rename_axis(onset)

    def plot_onset_quartiles(
        self, groups: int | Sequence[float] = 4, *, onset: str | None = None, ax: Axes | None = None
    ) -> Axes:
        """Draw `onset_quartiles` as boxes. A box left open runs past the follow-up.

        Parameters
        ----------
        groups
            The number of equally large groups, or the onsets at which a new group starts.
        onset
            The marker's column, if the formula has several.
        ax
            Where to draw; by default a new figure.

        Returns
        -------
        Axes
            The axes drawn on.
        """
        from bayessplines._plots import style, survival

        return survival.draw_quartiles(style.axes(ax), self.onset_quartiles(groups, onset=onset))


def _onsets_at_events(index: pd.Index, history: History) -> Iterator[DataWarning]:
    for onset, times in history.onsets.items():
        tied, name = history.times.exact & (times == history.times.exit), onset.expression.name
        if tied.any():
            yield DataWarning(
                f"{name!r} is at the very time of the event in {counted(tied.sum(), 'row')} "
                f"({name_rows(index, tied)}), which are counted as never marked. If the marker "
                f"came first, move it a little earlier, as in I({onset.expression.text} - 0.5) "
                "for times in days."
            )
