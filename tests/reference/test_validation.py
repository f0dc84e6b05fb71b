"""A model of rotterdam tried on gbsg, against what validation.R gets from R."""

import json
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayessplines as bs

R = json.loads(Path(__file__).with_name("validation.json").read_text())


@cache
def model():
    terms = "age + meno + C(size, reference='<=20') + grade + log(nodes + 1) + hormon"
    gbsg = bs.datasets.load("gbsg").rename(columns={"rfstime": "rtime", "status": "recur"})
    gbsg["size"] = pd.cut(gbsg["size"], [0, 20, 50, np.inf], labels=["<=20", "20-50", ">50"])
    return bs.Cox(f"Surv(rtime, recur) ~ {terms}", bs.datasets.load("rotterdam")).fit(), gbsg


def test_the_measures_are_those_of_concordance_and_of_risk_regression():
    fit, gbsg = model()
    table = fit.validate(gbsg, [365, 1095, 1826]).table().set_index("measure")
    for name in ("concordance", "auc", "brier", "brier_null", "brier_skill"):
        assert_allclose(table.loc[[name], "estimate"], R[name], atol=1e-8)
    assert table.loc["concordance", "se"] == pytest.approx(R["concordance_se"][0], rel=1e-8)
    # riskRegression divides by n - 1, and takes the censoring curve's influence to first order.
    for name in ("auc", "brier", "brier_null"):
        assert_allclose(table.loc[name, "se"], R[f"{name}_se"], atol=3e-5)


def test_the_limits_of_survival_are_those_of_survfit():
    fit, gbsg = model()
    table = fit.survival(1826, gbsg).table()[:5]
    expected = [R[f"survival{part}"] for part in ("", "_se", "_lower", "_upper")]
    assert_allclose(table[["estimate", "se", "lower", "upper"]].T, expected, atol=1e-8)


def test_scaled_schoenfeld_residuals():
    table = model()[0].schoenfeld_residuals().set_index("time")
    assert_allclose(table.loc[R["schoenfeld_times"], "age"], R["schoenfeld_age"], rtol=1e-6)
    assert_allclose((table**2).sum(), R["schoenfeld_squares"], rtol=1e-6)
