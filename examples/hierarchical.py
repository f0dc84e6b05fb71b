"""A hierarchical prior: three smooths that learn from each other how much to bend.

python examples/hierarchical.py
"""

import numpy as np
import pymc as pm

import bayessplines as bs

data = bs.datasets.load("veteran")
smooths = ["s(karno)", "s(age)", "s(diagtime)"]
terms = bs.Predictor("s(karno) + s(age) + s(diagtime, bs='cr') + offset(log(time))", data)

with pm.Model():
    typical = pm.HalfNormal("typical_sd", 0.5)
    sds = pm.LogNormal("sds", pm.math.log(typical), 0.7, shape=len(smooths))
    eta = terms.to_pymc(priors={name: sds[i] for i, name in enumerate(smooths)})
    # This is the likelihood of a constant hazard.
    pm.Poisson("died", pm.math.exp(eta), observed=data["status"].to_numpy())
    idata = pm.sample(chains=2, cores=1, target_accept=0.95, random_seed=1)

print("Each smooth's σ, with 95% limits:")
for name in smooths:
    print(name, np.quantile(idata.posterior[f"{name}.sd"], [0.5, 0.025, 0.975]).round(2))
print("Hazard ratios:", terms.term(idata, "s(karno)", [30, 60, 90]).apply(np.exp).table(), sep="\n")
