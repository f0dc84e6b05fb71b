"""Prevalence from a force of infection λ that is constant within short steps of age.

With lifelong antibodies the share seronegative is S(a) = exp(-∫λ). If they are lost at rate ρ,
and everyone is born with maternal antibodies that are lost at rate δ, then

    S′ = ρ + (δ - ρ)·exp(-δa) - (λ + ρ)·S,   S(0) = 0,

which is solved exactly over each step. Without maternal antibodies, S(0) = 1 and δ drops out.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayessplines._algebra.columns import Columns
from bayessplines._algebra.types import Array, GraphInput, Tensor
from bayessplines._likelihoods.index import through
from bayessplines._likelihoods.special import NUMPY, Math, graph_math

_TINY = 1e-300
MOST_TOTAL_HAZARD = 600.0
"""With waning, each step's hazard is capped so that exp of their sum is finite."""


@dataclass(frozen=True)
class Lives:
    """People of given ages, each in a cohort that has its own force of infection at every step."""

    log_force: Columns
    """A row for each step of each cohort."""
    edges: Array
    cohort: Array
    ages: Array

    def __len__(self) -> int:
        return len(self.ages)

    @property
    def widths(self) -> Array:
        return np.diff(self.edges)

    @property
    def step(self) -> Array:
        return np.clip(np.searchsorted(self.edges, self.ages) - 1, 0, len(self.edges) - 2)

    @property
    def row(self) -> Array:
        """The row of `log_force` in which each person now is."""
        return self.cohort * len(self.widths) + self.step

    @property
    def into_step(self) -> Array:
        return self.ages - self.edges[self.step]

    def by_cohort(self, values: Any) -> Any:
        """Split a last axis over rows into cohorts and steps."""
        return values.reshape((*tuple(values.shape)[:-1], -1, len(self.widths)))

    def directions(self) -> Array:
        """The columns of log λ, and last a column of ones: how a large `re()` moves it."""
        return np.vstack([self.log_force.dense.T, np.ones(len(self.log_force))])

    def gradient(self, slopes: Array) -> Columns:
        """From each person's derivatives along `directions`."""
        own = self.log_force.take(self.row)
        tail = None if own.tail is None else (own.tail * slopes[-1][:, None]).tocsr()
        return replace(own, dense=slopes[:-1].T, tail=tail)


def _before(by_step: Any) -> Any:
    """The sum over the earlier steps of each cohort, with cohorts and steps flattened again."""
    return _flat(by_step.cumsum(axis=-1) - by_step)


def _flat(by_step: Any) -> Any:
    return by_step.reshape((*tuple(by_step.shape)[:-2], -1))


@dataclass(frozen=True)
class Lifelong:
    """The index log ∫λ, which the cloglog link turns into prevalence."""

    lives: Lives

    def __len__(self) -> int:
        return len(self.lives)

    def _integral(self, rate: Any, data: GraphInput = np.asarray) -> Any:
        lives, row = self.lives, data(self.lives.row)
        whole_steps = _before(lives.by_cohort(rate) * data(lives.widths))
        return whole_steps[..., row] + rate[..., row] * data(lives.into_step)

    def _force(self, theta: Array) -> Array:
        return np.exp(np.minimum(self.lives.log_force(theta), 20))

    def __call__(self, theta: Array) -> Array:
        return np.log(np.maximum(self._integral(self._force(theta)), 0) + _TINY)

    def tangent(self, theta: Array) -> Columns:
        changes = self._integral(self._force(theta) * self.lives.directions())
        total = np.maximum(changes[-1], 0) + _TINY
        return through(self.lives.gradient(changes / total), theta, np.log(total))

    def graph(self, theta: Tensor, data: GraphInput) -> Tensor:
        math = graph_math()
        force = math.exp(math.minimum(self.lives.log_force.graph(theta, data), 20))
        return math.log(self._integral(force, data) + 1e-80)


