"""Prevalence from a force of infection λ that is constant within short steps of age.

With lifelong antibodies the share seronegative is S(a) = exp(-∫λ). If they are lost at rate ρ,
and everyone is born with maternal antibodies that are lost at rate δ, then

    S′ = ρ + (δ - ρ)·exp(-δa) - (λ + ρ)·S,   S(0) = 0,

which is solved exactly over each step. Without maternal antibodies, S(0) = 1 and δ drops out.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from bayessplines._algebra.arrowhead import ArrowheadMatrix
from bayessplines._algebra.matrices import (
    DesignMatrix,
    MatrixBase,
    PiecewiseMatrix,
    factored,
    long_pieces,
)
from bayessplines._algebra.sparse import Operator, by_rows, summing
from bayessplines._algebra.types import Array
from bayessplines._likelihoods.base import HasIdentifiedIntegral, IdentifiedIntegral
from bayessplines._likelihoods.predictor_map import (
    HasCurvature,
    HasPullback,
    Pullback,
    keeping_last,
    through,
)
from bayessplines._likelihoods.special import NUMPY, Math

_TINY = 1e-300
_AGE_GROUPS = 16
"""The sampler follows ∫λ up to each of so many groups of ages."""
_FEW_CELLS = 50_000
"""People times steps: up to here, a table of the time lived is quicker than running totals."""
MOST_TOTAL_HAZARD = 600.0
"""With waning, each step's hazard is capped so that exp of their sum is finite."""


class Exposure(NamedTuple):
    """The linear map from forces of infection to each person's integral, and its transpose."""

    log_force: MatrixBase
    rows: Array | slice
    """Where those forces are among all the steps of all the cohorts."""
    integral: Callable[[Array], Array]
    time_lived: Callable[[Array], Array]


