"""Fitting a model again without some of its people."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from bayessplines._algebra.types import Array
from bayessplines._errors import DataError, check_whole, counted
from bayessplines._fitting.criteria import criterion_for
from bayessplines._fitting.methods import fit_mixed, fit_penalized
from bayessplines._fitting.newton import Problem
from bayessplines._fitting.options import BayesOptions, MixedOptions
from bayessplines._inference.fitted import FittedModel
from bayessplines._regression.events.follow_up import FollowUp
from bayessplines._regression.events.setup import EventSetup
from bayessplines._sampling.posterior import fit_bayes


def deal(follow_up: FollowUp, count: int, rng: np.random.Generator) -> list[Array]:
    """The rows of each fold. A cluster stays whole, and the folds share the events evenly."""
    check_whole("folds", count, 2)
    events = np.bincount(follow_up.unit, follow_up.times.exact)
    if 2 * count > (eventful := np.count_nonzero(events)):
        raise DataError(
            f"Each fold needs two people or clusters with an event, and the data have "
            f"{eventful:,} for {counted(count, 'fold')}. Use fewer folds."
        )
    fold = np.empty(len(events), dtype=int)
    fold[np.lexsort([rng.random(len(events)), events])] = np.arange(len(events)) % count
    return [np.flatnonzero(fold[follow_up.unit] == each) for each in range(count)]


def refitted(fitted: FittedModel[EventSetup], left_out: Array) -> FittedModel[EventSetup]:
    """By the same method, with the same bases. Coefficients and smoothness are estimated anew."""
    own, design, options = fitted.setup.data, fitted.design, fitted.estimate.options
    setup = fitted.setup.observing(own.take(np.delete(np.arange(len(own.rows)), left_out)))
    likelihood = setup.likelihood(design)
    problem = Problem.flat(likelihood, design.layout)
    if isinstance(options, BayesOptions):
        options = replace(options, seed=fitted.estimate.seed)
        estimate = fit_bayes(likelihood, fitted.prior, options)
    elif isinstance(options, MixedOptions):
        estimate = fit_mixed(problem, options)
    else:
        # The marker model's GCV only chooses k, and leaves no smoothness for a criterion to choose.
        name = "aic" if options.criterion == "marker_gcv" else str(options.criterion)
        criterion = criterion_for(problem, name, options.folds, options.seed)
        estimate = fit_penalized(problem, options, criterion)
    new = FittedModel(setup=setup, design=design, estimate=estimate, built=likelihood)
    return replace(new, setup=setup.settled(new))
