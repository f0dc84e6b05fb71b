"""Check the library's posteriors against the textbook models in this folder.

    python -m models.agreement MODEL [FOLDER]

FOLDER holds the real serosurveys, which are not bundled. For each data set this prints our
sampler's diagnostics, and the largest gap between the two posteriors' means and variances in
Monte Carlo standard errors. Many quantities are compared, so gaps up to about 4 are chance.
"""

import sys
import warnings
from pathlib import Path

import arviz as az
import numpy as np
import pymc as pm
import xarray as xr

import bayessplines as bs
from models import catalytic, marker_cox, seroprevalence, threshold

SURVEYS = {
    "parvob19_be_2001_2003": "seropositive ~ s(age)",
    "vzv_be_2001_2003": "seropositive ~ s(age)",
    "hav_be_2002": "seropositive ~ s(age)",
    "hcv_be_2006": "seropositive ~ s(dur)",
    "hav_be_1993_1994": "Counts(pos, tot) ~ s(age)",
    "hav_bg_1964": "Counts(pos, tot) ~ s(age)",
    "mumps_uk_1986_1987": "Counts(pos, tot) ~ s(age)",
    "tb_nl_1966_1973": "Counts(pos, tot) ~ s(age)",
}


def largest_gap(ours, theirs):
    """Between two arrays of draws, indexed by chain, draw and quantity."""

    def mean_and_error(draws):
        ess = az.ess(xr.Dataset({"x": (("chain", "draw", "i"), draws)}), method="mean")["x"]
        return draws.mean(axis=(0, 1)), draws.std(axis=(0, 1)) / np.sqrt(ess.to_numpy())

    centre, gaps = ours.mean(axis=(0, 1)), []
    for power in (1, 2):
        (a, a_error), (b, b_error) = (mean_and_error((d - centre) ** power) for d in (ours, theirs))
        gaps.append((np.abs(a - b) / np.hypot(a_error, b_error)).max())
    return max(gaps)


def sample_textbook(model, draws=None):
    options = {"progressbar": False, "compute_convergence_checks": False, "random_seed": 2}
    options |= {"draws": draws, "tune": 500} if draws else {}
    return pm.sample(model=model, nuts_sampler="nutpie", chains=4, target_accept=0.97, **options)


def with_log_sd(draws, fit):
    """Our draws of a curve and of each log σ."""
    log_sd = np.log(fit.idata.posterior["sd"].to_numpy())
    return np.dstack([draws.reshape(*log_sd.shape[:2], -1), log_sd])


def with_log_sigma(draws, posterior, terms):
    """The same from a textbook model."""
    return np.dstack([draws, *(np.log(posterior[f"sigma {term}"].to_numpy()) for term in terms)])


def check_seroprevalence(formula, data):
    """Our fit, and its gap in the predictor at seven ages and in log σ."""
    age = data.columns[0]
    formula = formula.replace(f"s({age})", f"s({age}, bs='tp')")
    model = bs.Seroprevalence(formula, data, age_band=0)
    at = {age: np.linspace(data[age].min(), data[age].max(), 7)}
    counts = (data["pos"], data["tot"]) if "pos" in data else (data["seropositive"], 1)
    form = model.mixed_form()
    posterior = sample_textbook(seroprevalence.build(form, *map(np.asarray, counts))).posterior
    theirs = seroprevalence.predictor(posterior, model.mixed_form(at))
    fit = model.fit("bayes", seed=1, progress=False)
    gap = largest_gap(
        with_log_sd(fit.predict(at).draws, fit), with_log_sigma(theirs, posterior, form.Z)
    )
    return fit, gap


def surveys(folder="../shared/data"):
    for name, formula in SURVEYS.items():
        yield name, *check_seroprevalence(formula, bs.read_table(Path(folder, f"{name}.csv")))


def check_threshold(formula, data, outcome=("time", "event"), draws=None):
    """Our fit, and its gap in the drift of seven subjects, in log σ and in log volatility."""
    model, at = bs.ThresholdRegression(formula, data), data[:7]
    form = model.mixed_form()
    textbook = threshold.build(form, *(data[name].to_numpy() for name in outcome))
    posterior = sample_textbook(textbook, draws).posterior
    theirs = with_log_sigma(
        seroprevalence.predictor(posterior, model.mixed_form(at)), posterior, form.Z
    )
    fit = model.fit("bayes", seed=1, draws=draws, progress=False)
    ours = np.dstack(
        [with_log_sd(fit.predict(at).draws, fit), np.log(fit.idata.posterior["volatility"])]
    )
    return fit, largest_gap(ours, np.dstack([theirs, np.log(posterior["volatility"])]))


