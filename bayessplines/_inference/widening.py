"""Under ``bands="auto"``: limits of a smooth's shape that allow for the uncertainty in smoothness.

A smooth that is estimated as a straight line has the limits of one, which miss any bend. Where the
truth bends slightly, they cover 0.8. What is added is worked out only when a curve asks for it.
"""

from __future__ import annotations

from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from bayessplines._algebra.types import Array
from bayessplines._fitting.covariances import corrected_covariance, with_quadratic_likelihood
from bayessplines._inference.bands import WaldBand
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
    is_auto = getattr(estimate.options, "bands", None) == "auto"
    due = is_auto and len(own) and fitted.design.layout.free.any()
    if not (due and estimate.converged and fitted.setup.has_rows):
        return None
    with np.errstate(all="ignore"):
        mode = with_quadratic_likelihood(fitted.mode)
        excess = corrected_covariance(mode).dense - mode.covariance.dense
    if not np.isfinite(excess).all():
        return None
    sizes, directions = np.linalg.eigh(excess[np.ix_(own, own)] * fitted.setup.dispersion(fitted))
    return np.asarray((directions * np.maximum(sizes, 0)) @ directions.T)


def widened(fitted: FittedModel[Any], excess: Array) -> Parameters:
    covariance, own = fitted.estimate.covariance, smoothed_positions(fitted.design)
    dense = covariance.dense.copy()
    dense[np.ix_(own, own)] += excess
    return Parameters(replace(fitted.estimate, covariance=replace(covariance, dense=dense)))


@dataclass(frozen=True)
class _ConditionalErrors(WaldBand):
    """Its limits are widened, and its standard errors are not, so that they are mgcv's."""

    conditional_se: Array = field(kw_only=True)

    @cached_property
    def se(self) -> Array:
        return self.conditional_se


def with_conditional_se(values: Values, parameters: Parameters) -> Values:
    """The same values of a predictor, with the standard errors that `parameters` give them."""
    band = values.band
    if values.source is parameters or not isinstance(band, WaldBand) or band.columns is None:
        return values
    own = {each.name: getattr(band, each.name) for each in fields(band)}
    se = np.sqrt(parameters.variance(band.columns))
    return replace(values, band=_ConditionalErrors(**own, conditional_se=se))