@dataclass(frozen=True)
class Waning:
    """The index logit(1 - S). Each rate is a one-row predictor on the log scale, or None."""

    lives: Lives
    log_reversion: Columns | None
    log_decay: Columns | None

    def __len__(self) -> int:
        return len(self.lives)

    def _susceptible(
        self,
        log_force: Any,
        log_rates: Sequence[Any],
        math: Math = NUMPY,
        data: GraphInput = np.asarray,
    ) -> Any:
        lives, row = self.lives, data(self.lives.row)
        log_reversion, log_decay = log_rates
        steps = np.arange(len(lives.log_force)) % len(lives.widths)
        cap = data(np.log(MOST_TOTAL_HAZARD / 2 / len(lives.widths) / lives.widths[steps]))
        force = math.exp(math.minimum(log_force, cap))
        most = data(np.array(np.log(MOST_TOTAL_HAZARD / 2 / lives.edges[-1])))
        reversion = 0.0 if log_reversion is None else math.exp(math.minimum(log_reversion, most))
        decay = None if log_decay is None else math.exp(log_decay)

        def advance(force: Any, start: Any, width: Any) -> tuple[Any, Any]:
            """Over one step S becomes S·exp(-loss) + gain."""
            leaving = force + reversion + 1e-30
            loss = leaving * width
            gain = -reversion * math.expm1(-loss) / leaving
            if decay is not None:
                survivors = (math.exp(-decay * width) - math.exp(-loss)) / (
                    leaving - decay + 1e-12 * decay
                )
                gain = gain + (decay - reversion) * math.exp(-decay * start) * survivors
            return loss, gain

        loss, gain = advance(force, data(lives.edges[steps]), data(lives.widths[steps]))
        lost = _before(lives.by_cohort(loss))
        gained = _before(lives.by_cohort(gain * math.exp(lost + loss)))
        at_step = ((float(decay is None) + gained) * math.exp(-lost))[..., row]
        loss, gain = advance(force[..., row], data(lives.edges[lives.step]), data(lives.into_step))
        return at_step * math.exp(-loss) + gain

    def _rates(self, theta: Array) -> list[Array | None]:
        return [
            None if rate is None else rate(theta) for rate in (self.log_reversion, self.log_decay)
        ]

    def susceptible(self, theta: Array) -> Array:
        share = self._susceptible(self.lives.log_force(theta), self._rates(theta))
        return np.clip(share, 1e-15, 1 - 1e-15)

    def __call__(self, theta: Array) -> Array:
        share = self.susceptible(theta)
        return np.log1p(-share) - np.log(share)

    def tangent(self, theta: Array) -> Columns:
        """By complex steps, which are exact: the imaginary part of f(x + ih) is h·f′(x)."""
        directions, rates, h = self.lives.directions(), self._rates(theta), 1e-40
        moves = 1j * h * np.eye(len(directions) + 2)
        moved = [None if r is None else r + moves[:, [i - 2]] for i, r in enumerate(rates)]
        log_force = self.lives.log_force(theta) + moves[:, :-2] @ directions
        share = self.susceptible(theta)
        slopes = -self._susceptible(log_force, moved).imag / h / (share * (1 - share))
        gradient = self.lives.gradient(slopes[:-2]).widened()
        for rate, slope in zip((self.log_reversion, self.log_decay), slopes[-2:], strict=True):
            if rate is not None:
                gradient.dense[:, rate.span] += slope[:, None] * rate.dense
        return through(gradient, theta, self(theta))

    def graph(self, theta: Tensor, data: GraphInput) -> Tensor:
        math = graph_math()
        rates = [
            r if r is None else r.graph(theta, data)[0]
            for r in (self.log_reversion, self.log_decay)
        ]
        share = self._susceptible(self.lives.log_force.graph(theta, data), rates, math, data)
        share = share.clip(1e-15, 1 - 1e-15)
        return math.log(1 - share) - math.log(share)
