import itertools

import mpmath as mp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats
from support import check_derivatives, check_gradient

import bayessplines as bs
from bayessplines._algebra.matrices import DesignMatrix
from bayessplines._data.times import EventTimes
from bayessplines._likelihoods.first_hitting import FirstHitting
from bayessplines._likelihoods.wiener import Wiener

GRID = list(
    itertools.product(
        [-30, -2, -0.05, 0, 0.05, 1, 30], [0.5, 3], [0.01, 1, 100], [1e-3, 0.3, 20, 2e3]
    )
)
KINDS = {  # entry, left and right, as multiples of the time
    "exact": (0, 1, 1),
    "right": (0, 1, np.inf),
    "left": (0, 0, 1),
    "interval": (0, 0.8, 1),
    "late": (0.5, 1, np.inf),
}


def one_row(kind, t):
    """A likelihood whose parameters are μ, log c and log v themselves."""
    predictors = tuple(DesignMatrix(np.ones((1, 1)), np.zeros(1), i, 3, 3) for i in range(3))
    times = EventTimes(*(np.array([t * x]) for x in KINDS[kind]))
    return FirstHitting(predictors, times, np.ones(1), np.zeros(1, int))


def exact(kind, mu, c, v, t):
    """The textbook formulas. Each difference is taken between tails that are small."""
    mu, c, v, t = map(mp.mpf, (mu, c, v, t))

    def tails(t, mu=mu):
        mirrored = mp.exp(2 * c * mu / v) * mp.ncdf(-(c + mu * t) / mp.sqrt(v * t))
        z = (c - mu * t) / mp.sqrt(v * t)
        return mp.ncdf(z) - mirrored, mp.ncdf(-z) + mirrored

    if kind == "exact":
        return mp.log(c) - mp.log(2 * mp.pi * v * t**3) / 2 - (c - mu * t) ** 2 / (2 * v * t)
    if kind == "interval":
        (s0, f0), (s1, f1) = tails(mp.mpf(0.8) * t, abs(mu)), tails(t, abs(mu))
        return min(2 * c * mu / v, 0) + mp.log(f1 - f0 if f1 < 0.5 else s0 - s1)
    return mp.log(tails(t)[kind == "left"] / (tails(t / 2)[0] if kind == "late" else 1))


@pytest.mark.parametrize("kind", KINDS)
def test_values_and_gradients_against_high_precision(kind):
    with mp.workdps(60):
        for mu, c, v, t in GRID:
            theta = np.array([mu, np.log(c), np.log(v)])
            at = one_row(kind, t).derivatives(theta)
            expected = exact(kind, mu, c, v, t)
            assert at.value == pytest.approx(float(expected), rel=1e-10, abs=1e-10)
            h = mp.mpf("1e-20")
            moved = [(mu + h, c, v), (mu, c * mp.exp(h), v), (mu, c, v * mp.exp(h))]
            gradient = np.array([float((exact(kind, *m, t) - expected) / h) for m in moved])
            assert_allclose(at.gradient, gradient, atol=1e-5 * (1 + np.abs(gradient).max()))
            assert np.isfinite(at.information.dense).all()


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("mu", [-3, -0.2, 0.2, 3])
def test_hessian_of_one_row(kind, mu):
    for v, t in itertools.product([0.1, 5], [0.05, 1, 8]):
        check_derivatives(one_row(kind, t), np.array([mu, 0.3, np.log(v)]), 1e-5)


@pytest.mark.parametrize("mu", [-0.7, 0.7])
def test_survival_is_the_integral_of_the_density(mu):
    process = Wiener(np.array(mu), np.log(1.3), np.log(2))

    def mass(a, b, power=0):
        return integrate.quad(lambda t: t**power * np.exp(process.log_density(t)), a, b)[0]

    assert np.exp(process.log_survival(2.0)) == pytest.approx(1 - mass(0, 2))
    assert np.exp(process.log_between(0.5, 4.0)) == pytest.approx(mass(0.5, 4))
    assert np.exp(process.log_reach()) == pytest.approx(mass(0, np.inf))
    if mu > 0:
        assert process.mean_beyond(2.0) == pytest.approx(mass(2, np.inf, 1) / mass(2, np.inf))
        wald = stats.invgauss(2 / (1.3 * mu), scale=1.3**2 / 2)
        assert process.log_density(2.0) == pytest.approx(wald.logpdf(2))


def test_a_far_tail():
    at = one_row("right", 20).derivatives(np.array([1, 0, np.log(0.01)]))
    assert at.value == pytest.approx(-909.5, abs=0.05)
    assert np.isfinite(at.gradient).all()


@pytest.mark.bayes
@pytest.mark.parametrize("kind", KINDS)
def test_the_samplers_and_pymc_have_one_row_s_gradient(kind):
    import pytensor
    import pytensor.tensor as pt

    likelihood, theta = one_row(kind, 20), pt.dvector()
    from bayessplines._pymc.graphs import first_hitting_logp

    value = first_hitting_logp(likelihood, theta[:1], theta[1:2], theta[2:]).sum()
    mode = pytensor.compile.Mode("py", None)
    graph = pytensor.function([theta], [value, pt.grad(value, theta)], mode=mode)
    points = [(1, 0.01), (-1, 0.01), (0, 1), (-5, 30), (0.02, 0.001), (8, 2)]
    for point in (np.array([mu, 0, np.log(v)]) for mu, v in points):
        check_gradient(likelihood, point)
        with np.errstate(all="ignore"):
            theirs = np.hstack(graph(point))
        ours = np.hstack(likelihood.value_and_gradient(point))
        assert_allclose(theirs, ours, atol=1e-7 * (1 + np.abs(ours).max()))


@pytest.fixture
def mixed():
    """Every kind of row, in a model with two predictors and a large re()."""
    data = bs.datasets.simulate_threshold(250, seed=0)
    ends = np.array(list(KINDS.values()))[np.arange(250) % 5] * data[["time"]].to_numpy()
    data = pd.concat([data, pd.DataFrame(ends, columns=["entry", "l", "r"])], axis=1)
    formula = "Interval(l, r, entry=entry) ~ s(z, k=4) + x1 + re(g)"
    built = bs.ThresholdRegression(
        formula, data.assign(g=np.arange(250) % 51), initial="x2 + s(x1, k=3)"
    )._built[0]
    return built.likelihood, np.random.default_rng(0).normal(0, 0.5, built.design.size)


def test_derivatives_of_a_whole_model(mixed):
    check_derivatives(*mixed)
