"""A function of a curve, taken draw by draw, with limits that follow the curve's own."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from numpy.typing import ArrayLike

from bayessplines._algebra.types import Array
from bayessplines._errors import DataError
from bayessplines._inference.bands import Band, DrawnBand, quantiles
from bayessplines._inference.parameters import Parameters, Values
from bayessplines._state import WithoutCaches

_PROBES = np.linspace(0, 1, 101)[:, None]


@dataclass(frozen=True)
class Affine:
    """The one kind of function under which standard errors and derivatives carry over exactly."""

    scale: float
    shift: float = 0.0

    def __call__(self, values: Array) -> Array:
        return self.scale * values + self.shift


@dataclass(frozen=True)
class MappedBand(Band, WithoutCaches):
    """Where the function is monotone, the limits are its values at the original limits. Elsewhere
    they come from the new draws."""

    band: Band
    function: Callable[[Array], ArrayLike]

    def of_each(self, curves: Array) -> Array:
        """One curve at a time, so that a function such as x / x.max() never mixes draws."""
        with np.errstate(divide="ignore", over="ignore"):
            results = [np.asarray(self.function(curve.copy()), float) for curve in curves]
        if any(result.shape != curves.shape[1:] for result in results):
            raise DataError("The function must return one value for each value that it is given.")
        return np.array(results)

    @cached_property
    def draws(self) -> Array | None:
        return None if self.band.draws is None else self.of_each(self.band.draws)

    @cached_property
    def _drawn(self) -> DrawnBand:
        return DrawnBand(partial(np.asarray, self.draws))

    @property
    def se(self) -> Array:
        if isinstance(self.function, Affine):
            return abs(self.function.scale) * self.band.se
        return np.full_like(self.band.se, np.nan) if self.draws is None else self._drawn.se

    def directions(self, curves: Array) -> tuple[Array, Array]:
        """At each point: whether the function never falls, and whether it never rises, over the
        draws and these curves."""
        before, after = curves, self.of_each(curves)
        if self.band.draws is not None and self.draws is not None:
            before, after = np.vstack([before, self.band.draws]), np.vstack([after, self.draws])
        after = np.take_along_axis(after, np.argsort(before, axis=0), axis=0)
        falls, rises = np.any([after[1:] < after[:-1], after[1:] > after[:-1]], axis=1)
        return ~falls, ~rises

    def limits(self, level: float, simultaneous: bool) -> tuple[Array, Array]:
        ends = np.array(self.band.limits(level, simultaneous))
        if isinstance(self.function, Affine):  # known to be monotone, so it needs no draws
            lower, upper = self.of_each(ends if self.function.scale >= 0 else ends[::-1])
            return lower, upper
        with np.errstate(invalid="ignore"):
            between = ends[0] + _PROBES * (ends[1] - ends[0]) if self.draws is None else ends[:0]
        rising, falling = self.directions(np.vstack([ends, between]))
        moved, monotone = self.of_each(ends), rising | falling
        moved = np.where(rising, moved, moved[::-1])
        if not monotone.all():
            if self.draws is None:
                moved = np.where(monotone, moved, np.nan)
            else:  # two kinds of simultaneous band, patched together, would not hold their level
                kept = monotone & (not simultaneous)
                moved = np.where(kept, moved, self._drawn.limits(level, simultaneous))
        return moved[0], moved[1]


def mapped(values: Values, function: Callable[[Array], ArrayLike]) -> Values:
    band, source = MappedBand(values.band, function), values.source
    estimate = band.of_each(values.estimate[None])[0]
    if isinstance(source, Parameters) and source.bayesian and band.draws is not None:
        monotone = np.logical_or(*band.directions(values.estimate[None]))
        estimate = np.where(monotone, estimate, quantiles(band.draws, [0.5])[0])
    return Values(estimate, band, source)
