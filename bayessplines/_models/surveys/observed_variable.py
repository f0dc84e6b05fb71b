"""A survey's likelihood as an observed variable. Importing this module imports PyMC."""

from __future__ import annotations

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayessplines._algebra.matrices import MatrixBase
from bayessplines._likelihoods.titres import Titres
from bayessplines._models.surveys.mixture import NAMES
from bayessplines._models.surveys.setup import SurveySetup
from bayessplines._models.surveys.survey import CORRELATION
from bayessplines._pymc.coordinates import Tensor
from bayessplines._pymc.graphs import graph, link_logs
from bayessplines._pymc.terms import Variables


def observe(setup: SurveySetup, variables: Variables) -> None:
    """`prevalence` is the chance that a row tests positive, after age bands and test error.

    The outcome of a `Titre` is its logarithm or, for dilutions, the number of its interval.
    """
    counts, (tested, link) = setup.data.cells.counts, setup.tested_prevalence(variables.design)
    if isinstance(tested, MatrixBase):
        eta = variables.predictors[0]
    else:
        eta = graph(tested, variables.theta)[counts.cell]
    if not link.canonical:  # PyTensor keeps the logs of a sigmoid accurate in both tails
        log_p, log_q = link_logs(link, eta)
        eta = log_p - log_q
    p = pm.Deterministic("prevalence", pt.sigmoid(eta), dims="row")
    if (titres := setup.data.titres) is not None:
        medians, sds = (pt.stack([variables.auxiliaries[n] for n in NAMES[i::2]]) for i in (0, 1))
        logs = pm.NormalMixture.dist(pt.stack([pt.sigmoid(-eta), p], axis=1), pt.log(medians), sds)
        if titres.dilutions is not None:
            _observe_dilutions(titres, p, pt.log(medians), sds)
            return
        # A limit that is infinite would spoil the gradient, so a distant one stands for it.
        lower = np.where(np.isinf(titres.floors), titres.values.min() - 1e3, titres.floors)
        upper = np.where(np.isinf(titres.ceilings), titres.values.max() + 1e3, titres.ceilings)
        pm.Censored("outcome", logs, lower, upper, observed=titres.values, dims="row")
        return
    totals = counts.totals.astype(np.int64)
    seen = {"observed": counts.positives.astype(np.int64), "dims": "row"}
    if CORRELATION.name in variables.auxiliaries:
        size = 1 / variables.auxiliaries[CORRELATION.name] - 1
        # In a draw from the prior, a shape can underflow to zero.
        alpha, beta = size * p + 1e-150, size * pt.sigmoid(-eta) + 1e-150
        pm.BetaBinomial("outcome", n=totals, alpha=alpha, beta=beta, **seen)
    elif totals.max() == 1:
        pm.Bernoulli("outcome", p, **seen)
    else:
        pm.Binomial("outcome", totals, p, **seen)


def _observe_dilutions(titres: Titres, p: Tensor, means: Tensor, sds: Tensor) -> None:
    """Each row's intervals are those between the dilutions, merged beyond its own limits."""
    assert titres.dilutions is not None
    below = pm.math.invprobit((titres.dilutions - means[:, None]) / sds[:, None])
    below = (1 - p)[:, None] * below[0] + p[:, None] * below[1]
    below = pt.where(titres.dilutions < titres.floors[:, None], 0.0, below)
    below = pt.where(titres.dilutions > titres.ceilings[:, None], 1.0, below)
    shares = pt.diff(pt.concatenate([0 * p[:, None], below, 1 + 0 * p[:, None]], axis=1), axis=1)
    interval = np.searchsorted(titres.dilutions, titres.values) + (titres.side >= 0)
    pm.Categorical("outcome", shares, observed=interval, dims="row")
