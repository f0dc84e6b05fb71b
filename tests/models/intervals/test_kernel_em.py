import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats
from storage.saved_files import KEPT

import bayessplines as bs
from bayessplines._models.intervals import smoothed_em
from bayessplines._studies.truths.interval_rows import SURVIVAL, WEIBULL, seen

INF = np.inf
# Beta(a, a) on [-c, c] has variance c²/(2a + 1).
KERNELS = {
    "gaussian": stats.norm(),
    "epanechnikov": stats.beta(2, 2, -(5**0.5), 2 * 5**0.5),
    "biweight": stats.beta(3, 3, -(7**0.5), 2 * 7**0.5),
}
KERNEL, BANDWIDTH = st.sampled_from(list(KERNELS)), st.floats(0.3, 15)
ROWS = st.lists(
    st.tuples(st.integers(0, 12), st.sampled_from([0, 0.01, 1, 3, 7, INF])), min_size=1, max_size=20
).map(lambda rows: np.array([row for row in rows if row != (0, INF)] + [(2, 1)], dtype=float))


@given(st.lists(st.floats(0.5, 20), min_size=1, max_size=20), KERNEL, BANDWIDTH)
def test_exact_times_give_the_ordinary_kernel_estimate(times, kernel, h):
    estimate = bs.kernel_em(times, times, bandwidth=h, kernel=kernel, boundary="none")
    at = np.linspace(0, 25, 30)
    distance = (at[:, None] - times) / h
    density = KERNELS[kernel].pdf(distance).mean(axis=1) / h
    assert_allclose(estimate.density(at).estimate, density, atol=1e-10)
    assert_allclose(
        estimate.survival(at).estimate, KERNELS[kernel].sf(distance).mean(1), atol=1e-10
    )


@given(ROWS, KERNEL, BANDWIDTH)
def test_density_and_tail_sum_to_one_and_the_curves_agree(rows, kernel, h):
    estimate = bs.kernel_em(rows[:, 0], rows.sum(axis=1), bandwidth=h, kernel=kernel)
    at = np.linspace(0, estimate.end, 601)
    density = estimate.density(at).estimate
    assert np.trapezoid(density, at) + estimate.tail_mass == pytest.approx(1, abs=5e-4)
    first, middle, last = estimate.survival(at[::300]).estimate
    assert (first, last) == (pytest.approx(1), pytest.approx(estimate.tail_mass))
    assert 1 - middle == pytest.approx(np.trapezoid(density[:301], at[:301]), abs=5e-4)
    p = (1 - estimate.tail_mass) / 2
    assert estimate.survival(estimate.quantile(p).estimate).estimate == pytest.approx(
        1 - p, abs=1e-3
    )


@pytest.mark.parametrize("kernel", KERNELS)
def test_agrees_with_a_plain_iteration(kernel):
    data = bs.datasets.load("bcdeter").query("treat == 1").fillna(INF)
    x, h = np.arange(0.05, 48, 0.1), 3
    matrix = (data[["lower"]].to_numpy() < np.append(x, 99)) * 1.0
    matrix *= np.append(x, 99) < data[["upper"]].to_numpy()
    spread = sum(KERNELS[kernel].pdf((x[:, None] - y) / h) for y in (x, -x, 96 - x)) * 0.1 / h
    mass = np.ones(len(x) + 1)
    for _ in range(300):
        mass *= (matrix / (matrix @ mass)[:, None]).mean(axis=0)
        mass[:-1] = spread @ mass[:-1]
    estimate = bs.kernel_em("lower", "upper", data, bandwidth=h, kernel=kernel)
    assert_allclose(estimate.density(x).estimate, mass[:-1] / 0.1, rtol=0.004)
    assert estimate.tail_mass == pytest.approx(mass[-1], abs=5e-4)


def test_recovers_a_constant_hazard_from_a_large_study():
    subjects = bs.datasets.simulate_diary_study(20_000, seed=1)[0]
    estimate = bs.kernel_em("left", "right", subjects, draws=60)
    assert_allclose(estimate.hazard([30, 90, 150]).estimate, 0.01, rtol=0.1)
    median = estimate.quantile(0.5).table(0.99).iloc[0]
    assert 66 < median["lower"] < 100 * np.log(2) < median["upper"] < 73
    assert estimate.quantile(0.99).estimate[0] == INF
    with pytest.warns(bs.ExtrapolationWarning, match="ends at 300"):
        assert estimate.survival(400).estimate[0] == pytest.approx(np.exp(-3), abs=0.015)


