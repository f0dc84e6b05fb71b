"""Adaptive importance sampling of the exact posterior."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from bayessplines._algebra.types import Array
from bayessplines._errors import counted
from bayessplines._fitting.estimate import Posterior
from bayessplines._fitting.options import BayesOptions
from bayessplines._sampling.density import Density
from bayessplines._sampling.pareto import RELIABLE_K, smooth_log_weights
from bayessplines._sampling.proposal import NormalScores, Proposal

_MOST_PARAMETERS = 400
_PILOT, _TRIAL, _LONG_RUN = 1500, 4000, 60_000
"""Points in the first sample, in each later trial, and in the last sample if no trial is good."""
_MOST_TRIALS = 12
_NEAR_SHARE = 0.35
"""If less of any trial is effective, the posterior is far from Gaussian. It may then have a tail
that no draw has reached, which the weights cannot show. So every trial is run, half of them with
a widened proposal."""
_LEAST_PROGRESS = {2: 0.02, 4: 0.07, 8: 0.14}
"""After so many trials, the share that must have been effective in one of them to go on. Along
curved ridges there is no such bar: a poor start is often made good, and NUTS takes minutes."""
_MOST_RUNS, _MOST_VALUES = 4, 8_000_000
"""A long run that is only short of precision is added to, which is far quicker than NUTS."""


class _Standard(NamedTuple):
    """What the weights must meet."""

    most_k: float
    least_share: float
    """Of one long run, that is effective."""
    most_sd_error: float


_TRUSTED = _Standard(RELIABLE_K, 0.1, 0.03)
"""For the long run."""
_GOOD = _Standard(0.6, 0.5, 0.03)
"""For a trial. Its k is lower than is usual, since among many a poor one could pass by chance."""
_PROMISING = _Standard(RELIABLE_K, _TRUSTED.least_share / _MOST_RUNS, np.inf)
"""For a long run to be worth adding to."""


class PoorWeights(Exception):
    """Importance sampling cannot be trusted here. The message says why."""


@dataclass(frozen=True)
class _Sample:
    points: Array
    theta: Array
    log_sp: Array
    loglik: Array
    log_posterior: Array
    log_proposal: Array

    @classmethod
    def drawn(
        cls, scores: NormalScores, proposal: Proposal, count: int, rng: np.random.Generator
    ) -> _Sample:
        points = proposal.draws(count, rng)
        return cls(points, *scores(points), proposal.log_density(points))

    def __add__(self, other: _Sample) -> _Sample:
        pairs = ((getattr(self, f.name), getattr(other, f.name)) for f in fields(self))
        return _Sample(*map(np.concatenate, pairs))

    @cached_property
    def _smoothed(self) -> tuple[Array, float]:
        return smooth_log_weights(self.log_posterior - self.log_proposal)

    @property
    def weights(self) -> Array:
        return np.exp(self._smoothed[0])

    @property
    def pareto_k(self) -> float:
        return self._smoothed[1]

    @property
    def effective_share(self) -> float:
        return float(1 / (self.weights @ self.weights) / len(self.points))

    @cached_property
    def _sd_error(self) -> float:
        """The largest relative Monte Carlo error of a parameter's posterior SD.

        A parameter is exempt if it is the heavy tails of its posterior, not the weights, that make
        its SD uncertain: no sampler would do much better.
        """
        squares = _standard_squares(self.theta, self.weights)
        squares -= 1
        squares *= squares
        ours, independent = self.weights**2 @ squares, self.weights @ squares / _TRIAL
        return float(np.sqrt(ours[ours > independent].max(initial=0)) / 2)

    def flaw(self, standard: _Standard) -> str:
        """The first way in which the weights fail it, or nothing."""
        if not self.pareto_k < standard.most_k:
            return f"Pareto k was {self.pareto_k:.2f}, over {standard.most_k}"
        runs = min(max(len(self.points) / _LONG_RUN, 1), _MOST_RUNS)
        if self.effective_share * runs < standard.least_share:
            return f"only {self.effective_share:.1%} of the draws were effective"
        if not self._sd_error < standard.most_sd_error:
            return f"a posterior SD had a Monte Carlo error of {self._sd_error:.1%}"
        return ""


def sample_importance(density: Density, options: BayesOptions, seed: int) -> Posterior:
    """Equally weighted draws, resampled from those of one proposal. Raises `PoorWeights`."""
    if len(density.mode.theta) > _MOST_PARAMETERS:
        raise PoorWeights(f"the model has over {_MOST_PARAMETERS} parameters")
    scores, rng = NormalScores(density), np.random.default_rng(seed)
    total = options.chains * options.draws
    sample, adaptations = _adapt(scores, total, rng, {} if density.is_curved else _LEAST_PROGRESS)
    adapted = f"its proposal was adapted {counted(adaptations, 'time')}"
    if flaw := sample.flaw(_TRUSTED):
        raise PoorWeights(f"after {adapted}, {flaw}")
    # Copies of one draw stay side by side, where ArviZ sees them as autocorrelation.
    chosen = _resample(sample.weights, total, rng).reshape(options.chains, options.draws)
    note = f"Importance sampling started with uneven weights, so {adapted}." if adaptations else ""
    theta, log_sp, loglik = sample.theta[chosen], sample.log_sp[chosen], sample.loglik[chosen]
    return Posterior("importance", theta, log_sp, {"loglik": loglik}, None, sample.pareto_k, note)


def _adapt(
    scores: NormalScores, total: int, rng: np.random.Generator, least: dict[int, float]
) -> tuple[_Sample, int]:
    """A sample from the last proposal, and how many trials came before it."""
    proposal = Proposal.standard(scores.size)
    pilot = _Sample.drawn(scores, proposal, _PILOT, rng)
    pool, near = _Pool(pilot, proposal), pilot.effective_share > _NEAR_SHARE
    if near:
        proposal = Proposal.leaning(pilot.weights @ pilot.points)
    best = 0.0
    for count in range(_MOST_TRIALS):
        tried = proposal if near or count % 2 else proposal.widened(1.3)
        sample = _Sample.drawn(scores, tried, max(total, _TRIAL) if near else _TRIAL, rng)
        near = near and sample.effective_share > _NEAR_SHARE
        if near and not sample.flaw(_GOOD):
            return sample, count
        best = max(best, sample.effective_share)
        if best < least.get(count + 1, 0):
            raise PoorWeights(
                f"in {count + 1} trials, at most {best:.1%} of the draws were effective"
            )
        pool.add(sample, tried)
        proposal = proposal.adapted(*pool.targets(rng))
    return _long_run(scores, proposal, max(total, _LONG_RUN), rng), _MOST_TRIALS


def _long_run(
    scores: NormalScores, proposal: Proposal, count: int, rng: np.random.Generator
) -> _Sample:
    sample = _Sample.drawn(scores, proposal, count, rng)
    for _ in range(min(_MOST_RUNS, _MOST_VALUES // (count * scores.size)) - 1):
        if sample.flaw(_PROMISING) or not sample.flaw(_TRUSTED):
            break
        sample += _Sample.drawn(scores, proposal, count, rng)
    return sample


class _Pool:
    """All the trials, as one sample from the mixture of their proposals (Cornuet et al. 2012).

    It remembers a tail that only an earlier trial reached.
    """

    def __init__(self, sample: _Sample, proposal: Proposal) -> None:
        self._sources = [(proposal, np.log(len(sample.points)))]
        self._all = replace(sample, log_proposal=sample.log_proposal + self._sources[0][1])

    def add(self, sample: _Sample, proposal: Proposal) -> None:
        log_count, old = np.log(len(sample.points)), self._all
        self._sources.append((proposal, log_count))
        at_old = np.logaddexp(old.log_proposal, proposal.log_density(old.points) + log_count)
        at_new = special.logsumexp([p.log_density(sample.points) + n for p, n in self._sources], 0)
        self._all = replace(old, log_proposal=at_old) + replace(sample, log_proposal=at_new)

    def targets(self, rng: np.random.Generator) -> tuple[Array, Array]:
        """Points and weights to adapt to. Weights too uneven to estimate a covariance are
        flattened, and the proposal then moves only part of the way."""
        pooled = self._all
        for power in 0.8 ** np.arange(40):
            weights = special.softmax(power * (pooled.log_posterior - pooled.log_proposal))
            if 1 / (weights @ weights) >= 10 * pooled.points.shape[1]:
                break
        # Leaning towards outlying θ spends more points on the tails, which set the SDs.
        weights *= np.hypot(1, _standard_squares(pooled.theta, weights).mean(axis=1))
        kept, copies = np.unique(_resample(weights, _TRIAL, rng), return_counts=True)
        return pooled.points[kept], copies / _TRIAL


def _standard_squares(draws: Array, weights: Array) -> Array:
    """Squared distances from each column's weighted mean, in its weighted SDs."""
    squares = draws - weights @ draws
    squares *= squares
    squares /= weights @ squares
    return np.asarray(squares)


def _resample(weights: Array, count: int, rng: np.random.Generator) -> Array:
    """Systematic resampling: rising positions, each about count·weight times."""
    cumulative = np.cumsum(weights)
    return np.searchsorted(cumulative, (np.arange(count) + rng.random()) / count * cumulative[-1])


def effective_size(draws: Array) -> float:
    """The least effective sample size of the means of resampled draws, given one to a row.

    Copies of one draw count as a single draw with that much more weight.
    """
    first = np.flatnonzero(np.append(True, (draws[1:] != draws[:-1]).any(axis=1)))
    weights = np.diff(first, append=len(draws)) / len(draws)
    squares = _standard_squares(draws[first], weights)
    return float(1 / max(weights @ weights, (weights**2 @ squares).max()))
