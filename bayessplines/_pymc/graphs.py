"""Predictors, links and log-likelihoods as PyTensor graphs. Importing this imports PyTensor."""

from __future__ import annotations

from functools import singledispatch

import numpy as np
import pytensor.tensor as pt
from scipy import sparse

from bayessplines._algebra.matrices import DesignMatrix, FactoredMatrix, PiecewiseMatrix
from bayessplines._likelihoods.catalytic import (
    Lifelong,
    Proportional,
    Reverting,
    Waning,
    capped_force,
)
from bayessplines._likelihoods.first_hitting import FirstHitting
from bayessplines._likelihoods.links import Cloglog, Link, Logit, Probit
from bayessplines._likelihoods.measured import Measured, shares_testing
from bayessplines._likelihoods.special import LOG_ROOT_2PI, Math
from bayessplines._likelihoods.wiener import Wiener
from bayessplines._pymc.coordinates import Tensor


def _log_mills(x: Tensor) -> Tensor:
    """Numba's erfcx is missing or slow, depending on the version, so this is built on erfc.

    Each branch sees only arguments it can handle: a NaN in the unused one spoils the gradient.
    """
    is_near = x < 25
    near, far = pt.switch(is_near, x, 25.0), pt.switch(is_near, 25.0, x)
    direct = pt.log(0.5 * pt.erfc(near / np.sqrt(2)) + 1e-300) + near**2 / 2 + LOG_ROOT_2PI
    fraction = far + 1 / (far + 2 / (far + 3 / (far + 4 / (far + 5 / far))))
    return pt.switch(is_near, direct, -pt.log(fraction))


def _log_ndtr(x: Tensor) -> Tensor:
    """log Φ(x)."""
    return _log_mills(-x) - x**2 / 2 - LOG_ROOT_2PI


def _logaddexp(a: Tensor, b: Tensor) -> Tensor:
    return a + pt.softplus(b - a)


def running_total(values: Tensor, axis: int = 0) -> Tensor:
    """The sums of the first 0, 1, ..., n values along an axis."""
    before = (slice(None),) * (axis % values.ndim)
    zeros = pt.zeros_like(values[*before, :1])
    return pt.concatenate([zeros, values.cumsum(axis=axis)], axis=axis)


PYTENSOR = Math(
    pt.exp,
    pt.expm1,
    pt.log,
    pt.switch,
    pt.minimum,
    _logaddexp,
    pt.log1mexp,
    _log_ndtr,
    _log_mills,
    running_total,
)


def product_graph(matrix: sparse.csr_array, vector: Tensor) -> Tensor:
    """matrix·vector, for a matrix with few entries in each row, as a sum of gathers."""
    lengths, total = np.diff(matrix.indptr), 0.0
    for k in range(lengths.max(initial=0)):
        present = lengths > k
        entry = np.where(present, matrix.indptr[:-1] + k, 0)
        positions = matrix.indices[entry].astype(np.int64)
        total = total + vector[positions] * (matrix.data[entry] * present)
    return total


def link_logs(link: Link, eta: Tensor) -> tuple[Tensor, Tensor]:
    """log p and log q."""
    if isinstance(link, Logit):
        log_q = -pt.softplus(eta)
        return eta + log_q, log_q
    if isinstance(link, Probit):
        return _log_ndtr(eta), _log_ndtr(-eta)
    assert isinstance(link, Cloglog)
    hazard = pt.exp(pt.clip(eta, -200, 200))
    return pt.log1mexp(-hazard), -hazard


@singledispatch
def graph(predictor: object, theta: Tensor) -> Tensor:
    """``predictor(theta)``, for a design matrix or any other `PredictorMap`."""
    raise TypeError(f"{type(predictor).__name__} has no PyTensor graph.")


@graph.register
def _linear(matrix: DesignMatrix, theta: Tensor) -> Tensor:
    values = pt.as_tensor(matrix.offset)
    if matrix.dense.shape[1]:
        values = values + pt.as_tensor(matrix.dense) @ theta[matrix.span]
    if matrix.tail is not None:
        values = values + product_graph(matrix.tail, theta[matrix.n_dense :])
    return values


@graph.register
def _factored(matrix: FactoredMatrix, theta: Tensor) -> Tensor:
    return product_graph(matrix.mix, graph(matrix.base, theta))


@graph.register
def _piecewise(matrix: PiecewiseMatrix, theta: Tensor) -> Tensor:
    return graph(matrix.expanded(), theta)


@graph.register
def _lifelong(predictor: Lifelong, theta: Tensor) -> Tensor:
    force = capped_force(graph(predictor.cohorts.log_force, theta), PYTENSOR)
    return pt.log(predictor.cohorts.integral(force, PYTENSOR) + 1e-80)


@graph.register
def _proportional(predictor: Proportional, theta: Tensor) -> Tensor:
    return graph(predictor.shared, theta)[predictor.which] + graph(predictor.log_ratio, theta)


@graph.register
def _waning(predictor: Waning | Reverting, theta: Tensor) -> Tensor:
    def evaluate(log_rate: DesignMatrix) -> Tensor:
        values = graph(log_rate, theta)
        return values if log_rate is predictor.cohorts.log_force else values[0]

    return predictor.logit(evaluate, PYTENSOR)


@graph.register
def _measured(predictor: Measured, theta: Tensor) -> Tensor:
    logs = link_logs(predictor.link, graph(predictor.true, theta))
    true = [product_graph(predictor.averaging, pt.exp(log)) for log in logs]
    logits = [graph(matrix, theta)[0] for matrix in predictor.accuracy]
    rates = [pt.sigmoid(sign * logit) for logit in logits for sign in (1, -1)]
    positive, negative = shares_testing(true, rates)
    return pt.log(positive) - pt.log(negative)


def first_hitting_logp(
    likelihood: FirstHitting, drift: Tensor, log_level: Tensor, log_volatility: Tensor
) -> Tensor:
    """Each row's log-likelihood."""
    by_row = pt.broadcast_arrays(drift, log_level, log_volatility)
    process = Wiener(by_row[0], by_row[1], by_row[2], math=PYTENSOR)
    total = pt.zeros(len(likelihood.times))
    for part in likelihood.parts:
        own = part.formula(process.take(part.rows), *map(pt.as_tensor, part.times))
        total = pt.inc_subtensor(total[part.rows], part.weights * own)
    return total
