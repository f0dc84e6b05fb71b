"""Each path that only large data take, against the plain one that small data take."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from support import check_derivatives, full

import bayessplines as bs
from bayessplines._algebra import matrices
from bayessplines._algebra.matrices import PiecewiseMatrix, weighted_product
from bayessplines._algebra.totals import from_ends, running_total
from bayessplines._data.table import distinct_rows
from bayessplines._likelihoods.cell_ranges import CellRanges
from bayessplines._likelihoods.links import LINKS, Link
from bayessplines._models.intervals import smoothed_em
from bayessplines._terms import spline
from bayessplines._terms.bases import BASES
from bayessplines._terms.sample import Sample
from benchmarks.data import visits

pytestmark = pytest.mark.filterwarnings("ignore::bayessplines.BasisWarning")


@pytest.fixture(scope="module")
def survey():
    data = bs.datasets.simulate_serosurvey(12_000, seed=1)
    return data.assign(dose=np.random.default_rng(1).gamma(2, size=len(data)))


@pytest.fixture
def short_pieces(monkeypatch):
    monkeypatch.setattr(matrices, "_LEAST_MEAN_PIECE", 20)


def built(model):
    return model._built[0]


@pytest.mark.parametrize("basis", sorted(set(BASES) - {"const"}))
def test_polynomial_pieces_equal_b_splines(basis, survey):
    model = bs.Seroprevalence(f"seropositive ~ s(age, bs='{basis}', k=12)", survey[:500])
    curve, rng = built(model).design.predictors[0].smooths[0].basis.spline, np.random.default_rng(1)
    x = np.append(rng.uniform(-20, 90, spline._MANY), curve.breaks)
    x = curve._wrapped(x)
    plain = curve._by_b_splines(x, 0)
    assert_allclose(curve(x), plain, atol=1e-11)
    order, weights = np.argsort(x), rng.random(len(x))
    root = curve.condensed(x[order], weights[order])
    assert len(root) < 2000
    assert_allclose(root.T @ root, plain.T @ (weights[:, None] * plain), atol=1e-7)


@pytest.mark.parametrize(
    "terms",
    [
        "s(age, bs='ps', k=20)",
        "s(age, bs='cr', by=sex) + dose + offset(dose / 10)",
        "s(age, bs='step') + s(log(age), bs='bs', by=dose) - 1",
    ],
)
def test_columns_in_pieces_equal_dense_ones(terms, survey, short_pieces):
    model, rng = bs.Seroprevalence(f"seropositive ~ {terms}", survey), np.random.default_rng(1)
    quick, plain = (
        built(model).likelihood.predictor,
        built(model).design.columns(model._state.data.cells.points),
    )
    assert isinstance(quick, PiecewiseMatrix)
    theta, weights = rng.normal(size=(3, plain.size)), rng.normal(size=len(plain))
    assert_allclose(quick(theta), plain(theta), atol=1e-11)
    assert_allclose(quick.expanded().dense, plain.dense, atol=1e-11)
    assert_allclose(quick.transpose_product(weights), plain.transpose_product(weights), atol=1e-9)
    assert_allclose(full(quick.gram(weights)), full(plain.gram(weights)), atol=1e-9)


@pytest.mark.parametrize(
    ("model", "options"),
    [
        (bs.Seroprevalence, {}),
        (bs.Seroprevalence, {"link": "cloglog", "weights": "dose"}),
        (bs.Seroprevalence, {"sensitivity": (95, 100)}),
        (bs.Seroprevalence, {"age_band": 1}),
        (bs.Catalytic, {}),
        (bs.Catalytic, {"specificity": (198, 200)}),
    ],
)
def test_a_survey_is_fitted_alike_by_either_path(model, options, survey, short_pieces, monkeypatch):
    def table():
        fit = model("seropositive ~ s(age, bs='cr')", survey, **options).fit()
        return fit.prevalence([2, 10, 30, 55]).table(), fit.loglik

    quick = table()
    monkeypatch.setattr(matrices, "_LEAST_MEAN_PIECE", np.inf)
    monkeypatch.setattr(spline, "_MANY", np.inf)
    plain = table()
    assert_allclose(quick[0], plain[0], rtol=1e-5)
    assert quick[1] == pytest.approx(plain[1], abs=1e-4)


def test_catalytic_derivatives_in_pieces(survey, short_pieces):
    own = built(bs.Catalytic("seropositive ~ s(age, k=5)", survey))
    theta = np.random.default_rng(1).normal(0, 0.3, own.design.size)
    assert isinstance(own.likelihood.predictor.linearized(theta), PiecewiseMatrix)
    check_derivatives(own.likelihood, theta)


def test_the_logit_shortcut_equals_the_general_formula():
    eta = np.array([-800, -40, -3, -0.0, 0, 0.5, 40, 800])
    positives, negatives, link = np.arange(8.0), np.arange(8.0)[::-1], LINKS["logit"]
    total, first, second = link.derivatives(eta, positives, negatives)
    general = Link.derivatives(link, eta, positives, negatives)
    assert total == pytest.approx(general[0], rel=1e-14)
    assert_allclose(first, general[1], rtol=1e-13)
    assert_allclose(second, 7 * np.prod(link.rates(eta), axis=0), rtol=1e-13)


def test_products_in_blocks():
    rng = np.random.default_rng(1)
    left, weights, right = (rng.normal(size=s) for s in ((9001, 7), 9001, (9001, 11)))
    assert_allclose(weighted_product(left, weights, right), (left.T * weights) @ right, atol=1e-10)


@given(st.integers(0, 1000), st.booleans())
def test_a_cover_equals_its_matrix(seed, whole):
    rng = np.random.default_rng(seed)
    ends = np.sort(rng.integers(0, 13, (2, 9)), axis=0)
    start, stop = ends // 2 if whole else ends / 2
    cells = np.arange(6)
    matrix = np.clip(stop[:, None] - cells, 0, 1) - np.clip(start[:, None] - cells, 0, 1)
    cell_ranges, by_cell, by_episode = (
        CellRanges(start, stop, 6),
        rng.normal(size=(6, 2)),
        rng.normal(size=9),
    )
    assert_allclose(cell_ranges.along(by_cell), matrix @ by_cell, atol=1e-12)
    assert_allclose(cell_ranges.across(by_episode), by_episode @ matrix, atol=1e-12)
    weighted = from_ends(cell_ranges.weighted_ends(by_episode).toarray())
    assert_allclose(weighted, matrix.T * by_episode, atol=1e-12)


def test_running_totals_along_either_axis():
    values = np.array([[1, 2, 3], [4, 5, 6]])
    assert_array_equal(running_total(values), [[0, 0, 0], [1, 2, 3], [5, 7, 9]])
    assert_array_equal(running_total(values, -1), [[0, 1, 3, 6], [0, 4, 9, 15]])
    assert_array_equal(running_total(np.array([True, False, True])), [0, 1, 1, 2])


@given(st.integers(0, 1000), st.booleans(), st.booleans())
def test_a_sample_adds_up_the_people_at_each_value(seed, ordered, equal):
    rng = np.random.default_rng(seed)
    x, people = rng.integers(-9, 9, 8) / 2, np.full(8, 2.0) if equal else rng.random(8)
    x = np.sort(x) if ordered else x
    sample, expected = Sample.of(x, people), pd.Series(people).groupby(x).sum()
    assert_array_equal(sample.values, expected.index)
    assert_allclose(sample.frequencies, expected)
    knots = np.quantile(sample.values, [0.2, 0.4, 0.6, 0.8])
    assert_allclose(sample.interior_knots(4, by_frequency=False), knots, atol=1e-14)


@given(st.integers(0, 1000))
def test_distinct_rows_are_those_of_pandas(seed):
    rng = np.random.default_rng(seed)
    columns = {"a": [0.5, 2, np.nan], "b": [7], "c": ["y", "x"], "d": [3, -1]}
    frame = pd.DataFrame({name: rng.choice(cells, 12) for name, cells in columns.items()})
    rows, position = distinct_rows(frame)
    assert rows.equals(frame.drop_duplicates().sort_values(list(columns)))
    assert rows.iloc[position].set_axis(frame.index).equals(frame)


@pytest.mark.parametrize("options", [{"bandwidth": 0.03}, {"bandwidth": 0.2, "boundary": "none"}])
@pytest.mark.parametrize("steps", [3, 100], ids=["gives up", "succeeds"])
def test_kernel_em_has_one_limit_from_either_start(options, steps, monkeypatch):
    def survival():
        estimate = bs.kernel_em("left", "right", visits(6000), draws=0, **options)
        return estimate.survival([0.1, 0.5, 1, 1.9]).estimate

    monkeypatch.setattr(smoothed_em, "_MOST_ANDERSON_STEPS", steps)
    quick = survival()
    monkeypatch.setattr(smoothed_em, "_MANY_SUBJECTS", np.inf)
    assert_allclose(quick, survival(), atol=1e-7)
