"""The catalytic model in plain PyMC: the textbook, non-centred form.

    positives ~ Binomial(total, 1 - exp(-∫λ)),   log λ(age) = Xβ + Zu,   u ~ N(0, σ²I)

It has the priors of ``bayessplines.Catalytic``, which supplies nothing but the columns X and Z.
The integral is the midpoint rule on an even grid. To run it: ``python models/catalytic.py``.
"""

import warnings

import numpy as np
import pymc as pm

import bayessplines as bs


def build(model, ages, positives, totals, steps=400):
    """The PyMC model for a ``Catalytic`` whose only variable is `age`."""
    edges = np.linspace(0, ages.max(), steps + 1)
    with warnings.catch_warnings(action="ignore", category=bs.ExtrapolationWarning):
        form = model.mixed_form({"age": (edges[:-1] + edges[1:]) / 2})
    years_in_step = np.clip(ages[:, None] - edges[:-1], 0, np.diff(edges))
    with pm.Model(coords={"fixed": form.X.columns}) as pymc_model:
        prior_sd = np.where(form.X.columns == "Intercept", 5.0, 2.5)
        beta = pm.Normal("beta", 0.0, prior_sd, dims="fixed")
        log_force = form.offset + pm.math.dot(form.X.to_numpy(), beta)
        for term, Z in form.Z.items():
            sigma = pm.HalfStudentT(f"sigma {term}", nu=3, sigma=2.5)
            z = pm.Normal(f"z {term}", shape=Z.shape[1])
            log_force += pm.math.dot(Z, pm.Deterministic(f"u {term}", sigma * z))
        hazard = pm.math.dot(years_in_step, pm.math.exp(log_force))
        logit = hazard + pm.math.log1mexp(-hazard)
        pm.Binomial("positives", n=totals, logit_p=logit, observed=positives)
    return pymc_model


if __name__ == "__main__":
    people = bs.datasets.load("serosurvey")
    counts = people.groupby(people["age"].round())["seropositive"].agg(pos="sum", total="size")
    counts = counts.reset_index()
    model = bs.Catalytic("Counts(pos, total) ~ s(age, bs='tp')", counts, age_band=0)
    with build(model, *(counts[name].to_numpy() for name in ("age", "pos", "total"))):
        posterior = pm.sample(nuts_sampler="nutpie", target_accept=0.99, random_seed=1).posterior
    form = model.mixed_form({"age": [5, 10, 20, 40]})
    log_force = form.offset + posterior["beta"].to_numpy() @ form.X.to_numpy().T
    log_force += posterior["u s(age)"].to_numpy() @ form.Z["s(age)"].T
    print("Force of infection at 5, 10, 20 and 40:", np.exp(np.median(log_force, axis=(0, 1))))
