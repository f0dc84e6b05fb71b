"""A variable's effect against a reference value, through every term that holds it."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayessplines._algebra.types import Array
from bayessplines._data import values
from bayessplines._data.table import as_frame
from bayessplines._errors import DataError, listing, suggestion
from bayessplines._inference.bands import EXP, IDENTITY, Band
from bayessplines._inference.curve import Caption, Curve, CurveState
from bayessplines._inference.distributions import MOST_GROUPS, Distribution, companions, rounded
from bayessplines._inference.effects import predictor_on
from bayessplines._inference.parameters import Values
from bayessplines._inference.profiles import Profiles, covariate_rows, describe_held, unused_name
from bayessplines._inference.record import FitRecord
from bayessplines._state import state_of
from bayessplines._terms.contrasts import (
    INTERACTION,
    KINDS,
    OVERALL,
    TIME_VARYING,
    columns_read,
    hypotheses,
)
from bayessplines._terms.design import Design
from bayessplines._terms.formula import HAZARD_TERMS, read_formula
from bayessplines._terms.timed import TIME
from bayessplines._terms.variable import Covariate

if TYPE_CHECKING:
    from matplotlib.axes import Axes

RATIOS = {
    "Log hazard ratio": "Hazard ratio",
    "Logit of prevalence": "Odds ratio",
    "Cloglog of prevalence": "Ratio of cumulative forces",
    "Log force of infection": "Ratio of forces of infection",
    "Log initial level": "Ratio of initial levels",
    "Log odds": "Odds ratio",
    "Log risk": "Risk ratio",
    "Log rate": "Rate ratio",
    "Log rate ratio": "Rate ratio",
    "Log mean": "Ratio of means",
    "Log cumulative hazard": "Hazard ratio",
}
"""By the label of a predictor's scale: what the exponential of a difference on it is called."""
_POINTS, _MOST_USUAL_PANELS = 200, 9
_TEST_WORDS = {"nonlinear": "non-linearity", "time-varying": "change with time"}


@dataclass(frozen=True, eq=False)
class EffectState(CurveState):
    variable: str
    reference: float | str | bool
    beneath: tuple[Distribution, ...]
    """Of the column that is the axis."""
    p_values: tuple[tuple[str, str, float], ...]
    """For the plot: the level that each is of, or '' for all; what it tests; and its value."""


class Effect(Curve):
    """A curve from `Fit.effect`, which knows its reference and where the data lie."""

    _state: EffectState

    def plot(
        self,
        ax: Axes | Sequence[Axes] | None = None,
        *,
        level: float | Sequence[float] = 0.95,
        simultaneous: bool = False,
        draws: int = 0,
        label: str | None = None,
        color: str | None = None,
    ) -> Axes:
        """Draw the effect with its reference, its p-values and a histogram of the data beneath.

        Parameters
        ----------
        ax
            By default a new figure, with a panel for each subgroup on shared scales. Give one Axes
            to overlay the subgroups, or one for each.
        level, simultaneous, draws, label, color
            As for any `Curve`. A curve with a `label` is one of several, so it has no p-values.

        Returns
        -------
        Axes
            The first that was drawn on. Its ``figure`` has all the panels.
        """
        from bayessplines._plots import effects, style

        state = self._state
        options: dict[str, Any] = {"level": level, "simultaneous": simultaneous, "draws": draws}
        options |= {"label": label, "color": color}
        axis, words = state.caption.axis, f"{state.variable} = {listing([state.reference])}"
        if axis is None or state.inputs[axis].nunique() == 1:
            panel = Curve(state).plot(style.axes(ax), **options)  # type: ignore[arg-type]
            style.title(panel, f"Against {words}")
            return panel
        overlaid = ax is not None and np.size(ax) == 1  # type: ignore[arg-type]
        parts = [np.arange(len(state.inputs))] if overlaid else subgroups(self)
        panels = effects.panels(ax, len(parts))
        for panel, rows in zip(panels, parts, strict=True):
            Curve(_part(state, rows)).plot(panel, **options)
            held = describe_held(state.covariates.iloc[rows]).removeprefix("at ")
            if axis == state.variable:
                effects.mark_reference(panel, float(state.reference), state.caption.reference or 0)
            title = ", ".join(filter(None, [held, f"against {words}"]))
            style.title(panel, title if held else f"Against {words}")
            levels = _levels_of(state.covariates.iloc[rows])
            if label is None:
                shown = [(what, p) for of, what, p in state.p_values if of in ("", *levels)]
                effects.write_p_values(panel, shown)
            within = [d for d in state.beneath if f"{d.by}[{d.level}]" in levels]
            for each in (within or [d for d in state.beneath if d.by is None])[:1]:
                effects.draw_distribution(panel, each.lower, each.upper, each.people)
        effects.share_scales(panels)
        return panels[0]


