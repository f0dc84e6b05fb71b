"""Prevalence from a force of infection λ that is constant within short steps of age.

With lifelong antibodies the share seronegative is S(a) = exp(-∫λ). If they are lost at rate ρ,
and everyone is born with maternal antibodies that are lost at rate δ, then

    S′ = ρ + (δ - ρ)·exp(-δa) - (λ + ρ)·S,   S(0) = 0,

which is solved exactly over each step. Without maternal antibodies, S(0) = 1 and δ drops out.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from bayessplines._algebra.arrowhead import ArrowheadMatrix
from bayessplines._algebra.columns import Columns
from bayessplines._algebra.runs import RunColumns, long_runs
from bayessplines._algebra.sparse import by_rows, summing
from bayessplines._algebra.totals import from_ends, running_total
from bayessplines._algebra.types import Array, GraphInput, Tensor
from bayessplines._likelihoods.base import HasLevel, Level
from bayessplines._likelihoods.predictor_map import HasCurvature, HasPullback, Linear, through
from bayessplines._likelihoods.special import NUMPY, Math, graph_math

_TINY = 1e-300
_AGE_GROUPS = 16
"""The sampler follows ∫λ up to each of so many groups of ages."""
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

    @cached_property
    def widths(self) -> Array:
        return np.diff(self.edges)

    @cached_property
    def row_widths(self) -> Array:
        return np.resize(self.widths, len(self.log_force))

    @cached_property
    def step(self) -> Array:
        return np.clip(np.searchsorted(self.edges, self.ages) - 1, 0, len(self.edges) - 2)

    @cached_property
    def row(self) -> Array:
        """The row of `log_force` in which each person now is."""
        return self.cohort * len(self.widths) + self.step

    @cached_property
    def into_step(self) -> Array:
        return self.ages - self.edges[self.step]

    @cached_property
    def runs(self) -> Array | None:
        """Where long runs of people who are in the same row begin, if there are such runs."""
        return long_runs([self.row]) if self.log_force.tail is None else None

    def before(self, by_row: Any) -> Any:
        """Along a last axis over rows, the sum over the earlier steps of the same cohort."""
        stack = tuple(by_row.shape)[:-1]
        totals = running_total(by_row.reshape((*stack, -1, len(self.widths))), axis=-1)
        return totals[..., :-1].reshape((*stack, -1))

    def time_lived(self, weights: Array) -> Array:
        """For each row, the weighted sum of the times that people have spent in it."""
        size = len(self.log_force)
        ending = np.bincount(self.row, weights, size).reshape(-1, len(self.widths))
        passing = np.zeros(ending.shape)
        passing[:, :-1] = from_ends(ending.T).T
        inside = np.bincount(self.row, weights * self.into_step, size)
        return (passing * self.widths).ravel() + inside

    @cached_property
    def directions(self) -> Array:
        """The columns of log λ; those of the tail, whichever group they are of; and last, ones."""
        columns, parts = self.log_force, [self.log_force.dense.T]
        if columns.tail is not None:
            size = columns.tail.shape[1]
            function = by_rows(np.arange(size) * columns.width // size, 1.0, columns.width)
            parts.append((columns.tail @ function).toarray().T)
        return np.vstack([*parts, np.ones(len(columns))])

    @cached_property
    def _membership(self) -> sparse.csr_array:
        """Each person's group in the tail."""
        tail, width = self.log_force.tail, self.log_force.width
        assert tail is not None
        groups, cohort = tail.shape[1] // width, np.arange(tail.shape[0]) // len(self.widths)
        group = by_rows(np.arange(tail.shape[1]) % groups, 1.0, groups)
        return (summing(cohort, cohort[-1] + 1) @ abs(tail) @ group).sign()[self.cohort]

    def gradient(self, slopes: Array) -> Columns:
        """From each person's derivatives along `directions`."""
        count, tail = self.log_force.dense.shape[1], None
        if self.log_force.tail is not None:
            parts = [self._membership * own[:, None] for own in slopes[count:-1]]
            tail = sparse.hstack(parts, format="csr")
        return replace(
            self.log_force, dense=slopes[:count].T, offset=np.zeros(len(self)), tail=tail
        )


