"""The data sets, each a function of its number of rows. All but one are simulated."""

import numpy as np
import pandas as pd

import bayessplines as bs

SEED = 1


def survey(n):
    return bs.datasets.simulate_serosurvey(n, seed=SEED)[["age", "seropositive"]]


def markers(n):
    return bs.datasets.simulate_marker(n, seed=SEED)[["time", "event", "onset"]]


def hitting_times(n):
    return bs.datasets.simulate_threshold(n, seed=SEED)[["time", "event", "z", "x1", "x2"]]


def cohort(n):
    """Weibull times with log hazard ratio sin(2πx), of which about half are censored."""
    rng = np.random.default_rng(SEED)
    x, censoring = rng.random(n), rng.uniform(0, 2, n)
    time = (rng.standard_exponential(n) / np.exp(np.sin(2 * np.pi * x))) ** (1 / 1.5)
    event = (time <= censoring).astype(int)
    return pd.DataFrame({"time": np.minimum(time, censoring), "event": event, "x": x})


def breast_cancer(n):
    """Real data: the Rotterdam cohort, then n `new` patients of the German one in its columns."""
    new = bs.datasets.load("gbsg")[:n].rename(columns={"rfstime": "rtime", "status": "recur"})
    new["size"] = pd.cut(new["size"], [0, 20, 50, np.inf], labels=["<=20", "20-50", ">50"])
    old = bs.datasets.load("rotterdam")[new.columns]
    return pd.concat([old.assign(new=0), new.assign(new=1)])


def visits(n):
    """Weibull times, each seen through its own four visits, uniform on (0, 2)."""
    rng = np.random.default_rng(SEED)
    time, seen = rng.weibull(1.5, (n, 1)), rng.uniform(0, 2, (n, 4))
    left = np.where(seen < time, seen, 0.0).max(axis=1)
    right = np.where(seen >= time, seen, np.inf).min(axis=1)
    return pd.DataFrame({"left": left, "right": right, "x": rng.random(n)})


def diaries(n):
    """A diary of about n encounters, and its subjects."""
    return bs.datasets.simulate_diary_study(n // 10, seed=SEED)


def _groups(count, n):
    """Whole ages, and a force of infection whose height and peak differ between the groups."""
    rng = np.random.default_rng(SEED)
    group, age = rng.integers(count, size=n), rng.integers(1, 61, n)
    height, peak = rng.lognormal(np.log([0.1, 9]), 0.3, (count, 2))[group].T
    total = np.e * height * peak * (1 - (1 + age / peak) * np.exp(-age / peak))
    positive = rng.exponential(size=n) < total
    return pd.DataFrame({"age": age, "group": group, "seropositive": positive.astype(int)})


def five_groups(n):
    return _groups(5, n)


def many_groups(n):
    return _groups(200, n)
