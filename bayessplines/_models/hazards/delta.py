"""The delta method for the curves of a Cox model (Tsiatis 1981).

A curve varies with the coefficients, and with the baseline's jumps. Under a robust variance the
jumps are correlated, with each other and with the coefficients.

Rows that differ only in terms that are steady in time have proportional hazards. They share one
*path* through the jumps, so that a cohort costs little more than one person.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial import chebyshev
from scipy import special

from bayessplines import _limits
from bayessplines._algebra.batches import CACHE, batches
from bayessplines._algebra.matrices import DesignMatrix
from bayessplines._algebra.totals import running_total
from bayessplines._algebra.types import Array
from bayessplines._data.times import at_zero, reached
from bayessplines._inference.bands import critical_value
from bayessplines._inference.monotone import first_passage
from bayessplines._inference.parameters import Parameters, check_drawn
from bayessplines._likelihoods.cox import Jumps
from bayessplines._models.hazards.influence import Influence
from bayessplines._models.hazards.jump_sums import JumpSums
from bayessplines._models.hazards.paths import Paths

_FEW_JUMPS = 100
_POINTS_PER_UNIT = 8


@dataclass(frozen=True)
class Hazards:
    """Cumulative hazards, with limits from a normal distribution of their logarithms."""

    estimate: Array
    variance: Array
    """Of the logarithm."""
    from_jumps: Array
    """The part of that which it would have if the coefficients were known."""
    df: float
    one_event: Array | float = 0.0
    """Where there has been time at risk but no event yet: the hazard that one would add."""

    @property
    def se(self) -> Array:
        return self.estimate * np.sqrt(self.variance)

    def limits(self, level: float) -> tuple[Array, Array]:
        """The log of a sum of few jumps is skewed to the left, so below the estimate their part of
        the margin is that of a gamma distribution."""
        z, few = critical_value(level, self.df), self.from_jumps > 1 / _FEW_JUMPS
        own, position = np.unique(self.from_jumps[few], return_inverse=True)
        below = np.log(np.maximum(special.gammaincinv(1 / own, special.ndtr(-z)) * own, 1e-300))
        up = z**2 * self.variance
        down = up.copy()
        down[few] += (below**2 - z**2 * own)[position]
        lower = self.estimate * np.exp(-np.sqrt(down))
        upper = self.estimate * np.exp(np.minimum(np.sqrt(up), 300))
        return lower, upper - np.log((1 - level) / 2) * self.one_event  # Poisson's limit for none

    def survival_limits(self, level: float) -> tuple[Array, Array]:
        lower, upper = self.limits(level)
        return np.exp(-upper), np.exp(-lower)

    def passage_limits(
        self, knots: Array, followed: Array, shares: Array, level: float
    ) -> tuple[Array, Array]:
        """When each limit, by row and knot, first brings the shares to the event."""
        late, early = (
            first_passage(knots, np.maximum.accumulate(limit, axis=-1), shares, steps=True)
            for limit in self.limits(level)
        )
        early, late = (np.where(t <= followed, at_zero(t), np.inf) for t in (early, late))
        return early, late

    def carried_to(self, estimate: Array, nearest: Array) -> Hazards:
        """Other hazards, each as uncertain as the `nearest` of these points."""
        return Hazards(estimate, self.variance[:, nearest], self.from_jumps[:, nearest], self.df)


@dataclass(frozen=True)
class Baseline:
    """A fit's jumps, with all that makes them and its coefficients uncertain."""

    jumps: Jumps
    parameters: Parameters
    influence: Influence | None
    """Under a robust variance."""
    noise: Callable[[Array, range], Array]
    """From drawn parameter vectors, and their numbers, to the relative errors of the jumps."""

    @property
    def covariance(self) -> Array:
        return self.parameters.estimate.covariance.dense

    def variances(self, gradient: Array, loads: Array) -> tuple[Array, Array]:
        """Of quantities with these gradients and loads: in all, and from the jumps alone."""
        shared = gradient @ self.covariance
        if self.influence is None:
            own = loads**2 @ self.jumps.relative_variance
        else:
            own, covariance = self.influence.moments(loads)
            shared += 2 * covariance
        return np.maximum(own + (shared * gradient).sum(axis=-1), 0), own