def hitting_times():
    for scenario in ("unimodal", "bimodal"):
        data = bs.datasets.simulate_threshold(scenario=scenario, seed=1)
        yield scenario, *check_threshold("Surv(time, event) ~ s(z, k=20) + x1 + x2", data)
    days, formula = bs.datasets.load("rotterdam"), "Surv(rtime, recur) ~ s(age) + s(nodes)"
    for unit, data in (("days", days), ("years", days.assign(rtime=days["rtime"] / 365.25))):
        yield f"rotterdam, {unit}", *check_threshold(formula, data, ("rtime", "recur"))


def check_marker(formula, data, columns, cuts=None, draws=None):
    """Our fit, and its gap in the log hazard at some of the events and in log σ."""
    model = bs.PiecewiseExponential(formula, data, cuts=cuts)
    rows = marker_cox.split(data, model.edges, *columns)
    posterior = sample_textbook(marker_cox.build(model, rows), draws).posterior
    at = rows[rows["events"] == 1].sort_values("time").iloc[::10]
    at = at.assign(time=at["middle"])
    forms = model.mixed_form(at), model.mixed_form(at, predictor="baseline")
    theirs = seroprevalence.predictor(posterior, forms[0])
    theirs += seroprevalence.predictor(posterior, forms[1], "alpha")
    fit = model.fit("bayes", seed=1, draws=draws, progress=False)
    hazards = [fit.hazard(at["time"].iloc[i], at.iloc[[i]]).draws for i in range(len(at))]
    terms = [term for form in forms for term in form.Z]
    ours = with_log_sd(np.log(np.hstack(hazards)), fit)
    return fit, largest_gap(ours, with_log_sigma(theirs, posterior, terms))


def markers():
    load, simulated = bs.datasets.load, bs.datasets.simulate_marker(seed=1)
    for name, data, terms, columns in [
        ("simulated", simulated, "marker(onset, k=20)", ("time", "event", "onset")),
        ("myeloid", load("myeloid"), "marker(rltime) + trt", ("futime", "death", "rltime")),
        ("veteran", load("veteran"), "tv(karno) + celltype", ("time", "status")),
    ]:
        yield name, *check_marker(f"Surv({columns[0]}, {columns[1]}) ~ {terms}", data, columns)


def check_catalytic(data, draws=None):
    """Our fit of counts, and its gap in the log force at seven ages and in log σ."""
    model = bs.Catalytic("Counts(pos, tot) ~ s(age, bs='tp')", data, age_band=0)
    textbook = catalytic.build(model, *(data[name].to_numpy() for name in ("age", "pos", "tot")))
    posterior = sample_textbook(textbook, draws).posterior
    at = {"age": np.linspace(data["age"].min(), data["age"].max(), 7)}
    theirs = seroprevalence.predictor(posterior, model.mixed_form(at))
    fit = model.fit("bayes", seed=1, draws=draws, progress=False)
    ours = with_log_sd(fit.predict(at).draws, fit)
    return fit, largest_gap(ours, with_log_sigma(theirs, posterior, ["s(age)"]))


def forces(folder="../shared/data"):
    """Every survey is sampled, and one is compared."""
    for name, formula in SURVEYS.items():
        data = bs.read_table(Path(folder, f"{name}.csv"))
        if name == "hav_be_1993_1994":
            yield name, *check_catalytic(data)
        else:
            yield name, bs.Catalytic(formula, data).fit("bayes", seed=1, progress=False), np.nan


def intervals(folder="../shared/data"):
    """Diagnostics alone: there is no textbook file for interval-censored times."""
    for name, formula, data in [
        ("bcdeter", "Interval(lower, upper) ~ C(treat)", bs.datasets.load("bcdeter")),
        ("mice_tumours", "Interval(l, u) ~ grp", bs.read_table(Path(folder, "mice_tumours.csv"))),
    ]:
        model = bs.PiecewiseExponential(formula, data)
        yield name, model.fit("bayes", seed=1, progress=False), np.nan


CHECKS = {
    "interval": intervals,
    "catalytic": forces,
    "seroprevalence": surveys,
    "threshold": hitting_times,
    "marker": markers,
}

if __name__ == "__main__":
    if len(sys.argv) < 2 or sys.argv[1] not in CHECKS:
        sys.exit(f"{__doc__}\nMODEL is one of: {', '.join(CHECKS)}")
    warnings.simplefilter("ignore")
    for name, fit, gap in CHECKS[sys.argv[1]](*sys.argv[2:]):
        d = fit.diagnostics
        print(
            f"{name:24} divergences {d.divergences}  R-hat {d.max_rhat:.4f}  "
            f"ESS {d.min_ess:6.0f}  largest gap {gap:.1f}",
            flush=True,
        )
