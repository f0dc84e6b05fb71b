import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from support import jacobian

import bayessplines as bs
from bayessplines._engines.fitting import posterior_mode
from bayessplines._engines.prior import Prior
from bayessplines._engines.scores import Scores
from bayessplines._likelihoods.binomial import Binomial

BY_AGE = "Counts(pos, total) ~ s(age, bs='age')"


def scores_of(model):
    built = model._built[0]
    prior = Prior.of(built.design.layout)
    return Scores(posterior_mode(built.likelihood, prior), prior), prior, built.likelihood


@pytest.mark.parametrize("options", [{}, {"age_band": 1, "sensitivity": (90, 100)}])
@pytest.mark.parametrize("terms", ["s(age, bs='age', k=8)", "s(age, k=8) + re(group)"])
def test_catalytic_shifts_are_only_a_change_of_variables(counts, terms, options):
    data = counts.assign(group=np.resize(list("abcdef"), len(counts)))
    scores, prior, likelihood = scores_of(
        bs.Catalytic(f"Counts(pos, total) ~ {terms}", data, **options)
    )
    assert any(stage.continues for stage in scores._stages)
    constants = []
    for point in np.random.default_rng(0).normal(size=(3, scores.size)):
        theta, log_sp, _, log_density = (part[0] for part in scores(point[None]))
        precision, mean = prior.gaussian()
        sd = (precision + np.exp(log_sp) @ prior.layout.penalties) ** -0.5
        expected = likelihood.value(theta) + stats.norm.logpdf(theta, mean, sd).sum()
        stretch = jacobian(lambda x: np.hstack(scores(x[None])[:2])[0], point)
        expected += prior.log_density(log_sp) + np.linalg.slogdet(stretch)[1]
        constants.append(log_density - expected)
    assert_allclose(constants, constants[0], atol=1e-5)


def test_shifts_straighten_a_large_survey(monkeypatch):
    """No one is under 6, so the data fix the childhood force's integral and not its shape."""
    age = np.arange(6.0, 19)
    data = {"age": age, "total": 100_000, "pos": np.round(300 + 25 * (age - 6) ** 2)}

    def spread():
        scores = scores_of(bs.Catalytic(BY_AGE, data))[0]
        points = np.random.default_rng(0).normal(size=(500, scores.size))
        return stats.iqr(scores(points)[3] + (points**2).sum(axis=1) / 2)

    straightened = spread()
    monkeypatch.setattr(Binomial, "level", lambda self, theta: None)
    assert straightened < spread() / 5
