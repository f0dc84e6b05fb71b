"""Does interferon gamma prevent repeated infections, and does its effect last? The trial `cgd`.

python examples/repeated_events.py [OUTPUT_FOLDER]
"""

import sys
from pathlib import Path

import bayessplines as bs

out = Path(sys.argv[1] if len(sys.argv) > 1 else "results")
out.mkdir(parents=True, exist_ok=True)

# A row ends at each infection, and the next starts there. Some patients are more prone than others.
data = bs.datasets.load("cgd").rename(columns={"tstop": "day"})
model = bs.PiecewiseExponential("Surv(tstart, day, status) ~ tv(treat) + re(id)", data, id="id")
model.plot_kaplan_meier(by="treat").figure.savefig(out / "cgd_first_infection.png", dpi=200)

fits = {method: model.fit(method) for method in ("pl", "glmm")}
fits["bayes"] = model.fit("bayes", seed=1)
print(fits["glmm"].summary(), fits["glmm"].rates("treat"), sep="\n\n")

days = [100, 200, 300]
for method, fit in fits.items():
    placebo, treated = (fit.mean_count(days, {"treat": arm}) for arm in ("placebo", "rIFN-g"))
    print(f"\nInfections prevented for each patient, by {method}\n{(placebo - treated).table()}")

title = "Interferon gamma and infections in chronic granulomatous disease"
bs.report(bs.compare(*fits.values()), out / "cgd.html", title=title)
