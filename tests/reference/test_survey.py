"""Strata, clusters and weights, against the figures that survey.R gets from R's survey package."""

import io
import json
import shutil
import subprocess
from contextlib import nullcontext
from functools import cache
from pathlib import Path

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayessplines as bs

FIGURES = json.loads(Path(__file__).with_name("survey.json").read_text())


@cache
def data_of(name):
    if name == "simulated":
        return pd.DataFrame(FIGURES["data"])
    program = "data(nhanes, package = 'survey'); write.csv(nhanes, row.names = FALSE)"
    if shutil.which("Rscript"):
        written = subprocess.run(["Rscript", "-e", program], capture_output=True, text=True)
        if written.returncode == 0:
            return pd.read_csv(io.StringIO(written.stdout)).dropna()
    return pytest.skip("needs the nhanes data of R's survey package")


def fitted(name, design, terms):
    data, lone = data_of(name), design == "lone_cluster"
    if lone:
        data = data[(data.SDMVSTRA != 75) | (data.SDMVPSU == 1)]
    options = {"weights": "WTMEC2YR", "cluster": None if design == "strata" else "SDMVPSU"}
    message = r"only one cluster in 1 of the \d+ strata \(75\)"
    with pytest.warns(bs.DataWarning, match=message) if lone else nullcontext():
        return bs.Seroprevalence(f"HI_CHOL ~ {terms}", data, strata="SDMVSTRA", **options).fit()


@pytest.mark.parametrize("design", ["clusters_in_strata", "strata", "lone_cluster"])
@pytest.mark.parametrize("name", ["simulated", "nhanes"])
def test_agrees_with_svyglm_and_svyby(name, design):
    expected = FIGURES[name][design]
    fit = fitted(name, design, "C(race) + agecat + RIAGENDR")
    assert_allclose(fit.coefficients()["estimate"], expected["coefficients"], rtol=1e-5)
    assert_allclose(fit.coefficients()["se"], expected["se"], rtol=1e-4)
    assert f"design effect {expected['design_effect']:.2f}" in fit.summary()
    if design != "strata":
        assert f"strata; {expected['df']} degrees of freedom" in fit.summary()

    table = fit.prevalence_table()
    theirs = pd.DataFrame(expected["table"], columns=["estimate", "se", "lower", "upper"])
    assert_allclose(table[["estimate", "se"]], theirs[["estimate", "se"]], rtol=1e-5)
    # Unlike R's, our limits are never narrower than those of a simple random sample.
    capped = theirs.se**2 < theirs.estimate * (1 - theirs.estimate) / table.tested
    ours, limits = table[["lower", "upper"]], theirs[["lower", "upper"]]
    assert_allclose(ours[~capped], limits[~capped], rtol=0.01)
    assert ((ours.lower < limits.lower) & (ours.upper > limits.upper))[capped].all()

    by_race = fitted(name, design, "C(race)").prevalence().table()
    assert_allclose(by_race[["estimate", "se"]], theirs[table.variable == "race"].iloc[:, :2], 1e-4)
