import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from support import jacobian

import bayessplines as bs
from bayessplines._engines.direct import DirectDensity
from bayessplines._engines.fitting import posterior_mode
from bayessplines._engines.prior import Prior

DATA = bs.datasets.simulate_serosurvey(400, seed=1).round({"age": 0}).query("age > 0")


def density_of(model, priors=None):
    built = model._built[0]
    prior = Prior.of(built.design.layout, priors)
    return DirectDensity.of(posterior_mode(built.likelihood, prior), prior), built, prior


@pytest.mark.parametrize(
    ("terms", "link", "on_sd", "plain"),
    [
        ("s(age, k=5) + re(sex)", "logit", bs.priors.HalfStudentT(4, 2), stats.t(4, scale=2)),
        ("s(age, k=5) + re(sex, sp=3)", "cloglog", bs.priors.HalfNormal(2), stats.norm(0, 2)),
        ("s(age, bs='age', k=7, by=sex)", None, bs.priors.HalfNormal(2), stats.norm(0, 2)),
        (
            "s(age, k=4) + s(age, sex, bs='fs', k=3)",
            "probit",
            bs.priors.Exponential(2),
            stats.expon(0, 2),
        ),
    ],
)
def test_it_is_likelihood_times_prior_times_jacobian(terms, link, on_sd, plain):
    formula = f"seropositive ~ {terms}"
    model = bs.Seroprevalence(formula, DATA, link) if link else bs.Catalytic(formula, DATA)
    layout = model._built[0].design.layout
    priors = {layout.penalty_names[j]: on_sd for j in layout.estimated}
    density, built, prior = density_of(model, priors | {"Intercept": bs.priors.Normal(1, 0.5)})

    def natural(x):
        found = density.expand(x)
        return np.concatenate([found["theta"], np.log(found["sd"][layout.free])])

    constants, (precision, mean) = [], prior.gaussian()
    for x in np.random.default_rng(0).normal(size=(3, density.size)):
        (logp, gradient), (theta, sd) = density.logp(x), density.expand(x).values()
        assert_allclose(gradient, jacobian(lambda y: density.logp(y)[0], x), atol=1e-5)
        expected = (
            built.likelihood.value(theta) + (plain.logpdf(sd) + np.log(sd))[layout.free].sum()
        )
        spread = (precision + sd**-2 @ layout.penalties) ** -0.5
        expected += stats.norm.logpdf(theta, mean, spread).sum()
        constants.append(logp - expected - np.linalg.slogdet(jacobian(natural, x))[1])
    assert_allclose(constants, constants[0], atol=1e-5)


def test_other_models_are_compiled():
    assert density_of(bs.Catalytic("seropositive ~ 1", DATA, seroreversion=0.01))[0] is None
    assert density_of(bs.Seroprevalence("seropositive ~ s(age, bs='ad', k=8)", DATA))[0] is None
