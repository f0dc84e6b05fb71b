"""The table of tests: whether each term matters, bends, interacts or changes with time."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg, special

from bayessplines._algebra.types import Array
from bayessplines._fitting.covariances import conditional_covariance, design_effect
from bayessplines._fitting.newton import Mode, find_mode
from bayessplines._inference.fitted import FittedModel
from bayessplines._inference.smooths import Test, smooth_test
from bayessplines._terms.contrasts import OVERALL, Hypothesis, hypotheses

COLUMNS = ["term", "test", "df", "statistic", "p_value"]
_NOT_MADE = Test(np.nan, np.nan, np.nan)
_SLIGHT = 1.0
"""A precision under which a curve's bends would be as large as a large effect."""
_MOST_SHRINKAGE = 0.5
_UNPENALIZED_VARIANCE = 1e4
"""Against 1 for a penalized coefficient, so that unpenalized components come first."""
_CELLS = 120


def table_of_tests(fitted: FittedModel[Any]) -> pd.DataFrame:
    rows = [(each.term, each.kind, *_test(fitted, each)) for each in hypotheses(fitted.design)]
    return pd.DataFrame(rows, columns=COLUMNS).astype(dict.fromkeys(COLUMNS[2:], float))


def _test(fitted: FittedModel[Any], hypothesis: Hypothesis) -> Test:
    estimate, design, contrasts = fitted.estimate, fitted.design, hypothesis.contrasts
    involved = np.abs(contrasts).max(axis=0) > 1e-7
    penalized = involved & design.layout.random[: design.n_dense]
    if not penalized.any():
        covariance = contrasts @ estimate.covariance.dense @ contrasts.T
        z = _whitened(contrasts @ estimate.theta[: design.n_dense], covariance)
        return _wald(fitted, z)
    if estimate.own_priors or not fitted.setup.has_rows:
        return _NOT_MADE
    placed = next((p for p in design.terms if p.name == hypothesis.term), None)
    is_whole = (
        placed is not None and hypothesis.kind == OVERALL and len(contrasts) == placed.term.size
    )
    if placed is not None and is_whole and not fitted.likelihood.robust:
        return smooth_test(fitted, placed.span)
    try:
        return _smoothest_first(fitted, contrasts, penalized)
    except np.linalg.LinAlgError:  # a fit that has run off, and says so
        return _NOT_MADE


def _whitened(values: Array, covariance: Array) -> Array:
    """Independent standard normals, the first r of which depend on the first r values only.

    They are NaN if the covariance is singular, as it is with fewer clusters than values.
    """
    if not np.isfinite(covariance).all():
        return np.full(len(values), np.nan)
    root, failed = linalg.lapack.dpotrf(covariance, lower=True)
    if failed or (root.diagonal() ** 2 < 1e-12 * covariance.diagonal()).any():
        return np.full(len(values), np.nan)
    return np.asarray(linalg.solve_triangular(root, values, lower=True, check_finite=False))


def _wald(fitted: FittedModel[Any], z: Array) -> Test:
    """Against χ², or F where the variance is estimated.

    From few clusters the covariance itself is uncertain, which Hotelling's T² allows for (Korn and
    Graubard 1990).
    """
    rank, statistic, df = len(z), float(z @ z), fitted.estimate.residual_df
    if np.isinf(df):
        return Test(rank, statistic, float(special.chdtrc(rank, statistic)))
    left = df - rank + 1 if fitted.setup.has_rows and fitted.likelihood.robust else df
    if left < 1:
        return Test(rank, np.nan, np.nan)
    return Test(rank, statistic, float(special.fdtrc(rank, left, statistic / rank * left / df)))


def _released(fitted: FittedModel[Any], penalized: Array) -> tuple[Mode, float]:
    """The fit with only a slight penalty on the tested coefficients, and that penalty.

    With none, a few people in a sparse tail would each have a component of their own, far from
    normal. Other terms keep their penalties.
    """
    mode, own = fitted.mode, np.flatnonzero(penalized)
    precision = mode.precision.copy()
    precision[own] = slight = min(_SLIGHT, precision[own].min() / 4)
    problem = replace(mode.problem, prior_precision=precision)
    return find_mode(problem, np.full(len(mode.log_sp), -np.inf), mode, 1e-8), slight


def _smoothest_first(fitted: FittedModel[Any], contrasts: Array, penalized: Array) -> Test:
    """Wald tests of the 1, 2, 4, 8, … smoothest departures from the null, and the best of those.

    A test of the fit's own estimates would depend on how the smoothness was chosen, and would take
    two curves that are smoothed unequally for curves that differ. These estimates are hardly
    shrunk, and the p-value allows for the choice among the tests.
    """
    mode, slight = _released(fitted, penalized)
    if not mode.converged:
        return _NOT_MADE
    estimate = contrasts @ mode.theta[: fitted.design.n_dense]
    covariance = conditional_covariance(mode, fitted.setup.dispersion(fitted)).dense
    covariance = contrasts @ covariance @ contrasts.T
    modelled = contrasts @ mode.covariance.dense @ contrasts.T
    # A sandwich is far too small along a component that rests on a few rows. So a test must also
    # be passed under the model's own variance, times the term's mean design effect.
    covariances = [covariance]
    if fitted.likelihood.robust:
        covariances.append(modelled * max(design_effect(mode, np.flatnonzero(penalized)), 1))
    prior = contrasts * np.where(penalized, 1.0, _UNPENALIZED_VARIANCE) @ contrasts.T
    variances, components = linalg.eigh(modelled, prior)
    fixed = int((linalg.svdvals(contrasts * ~penalized) > 1e-6).sum())
    # Left out are components that the penalty decides, and more than the variance can support.
    most = min((variances * slight < _MOST_SHRINKAGE).sum(), fitted.estimate.residual_df // 4)
    most = int(max(most, fixed, 1))
    ranks = {min(fixed + 2**power, most) for power in range(most.bit_length() + 1)}
    tests = []
    for rank in sorted({max(fixed, 1), *ranks}):
        own = components[:, :rank]
        each = [_wald(fitted, _whitened(estimate @ own, own.T @ v @ own)) for v in covariances]
        tests.append(max(each, key=lambda test: test.p_value))
    tests = [test for test in tests if not np.isnan(test.p_value)]
    if not tests:
        return _NOT_MADE
    best = min(tests, key=lambda test: test.p_value)
    return best._replace(p_value=least_of_nested(best.p_value, [test.df for test in tests]))


def least_of_nested(least: float, ranks: list[float]) -> float:
    """The chance that one of several χ² tests has so low a p-value, if each adds to the last.

    The running sum of squares is followed over cells, up to each test's critical value.
    """
    if not 0 < least < 1:
        return least
    total, centres, mass = 0.0, np.zeros(1), np.ones(1)
    for rank, added in zip(ranks, np.diff(ranks, prepend=0), strict=True):
        edges = special.chdtri(rank, least) * np.linspace(0, 1, _CELLS + 1)
        beyond = mass @ special.chdtrc(added, np.maximum(edges - centres[:, None], 0))
        total += beyond[-1]
        centres, mass = (edges[1:] + edges[:-1]) / 2, -np.diff(beyond)
    return float(np.clip(total, least, 1))
