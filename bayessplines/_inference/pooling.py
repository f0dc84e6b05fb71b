"""Rubin's rules, for one curve from each of several imputed data sets."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import combinations
from uuid import uuid4

import numpy as np
from scipy import special

from bayessplines._algebra.types import Array
from bayessplines._errors import DataError
from bayessplines._fitting.estimate import seed_from
from bayessplines._inference.bands import (
    EXP,
    EXPIT,
    IDENTITY,
    RISK,
    SURVIVAL,
    AnalyticBand,
    DrawnBand,
    Scale,
    critical_value,
)
from bayessplines._inference.curve import Curve, CurveState
from bayessplines._inference.parameters import Parameters, Values
from bayessplines._inference.variable_effect import Effect, EffectState
from bayessplines._state import state_of

_RANGES = (
    (IDENTITY, -np.inf, np.inf),
    (EXP, 0, np.inf),
    (EXPIT, 0, 1),
    (SURVIVAL, 0, 1),
    (RISK, 0, 1),
)
_DRAWS = 4000


def pool(curves: Iterable[Curve]) -> Curve:
    """Combine one curve from each of several imputed data sets, by Rubin's rules.

    Estimates are averaged on the scale of their limits, such as the log of a ratio. The variance
    adds that between the imputations to that within them, and limits use Student's t with the
    degrees of freedom of Barnard and Rubin (1999).

    Parameters
    ----------
    curves
        Two or more, each from its own fit, of one quantity at the same points. Defaults depend on
        the data, so give `effect` its ``at=`` and ``reference=``.

    Returns
    -------
    Curve
        Its table also has `missing_information`: the share of the variance that is due to the
        missing values. Take any difference or ratio of curves before pooling.

    Examples
    --------
    >>> import numpy as np
    >>> import bayessplines as bs
    >>> data, rng = bs.datasets.load("veteran"), np.random.default_rng(1)
    >>> copies = [data.assign(karno=data["karno"] + rng.normal(0, 3, len(data))) for _ in range(3)]
    >>> fits = [bs.Cox("Surv(time, status) ~ karno", copy).fit() for copy in copies]
    >>> pooled = bs.pool(fit.effect("karno", [40, 80], reference=60) for fit in fits)
    >>> list(pooled.table().columns)
    ['karno', 'estimate', 'se', 'lower', 'upper', 'missing_information']
    """
    states = _checked(curves)
    scale = _scale_of(states)
    count, first = len(states), states[0]
    with np.errstate(invalid="ignore", divide="ignore"):
        centres = np.array([scale.inverse(state.values.estimate) for state in states])
        within = np.mean([_variance(state.values, scale) for state in states], axis=0)
        between = (1 + 1 / count) * centres.var(axis=0, ddof=1)
        total = within + between
        missing = np.where(total == 0, 0.0, between / total)
    complete_df = min(_df(state.values) for state in states)
    pooled = _Pooled(centres.mean(axis=0), np.sqrt(total), _pooled_df(missing, count, complete_df))
    drawn = DrawnBand(partial(_draws, [state.values for state in states], scale, centres))
    se = np.abs(scale.slope(pooled.centre)) * pooled.se
    band = AnalyticBand(drawn, se, partial(pooled.limits, scale))
    state = replace(
        first,
        values=Values(scale.value(pooled.centre), band, uuid4()),
        caption=replace(first.caption, bands="pooled"),
        slope=None,
        flags={"missing_information": missing},
    )
    # One imputation's p-values would ignore the others.
    return Effect(replace(state, p_values=())) if isinstance(state, EffectState) else Curve(state)


@dataclass(frozen=True)
class _Pooled:
    centre: Array
    se: Array
    df: Array

    def limits(self, scale: Scale, level: float) -> tuple[Array, Array]:
        half = special.stdtrit(self.df, (1 + level) / 2) * self.se
        with np.errstate(over="ignore"):
            a, b = scale.value(self.centre - half), scale.value(self.centre + half)
        return np.minimum(a, b), np.maximum(a, b)


def _checked(curves: Iterable[Curve]) -> list[CurveState]:
    given = list(curves) if isinstance(curves, Iterable) else []
    if len(given) < 2 or not all(isinstance(curve, Curve) for curve in given):
        raise DataError(
            "pool takes a list of two or more curves, one from the fit to each imputed data set, "
            "as in pool([fit.effect('bmi', at=grid, reference=25) for fit in fits])."
        )
    first, *others = states = [state_of(curve) for curve in given]
    for other in others:
        if other.caption.quantity != first.caption.quantity:
            raise DataError(
                f"The curves are of different quantities: {first.caption.quantity!r} and "
                f"{other.caption.quantity!r}."
            )
        if getattr(other, "reference", None) != getattr(first, "reference", None):
            raise DataError("The effects have different references. Give each the same reference=.")
        if not other.inputs.reset_index(drop=True).equals(first.inputs.reset_index(drop=True)):
            raise DataError(
                "The curves are not at the same points. A default grid depends on the data, so "
                "give each curve the same values, as with at= and newdata=."
            )
    for a, b in combinations(states, 2):
        if a.values.source == b.values.source:
            raise DataError("Two of the curves are from one fit. Give one from each imputation.")
    return states


def _scale_of(states: Sequence[CurveState]) -> Scale:
    """That on which the limits are the most nearly even about the estimates."""
    points = np.array(
        [[state.values.estimate, *state.values.band.limits(0.95, False)] for state in states]
    )
    estimate, lower, upper = np.moveaxis(points, 1, 0)
    varies = np.isfinite(points).all(axis=1) & (lower < upper)
    if not varies.any():
        return IDENTITY

    def unevenness(scale: Scale) -> float:
        middle, low, high = (scale.inverse(x[varies]) for x in (estimate, lower, upper))
        with np.errstate(invalid="ignore", divide="ignore"):
            return float(np.nan_to_num(np.abs((high + low - 2 * middle) / (high - low))).mean())

    least, most = np.nanmin(points), np.nanmax(points)
    if states[0].caption.log_scale and least >= 0:
        return EXP
    return min((scale for scale, a, b in _RANGES if a <= least and most <= b), key=unevenness)


def _df(values: Values) -> float:
    return values.source.df if isinstance(values.source, Parameters) else np.inf


def _variance(values: Values, scale: Scale) -> Array:
    """On `scale`, from the limits, which allow for all that the curve's own band does."""
    lower, upper = map(scale.inverse, values.band.limits(0.95, False))
    return np.asarray((upper - lower) / (2 * critical_value(0.95, _df(values)))) ** 2