@dataclass(frozen=True)
class Lifelong(HasCurvature, HasLevel, HasPullback):
    """The predictor log ∫λ, which the cloglog link turns into prevalence."""

    lives: Lives

    def __len__(self) -> int:
        return len(self.lives)

    def _integral(self, rate: Any, data: GraphInput = np.asarray) -> Any:
        lives, row = self.lives, data(self.lives.row)
        whole_steps = lives.before(rate * data(lives.row_widths))
        return whole_steps[..., row] + rate[..., row] * data(lives.into_step)

    def _force(self, theta: Array) -> Array:
        return np.exp(np.minimum(self.lives.log_force(theta), 20))

    def __call__(self, theta: Array) -> Array:
        return np.log(self._integral(self._force(theta)) + _TINY)

    def tangent(self, theta: Array) -> Columns:
        changes = self._integral(self._force(theta) * self.lives.directions)
        total = changes[-1] + _TINY
        changes /= total
        return through(self.lives.gradient(changes), theta, np.log(total))

    def with_pullback(self, theta: Array) -> tuple[Array, Callable[[Array], Array]]:
        lives, force = self.lives, self._force(theta)
        total = self._integral(force) + _TINY
        return np.log(total), lambda by: lives.log_force.pull(force * lives.time_lived(by / total))

    def linearized(self, theta: Array) -> Linear:
        """Within a step, ∫λ and its gradient are straight lines in age."""
        lives, force = self.lives, self._force(theta)
        if lives.runs is None:
            return self.tangent(theta)
        rates, row = force * lives.log_force.dense.T, lives.row[lives.runs]
        lines = np.stack([lives.before(rates * lives.row_widths).T[row], rates.T[row]], axis=1)
        base = replace(lives.log_force, dense=np.concatenate(lines), offset=np.zeros(2 * len(row)))
        total = self._integral(force) + _TINY
        local = np.array([1 / total, lives.into_step / total])
        gradient = RunColumns(local, lives.runs, base, np.zeros(len(total)))
        return through(gradient, theta, np.log(total))

    def curvature(self, theta: Array, slopes: Array, tangent: Linear) -> ArrowheadMatrix:
        """With I = ∫λ, ∇²η = ∇²I/I - ∇η·∇ηᵀ; and ∇²I sums λ·xxᵀ over the time lived."""
        force = self._force(theta)
        lived = self.lives.time_lived(slopes / (self._integral(force) + _TINY))
        return self.lives.log_force.gram(force * lived) + tangent.gram(-slopes)

    def level(self, theta: Array, information: Array) -> Level | None:
        """The data fix ∫λ up to each age, and say little of when the infections came."""
        lives, force = self.lives, self._force(theta)
        ones = np.flatnonzero((lives.log_force.dense == 1).all(axis=0))
        group = lives.step * _AGE_GROUPS // len(lives.widths)
        per_integral = information / (self._integral(force) + _TINY)
        parts = force * [lives.time_lived(per_integral * (group == g)) for g in np.unique(group)]
        totals = parts.sum(axis=1)
        informed = totals > 0
        if not (len(ones) and informed.any()):
            return None
        shares, weights = parts[informed] / totals[informed, None], totals[informed] / totals.sum()
        return Level(lives.log_force.start + int(ones[0]), lives.log_force, shares, weights)

    def graph(self, theta: Tensor, data: GraphInput) -> Tensor:
        math = graph_math()
        force = math.exp(math.minimum(self.lives.log_force.graph(theta, data), 20))
        return math.log(self._integral(force, data) + 1e-80)


class _Step(NamedTuple):
    """Over a step, the susceptible share S becomes S·exp(-loss) + gain."""

    loss: Any
    gain: Any

    def after(self, share: Any, math: Math = NUMPY) -> Any:
        return share * math.exp(-self.loss) + self.gain


