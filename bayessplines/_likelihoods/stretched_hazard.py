"""The likelihood of `integrated_hazard`, with most of its follow-up held as `Stretches`."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayessplines._algebra.columns import Columns
from bayessplines._algebra.sparse import summing
from bayessplines._algebra.types import Array
from bayessplines._likelihoods.base import (
    Derivatives,
    HasFolds,
    HasPointwise,
    HasScores,
    Likelihood,
)
from bayessplines._likelihoods.integrated_hazard import IntegratedHazard
from bayessplines._likelihoods.stretches import Exposure, Stretches


@dataclass(frozen=True)
class StretchedHazard(Likelihood, HasFolds, HasPointwise, HasScores):
    """No event is in an interval, so the stretches only subtract their integrated hazard."""

    ordinary: IntegratedHazard
    stretches: Stretches
    in_pieces: Callable[[], IntegratedHazard]
    """Makes the same likelihood with every piece stored, which each unit's own value needs."""
    robust: bool = False

    def _parts(self, theta: Array) -> tuple[Exposure, Array]:
        own = self.ordinary
        exposure = self.stretches.at(theta, own.spans.weights[own.span])
        return exposure, own.widths * np.exp(own.baseline(theta))

    def value_and_gradient(self, theta: Array) -> tuple[float, Array]:
        value, gradient = self.ordinary.value_and_gradient(theta)
        exposure, mass = self._parts(theta)
        risk, columns = exposure.sums()
        gradient -= self.ordinary.baseline.pull(mass * risk)
        gradient[: self.stretches.size] -= mass @ columns
        return value - float(mass @ risk), gradient

    def derivatives(self, theta: Array) -> Derivatives:
        own, baseline = self.ordinary.derivatives(theta), self.ordinary.baseline
        (exposure, mass), first = self._parts(theta), slice(self.stretches.size)
        risk, columns = exposure.sums()
        gradient = own.gradient - baseline.pull(mass * risk)
        gradient[first] -= mass @ columns
        information = own.information + baseline.gram(mass * risk)
        cross = columns.T @ (mass[:, None] * baseline.dense)
        information.dense[first, first] += exposure.expected(mass)[1]
        information.dense[first, baseline.span] += cross
        information.dense[baseline.span, first] += cross.T
        return Derivatives(own.value - float(mass @ risk), gradient, information)

    def scores(self, theta: Array) -> Columns:
        own, (exposure, mass) = self.ordinary, self._parts(theta)
        gradients = exposure.gradients(mass, mass[:, None] * own.baseline.widened().dense)
        units = summing(own.spans.unit[own.span[self.stretches.anchor]], self.n_units)
        scores = own.scores(theta).widened()
        return replace(scores, dense=scores.dense - units @ gradients)

    @property
    def n_units(self) -> int:
        return self.ordinary.n_units

    def restricted(self, kept: Array) -> StretchedHazard:
        ordinary = self.ordinary.restricted(kept)
        return replace(self, ordinary=ordinary, in_pieces=lambda: self._stored.restricted(kept))

    def all_survived(self) -> StretchedHazard:
        return self

    @cached_property
    def _stored(self) -> IntegratedHazard:
        return self.in_pieces()

    def pointwise(self, draws: Array) -> Array:
        return self._stored.pointwise(draws)

    @property
    def distinct_unit(self) -> Array:
        return self.ordinary.distinct_unit
