"""Each basis against its textbook definition, written out plainly."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.integrate import trapezoid

import bayessplines as bs
from bayessplines._terms.bases import BASES
from bayessplines._terms.sample import Sample

CURVES = sorted(BASES.keys() - {"const", "cc"})
RNG = np.random.default_rng(0)
X = np.sort(RNG.gamma(3, 4, 150))
DATA = pd.DataFrame({"x": X, "y": RNG.integers(0, 2, 150)})


def form(options, at=None, **more):
    return bs.Seroprevalence(f"y ~ s(x, {options})", DATA).mixed_form(at, **more)


def columns(options, at=None, **more):
    own = form(options, at, **more)
    return np.hstack([own.X.to_numpy(), *own.Z.values()])


def assert_same_prior(options, fixed, random):
    """Equal unpenalized spaces, and random parts that differ only by those and by a factor."""
    own = form(options)
    ours, (z,) = own.X.to_numpy(), own.Z.values()
    assert ours.shape == fixed.shape
    assert_allclose(ours @ np.linalg.lstsq(ours, fixed)[0], fixed, atol=1e-7)
    random = random - ours @ np.linalg.lstsq(ours, random)[0]
    assert_allclose(z @ z.T, random @ random.T * len(X) / (random**2).sum(), atol=1e-7)


@pytest.mark.parametrize("degree", [1, 2, 3])
def test_truncated_powers(degree):
    random = np.maximum(X[:, None] - [5, 9, 14, 20], 0) ** degree
    options = f"bs='tr', degree={degree}, knots=[5, 9, 14, 20]"
    assert_same_prior(options, np.vander(X / 10, degree + 1), random)


def test_steps_are_closed_on_the_right():
    knots = [float(X[30]), float(X[70]), float(X[100])]
    assert_same_prior(f"bs='step', knots={knots}", np.ones((150, 1)), 1.0 * (X[:, None] > knots))


def test_thin_plate_is_the_truncated_eigendecomposition():
    radial, line = np.abs(X[:, None] - X) ** 3, np.vander(X, 2)
    values, vectors = np.linalg.eigh(radial)
    leading = vectors[:, np.argsort(-np.abs(values))[:8]]
    allowed = leading @ np.linalg.svd(line.T @ leading)[2][2:].T
    root = np.linalg.cholesky(allowed.T @ radial @ allowed)
    assert_same_prior("bs='tp', k=8", line, radial @ allowed @ np.linalg.inv(root).T)


@pytest.mark.parametrize(
    "options", ["bs='tp'", "bs='cr'", "bs='ns'", "bs='bs', knots='quantile'", "bs='bs', knots=[8]"]
)
def test_bending_energy_is_a_multiple_of_the_identity(options):
    grid = np.linspace(X[0], X[-1], 20_001)
    (slopes,) = form(options, {"x": grid}, derivative="x").Z.values()
    second = np.gradient(slopes, grid, axis=0)
    energy = trapezoid(second[:, :, None] * second[:, None, :], grid, axis=0)
    assert_allclose(energy / energy[0, 0], np.eye(len(energy)), atol=1e-3)


def test_natural_spline_knots_are_at_quantiles():
    knots = np.quantile(X, [0.25, 0.5, 0.75]).tolist()
    assert_allclose(columns("bs='ns', k=5"), columns(f"bs='ns', knots={knots}"), atol=1e-9)


def test_adaptive_with_equal_penalties_is_the_p_spline():
    adaptive = form("bs='ad', k=15")
    assert_allclose(sum(adaptive.penalties["s(x)"]), np.eye(13))
    assert_same_prior("bs='ps', k=15", adaptive.X.to_numpy(), adaptive.Z["s(x)"])


@pytest.mark.parametrize("basis", CURVES)
def test_sigma_is_the_typical_departure_from_the_fixed_part(basis):
    own = form(f"bs='{basis}', k=10")
    fixed, random = own.X.to_numpy(), own.Z["s(x)"]
    assert fixed.shape[1] + random.shape[1] == 10
    assert_allclose(fixed.T @ fixed / len(X), np.eye(fixed.shape[1]), atol=1e-9)
    assert_allclose(fixed.T @ random, 0, atol=1e-8)
    assert (random**2).sum(axis=1).mean() == pytest.approx(1)


@pytest.mark.filterwarnings("ignore::bayessplines.ExtrapolationWarning")
@pytest.mark.parametrize("basis", [name for name in CURVES if name != "step"])
def test_derivative_and_linear_extension(basis):
    options, grid = f"bs='{basis}'", np.linspace(-10, 70, 50)
    slopes = columns(options, {"x": grid}, derivative="x")
    up, down = (columns(options, {"x": grid + h}) for h in (1e-5, -1e-5))
    assert_allclose(slopes, (up - down) / 2e-5, atol=1e-6)
    assert_allclose(slopes[[0, -1]], slopes[[1, -2]])


@given(st.lists(st.integers(1, 6), min_size=2, max_size=12))
def test_quantiles_count_a_row_as_its_total(totals):
    values, shares = np.arange(len(totals)) ** 2.0, np.linspace(0, 1, 9)
    expected = np.quantile(np.repeat(values, totals), shares)
    assert_allclose(Sample.of(values, np.array(totals)).quantiles(shares), expected)


def test_heavy_ties_do_not_make_knots_coincide():
    data = DATA.assign(x=np.where(np.arange(150) < 100, 0, X))
    assert bs.Seroprevalence("y ~ s(x, bs='ns')", data).fit().diagnostics.converged


def test_a_cycle_repeats_smoothly_and_its_penalty_is_the_bending_energy():
    options, grid = "bs='cc', k=7, knots=[0, 12]", np.linspace(0, 12, 20_001)
    for more in ({}, {"derivative": "x"}):
        here, later = (columns(options, {"x": grid[::500] + shift}, **more) for shift in (0, -36))
        assert_allclose(here, later, atol=1e-9)
    (slopes,) = form(options, {"x": grid}, derivative="x").Z.values()
    second = np.gradient(slopes, grid, axis=0)
    assert_allclose(second[0], second[-1], atol=0.01)
    energy = trapezoid(second[:, :, None] * second[:, None, :], grid, axis=0)
    assert_allclose(energy / energy[0, 0], np.eye(5), atol=1e-3)
    # The quicker way, for many values, is the same function.
    assert_allclose(
        columns(options, {"x": grid + 30})[::500],
        columns(options, {"x": grid[::500] + 6}),
        atol=1e-9,
    )


def test_a_cycle_without_its_ends_warns_that_december_is_january():
    months = {"month": np.arange(120) % 12 + 1, "y": np.arange(120) % 7 < 3}
    with pytest.warns(bs.BasisWarning, match=r"1 to 12.*same point.*knots=\[0.5, 12.5\]"):
        bs.Seroprevalence("y ~ s(month, bs='cc')", months)
    with pytest.raises(bs.FormulaError, match="two ends"):
        bs.Seroprevalence("y ~ s(month, bs='cc', knots=[12])", months)