def subgroups(effect: Curve) -> list[Array]:
    """The points of each panel. Too many lines for a panel each share one."""
    state = state_of(effect)
    is_curve = state.caption.axis is not None and state.inputs[state.axis].nunique() > 1
    lines = list(state.lines().values()) if is_curve else []
    return lines if 0 < len(lines) <= MOST_GROUPS else [np.arange(len(state.inputs))]


def _levels_of(covariates: pd.DataFrame) -> list[str]:
    """Such as 'sex[f]', for each column that is the same on every row."""
    held = [name for name in covariates if covariates[name].nunique() == 1]
    return [f"{name}[{values.label(covariates[name].iloc[0])}]" for name in held]


@dataclass(frozen=True)
class _SomePoints(Band):
    """Their simultaneous limits are still those of all the points."""

    band: Band
    rows: Array

    @property
    def draws(self) -> Array | None:
        return None if self.band.draws is None else self.band.draws[:, self.rows]

    @property
    def se(self) -> Array:
        return self.band.se[self.rows]

    def limits(self, level: float, simultaneous: bool) -> tuple[Array, Array]:
        lower, upper = self.band.limits(level, simultaneous)
        return lower[self.rows], upper[self.rows]


def _part(state: EffectState, rows: Array) -> CurveState:
    whole = state.values
    own = Values(whole.estimate[rows], _SomePoints(whole.band, rows), whole.source)
    return replace(state, inputs=state.inputs.iloc[rows], values=own)


def effect_variables(state: FitRecord[Any], which: int = 0) -> list[str]:
    """The columns that have an effect: not onsets, nor those that the strata stand for."""
    predictor = state.design.predictors[which]
    spec = read_formula(state.formula, ("Counts", "Titre", "Surv", "Interval"), HAZARD_TERMS)[1]
    expressions = [onset.expression for onset in predictor.onsets]
    expressions += [each for each in spec.strata if each.name == each.variables[0]]
    without = {name for expression in expressions for name in expression.variables}
    return [name for name in predictor.needed if name not in without]


def ratio_name(state: FitRecord[Any], which: int = 0) -> str | None:
    """What the exponential of an effect is called, if it has a meaning."""
    changed = state.estimate.own_likelihood
    return None if changed else RATIOS.get(state.design.predictors[which].scale.label)


def usual_subgroups(
    state: FitRecord[Any], variable: str
) -> tuple[list[str], dict[str, Any] | None]:
    """The `by` and `newdata` of a figure: what interacts is spread out while the panels are few,
    and then held at a typical value."""
    which = _predictor_of(state, variable, None)
    by: list[str] = []
    held, panels = {}, 3 if _clock(state.design, variable, which) else 1
    for name in companions(state.design, variable, which):
        covariate = state.design.covariate(name)
        count = len(_spread_over(state, covariate, as_curve=False))
        if panels * count <= _MOST_USUAL_PANELS:
            by, panels = [*by, name], panels * count
        else:
            held[name] = [covariate.typical]
    return by, held or None


def effect_curve(
    state: FitRecord[Any],
    variable: str,
    at: Any,
    newdata: Any,
    reference: Any,
    by: str | Sequence[str] | None,
    predictor: str | None,
) -> Effect:
    design, which = state.design, _predictor_of(state, variable, predictor)
    covariate, clock = design.covariate(variable), _clock(design, variable, which)
    reference = _reference(state, covariate, reference)
    points = _points(state, covariate, at, reference)
    is_line = covariate.span is not None and len(points) > (2 if at is None else 1)
    rows = _subgroups(state, variable, newdata, by, clock, which, as_curve=not is_line)
    axis = variable if is_line else _other_axis(design, rows, clock)
    if axis not in (None, variable) and at is None:
        points = points[points != reference]
    inputs = Profiles(rows, variable, points, None).inputs
    if axis not in (None, variable):  # as in every curve, the axis comes last and varies fastest
        order = np.arange(len(inputs)).reshape(len(rows), -1).T.ravel()
        inputs = inputs.iloc[order][[*inputs.columns.drop(axis), axis]]

    # What cancels is held at a typical value.
    frame = inputs.reset_index(drop=True)
    for name in design.predictors[which].needed:
        if name not in frame:
            frame[name] = design.covariate(name).typical
    time = unused_name(TIME, design.predictors[which].needed)
    if design.varies_in_time and design.clock is not None and time not in frame:
        frame[time] = design.clock.typical
    mine, theirs = (
        predictor_on(design, own, which)[1]
        for own in (frame, frame.assign(**{variable: reference}))
    )
    ratio = ratio_name(state, which)
    found = state.shape_parameters.of_linear(mine.plus(theirs, -1.0), EXP if ratio else IDENTITY)
    scale = "predictor" if state.estimate.own_likelihood else design.predictors[which].scale.label
    smooths = design.predictors[which].along_covariates
    caption = Caption(
        ratio or f"Difference in {scale[:1].lower()}{scale[1:]}",
        axis,
        state.shape_bands,
        reference=1.0 if ratio else 0.0,
        steps=axis == variable and any(s.is_stepped and variable in s.inputs for s in smooths),
        log_scale=bool(ratio),
        axis_label=design.axis_label(axis),
    )
    beneath = tuple(each for each in state.distributions if each.column == axis)
    p_values = _p_values(state, variable, which, reference == _reference(state, covariate, None))
    return Effect(
        EffectState(inputs, found, caption, None, {}, variable, reference, beneath, p_values)
    )


