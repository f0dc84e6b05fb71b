"""Building the terms that depend on follow-up time: marker(), since() and tv()."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayessplines._algebra.types import Array
from bayessplines._data.times import EventTimes
from bayessplines._errors import DataError, FitWarning, FormulaError
from bayessplines._terms.expression import Expression
from bayessplines._terms.onset import Onset
from bayessplines._terms.sample import Sample
from bayessplines._terms.smooth import Smooth, by_variable, for_each_group, learn_smooth
from bayessplines._terms.specs import SmoothSpec
from bayessplines._terms.variable import Variable

TIME = "time"


@dataclass(frozen=True)
class History:
    """What happened to each row, and when."""

    times: EventTimes
    onsets: Mapping[Onset, Array]
    subject: Array

    @property
    def event_time(self) -> Array:
        """The middle of the interval, where the time is not known exactly."""
        return np.where(self.times.censored, np.inf, (self.times.left + self.times.exit) / 2)


def build_timed(
    spec: SmoothSpec,
    others: Sequence[SmoothSpec],
    frame: pd.DataFrame,
    people: Array,
    history: History,
) -> tuple[list[Smooth], list[FitWarning]]:
    if spec.kind == "tv":
        return _time_varying(spec, frame, people, history)
    onset, exit = spec.onset, history.times.exit
    assert onset is not None
    times = history.onsets[onset]
    counts = times < exit
    if not counts.any():
        raise DataError(
            f"{spec.name} never switches on: no {onset.expression.name!r} is before its row's exit."
        )
    by, centred = by_variable(spec, frame), False
    if spec.kind == "marker":
        rows = np.flatnonzero(counts)
        rows = rows[np.unique(history.subject[rows], return_index=True)[1]]
        sample = Sample.of(times[rows], people[rows])
    else:
        events = counts & ~history.times.censored
        if not events.any():
            raise DataError(f"{spec.name} cannot be estimated: no event follows the marker.")
        lags = np.maximum(history.event_time[events] - times[events], 0)
        # The basis spans every lag at risk, so none needs the linear extension.
        ends = [0.0, float((exit - times)[counts].max())]
        sample = Sample.of(np.append(lags, ends), np.append(people[events], [1e-9, 1e-9]))
        centred = any(o.kind == "marker" and (o.onset, o.by) == (onset, spec.by) for o in others)
    smooth, notes = learn_smooth(spec, sample, centred)
    argument = spec.argument if spec.kind == "marker" else Expression(TIME)
    smooth = replace(smooth, kind=spec.kind, onset=onset, argument=argument)
    smooths = for_each_group(smooth, by, frame, people)
    # Beside the plain term, the levels of a factor are differences from the first.
    plain = any((o.kind, o.onset, o.by) == (spec.kind, onset, None) for o in others)
    return smooths[1:] if plain and by is not None and by.levels else smooths, notes


def _time_varying(
    spec: SmoothSpec, frame: pd.DataFrame, people: Array, history: History
) -> tuple[list[Smooth], list[FitWarning]]:
    """The covariate is centred, so that its origin changes neither the baseline nor the fit."""
    if spec.by is not None:
        raise FormulaError(f"{spec.name} takes no by=. For a product, write tv(I(a * b)).")
    events = ~history.times.censored
    sample = Sample.of(history.event_time[events], people[events])
    in_time = replace(spec, argument=Expression(TIME), label=spec.name)
    smooth, notes = learn_smooth(in_time, sample, centred=False)
    variable = Variable.learn(spec.argument, frame)
    span = (0.0, float(history.times.exit.max()))
    smooth = replace(smooth, kind="tv", by=variable, span=span)
    smooths = [
        replace(smooth, name=f"{spec.name}[T.{label}]", level=level)
        for level, label in enumerate(variable.levels)
        if level
    ]
    return [_standardized(each, frame, people) for each in smooths or [smooth]], notes


def _standardized(smooth: Smooth, frame: pd.DataFrame, people: Array) -> Smooth:
    x = smooth.multiplier(frame)
    centre = float(np.average(x, weights=people))
    sd = float(np.sqrt(np.average((x - centre) ** 2, weights=people))) if np.ptp(x) else 1.0
    return replace(smooth, by_centre=centre, by_scale=sd)
