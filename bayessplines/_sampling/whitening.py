"""Coordinates in which the posterior is close to a standard normal whatever σ is.

Given the smoothing parameters, the likelihood's Gaussian approximation (precision H, linear term
h) and the prior make a Gaussian with precision P = H + S(σ). Sampling z, where
θ = P⁻¹h + chol(P)⁻ᵀz, is only a change of variables, so the posterior stays exact.

That Gaussian is written as a product of conditionals: of each random block, then the unpenalized
parameters, then a large random term. Each is given the parameters before it, with those after it
integrated out at the estimated σ. A block with one penalty is then diagonal after one fixed
rotation, and needs no Cholesky factor. With a single smooth this is exact at every σ.

If the likelihood has an `IdentifiedIntegral`, the intercept has a conditional of its own, shifted
by the part of that integral that is not linear in the earlier parameters. This straightens the
ridge, and has Jacobian 1. Several integrals bend more directions than the intercept can
straighten. The other unpenalized parameters are then shifted too, and so are the best determined
directions of each block, whose conditional follows that of the rest of it.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from bayessplines._algebra import tails
from bayessplines._algebra.layout import Layout
from bayessplines._algebra.sparse import summing
from bayessplines._algebra.types import Array
from bayessplines._fitting.newton import Mode
from bayessplines._likelihoods.base import IdentifiedIntegral

_STIFF, _STIFF_STEPS = 4, 3
"""How many directions of a block are shifted, and in how many steps. Their shift changes the
integrals' shapes too, so a single step can land far from the ridge."""
_MOST_POINTS = 128
"""Of an integral. Any shift is an exact change of variables, so a rough one does no harm."""


@dataclass(frozen=True)
class IntegralShift:
    """What a conditional's linear term falls by, given the earlier parameters x.

    The exponents have moved from the mode by d = offset + matrix·x. The Gaussian approximation
    misses r = log(shares·exp(d)) - shares·d, and a Gauss–Newton step takes gain·r off the linear
    term. That lowers d by feedback·r, from where the next step starts.
    """

    offset: Array
    matrix: Array
    shares: Array
    gain: Array
    feedback: Array
    steps: int

    def __call__(self, earlier: Array, integrals: list[tuple[Array, Array]]) -> Array:
        """Each step's exp(d) and its integrals are added to the list, for `backward`."""
        start = moved = earlier.dot(self.matrix.T) + self.offset
        for step in range(self.steps, 0, -1):
            grown = np.exp(moved)
            totals = grown.dot(self.shares.T)
            integrals.append((grown, totals))
            missed = np.log(totals) - moved.dot(self.shares.T)
            if step > 1:
                moved = start - missed.dot(self.feedback.T)
        return missed.dot(self.gain.T)

    def backward(self, by_shift: Array, integrals: list[tuple[Array, Array]]) -> Array:
        """From a gradient in the shift, that in x."""
        by_missed, by_start = by_shift.dot(self.gain), 0.0
        for step in range(self.steps - 1, -1, -1):
            grown, totals = integrals[step]
            by_moved = grown * (by_missed / totals).dot(self.shares) - by_missed.dot(self.shares)
            by_start = by_start + by_moved
            if step:
                by_missed = -by_moved.dot(self.feedback)
        return np.dot(by_start, self.matrix)


@dataclass(frozen=True)
class Conditional:
    """Parameters `rotation·w`, where w has information `information` given the earlier ones."""

    positions: Array
    penalties: slice | None
    """Which smoothing parameters set the prior of w; None if it is standard normal."""
    rotation: Array | None
    information: Array
    """A vector if diagonal, otherwise a matrix."""
    linear: Array
    coupling: Array
    """The linear term falls by coupling·(the earlier parameters, as far as it reaches)."""
    integral_shift: IntegralShift | None = None
    continues: bool = False
    """Whether it adds to the parameters of the one before, in directions that it left out."""


