"""Our `GAM`, on the data of `data.measurements` and `data.counts`."""

import bayessplines as bs
from benchmarks.settings import POINTS


def _model(data, family):
    return bs.GAM("y ~ s(x) + s(z) + treated", data, family)


def gaussian(data, run, family="gaussian"):
    fit = _model(data, family).fit()
    return lambda: {"answer": fit.predict(POINTS).estimate}


def poisson(data, run):
    return gaussian(data, run, "poisson")


def gaussian_posterior(data, run, family="gaussian"):
    fit = _model(data, family).fit("bayes", seed=run, progress=False)
    return lambda: {
        "answer": fit.predict(POINTS).draws.mean(axis=0),
        "ess": fit.diagnostics.min_ess,
    }


def poisson_posterior(data, run):
    return gaussian_posterior(data, run, "poisson")