@dataclass(frozen=True)
class Mean:
    """A cohort's mean survival, linearized. Each array has a row for each point."""

    baseline: Baseline
    value: Array
    direct: Array
    """The gradient in the coefficients, if the jumps stayed as they are."""
    loads: Array

    @cached_property
    def _gradient(self) -> Array:
        return self.direct - self.loads @ self.baseline.jumps.slope

    @property
    def _hazard(self) -> tuple[Array, Array]:
        """The cumulative hazard that the value stands for, and the value's slope in its log."""
        hazard = np.abs(np.log(np.clip(self.value, 1e-300, 1)))
        return hazard, -self.value * hazard

    @cached_property
    def hazards(self) -> Hazards:
        """Other groups than those fitted would have other effects, but the same baseline."""
        variance, own = self.baseline.variances(self._gradient, self.loads)
        if (sampled := self.baseline.parameters.sampled) is not None:
            variance = variance + self.direct**2 @ sampled.variance
        hazard, slope = self._hazard
        variance, own = (_ratio(each, slope**2)[None] for each in (variance, own))
        return Hazards(hazard[None], variance, own, self.baseline.parameters.df)

    def draws(self) -> Array:
        return np.exp(-self.hazard_draws())

    def hazard_draws(self) -> Array:
        """Linear on the log scale, and correlated with those of the fit's other curves."""
        parameters = self.baseline.parameters
        estimate, theta = parameters.estimate, Parameters(parameters.estimate).draws
        check_drawn(len(self.value), len(theta))
        errors, numbers = (theta - estimate.theta) @ self._gradient.T, range(len(theta))
        for batch in batches(len(theta), self.loads.shape[1]):
            errors[batch] += self.baseline.noise(theta[batch], numbers[batch]) @ self.loads.T
        if parameters.sampled is not None:
            rng = np.random.default_rng([estimate.seed, 3])
            errors += (
                rng.normal(0, np.sqrt(parameters.sampled.variance), theta.shape) @ self.direct.T
            )
            if parameters.df < estimate.residual_df:
                errors *= np.sqrt(parameters.df / rng.chisquare(parameters.df, (len(theta), 1)))
        hazard, slope = self._hazard
        return hazard * np.exp(np.minimum(np.sign(slope) * _ratio(errors, np.abs(slope)), 300))


class MeanCount(Mean):
    """A cohort's mean cumulative rate."""

    @property
    def _hazard(self) -> tuple[Array, Array]:
        return self.value, self.value

    def draws(self) -> Array:
        return self.hazard_draws()


@dataclass(frozen=True, eq=False)
class _Batch:
    """Some of the paths, at the estimate. Arrays are by path and episode."""

    chosen: Array
    paths: Paths
    masses: Array
    """Without the steady terms."""
    columns: Array
    """Of the predictor, also without them."""
    passed: Array
    """The number of cells up to each break."""
    jumps: Jumps
    run: Array
    """Which of `jumps`, each a run of the baseline's, is in the episode."""

    def route(self, path: int, baseline: Jumps) -> _Route:
        passed = self.passed[path]
        counts, cells = np.diff(passed), slice(passed[0], passed[-1])
        kept = np.flatnonzero(counts)
        step = np.arange(len(kept)).repeat(counts[kept])
        log_size = self.jumps.log_size[self.run[path, kept]]
        return _Route(
            times=self.paths.breaks[path, kept + 1],
            masses=self.masses[path, kept],
            columns=self.columns[path, kept],
            cells=cells,
            step=step,
            share=np.exp(baseline.log_size[cells] - log_size[step]),
        )


@dataclass(frozen=True)
class _Route:
    """The steps of one path: those of its episodes that hold a jump."""

    times: Array
    masses: Array
    columns: Array
    cells: slice
    step: Array
    share: Array
    """For each of the `cells`: its step, and its share of that step's mass."""

    def spread(self, by_step: Array) -> Array:
        """From loads on the steps, along the last axis, to those on the cells."""
        return by_step[..., self.step] * self.share

    def steps_by(self, times: Array) -> Array:
        return np.searchsorted(self.times, reached(times), "right")

    def at(self, times: Array) -> Array:
        """By time, the weight of the survival after 0, 1, 2, ... steps."""
        return 1.0 * (np.arange(len(self.times) + 1) == self.steps_by(times)[:, None])

    def between(self, start: Array, stop: Array, span: Array) -> Array:
        """The same for the area between two times, as a share of the `span`."""
        ends = np.clip(np.r_[-np.inf, self.times, np.inf], start[:, None], stop[:, None])
        weights = _ratio(np.diff(ends), span[:, None])
        weights[:, 0] += span == 0  # no time at risk, and so none lost
        return weights


