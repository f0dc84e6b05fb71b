"""Parvovirus B19 in Belgium, 2001-2003 (Mossong et al. 2008), fitted three ways.

    python examples/parvovirus.py PATH [OUTPUT_FOLDER]

PATH is a CSV file with the columns `age` and `seropositive`. The data are not bundled. In R:
write.csv(serosv::parvob19_be_2001_2003, "parvo.csv"). The fits published with serosv have
edf 7.16 with UBRE 0.1206458 (penalized likelihood), and edf 7.45 (PQL).
"""

import sys
import warnings
from pathlib import Path

import numpy as np

import bayessplines as bs

if len(sys.argv) not in (2, 3):
    sys.exit(__doc__)
out = Path(sys.argv[2] if len(sys.argv) == 3 else "results")
out.mkdir(parents=True, exist_ok=True)

data = bs.read_table(sys.argv[1])
model = bs.Seroprevalence("seropositive ~ s(age)", data)
bayes = model.fit("bayes", seed=1)
comparison = bs.compare(model.fit("pl"), model.fit("glmm"), bayes, labels=["UBRE", "REML", "Bayes"])
print(comparison.summary(), bayes.summary(), sep="\n\n")

# The published fits have a thin-plate spline in age.
published = bs.Seroprevalence("seropositive ~ s(age, bs='tp', k=10)", data)
pl, pql = published.fit("pl"), published.fit("glmm", approximation="pql")
print(f"\nPenalized likelihood: edf {pl.edf:.2f}, UBRE {pl.score:.7f}")
print(f"PQL: edf {pql.edf:.2f}, intercept {pql.coefficients().loc['Intercept', 'estimate']:.5f}")

# The summary has said where the force of infection is negative. Only five people are over 65.
warnings.simplefilter("ignore", bs.NegativeForceWarning)
ages = np.arange(0, 65.1, 0.25)
force = bayes.force_of_infection(ages)
print("\nAge at which the force of infection peaks:", force.peak().round(2), sep="\n")
print("\nProbability that it is positive:")
print(bayes.force_of_infection([5, 15, 25, 35]).probability_above(0).round(3))

bayes.plot(ages=ages).savefig(out / "parvovirus.png", dpi=200)
comparison.plot(at=ages).figure.savefig(out / "parvovirus_comparison.png", dpi=200)
comparison.plot_smoothing().savefig(out / "parvovirus_smoothing.png", dpi=200)
print(f"\nWrote three plots to {out}")
