"""Limits that allow for the uncertainty in smoothness, from a fit whose own bands do not.

A smooth that is estimated as a straight line has the limits of one. They hold well enough over the
curve as a whole, but not for the contrast of two points, nor for all points at once.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from bayessplines._algebra.types import Array
from bayessplines._fitting.covariances import corrected_covariance
from bayessplines._inference.bands import Band, WaldBand
from bayessplines._inference.fitted import FittedModel
from bayessplines._inference.parameters import Parameters, Values
from bayessplines._terms.design import Design


def smoothed_positions(design: Design) -> Array:
    """Of the coefficients of the penalized curves."""
    own = [np.arange(p.start, p.span.stop) for p in design.curves if p.term.components]
    return np.concatenate([np.zeros(0, dtype=int), *own])


def widening(fitted: FittedModel[Any]) -> Array | None:
    """What corrected bands add to the covariance of those coefficients; None if nothing is due."""
    own, estimate = smoothed_positions(fitted.design), fitted.estimate
    due = fitted.bands == "conditional" and len(own) and fitted.design.layout.free.any()
    if not (due and estimate.converged and fitted.setup.has_rows):
        return None
    with np.errstate(all="ignore"):
        excess = corrected_covariance(fitted.mode).dense - fitted.mode.covariance.dense
    if not np.isfinite(excess).all():
        return None
    sizes, directions = np.linalg.eigh(excess[np.ix_(own, own)] * fitted.setup.dispersion(fitted))
    return np.asarray((directions * np.maximum(sizes, 0)) @ directions.T)


def widened(fitted: FittedModel[Any], excess: Array | None) -> Parameters:
    if excess is None:
        return fitted.parameters
    covariance, own = fitted.estimate.covariance, smoothed_positions(fitted.design)
    dense = covariance.dense.copy()
    dense[np.ix_(own, own)] += excess
    return Parameters(replace(fitted.estimate, covariance=replace(covariance, dense=dense)))


@dataclass(frozen=True)
class _WiderAtOnce(WaldBand):
    """Its simultaneous limits are those of another band, which is made when first needed."""

    make_wider: Callable[[], Band] | None = None

    @cached_property
    def _wider(self) -> Band:
        assert self.make_wider is not None
        return self.make_wider()

    def limits(self, level: float, simultaneous: bool) -> tuple[Array, Array]:
        return self._wider.limits(level, True) if simultaneous else super().limits(level, False)

    def __getstate__(self) -> dict[str, Any]:
        """The function is a closure over a fit and its rows, so its result stands in for it."""
        return super().__getstate__() | {"make_wider": partial(replace, self._wider)}  # type: ignore[type-var]


def wider_at_once(values: Values, parameters: Callable[[], Parameters]) -> Values:
    """The same linear values, whose simultaneous limits come from other `parameters`."""
    band = values.band
    if not isinstance(band, WaldBand) or band.columns is None:
        return values
    columns, own = band.columns, band.__getstate__()

    def make_wider() -> Band:
        return parameters().of_linear(columns, band.transform).band

    return replace(values, band=_WiderAtOnce(**own, make_wider=make_wider))