def _predictor_of(state: FitRecord[Any], variable: str, predictor: str | None) -> int:
    """The one that is named, or else the first that holds the variable."""
    design = state.design
    choices = range(len(design.predictors)) if predictor is None else [design.which(predictor)]
    covariates = {covariate.name for covariate in design.covariates}
    known = {
        name: which
        for which in reversed(choices)
        for name in effect_variables(state, which)
        if name in covariates
    }
    if isinstance(variable, str) and variable in known:
        return known[variable]
    if isinstance(variable, str) and variable in covariates and predictor is None:
        raise DataError(
            f"{variable!r} has no effect of its own in this model. Strata have separate baselines, "
            "and the effect of an onset is given by term() and hazard_ratio()."
        )
    raise DataError(f"The model has no variable {variable!r}. {suggestion(variable, known)}")


def _clock(design: Design, variable: str, which: int) -> str | None:
    """The name of the column of times, if the effect changes during follow-up."""
    predictor = design.predictors[which]
    timed = any(term.is_timed and variable in columns_read(term) for term in predictor.terms)
    return unused_name(TIME, predictor.needed) if timed else None


def _overall(state: FitRecord[Any], column: str) -> Distribution | None:
    return next((d for d in state.distributions if d.column == column and d.by is None), None)


def _reference(state: FitRecord[Any], covariate: Covariate, given: Any) -> Any:
    name, levels = covariate.name, covariate.levels
    if covariate.span is None:
        factors = [v for p in state.design.predictors for v in p.variables if v.levels]
        first = [v.levels[0] for v in factors if v.expression.variables == (name,)]
        labels = [values.label(level) for level in levels]
        if given is None:
            given = next((label for label in first if label in labels), labels[0])
        if not np.isscalar(given) or values.label(given) not in labels:
            raise DataError(f"reference must be a level of {name!r}: {listing(map(repr, levels))}.")
        return levels[labels.index(values.label(given))]
    if given is None:
        own = _overall(state, name)
        if own is not None and len(own.lower) <= 2:
            return float(own.lower[0])
        low, high = covariate.span if own is None else own.central
        return float(np.clip(rounded(covariate.typical, (high - low) / 2), *covariate.span))
    if not isinstance(given, Real) or not np.isfinite(float(given)):
        raise DataError(f"reference must be one value of {name!r}, which is a number.")
    return float(given)


def _points(state: FitRecord[Any], covariate: Covariate, at: Any, reference: Any) -> Array:
    name = covariate.name
    if at is not None:
        if isinstance(at, dict) or hasattr(at, "columns"):
            raise DataError(f"at takes values of {name!r}. Give other columns as newdata.")
        column = covariate_rows({name: np.atleast_1d(at)}, [name], role="at")[name]
        return values.finite(column) if covariate.span else column.to_numpy(object)
    if covariate.span is None:
        return covariate.grid()
    own = _overall(state, name)
    if own is not None and own.is_discrete:
        return np.union1d(own.lower, reference)
    low, high = covariate.span if own is None else own.central
    grid = np.linspace(min(low, reference), max(high, reference), _POINTS)
    grid[np.abs(grid - reference).argmin()] = reference
    return grid


def _other_axis(design: Design, rows: pd.DataFrame, clock: str | None) -> str | None:
    """The number along which a single contrast, such as that of two arms, is a curve."""
    numbers = [clock, *(covariate.name for covariate in design.covariates if covariate.span)]
    sizes = {name: rows[name].nunique() for name in numbers if name and name in rows}
    return max((name for name in sizes if sizes[name] > 4), key=sizes.__getitem__, default=None)


