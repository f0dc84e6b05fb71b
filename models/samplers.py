"""Check importance sampling against a long run of NUTS, on every real and bundled data set.

    python -m models.samplers [FOLDER]

FOLDER holds the real data sets that are not bundled. Each line gives the sampler that
`sampler="importance"` ended with and, over the model's curves, the largest gap between the two
posterior means (in posterior SDs) and between the two SDs (as a ratio).
"""

import sys
import warnings
from pathlib import Path

import numpy as np

import bayessplines as bs
from models.agreement import SURVEYS

THRESHOLD = {
    "rotterdam": "Surv(rtime, recur) ~ s(age) + s(nodes)",
    "std": "Surv(time, rinfct) ~ yschool + os12m",
    "leukemia_remission": "Surv(weeks, relapse) ~ treatment1",
}
PIECEWISE = {
    "myeloid": "Surv(futime, death) ~ marker(rltime) + trt",
    "veteran": "Surv(time, status) ~ tv(karno) + celltype",
    "bcdeter": "Interval(lower, upper) ~ C(treat)",
    "diary_study": "Interval(left, right) ~ 1",
    "diabetic_nephropathy": "Interval(left, right) ~ gender",
    "hemophilia_hiv": "Interval(left, right) ~ 1",
    "mice_tumours": "Interval(l, u) ~ grp",
}


def survey_curves(fit, data):
    ages = np.linspace(data.iloc[:, 0].min(), data.iloc[:, 0].max(), 15)
    return [fit.predict({data.columns[0]: ages}), fit.prevalence(ages)]


def survival_curves(fit, data):
    subjects = data.iloc[:: len(data) // 5]
    return [fit.survival(newdata=subjects)]


def cases(folder="../shared/data"):
    """The name of each case, its model, and a function from a fit to draws of its curves."""
    for kind, formulas, curves in [
        (bs.Seroprevalence, SURVEYS | {"serosurvey": "seropositive ~ s(age)"}, survey_curves),
        (bs.ThresholdRegression, THRESHOLD, survival_curves),
        (bs.PiecewiseExponential, PIECEWISE, survival_curves),
        (bs.Catalytic, SURVEYS | {"serosurvey": "seropositive ~ s(age)"}, survey_curves),
    ]:
        for name, formula in formulas.items():
            path = Path(folder, f"{name}.csv")
            data = bs.read_table(path) if path.exists() else bs.datasets.load(name)

            def draws(fit, data=data, curves=curves):
                return np.hstack([curve.draws for curve in curves(fit, data)])

            yield f"{kind.__name__}, {name}", kind(formula, data), draws


def gaps(ours, mean, sd):
    """Survival is left out where it is all but exactly 0 or 1."""
    kept = sd > 1e-3
    shift = np.abs(ours.mean(axis=0) - mean)[kept] / sd[kept]
    return shift.max(), np.abs(ours.std(axis=0)[kept] / sd[kept] - 1).max()


def long_run(model):
    slow = isinstance(model, bs.Catalytic | bs.ThresholdRegression)
    target = 0.9 if isinstance(model, bs.ThresholdRegression) else 0.97
    draws = 4000 if slow else 6000
    return model.fit("bayes", seed=2, draws=draws, target_accept=target, progress=False)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for name, model, draws in cases(*sys.argv[1:]):
        fit = model.fit("bayes", sampler="importance", seed=1, progress=False)
        line = f"{name:45} {fit.diagnostics.sampler:11}"
        if fit.diagnostics.sampler == "importance":
            reference = draws(long_run(model))
            shift, spread = gaps(draws(fit), reference.mean(axis=0), reference.std(axis=0))
            line += f"k {fit.diagnostics.pareto_k:.2f}  means {shift:.3f}  SDs {spread:.1%}"
        print(line, flush=True)
