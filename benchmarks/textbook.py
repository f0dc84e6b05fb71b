"""The files in ``models/`` as contenders, each sampled as its own script samples it."""

import arviz as az
import numpy as np
import pymc as pm

import bayessplines as bs
from benchmarks.settings import AGES, MARKER, ONSETS, P_SPLINE, THRESHOLD
from models import marker_cox, seroprevalence, threshold


def _sampled(textbook, run, form):
    posterior = pm.sample(
        model=textbook,
        nuts_sampler="nutpie",
        chains=4,
        target_accept=0.95,
        random_seed=run,
        progressbar=False,
        compute_convergence_checks=False,
        **({} if run else {"draws": 5, "tune": 5}),
    ).posterior

    def outcome():
        # The same parameters as ours: every coefficient, each σ and the volatility.
        names = [name for name in posterior.data_vars if not name.startswith("z ")]
        ess = az.ess(posterior, var_names=names, method="bulk")
        curve = seroprevalence.predictor(posterior, form())
        least = min(float(ess[name].min()) for name in names)
        return {"answer": curve.mean(axis=(0, 1)), "ess": least}

    return outcome


def survey(data, run):
    counts = data.groupby("age")["seropositive"].agg(pos="sum", total="size").reset_index()
    model = bs.Seroprevalence(f"Counts(pos, total) ~ {P_SPLINE}", counts, age_band=0)
    textbook = seroprevalence.build(model.mixed_form(), *np.array(counts[["pos", "total"]]).T)
    return _sampled(textbook, run, lambda: model.mixed_form(AGES))


def hitting_times(data, run):
    model = bs.ThresholdRegression(THRESHOLD, data)
    textbook = threshold.build(model.mixed_form(), *np.array(data[["time", "event"]]).T)
    return _sampled(textbook, run, lambda: model.mixed_form(data[:5]))


def marker(data, run):
    model = bs.PiecewiseExponential(MARKER, data)
    textbook = marker_cox.build(
        model, marker_cox.split(data, model.edges, "time", "event", "onset")
    )
    return _sampled(textbook, run, lambda: model.mixed_form(ONSETS))
