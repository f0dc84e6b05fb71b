import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from support import check_derivatives, check_gradient

import bayessplines as bs
from bayessplines._likelihoods.links import LINKS

INVERSES = {
    "logit": lambda eta: 1 / (1 + mpmath.exp(-eta)),
    "probit": mpmath.ncdf,
    "cloglog": lambda eta: -mpmath.expm1(-mpmath.exp(eta)),
}


def built(counts, link, overdispersion=False):
    formula = "Counts(pos, total) ~ s(age, bs='tp', k=5) + re(age)"
    model = bs.Seroprevalence(formula, counts, link, overdispersion=overdispersion)
    own = model._for_bayes()
    return own.likelihood, np.random.default_rng(1).normal(0, 0.3, own.design.size)


@pytest.mark.parametrize("link", LINKS)
def test_links_in_the_tails(link):
    etas = np.array([-35.0, -8, -0.3, 0, 2, 6 if link == "cloglog" else 35])
    with mpmath.workdps(400):
        exact = [INVERSES[link](mpmath.mpf(eta)) for eta in etas]
        expected = [
            [float(mpmath.log(x)) for x in side] for side in (exact, [1 - p for p in exact])
        ]
    assert_allclose(LINKS[link].logs(etas), expected, rtol=1e-12)
    p, q, slope = LINKS[link].shares(etas)
    assert_allclose([p, q, slope], [*np.exp(expected), LINKS[link].slope(etas)], rtol=1e-11)
    far = np.array([-1e4, 1e4])
    assert np.isfinite([*LINKS[link].logs(far), *LINKS[link].rates(far)]).all()


@pytest.mark.parametrize("link", LINKS)
@pytest.mark.parametrize("overdispersion", [False, True])
def test_derivatives(counts, link, overdispersion):
    check_derivatives(*built(counts, link, overdispersion))


@pytest.mark.parametrize("link", LINKS)
@pytest.mark.parametrize("overdispersion", [False, True])
def test_gradient_far_from_the_mode(counts, link, overdispersion):
    likelihood, theta = built(counts, link, overdispersion)
    check_gradient(likelihood, -3 * theta)


def test_values_are_those_of_scipy(counts):
    likelihood, theta = built(counts, "probit")
    p = stats.norm.cdf(likelihood.predictor(theta))
    expected = stats.binom.logpmf(counts.pos, counts.total, p)
    assert_allclose(likelihood.pointwise(theta[None])[0, likelihood.distinct_unit], expected)
    assert likelihood.value(theta) == pytest.approx(expected.sum())

    likelihood, theta = built(counts, "probit", overdispersion=True)
    p, kappa = (
        stats.norm.cdf(likelihood.predictor(theta)),
        np.exp(-likelihood.logit_correlation(theta)),
    )
    expected = stats.betabinom.logpmf(counts.pos, counts.total, kappa * p, kappa * (1 - p))
    assert_allclose(likelihood.pointwise(theta[None])[0], expected)
