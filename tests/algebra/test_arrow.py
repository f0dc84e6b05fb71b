import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse
from support import full

from bayessplines._algebra.arrowhead import ArrowheadMatrix, invert


def random_arrow(rng, n_dense, n_tail):
    """Some sizes of tail are blocks, and the others diagonal."""
    border, tail = rng.normal(size=(n_tail, n_dense)), rng.uniform(1, 3, n_tail)
    if n_tail in (2, 3, 4, 6):
        block, root = rng.integers(3, size=n_tail), rng.normal(size=(n_tail, n_tail + 3))
        tail = sparse.csr_array(root @ root.T * (block[:, None] == block))
    whole = full(ArrowheadMatrix(np.zeros((n_dense, n_dense)), border, tail))[n_dense:, n_dense:]
    root = rng.normal(size=(n_dense + 2, n_dense))
    return ArrowheadMatrix(root.T @ root + border.T @ np.linalg.solve(whole, border), border, tail)


@given(st.integers(0, 1000), st.integers(1, 5), st.integers(0, 6))
def test_inverse_matches_the_dense_one(seed, n_dense, n_tail):
    rng = np.random.default_rng(seed)
    arrowhead, other = random_arrow(rng, n_dense, n_tail), random_arrow(rng, n_dense, n_tail)
    inverse, dense = invert(arrowhead), np.linalg.inv(full(arrowhead))
    vector = rng.normal(size=n_dense + n_tail)
    assert inverse.definite
    assert_allclose(arrowhead @ vector, full(arrowhead) @ vector)
    assert_allclose(inverse.covariance @ vector, dense @ vector)
    assert_allclose(inverse.covariance.diagonal(), dense.diagonal())
    assert inverse.covariance.trace_with(other) == pytest.approx(np.trace(dense @ full(other)))
    assert inverse.log_determinant == pytest.approx(np.linalg.slogdet(full(arrowhead))[1])


def test_draws_have_the_covariance():
    rng = np.random.default_rng(1)
    arrowhead = random_arrow(rng, 3, 4)
    draws = invert(arrowhead).covariance.draws(200_000, rng)
    whitened = draws @ np.linalg.cholesky(full(arrowhead))
    assert_allclose(np.cov(whitened.T), np.eye(7), atol=0.015)


def test_negative_curvature_is_reflected_and_reported():
    inverse = invert(ArrowheadMatrix(np.diag([4.0, -2.0]), np.zeros((0, 2)), np.zeros(0)))
    assert not inverse.definite
    assert_allclose(inverse.covariance.dense, np.diag([0.25, 0.5]))


@given(st.integers(0, 1000), st.integers(1, 5), st.integers(0, 6))
def test_traces_between_diagonals_match_the_dense_ones(seed, n_dense, n_tail):
    rng = np.random.default_rng(seed)
    arrowhead, diagonals = random_arrow(rng, n_dense, n_tail), rng.random((3, n_dense + n_tail))
    products = [np.linalg.inv(full(arrowhead)) * diagonal for diagonal in diagonals]
    expected = [[np.trace(a @ b) for b in products] for a in products]
    assert_allclose(invert(arrowhead).covariance.traces_between(diagonals), expected)


def test_a_block_that_is_singular_but_for_rounding_is_repaired_and_reported():
    block = sparse.csr_array([[1.0, 1.0], [1.0, 1.0 + 1e-15]])
    inverse = invert(ArrowheadMatrix(np.eye(1), np.zeros((2, 1)), block))
    assert not inverse.definite
    assert inverse.covariance.diagonal().max() < 1e12
