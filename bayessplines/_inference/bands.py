"""Standard errors and limits of a curve: from a normal approximation, or from draws."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import special

from bayessplines._algebra.matrices import DesignMatrix
from bayessplines._algebra.types import Array
from bayessplines._progress import working
from bayessplines._state import WithoutCaches


@dataclass(frozen=True)
class Transform:
    """A monotone function from the scale on which limits are set, and its derivative."""

    value: Callable[[Array], Array]
    slope: Callable[[Array], Array]


@dataclass(frozen=True)
class Scale(Transform):
    """One on which a quantity can be linearized."""

    inverse: Callable[[Array], Array]
    """It is finite at the ends of the quantity's range."""


_LEAST_TO_SMOOTH = 50
_TINY, _NEARLY_ONE = 1e-300, 1 - 1e-15


def _expit_slope(x: Array) -> Array:
    return special.expit(x) * special.expit(-x)


def _log(x: Array) -> Array:
    return np.log(np.maximum(x, _TINY))


def _logit(p: Array) -> Array:
    return special.logit(np.clip(p, _TINY, _NEARLY_ONE))


def _survival(log_hazard: Array) -> Array:
    return np.exp(-np.exp(log_hazard))


def _survival_slope(log_hazard: Array) -> Array:
    return -np.exp(log_hazard - np.exp(log_hazard))


def _log_hazard(survival: Array) -> Array:
    return _log(-_log(survival))


def _risk(log_hazard: Array) -> Array:
    return -np.expm1(-np.exp(log_hazard))


def _risk_slope(log_hazard: Array) -> Array:
    return -_survival_slope(log_hazard)


def _log_hazard_of_risk(risk: Array) -> Array:
    return _log(-np.log1p(-np.minimum(risk, _NEARLY_ONE)))


IDENTITY = Scale(np.asarray, np.ones_like, np.asarray)
EXP = Scale(np.exp, np.exp, _log)
EXPIT = Scale(special.expit, _expit_slope, _logit)
SURVIVAL = Scale(_survival, _survival_slope, _log_hazard)
"""From the log of a cumulative hazard: the log–log scale."""
RISK = Scale(_risk, _risk_slope, _log_hazard_of_risk)
"""The same scale, for one minus survival."""


def critical_value(level: float, df: float = np.inf) -> float:
    tail = (1 + level) / 2
    return float(special.ndtri(tail) if np.isinf(df) else special.stdtrit(df, tail))


def quantiles(draws: Array, shares: list[float]) -> Array:
    """Quantiles of each column. Draws may be infinite."""
    with np.errstate(invalid="ignore"):
        result = np.quantile(draws, shares, axis=0)
    if np.isnan(result).any():
        result = np.where(np.isnan(result), np.quantile(draws, shares, 0, method="nearest"), result)
    return result


def informed(lower: Array, upper: Array) -> Array:
    """Where a rate's limits are narrow enough to say something: beside the highest value that it
    surely reaches, beside its narrower stretches, or beside its own size."""
    widths = upper - lower
    narrow = widths <= max(3 * lower.max(), 4 * np.quantile(widths, 0.25, method="lower"))
    return narrow | (upper <= 10 * lower)


class Band(ABC):
    """The uncertainty of a vector of estimates."""

    @property
    @abstractmethod
    def draws(self) -> Array | None: ...

    @property
    @abstractmethod
    def se(self) -> Array: ...

    @abstractmethod
    def limits(self, level: float, simultaneous: bool) -> tuple[Array, Array]: ...


@dataclass(frozen=True)
class DrawnBand(Band):
    """Equal-tailed limits of draws, which are made when first needed."""

    make_draws: Callable[[], Array]
    make_se: Callable[[], Array] | None = None
    """An analytic standard error, to report in place of the draws' own."""

    def __reduce__(self) -> tuple[Any, ...]:
        """The functions are closures over a fit, so their results stand in for them."""
        return DrawnBand, (partial(np.asarray, self.draws), partial(np.asarray, self.se))

    @cached_property
    def draws(self) -> Array:
        with working("Drawing the band"):
            return self.make_draws()

    @cached_property
    def se(self) -> Array:
        if self.make_se is not None:
            return self.make_se()
        with np.errstate(invalid="ignore", over="ignore"):
            return np.where(
                np.isinf(self.draws).any(axis=0), np.inf, self.draws.std(axis=0, ddof=1)
            )

    def limits(self, level: float, simultaneous: bool) -> tuple[Array, Array]:
        lower, upper = quantiles(self.draws, [(1 - level) / 2, (1 + level) / 2])
        if not simultaneous:
            return lower, upper
        low, high = _envelope(self.draws, level)
        return np.minimum(low, lower), np.maximum(high, upper)