def conditionals_at(mode: Mode, integral: IdentifiedIntegral | None) -> list[Conditional]:
    """In order, found from the last. Parameters are measured from their prior means."""
    precision, centre = mode.precision, mode.theta - mode.problem.prior_mean
    groups = _dense_groups(mode.problem.layout, integral)
    order = np.array([i for positions, _ in groups for i in positions], dtype=int)
    conditionals, schur = _tail_conditionals(mode, order)
    information = _floored(schur[np.ix_(order, order)])
    marginal = _Gaussian(information, information @ centre[order] + (precision * centre)[order])
    integrals = None
    if integral is not None:
        integrals = _Integrals.of(integral, order, information[-1, -1], mode)

    for positions, penalties in reversed(groups):
        conditional = marginal.of_last(positions, penalties, precision[positions])
        marginal, regression = marginal.without_last(precision[positions])
        if integrals is None:
            conditionals.append(conditional)
        else:
            conditionals += integrals.straightened(conditional, precision)[::-1]
            integrals = integrals.without_last(regression)
    return conditionals[::-1]


def _dense_groups(
    layout: Layout, integral: IdentifiedIntegral | None
) -> list[tuple[Array, slice | None]]:
    """The positions and penalties of each conditional outside the tail."""
    dense = np.arange(layout.n_dense)
    groups: list[tuple[Array, slice | None]] = [
        (dense[block.span], penalties)
        for block, penalties in zip(layout.blocks, layout.penalty_spans, strict=True)
        if block.start < layout.n_dense and layout.free[penalties].any()
    ]
    rest = np.setdiff1d(dense, [i for positions, _ in groups for i in positions])
    intercept = np.array([] if integral is None else [integral.position], dtype=int)
    unpenalized = np.setdiff1d(rest, intercept), intercept
    return groups + [(positions, None) for positions in unpenalized if len(positions)]


@dataclass(frozen=True)
class _Gaussian:
    """The likelihood's approximation, in the parameters that are not yet integrated out."""

    information: Array
    linear: Array

    def of_last(self, positions: Array, penalties: slice | None, precision: Array) -> Conditional:
        """The last parameters given the others. `precision` is that of their prior."""
        cut = len(self.linear) - len(positions)
        information, rotation = self.information[cut:, cut:], np.eye(len(positions))
        if penalties is None or penalties.stop - penalties.start == 1:
            sd = precision**-0.5 if penalties is None else np.ones(len(positions))
            values, vectors = np.linalg.eigh(information * np.outer(sd, sd))
            information, rotation = np.maximum(values, 0), sd[:, None] * vectors
        linear = rotation.T @ self.linear[cut:]
        coupling = rotation.T @ self.information[cut:, :cut]
        return Conditional(positions, penalties, rotation, information, linear, coupling)

    def without_last(self, precision: Array) -> tuple[_Gaussian, Array]:
        """Integrated over the last parameters, which fall by regression·(the others)."""
        cut = len(self.linear) - len(precision)
        coupling = self.information[cut:, :cut]
        regression = np.linalg.solve(self.information[cut:, cut:] + np.diag(precision), coupling)
        information = self.information[:cut, :cut] - coupling.T @ regression
        linear = self.linear[:cut] - regression.T @ self.linear[cut:]
        return _Gaussian(information, linear), regression


def _tail_conditionals(mode: Mode, order: Array) -> tuple[list[Conditional], Array]:
    """Of each block of the tail, last first; and the information that the rest then have.

    They ignore how one group's coefficients are correlated, but for their means.
    """
    layout, whole, n = mode.problem.layout, mode.information, mode.problem.layout.n_dense
    centre, own = mode.theta - mode.problem.prior_mean, np.maximum(whole.diagonal()[n:], 0)
    tail = tails.add(own if whole.tail.ndim == 1 else whole.tail, mode.precision[n:])
    response, conditionals = tails.solved(tail, whole.border), []
    for block, penalties in zip(layout.blocks, layout.penalty_spans, strict=True):
        if block.start >= n:
            positions = np.arange(layout.size)[block.span]
            information = own[positions - n]
            total = information + mode.precision[positions]
            coupling = total[:, None] * response[positions - n]
            linear = coupling @ centre[:n] + total * centre[positions]
            conditionals.append(
                Conditional(positions, penalties, None, information, linear, coupling[:, order])
            )
    return conditionals[::-1], whole.dense - whole.border.T @ response


def parameter_order(conditionals: list[Conditional]) -> Array:
    """Takes the conditionals' parameters, end to end, to the layout's order."""
    return np.argsort(np.concatenate([s.positions for s in conditionals if not s.continues]))