@dataclass(frozen=True, eq=False)
class Delta:
    """Times are given with a row for each row of covariates, or with one for all."""

    baseline: Baseline
    steady: DesignMatrix
    """The part of each row's predictor that does not change in time."""
    path: Array
    """Of each row."""
    first: Array
    """The first row of each path."""
    paths_of: Callable[[Array], tuple[Paths, Array]]
    """From the positions of rows to their paths, and the number of cells up to each break."""
    episodes: int
    """About how many a path has."""

    @cached_property
    def _columns(self) -> Array:
        return self.steady.widened().dense

    @cached_property
    def _eta(self) -> Array:
        return self.steady(self.baseline.parameters.estimate.theta)

    @cached_property
    def _risk(self) -> Array:
        return np.exp(np.minimum(self._eta, 300))

    @cached_property
    def _members(self) -> list[Array]:
        return np.split(np.argsort(self.path, kind="stable"), np.bincount(self.path).cumsum()[:-1])

    def _batches(self, points: int = 0, whole: bool = False) -> Iterator[_Batch]:
        theta, jumps = self.baseline.parameters.estimate.theta, self.baseline.jumps
        width = (self.episodes + points) * (len(theta) + 1)
        numbers = np.arange(len(self.first))
        for part in [slice(None)] if whole else batches(len(numbers), width):
            chosen = numbers[part]
            rows = self.first[chosen]
            paths, passed = self.paths_of(rows)
            own, run = jumps, np.maximum(passed[:, 1:] - 1, 0)
            if np.diff(passed).max() > 1:
                runs = JumpSums(passed)
                own, run = runs.jumps(jumps), runs.own
            columns = paths.columns.expanded().widened()
            logs = columns(theta).reshape(run.shape) - self._eta[rows, None] + own.log_size[run]
            masses = np.exp(np.minimum(logs, 300)) * (paths.counted & (np.diff(passed) > 0))
            timed = columns.dense.reshape(*run.shape, len(theta)) - self._columns[rows, None]
            yield _Batch(chosen, paths, masses, timed, passed, own, run)

    def _of_paths(self, times: Array, batch: _Batch) -> Array:
        return times[self.first[batch.chosen]] if len(times) == len(self.path) else times

    def at_breaks(self) -> tuple[Array, Array]:
        """Each row's breaks, and its cumulative hazard at them."""
        parts = [(b.paths.breaks, running_total(b.masses, -1)) for b in self._batches()]
        breaks, totals = (np.vstack(part)[self.path] for part in zip(*parts, strict=True))
        return breaks, self._risk[:, None] * totals

    def hazards(self, times: Array, owner: Array | None = None) -> Hazards:
        """By row and time. Given each row's `owner`, they are summed over that owner's rows, none
        of which may share a path."""
        parts = [
            self._along(b, times, owner) for b in self._batches(times.shape[1], owner is not None)
        ]
        total, variance, own, leverage = map(np.concatenate, zip(*parts, strict=True))
        df = self.baseline.parameters.df
        if owner is not None:
            return Hazards(total, np.maximum(variance, 0), own, df)
        variance, shift = variance[self.path], self._columns - self._columns[self.first[self.path]]
        variance += ((shift @ self.baseline.covariance) * shift).sum(axis=1, keepdims=True)
        for rows in batches(len(shift), leverage[0].size):
            variance[rows] += 2 * np.einsum("ikp,ip->ik", leverage[self.path[rows]], shift[rows])
        estimate = self._risk[:, None] * total[self.path]
        return Hazards(estimate, np.maximum(variance, 0), own[self.path], df)

    def _along(self, batch: _Batch, times: Array, owner: Array | None) -> tuple[Array, ...]:
        """By path and time: the cumulative hazard; for the path's first row, the variance of its
        logarithm, and the jumps' part of that; and the covariance with the coefficients."""
        rows, at = self.first[batch.chosen], batch.paths.locate(self._of_paths(times, batch))
        masses = batch.masses if owner is None else batch.masses * self._risk[rows, None]
        reach, path = at.episode + at.share, np.arange(len(rows))[:, None]
        starts = path[:, 0] if owner is None else np.flatnonzero(np.diff(owner, prepend=-1))

        def summed(by_episode: Array) -> Array:
            totals = running_total(by_episode, 1)[path, reach]
            return totals if owner is None else np.add.reduceat(totals, starts)

        total = summed(masses)
        slopes = batch.columns + self._columns[rows, None] - batch.jumps.slope[batch.run]
        gradient = _ratio(summed(masses[..., None] * slopes), total[..., None])
        if self.baseline.influence is None:
            variance = summed(masses**2 * batch.jumps.relative_variance[batch.run])
            own, covariance = _ratio(variance, total**2), np.zeros(gradient.shape)
        else:
            owned = np.split(path[:, 0], starts[1:])
            moments = [
                self._robust(batch, masses, reach, *each) for each in zip(owned, total, strict=True)
            ]
            own, covariance = map(np.array, zip(*moments, strict=True))
        leverage = gradient @ self.baseline.covariance + covariance
        return total, own + ((leverage + covariance) * gradient).sum(axis=-1), own, leverage

    def _robust(
        self, batch: _Batch, masses: Array, reach: Array, paths: Array, total: Array
    ) -> tuple[Array, Array]:
        """`Influence.moments` of the log of the cumulative hazard along these paths together."""
        jumps, influence = self.baseline.jumps, self.baseline.influence
        assert influence is not None
        loads = np.zeros((len(total), len(jumps.log_size)))
        for path in paths:
            route, passed = batch.route(path, jumps), batch.passed[path]
            own = route.spread(masses[path, np.diff(passed) > 0])
            counts = np.arange(passed[0], passed[-1]) < passed[reach[path], None]
            loads[:, route.cells] += own * counts
        return influence.moments(_ratio(loads, total[:, None]))

    def _routes(self) -> Iterator[tuple[Array, _Route]]:
        """Each path's rows, and its steps."""
        for batch in self._batches():
            for path, number in enumerate(batch.chosen):
                yield self._members[number], batch.route(path, self.baseline.jumps)

    def mean(self, shares: Array, stop: Array, start: Array | None = None) -> Mean:
        """Of the rows' survival at the times `stop`, or of its mean from `start` until then."""
        points, cells = stop.shape[1], len(self.baseline.jumps.log_size)
        _limits.EPISODES.check(points * cells, "The times by the baseline's steps are")
        value, loads = np.zeros(points), np.zeros((points, cells))
        direct = np.zeros((points, self._columns.shape[1]))
        stop = np.broadcast_to(stop, (len(shares), points))
        span = None if start is None else shares @ (stop - start)
        for rows, route in self._routes():
            if start is None or span is None:
                weights = route.at(stop[rows[0]])
            else:
                weights = route.between(start[rows[0]], stop[rows[0]], span)
            hazard, used = running_total(route.masses), weights.any(axis=0)
            risk = shares[rows] * self._risk[rows]
            factors = np.vstack([shares[rows], risk, risk * self._columns[rows].T])
            sums = np.zeros((len(factors), len(hazard)))
            sums[:, used] = _survival_sums(factors, self._risk[rows], hazard[used])
            by_step = _later(weights * sums[1]) * -route.masses
            value += weights @ sums[0]
            direct += by_step @ route.columns - (weights * hazard) @ sums[2:].T
            loads[:, route.cells] += route.spread(by_step)
        return Mean(self.baseline, np.where(loads.any(axis=1), value, 1.0), direct, loads)

    def mean_count(self, shares: Array, times: Array) -> MeanCount:
        """Of the rows' cumulative rates, at times that they share."""
        points, cells = times.shape[1], len(self.baseline.jumps.log_size)
        _limits.EPISODES.check(points * cells, "The times by the baseline's steps are")
        value, loads = np.zeros(points), np.zeros((points, cells))
        direct = np.zeros((points, self._columns.shape[1]))
        for rows, route in self._routes():
            risk, by_step = (
                shares[rows] * self._risk[rows],
                _later(route.at(times[0])) * route.masses,
            )
            counts = by_step.sum(axis=1)
            value += risk.sum() * counts
            direct += risk.sum() * by_step @ route.columns
            direct += np.outer(counts, risk @ self._columns[rows])
            loads[:, route.cells] += route.spread(risk.sum() * by_step)
        return MeanCount(self.baseline, value, direct, loads)

    def mean_survival(self, shares: Array, times: Array) -> Array:
        """The estimate alone, which is quick at many times."""
        value = np.zeros(times.shape[1])
        times = np.broadcast_to(times, (len(shares), len(value)))
        for rows, route in self._routes():
            hazard = running_total(route.masses)[route.steps_by(times[rows[0]])]
            value += _survival_sums(shares[None, rows], self._risk[rows], hazard)[0]
        return np.minimum(value, 1)

    def over_time(self, start: Array, stop: Array) -> Hazards:
        """Minus the log of each row's mean survival from `start` to `stop`."""
        jumps, results = self.baseline.jumps, np.zeros((3, *stop.shape))
        for members, route in self._routes():
            first, last = start[members[0]], stop[members[0]]
            weights, hazard = route.between(first, last, last - first), running_total(route.masses)
            for batch in batches(len(members), len(weights) * len(jumps.log_size)):
                rows = members[batch]
                risk = self._risk[rows, None, None]
                terms = weights * np.exp(-risk * hazard)
                by_step = _later(terms) * (-risk * route.masses)
                direct = by_step @ route.columns
                direct += by_step.sum(axis=-1, keepdims=True) * self._columns[rows, None]
                loads = np.zeros((len(rows) * len(weights), len(jumps.log_size)))
                loads[:, route.cells] = np.concatenate(route.spread(by_step))
                gradient = np.concatenate(direct) - loads @ jumps.slope
                variances = self.baseline.variances(gradient, loads)
                results[0, rows] = terms.sum(axis=-1)
                results[1:, rows] = np.reshape(variances, (2, len(rows), -1))
        return _of_survival(results[0], results[1], results[2], self.baseline)


