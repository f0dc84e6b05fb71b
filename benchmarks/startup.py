"""Contenders that start a new Python, so that imports and any compiling are on the clock."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.settings import hazards_formula

_FIT = """
import sys, pandas, bayessplines as bs
bs.{}({!r}, pandas.read_csv(sys.argv[1]), {}).fit("bayes", seed=1, progress=False)
"""


def import_pymc(data, run):
    subprocess.run([sys.executable, "-c", "import pymc"], check=True)
    return dict


def _first_fit(model, formula, options=""):
    """The default posterior, with every cache in a new folder. There is nothing to warm up."""

    def contender(data, run):
        with tempfile.TemporaryDirectory() as folder:
            data.to_csv(path := Path(folder, "data.csv"))
            caches = dict.fromkeys(["NUMBA_CACHE_DIR", "XDG_CACHE_HOME"], folder)
            caches["PYTENSOR_FLAGS"] = f"base_compiledir={folder}"
            if run:
                command = [sys.executable, "-c", _FIT.format(model, formula(data), options), path]
                subprocess.run(command, env=os.environ | caches, check=True)
        return dict

    return contender


def _by_age(data):
    return ("Counts(pos, tot)" if "pos" in data else "seropositive") + " ~ s(age)"


def _smooth_in_age(data):
    return hazards_formula(data).replace("~ age", "~ s(age)")


survey = _first_fit("Seroprevalence", _by_age)
threshold = _first_fit("ThresholdRegression", _smooth_in_age)
piecewise = _first_fit("PiecewiseExponential", _smooth_in_age)
catalytic = _first_fit("Catalytic", _by_age)
waning = _first_fit("Catalytic", _by_age, "seroreversion=bs.priors.LogNormal(0.01, 1)")
assay = _first_fit("Catalytic", _by_age, "sensitivity=(95, 100), specificity=(98, 100)")
by_year = _first_fit("Catalytic", lambda data: "Counts(pos, tot) ~ s(year)", "period='year'")
by_year.prepare = lambda data: data.rename(columns={"age_min": "age"}).assign(year=2000)
