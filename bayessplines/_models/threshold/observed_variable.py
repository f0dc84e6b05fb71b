"""First-hitting times as an observed variable. Importing this module imports PyMC."""

from __future__ import annotations

import numpy as np
import pytensor.tensor as pt

from bayessplines._algebra.types import Array
from bayessplines._likelihoods.wiener import Wiener
from bayessplines._models.events.observed_variable import observe_times
from bayessplines._models.threshold.hitting_times import hitting_times
from bayessplines._models.threshold.threshold_setup import VOLATILITY, ThresholdSetup
from bayessplines._pymc.coordinates import Tensor
from bayessplines._pymc.graphs import first_hitting_logp
from bayessplines._pymc.terms import Variables


def observe(setup: ThresholdSetup, variables: Variables) -> None:
    likelihood = setup.likelihood(variables.design)

    def logp(drift: Tensor, log_level: Tensor, volatility: Tensor) -> Tensor:
        return first_hitting_logp(likelihood, drift, log_level, pt.log(volatility))

    def draw(rng: np.random.Generator, drift: Array, log_level: Array, volatility: Array) -> Array:
        process = Wiener(drift, log_level, np.log(volatility))
        return hitting_times(process, setup.data.times.entry, setup.end, rng)

    by_row = [*variables.predictors, variables.auxiliaries[VOLATILITY]]
    observe_times("FirstHitting", setup, by_row, [], logp, draw)