@dataclass(frozen=True)
class Cohorts:
    """People of given ages, each in a cohort that has its own force of infection at every step."""

    log_force: DesignMatrix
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
    def pieces(self) -> Array | None:
        """Where the people of each row begin, if they come in order and are many."""
        return long_pieces([self.row]) if self.log_force.tail is None else None

    def before(self, by_row: Any, math: Math = NUMPY) -> Any:
        """Along a last axis over rows, the sum over the earlier steps of the same cohort."""
        stack = tuple(by_row.shape)[:-1]
        totals = math.running_total(by_row.reshape((*stack, -1, len(self.widths))), axis=-1)
        return totals[..., :-1].reshape((*stack, -1))

    def after(self, by_row: Array) -> Array:
        """The sum over the later steps of the same cohort."""
        by_cohort = by_row.reshape(-1, len(self.widths))
        totals = np.zeros(by_cohort.shape)
        by_cohort[:, :0:-1].cumsum(axis=1, out=totals[:, ::-1][:, 1:])
        return totals.ravel()

    def time_lived(self, weights: Array) -> Array:
        """For each row, the weighted sum of the times that people have spent in it."""
        size = len(self.log_force)
        passing = self.after(np.bincount(self.row, weights, size))
        return passing * self.row_widths + np.bincount(self.row, weights * self.into_step, size)

    @cached_property
    def distinct(self) -> tuple[Array, Array]:
        """The rows of `log_force` that differ, and which of them each row is.

        Cohorts share the force of a calendar year. Steps that no one reached count as the first.
        """
        columns, reached = self.log_force, np.bincount(self.row, minlength=len(self.log_force))
        lived = np.flatnonzero(reached + self.after(reached))
        # Rows are told apart by their values at two arbitrary points.
        keys = columns(np.random.default_rng(0).normal(size=(2, columns.size)))[:, lived].round(11)
        _, first, kind = np.unique(keys[0] + 1j * keys[1], return_index=True, return_inverse=True)
        which = np.zeros(len(columns), dtype=int)
        which[lived] = kind
        return lived[first], which

    def integral(self, rate: Any, math: Math = NUMPY) -> Any:
        """Over each person's life, of a rate that is given along a last axis over rows."""
        whole_steps = self.before(rate * self.row_widths, math)
        return whole_steps.take(self.row, axis=-1) + rate.take(self.row, axis=-1) * self.into_step

    @cached_property
    def exposure(self) -> Exposure:
        """By a table of the time spent under each distinct force; or, for many people in few
        cohorts, by running totals."""
        steps = np.arange(len(self.widths))
        if len(self) * len(steps) > _FEW_CELLS + 2 * len(self.log_force):
            return Exposure(self.log_force, slice(None), self.integral, self.time_lived)
        rows, which = self.distinct
        times = np.where(steps < self.step[:, None], self.widths, 0.0)
        times[np.arange(len(self)), self.step] = self.into_step
        table = by_rows(which[self.cohort[:, None] * len(steps) + steps], times, len(rows))
        table.sum_duplicates()
        table.eliminate_zeros()
        operator = Operator(table)
        return Exposure(
            factored(self.log_force.take(rows)), rows, operator, operator.transpose_product
        )

    def identified_integral(
        self, parts: Array, reversion: tuple[DesignMatrix, Array] | None = None
    ) -> IdentifiedIntegral | None:
        """The data fix the force's integral up to each age, and say little of its shape.

        For each of the `age_groups`, `parts` has a weighted sum of people's gradients in each row
        of the log force. `reversion` has the same for the log of that rate, if it is estimated.
        """
        (rows, which), informed = self.distinct, parts.sum(axis=1) > 0
        columns = self.log_force.take(rows)
        ones = np.flatnonzero((columns.dense == 1).all(axis=0))
        if not (len(ones) and informed.any()):
            return None
        parts = np.array([np.bincount(which, own, len(rows)) for own in parts[informed]])
        totals = parts.sum(axis=1)
        shares, weights = parts / totals[:, None], totals / totals.sum()
        integral = IdentifiedIntegral(columns.start + int(ones[0]), columns, shares, weights)
        if reversion is None:
            return integral
        # Infections balance reversions and a constant, the rise in prevalence.
        reverted = np.clip(-reversion[1][informed] / totals, 0, 1)
        points = [columns.widened().dense, reversion[0].widened().dense, np.zeros(columns.n_dense)]
        columns = DesignMatrix(
            np.vstack(points), np.zeros(len(rows) + 2), 0, columns.n_dense, columns.size
        )
        against = np.column_stack([0 * shares, reverted, 1 - reverted])
        return replace(
            integral, columns=columns, shares=np.pad(shares, [(0, 0), (0, 2)]), against=against
        )

    @cached_property
    def age_groups(self) -> list[Array]:
        """Whether each person is in each."""
        group = self.step * _AGE_GROUPS // len(self.widths)
        return [group == own for own in np.unique(group)]

    @cached_property
    def directions(self) -> Array:
        """The columns of log λ; and those of the tail, whichever group they are of."""
        columns, parts = self.log_force, [self.log_force.dense.T]
        if columns.tail is not None:
            function = by_rows(np.asarray(columns.function), 1.0, columns.width)
            parts.append((columns.tail @ function).toarray().T)
        return np.vstack(parts)

    @cached_property
    def _membership(self) -> sparse.csr_array:
        """The coefficients of the tail that each person has."""
        tail = self.log_force.tail
        assert tail is not None
        cohort = np.arange(tail.shape[0]) // len(self.widths)
        return (summing(cohort, cohort[-1] + 1) @ abs(tail)).sign()[self.cohort]

    def gradient(self, slopes: Array) -> DesignMatrix:
        """From each person's derivatives along `directions`."""
        count, tail = self.log_force.dense.shape[1], None
        if self.log_force.tail is not None:
            person, column = self._membership.nonzero()
            own = slopes[count + np.asarray(self.log_force.function)[column], person]
            tail = sparse.csr_array((own, (person, column)), shape=self._membership.shape)
        return replace(
            self.log_force, dense=slopes[:count].T, offset=np.zeros(len(self)), tail=tail
        )


