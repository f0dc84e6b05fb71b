"""Check the default posterior against a long run of NUTS, on every real and bundled data set.

Each line gives the sampler that the default chose, and its CPU time. Then, over the 2.5% and 97.5%
limits of the model's curves and of each σ, it has the largest gap in Monte Carlo standard errors,
and the narrowest interval as a share of the long run's. Some two thousand limits are compared in
all, so gaps up to about 3.5 are chance.
"""

import argparse
import re
import time
import warnings
from pathlib import Path

import arviz as az
import numpy as np
import xarray as xr

import bayessplines as bs
from bayessplines._state import state_of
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
    """The name of each case, its model, and a function from a fit to draws of its curves.

    The draws are by chain, draw and quantity.
    """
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
                log_sp = state_of(fit).estimate.posterior.log_sp
                values = np.hstack([curve.draws for curve in curves(fit, data)])
                values = values[:, :: max(values.shape[1] // 60, 1)]
                return np.dstack([values.reshape(*log_sp.shape[:2], -1), -log_sp / 2])

            yield f"{kind.__name__}, {name}", kind(formula, data), draws


def gaps(ours, reference):
    """Each limit's gap in standard errors, and each interval's width over the reference's.

    A gap is between the shares of the two samples that lie below the limit. Survival is left out
    where it is all but exactly 0 or 1.
    """
    kept = reference.std(axis=(0, 1)) > 1e-3
    samples, z = (ours[..., kept], reference[..., kept]), []
    for share in (0.025, 0.975):
        limit = np.quantile(np.vstack([np.concatenate(own) for own in samples]), share, axis=0)
        below = [(own < limit).astype(float) for own in samples]
        variance = sum(share * (1 - share) / effective_size(own) for own in below)
        z.append((below[0].mean(axis=(0, 1)) - below[1].mean(axis=(0, 1))) / np.sqrt(variance))
    widths = [np.ptp(np.quantile(own, [0.025, 0.975], axis=(0, 1)), axis=0) for own in samples]
    return np.array(z), widths[0] / widths[1]


def effective_size(draws):
    dataset = xr.Dataset({"x": (("chain", "draw", "quantity"), draws)})
    return az.ess(dataset, method="mean")["x"].to_numpy()


def long_run(model, length):
    target = 0.95 if isinstance(model, bs.Catalytic | bs.PiecewiseExponential) else 0.9
    options = {"draws": length, "tune": 400, "target_accept": target, "seed": 2, "progress": False}
    return model.fit("bayes", sampler="nuts", **options)


def reference(name, model, draws, folder, length):
    """The long run's draws, from the folder if they are there."""
    if folder is None:
        return draws(long_run(model, length))
    path = Path(folder, f"{name}.npy")
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        np.save(path, draws(long_run(model, length)))
    return np.load(path)


def main():
    parser = argparse.ArgumentParser("python -m models.samplers", description=__doc__)
    add = parser.add_argument
    add("folder", nargs="?", default="../shared/data", help="of the real data sets")
    add("--only", default="", help="a regular expression for the models' names")
    add("--keep", metavar="FOLDER", help="where to keep the long runs, for the next time")
    add("--draws", type=int, default=3000, help="in each of the four long chains")
    add("--seed", type=int, default=1, help="for the default sampler")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    for name, model, draws in cases(options.folder):
        if re.search(options.only, name):
            started = time.process_time()
            fit = model.fit("bayes", seed=options.seed, progress=False)
            seconds = time.process_time() - started
            z, widths = gaps(draws(fit), reference(name, model, draws, options.keep, options.draws))
            print(
                f"{name:45} {fit.diagnostics.sampler:10} {seconds:5.1f} s  largest gap "
                f"{np.abs(z).max():.1f} of {z.size}  narrowest {widths.min():.0%}",
                flush=True,
            )


if __name__ == "__main__":
    main()
