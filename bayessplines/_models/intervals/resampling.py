"""Bootstrap weights, and the bands that only nonparametric estimates need."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import TypeVar

import numpy as np

from bayessplines import _limits
from bayessplines._algebra.types import Array
from bayessplines._errors import ConvergenceWarning, DataError, check_whole, warn
from bayessplines._inference.bands import Band, DrawnBand
from bayessplines._inference.parameters import check_drawn
from bayessplines._models.intervals.intervals import Intervals
from bayessplines._parallel import in_order

_Draw = TypeVar("_Draw")
_BATCH = 10
_LEAST_DRAWS = 40
"""With fewer, a 95% limit lies beyond the most extreme draw."""


@dataclass(frozen=True)
class Resampling:
    """How many bootstrap draws make the bands, and their seed."""

    draws: int
    seed: int
    failures: list[str] = field(default_factory=list, compare=False)
    """The warnings that arose when the draws were made."""

    @classmethod
    def checked(cls, draws: int, seed: int | None, rows: Intervals) -> Resampling:
        """Without a seed, the data give one, so that different groups have independent draws."""
        check_whole("draws", draws, 0)
        _limits.DRAWS.check(draws, "The bootstrap has")
        seed = rows.own_seed() if seed is None else seed
        check_whole("seed", seed, 0)
        if 0 < draws < _LEAST_DRAWS:
            raise DataError(f"draws must be at least {_LEAST_DRAWS}, or 0 for no bands.")
        return cls(int(draws), int(seed))

    def run(
        self, make: Callable[[int, np.random.Generator], list[_Draw]], batch: int = _BATCH
    ) -> list[_Draw]:
        """All the draws, from `make(count, rng)` in batches that may run anywhere.

        Each batch has a stream of its own, which is also independent of folds and imputations.
        """
        tasks = [
            partial(make, min(batch, self.draws - i), np.random.default_rng([self.seed, 1, i]))
            for i in range(0, self.draws, batch)
        ]
        return [draw for draws in in_order(tasks) for draw in draws]

    def drawn(self, make_draws: Callable[[], Array], size: int) -> DrawnBand:
        def checked() -> Array:
            check_drawn(size, self.draws)
            return make_draws()

        return DrawnBand(checked)

    def describe(self) -> str:
        if not self.draws:
            return "none (draws=0)"
        return f"95%, from {self.draws:,} bootstrap draws, seed {self.seed}"

    def report_failures(self, count: int) -> None:
        if count:
            message = f"{count:,} of {self.draws:,} bootstrap fits did not converge."
            self.failures.append(f"{message} Do not rely on the limits.")
            warn(ConvergenceWarning(self.failures[-1]))


def reweigh(weights: Array, person: Array, rng: np.random.Generator) -> Array:
    """Give each person an exponential factor, so that a row of n people gets a Gamma(n) one.

    Unlike sampling with replacement, this loses no row, and so opens no gap in the data. The
    floor keeps every row's probability well above rounding error.
    """
    people = np.round(weights / person, 9)  # NumPy changes its method at a shape of exactly 1
    return person * np.maximum(rng.standard_gamma(people), 1e-3 * np.minimum(people, 1))


@dataclass(frozen=True)
class NoBand(Band):
    size: int

    @property
    def draws(self) -> None:
        return None

    @property
    def se(self) -> Array:
        return np.full(self.size, np.nan)

    def limits(self, level: float, simultaneous: bool) -> tuple[Array, Array]:
        return self.se, self.se


@dataclass(frozen=True)
class RangeBand(Band):
    """For a quantity known only within a range: limits that hold the whole of it."""

    least: Array
    most: Array
    of_least: DrawnBand
    of_most: DrawnBand
    of_estimate: DrawnBand | None = None
    """If the estimate is not the most."""

    @classmethod
    def joined(cls, bands: Sequence[RangeBand]) -> RangeBand:
        """The points of each, one band after another."""

        def drawn(own: list[Band]) -> DrawnBand:
            return DrawnBand(lambda: np.hstack([np.asarray(each.draws) for each in own]))

        return cls(
            np.concatenate([band.least for band in bands]),
            np.concatenate([band.most for band in bands]),
            drawn([band.of_least for band in bands]),
            drawn([band.of_most for band in bands]),
            drawn([*bands]),
        )

    def less(self, other: RangeBand) -> RangeBand:
        """That of a difference, draw by draw. One between two infinities could be anything."""

        def gap(a: Array, b: Array, unknown: float) -> Array:
            with np.errstate(invalid="ignore"):
                return np.where(np.isinf(a) & np.isinf(b), unknown, a - b)

        return RangeBand(
            gap(self.least, other.most, -np.inf),
            gap(self.most, other.least, np.inf),
            DrawnBand(lambda: gap(self.of_least.draws, other.of_most.draws, -np.inf)),
            DrawnBand(lambda: gap(self.of_most.draws, other.of_least.draws, np.inf)),
            DrawnBand(lambda: gap(self.draws, other.draws, np.nan)),
        )

    @property
    def draws(self) -> Array:
        return (self.of_estimate or self.of_most).draws

    @property
    def se(self) -> Array:
        return (self.of_estimate or self.of_most).se

    def limits(self, level: float, simultaneous: bool) -> tuple[Array, Array]:
        lower = self.of_least.limits(level, simultaneous)[0]
        upper = self.of_most.limits(level, simultaneous)[1]
        return np.minimum(lower, self.least), np.maximum(upper, self.most)
