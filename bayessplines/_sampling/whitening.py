"""Coordinates in which the posterior is close to a standard normal whatever σ is.

Given the smoothing parameters, the likelihood's Gaussian approximation (precision H, linear term
h) and the prior make a Gaussian with precision P = H + S(σ). Sampling z, where
θ = P⁻¹h + chol(P)⁻ᵀz, is only a change of variables, so the posterior stays exact.

The factorization goes stage by stage: each random block, then the unpenalized parameters, then a
large random term. A stage is conditioned on those before it, with those after it integrated out at
the estimated σ. A block with one penalty is then diagonal after one fixed rotation, and needs
no Cholesky factor. With a single smooth this is exact at every σ.

If the likelihood has an `IdentifiedIntegral`, its intercept is a stage of its own, shifted by the
part of that integral that is not linear in the earlier stages. This straightens the ridge, and has
Jacobian 1. Several integrals bend more directions than the intercept can straighten. The other
unpenalized parameters are then shifted too, and so are the best determined directions of each
block, which become a stage after the rest of it.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from bayessplines._algebra import tails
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
    """What a stage's linear term falls by, given the earlier stages' parameters x.

    The exponents have moved from the mode by d = offset + matrix·x. The Gaussian approximation
    misses r = log(shares·exp(d)) - shares·d, and a Gauss–Newton step takes pull·r off the linear
    term. That lowers d by feedback·r, from where the next step starts.
    """

    offset: Array
    matrix: Array
    shares: Array
    pull: Array
    feedback: Array
    steps: int

    def __call__(self, earlier: Array, integrals: list[tuple[Array, Array]]) -> Array:
        """Each step's exp(d) and its integrals are added to the list, for `pulled`."""
        start = moved = earlier.dot(self.matrix.T) + self.offset
        for step in range(self.steps, 0, -1):
            grown = np.exp(moved)
            totals = grown.dot(self.shares.T)
            integrals.append((grown, totals))
            missed = np.log(totals) - moved.dot(self.shares.T)
            if step > 1:
                moved = start - missed.dot(self.feedback.T)
        return missed.dot(self.pull.T)

    def pulled(self, by_shift: Array, integrals: list[tuple[Array, Array]]) -> Array:
        """From a gradient in the shift, that in x."""
        by_missed, by_start = by_shift.dot(self.pull), 0.0
        for step in range(self.steps - 1, -1, -1):
            grown, totals = integrals[step]
            by_moved = grown * (by_missed / totals).dot(self.shares) - by_missed.dot(self.shares)
            by_start = by_start + by_moved
            if step:
                by_missed = -by_moved.dot(self.feedback)
        return np.dot(by_start, self.matrix)


@dataclass(frozen=True)
class Stage:
    """Parameters `rotation·w`, where w has information `information` given the earlier stages."""

    name: str
    positions: Array
    penalties: slice | None
    """Which smoothing parameters set the prior of w; None if it is standard normal."""
    rotation: Array | None
    information: Array
    """A vector if diagonal, otherwise a matrix."""
    linear: Array
    coupling: Array
    """The linear term falls by coupling·(the earlier stages' parameters, as far as it reaches)."""
    integral_shift: IntegralShift | None = None
    continues: bool = False
    """Whether it adds to the parameters of the stage before, in directions that one left out."""


def whitening_stages(mode: Mode, integral: IdentifiedIntegral | None) -> list[Stage]:
    """The stages around a mode. Parameters are measured from their prior means."""
    layout, precision = mode.problem.layout, mode.precision
    n, centre = layout.n_dense, mode.theta - mode.problem.prior_mean
    blocks = list(zip(layout.blocks, layout.penalty_spans, strict=True))
    groups: list[tuple[str, Array, slice | None]] = [
        (block.name, np.arange(n)[block.span], own)
        for block, own in blocks
        if block.start < n and layout.free[own].any()
    ]
    rest = np.setdiff1d(np.arange(n), [i for _, positions, _ in groups for i in positions])
    last = np.array([] if integral is None else [integral.position], dtype=int)
    unpenalized = [("fixed", np.setdiff1d(rest, last)), ("level", last)]
    groups += [(name, positions, None) for name, positions in unpenalized if len(positions)]
    order = np.array([i for _, positions, _ in groups for i in positions], dtype=int)

    stages, schur = _tail_stages(mode, order)
    information = _floored(schur[np.ix_(order, order)])
    linear = information @ centre[order] + (precision * centre)[order]
    integrals = (
        None if integral is None else _Integrals.of(integral, order, information[-1, -1], mode)
    )

    for name, positions, penalties in reversed(groups):
        cut = len(linear) - len(positions)
        own_information, coupling = information[cut:, cut:], information[cut:, :cut]
        if penalties is not None and penalties.stop - penalties.start > 1:
            rotation, stored = np.eye(len(positions)), own_information
        else:
            sd = precision[positions] ** -0.5 if penalties is None else np.ones(len(positions))
            stored, vectors = np.linalg.eigh(own_information * np.outer(sd, sd))
            rotation, stored = sd[:, None] * vectors, np.maximum(stored, 0)
        turned = rotation.T @ linear[cut:], rotation.T @ coupling
        stage = Stage(name, positions, penalties, rotation, stored, *turned)
        stages += [stage] if integrals is None else integrals.straightened(stage, precision)[::-1]
        solved = np.linalg.solve(own_information + np.diag(precision[positions]), coupling)
        information = information[:cut, :cut] - coupling.T @ solved
        linear = linear[:cut] - solved.T @ linear[cut:]
        if integrals is not None:
            integrals = integrals.without_last(solved)
    return stages[::-1]


