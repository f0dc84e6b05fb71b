"""Carrying a fit's uncertainty over to any function of its parameters."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from bayessplines import _limits
from bayessplines._algebra.columns import Columns
from bayessplines._algebra.types import Array
from bayessplines._engines.estimate import Estimate
from bayessplines._inference.bands import IDENTITY, Band, DrawnBand, Transform, WaldBand, quantiles
from bayessplines._state import WithoutCaches

_GAUSSIAN_DRAWS = 4000
_BATCH_CELLS = 400_000


@dataclass(frozen=True)
class Values:
    """Estimates with their uncertainty. Values of one `source` share its draws."""

    estimate: Array
    band: Band
    source: object


@dataclass(frozen=True, eq=False)
class Parameters(WithoutCaches):
    """The one place where `bayes` and the Gaussian approximations differ."""

    estimate: Estimate

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Parameters) and other.estimate.token == self.estimate.token

    @property
    def bayesian(self) -> bool:
        return self.estimate.posterior is not None

    @cached_property
    def draws(self) -> Array:
        estimate = self.estimate
        if estimate.posterior is not None:
            return estimate.posterior.draws
        rng = np.random.default_rng(estimate.seed)
        errors = estimate.covariance.draws(_GAUSSIAN_DRAWS // 2, rng)
        if np.isfinite(estimate.residual_df):
            df = estimate.residual_df
            errors *= np.sqrt(df / rng.chisquare(df, (len(errors), 1)))
        return estimate.theta + np.vstack([errors, -errors])

    def of_function(self, function: Callable[[Array], Array], cells: int) -> Values:
        """`function` maps a stack of parameter vectors to a stack of curves.

        It is called in batches, sized by the `cells` of memory it needs for each vector.
        """
        return self.of_numbered(lambda theta, numbers: function(theta), cells)

    def of_numbered(self, function: Callable[[Array, range | None], Array], cells: int) -> Values:
        """The same, for a function that is also told which draws it has; None for the estimate."""

        def make_draws() -> Array:
            step, numbers = max(1, _BATCH_CELLS // max(cells, 1)), range(len(self.draws))
            batches = [slice(i, i + step) for i in numbers[::step]]
            with np.errstate(over="ignore"):
                parts = (function(self.draws[b], numbers[b]) for b in batches)
                first = next(parts)
                check_drawn(first.shape[1], len(numbers))
                return np.concatenate([first, *parts])

        band = DrawnBand(make_draws)
        if self.bayesian:
            return Values(quantiles(band.draws, [0.5])[0], band, self)
        with np.errstate(over="ignore"):
            return Values(function(self.estimate.theta[None], None)[0], band, self)

    def of_linear(self, columns: Columns, transform: Transform = IDENTITY) -> Values:
        """A monotone transform of a linear function, whose limits need no draws."""
        if self.bayesian:
            return self.of_function(lambda theta: transform.value(columns(theta)), len(columns))
        estimate = self.estimate
        centre, se = columns(estimate.theta), np.sqrt(columns.variance(estimate.covariance))
        make_draws = partial(self.linear_draws, columns)
        band = WaldBand(centre, se, make_draws, transform, estimate.residual_df, columns)
        with np.errstate(over="ignore"):
            return Values(transform.value(centre), band, self)

    def linear_draws(self, columns: Columns) -> Array:
        check_drawn(len(columns), _GAUSSIAN_DRAWS)
        return columns(self.draws)


def check_drawn(points: int, draws: int) -> None:
    _limits.DRAWN_VALUES.check(points * draws, f"{points:,} points in {draws:,} draws are")


def combine(a: Values, b: Values, operation: np.ufunc) -> Values:
    """The difference or ratio of two sets of values from one source, draw by draw."""
    source, first, second = a.source, _as_linear(a.band), _as_linear(b.band)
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
    source, band, columns = values.source, values.band, _as_linear(values.band)
    if isinstance(source, Parameters) and columns:
        return source.of_linear(columns.take(rows))
    drawn = DrawnBand(lambda: np.asarray(band.draws)[:, rows])
    return Values(values.estimate[rows], drawn, source)


def _as_linear(band: Band) -> Columns | None:
    return band.columns if isinstance(band, WaldBand) and band.transform == IDENTITY else None