@dataclass(frozen=True)
class AnalyticBand(Band):
    """Pointwise limits by a formula. Draws are made only for what needs their correlation."""

    drawn: Band
    analytic_se: Array
    pointwise: Callable[[float], tuple[Array, Array]]
    """From a level. It must pickle, so it is no closure."""

    @property
    def draws(self) -> Array | None:
        return self.drawn.draws

    @property
    def se(self) -> Array:
        return self.analytic_se.ravel()

    def limits(self, level: float, simultaneous: bool) -> tuple[Array, Array]:
        lower, upper = (limit.ravel() for limit in self.pointwise(level))
        if not simultaneous:
            return lower, upper
        low, high = self.drawn.limits(level, simultaneous)
        return np.minimum(low, lower), np.maximum(high, upper)


@dataclass(frozen=True)
class BlankBand(Band):
    """A band at the points that are `known`, and NaN at the others."""

    band: Band
    known: Array

    @property
    def draws(self) -> Array | None:
        return None if self.band.draws is None else spread(self.band.draws, self.known)

    @property
    def se(self) -> Array:
        return spread(self.band.se, self.known)

    def limits(self, level: float, simultaneous: bool) -> tuple[Array, Array]:
        lower, upper = self.band.limits(level, simultaneous)
        return spread(lower, self.known), spread(upper, self.known)


@dataclass(frozen=True)
class BoundedBand(Band):
    """Of a quantity that the data only place between two others. Its limits are their outer ones.

    Its own draws and standard errors are kept at the points that are `known`.
    """

    band: Band
    least: Band
    most: Band
    known: Array

    @property
    def draws(self) -> Array | None:
        return None if self.band.draws is None else np.where(self.known, self.band.draws, np.nan)

    @property
    def se(self) -> Array:
        return np.where(self.known, self.band.se, np.nan)

    def limits(self, level: float, simultaneous: bool) -> tuple[Array, Array]:
        return self.least.limits(level, simultaneous)[0], self.most.limits(level, simultaneous)[1]


@dataclass(frozen=True)
class RecentredBand(Band):
    """Limits of drawn values from 0 to `most`, widened to hold those of centred draws.

    A mean of many shares that are at or near zero is too high in almost every draw.
    """

    band: Band
    estimate: Array
    most: float = 1.0

    @property
    def draws(self) -> Array | None:
        return self.band.draws

    @property
    def se(self) -> Array:
        return self.band.se

    def limits(self, level: float, simultaneous: bool) -> tuple[Array, Array]:
        lower, upper = self.band.limits(level, simultaneous)
        with np.errstate(invalid="ignore"):  # a quantile may be infinite
            bias = np.median(np.asarray(self.draws), axis=0) - self.estimate
        bias = np.where(np.isfinite(bias), bias, 0.0)
        return np.clip(lower - bias, 0, lower), np.clip(upper - bias, upper, self.most)


@dataclass(frozen=True)
class FewerDfBand(Band):
    """A band from Student's t, at some of whose points the variance has fewer degrees of freedom.

    Those with none have no limits.
    """

    band: Band
    df: float
    own_df: Array

    @property
    def draws(self) -> Array | None:
        return self.band.draws

    @property
    def se(self) -> Array:
        return np.where(self.own_df > 0, self.band.se, np.nan)

    def limits(self, level: float, simultaneous: bool) -> tuple[Array, Array]:
        limits = np.full((2, len(self.own_df)), np.nan)
        for df in np.unique(self.own_df[self.own_df > 0]):
            tail = special.stdtr(self.df, -critical_value(level, df))
            own = self.own_df == df
            wider = min(1 - 2 * tail, _NEARLY_ONE)
            limits[:, own] = np.array(self.band.limits(wider, simultaneous))[:, own]
        return limits[0], limits[1]


@dataclass(frozen=True)
class StackedBand(Band, WithoutCaches):
    """The bands of several sets of values from one fit, end to end."""

    bands: Sequence[Band]

    @cached_property
    def draws(self) -> Array:
        return np.hstack([np.asarray(band.draws) for band in self.bands])

    @property
    def se(self) -> Array:
        return np.concatenate([band.se for band in self.bands])

    def limits(self, level: float, simultaneous: bool) -> tuple[Array, Array]:
        lower, upper = np.hstack([band.limits(level, False) for band in self.bands])
        if not simultaneous:
            return lower, upper
        low, high = _envelope(self.draws, level)
        return np.minimum(low, lower), np.maximum(high, upper)


