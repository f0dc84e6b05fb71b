"""The terms that depend on follow-up time: marker(), since() and tv()."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayessplines._algebra.types import Array
from bayessplines._data.times import FIRST_INSTANT, EventTimes
from bayessplines._errors import DataError, FitWarning, FormulaError
from bayessplines._terms.expression import Expression
from bayessplines._terms.onset import Onset
from bayessplines._terms.sample import Sample
from bayessplines._terms.smooth import by_variable, for_each_group, learn_smooth
from bayessplines._terms.specs import SmoothSpec
from bayessplines._terms.term import TIME_SYMBOL, Notation, Smooth
from bayessplines._terms.variable import Covariate, Variable

TIME = "time"
_PASSED = f" · [{TIME_SYMBOL}\u00a0>\u00a0{{}}]"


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


class TimedSmooth(Smooth):
    is_timed = True

    @property
    def variables(self) -> list[Variable]:
        return [] if self.onset is None else [Variable(self.onset.expression)]

    @property
    def optional_columns(self) -> tuple[str, ...]:
        return self.onset.observed.variables if self.onset and self.onset.observed else ()

    def multipliers(self, frame: pd.DataFrame) -> Array:
        """By row, the numbers that its curves multiply."""
        return (self.multiplier(frame)[:, None] - self.by_centre) / self.by_scale

    def columns(self, frame: pd.DataFrame) -> Array:
        return np.zeros((len(frame), self.size))

    def slopes(self, frame: pd.DataFrame, variable: str) -> Array:
        raise FormulaError(f"With {self.name} in the model, take derivatives of single terms.")


class Marker(TimedSmooth):
    """A shift from the onset on, whose size is a curve in the onset."""

    KEYWORD = "marker"
    onset: Onset

    @property
    def coefficient_scale(self) -> float | None:
        return self.by_scale if self.k == 1 else None

    def _values(self, frame: pd.DataFrame) -> Array:
        return self.onset.times(frame)

    def _notation(self, shape: str) -> Notation:
        onset = self.onset.expression.name
        words, passed = f"A shift that begins at the time {onset}", _PASSED.format(onset)
        if not self.is_curve:
            return Notation("β", passed, words)
        return Notation("f", f"({onset}){passed}", f"{words}. Its size is a {shape} in that time")


class CurveInTime(TimedSmooth):
    varies_in_time = True

    def curves(self, values: Array) -> Array:
        """From rows of its spline's values to columns by row, multiplier and coefficient."""
        return values[:, None]

    def default_rows(self, covariate: Callable[[str], Covariate]) -> pd.DataFrame:
        return pd.DataFrame({TIME: np.linspace(*self.span, 200)})


class Since(CurveInTime):
    """A curve in the time that has passed since the onset."""

    KEYWORD = "since"
    onset: Onset

    def _notation(self, shape: str) -> Notation:
        onset = self.onset.expression.name
        lag = f"({TIME_SYMBOL} − {onset})" + _PASSED.format(onset)
        return Notation("f", lag, f"A {shape} in the time that has passed since {onset}")


class TimeVarying(CurveInTime):
    """The coefficient of `by`, as a curve in follow-up time."""

    KEYWORD = "tv"

    def _notation(self, shape: str) -> Notation:
        return Notation("f", f"({TIME_SYMBOL})", f"A {shape} in follow-up time")


def build_timed(
    spec: SmoothSpec,
    others: Sequence[SmoothSpec],
    frame: pd.DataFrame,
    frequencies: Array,
    history: History,
) -> tuple[list[Smooth], list[FitWarning]]:
    if spec.kind == "tv":
        return _time_varying(spec, frame, frequencies, history)
    onset, exit = spec.onset, history.times.exit
    assert onset is not None
    times = history.onsets[onset]
    counts = times < exit
    if not counts.any():
        raise DataError(
            f"{spec.name} never switches on: no {onset.expression.name!r} is before its row's exit."
        )
    by, centred, kind = by_variable(spec, frame), False, Marker if spec.kind == "marker" else Since
    if kind is Marker:
        rows = np.flatnonzero(counts)
        rows = rows[np.unique(history.subject[rows], return_index=True)[1]]
        sample = Sample.of(times[rows], frequencies[rows])
    else:
        events = counts & ~history.times.censored
        if not events.any():
            raise DataError(f"{spec.name} cannot be estimated: no event follows the marker.")
        lags = history.event_time[events] - times[events]
        lags[lags <= FIRST_INSTANT] = 0
        # The basis spans every lag at risk, so none needs the linear extension.
        ends = [0.0, float((exit - times)[counts].max())]
        sample = Sample.of(np.append(lags, ends), np.append(frequencies[events], [1e-9, 1e-9]))
        centred = any(o.kind == "marker" and (o.onset, o.by) == (onset, spec.by) for o in others)
    smooth, cautions = learn_smooth(spec, sample, centred, kind)
    argument = spec.argument if kind is Marker else Expression(TIME)
    smooth = replace(smooth, onset=onset, argument=argument)
    smooths = for_each_group(smooth, by, frame, frequencies)
    # Beside the plain term, the levels of a factor are differences from the first.
    plain = any((o.kind, o.onset, o.by) == (spec.kind, onset, None) for o in others)
    return smooths[1:] if plain and by is not None and by.levels else smooths, cautions


def _time_varying(
    spec: SmoothSpec, frame: pd.DataFrame, frequencies: Array, history: History
) -> tuple[list[Smooth], list[FitWarning]]:
    """The covariate is centred, which under a free baseline changes nothing but rounding errors."""
    if spec.by is not None:
        raise FormulaError(f"{spec.name} takes no by=. For a product, write tv(I(a * b)).")
    events = ~history.times.censored
    sample = Sample.of(history.event_time[events], frequencies[events])
    in_time = replace(spec, argument=Expression(TIME), label=spec.name)
    smooth, cautions = learn_smooth(in_time, sample, False, TimeVarying)
    variable = Variable.learn(spec.argument, frame)
    span = (0.0, float(history.times.exit.max()))
    smooth = replace(smooth, by=variable, span=span)
    smooths = [
        replace(smooth, name=f"{spec.name}[T.{label}]", level=level)
        for level, label in enumerate(variable.levels)
        if level
    ]
    return [_standardized(each, frame, frequencies) for each in smooths or [smooth]], cautions


def _standardized(smooth: Smooth, frame: pd.DataFrame, frequencies: Array) -> Smooth:
    x = smooth.multiplier(frame)
    centre = float(np.average(x, weights=frequencies))
    sd = float(np.sqrt(np.average((x - centre) ** 2, weights=frequencies))) if np.ptp(x) else 1.0
    return replace(smooth, by_centre=centre, by_scale=sd)
