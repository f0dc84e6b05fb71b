"""Agreement with R. Each case in peers.json names the package and version that gave its figures."""

import json
from pathlib import Path

import pytest
from numpy.testing import assert_allclose
from support import load

import bayessplines as bs

CASES = json.loads(Path(__file__).with_name("peers.json").read_text())


@pytest.mark.parametrize("case", CASES, ids=lambda case: f"{case['model']} {case['data']}")
def test_agrees_with_r(case):
    options, expect = case.get("options", {}), dict(case["expect"])
    estimate = getattr(bs, case["model"])(*case["formula"], data=load(case["data"]), **options)
    at = expect.pop("at")
    if case["model"] == "turnbull":
        assert estimate.loglik == pytest.approx(expect.pop("loglik"), abs=1e-5)
        assert_allclose(estimate.survival(at).estimate, expect.pop("survival"), atol=1e-6)
    else:
        assert_allclose(estimate.density(at).estimate, expect.pop("density"), rtol=0.02)
    assert not expect, "the case has figures that nothing checked"