def spread(values: Array, known: Array) -> Array:
    result = np.full((*values.shape[:-1], len(known)), np.nan)
    result[..., known] = values
    return result


def _envelope(draws: Array, level: float) -> tuple[Array, Array]:
    """The narrowest band of equal ranks that holds `level` of the draws at every point at once.

    Working in ranks keeps the band within the curve's range, and makes it the same on any
    monotone scale. A draw counts as held only if the band of the other draws would hold it.
    """
    ordered, n = np.empty_like(draws, order="F"), len(draws)
    depth = np.full(n, n)
    for j, values in enumerate(draws.T):
        order = np.argsort(values)  # searching is several times quicker for keys that are in order
        ordered[:, j] = column = values[order]
        at_most = np.searchsorted(column, column, side="right")
        at_least = n - np.searchsorted(column, column, side="left")
        depth[order] = np.minimum(depth[order], np.minimum(at_most, at_least))
    rank = int(np.clip(np.sort(depth)[int((1 - level) * n)] - 2, 0, (n - 1) // 2))
    return ordered[rank], ordered[-1 - rank]


@dataclass(frozen=True)
class WaldBand(Band, WithoutCaches):
    """A normal approximation on some scale, carried over by a monotone transform."""

    centre: Array
    centre_se: Array
    make_draws: Callable[[], Array]
    """Draws on the normal scale."""
    transform: Transform = IDENTITY
    df: float = np.inf
    columns: DesignMatrix | None = None
    """The centre as a linear function of the parameters, if it is one."""

    @cached_property
    def _normal_draws(self) -> Array:
        return self.make_draws()

    @cached_property
    def draws(self) -> Array:
        with np.errstate(over="ignore"):
            return self.transform.value(self._normal_draws)

    @cached_property
    def se(self) -> Array:
        with np.errstate(over="ignore"):
            return np.abs(self.transform.slope(self.centre)) * self.centre_se

    def multiplier(self, level: float, simultaneous: bool) -> float:
        """The band's half-width, in standard errors."""
        width = critical_value(level, self.df)
        varies = self.centre_se > 0
        if simultaneous and varies.any():
            errors = np.abs(self._normal_draws[:, varies] - self.centre[varies])
            width = max(width, np.quantile((errors / self.centre_se[varies]).max(axis=1), level))
        return width

    def limits(self, level: float, simultaneous: bool) -> tuple[Array, Array]:
        width = self.multiplier(level, simultaneous)
        with np.errstate(over="ignore"):
            a, b = (self.transform.value(self.centre + s * self.centre_se) for s in (-width, width))
        return np.minimum(a, b), np.maximum(a, b)


def with_smooth_edges(
    band: Band, line: Array, limits: list[tuple[Array, Array]]
) -> list[tuple[Array, Array]]:
    """For a plot: simultaneous limits along a `line` of points, without their Monte Carlo noise.

    Such a limit is the few most extreme draws, and so is ragged. The mean of a tail of the draws is
    not, and has all the curve's real features. So only the ratio of the two is smoothed.
    """
    if isinstance(band, WaldBand) or len(line) < _LEAST_TO_SMOOTH or band.draws is None:
        return limits
    from scipy.ndimage import gaussian_filter1d

    ordered, tail = np.sort(band.draws[:, line], axis=0), max(len(band.draws) // 20, 1)
    if not (np.isfinite(ordered).all() and np.isfinite(limits).all()):
        return limits
    middle = ordered[2 * tail : -2 * tail].mean(axis=0)

    def smoothed(limit: Array, extreme: Array) -> Array:
        reach = extreme.mean(axis=0) - middle
        varies = np.abs(reach) > 1e-12 * np.abs(middle)
        ratio = np.divide(limit - middle, reach, out=np.zeros(len(line)), where=varies)
        total, weight = gaussian_filter1d([ratio, varies], len(line) / 30, mode="reflect")
        edge = middle + reach * total / np.maximum(weight, 1e-300)
        return np.where(varies, edge.clip(limit.min(), limit.max()), limit)

    return [(smoothed(low, ordered[:tail]), smoothed(up, ordered[-tail:])) for low, up in limits]
