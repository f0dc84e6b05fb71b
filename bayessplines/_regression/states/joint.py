"""The parameters of separate fits, drawn independently of each other."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any
from uuid import uuid5

import numpy as np
import pandas as pd

from bayessplines import _limits
from bayessplines._algebra.types import Array
from bayessplines._engines.estimate import Estimate
from bayessplines._inference.bands import DrawnBand, quantiles
from bayessplines._inference.fitted import Fitted
from bayessplines._inference.parameters import Parameters, Values, check_drawn
from bayessplines._regression.states.transition import Quantity, Transition

DRAWS = 2000
_BATCH_CELLS = 300_000

OfRows = Callable[[pd.DataFrame, bool], Quantity]
"""From rows, and whether it must be exact, to a quantity by draw and row, and then by point."""


def transitions(fits: Sequence[Fitted[Any]]) -> list[Transition]:
    """Each gets a seed of its own, since fits that were given one seed have correlated draws."""
    found, used = [], 0
    for place, fit in enumerate(fits):
        seed = int(np.random.SeedSequence([fit.estimate.seed, place, 2]).generate_state(1)[0])
        span = slice(used, used := used + len(fit.estimate.theta))
        found.append(Transition(replace(fit, estimate=replace(fit.estimate, seed=seed)), span))
    return found


@dataclass(frozen=True, eq=False)
class JointParameters(Parameters):
    """Of its `estimate`, only the parameters and the token stand for all the `parts`."""

    parts: tuple[Estimate, ...]

    @classmethod
    def of(cls, ways: Sequence[Transition]) -> JointParameters:
        parts = tuple(way.fitted.estimate for way in ways)
        theta = np.concatenate([part.theta for part in parts])
        token = uuid5(parts[0].token, " ".join(str(part.token) for part in parts))
        return cls(replace(parts[0], theta=theta, token=token), parts)

    @property
    def bayesian(self) -> bool:
        return all(part.posterior is not None for part in self.parts)

    @cached_property
    def draws(self) -> Array:
        """Each part's are shuffled, since chains that began from one seed may move together."""
        columns = []
        for part in self.parts:
            own, rng = Parameters(part).draws, np.random.default_rng([part.seed, 2])
            columns.append(own[np.resize(rng.permutation(len(own)), DRAWS)])
        return np.hstack(columns)

    def over_rows(self, of_rows: OfRows, rows: pd.DataFrame, shares: Array | None) -> Values:
        """For each row, or their average. Draws need not be exact, as their error is far larger."""

        def make_draws() -> Array:
            parts = _batches(of_rows, rows, shares, exact=False, draws=DRAWS)
            return _joined((self.of_numbered(p.of, p.cells).band.draws for p in parts), shares)

        band = DrawnBand(make_draws)
        if self.bayesian:
            return Values(quantiles(band.draws, [0.5])[0], band, self)
        return Values(self.plug_in(of_rows, rows, shares, exact=True), band, self)

    def plug_in(
        self, of_rows: OfRows, rows: pd.DataFrame, shares: Array | None, exact: bool
    ) -> Array:
        parts = _batches(of_rows, rows, shares, exact, draws=1)
        with np.errstate(over="ignore"):
            return _joined((part.of(self.estimate.theta[None], None) for part in parts), shares)[0]


def _batches(
    of_rows: OfRows, rows: pd.DataFrame, shares: Array | None, exact: bool, draws: int
) -> Iterator[Quantity]:
    """The quantity for a few rows at a time, so that memory does not grow with the rows."""
    first = of_rows(rows.iloc[:1], exact)
    _limits.STATE_STEPS.check(first.cells * len(rows) * draws, "The rows times the draws need")
    size = max(1, _BATCH_CELLS // first.cells)
    for start in range(0, len(rows), size):
        batch = slice(start, start + size)
        own = first if len(rows) == 1 else of_rows(rows.iloc[batch], exact)
        yield Quantity(partial(_flat, own, None if shares is None else shares[batch]), own.cells)


def _flat(quantity: Quantity, shares: Array | None, theta: Array, numbers: range | None) -> Array:
    values = quantity.of(theta, numbers)
    if shares is not None:
        values = np.tensordot(shares, values, (0, 1))
    return values.reshape(len(theta), -1)


def _joined(parts: Iterable[Any], shares: Array | None) -> Array:
    if shares is not None:
        return np.asarray(sum(parts))
    kept, points = [], 0
    for part in parts:
        kept.append(part)
        check_drawn(points := points + part.shape[1], len(part))
    return np.hstack(kept)
