"""Limits of a prevalence that is corrected for the test's errors, under `pl` and `glmm`.

The data inform the share who test positive, se·π + (1 - sp)·(1 - π). Where false positives are much
of that share, the error of π is far from normal on the scale of its link: the data allow π = 0, and
bound it tightly from above. So the linearized error is split by its source, and each part acts on
the scale on which it is normal. To first order nothing changes.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import special

from bayessplines._algebra.arrowhead import Covariance
from bayessplines._algebra.matrices import DesignMatrix
from bayessplines._algebra.types import Array
from bayessplines._fitting.newton import RIDGE
from bayessplines._inference.bands import DrawnBand, WaldBand
from bayessplines._inference.fitted import FittedModel
from bayessplines._inference.parameters import Values
from bayessplines._models.surveys.assay import Assay


def through_the_test(
    fitted: FittedModel, assay: Assay, tested: float, prevalence: Values
) -> Values:
    band = prevalence.band
    if assay.is_perfect or not isinstance(band, WaldBand) or band.columns is None:
        return prevalence
    columns, theta, estimate = band.columns, fitted.estimate.theta, prevalence.estimate
    covariance = _without_ridge(fitted.estimate.covariance)
    parameters = replace(
        fitted.parameters, estimate=replace(fitted.estimate, covariance=covariance)
    )
    variance, slope = parameters.variance(columns), band.transform.slope(band.centre)
    rates = assay.columns(fitted.design)
    se, sp = (special.expit(rate(theta)) for rate in rates)
    positive = se * estimate + (1 - sp) * (1 - estimate)
    negative = (1 - se) * estimate + sp * (1 - estimate)

    def make_draws() -> Array:
        draws, covariances = parameters.draws, _covariances(covariance, columns)
        error, by_accuracy = parameters.linear_draws(columns) - band.centre, 0.0
        uncertain = [rate for rate in rates if rate.dense.size]
        positions = [rate.start for rate in uncertain]
        own = covariance.dense[np.ix_(positions, positions)]
        regression = np.linalg.solve(own, covariances[:, positions].T)
        explained = (regression * covariances[:, positions].T).sum(axis=0)
        # The test's accuracy: π follows the rate itself, and not its logit.
        for rate, coefficients in zip(uncertain, regression, strict=True):
            error = error - (rate(draws) - rate(theta)) * coefficients
            right = special.expit(rate(theta))
            change = (special.expit(rate(draws)) - right) / (right * (1 - right))
            by_accuracy = by_accuracy + change * coefficients * slope
        # The prior of the smooths acts on the link's scale, and the data on that of the results.
        from_prior = covariances**2 @ _prior_precision(fitted)
        from_data = columns.variance(covariance) - explained - from_prior
        data = np.clip(from_data / np.maximum(variance - explained, 1e-300), 0, 1)
        on_results = slope * (se + sp - 1) / (positive * negative)
        # No results at one row could be more precise than the whole survey's. Such precision comes
        # from other rows, through the form of the curve, and so acts on the link's scale too.
        data *= np.clip(on_results**2 * from_data * tested * positive * negative, 0, 1)
        by_prior = band.transform.value(band.centre + (1 - data) * error)
        shift = data * error * on_results
        by_data = (special.expit(np.log(positive / negative) + shift) - positive) / (se + sp - 1)
        return np.clip(by_prior + by_data + by_accuracy, 0, 1)

    return replace(prevalence, band=DrawnBand(make_draws, lambda: np.sqrt(variance) * slope))


def _without_ridge(covariance: Covariance) -> Covariance:
    """Where π is estimated as zero, the ridge on the intercept outweighs the data."""
    own = covariance.dense[0]
    added = np.outer(own, own) * RIDGE / max(1 - RIDGE * own[0], 1e-9)
    return replace(covariance, dense=covariance.dense + added)


def _covariances(covariance: Covariance, columns: DesignMatrix) -> Array:
    """Of each row's value with each dense parameter."""
    dense = columns.widened().dense
    if columns.tail is not None:
        dense = dense + columns.tail @ covariance.slope
    return dense @ covariance.dense


def _prior_precision(fitted: FittedModel) -> Array:
    """Of the dense parameters, with what the tail's prior implies for each."""
    layout, estimate = fitted.design.layout, fitted.estimate
    precision = np.exp(estimate.log_sp) @ layout.penalties + RIDGE * (np.arange(layout.size) > 0)
    dense, tail = np.split(precision / (estimate.dispersion or 1.0), [layout.n_dense])
    return dense + tail @ estimate.covariance.slope**2
