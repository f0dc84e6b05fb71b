"""Cox's partial likelihood, with Breslow's or Efron's rule for ties.

An episode with weight w and covariates x has risk r = w·exp(η). S⁰, S¹ and S² are the sums of r,
r·x and r·xxᵀ over a risk set, and D⁰, D¹ and D² those over its d events. The events are numbered
k = 0, ..., d - 1, and w̄ is their mean weight. With f = k/d under Efron's rule and 0 under
Breslow's, each event has

    a denominator   S = S⁰ - f·D⁰,
    a mean          x̄ = (S¹ - f·D¹)/S,
    a hazard        dΛ = w̄/S,

and, summing over all events,

    log-likelihood = Σ w·η - w̄·log S,
    score          = Σ w·x - w̄·x̄,
    information    = Σ (S² - f·D²)·dΛ - w̄·x̄x̄ᵀ.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from bayessplines._algebra.matrices import DesignMatrix, weighted_product
from bayessplines._algebra.sparse import by_rows, summing
from bayessplines._algebra.totals import from_ends, running_total
from bayessplines._algebra.types import Array
from bayessplines._likelihoods.base import Derivatives, HasFolds, HasScores, Likelihood
from bayessplines._likelihoods.risk_set_sums import AtRisk, Increments, RiskSetSums


@dataclass(frozen=True)
class PartialLikelihood(Likelihood, HasFolds, HasScores):
    at_risk: AtRisk
    event: Array
    """Whether each episode ends in one. It then belongs to the episode's last risk set."""
    efron: bool
    robust: bool = False
    counted: bool = False
    """Whether the weights are numbers of people, whose events Efron's rule takes one by one."""

    @cached_property
    def _events(self) -> _Events:
        return _Events.of(self.at_risk, self.event, self.efron, self.counted)

    def _denominators(self, sums: RiskSetSums) -> Array:
        """S, by event."""
        events = self._events
        d0 = events.sum_of_ties(events.share * sums.risk[events.episode])
        return sums.s0()[events.risk_set] - events.fraction * d0

    def _means(self, sums: RiskSetSums, denominators: Array) -> Array:
        """x̄, by event."""
        events, totals = self._events, sums.s1()
        if not np.array_equal(events.risk_set, np.arange(len(totals))):  # or else spare the copy
            totals = totals.take(events.risk_set, axis=0)
        if events.fraction.any():
            tied, tie, x = self._ties
            risk = events.share[tied] * sums.risk[events.episode[tied]]
            d1 = by_rows(tie, risk, tie[-1] + 1).T @ x
            totals[tied] -= events.fraction[tied, None] * d1[tie]
        totals /= denominators[:, None]
        return totals

    @cached_property
    def _ties(self) -> tuple[Array, Array, Array]:
        """The events that share a risk set, the number of each one's tie, and their covariates."""
        events = self._events
        tied = np.flatnonzero(events.count > 1)
        tie = np.unique(events.risk_set[tied], return_inverse=True)[1]
        return tied, tie, self._covariates(events.episode[tied]).dense

    def _covariates(self, episodes: Array) -> DesignMatrix:
        return self.at_risk.columns.take(episodes).expanded()

    def _value(self, sums: RiskSetSums, denominators: Array) -> float:
        events = self._events
        of_events = events.weight @ sums.eta[events.episode]
        return float(of_events - events.mean_weight @ np.log(denominators))

    def value(self, theta: Array) -> float:
        sums = self.at_risk.sums(theta)
        return self._value(sums, self._denominators(sums))

    def derivatives(self, theta: Array, by_risk_set: Array | None = None) -> Derivatives:
        """`by_risk_set` multiplies each one's part of the score and the information."""
        events, sums = self._events.times(by_risk_set), self.at_risk.sums(theta)
        denominators = self._denominators(sums)
        means = self._means(sums, denominators)
        observed = np.bincount(events.episode, events.weight, len(self.event))
        score = self.at_risk.columns.transpose_product(observed) - events.mean_weight @ means
        information = sums.s2(events.increments(events.mean_weight / denominators))
        information.dense[:] -= weighted_product(means, events.mean_weight, means)
        return Derivatives(self._value(sums, denominators), score, information)

    def martingale(self, theta: Array) -> Array:
        """The residual M of each episode, without its weight: its events less those expected."""
        events, sums = self._events, self.at_risk.sums(theta)
        hazard = events.increments(events.mean_weight / self._denominators(sums))
        return self.event - sums.expected(hazard) / self.at_risk.weights

    def schoenfeld(self, theta: Array) -> tuple[Array, Array]:
        """The episodes that end in an event, and their residuals x - x̄."""
        events, sums = self._events, self.at_risk.sums(theta)
        means = self._means(sums, self._denominators(sums))
        return events.episode[events.first], self._schoenfeld(means).dense

    def _schoenfeld(self, means: Array) -> DesignMatrix:
        """Tied events share the average of their means."""
        events = self._events
        x = self._covariates(events.episode[events.first])
        average = events.sum_of_ties(means) / events.count[:, None]
        return replace(x, dense=x.dense - average[events.first])

    def scores(self, theta: Array, by_risk_set: Array | None = None) -> DesignMatrix:
        """∫(x - x̄)dM for each unit (Lin and Wei 1989), with `by_risk_set` as in `derivatives`."""
        events, sums = self._events.times(by_risk_set), self.at_risk.sums(theta)
        denominators = self._denominators(sums)
        means, hazard = self._means(sums, denominators), events.mean_weight / denominators
        unit = self.at_risk.unit[events.episode[events.first]]
        weights = (events.weight / events.share)[events.first]
        observed = self._schoenfeld(means).combined(by_rows(unit, weights, self.n_units).T)
        expected = sums.expected_scores(
            events.increments(hazard), events.increments(hazard[:, None] * means)
        )
        return replace(observed, dense=observed.dense - expected)

    def jumps(self, theta: Array) -> Jumps:
        """Breslow's estimate of the baseline, with Efron's rule if the likelihood has it."""
        events, sums = self._events, self.at_risk.sums(theta)
        denominators, total = self._denominators(sums), events.by_risk_set
        # Relative to each risk set's S⁰, which under separation can be too small to square.
        first = np.searchsorted(events.risk_set, np.arange(total.shape[0]))
        s0, shift = denominators[first], sums.shift[self.at_risk.stratum[events.episode[first]]]
        ratio = s0[events.risk_set] / denominators
        hazard = events.mean_weight * ratio
        size = total @ hazard
        return Jumps(
            log_size=np.log(size) - np.log(s0) - shift,
            relative_variance=total @ (hazard * ratio) / size**2,
            slope=total @ (hazard[:, None] * self._means(sums, denominators)) / size[:, None],
        )

    def jump_influence(self, theta: Array) -> JumpInfluence:
        events, sums = self._events, self.at_risk.sums(theta)
        denominators = self._denominators(sums)
        hazard = events.mean_weight / denominators
        per_risk = hazard / events.sum_of_ties(hazard) / denominators
        share_of_events = events.weight / (events.count * events.mean_weight)
        spared = events.sum_of_ties(events.fraction * per_risk)
        own = share_of_events + events.share * sums.risk[events.episode] * spared
        units = by_rows(self.at_risk.unit[events.episode], own, self.n_units)
        return JumpInfluence(
            of_events=(events.by_risk_set @ units).T.tocsr(),
            risk_ends=sums.unit_risks().tocsr(),
            per_risk=events.by_risk_set @ per_risk,
        )

    @property
    def n_units(self) -> int:
        return self.at_risk.n_units

    def restricted(self, kept: Array) -> PartialLikelihood:
        episodes = kept[self.at_risk.unit]
        return replace(self, at_risk=self.at_risk.restricted(episodes), event=self.event[episodes])