@dataclass(frozen=True)
class Waning:
    """The predictor logit(1 - S). Each rate is a one-row predictor on the log scale, or None."""

    lives: Lives
    log_reversion: Columns | None
    log_decay: Columns | None

    def __len__(self) -> int:
        return len(self.lives)

    def _steps(
        self,
        log_force: Any,
        log_rates: Sequence[Any],
        math: Math = NUMPY,
        data: GraphInput = np.asarray,
    ) -> tuple[_Step, _Step]:
        """Each whole step, and the part of a step that each person has lived."""
        lives, row = self.lives, data(self.lives.row)
        log_reversion, log_decay = log_rates
        steps = np.arange(len(lives.log_force)) % len(lives.widths)
        cap = data(np.log(MOST_TOTAL_HAZARD / 2 / len(lives.widths) / lives.widths[steps]))
        force = math.exp(math.minimum(log_force, cap))
        most = data(np.array(np.log(MOST_TOTAL_HAZARD / 2 / lives.edges[-1])))
        reversion = 0.0 if log_reversion is None else math.exp(math.minimum(log_reversion, most))
        decay = None if log_decay is None else math.exp(log_decay)

        def advance(force: Any, start: Any, width: Any) -> _Step:
            leaving = force + reversion + 1e-30
            loss = leaving * width
            gain = -reversion * math.expm1(-loss) / leaving
            if decay is not None:
                survivors = (math.exp(-decay * width) - math.exp(-loss)) / (
                    leaving - decay + 1e-12 * decay
                )
                gain = gain + (decay - reversion) * math.exp(-decay * start) * survivors
            return _Step(loss, gain)

        return (
            advance(force, data(lives.edges[steps]), data(lives.widths[steps])),
            advance(force[..., row], data(lives.edges[lives.step]), data(lives.into_step)),
        )

    def _solve(
        self, whole: _Step, part: _Step, math: Math = NUMPY, data: GraphInput = np.asarray
    ) -> tuple[Any, Any, Any]:
        """Each person's S; S at the start of each step; and the loss until then."""
        lost = self.lives.before(whole.loss)
        gained = self.lives.before(whole.gain * math.exp(lost + whole.loss))
        starts = (float(self.log_decay is None) + gained) * math.exp(-lost)
        share = part.after(starts[..., data(self.lives.row)], math)
        return share.clip(1e-15, 1 - 1e-15), starts, lost

    def _rates(self, theta: Array) -> list[Array | None]:
        return [
            None if rate is None else rate(theta) for rate in (self.log_reversion, self.log_decay)
        ]

    def susceptible(self, theta: Array) -> Array:
        return self._solve(*self._steps(self.lives.log_force(theta), self._rates(theta)))[0]

    def __call__(self, theta: Array) -> Array:
        share = self.susceptible(theta)
        return np.log1p(-share) - np.log(share)

    def tangent(self, theta: Array) -> Columns:
        """What a step adds to S fades by the later steps' loss.

        A step's own derivatives, in its force and the two rates, are by complex steps, which are
        exact: the imaginary part of f(x + ih) is h·f′(x).
        """
        lives, rates, h = self.lives, self._rates(theta), 1e-40
        log_force, row, moves = lives.log_force(theta), lives.row, 1j * h * np.eye(3)[..., None]
        whole, part = self._steps(log_force, rates)
        share, starts, lost = self._solve(whole, part)
        moved = [None if r is None else r + moves[i] for i, r in enumerate(rates, 1)]
        moved_whole, moved_part = self._steps(log_force + moves[0], moved)
        added = moved_whole.after(starts).imag / h * np.exp(lost + whole.loss)
        last = moved_part.after(starts[row]).imag / h
        earlier = lives.before(np.vstack([added[0] * lives.directions, added[1:]]))[:, row]
        slopes = earlier * np.exp(-lost[row] - part.loss)
        slopes += np.vstack([last[0] * lives.directions[:, row], last[1:]])
        slopes /= -share * (1 - share)
        gradient = self.lives.gradient(slopes[:-2]).widened()
        for rate, slope in zip((self.log_reversion, self.log_decay), slopes[-2:], strict=True):
            if rate is not None:
                gradient.dense[:, rate.span] += slope[:, None] * rate.dense
        return through(gradient, theta, np.log1p(-share) - np.log(share))

    def graph(self, theta: Tensor, data: GraphInput) -> Tensor:
        math = graph_math()
        rates = [
            r if r is None else r.graph(theta, data)[0]
            for r in (self.log_reversion, self.log_decay)
        ]
        whole, part = self._steps(self.lives.log_force.graph(theta, data), rates, math, data)
        share = self._solve(whole, part, math, data)[0]
        return math.log(1 - share) - math.log(share)
