"""Choosing the knots of a marker's regression spline by the GCV of Nan and others (2003).

With the baseline Λ₀ held, each row is a Poisson count with mean Λ₀(exit)·exp(η(exit)), and the
score is that of its working least squares. This ignores the time before the marker, so it only
ranks the candidates: the fit that is reported is always the partial-likelihood one.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bayessplines._algebra.matrices import DesignMatrix
from bayessplines._algebra.totals import running_total
from bayessplines._algebra.types import Array
from bayessplines._errors import BasisWarning, FitWarning
from bayessplines._fitting.newton import Problem, find_mode
from bayessplines._inference.fitted import FittedModel
from bayessplines._likelihoods.base import Derivatives, Likelihood, assemble
from bayessplines._models.hazards.cox_setup import partial_likelihood
from bayessplines._models.hazards.risk_sets import RiskSets
from bayessplines._terms.formula import PredictorSpec
from bayessplines._terms.in_time import columns_at
from bayessplines._terms.timed import History

_EVENTS_PER_COEFFICIENT = 10


def capped(spec: PredictorSpec, history: History) -> tuple[PredictorSpec, list[FitWarning]]:
    """Leave out of a search the sizes of an unpenalized marker that too few events support."""
    smooths, times = [], history.times
    cautions: list[FitWarning] = []
    for smooth in spec.smooths:
        if smooth.onset is not None and smooth.fx and len(smooth.k) > 1:
            events = int((times.exact & (history.onsets[smooth.onset] < times.exit)).sum())
            sizes = (
                tuple(k for k in smooth.k if k * _EVENTS_PER_COEFFICIENT <= events) or smooth.k[:1]
            )
            if sizes != smooth.k:
                message = (
                    f"The search for {smooth.name} stops at k={sizes[-1]}: {events} events follow "
                    f"the marker, and a coefficient needs about {_EVENTS_PER_COEFFICIENT}."
                )
                cautions.append(BasisWarning(message))
            smooth = replace(smooth, k=sizes)
        smooths.append(smooth)
    return replace(spec, smooths=tuple(smooths)), cautions


@dataclass(frozen=True)
class _Poisson(Likelihood):
    log_mean: DesignMatrix
    counts: Array
    weights: Array

    def derivatives(self, theta: Array) -> Derivatives:
        eta = self.log_mean(theta)
        mean, weights = np.exp(eta), self.weights
        value, first = weights @ (self.counts * eta - mean), weights * (self.counts - mean)
        return assemble(value, [self.log_mean], [first], {(0, 0): -weights * mean})

    def gcv(self, theta: Array) -> float:
        """Σ w(y - f)² of the paper's equation 11 is half of Pearson's statistic."""
        mean = np.maximum(np.exp(self.log_mean(theta)), 1e-300)
        squares = self.weights @ ((self.counts - mean) ** 2 / mean) / 2
        return float(squares / (1 - len(theta) / self.weights.sum()) ** 2)


def choose(
    candidates: Sequence[FittedModel],
    sets: RiskSets,
    history: History,
    stratum: Array,
    weights: Array,
) -> tuple[FittedModel, list[FittedModel]]:
    """The best candidate, and all of them with their final scores."""
    times = history.times
    first, last = (sets.cells_until(stratum, t) for t in (times.entry, times.exit))
    used = last > first
    at_exit = [columns_at(c.design, c.rows, times.exit).take(used) for c in candidates]

    def score(i: int, holder: int) -> float:
        """Of candidate i, with the baseline of another (or its own) held."""
        own, held = candidates[i], candidates[holder]
        likelihood = partial_likelihood(held)
        total = running_total(np.exp(likelihood.jumps(held.estimate.theta).log_size))
        offset = at_exit[i].offset + np.log(total[last[used]] - total[first[used]])
        counts = _Poisson(replace(at_exit[i], offset=offset), times.exact[used], weights[used])
        return counts.gcv(find_mode(Problem.flat(counts, own.design.layout), np.zeros(0)).theta)

    sound = [c.estimate.converged for c in candidates]
    eligible = np.flatnonzero(sound if any(sound) else np.ones(len(sound))).tolist()
    best, seen = min(eligible, key=lambda i: score(i, i)), []
    while best not in seen:
        seen.append(best)
        scores = [score(i, best) for i in range(len(candidates))]
        best = min(eligible, key=scores.__getitem__)
    scored = [
        replace(c, estimate=replace(c.estimate, criterion="marker_gcv", score=value))
        for c, value in zip(candidates, scores, strict=True)
    ]
    return scored[best], scored
