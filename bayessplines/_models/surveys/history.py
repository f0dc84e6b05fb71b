"""The history of transmission: a catalytic model's force of infection along calendar time."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from bayessplines._algebra.matrices import DesignMatrix
from bayessplines._algebra.types import Array
from bayessplines._data import values
from bayessplines._errors import DataError, ExtrapolationWarning, listing, warn
from bayessplines._inference.averages import for_whom
from bayessplines._inference.bands import EXP, RISK
from bayessplines._inference.curve import PERCENT, Caption, Curve, make_curve
from bayessplines._inference.parameters import Values
from bayessplines._inference.profiles import Profiles, as_grid, cross, model_rows, unused_name
from bayessplines._models.surveys.catalytic_setup import CatalyticSetup
from bayessplines._models.surveys.force_limits import STEPS, held_down
from bayessplines._models.surveys.setup import SurveyFitted
from bayessplines._terms.formula import PredictorSpec
from bayessplines._terms.specs import SmoothSpec

UNINFORMED = "not informed by the data"
_K = 25
_LEAST_ALIVE, _LEAST_NEGATIVE = 30, 5
_GAP = 1 / 15
"""A share of the whole history. Of a longer time with no birth or survey, only the sum is known."""
_STEPS = 200
_FEW_YEARS, _MANY_YEARS = 10, 400
"""Between these, the default grid is whole years."""


def smoothing_period(spec: PredictorSpec, period: str | None) -> PredictorSpec:
    """With a first-order penalty for each smooth of calendar time whose basis was left open.

    Under one of second order, the log force runs off as a line in the years that only the oldest
    have lived through, and any outbreak is then dated to those.
    """

    def settled(smooth: SmoothSpec) -> SmoothSpec:
        if smooth.argument.variables != (period,):
            return smooth
        if smooth.open_basis:
            return replace(smooth, order=1, k=smooth.k or (_K,))
        return replace(smooth, order=smooth.order or 1) if smooth.group else smooth

    return replace(spec, smooths=tuple(map(settled, spec.smooths)))


def with_history(setup: CatalyticSetup, period: str) -> CatalyticSetup:
    """With the time that the people lived through, and the parts of it that they say little of.

    The force in a year shows in the contrast between those born before and after it. So it needs
    people who were alive then, some of whom escaped infection, and births or surveys around it.
    """
    survey, age = setup.data, setup.age
    dates = values.numbers(survey.rows[period])
    born = dates - values.numbers(survey.rows[age])
    half = survey.rows[survey.recording.width].to_numpy() / 2
    first, last = (born - half).min(), dates.max()
    grid = np.linspace(first, last, 4 * _STEPS)

    def born_by(people: Array) -> Array:
        """On the grid, with the births of an age band spread evenly over it."""
        start = np.searchsorted(grid, born - half).clip(max=len(grid) - 1)
        stop = np.maximum(np.searchsorted(grid, born + half), start + 1)
        rate, size = people / (stop - start), len(grid) + 1
        return (
            (np.bincount(start, rate, size) - np.bincount(stop, rate, size)).cumsum().cumsum()[:-1]
        )

    alive, negative = born_by(survey.totals), born_by(survey.totals - survey.positives)
    enough = (alive >= _LEAST_ALIVE) & (negative >= _LEAST_NEGATIVE)
    start = grid[enough.argmax()] if enough.any() else last
    marks = np.unique([start, *grid[np.diff(alive, prepend=0) > 1e-6], *np.unique(dates)])
    marks = marks[marks >= start]
    gaps = np.flatnonzero(np.diff(marks) > _GAP * (last - first))
    times = np.append([first, start], np.column_stack([marks[gaps], marks[gaps + 1]]))
    if last - first >= _FEW_YEARS:  # rounded, they tell no one's date of birth
        times, first = times.round(), np.floor(first)
    pairs = times.reshape(-1, 2)
    pairs[0, 0] = first
    uninformed = pairs[pairs[:, 0] < pairs[:, 1]].ravel()
    return replace(setup, lived=(float(first), float(last)), uninformed=uninformed)


def has_history(fitted: SurveyFitted) -> bool:
    return isinstance(fitted.setup, CatalyticSetup) and fitted.setup.timeline.period is not None


@dataclass(frozen=True)
class History:
    fitted: SurveyFitted
    setup: CatalyticSetup
    period: str

    @classmethod
    def of(cls, fitted: SurveyFitted) -> History:
        setup, period = fitted.setup, fitted.setup.timeline.period
        if not isinstance(setup, CatalyticSetup) or period is None:
            raise DataError(
                "The force of infection by calendar year needs a catalytic model with the date of "
                "the survey, as in Catalytic('positive ~ s(year)', data, period='year')."
            )
        return cls(fitted, setup, period)

    @property
    def span(self) -> tuple[float, float]:
        """From the first birth to the last survey."""
        return self.setup.lived or self.setup.covered()[self.period]

    @property
    def has_age(self) -> bool:
        return self.setup.has_age(self.fitted.design)

    @property
    def is_smooth(self) -> bool:
        return any(self.period in placed.term.inputs for placed in self.fitted.design.curves)

    @property
    def uninformed(self) -> Array:
        """A row for each such time. A formula without a smooth assumes what they were like."""
        times = self.setup.uninformed
        return times.reshape(-1, 2) if self.is_smooth and times is not None else np.zeros((0, 2))

    def years(self) -> Array:
        first, last = self.span
        if _FEW_YEARS <= last - first <= _MANY_YEARS:
            return np.arange(np.ceil(first), np.floor(last) + 1)
        return np.linspace(first, last, _STEPS)

    def typical_rows(self) -> pd.DataFrame:
        """Those of the usual figure. A force that also depends on age is for a typical age."""
        rows = self.setup.typical_covariates(self.fitted.design)
        if self.has_age:
            typical = self.fitted.design.covariate(self.setup.age).typical
            rows[self.setup.age] = float(f"{typical:.1g}")
        return rows

    def _rows(self, newdata: Any) -> pd.DataFrame:
        design = self.fitted.design
        needed = [c.name for c in design.covariates if c.name != self.period]
        return model_rows(design, newdata, needed)

    def _log_force(self, frame: pd.DataFrame) -> DesignMatrix:
        (first, last), years = self.span, frame[self.period].to_numpy()
        if years.min() < first - 1e-9 or years.max() > last + 1e-9:
            warn(
                ExtrapolationWarning(
                    f"The people surveyed lived from {first:.6g} to {last:.6g}. Outside those "
                    "dates the force of infection rests on the formula alone."
                )
            )
        self.setup.warn_outside(self.fitted.design, frame.assign(**{self.period: last}))
        return self.fitted.design.columns(
            self.setup.course.acting(frame) if self.has_age else frame
        )

    def _held_down(self, found: Values, rows: pd.DataFrame) -> Values:
        """The data inform the force's integrals back from the last survey."""
        if self.fitted.parameters.bayesian or not self.is_smooth:
            return found
        edges = np.linspace(*self.span[::-1], STEPS + 1)
        frame = cross(rows, self.period, (edges[1:] + edges[:-1]) / 2, average=False).frame
        steps = self.fitted.design.columns(frame)
        lives = [steps.take(slice(i, i + STEPS)) for i in range(0, len(frame), STEPS)]
        return held_down(self.fitted.parameters, found, lives)

    def _notes(self, start: Array, end: Array, rows: int, total: bool = False) -> dict[str, Array]:
        """The total over a gap between births and surveys is known, though its parts are not."""
        first, last = self.span
        unknown = (start < first - 1e-9) | (end > last + 1e-9)
        for low, high in self.uninformed:
            early = low <= first
            whole = total & (start <= low) & (end >= high) & (not early)
            unknown |= (start < high) & ((end > low) | early) & ~whole
        return {"note": np.tile(np.where(unknown, UNINFORMED, ""), rows)} if unknown.any() else {}

    def force(self, years: Any, newdata: Any) -> Curve:
        grid = self.years() if years is None else as_grid(years, "years")
        profiles = cross(self._rows(newdata), self.period, grid, average=False)
        force = self.fitted.parameters.of_linear(self._log_force(profiles.frame), EXP)
        force, first = self._held_down(force, profiles.rows), self.span[0]
        caption = Caption(
            for_whom("Force of infection", self.fitted.design, profiles),
            self.period,
            self.fitted.bands,
            reference=0.0,
            focused=True,
            axis_label="Year" if "year" in self.period.lower() else None,
            unit=self.setup.timeline.rate_unit,
            peak_from=max((end for start, end in self.uninformed if start <= first), default=first),
            uninformed=tuple(map(tuple, self.uninformed.tolist())),
        )
        notes = self._notes(grid, grid, len(profiles.rows))
        return make_curve(profiles.inputs, force, caption, None, **notes)

    def attack_rate(self, start: Any, end: Any, newdata: Any) -> Curve:
        """1 - exp(-∫λ), which is linearized in the log of the integral, as prevalence is."""
        starts, ends = _pairs(start, end)
        rows, parameters = self._rows(newdata), self.fitted.parameters
        steps = [_steps(*pair) for pair in zip(starts, ends, strict=True)]
        middles = np.concatenate([(edges[1:] + edges[:-1]) / 2 for edges in steps])
        frame = cross(rows, self.period, middles, average=False).frame
        if self.has_age:
            elapsed = middles - np.repeat(starts, [len(edges) - 1 for edges in steps])
            ages = values.non_negative(frame[self.setup.age], "ages")
            frame[self.setup.age] = ages + np.tile(elapsed, len(rows))
        log_force = self._log_force(frame)
        widths = sparse.block_diag([np.diff(edges)[None] for edges in steps] * len(rows), "csr")

        def risk(theta: Array) -> Array:
            return -np.expm1(-(widths @ np.exp(log_force(theta)).T).T)

        name = unused_name("end", rows.columns)
        asked = Profiles(rows, name, ends, None)
        inputs = asked.inputs
        inputs.insert(rows.shape[1], unused_name("start", rows.columns), np.tile(starts, len(rows)))
        caption = Caption(
            for_whom("Attack rate", self.fitted.design, asked),
            name if np.ptp(starts) == 0 else None,
            self.fitted.bands,
            unit=PERCENT,
        )
        notes = self._notes(starts, ends, len(rows), total=True)
        found = self._held_down(parameters.of_smooth(risk, len(frame), RISK), rows)
        return make_curve(inputs, found, caption, None, **notes)


def _pairs(start: Any, end: Any) -> tuple[Array, Array]:
    starts, ends = as_grid(start, "start"), as_grid(end, "end")
    if len(starts) != len(ends) and min(len(starts), len(ends)) > 1:
        raise DataError("start and end must be one date each, or lists of equal length.")
    starts, ends = np.broadcast_arrays(starts, ends)
    if (ends <= starts).any():
        raise DataError(
            f"end must be after start, unlike {listing(ends[ends <= starts], 3)}. Both are points "
            "in time, so one year runs from 2000 to 2001."
        )
    return starts, ends


def _steps(start: float, end: float) -> Array:
    """Edges for the midpoint rule. They hold each new year, at which a formula may jump."""
    years = np.arange(np.ceil(start), end) if end - start <= _MANY_YEARS else np.zeros(0)
    return np.union1d(np.linspace(start, end, _STEPS + 1), years)