@dataclass(frozen=True)
class Lifelong(HasCurvature, HasIdentifiedIntegral, HasPullback):
    """The predictor log ∫λ, which the cloglog link turns into prevalence."""

    cohorts: Cohorts

    def __len__(self) -> int:
        return len(self.cohorts)

    def _forces(self, theta: Array) -> tuple[Array, Array]:
        """Those of the exposure, and each person's integral of them."""
        exposure = self.cohorts.exposure
        force = capped_force(exposure.log_force(theta))
        return force, exposure.integral(force) + _TINY

    def __call__(self, theta: Array) -> Array:
        return np.log(self._forces(theta)[1])

    @cached_property
    def _directions(self) -> Array:
        return self.cohorts.directions[:, self.cohorts.exposure.rows]

    @keeping_last
    def tangent(self, theta: Array) -> DesignMatrix:
        force, total = self._forces(theta)
        changes = self.cohorts.exposure.integral(force * self._directions)
        changes /= total
        return through(self.cohorts.gradient(changes), theta, np.log(total))

    def with_pullback(self, theta: Array) -> tuple[Array, Pullback]:
        exposure, (force, total) = self.cohorts.exposure, self._forces(theta)

        def pullback(by_eta: Array) -> Array:
            return exposure.log_force.transpose_product(force * exposure.time_lived(by_eta / total))

        return np.log(total), pullback

    def linearized(self, theta: Array) -> MatrixBase:
        """Within a step, ∫λ and its gradient are straight lines in age."""
        cohorts = self.cohorts
        if cohorts.pieces is None:
            return self.tangent(theta)
        force = capped_force(cohorts.log_force(theta))
        rates, row = force * cohorts.log_force.dense.T, cohorts.row[cohorts.pieces]
        lines = np.stack([cohorts.before(rates * cohorts.row_widths).T[row], rates.T[row]], axis=1)
        base = replace(
            cohorts.log_force, dense=np.concatenate(lines), offset=np.zeros(2 * len(row))
        )
        total = cohorts.integral(force) + _TINY
        local = np.array([1 / total, cohorts.into_step / total])
        gradient = PiecewiseMatrix(local, cohorts.pieces, base, np.zeros(len(total)))
        return through(gradient, theta, np.log(total))

    def curvature(self, theta: Array, slopes: Array, tangent: MatrixBase) -> ArrowheadMatrix:
        """With I = ∫λ, ∇²η = ∇²I/I - ∇η·∇ηᵀ; and ∇²I sums λ·xxᵀ over the time lived."""
        exposure, (force, total) = self.cohorts.exposure, self._forces(theta)
        lived = exposure.time_lived(slopes / total)
        return exposure.log_force.gram(force * lived) + tangent.gram(-slopes)

    def identified_integral(self, theta: Array, information: Array) -> IdentifiedIntegral | None:
        cohorts, total = self.cohorts, self._forces(theta)[1]
        lived = [cohorts.time_lived(information * group / total) for group in cohorts.age_groups]
        return cohorts.identified_integral(capped_force(cohorts.log_force(theta)) * lived)


@dataclass(frozen=True)
class Proportional(HasCurvature, HasIdentifiedIntegral, HasPullback):
    """log ∫λ, where each person's force is a shared one times a ratio that holds for life.

    The ratio comes out of the integral, so people of one age and cohort need only one.
    """

    shared: Lifelong
    which: Array
    """Each person's row of `shared`."""
    log_ratio: DesignMatrix

    def __len__(self) -> int:
        return len(self.which)

    def _summed(self, by_person: Array) -> Array:
        return np.bincount(self.which, by_person, len(self.shared))

    def __call__(self, theta: Array) -> Array:
        return self.shared(theta)[..., self.which] + self.log_ratio(theta)

    @keeping_last
    def tangent(self, theta: Array) -> DesignMatrix:
        shared, ratio = self.shared.tangent(theta), self.log_ratio
        dense = shared.dense.T.take(self.which, axis=1).T
        dense += ratio.dense
        tail = ratio.tail if shared.tail is None else shared.tail[self.which]
        return replace(
            ratio, dense=dense, offset=shared.offset[self.which] + ratio.offset, tail=tail
        )

    def linearized(self, theta: Array) -> MatrixBase:
        return self.tangent(theta)

    def with_pullback(self, theta: Array) -> tuple[Array, Pullback]:
        eta, pullback_shared = self.shared.with_pullback(theta)

        def pullback(by_eta: Array) -> Array:
            return pullback_shared(self._summed(by_eta)) + self.log_ratio.transpose_product(by_eta)

        return eta[self.which] + self.log_ratio(theta), pullback

    def curvature(self, theta: Array, slopes: Array, tangent: MatrixBase) -> ArrowheadMatrix:
        return self.shared.curvature(theta, self._summed(slopes), self.shared.tangent(theta))

    def identified_integral(self, theta: Array, information: Array) -> IdentifiedIntegral | None:
        return self.shared.identified_integral(theta, self._summed(information))


