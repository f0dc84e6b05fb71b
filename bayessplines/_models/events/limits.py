"""Limits of the quantities of event times: their scales, and blanks where the data say nothing."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from bayessplines._algebra.types import Array
from bayessplines._inference.bands import AnalyticBand, Band, DrawnBand, Transform
from bayessplines._inference.parameters import Parameters, Values

_TINY = 1e-300
_NEARLY_LINEAR = 5.0


def of_logs(
    parameters: Parameters, logs: Callable[[Array], Array], cells: int, scale: Transform
) -> Values:
    """`Parameters.of_smooth`, for a function that is already on the scale, and so keeps its digits
    where survival is very close to 0 or 1."""

    def flat(theta: Array) -> Array:
        return logs(theta).reshape(len(theta), -1)

    if parameters.bayesian:
        return parameters.of_function(lambda theta: scale.value(flat(theta)), cells)
    return parameters.of_linear(parameters.tangent(flat, cells), scale)


def log_cumulative_hazard(hazards: Array) -> Array:
    return np.log(np.clip(hazards, _TINY, 1 / _TINY))


@dataclass(frozen=True)
class Eased:
    """A logarithmic scale near its `centre`, which turns into that of the logarithm's logarithm.

    Soon after time zero, the log of a first-hitting risk is about -c²/2vt. Limits that were linear
    in that would reach a risk of 1 whenever c²/v is uncertain. Its logarithm has no such fault.
    """

    scale: Transform
    centre: float

    def of(self, logs: Array) -> Array:
        return np.arcsinh(np.clip(logs - self.centre, -1 / _TINY, 1 / _TINY) / _NEARLY_LINEAR)

    def _logs(self, eased: Array) -> Array:
        return np.minimum(self.centre + _NEARLY_LINEAR * np.sinh(eased), 700)

    def _value(self, eased: Array) -> Array:
        return self.scale.value(self._logs(eased))

    def _slope(self, eased: Array) -> Array:
        return self.scale.slope(self._logs(eased)) * _NEARLY_LINEAR * np.cosh(eased)

    @property
    def transform(self) -> Transform:
        return Transform(self._value, self._slope)


@dataclass(frozen=True)
class RescaledBand(Band):
    """Of shift + factor × a quantity, point by point. No factor is negative."""

    band: Band
    factor: Array
    shift: Array

    @property
    def draws(self) -> Array | None:
        return None if self.band.draws is None else self.shift + self.factor * self.band.draws

    @property
    def se(self) -> Array:
        return self.factor * self.band.se

    def limits(self, level: float, simultaneous: bool) -> tuple[Array, Array]:
        lower, upper = self.band.limits(level, simultaneous)
        return self.shift + self.factor * lower, self.shift + self.factor * upper


def rescaled(values: Values, factor: Array, shift: Array) -> Values:
    factor, shift = factor.ravel(), shift.ravel()
    band = RescaledBand(values.band, factor, shift)
    return replace(values, estimate=shift + factor * values.estimate, band=band)


def joined(parts: Sequence[Values]) -> Values:
    """Values of one fit, end to end."""
    bands = [part.band for part in parts]
    se = np.concatenate([band.se for band in bands])
    band = AnalyticBand(DrawnBand(partial(_all_draws, bands)), se, partial(_all_limits, bands))
    return Values(np.concatenate([part.estimate for part in parts]), band, parts[0].source)


def _all_draws(bands: Sequence[Band]) -> Array:
    return np.hstack([np.asarray(band.draws) for band in bands])


def _all_limits(bands: Sequence[Band], level: float) -> tuple[Array, Array]:
    lower, upper = np.hstack([band.limits(level, False) for band in bands])
    return lower, upper


def blanked(values: Values, unknown: Array) -> Values:
    if not unknown.any():
        return values
    return rescaled(values, np.where(unknown, np.nan, 1.0), np.zeros(unknown.shape))