def _tail_stages(mode: Mode, order: Array) -> tuple[list[Stage], Array]:
    """A stage for each block of the tail, last first; and the information that the rest then have.

    The stages ignore how one group's coefficients are correlated, but for their means.
    """
    layout, whole, n = mode.problem.layout, mode.information, mode.problem.layout.n_dense
    centre, own = mode.theta - mode.problem.prior_mean, np.maximum(whole.diagonal()[n:], 0)
    tail = tails.add(own if whole.tail.ndim == 1 else whole.tail, mode.precision[n:])
    response, stages = tails.solved(tail, whole.border), []
    for block, penalties in zip(layout.blocks, layout.penalty_spans, strict=True):
        if block.start >= n:
            positions = np.arange(layout.size)[block.span]
            information = own[positions - n]
            total = information + mode.precision[positions]
            coupling = total[:, None] * response[positions - n]
            linear = coupling @ centre[:n] + total * centre[positions]
            stage = block.name, positions, penalties, None, information, linear, coupling[:, order]
            stages.append(Stage(*stage))
    return stages[::-1], whole.dense - whole.border.T @ response


def parameter_order(stages: list[Stage]) -> Array:
    """Takes the stages' parameters, end to end, to the layout's order."""
    return np.argsort(np.concatenate([s.positions for s in stages if not s.continues]))


@dataclass(frozen=True)
class _Integrals:
    """An `IdentifiedIntegral` in the stages so far, the later ones following linearly."""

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

    def without_last(self, solved: Array) -> _Integrals:
        """The last parameters fall by solved·(the others)."""
        cut = solved.shape[1]
        matrix = self.matrix[:, :cut] - self.matrix[:, cut:] @ solved
        return replace(self, matrix=matrix, centre=self.centre[:cut])

    def straightened(self, stage: Stage, precision: Array) -> list[Stage]:
        """What replaces the last stage so far. `precision` is the prior's, at the mode."""
        size, cut = stage.coupling.shape
        if len(self.shares) == 1 and self.position not in stage.positions:
            return [stage]
        if stage.penalties is None:
            return [self._shifted(stage, 1.0, 1) if cut else stage]
        if stage.information.ndim > 1 or size <= _STIFF:
            return [stage]
        soft, stiff = _directions(stage, slice(-_STIFF)), _directions(stage, slice(-_STIFF, None))
        # Given the earlier stages a block's w are independent, so only the shift ties the two.
        stiff = replace(stiff, coupling=np.pad(stiff.coupling, [(0, 0), (0, size)]), continues=True)
        return [soft, self._shifted(stiff, precision[stage.positions[0]], _STIFF_STEPS)]

    def _shifted(self, stage: Stage, prior_precision: float, steps: int) -> Stage:
        own = self.matrix[:, -len(stage.positions) :] @ stage.rotation
        response = own / (stage.information + prior_precision)
        offset = response @ stage.linear - self.matrix @ self.centre
        matrix = self.matrix[:, : stage.coupling.shape[1]] - response @ stage.coupling
        pull = (self.shares @ own).T @ self.information
        shift = IntegralShift(offset, matrix, self.shares, pull, response @ pull, steps)
        return replace(stage, integral_shift=shift)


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


def _directions(stage: Stage, kept: slice) -> Stage:
    """Part of a diagonal stage, whose information is in rising order."""
    assert stage.rotation is not None
    return replace(
        stage,
        rotation=stage.rotation[:, kept],
        information=stage.information[kept],
        linear=stage.linear[kept],
        coupling=stage.coupling[kept],
    )


def _floored(matrix: Array) -> Array:
    """The matrix without its negative curvature."""
    values, vectors = np.linalg.eigh(matrix)
    return matrix - (vectors * np.minimum(values, 0)) @ vectors.T
