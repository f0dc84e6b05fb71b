"""Residuals, and the data beside what the model would produce."""

from __future__ import annotations

from typing import TypeAlias

import numpy as np
import pandas as pd
from scipy import special

from bayessplines._algebra.batches import batches
from bayessplines._algebra.sparse import by_rows
from bayessplines._algebra.types import Array
from bayessplines._data import values
from bayessplines._errors import DataError, DataWarning, FitWarning, check_choice, check_level
from bayessplines._inference.fitted import FittedModel
from bayessplines._likelihoods.base import CanSimulate, HasDeviance, require
from bayessplines._models.gam.held_parameter import MOST_LOG_THETA
from bayessplines._models.gam.setup import GAMSetup

Fitted: TypeAlias = FittedModel[GAMSetup]
_KINDS = ("deviance", "pearson", "response", "quantile")
_NO_DISTRIBUTION = (
    "A quasi-likelihood gives the outcome a variance but no distribution. For this, fit "
    "family='negative_binomial', or use method='bayes'."
)
_DATA_SETS, _LEAST_DATA_SETS, _MOST_SIMULATED = 500, 100, 20_000_000


def fitted_means(fitted: Fitted) -> Array:
    """Of each row; for a binomial count, its probability."""
    predictor = fitted.likelihood.predictor  # type: ignore[attr-defined]
    return fitted.setup.to_mean.value(predictor(fitted.estimate.theta))[fitted.setup.data.cells[1]]


def residuals(fitted: Fitted, kind: str) -> Array:
    check_choice("kind", kind, _KINDS)
    setup, design, theta = fitted.setup, fitted.design, fitted.estimate.theta
    y, totals, mean = setup.data.y, setup.data.totals, fitted_means(fitted)
    if kind == "response":
        return y / totals - mean
    own = setup.distribution(design, theta, mean)
    is_amount = setup.family in ("gaussian", "gamma")
    if kind == "quantile":
        if fitted.estimate.dispersion is not None:
            raise DataError(_NO_DISTRIBUTION)
        u = np.random.default_rng(fitted.estimate.seed).random(len(y))
        mass = 0.0 if is_amount else own.pmf(y)
        below, above = own.cdf(y) - (1 - u) * mass, own.sf(y) + (1 - u) * mass
        return np.where(below < above, 1, -1) * special.ndtri(np.minimum(below, above).clip(1e-300))
    dispersion = 1.0
    if is_amount:
        p = np.exp(design.auxiliary(design.auxiliaries[0].name, 1)(theta)[0])
        dispersion = setup.family_of(design).dispersion(p)
    if kind == "pearson":
        return np.asarray((y - totals * mean) * np.sqrt(dispersion / own.var()))
    saturated = setup.distribution(design, theta, y / totals)
    best, here = (d.logpdf(y) if is_amount else d.logpmf(y) for d in (saturated, own))
    return np.sign(y - totals * mean) * np.sqrt(2 * dispersion * np.maximum(best - here, 0))


def dispersion_cautions(fitted: Fitted) -> list[FitWarning]:
    """Limits are too narrow if counts vary more than their family allows."""
    setup, design, data = fitted.setup, fitted.design, fitted.setup.data
    if setup.family == "negative_binomial" and design.auxiliaries[0].origin == MOST_LOG_THETA:
        message = (
            "The counts vary no more than Poisson counts do, so theta is in effect infinite and "
            "its limits mean nothing. The fit is that of family='poisson'."
        )
        return [DataWarning(message)]
    is_count = setup.family == "poisson" or (setup.family == "binomial" and data.totals.max() > 1)
    if not is_count or setup.overdispersion or setup.robust or not fitted.estimate.converged:
        return []
    mean, df = fitted_means(fitted), len(data.y) - fitted.total_edf
    variance = data.totals * mean * (1 - mean) if setup.family == "binomial" else mean
    squares = (data.y - data.totals * mean) ** 2
    # A score test (Dean and Lawless 1989), which sparse counts do not upset as they do Pearson's.
    z = (squares - variance).sum() / np.sqrt((2 * variance**2 + variance).sum())
    ratio = require(fitted.likelihood, HasDeviance, "").pearson(fitted.estimate.theta) / max(df, 1)
    if z < 3 or ratio < 1.2:
        return []
    other = "family='negative_binomial' or " if setup.family == "poisson" else ""
    message = (
        f"The counts vary {ratio:.1f} times as much as family={setup.family!r} allows, so the "
        f"limits are too narrow and the p-values too small. Give {other}overdispersion=True."
    )
    return [DataWarning(message)]


