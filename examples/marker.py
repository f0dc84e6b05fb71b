"""A marker event, and a time-varying effect.

    python examples/marker.py [OUTPUT_FOLDER] [--quick]

With --quick the piecewise-exponential model is fitted by REML instead of being sampled.
"""

import sys
from pathlib import Path

import bayessplines as bs

folders = [argument for argument in sys.argv[1:] if argument != "--quick"]
method = "glmm" if "--quick" in sys.argv else "bayes"
out = Path(folders[0] if folders else "results")
out.mkdir(parents=True, exist_ok=True)

# A simulated leukaemia trial. Given a relapse at this time, when should death be expected?
myeloid, formula = bs.datasets.load("myeloid"), "Surv(futime, death) ~ marker(rltime) + trt"
model = bs.Cox(formula, myeloid)
model.plot_kaplan_meier().figure.savefig(out / "myeloid_kaplan_meier.png", dpi=200)
model.plot_onset_quartiles().figure.savefig(out / "myeloid_quartiles.png", dpi=200)

cox, piecewise = model.fit(), bs.PiecewiseExponential(formula, myeloid).fit(method, seed=1)
both = bs.compare(cox, piecewise, labels=["partial likelihood", "piecewise exponential"])
print(cox.summary(), both.summary(), sep="\n\n")
both.plot("marker(rltime)").figure.savefig(out / "myeloid_marker.png", dpi=200)
piecewise.plot().savefig(out / "myeloid.png", dpi=200)

relapsed = {"rltime": [100, 200, 400], "trt": "A"}
waiting = piecewise.quantile([0.25, 0.5], relapsed, given="marker", since="marker")
print("\nDays from relapse to death:", waiting.table().round(2), sep="\n")

# A lung cancer trial. The performance score at entry matters at first, and then fades.
veteran = bs.datasets.load("veteran")
steady = bs.Cox("Surv(time, status) ~ karno + celltype", veteran).fit()
print("\nProportional hazards:", steady.proportional_hazards_test().round(4), sep="\n")
varying = bs.Cox("Surv(time, status) ~ tv(karno) + celltype", veteran).fit()
print(varying.constancy_test().round(4))
varying.term("tv(karno)", range(1, 400)).plot().figure.savefig(out / "veteran_karno.png", dpi=200)
