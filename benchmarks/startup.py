"""Contenders that start a new Python, so that imports and compiling are on the clock."""

import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

from benchmarks.settings import P_SPLINE, THRESHOLD

_FIT = """
import sys, pandas, bayessplines
model = bayessplines.{}({!r}, pandas.read_csv(sys.argv[1]))
model.fit("bayes", seed=1, progress=False)
"""


def import_pymc(data, run):
    subprocess.run([sys.executable, "-c", "import pymc"], check=True)
    return dict


def _first_fit(code, empty, data, run):
    """The warm-up fills the usual caches. Empty ones are new folders."""
    with tempfile.TemporaryDirectory() as folder:
        data.to_csv(path := Path(folder, "data.csv"))
        caches = {"PYTENSOR_FLAGS": f"base_compiledir={folder}", "NUMBA_CACHE_DIR": folder}
        if run or not empty:
            environment = os.environ | (caches if empty else {})
            subprocess.run([sys.executable, "-c", code, path], env=environment, check=True)
    return dict


_SURVEY = _FIT.format("Seroprevalence", f"seropositive ~ {P_SPLINE}")
_THRESHOLD = _FIT.format("ThresholdRegression", THRESHOLD)
survey_empty, survey_full = (partial(_first_fit, _SURVEY, empty) for empty in (True, False))
threshold_empty, threshold_full = (partial(_first_fit, _THRESHOLD, e) for e in (True, False))