def test_cross_validation_resolves_two_modes_in_any_unit():
    rng = np.random.default_rng(1)
    time = rng.normal(rng.choice([10, 30], 300), 1)
    left, right = time - rng.random(300), time + rng.random(300)
    estimate = bs.kernel_em(left, right)
    assert 0.2 < estimate.bandwidth < 0.9
    assert estimate.selection.set_index("bandwidth")["loglik"].idxmax() == estimate.bandwidth
    assert bs.kernel_em(7 * left[::-1], 7 * right[::-1]).bandwidth == pytest.approx(
        7 * estimate.bandwidth
    )


def test_cross_validation_is_fooled_neither_by_ties_nor_by_wide_intervals():
    rounded = np.random.default_rng(1).normal(20, 4, 500).round()
    assert bs.kernel_em(rounded, rounded).bandwidth >= 0.5
    # Left to itself, the likelihood would make this density flat, with a very narrow band.
    estimate = bs.kernel_em("lower", "upper", bs.datasets.load("bcdeter"), draws=100)
    median = estimate.quantile(0.5).table().iloc[0]
    assert estimate.bandwidth < 10
    assert median["upper"] - median["lower"] > 10


def test_bands_are_seeded_and_have_the_size_of_binomial_errors():
    data = seen("random", 400, np.random.default_rng(1))
    tables = [
        bs.kernel_em("left", "right", data, bandwidth=0.1, draws=100).survival(0.8).table()
        for _ in range(2)
    ]
    assert tables[0].equals(tables[1])
    assert 1 < tables[0].loc[0, "se"] / np.sqrt(0.25 / 400) < 2


def test_limits_hold_a_density_that_reweighting_alone_misses():
    times = WEIBULL.isf(SURVIVAL)
    truth = WEIBULL.pdf(times)
    data = seen("current-status", 200, np.random.default_rng(7_000_002))
    table = bs.kernel_em("left", "right", data, draws=120, seed=2).density(times).table()
    assert ((table["lower"] < truth) & (truth < table["upper"])).all()


@pytest.mark.parametrize("boundary", ["reflect", "none"])
def test_limits_have_width_where_there_are_no_events(boundary):
    times = np.linspace(1, 3, 50)
    estimate = bs.kernel_em(times, times, bandwidth=0.5, end=10, boundary=boundary, draws=200)
    # With no event in 50, Jeffreys' upper limit for the share is 0.049.
    assert 0.03 < estimate.survival(8).table().loc[0, "upper"] < 0.1
    assert estimate.density(8).table().loc[0, "upper"] > 1e-3


def test_a_saved_estimate_says_how_its_limits_were_made(tmp_path):
    bs.save(bs.kernel_em([1, 2], [3, 4], bandwidth=1, draws=40), tmp_path / "kernel.fit")
    assert "less smooth fits" in bs.load(tmp_path / "kernel.fit").summary()
    assert "a third of the" in bs.load(KEPT / "kernel_em_diary.fit").summary()


def test_the_hazard_is_undefined_once_no_one_is_left():
    estimate = bs.kernel_em([1, 2], [2, 4], bandwidth=1)
    with pytest.warns(bs.ExtrapolationWarning, match="No one is left"):
        assert np.isnan(estimate.hazard([1, 4]).estimate).tolist() == [False, True]


def test_needs_an_event():
    with pytest.raises(bs.DataError, match="no event"):
        bs.kernel_em([1, 2], [INF, INF], bandwidth=1)


def test_failure_to_converge_warns(monkeypatch):
    monkeypatch.setattr(smoothed_em, "_MOST_ROUNDS", 1)
    with pytest.warns(bs.ConvergenceWarning):
        assert not bs.kernel_em([1, 2], [3, 4], bandwidth=0.2).diagnostics.converged


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bandwidth": "cv"}, "at least 10 people"),
        ({"bandwidth": 0}, "above 0"),
        ({"bandwidth": "auto"}, "'cv' or a number"),
        ({"bandwidth": 1e-6}, "must lie between"),
        ({"kernel": "gauss"}, "gaussian"),
        ({"boundary": "mirror"}, "reflect"),
        ({"end": 3}, "no earlier"),
        ({"diary_weights": "counts"}, "diary="),
        ({"draws": 5}, "at least 40"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(bs.DataError, match=message):
        bs.kernel_em([1, 2], [3, 4], **{"bandwidth": 1} | options)