def _survival_sums(factors: Array, risk: Array, hazard: Array) -> Array:
    """factors @ exp(-risk ⊗ hazard).

    That is smooth in the log of the hazard. So among many hazards, it is interpolated from
    Chebyshev points, with an error of about 1e-11.
    """
    positive = hazard > 0
    logs = np.log(hazard[positive])
    width = np.ptp(logs) if len(logs) else 0.0
    degree = int(_POINTS_PER_UNIT * (width + 2))
    if not width or len(logs) < 2 * degree:
        return _every_survival_sum(factors, risk, hazard)
    nodes = chebyshev.chebpts1(degree + 1)
    known = _every_survival_sum(factors, risk, np.exp(logs.min() + width * (nodes + 1) / 2))
    series = np.linalg.solve(chebyshev.chebvander(nodes, degree), known.T)
    sums = factors.sum(axis=1, keepdims=True).repeat(len(hazard), axis=1)
    sums[:, positive] = (
        chebyshev.chebvander(2 * (logs - logs.min()) / width - 1, degree) @ series
    ).T
    return sums


def _every_survival_sum(factors: Array, risk: Array, hazard: Array) -> Array:
    sums = np.zeros((len(factors), len(hazard)))
    for batch in batches(len(risk), len(hazard), CACHE):
        block = np.multiply.outer(-risk[batch], hazard)
        sums += factors[:, batch] @ np.exp(block, out=block)
    return sums


def _later(by_break: Array) -> Array:
    """For each step, the sum of what comes after it."""
    return by_break[..., :0:-1].cumsum(axis=-1)[..., ::-1]


def _ratio(top: Array, bottom: Array) -> Array:
    return top / np.where(bottom > 0, bottom, np.inf)


def _of_survival(survival: Array, variance: Array, own: Array, baseline: Baseline) -> Hazards:
    hazard = np.abs(np.log(np.clip(survival, 1e-300, 1)))
    squared = (survival * hazard) ** 2
    return Hazards(hazard, _ratio(variance, squared), _ratio(own, squared), baseline.parameters.df)
