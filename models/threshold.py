"""Threshold regression in plain PyMC: the textbook, non-centred form, for right-censored times.

    T ~ first time that a Wiener process with drift μ and variance v has moved a distance of 1,
    μ = Xβ + Zu,   u ~ N(0, σ²I)

It has the priors of ``bayessplines.ThresholdRegression``, which supplies nothing but the columns.
``pm.Wald`` will not do: it refuses a negative drift, and its right tail is inaccurate.
To run it: ``python models/threshold.py``.
"""

import numpy as np
import pymc as pm

import bayessplines as bs


def build(form, time, event):
    """The model for ``form = ThresholdRegression(...).mixed_form()``."""
    unit = np.median(time)  # β, σ and v are rates per median time, which keeps them near 1
    t, seen = time / unit, event == 1
    with pm.Model(coords={"fixed": form.X.columns}) as model:
        prior_sd = np.where(form.X.columns == "Intercept", 5.0, 2.5)
        beta = pm.Normal("beta_scaled", 0.0, prior_sd, dims="fixed")
        pm.Deterministic("beta", beta / unit, dims="fixed")
        drift = form.offset * unit + pm.math.dot(form.X.to_numpy(), beta)
        for term, Z in form.Z.items():
            sigma = pm.HalfStudentT(f"sigma_scaled {term}", nu=3, sigma=2.5)
            u = sigma * pm.Normal(f"z {term}", shape=Z.shape[1])
            pm.Deterministic(f"sigma {term}", sigma / unit)
            pm.Deterministic(f"u {term}", u / unit)
            drift += pm.math.dot(Z, u)
        v = pm.LogNormal("volatility_scaled", 0.0, 3.0)
        pm.Deterministic("volatility", v / unit)

        mu, y = drift[seen], t[seen]
        log_density = -0.5 * pm.math.log(2 * np.pi * v * y**3) - (1 - mu * y) ** 2 / (2 * v * y)
        pm.Potential("events", log_density.sum())

        mu, y, normal = drift[~seen], t[~seen], pm.Normal.dist()
        direct = pm.logcdf(normal, (1 - mu * y) / pm.math.sqrt(v * y))
        mirrored = 2 * mu / v + pm.logcdf(normal, -(1 + mu * y) / pm.math.sqrt(v * y))
        pm.Potential("censored", (direct + pm.math.log1mexp(mirrored - direct)).sum())
    return model


if __name__ == "__main__":
    data = bs.datasets.simulate_threshold(seed=1)
    form = bs.ThresholdRegression("Surv(time, event) ~ s(z, k=20) + x1 + x2", data).mixed_form()
    with build(form, data["time"].to_numpy(), data["event"].to_numpy()):
        posterior = pm.sample(nuts_sampler="nutpie", target_accept=0.95, random_seed=1).posterior
    print("Volatility (truth 2):", np.quantile(posterior["volatility"], [0.025, 0.5, 0.975]))
