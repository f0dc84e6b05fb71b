"""Cox fits, survfit curves and cox.zph tests, against the figures that survival.R gets from R."""

import json
from pathlib import Path

import pytest
from numpy.testing import assert_allclose

import bayessplines as bs

CASES = json.loads(Path(__file__).with_name("survival.json").read_text())


@pytest.mark.parametrize("case", CASES, ids=lambda c: f"{c['formula']} {c.get('options')}")
def test_agrees_with_the_survival_package(case):
    data = bs.datasets.load(case["data"])
    if case["data"] == "veteran":
        data = data.assign(
            count=1 + data.age % 3,
            share=data.age * data.age.sum() / (data.age**2).sum(),
            site=data.age // 3,
        )
    fit = bs.Cox(case["formula"], data, **case.get("options", {})).fit("pl")
    assert fit.loglik == pytest.approx(case["loglik"], abs=1e-6)
    assert_allclose(fit.coefficients()["estimate"], case["coefficients"], rtol=1e-6)
    assert_allclose(fit.coefficients()["se"], case["se"], rtol=1e-6)

    table = fit.survival(case["times"], case["newdata"], given=case.get("given")).table()
    assert_allclose(table["estimate"], case["survival"], atol=1e-7)
    assert_allclose(table["se"], case["survival_se"], atol=1e-7)
    # With a robust variance our test is robust, and cox.zph is not: see test_weights.py.
    robust = {"weights", "cluster"} & set(case.get("options", {}))
    for transform, statistics in ({} if robust else case["zph"]).items():
        assert_allclose(
            fit.proportional_hazards_test(transform)["statistic"], statistics, rtol=1e-5
        )
    if "martingale" in case:
        assert_allclose(fit.residuals()[:5], case["martingale"], atol=1e-6)
    if "loglik_tripled" in case:
        tripled = bs.Cox(
            case["formula"], data.assign(share=3 * data.share), **case["options"]
        ).fit()
        assert tripled.loglik == pytest.approx(case["loglik_tripled"], abs=1e-5)
        assert_allclose(tripled.survival(case["times"], case["newdata"]).table()["se"], table["se"])
