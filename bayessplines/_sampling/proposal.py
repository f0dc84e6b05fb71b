"""A proposal for importance sampling: a mixture of normals, each with a heavy-tailed share."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special
from scipy.linalg import lapack

from bayessplines._algebra.types import Array
from bayessplines._sampling.density import Density, Evaluation

_HEAVY_SHARE, _HEAVY_DF, _HEAVY_SCALE = 0.15, 4.0, 1.3
"""This share of each component is a wider Student's t, which keeps the largest weights down."""
_MOST_COMPONENTS = 6
_EM_STEPS = 8
_OFFSETS = -0.025 * np.sinh(np.linspace(-6.5, 7.3, 70))
"""From the mode of log σ: close together near it, and far out towards σ = 0."""
_LARGEST_SCORE = 4.0


@dataclass(frozen=True)
class Proposal:
    """Component i has weight `shares[i]`, and is `means[i]` plus `roots[i]` times noise."""

    shares: Array
    means: Array
    roots: Array

    @classmethod
    def standard(cls, size: int) -> Proposal:
        return cls(np.ones(1), np.zeros((1, size)), np.eye(size)[None])

    @classmethod
    def leaning(cls, mean: Array) -> Proposal:
        """For a posterior that is standard but for skew, which draws its mean towards its long
        tail. The proposal overshoots that way and is wider along it."""
        root = np.linalg.cholesky(np.eye(len(mean)) + 6 * np.outer(mean, mean))
        return cls(np.ones(1), 1.4 * mean[None], root[None])

    def widened(self, factor: float) -> Proposal:
        return Proposal(self.shares, self.means, factor * self.roots)

    def draws(self, count: int, rng: np.random.Generator) -> Array:
        points = rng.standard_normal((count, self.means.shape[1]))
        heavy = np.flatnonzero(rng.random(count) < _HEAVY_SHARE)
        scale = _HEAVY_SCALE * np.sqrt(_HEAVY_DF / rng.chisquare(_HEAVY_DF, len(heavy)))
        points[heavy] *= scale[:, None]
        ends = np.cumsum(rng.multinomial(count, self.shares))[:-1]
        parts = zip(np.split(points, ends), self.means, self.roots, strict=True)
        points = np.concatenate([noise @ root.T + mean for noise, mean, root in parts])
        return rng.permutation(points) if len(ends) else points

    def log_density(self, points: Array) -> Array:
        largest, parts = self._by_component(points)
        return np.asarray(largest + np.log(parts.sum(axis=0)))

    def _by_component(self, points: Array) -> tuple[Array, Array]:
        """Each component's share times its density, one to a row, as a log factor and the rest."""
        size, df = points.shape[1], _HEAVY_DF
        squares = np.empty((len(self.shares), len(points)))
        for row, mean, root in zip(squares, self.means, self.roots, strict=True):
            inverse = lapack.dtrtri(root, lower=True)[0]
            noise = points @ inverse.T
            noise -= inverse @ mean
            np.einsum("ij,ij->i", noise, noise, out=row)
        scale = np.log(self.shares) - np.log(np.einsum("ijj->ij", self.roots)).sum(axis=1)
        normal = np.log1p(-_HEAVY_SHARE) - size / 2 * np.log(2 * np.pi) + scale
        heavy = np.log(_HEAVY_SHARE) - size / 2 * np.log(df * np.pi * _HEAVY_SCALE**2) + scale
        heavy += special.gammaln((df + size) / 2) - special.gammaln(df / 2)
        normal = normal[:, None] - squares / 2
        heavy = heavy[:, None] - (df + size) / 2 * np.log(1 + squares / (df * _HEAVY_SCALE**2))
        largest = np.maximum(normal, heavy).max(axis=0)
        return largest, np.exp(normal - largest) + np.exp(heavy - largest)

    def adapted(self, points: Array, weights: Array) -> Proposal:
        """Refitted to weighted points by EM (Cappé et al. 2008).

        It gains a component if there are points enough to estimate one more.
        """
        effective, size = 1 / (weights @ weights), points.shape[1]
        grows = len(self.shares) < min(_MOST_COMPONENTS, effective / (15 * size))
        proposal = self._split(points, weights) if grows else self
        for _ in range(_EM_STEPS if len(proposal.shares) > 1 else 1):
            proposal = proposal.updated(points, weights, effective)
        return proposal

    def _split(self, points: Array, weights: Array) -> Proposal:
        """With a new component that lies towards the points of largest weight."""
        outlying = weights**2 @ points / (weights @ weights)
        nearest = int(self._by_component(outlying[None])[1].argmax())
        return Proposal(
            np.append(0.8 * self.shares, 0.2),
            np.vstack([self.means, outlying]),
            np.concatenate([self.roots, 1.1 * self.roots[[nearest]]]),
        )

    def updated(self, points: Array, weights: Array, effective: float) -> Proposal:
        """One step of EM. A component stays near where it was unless many points move it."""
        parts = self._by_component(points)[1]
        memberships = parts * (weights * effective / parts.sum(axis=0))
        inertia, means, roots = points.shape[1] / 2, [], []
        for own, mean, root in zip(memberships, self.means, self.roots, strict=True):
            total = own.sum() + inertia
            means.append((own @ points + inertia * mean) / total)
            centred = points - means[-1]
            scatter = centred.T @ (centred * own[:, None]) + inertia * root @ root.T
            roots.append(np.linalg.cholesky(scatter / total))
        shares = memberships.sum(axis=1) / effective + 0.02
        return Proposal(shares / shares.sum(), np.array(means), np.array(roots))


class NormalScores:
    """Positions of a density, from points that have a normal score in place of each log σ.

    A standard normal point then draws log σ from its Laplace marginal, and the coefficients from
    their Gaussian approximation at that σ.
    """

    def __init__(self, density: Density) -> None:
        self._density, self.size = density, density.size
        self._marginals = [self._marginal(i) for i in range(density.n_free)]

    def __call__(self, points: Array) -> Evaluation:
        """Its log density is that of the points."""
        positions, log_jacobian = points.copy(), np.zeros(len(points))
        for i, (scores, values) in enumerate(self._marginals):
            piece = np.clip(np.searchsorted(scores, points[:, i]) - 1, 0, len(scores) - 2)
            slope = (np.diff(values) / np.diff(scores))[piece]
            positions[:, i] = values[piece] + slope * (points[:, i] - scores[piece])
            log_jacobian += np.log(-slope)
        found = self._density(positions)
        return found._replace(log_density=found.log_density + log_jacobian)

    def _marginal(self, i: int) -> tuple[Array, Array]:
        """Normal scores, and the position that has each, from the density along z = 0."""
        positions = np.zeros((len(_OFFSETS), self.size))
        positions[:, i] = _OFFSETS
        log_density = self._density(positions).log_density
        density = np.exp(log_density - log_density.max())
        cumulative = np.cumsum((density[1:] + density[:-1]) * -np.diff(_OFFSETS))
        scores = special.ndtri(cumulative / cumulative[-1])
        kept = (np.abs(scores) < _LARGEST_SCORE) & (np.diff(cumulative, prepend=0) > 0)
        if kept.sum() < 2:  # narrower than the grid
            return np.array([0.0, 1.0]), np.array([0.0, -0.005])
        return scores[kept], _OFFSETS[1:][kept]
