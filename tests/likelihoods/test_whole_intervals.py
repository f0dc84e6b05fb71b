"""Whole intervals, summed by their moments, against the same follow-up stored as episodes."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import bayessplines as bs
from bayessplines._likelihoods.integrated_hazard import WholeIntervalHazard
from bayessplines._models.hazards import interval_split

TERMS = [
    "tv(x, k=4)",
    "tv(x, k=4) + tv(g, bs='step', knots=[0.3, 0.55]) + z + offset(z / 3) + strata(h)",
    "tv(x, k=4) + marker(onset, k=4)",
    "since(onset, k=4)",
    "since(onset, k=4, by=g) + marker(onset, k=4, by=g) + z + strata(h)",
]


def cohort():
    """Simulated, with ties, weights, clusters and late entry."""
    rng, data = np.random.default_rng(1), bs.datasets.simulate_marker(300, seed=1)
    time = np.ceil(data["time"] * 100) / 100
    return data.assign(
        time=time,
        onset=data["onset"].round(2) - 0.005 * rng.integers(2, size=300) * (data["onset"] > 0.1),
        entry=(time * rng.choice([0, 0.4], 300)).round(2),
        x=rng.normal(size=300),
        z=rng.normal(size=300),
        g=rng.choice(["a", "b"], 300),
        h=rng.choice(["c", "d"], 300),
        w=rng.integers(1, 4, 300),
        family=np.arange(300) // 3,
    )


def readings(model):
    built = model._built[0]
    own, theta = built.likelihood, np.random.default_rng(2).normal(0, 0.2, built.design.size)
    whole, part = own.derivatives(theta), own.restricted(np.arange(100) % 4 > 0).derivatives(theta)
    found = [own.value(theta), own.scores(theta).dense]
    for each in (whole, part):
        found += [each.value, each.gradient, each.information.dense]
    if isinstance(model, bs.Cox):
        row = model._state.risk_sets(built.design).episodes.parent
        drifting = own.derivatives(theta, np.linspace(-1, 1, own.at_risk.risk_sets.n_cells))
        found += [np.bincount(row, own.martingale(theta), 300), *vars(own.jumps(theta)).values()]
        return [*found, drifting.gradient, drifting.information.dense]
    return [*found, own.pointwise(theta[None])]


@pytest.mark.filterwarnings("ignore::bayessplines.DataWarning")
@pytest.mark.parametrize("terms", TERMS)
@pytest.mark.parametrize(
    ("kind", "options"), [(bs.Cox, {"time_grid": 12}), (bs.PiecewiseExponential, {"cuts": 9})]
)
def test_they_give_the_same_likelihood(kind, options, terms, monkeypatch):
    def model(worthwhile):
        monkeypatch.setattr(interval_split, "WORTHWHILE", (worthwhile, 0))
        formula = f"Surv(entry, time, event) ~ {terms}"
        return kind(formula, cohort(), weights="w", cluster="family", **options)

    stored, split = model(np.inf), model(0)
    likelihood = split._built[0].likelihood
    assert isinstance(likelihood, WholeIntervalHazard) or likelihood.at_risk.whole_intervals
    for found, expected in zip(readings(split), readings(stored), strict=True):
        assert_allclose(found, expected, rtol=1e-9, atol=1e-9)
