"""Constrained and unconstrained fits of one survey, and why they differ.

    python examples/catalytic.py [OUTPUT_FOLDER]

The survey is simulated. Everyone met the same force of infection, except that people now aged 25
to 35 were spared much of it as children, so true prevalence dips there.
"""

import sys
import warnings
from pathlib import Path

import numpy as np
from matplotlib import pyplot as plt

import bayessplines as bs

out = Path(sys.argv[1] if len(sys.argv) > 1 else "results")
out.mkdir(parents=True, exist_ok=True)

survey = bs.datasets.simulate_serosurvey(4000, seed=1)
spared = survey["age"].between(25, 35) & (np.random.default_rng(2).random(len(survey)) < 0.3)
survey["seropositive"] *= ~spared

free = bs.Seroprevalence("seropositive ~ s(age)", survey).fit()
rising = bs.Catalytic("seropositive ~ s(age)", survey).fit()
both = bs.compare(free, rising, labels=["unconstrained", "catalytic"])
print(both.summary())

warnings.simplefilter("ignore", bs.NegativeForceWarning)
figure, (top, bottom) = plt.subplots(2, sharex=True, figsize=(6.4, 6.4), layout="constrained")
both.plot("prevalence", ax=top)
both.plot("force_of_infection", ax=bottom)
figure.savefig(out / "catalytic.png", dpi=200)
rising.plot(isotonic=True).savefig(out / "catalytic_isotonic.png", dpi=200)

age, lowest = free.force_of_infection(range(15, 45)).table().nsmallest(1, "estimate").iloc[0, :2]
print(
    f"""
Seroprevalence follows the dip. Read as one cohort growing older, that is a force of infection of
{lowest:.3f} at age {age:.0f}, which cannot be. Catalytic assumes that one force of infection
acted on every cohort, so its prevalence can only flatten, and it pays for that in AIC.

Neither is the whole truth. A clearly lower AIC for the unconstrained fit is evidence against the
catalytic assumptions: here cohorts differ, which one survey cannot tell from an effect of age.
Where the two agree, prefer the catalytic fit, whose force of infection is never negative."""
)
