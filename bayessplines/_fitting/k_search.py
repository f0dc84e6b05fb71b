"""The search over lists of `k`: the candidates, and how their fits are ranked."""

from __future__ import annotations

import itertools
import math
from dataclasses import replace
from typing import TypeAlias

from bayessplines import _limits
from bayessplines._fitting.criteria import aic, criterion_for
from bayessplines._fitting.estimate import Estimate
from bayessplines._fitting.newton import Mode
from bayessplines._terms.formula import PredictorSpec

Specs: TypeAlias = tuple[PredictorSpec, ...]


def every_k(specs: Specs) -> list[Specs]:
    """The predictors with every combination of the listed `k`."""
    sizes = [max(len(smooth.k), 1) for spec in specs for smooth in spec.smooths]
    _limits.CANDIDATES.check(math.prod(sizes), "The lists of k make")

    def settled(spec: PredictorSpec) -> list[PredictorSpec]:
        options = [[replace(s, k=(k,)) for k in s.k] or [s] for s in spec.smooths]
        return [replace(spec, smooths=smooths) for smooths in itertools.product(*options)]

    return list(itertools.product(*map(settled, specs)))


def rank(estimate: Estimate, mode: Mode) -> tuple[bool, float]:
    """The best fit has the lowest, and converged fits come first.

    Restricted likelihoods of different bases are not comparable, so a mixed model is ranked by
    AIC, or by GCV if it has only a quasi-likelihood.
    """
    if estimate.method == "pl":
        score = float(estimate.score or 0.0)
    elif estimate.dispersion is None:
        score = aic(mode.derivatives.value, estimate.edf.sum())
    else:
        score = criterion_for(mode.problem, "gcv").score(mode)
    return not estimate.converged, score