@dataclass(frozen=True)
class _Integrals:
    """An `IdentifiedIntegral` in the conditionals so far, the later ones following linearly."""

    position: int
    matrix: Array
    centre: Array
    shares: Array
    information: Array
    """On the logs of the integrals, as a matrix."""

    @classmethod
    def of(
        cls, integral: IdentifiedIntegral, order: Array, on_intercept: float, mode: Mode
    ) -> _Integrals:
        matrix, shares = integral.columns.widened().dense, np.atleast_2d(integral.shares)
        information = np.diag(on_intercept * np.atleast_1d(integral.weights))
        if integral.against is not None:
            shares = np.vstack([shares, integral.against])
            information = np.kron([[1, -1], [-1, 1]], information)
        if len(matrix) > _MOST_POINTS:
            matrix, shares = _merged(matrix, shares, mode.covariance.dense)
        centre = mode.theta - mode.problem.prior_mean
        return cls(integral.position, matrix[:, order], centre[order], shares, information)

    def without_last(self, regression: Array) -> _Integrals:
        """The last parameters fall by regression·(the others)."""
        cut = regression.shape[1]
        matrix = self.matrix[:, :cut] - self.matrix[:, cut:] @ regression
        return replace(self, matrix=matrix, centre=self.centre[:cut])

    def straightened(self, conditional: Conditional, precision: Array) -> list[Conditional]:
        """What replaces the last conditional so far. `precision` is the prior's, at the mode."""
        size, cut = conditional.coupling.shape
        if len(self.shares) == 1 and self.position not in conditional.positions:
            return [conditional]
        if conditional.penalties is None:
            return [self._shifted(conditional, 1.0, 1) if cut else conditional]
        if conditional.information.ndim > 1 or size <= _STIFF:
            return [conditional]
        soft, stiff = (
            _directions(conditional, slice(-_STIFF)),
            _directions(conditional, slice(-_STIFF, None)),
        )
        # Given the earlier ones a block's w are independent, so only the shift ties the two.
        stiff = replace(stiff, coupling=np.pad(stiff.coupling, [(0, 0), (0, size)]), continues=True)
        return [soft, self._shifted(stiff, precision[conditional.positions[0]], _STIFF_STEPS)]

    def _shifted(self, conditional: Conditional, prior_precision: float, steps: int) -> Conditional:
        own = self.matrix[:, -len(conditional.positions) :] @ conditional.rotation
        response = own / (conditional.information + prior_precision)
        offset = response @ conditional.linear - self.matrix @ self.centre
        matrix = self.matrix[:, : conditional.coupling.shape[1]] - response @ conditional.coupling
        gain = (self.shares @ own).T @ self.information
        shift = IntegralShift(offset, matrix, self.shares, gain, response @ gain, steps)
        return replace(conditional, integral_shift=shift)


def _merged(matrix: Array, shares: Array, covariance: Array) -> tuple[Array, Array]:
    """Fewer points, each for those whose exponents move together under the posterior."""
    from scipy.cluster import vq

    variances, directions = np.linalg.eigh(covariance)
    moves = matrix @ (directions * np.sqrt(np.maximum(variances, 0)))
    weights = shares.mean(axis=0)
    some = np.searchsorted(weights.cumsum(), np.linspace(0.0001, 0.9999, 20 * _MOST_POINTS))
    first = np.unique(moves[some[::20]], axis=0)
    cluster = vq.vq(moves, vq.kmeans(moves[some], first)[0])[0]
    sums = summing(np.unique(cluster, return_inverse=True)[1], len(np.unique(cluster)))
    weights = weights + 1e-100
    return sums @ (weights[:, None] * matrix) / (sums @ weights)[:, None], shares @ sums.T


def _directions(conditional: Conditional, kept: slice) -> Conditional:
    """Part of a diagonal conditional, whose information is in rising order."""
    assert conditional.rotation is not None
    return replace(
        conditional,
        rotation=conditional.rotation[:, kept],
        information=conditional.information[kept],
        linear=conditional.linear[kept],
        coupling=conditional.coupling[kept],
    )


def _floored(matrix: Array) -> Array:
    """The matrix without its negative curvature."""
    values, vectors = np.linalg.eigh(matrix)
    return matrix - (vectors * np.minimum(values, 0)) @ vectors.T
