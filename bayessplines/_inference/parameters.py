"""Carrying a fit's uncertainty over to any function of its parameters."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np
from scipy import sparse

from bayessplines import _limits
from bayessplines._algebra.batches import batches
from bayessplines._algebra.matrices import DesignMatrix
from bayessplines._algebra.types import Array
from bayessplines._fitting.estimate import Estimate
from bayessplines._inference.bands import (
    IDENTITY,
    Band,
    DrawnBand,
    Scale,
    Transform,
    WaldBand,
    quantiles,
)
from bayessplines._state import WithoutCaches

GAUSSIAN_DRAWS = ContextVar("gaussian_draws", default=4000)
"""The table of truths, which makes some 100,000 bands, takes fewer."""
_STEP = 1e-5
"""Of a finite difference, in parameters for which 1 is a large step."""


@dataclass(frozen=True)
class Values:
    """Estimates with their uncertainty. Values of one `source` share its draws."""

    estimate: Array
    band: Band
    source: object


@dataclass(frozen=True)
class SampledGroups:
    """What an average gains in variance because the fitted groups are a sample of all groups."""

    variance: Array
    """To be added to that of each parameter."""
    df: int


@dataclass(frozen=True, eq=False)
class Parameters(WithoutCaches):
    """The one place where `bayes` and the Gaussian approximations differ."""

    estimate: Estimate
    sampled: SampledGroups | None = field(default=None, kw_only=True)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Parameters) and other.estimate.token == self.estimate.token

    @property
    def bayesian(self) -> bool:
        return self.estimate.posterior is not None

    def variance(self, columns: DesignMatrix) -> Array:
        """Of each row of a linear function."""
        variance = columns.variance(self.estimate.covariance)
        if self.sampled is not None:
            extra = self.sampled.variance
            variance += columns.dense**2 @ extra[columns.span]
            if columns.tail is not None:
                variance += columns.tail.power(2) @ extra[columns.n_dense :]
        return variance

    @property
    def df(self) -> float:
        """Of Student's t."""
        return min(self.estimate.residual_df, np.inf if self.sampled is None else self.sampled.df)

    @cached_property
    def draws(self) -> Array:
        estimate = self.estimate
        if estimate.posterior is not None:
            return estimate.posterior.draws
        rng = np.random.default_rng(estimate.seed)
        errors = estimate.covariance.draws(GAUSSIAN_DRAWS.get() // 2, rng)
        if self.sampled is not None:
            noise = np.random.default_rng([estimate.seed, 1]).standard_normal(errors.shape)
            errors += np.sqrt(self.sampled.variance) * noise
        if np.isfinite(self.df):
            errors *= np.sqrt(self.df / rng.chisquare(self.df, (len(errors), 1)))
        return estimate.theta + np.vstack([errors, -errors])

    def of_smooth(self, function: Callable[[Array], Array], cells: int, scale: Scale) -> Values:
        """`of_function`, for a function with derivatives: it is linearized on `scale`.

        Gaussian draws around a joint mode mislead where a function is far from linear.
        """
        if self.bayesian:
            return self.of_function(function, cells)
        linear = self.tangent(lambda theta: scale.inverse(function(theta)), cells)
        return self.of_linear(linear, scale)

    def tangent(self, function: Callable[[Array], Array], cells: int) -> DesignMatrix:
        """The affine map that touches a function of stacked vectors at the estimate.

        It is found by central differences, in batches as in `of_function`.
        """
        theta, n_dense = self.estimate.theta, len(self.estimate.covariance.dense)

        def slopes(directions: Array) -> Array:
            with np.errstate(over="ignore"):
                moves = _STEP * directions
                return (function(theta + moves) - function(theta - moves)) / (2 * _STEP)

        def along(positions: Array) -> Iterator[Array]:
            for batch in batches(len(positions), max(cells, len(theta))):
                yield slopes(np.arange(len(theta)) == positions[batch, None])

        with np.errstate(over="ignore"):
            value = function(theta[None])[0]
        dense = np.vstack([np.zeros((0, len(value))), *along(np.arange(n_dense))]).T
        tail, probe = None, np.random.default_rng(0).normal(size=(1, len(theta)))
        probe[:, :n_dense] = 0
        if probe.any() and slopes(probe).any():  # or else no group of the tail has a part in it
            parts = map(sparse.csr_array, along(np.arange(n_dense, len(theta))))
            tail = sparse.csr_array(sparse.vstack(list(parts)).T)
        gradient = DesignMatrix(dense, np.zeros(len(value)), 0, n_dense, len(theta), tail)
        return replace(gradient, offset=value - gradient(theta))

    def of_function(self, function: Callable[[Array], Array], cells: int) -> Values:
        """`function` maps a stack of parameter vectors to a stack of curves.

        It is called in batches, sized by the `cells` of memory it needs for each vector.
        """
        return self.of_numbered(lambda theta, numbers: function(theta), cells)

    def of_numbered(self, function: Callable[[Array, range | None], Array], cells: int) -> Values:
        """The same, for a function that is also told which draws it has; None for the estimate."""

        def make_draws() -> Array:
            numbers = range(len(self.draws))
            with np.errstate(over="ignore"):
                parts = (function(self.draws[b], numbers[b]) for b in batches(len(numbers), cells))
                first = next(parts)
                check_drawn(first.shape[1], len(numbers))
                return np.concatenate([first, *parts])

        band = DrawnBand(make_draws)
        if self.bayesian:
            return Values(quantiles(band.draws, [0.5])[0], band, self)
        with np.errstate(over="ignore"):
            return Values(function(self.estimate.theta[None], None)[0], band, self)

    def of_linear(self, columns: DesignMatrix, transform: Transform = IDENTITY) -> Values:
        """A monotone transform of a linear function, whose limits need no draws."""
        if self.bayesian:
            return self.of_function(lambda theta: transform.value(columns(theta)), len(columns))
        centre, se = columns(self.estimate.theta), np.sqrt(self.variance(columns))
        make_draws = partial(self.linear_draws, columns)
        band = WaldBand(centre, se, make_draws, transform, self.df, columns)
        with np.errstate(over="ignore"):
            return Values(transform.value(centre), band, self)

    def linear_draws(self, columns: DesignMatrix) -> Array:
        check_drawn(len(columns), GAUSSIAN_DRAWS.get())
        return columns(self.draws)


def check_drawn(points: int, draws: int) -> None:
    _limits.DRAWN_VALUES.check(points * draws, f"{points:,} points in {draws:,} draws are")


def combine(a: Values, b: Values, operation: np.ufunc) -> Values:
    """The difference or ratio of two sets of values from one source, draw by draw."""
    source, first, second = a.source, _as_linear(a), _as_linear(b)
    if operation is np.subtract and isinstance(source, Parameters) and first and second:
        return source.of_linear(first.plus(second, -1.0))

    def make_draws() -> Array:
        assert a.band.draws is not None and b.band.draws is not None
        with np.errstate(divide="ignore", invalid="ignore"):
            return operation(a.band.draws, b.band.draws)

    band = DrawnBand(make_draws)
    if isinstance(source, Parameters) and source.bayesian:
        return Values(quantiles(band.draws, [0.5])[0], band, source)
    with np.errstate(divide="ignore", invalid="ignore"):
        return Values(operation(a.estimate, b.estimate), band, source)


def taken(values: Values, rows: Array) -> Values:
    """Some of the values, or repeats of them, for `combine`."""
    source, band, columns = values.source, values.band, _as_linear(values)
    if isinstance(source, Parameters) and columns:
        return source.of_linear(columns.take(rows))
    drawn = DrawnBand(lambda: np.asarray(band.draws)[:, rows])
    return Values(values.estimate[rows], drawn, source)


def _as_linear(values: Values) -> DesignMatrix | None:
    band, source = values.band, values.source
    if isinstance(source, Parameters) and source.sampled is None and isinstance(band, WaldBand):
        return band.columns if band.transform == IDENTITY else None
    return None
