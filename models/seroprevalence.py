"""The seroprevalence model in plain PyMC: the textbook, non-centred form.

    positives ~ Binomial(total, π),   logit π = Xβ + Zu,   u ~ N(0, σ²I)

It has the priors of ``bayessplines.Seroprevalence``, which supplies nothing but the columns X
and Z. Copy it to change the model. To run it: ``python models/seroprevalence.py``.
"""

import numpy as np
import pymc as pm

import bayessplines as bs


def build(form, positives, totals):
    """The model for ``form = Seroprevalence(...).mixed_form()``, whose terms have one penalty."""
    with pm.Model(coords={"fixed": form.X.columns}) as model:
        prior_sd = np.where(form.X.columns == "Intercept", 5.0, 2.5)
        beta = pm.Normal("beta", 0.0, prior_sd, dims="fixed")
        logit = form.offset + pm.math.dot(form.X.to_numpy(), beta)
        for term, Z in form.Z.items():
            sigma = pm.HalfStudentT(f"sigma {term}", nu=3, sigma=2.5)
            z = pm.Normal(f"z {term}", shape=Z.shape[1])
            logit += pm.math.dot(Z, pm.Deterministic(f"u {term}", sigma * z))
        pm.Binomial("positives", n=totals, logit_p=logit, observed=positives)
    return model


def predictor(posterior, form, fixed="beta"):
    """Draws of Xβ + Zu at the rows of another ``mixed_form(at)``, by chain and draw."""
    total = form.offset + posterior[fixed].to_numpy() @ form.X.to_numpy().T
    for term, Z in form.Z.items():
        total += posterior[f"u {term}"].to_numpy() @ Z.T
    return total


if __name__ == "__main__":
    people = bs.datasets.load("serosurvey")
    counts = people.groupby(people["age"].round())["seropositive"].agg(pos="sum", total="size")
    survey = bs.Seroprevalence(
        "Counts(pos, total) ~ s(age, bs='tp')", counts.reset_index(), age_band=0
    )
    with build(survey.mixed_form(), counts["pos"].to_numpy(), counts["total"].to_numpy()):
        posterior = pm.sample(nuts_sampler="nutpie", target_accept=0.95, random_seed=1).posterior

    at = {"age": [5, 10, 20, 40]}
    prevalence = 1 / (1 + np.exp(-predictor(posterior, survey.mixed_form(at))))
    force = prevalence * predictor(posterior, survey.mixed_form(at, derivative="age"))
    print("Age", at["age"])
    print("Prevalence", np.median(prevalence, axis=(0, 1)).round(3))
    print("Force of infection", np.median(force, axis=(0, 1)).round(3))
