"""Agreement with R. Each case names the package and version that gave its figures.

Most of the mgcv cases in peers.json need ../shared. Those in mgcv.json, from mgcv.R, do not.
"""

import json
import re
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import load

import bayessplines as bs

CASES = [
    case
    for name in ("peers.json", "mgcv.json")
    for case in json.loads(Path(__file__).with_name(name).read_text())
]


@pytest.mark.filterwarnings("ignore::bayessplines.BasisWarning")
@pytest.mark.parametrize("case", CASES, ids=lambda c: f"{c['data']} {c['formula']} {c.get('fit')}")
def test_agrees_with_r(case):
    # mgcv's s(age) is a thin-plate spline.
    formula = re.sub(r"s\(age(?![^)]*bs=)(?=[,)])", "s(age, bs='tp'", case["formula"])
    model = getattr(bs, case["model"])(formula, load(case["data"]), **case.get("options", {}))
    fit, expect = model.fit(**case["fit"]), dict(case["expect"])
    assert fit.diagnostics.converged
    for name, tolerance in (("edf", 0.02), ("score", 1e-6), ("loglik", 1e-3)):
        if name in expect:
            assert getattr(fit, name) == pytest.approx(expect.pop(name), abs=tolerance)

    at, term = expect.pop("at", None), expect.pop("term", None)
    for name in {"predictor", "effect"} & expect.keys():
        table = (fit.predict(at) if name == "predictor" else fit.term(term, at)).table()
        assert_allclose(table["estimate"], expect.pop(name), atol=0.005)
        if f"{name}_se" in expect:
            assert_allclose(table["se"], expect.pop(f"{name}_se"), rtol=0.01)

    table = fit.coefficients()
    for name, value in expect.pop("coefficients", {}).items():
        assert abs(table.loc[name, "estimate"] - value) < 0.01 * table.loc[name, "se"]
    for name, value in expect.pop("se", {}).items():
        assert table.loc[name, "se"] == pytest.approx(value, rel=0.01)
    for name, value in expect.pop("p_values", {}).items():
        assert np.log(fit.smooths().loc[name, "p_value"] / value) == pytest.approx(0, abs=0.02)
    assert not expect, "the case has figures that nothing checked"
