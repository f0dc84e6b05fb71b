"""Blocks that share one σ act as a single block would."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import bayessplines as bs
from bayessplines._terms.term import Smooth


@pytest.fixture
def shared(monkeypatch, people):
    monkeypatch.setattr(Smooth, "sd_name", property(lambda smooth: "s(age)"))
    return bs.Seroprevalence("seropositive ~ s(age, bs='tp', by=sex, k=6)", people)


def test_reml_agrees_with_one_block_that_holds_both(shared):
    from bayessplines._fitting.laplace import Laplace
    from bayessplines._fitting.newton import Problem

    built, fit = shared._built[0], shared.fit()
    layout = built.design.layout
    first, second = layout.blocks
    between = np.zeros((1, second.start - first.span.stop))
    whole = replace(first, penalties=np.hstack([first.penalties, between, second.penalties]))
    single = Laplace(Problem.flat(built.likelihood, replace(layout, blocks=(whole,))))
    found = single.minimize(np.zeros(1)).point
    assert list(fit.smooths().index) == ["s(age)"]
    assert fit.score == pytest.approx(found.value, abs=1e-6)
    assert fit.smooths()["edf"].item() == pytest.approx(found.mode.edf.sum() - 2, abs=1e-3)


def test_the_posterior_has_one_sd_near_the_reml_one(shared):
    bayes = shared.fit("bayes", sampler="importance", draws=500, seed=1)
    assert_allclose(bayes.smooths()["sd"], shared.fit().smooths()["sd"], rtol=0.25)
