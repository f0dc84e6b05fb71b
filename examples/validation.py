"""Build a prognostic model on one cohort of women with breast cancer, and validate it on another.

python examples/validation.py [OUTPUT_FOLDER]
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

import bayessplines as bs

out = Path(sys.argv[1] if len(sys.argv) > 1 else "results")
out.mkdir(parents=True, exist_ok=True)
times = [365, 1095, 1826]

rotterdam = bs.datasets.load("rotterdam")
formula = "Surv(rtime, recur) ~ s(age) + s(log(nodes + 1)) + meno + size + grade + hormon"
fit = bs.Cox(formula, rotterdam).fit()
bs.save(fit, out / "rotterdam.fit", rows=False)
print(fit.validate(times=times, folds=5).summary())

# The new cohort needs the same columns, in the same units. Its event is recurrence or death, where
# Rotterdam's is recurrence alone, so it can be expected to have rather more events than predicted.
gbsg = bs.datasets.load("gbsg").rename(columns={"rfstime": "rtime", "status": "recur"})
gbsg["size"] = pd.cut(gbsg["size"], [0, 20, 50, np.inf], labels=["<=20", "20-50", ">50"])

# A few of its women are younger or have more nodes than any in Rotterdam, as the report will say.
external = fit.validate(gbsg, times)
print(f"\n{external.summary()}")
bs.report(external, out / "validation.html", title="The Rotterdam model in the German cohort")

risk = (1 - fit.survival(1826, gbsg)).table(index=True)
gbsg.join(risk[["estimate", "lower", "upper"]]).to_csv(out / "five_year_risks.csv")
