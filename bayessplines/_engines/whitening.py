"""Coordinates in which the posterior is close to a standard normal whatever σ is.

Given the smoothing parameters, the likelihood's Gaussian approximation (precision H, linear term
h) and the prior make a Gaussian with precision P = H + S(σ). Sampling z, where
θ = P⁻¹h + chol(P)⁻ᵀz, is only a change of variables, so the posterior stays exact.

The factorization goes stage by stage: each random block, then the unpenalized parameters, then a
large `re()`. A stage is conditioned on those before it, with those after it integrated out at the
estimated σ. A block with one penalty is then diagonal after one fixed rotation, and its graph
needs no Cholesky factor. With a single smooth this is exact at every σ.

If the likelihood has a `Level`, its intercept is a stage of its own, shifted by the part of that
level that is not linear in the earlier stages. This straightens the ridge, and has Jacobian 1.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bayessplines._algebra.types import Array
from bayessplines._engines.newton import Mode
from bayessplines._likelihoods.base import Level


@dataclass(frozen=True)
class LevelShift:
    """log Σ exp(offset + matrix·(the earlier stages' parameters)): zero, and flat, at the mode."""

    matrix: Array
    offset: Array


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
    """The linear term falls by coupling·(the earlier stages' parameters)."""
    level_shift: LevelShift | None = None


def whitening_stages(mode: Mode, level: Level | None) -> list[Stage]:
    """The stages around a mode. Parameters are measured from their prior means."""
    layout, whole, precision = mode.problem.layout, mode.information, mode.precision
    n, centre = layout.n_dense, mode.theta - mode.problem.prior_mean
    tail = np.maximum(whole.tail, 0)
    blocks = list(zip(layout.blocks, layout.penalty_spans, strict=True))
    groups: list[tuple[str, Array, slice | None]] = [
        (block.name, np.arange(n)[block.span], own)
        for block, own in blocks
        if block.start < n and layout.free[own].any()
    ]
    rest = np.setdiff1d(np.arange(n), [i for _, positions, _ in groups for i in positions])
    last = np.array([] if level is None else [level.position], dtype=int)
    unpenalized = [("fixed", np.setdiff1d(rest, last)), ("level", last)]
    groups += [(name, positions, None) for name, positions in unpenalized if len(positions)]
    order = np.array([i for _, positions, _ in groups for i in positions], dtype=int)

    stages = []
    if len(tail):
        linear = whole.border @ centre[:n] + (tail + precision[n:]) * centre[n:]
        block, own = blocks[-1]
        positions = np.arange(n, layout.size)
        stages.append(Stage(block.name, positions, own, None, tail, linear, whole.border[:, order]))
    schur = whole.dense - whole.border.T @ (whole.border / (tail + precision[n:])[:, None])
    information = _floored(schur[np.ix_(order, order)])
    linear = information @ centre[order] + (precision * centre)[order]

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
        level_shift = None
        if level is not None and positions is last and cut:
            matrix = level.columns.widened().dense[:, order[:cut]]
            matrix = matrix - level.shares @ matrix
            level_shift = LevelShift(matrix, np.log(level.shares) - matrix @ centre[order[:cut]])
        stages.append(Stage(name, positions, penalties, rotation, stored, *turned, level_shift))
        solved = np.linalg.solve(own_information + np.diag(precision[positions]), coupling)
        information = information[:cut, :cut] - coupling.T @ solved
        linear = linear[:cut] - solved.T @ linear[cut:]
    return stages[::-1]


def _floored(matrix: Array) -> Array:
    """The matrix without its negative curvature."""
    values, vectors = np.linalg.eigh(matrix)
    return matrix - (vectors * np.minimum(values, 0)) @ vectors.T
