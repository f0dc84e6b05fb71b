"""A GAM's likelihood as an observed variable. Importing this module imports PyMC."""

from __future__ import annotations

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayessplines._likelihoods.links import LINKS
from bayessplines._models.gam.setup import GAMSetup
from bayessplines._pymc.graphs import link_logs
from bayessplines._pymc.terms import Variables


def observe(setup: GAMSetup, variables: Variables) -> None:
    """`mean` is each row's expected outcome or, for a binomial one, its probability."""
    eta, own = variables.predictors[0], variables.auxiliaries
    seen = {"observed": setup.outcomes(), "dims": "row"}
    if setup.family == "binomial":
        if setup.link != "logit":  # PyTensor keeps the logs of a sigmoid accurate in both tails
            log_p, log_q = link_logs(LINKS[setup.link], eta)
            eta = log_p - log_q
        p = pm.Deterministic("mean", pt.sigmoid(eta), dims="row")
        totals = setup.data.totals.astype(np.int64)
        if "correlation" in own:
            size = 1 / own["correlation"] - 1
            alpha, beta = size * p + 1e-150, size * pt.sigmoid(-eta) + 1e-150
            pm.BetaBinomial("outcome", n=totals, alpha=alpha, beta=beta, **seen)
        else:
            pm.Binomial("outcome", totals, p, **seen)
        return
    mean = pm.Deterministic("mean", pt.exp(eta) if setup.link == "log" else eta, dims="row")
    if setup.family == "gaussian":
        pm.Normal("outcome", mean, own["sd"], **seen)
    elif setup.family == "gamma":
        pm.Gamma("outcome", alpha=own["shape"], beta=own["shape"] / mean, **seen)
    elif "theta" in own:
        pm.NegativeBinomial("outcome", mu=mean, alpha=own["theta"], **seen)
    else:
        pm.Poisson("outcome", mean, **seen)
