"""Turning a basis and its penalty into fixed and random columns."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bayessplines._algebra.types import Array
from bayessplines._terms.bases import Basis
from bayessplines._terms.sample import Sample
from bayessplines._terms.spline import Spline


@dataclass(frozen=True)
class MixedBasis:
    """A spline's `n_fixed` unpenalized columns, followed by its random ones.

    Over the data the fixed columns are orthonormal, and the random ones are orthogonal to them
    with a total mean square of one. So with coefficients N(0, σ²), σ is the root mean square of
    the curve's departure from its unpenalized part.
    """

    spline: Spline
    n_fixed: int
    penalties: Array
    ml_shift: Array


def mixed_basis(basis: Basis, sample: Sample, centred: bool, penalized: bool) -> MixedBasis:
    """The mixed-model form. A centred smooth has no constant and sums to zero over the data."""
    shares = sample.people / sample.people.sum()
    # All that matters of the data: the mean product of two curves is (metric·a)·(metric·b).
    weighted = basis.spline(sample.values) * np.sqrt(shares)[:, None]
    metric = np.asarray(np.linalg.qr(weighted, mode="r"))
    coefficients = basis.spline.coefficients
    constant = np.linalg.lstsq(coefficients, np.ones(len(coefficients)), rcond=None)[0]

    def centre(curves: Array) -> Array:
        return curves - np.outer(constant, (metric @ constant) @ (metric @ curves))

    null, random = _split(basis)
    if not penalized:
        null, random = np.eye(len(constant)), random[:, :0]
    varying = _principal(centre(null), metric)[:, : null.shape[1] - 1]
    varying = _signed(varying, coefficients) / np.linalg.norm(metric @ varying, axis=0)
    fixed = varying if centred else np.column_stack([constant, varying])

    if basis.anchor is not None and penalized:
        random = random - null @ np.linalg.solve(basis.anchor @ null, basis.anchor @ random)
    if centred:
        random = centre(random)
    shift = (metric @ fixed).T @ (metric @ random)
    random = random - fixed @ shift
    if basis.local_weights is None or not penalized:
        # Independent coefficients stay independent under a rotation, and orthogonal columns
        # condition the fit well.
        rotation = np.linalg.svd(metric @ random)[2].T
        rotation = _signed(rotation, coefficients @ random)
        random, shift = random @ rotation, shift @ rotation
        penalties = np.ones((int(penalized), random.shape[1]))
    else:
        penalties = basis.local_weights
    size = np.linalg.norm(metric @ random) or 1.0
    transform = np.hstack([fixed, random / size])
    return MixedBasis(basis.spline.combined(transform), fixed.shape[1], penalties, shift / size)


def _split(basis: Basis) -> tuple[Array, Array]:
    """The curves the penalty spares, and curves whose penalty is a plain sum of squares.

    Decomposing the penalty's root, not the penalty, keeps twice the digits on uneven knots.
    """
    rank = basis.root.shape[1] - basis.n_null
    left, singular, right = np.linalg.svd(
        basis.root, full_matrices=len(basis.root) < len(basis.root.T)
    )
    random = right[:rank].T / singular[:rank]
    if basis.local_weights is not None:
        random = random @ left.T  # one coefficient for each row of the root
    return right[rank:].T, random


def _principal(curves: Array, metric: Array) -> Array:
    """The same span, by curves that are orthogonal over the data, largest first."""
    return curves @ np.linalg.svd(metric @ curves)[2].T


def _signed(curves: Array, coefficients: Array) -> Array:
    """Make each curve end above zero, since LAPACK's signs differ between machines."""
    return curves * np.where(coefficients[-1] @ curves < 0, -1.0, 1.0)


def is_determined(basis: Basis, sample: Sample) -> bool:
    """Whether the data alone pin down every function of the basis."""
    columns = basis.spline(sample.values)
    norms = np.linalg.norm(columns, axis=0)
    return bool(norms.all() and np.linalg.matrix_rank(columns / norms, tol=1e-10) == len(norms))