def _replicates(fitted: Fitted) -> list[Array]:
    """Batches of parameter vectors: posterior draws, or else the estimate again and again."""
    n, rng = len(fitted.rows), np.random.default_rng(fitted.estimate.seed)
    count = int(np.clip(_MOST_SIMULATED // n, _LEAST_DATA_SETS, _DATA_SETS))
    theta = np.broadcast_to(fitted.estimate.theta, (count, fitted.design.size))
    if fitted.parameters.bayesian:
        theta = rng.choice(fitted.parameters.draws, count)
    return [theta[batch] for batch in batches(count, 4 * n)]


def _simulated(fitted: Fitted, summary: object, level: float, observed: Array) -> pd.DataFrame:
    """A summary of the data, and its mean and limits over data sets drawn from the model."""
    check_level(level)
    model = require(fitted.likelihood, CanSimulate, "A check")
    rng = np.random.default_rng([fitted.estimate.seed, 1])
    drawn = np.vstack([summary(model.simulate(theta, rng)) for theta in _replicates(fitted)])  # type: ignore[operator]
    expected = drawn.mean(axis=0)
    limits = np.quantile(drawn, [(1 - level) / 2, (1 + level) / 2], axis=0)
    if fitted.estimate.dispersion is not None:
        limits = np.maximum(expected + (limits - expected) * np.sqrt(fitted.estimate.dispersion), 0)
    columns = {"observed": observed, "expected": expected, "lower": limits[0], "upper": limits[1]}
    return pd.DataFrame(columns)


def check_mean(fitted: Fitted, by: str | None, groups: int, level: float) -> pd.DataFrame:
    data = fitted.setup.data
    if by is not None:
        check_choice("by", by, list(data.rows.columns))
    along = pd.Series(fitted_means(fitted), name="fitted") if by is None else data.rows[by]
    is_number = by is None or any(c.name == by and c.span for c in fitted.design.covariates)
    if is_number:
        x = values.numbers(along)
        cuts = np.quantile(x, np.linspace(0, 1, groups + 1)[1:-1], method="lower")
        group = np.unique(np.searchsorted(cuts, x), return_inverse=True)[1]
        labels = np.bincount(group, x) / np.bincount(group)
    else:
        group, labels = values.group_codes(along), np.array(values.levels(along))
    means = by_rows(group, data.weights / np.bincount(group, data.people)[group], len(labels))
    table = _simulated(fitted, lambda y: y @ means, level, data.y @ means)
    table.insert(0, "rows", np.bincount(group))
    return table.set_axis(pd.Index(labels, name=along.name))


def check_distribution(fitted: Fitted, groups: int, level: float) -> pd.DataFrame:
    if fitted.estimate.dispersion is not None:
        raise DataError(_NO_DISTRIBUTION)
    data, is_amount = fitted.setup.data, fitted.setup.family in ("gaussian", "gamma")
    y = data.y / data.totals
    cuts = np.quantile(y, np.linspace(0, 1, groups + 1)[1:-1], method="lower")
    if is_amount or data.totals.max() > 1:  # so that no cut is one row's own value
        digits = 1 - int(np.floor(np.log10(y.std() or 1)))
        cuts = np.round(cuts, digits)
    cuts = np.unique(cuts if is_amount else np.append(cuts, 0))
    cuts = cuts[cuts < y.max()] if fitted.setup.family == "binomial" else cuts

    def shares(outcomes: Array) -> Array:
        places = np.searchsorted(cuts, outcomes / data.totals)
        counts = [np.bincount(own, data.weights, len(cuts) + 1) for own in np.atleast_2d(places)]
        return np.array(counts) / data.weights.sum()

    table = _simulated(fitted, shares, level, shares(data.y)[0])
    table.insert(0, "above", np.append(-np.inf, cuts))
    table.insert(1, "up_to", np.append(cuts, np.inf))
    return table