def capped_force(log_force: Any, math: Math = NUMPY) -> Any:
    return math.exp(math.minimum(log_force, 20))


class _Steps(NamedTuple):
    """Each whole step, and then the part of a step that each person has lived."""

    row: Array
    """Of the log force."""
    start: Array
    width: Array


class _Solution(NamedTuple):
    """Over each of the `_Steps`, the susceptible share goes from `before` to before·kept + gain."""

    share: Any
    """Each person's."""
    before: Any
    kept: Any
    lost: Any
    """Minus the log of what is kept from birth to the start of each whole step."""
    force: Any
    reversion: Any
    decay: Any
    stay: Any
    """The mean time for which someone susceptible at the step's start stays so within it."""
    survivors: Any
    """The same integral, under the decay of maternal antibodies."""


@dataclass(frozen=True)
class Waning(HasIdentifiedIntegral, HasPullback):
    """The predictor logit(1 - S). Each rate is a one-row predictor on the log scale, or None."""

    cohorts: Cohorts
    log_reversion: DesignMatrix | None
    log_decay: DesignMatrix | None

    def __len__(self) -> int:
        return len(self.cohorts)

    @cached_property
    def _steps(self) -> _Steps:
        cohorts, whole = self.cohorts, np.arange(len(self.cohorts.log_force))
        row = np.append(whole, cohorts.row)
        start = cohorts.edges[row % len(cohorts.widths)]
        return _Steps(row, start, np.append(cohorts.row_widths, cohorts.into_step))

    @cached_property
    def _caps(self) -> tuple[Array, float]:
        """On the log force in each row, and on the log rate of reversion."""
        cohorts, most = self.cohorts, MOST_TOTAL_HAZARD / 2
        return np.log(most / len(cohorts.widths) / cohorts.row_widths), np.log(
            most / cohorts.edges[-1]
        )

    def _solve(self, evaluate: Callable[[DesignMatrix], Any], math: Math = NUMPY) -> _Solution:
        cohorts, (row, start, width), n = self.cohorts, self._steps, len(self.cohorts.log_force)
        force = math.exp(math.minimum(evaluate(cohorts.log_force), self._caps[0]))[..., row]
        reversion, decay, survivors = 0.0, None, None
        if self.log_reversion is not None:
            reversion = math.exp(math.minimum(evaluate(self.log_reversion), self._caps[1]))
        leaving = force + (reversion + 1e-30)
        loss = leaving * width
        kept, stay = math.exp(-loss), -math.expm1(-loss) / leaving
        gain = reversion * stay
        if self.log_decay is not None:
            decay = math.exp(evaluate(self.log_decay))
            survivors = (math.exp(-decay * width) - kept) / (leaving - decay + 1e-12 * decay)
            gain = gain + (decay - reversion) * math.exp(-decay * start) * survivors
        lost = cohorts.before(loss[..., :n], math)
        gained = cohorts.before(gain[..., :n] * math.exp(lost + loss[..., :n]), math)
        before = ((float(decay is None) + gained) * math.exp(-lost))[..., row]
        share = (before[..., n:] * kept[..., n:] + gain[..., n:]).clip(1e-15, 1 - 1e-15)
        return _Solution(share, before, kept, lost, force, reversion, decay, stay, survivors)

    def logit(self, evaluate: Callable[[DesignMatrix], Any], math: Math) -> Any:
        """The predictor in another library's arrays, which `evaluate` makes of each log rate."""
        return _logit_positive(self._solve(evaluate, math).share, math)

    def _at(self, theta: Array) -> _Solution:
        return self._solve(lambda columns: columns(theta))

    def __call__(self, theta: Array) -> Array:
        return _logit_positive(self._at(theta).share)

    def _step_slopes(self, at: _Solution) -> tuple[Array, list[tuple[DesignMatrix, Array]]]:
        """The derivatives of the share after each step, given the share before it: in the step's
        log force, and in the log of each rate that is estimated."""
        _, start, width = self._steps
        leaving, end = at.force + (at.reversion + 1e-30), width * at.kept
        by_force = at.reversion * (end - at.stay) / leaving - end * at.before
        by_reversion, by_rates = at.stay, []
        if self.log_decay is not None:
            gap, left = leaving - at.decay + 1e-12 * at.decay, np.exp(-at.decay * start)
            excess = at.decay - at.reversion
            by_force += excess * left * (end - at.survivors) / gap
            by_reversion = by_reversion - left * at.survivors
            if self.log_decay.dense.size:
                own = (at.survivors - width * np.exp(-at.decay * width)) / gap
                by_decay = left * (at.survivors + excess * (own - start * at.survivors))
                by_rates.append((self.log_decay, at.decay * by_decay))
        if self.log_reversion is not None and self.log_reversion.dense.size:
            free = at.reversion < np.exp(self._caps[1])
            by_rates.append((self.log_reversion, free * at.reversion * (by_force + by_reversion)))
        return by_force * at.force * (at.force < self._most_force), by_rates

    @cached_property
    def _most_force(self) -> Array:
        return np.exp(self._caps[0])[self._steps.row]

    def _by_step(self, at: _Solution, by_eta: Array) -> Array:
        """The gradient in the share after each step. It fades by the later steps' loss."""
        cohorts, n = self.cohorts, len(self.cohorts.log_force)
        by_share, grown = by_eta / (at.share * (at.share - 1)), np.exp(at.lost)
        by_start = np.bincount(cohorts.row, by_share * at.kept[n:], n) / grown
        return np.concatenate([cohorts.after(by_start) * grown / at.kept[:n], by_share])

    def with_pullback(self, theta: Array) -> tuple[Array, Pullback]:
        at = self._at(theta)

        def pullback(by_eta: Array) -> Array:
            by_step, (by_force, by_rates) = self._by_step(at, by_eta), self._step_slopes(at)
            gradient = self.cohorts.log_force.transpose_product(
                np.bincount(self._steps.row, by_step * by_force)
            )
            for rate, slopes in by_rates:
                gradient += rate.transpose_product(slopes[None].dot(by_step))
            return gradient

        return _logit_positive(at.share), pullback

    @keeping_last
    def tangent(self, theta: Array) -> DesignMatrix:
        cohorts, at, n = self.cohorts, self._at(theta), len(self.cohorts.log_force)
        (by_force, by_rates), count = self._step_slopes(at), len(cohorts.directions)
        own = np.vstack(
            [by_force * cohorts.directions[:, self._steps.row], *(s for _, s in by_rates)]
        )
        earlier = cohorts.before(own[:, :n] * (np.exp(at.lost) / at.kept[:n]))[:, cohorts.row]
        slopes = earlier * (np.exp(-at.lost[cohorts.row]) * at.kept[n:]) + own[:, n:]
        slopes /= at.share * (at.share - 1)
        gradient = cohorts.gradient(slopes[:count]).widened()
        for (rate, _), slope in zip(by_rates, slopes[count:], strict=True):
            gradient.dense[:, rate.span] += slope[:, None] * rate.dense
        return through(gradient, theta, _logit_positive(at.share))

    def identified_integral(self, theta: Array, information: Array) -> IdentifiedIntegral | None:
        cohorts, at = self.cohorts, self._at(theta)
        by_force, by_rates = self._step_slopes(at)
        ones = (cohorts.log_force.widened().dense == 1).all(axis=0)
        weights = information * (self.tangent(theta).dense @ ones)
        by_step = np.array([self._by_step(at, weights * group) for group in cohorts.age_groups])
        parts = np.array([np.bincount(self._steps.row, own) for own in by_step * by_force])
        estimated = ((rate, by_step @ own) for rate, own in by_rates if rate is self.log_reversion)
        return cohorts.identified_integral(np.maximum(parts, 0), next(estimated, None))