def _pooled_df(missing: Array, count: int, complete: float) -> Array:
    """Barnard and Rubin (1999)."""
    inverse = missing**2 / (count - 1)
    if np.isfinite(complete):
        observed = (complete + 1) / (complete + 3) * complete * (1 - missing)
        inverse = inverse + 1 / np.maximum(observed, 1e-12)
    return np.asarray(1 / np.maximum(inverse, 1e-12))


def _draws(each: Sequence[Values], scale: Scale, centres: Array) -> Array:
    """An imputation's own error, plus a normal error with the covariance between imputations."""
    count, mean = len(each), centres.mean(axis=0)
    rng = np.random.default_rng(seed_from(np.nan_to_num(mean)))
    errors = []
    for values, centre in zip(each, centres, strict=True):
        draws = values.band.draws
        if draws is None:
            raise DataError("This needs draws, and the pooled curves have none.")
        errors.append(scale.inverse(rng.choice(draws, -(-_DRAWS // count))) - centre)
    within = rng.permutation(np.vstack(errors))
    between = rng.standard_normal((len(within), count)) @ (centres - mean)
    between *= np.sqrt((1 + 1 / count) / rng.chisquare(count - 1, (len(within), 1)))
    with np.errstate(over="ignore"):
        return scale.value(mean + within + between)
