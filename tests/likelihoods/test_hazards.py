"""The partial and the integrated-hazard likelihoods: on paper, and against plain loops."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from support import check_derivatives, jacobian

import bayessplines as bs

pytestmark = pytest.mark.filterwarnings(
    "ignore::bayessplines.ExtrapolationWarning", "ignore:.*at the very time of the event"
)
TERMS = "marker(onset, k=3) + since(onset, k=4) + tv(x, k=3) + offset(z / 3) + g"


def by_hand(ties, r):
    """Log-likelihood, score and information for the six rows below, with r = exp(β).

    At time 2, rows with x = 1, 0, 1, 0, 1 are at risk, and x = 1 dies. At time 5, x = 0, 1, 0, 1
    are, one of them entering at 2, and x = 0 and 1 die together. At time 9 one row is left.
    """
    second = (2 * r + 2, 2 * r) if ties == "breslow" else (1.5 * r + 1.5, 1.5 * r)
    sums = [(3 * r + 2, 3 * r), (2 * r + 2, 2 * r), second]
    loglik = 2 * np.log(r) - sum(np.log(total) for total, _ in sums)
    means = np.array([exposed / total for total, exposed in sums])
    return loglik, 2 - means.sum(), (means * (1 - means)).sum()


@pytest.mark.parametrize("ties", ["efron", "breslow"])
def test_a_case_worked_on_paper(ties):
    rows = [
        (0, 5, 1, 0),
        (0, 2, 1, 1),
        (2, 9, 1, 1),
        (0, 5, 1, 1),
        (0, 4, 0, 1),
        (0, 5, 0, 0),
        (0, 3, 1, None),
    ]
    data = pd.DataFrame(rows, columns=["entry", "exit", "event", "x"])
    with pytest.warns(bs.DataWarning, match="Dropped 1"):
        model = bs.Cox("Surv(entry, exit, event) ~ x", data, ties)
    built = model._built[0]
    unit = built.design.linear_coefficients()[1].dense.item()
    for beta in (0.0, 0.7):
        at = built.likelihood.derivatives(np.array([beta / unit]))
        ours = at.value, at.gradient.item() / unit, at.information.dense.item() / unit**2
        assert ours == pytest.approx(by_hand(ties, np.exp(beta)))
    # The score is zero where 2 = 3r/(3r + 2) + 2r/(r + 1), that is, where 3r² - 3r - 4 = 0.
    ratio = model.fit().coefficients(exponentiate=True).loc["x", "estimate"]
    assert ratio == pytest.approx((3 + np.sqrt(57)) / 6)


def cohort(seed, n=40):
    """Tied times, late entry, markers before entry and after exit, weights and strata."""
    rng = np.random.default_rng(seed)
    entry = rng.integers(0, 3, n) * 1.0
    exit = entry + rng.integers(1, 9, n)
    return pd.DataFrame(
        {
            "entry": entry,
            "exit": exit,
            "event": rng.random(n) < 0.8,
            "onset": np.where(rng.random(n) < 0.3, np.nan, rng.integers(0, 14, n) / 2),
            "x": rng.normal(size=n),
            "z": rng.normal(size=n),
            "g": np.array(["a", "b"])[np.arange(n) % 2],
            "s": np.arange(n) // 2 % 2,
            "w": rng.integers(1, 4, n),
            "site": np.arange(n) % 55,
        }
    )


def predictor(model, theta, data, time):
    form = model.mixed_form(data.assign(time=time))
    names = model._built[0].design.layout.parameter_names
    eta = form.offset + form.X.to_numpy() @ theta[[names.index(name) for name in form.X]]
    for term, z in form.Z.items():
        eta += z @ theta[[i for i, name in enumerate(names) if name.startswith(f"{term}.random")]]
    return eta


@given(st.integers(0, 100), st.sampled_from(["efron", "breslow"]))
def test_partial_likelihood_against_a_loop_over_risk_sets(seed, ties):
    data = cohort(seed)
    model = bs.Cox(f"Surv(entry, exit, event) ~ {TERMS} + strata(s)", data, ties, weights="w")
    built, w, expected = model._built[0], model._state.data.weights, 0
    theta = np.random.default_rng(seed).normal(0, 0.5, built.design.size)
    for (t, s), dead in data[data.event].groupby(["exit", "s"]).groups.items():
        eta = predictor(model, theta, data, t)
        risk = w * np.exp(eta)
        at_risk = risk[(data.entry < t) & (t <= data.exit) & (data.s == s)].sum()
        fractions = np.arange(len(dead)) / len(dead) * (ties == "efron")
        expected += (
            w[dead] @ eta[dead]
            - w[dead].mean() * np.log(at_risk - fractions * risk[dead].sum()).sum()
        )
    assert built.likelihood.value(theta) == pytest.approx(expected)
    check_derivatives(built.likelihood, theta)
    scores = built.likelihood.scores(theta).dense
    assert_allclose(scores.sum(axis=0), built.likelihood.derivatives(theta).gradient, atol=1e-9)


def intervals(seed, n=40):
    """A third of the events are known only to an interval."""
    data = cohort(seed, n)
    left = np.where(
        data.event & (data.index % 3 == 0), (data.entry + data.exit) / 2 - 0.2, data.exit
    )
    return data.assign(left=left, right=data.exit.where(data.event))


@pytest.mark.parametrize("seed", range(4))
def test_integrated_hazard_against_quadrature(seed):
    data, cuts = intervals(seed), [1.2, 2, 3.7, 6]
    formula = "Interval(left, right, entry=entry) ~ marker(onset, k=3) + x + offset(z)"
    model = bs.PiecewiseExponential(formula, data, cuts=cuts, baseline="time", counts="w")
    built = model._built[0]
    theta = np.random.default_rng(seed).normal(0, 0.5, built.design.size)
    baseline = model.mixed_form(predictor="baseline")
    log_baseline = baseline.offset + baseline.X.to_numpy() @ theta[-2:]

    grid = np.arange(0.05, 10, 0.1)  # every break is a multiple of 0.1, so this is exact
    cell = np.minimum(np.searchsorted(model.edges, grid), 5) - 1
    hazard = np.exp(
        np.array([predictor(model, theta, data, t) for t in grid]).T + log_baseline[cell]
    )

    def integral(a, b):
        return 0.1 * (
            hazard * ((a.to_numpy()[:, None] < grid) & (grid < b.to_numpy()[:, None]))
        ).sum(axis=1)

    at_exit = hazard[np.arange(40), np.searchsorted(grid, data.exit) - 1]
    ending = np.where(data.left == data.right, at_exit, -np.expm1(-integral(data.left, data.exit)))
    expected = data.w * (np.log(np.where(data.event, ending, 1)) - integral(data.entry, data.left))
    assert_allclose(built.likelihood.pointwise(theta[None])[0], expected)


@pytest.fixture(params=["x", f"{TERMS} + strata(s) + re(site)"])
def piecewise(request):
    formula = f"Interval(left, right, entry=entry) ~ {request.param}"
    built = bs.PiecewiseExponential(formula, intervals(1, 110), cuts=5, counts="w")._built[0]
    return built.likelihood, np.random.default_rng(0).normal(0, 0.3, built.design.size)


def test_integrated_hazard_derivatives(piecewise):
    likelihood, theta = piecewise
    check_derivatives(likelihood, theta)
    scores = likelihood.scores(theta)
    ours = scores(np.eye(len(theta))) - scores.offset
    assert_allclose(ours.T, jacobian(lambda x: likelihood.pointwise(x[None])[0], theta), atol=1e-6)