@dataclass(frozen=True)
class Reverting(HasIdentifiedIntegral):
    """The predictor logit π, for antibodies that wane under a force that does not depend on age.

    The steps of the `cohorts` run back in time from the survey. Someone is positive if, looking
    back, an infection comes before a reversion: π(a) = ∫₀ᵃ λ·exp(-∫(λ + ρ)).
    """

    cohorts: Cohorts
    log_reversion: DesignMatrix

    def __len__(self) -> int:
        return len(self.cohorts)

    def _rates(self, evaluate: Callable[[DesignMatrix], Any], math: Math) -> tuple[Any, Any, Any]:
        """In each step: λ, λ + ρ, and the share who have had neither event since its end."""
        force = capped_force(evaluate(self.cohorts.log_force), math)
        either = force + capped_force(evaluate(self.log_reversion), math) + 1e-30
        return force, either, math.exp(-self.cohorts.before(either * self.cohorts.row_widths, math))

    def logit(self, evaluate: Callable[[DesignMatrix], Any], math: Math) -> Any:
        """As for `Waning`."""
        cohorts, (force, either, neither) = self.cohorts, self._rates(evaluate, math)
        most, row = neither * force / either, cohorts.row
        earlier = cohorts.before(most * math.expm1(-either * cohorts.row_widths), math)
        last = most[..., row] * math.expm1(-either[..., row] * cohorts.into_step)
        return _logit_positive((1 + earlier[..., row] + last).clip(1e-15, 1 - 1e-15), math)

    def __call__(self, theta: Array) -> Array:
        return self.logit(lambda columns: columns(theta), NUMPY)

    @keeping_last
    def tangent(self, theta: Array) -> DesignMatrix:
        cohorts, rate = self.cohorts, self.log_reversion
        force, either, neither = self._rates(lambda columns: columns(theta), NUMPY)
        # A row for each direction of the log force, and a last for the log of ρ.
        d_force = np.vstack([force * cohorts.directions, 0 * force])
        d_either = np.vstack([d_force[:-1], either - force])
        d_lost = cohorts.before(d_either * cohorts.row_widths)

        def gain(rows: Array | slice, width: Array) -> Array:
            """The derivatives of what these steps add to π."""
            stay = -np.expm1(-either[rows] * width) / either[rows]
            d_stay = (width * np.exp(-either[rows] * width) - stay) / either[rows]
            change = d_stay * d_either[:, rows] - stay * d_lost[:, rows]
            return neither[rows] * (d_force[:, rows] * stay + force[rows] * change)

        eta, earlier = self(theta), cohorts.before(gain(slice(None), cohorts.row_widths))
        slopes = earlier[:, cohorts.row] + gain(cohorts.row, cohorts.into_step)
        slopes *= 2 + 2 * np.cosh(eta)
        gradient = cohorts.gradient(slopes[:-1]).widened()
        gradient.dense[:, rate.span] += slopes[-1][:, None] * rate.dense
        return through(gradient, theta, eta)

    def identified_integral(self, theta: Array, information: Array) -> IdentifiedIntegral | None:
        """As if antibodies lasted, which serves the samplers well enough."""
        return Lifelong(self.cohorts).identified_integral(theta, information)


def _logit_positive(susceptible: Any, math: Math = NUMPY) -> Any:
    return math.log((1 - susceptible) / susceptible)
