"""First-hitting times as an observed variable. Importing this module imports PyMC."""

from __future__ import annotations

import numpy as np
import pytensor.tensor as pt

from bayessplines._algebra.types import Array, Tensor
from bayessplines._inference.predictor import Variables
from bayessplines._likelihoods.special import graph_math
from bayessplines._likelihoods.wiener import Wiener
from bayessplines._regression.events.plain import observe_times
from bayessplines._regression.threshold.setup import VOLATILITY, ThresholdSetup

_HALVINGS = 45


def observe(setup: ThresholdSetup, variables: Variables) -> None:
    likelihood, times = setup.likelihood(variables.design), setup.data.times

    def logp(drift: Tensor, log_level: Tensor, volatility: Tensor) -> Tensor:
        parts = pt.broadcast_arrays(drift, log_level, pt.log(volatility))
        return likelihood.pointwise_graph(Wiener(*parts, math=graph_math()))  # type: ignore[misc]

    def draw(hazard: Array, drift: Array, log_level: Array, volatility: Array) -> Array:
        """By bisection in log time, which also serves for late entry and for the cured."""
        process = Wiener(drift, log_level, np.log(volatility))
        low, high = np.maximum(times.entry, setup.start()), np.full(len(times), setup.end)
        target = process.log_survival(low) - hazard
        for _ in range(_HALVINGS):
            middle = np.sqrt(low * high)
            later = process.log_survival(middle) > target
            low, high = np.where(later, middle, low), np.where(later, high, middle)
        return high

    by_row = [*variables.predictors, variables.auxiliaries[VOLATILITY]]
    observe_times("FirstHitting", times, by_row, [], logp, draw)
