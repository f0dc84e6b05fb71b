"""Threshold regression on two real data sets: one it fits, and one it does not.

python examples/threshold.py [OUTPUT_FOLDER]
"""

import sys
from pathlib import Path

import bayessplines as bs

out = Path(sys.argv[1] if len(sys.argv) > 1 else "results")
out.mkdir(parents=True, exist_ok=True)

# Recurrence of breast cancer. The hazard rises and then falls, and some women are cured.
rotterdam = bs.datasets.load("rotterdam")
fit = bs.ThresholdRegression("Surv(rtime, recur) ~ s(age) + s(nodes)", rotterdam).fit()
women = {"age": 55, "nodes": [0, 3, 10]}
print(fit.summary())
print("\nSurvival at one, five and ten years:", fit.check_survival([365, 1826, 3652]), sep="\n")
print("\nDays until a quarter have a recurrence:", fit.quantile(0.25, women).table(), sep="\n")
print("\nProbability of cure:", fit.cure_probability(women).table(), sep="\n")
fit.plot().savefig(out / "rotterdam.png", dpi=200)
fit.hazard(newdata=women).plot().figure.savefig(out / "rotterdam_hazard.png", dpi=200)
ratio = fit.hazard_ratio({"age": 55, "nodes": 10}, {"age": 55, "nodes": 0})
ratio.plot().figure.savefig(out / "rotterdam_hazard_ratio.png", dpi=200)

# Reinfection. A few women are reinfected within days, which only a very volatile process can
# produce; that process then sends far too many others over the threshold early.
std = bs.datasets.load("std")
poor = bs.ThresholdRegression("Surv(time, rinfct) ~ yschool + os12m", std).fit()
print(f"\n{poor.summary()}\n\n{poor.check_survival([180]).round(2)}")
poor.plot().savefig(out / "std.png", dpi=200)
