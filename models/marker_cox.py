"""The varying-coefficient hazard model in plain PyMC: Poisson counts on split rows, non-centred.

    events ~ Poisson(exposure·exp(log baseline(t) + β(onset)·[t > onset] + γ′x))

The log baseline and β are penalized splines, Xβ + Zu with u ~ N(0, σ²I). It has the priors of
``bayessplines.PiecewiseExponential``, which supplies nothing but the cuts and the columns.
To run it: ``python models/marker_cox.py``.
"""

import numpy as np
import pandas as pd
import pymc as pm

import bayessplines as bs


def split(data, cuts, time, event, onset=None):
    """A row for each subject in each interval, and two where the marker falls inside it."""
    data = data.assign(exit=data[time])
    rows = data.merge(pd.DataFrame({"low": cuts[:-1], "high": cuts[1:]}), how="cross")
    rows = rows.assign(start=rows["low"], stop=np.minimum(rows["high"], rows["exit"]))
    rows["time"] = rows["middle"] = (rows["low"] + rows["high"]) / 2
    if onset is not None:
        switch = rows[onset].fillna(np.inf).clip(rows["start"], rows["stop"])
        unmarked = rows.assign(stop=switch, **{onset: np.nan})
        rows = pd.concat([unmarked, rows.assign(start=switch, time=rows["high"])])
    rows = rows[rows["stop"] > rows["start"]].reset_index(drop=True)
    return rows.assign(events=rows[event] * (rows["stop"] == rows["exit"]))


def build(model, rows):
    """The PyMC model for a ``PiecewiseExponential`` and the `split` of its data."""
    # Rows with the same covariates in the same interval add up to one Poisson count.
    columns = model.mixed_form(rows)
    keys = np.column_stack([rows["middle"], columns.offset, columns.X, *columns.Z.values()])
    _, first, cell = np.unique(keys.round(10), axis=0, return_index=True, return_inverse=True)
    cell = cell.ravel()  # a column in NumPy 2.0.0
    exposure = np.bincount(cell, rows["stop"] - rows["start"])
    events, rows = np.bincount(cell, rows["events"]), rows.iloc[first]
    forms = {
        "beta": model.mixed_form(rows),
        "alpha": model.mixed_form({"time": rows["middle"]}, predictor="baseline"),
    }
    with pm.Model() as pymc_model:
        log_mean = np.log(exposure)
        for name, form in forms.items():
            prior_sd = np.where(form.X.columns == "baseline.Intercept", 5.0, 2.5)
            fixed = pm.Normal(name, 0.0, prior_sd)
            log_mean = log_mean + form.offset + pm.math.dot(form.X.to_numpy(), fixed)
            for term, Z in form.Z.items():
                sigma = pm.HalfStudentT(f"sigma {term}", nu=3, sigma=2.5)
                z = pm.Normal(f"z {term}", shape=Z.shape[1])
                log_mean += pm.math.dot(Z, pm.Deterministic(f"u {term}", sigma * z))
        pm.Poisson("events", pm.math.exp(log_mean), observed=events.astype(int))
    return pymc_model


if __name__ == "__main__":
    data = bs.datasets.simulate_marker(seed=1)
    model = bs.PiecewiseExponential("Surv(time, event) ~ marker(onset)", data, cuts=15)
    with build(model, split(data, model.edges, "time", "event", "onset")):
        posterior = pm.sample(nuts_sampler="nutpie", target_accept=0.95, random_seed=1).posterior
    form = model.mixed_form({"onset": [0.25, 0.5, 0.75]})
    effect = posterior["beta"].to_numpy() @ form.X.to_numpy().T
    effect += posterior["u marker(onset)"].to_numpy() @ form.Z["marker(onset)"].T
    print("β at 0.25, 0.5 and 0.75 (truth 2.12, 3, 2.12):", np.median(effect, axis=(0, 1)))
