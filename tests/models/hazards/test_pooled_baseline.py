"""What a hazard fit gives away, and how close its curves stay, once saved without its rows."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from storage.saved_files import array_of, is_array, places, reloaded, unpack

import bayessplines as bs


def patients(n=300):
    """Simulated. No two share a time or a value of x."""
    rng = np.random.default_rng(4)
    x, centre = rng.normal(size=n), np.arange(n) % 30
    t, lost = rng.exponential(np.exp(-x / 2 - np.sin(centre))), rng.uniform(0, 6, n)
    arm = rng.integers(0, 2, n)
    return pd.DataFrame(
        {"t": np.minimum(t, lost), "e": t < lost, "x": x, "centre": centre, "arm": arm}
    )


def numbers_in(path):
    contents, arrays = unpack(path)
    nodes = [holder[key] for holder, key in places(contents)]
    held = [array_of(node, arrays).ravel() for node in nodes if is_array(node)]
    return np.concatenate([[node for node in nodes if isinstance(node, float)], *held])


def test_successive_jumps_give_away_neither_covariates_nor_times(tmp_path):
    """With no censoring, the risk set's total falls at each jump by one person's exp(βx)."""
    data = patients().assign(e=True)
    fit = bs.Cox("Surv(t, e) ~ x", data).fit()
    beta = fit.coefficients()["estimate"].item()

    def recovered(rows):
        loaded = reloaded(fit, tmp_path, rows=rows)
        times = array_of(*(lambda c, a: (c["edges"], a))(*unpack(tmp_path / "saved.fit")))[1:]
        at_risk = 1 / np.diff(loaded.baseline(times).estimate, prepend=0)
        falls = -np.diff(at_risk)
        x = np.log(falls[falls > 1e-9]) / beta
        return [
            np.isclose(truth.to_numpy()[:, None], found, rtol=1e-6, atol=0).any(axis=1).sum()
            for truth, found in ((data.x, x), (data.t, times))
        ]

    assert min(recovered(rows=True)) >= 295
    assert recovered(rows=False) == [0, 0]


@pytest.mark.parametrize(
    ("terms", "options"),
    [
        ("x", {}),
        ("x + strata(arm)", {"cluster": "centre"}),
        ("tv(x, k=3, sp=1)", {"time_grid": 12}),
        ("tv(x, k=3, sp=1)", {}),
    ],
)
def test_cox_curves_stay_close_and_no_time_is_kept(terms, options, tmp_path):
    data = patients()
    fit = bs.Cox(f"Surv(t, e) ~ {terms}", data, **options).fit()
    bare = reloaded(fit, tmp_path, rows=False)
    assert np.isin(data.t, numbers_in(tmp_path / "saved.fit")).sum() <= 4  # ends, and knots
    rows, times = {"x": [-1, 1], "arm": [0, 1]}, np.linspace(0.2, 2, 10)
    for name in ("survival", "restricted_mean"):
        ours, theirs = (getattr(each, name)(times, rows).table() for each in (bare, fit))
        gaps = abs(ours.estimate - theirs.estimate) / theirs.se
        assert gaps.max() < 1 and gaps.median() < 0.25
        assert np.median(abs(ours.se / theirs.se - 1)) < 0.05


def test_times_that_many_share_are_kept_exactly(tmp_path):
    data = patients(600).assign(t=lambda d: np.ceil(d.t).clip(0, 3))
    fit = bs.Cox("Surv(t, e) ~ x", data, cluster="centre").fit()
    bare = reloaded(fit, tmp_path, rows=False)
    assert_allclose(*(each.survival([1, 2, 3], {"x": 1}).table() for each in (bare, fit)))


@pytest.mark.filterwarnings("ignore::bayessplines.DataWarning")
@pytest.mark.parametrize("large", [0, 200])
def test_a_stratum_with_few_events_keeps_no_baseline(large, tmp_path):
    data = patients().assign(pair=lambda d: np.where(d.index < large, 0, d.index // 2))
    fit = bs.Cox("Surv(t, e) ~ x + strata(pair)", data).fit()
    bare = reloaded(fit, tmp_path, rows=False)
    assert np.isin(data.t, numbers_in(tmp_path / "saved.fit")).sum() <= 1
    assert len(bare._state.setup.keys) <= max(large, 1)
    assert bare.coefficients().equals(fit.coefficients())
    small = {"x": 0, "pair": bare._state.setup.strata.labels[-1]}
    for ask in (bare.survival, bare.restricted_mean, bare.quantile):
        with pytest.warns(bs.ExtrapolationWarning, match="too few events"):
            assert np.isnan(ask(0.5, small).estimate)


def test_default_cuts_do_not_keep_the_times_of_a_small_study(tmp_path):
    data = patients(55)
    model = bs.PiecewiseExponential("Surv(t, e) ~ x", data)
    fit = model.fit()
    assert np.isin(data.t[data.e], model.edges).all()
    bare = reloaded(fit, tmp_path, rows=False)
    assert np.isin(data.t, numbers_in(tmp_path / "saved.fit")).sum() <= 1
    ours, theirs = (each.survival([0.3, 1, 2], {"x": 0}).table() for each in (bare, fit))
    assert (abs(ours.estimate - theirs.estimate) < 0.1 * theirs.se).all()