@dataclass(frozen=True)
class _Events:
    """In the order of their risk sets. Arrays have a row for each."""

    episode: Array
    share: Array
    """Of its episode's weight: less than 1 if the episode stands for several people's events."""
    first: Array
    """Whether it is the first event of its episode."""
    risk_set: Array
    count: Array
    """d."""
    fraction: Array
    """f."""
    weight: Array
    """w."""
    mean_weight: Array
    """w̄."""
    by_risk_set: sparse.csr_array
    """Adds up over the events of each risk set."""

    @classmethod
    def of(cls, at_risk: AtRisk, event: Array, efron: bool, counted: bool) -> _Events:
        episode, sets = np.flatnonzero(event), at_risk.risk_sets
        episode = episode[np.argsort(sets.stop[episode], kind="stable")]
        share = np.ones(len(episode))
        if counted and efron:
            episode = episode.repeat(at_risk.weights[episode].astype(np.int64))
            share = 1 / at_risk.weights[episode]
        risk_set, weight = sets.stop[episode] - 1, share * at_risk.weights[episode]
        count = np.bincount(risk_set)[risk_set]
        k = np.arange(len(risk_set)) - np.searchsorted(risk_set, risk_set)
        return cls(
            episode=episode,
            share=share,
            first=np.diff(episode, prepend=-1) != 0,
            risk_set=risk_set,
            count=count,
            fraction=k / count * efron,
            weight=weight,
            mean_weight=np.bincount(risk_set, weight)[risk_set] / count,
            by_risk_set=summing(risk_set, sets.n_cells),
        )

    def times(self, by_risk_set: Array | None) -> _Events:
        """With their weights multiplied by a number for each risk set."""
        if by_risk_set is None:
            return self
        factor = by_risk_set[self.risk_set]
        return replace(self, weight=self.weight * factor, mean_weight=self.mean_weight * factor)

    def sum_of_ties(self, by_event: Array) -> Array:
        """For each event, the sum over all the events of its risk set."""
        return (self.by_risk_set @ by_event)[self.risk_set]

    def increments(self, by_event: Array) -> Increments:
        """An episode that ends in one of tied events is at risk for only 1 - f of each."""
        spared = self.sum_of_ties((self.fraction * by_event.T).T)[self.first]
        return Increments(self.by_risk_set @ by_event, self.episode[self.first], spared)


@dataclass(frozen=True)
class Jumps:
    """Those of the baseline's cumulative hazard: one for each risk set."""

    log_size: Array
    relative_variance: Array
    slope: Array
    """Minus the gradient of `log_size`: the mean covariates of those at risk."""


@dataclass(frozen=True)
class JumpInfluence:
    """The derivative of each log jump in the log of each unit's weight, at fixed coefficients.

    It is the unit's share of the events, less its share of the risk set. The units × jumps matrix
    is never formed.
    """

    of_events: sparse.csr_array
    risk_ends: sparse.csr_array
    """See `RiskSetSums.unit_risks`."""
    per_risk: Array

    def times(self, by_jump: Array) -> Array:
        at_risk = self.risk_ends @ running_total(self.per_risk[:, None] * by_jump)
        return self.of_events @ by_jump - at_risk

    def transposed_times(self, by_unit: Array) -> Array:
        at_risk = self.per_risk[:, None] * from_ends(self.risk_ends.T @ by_unit)
        return self.of_events.T @ by_unit - at_risk
