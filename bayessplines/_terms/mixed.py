"""Turning a basis and its penalty into fixed and random columns."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bayessplines._algebra.types import Array
from bayessplines._terms.bases import Basis, Fall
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
    fall: Fall | None = None

    def extension(self, below: bool) -> str:
        """How the curve continues past one end of its range, in words."""
        spline = self.spline
        if below and self.fall:
            return "down towards birth, as under a steady force of infection"
        level = spline.degree == 0 or (spline.level_below if below else spline.level_above)
        return "level" if level else "as a straight line"


def mixed_basis(basis: Basis, sample: Sample, centred: bool, penalized: bool) -> MixedBasis:
    """The mixed-model form. A centred smooth has no constant and sums to zero over the data."""
    coefficients, several = basis.spline.coefficients, basis.local_weights is not None
    constant = np.linalg.lstsq(coefficients, np.ones(len(coefficients)), rcond=None)[0]
    null, random = _split(basis)
    if not penalized:
        null, random = np.eye(len(constant)), random[:, :0]
    elif basis.anchor is not None:
        random = random - null @ np.linalg.solve(basis.anchor @ null, basis.anchor @ random)
    transform, n_fixed, shift = mixed_columns(
        basis.spline.condensed(sample.values, sample.frequencies / sample.frequencies.sum()),
        constant,
        coefficients[-1],
        null,
        random,
        centred,
        not several,
    )
    penalties = np.ones((int(penalized), random.shape[1]))
    if basis.local_weights is not None and penalized:
        penalties = basis.local_weights
    return MixedBasis(basis.spline.combined(transform), n_fixed, penalties, shift, basis.fall)


def mixed_columns(
    root: Array,
    constant: Array,
    ending: Array,
    null: Array,
    random: Array,
    centred: bool,
    rotate: bool,
) -> tuple[Array, int, Array]:
    """Fixed and random curves as columns of coefficients, how many are fixed, and the ML shift.

    rootᵀ·root holds the mean products of the basis functions over the data, `constant` the
    coefficients of 1, and `ending` the functions' values where each curve is made positive.
    """
    # All that matters of the data: the mean product of two curves is (metric·a)·(metric·b).
    metric = np.asarray(np.linalg.qr(root, mode="r"))

    def centre(curves: Array) -> Array:
        return curves - np.outer(constant, (metric @ constant) @ (metric @ curves))

    varying = _principal(centre(null), metric)[:, : null.shape[1] - 1]
    varying = _signed(varying, ending) / np.linalg.norm(metric @ varying, axis=0)
    fixed = varying if centred else np.column_stack([constant, varying])
    if centred:
        random = centre(random)
    transform, shift = beside_fixed(metric, fixed, random, ending if rotate else None)
    return transform, fixed.shape[1], shift


def beside_fixed(
    metric: Array, fixed: Array, random: Array, ending: Array | None = None
) -> tuple[Array, Array]:
    """Orthonormal fixed curves, then the random ones made orthogonal to them and scaled; and the
    ML shift. Given an `ending`, the random ones are rotated too."""
    shift = (metric @ fixed).T @ (metric @ random)
    random = random - fixed @ shift
    if ending is not None:
        # Independent coefficients stay independent under a rotation, and orthogonal columns
        # condition the fit well.
        rotation = _signed(np.linalg.svd(metric @ random)[2].T, ending @ random)
        random, shift = random @ rotation, shift @ rotation
    size = np.linalg.norm(metric @ random) or 1.0
    return np.hstack([fixed, random / size]), shift / size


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


def _signed(curves: Array, ending: Array) -> Array:
    """Make each curve end above zero, since LAPACK's signs differ between machines."""
    return curves * np.where(ending @ curves < 0, -1.0, 1.0)


def is_determined(basis: Basis, sample: Sample) -> bool:
    """Whether the data alone pin down every function of the basis."""
    columns = basis.spline.condensed(sample.values, np.ones(len(sample.values)))
    norms = np.linalg.norm(columns, axis=0)
    return bool(norms.all() and np.linalg.matrix_rank(columns / norms, tol=1e-10) == len(norms))