def _spread_over(state: FitRecord[Any], covariate: Covariate, as_curve: bool) -> Array:
    """A factor's levels; a number's quartiles or, for a curve, a grid over its range."""
    own = _overall(state, covariate.name)
    if covariate.span is None:
        return covariate.grid()
    if as_curve and not (own and own.is_discrete):
        return np.linspace(*(covariate.span if own is None else own.central), _POINTS)
    return covariate.grid(5)[1:-1] if own is None else own.quartiles()


def _subgroups(
    state: FitRecord[Any],
    variable: str,
    newdata: Any,
    by: Any,
    clock: str | None,
    which: int,
    as_curve: bool,
) -> pd.DataFrame:
    """The rows of `newdata` crossed with the values of `by`, in the columns that the model has."""
    design, predictor = state.design, state.design.predictors[which]
    groups = [name for term in predictor.terms for name in term.optional_columns]
    known = [*(c.name for c in design.covariates), *groups, *filter(None, [clock])]
    known = [name for name in dict.fromkeys(known) if name != variable]
    onsets = [name for onset in predictor.onsets for name in onset.expression.variables]
    if newdata is not None and set(as_frame(newdata, "newdata").columns) == {variable}:
        raise DataError(f"Give the values of {variable!r} as at=, and not as newdata.")
    rows = covariate_rows(newdata, [], known, may_be_empty=onsets)
    names = [] if by is None else np.atleast_1d(by).tolist()
    if clock is not None and design.varies_in_time and clock not in (*rows, *names):
        names.insert(0, clock)
    covariates = {c.name: c for c in design.covariates} | {clock: design.clock}
    crossed = {}
    for name in names:
        if name not in known:
            raise DataError(
                f"by={name!r} is not another variable of the model. {suggestion(name, known)}"
            )
        if name in rows:
            raise DataError(f"{name!r} is in both by= and newdata. Give it once.")
        own = covariates.get(name)
        crossed[name] = _groups(design, name) if own is None else _spread_over(state, own, as_curve)
        as_curve &= own is None or own.span is None or len(crossed[name]) < _POINTS
    for name in sorted(crossed, key=lambda name: len(crossed[name]) == _POINTS):
        rows = rows.merge(pd.DataFrame({name: crossed[name]}), how="cross")
    absent = [name for name in companions(design, variable, which) if name not in rows]
    if absent:
        raise DataError(
            f"The effect of {variable!r} depends on {listing(map(repr, absent))}. Give "
            f"by={absent[0] if len(absent) == 1 else absent!r}, or values in newdata."
        )
    return rows


def _groups(design: Design, name: str) -> Array:
    own = next(p.term.grouping for p in design.grouped if name in p.term.optional_columns)
    levels = None if own is None else own.level_rows()
    if levels is None:
        raise DataError(f"Give the values of {name!r} in newdata.")
    return np.asarray(levels[name].unique())


def _p_values(
    state: FitRecord[Any], variable: str, which: int, is_first: bool
) -> tuple[tuple[str, str, float], ...]:
    """The tests that are of the variable's whole effect, in everyone or in one level of a factor.

    Where it is spread over terms that no one test covers, as in x + I(x**2), there are none.
    `is_first` says whether the reference is the one that the formula has.
    """
    own = [h for h in hypotheses(state.design) if h.predictor == which and variable in h.columns]
    kinds = Counter(h.kind for h in own if not h.level)
    by_level = [h for h in own if h.level.startswith(f"{variable}[")]
    if by_level:  # as in tv() of a factor, each panel is of one level against the first
        shown = by_level if is_first and kinds[OVERALL] == 1 else []
    elif kinds[INTERACTION]:  # then a test of all the subgroups together is of no one's curve
        alone = all(h.columns != {variable} for h in own) and kinds[INTERACTION] == 1
        shown = [h for h in own if h.level and alone]
        shown += [h for h in own if h.kind == INTERACTION and not h.level and kinds[h.kind] == 1]
    else:
        sole = KINDS if kinds[OVERALL] == 1 else [TIME_VARYING]
        shown = [h for h in own if not h.level and h.kind in sole and kinds[h.kind] == 1]
    listed = state.tests.set_index(["term", "test"])["p_value"]
    found = [
        (h.level, _TEST_WORDS.get(h.kind, h.kind), listed.get((h.term, h.kind))) for h in shown
    ]
    return tuple((of, what, float(p)) for of, what, p in found if pd.notna(p))
