"""A proposal for importance sampling: a mixture of normals, each with a heavy-tailed share."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special
from scipy.linalg import lapack

from bayessplines._algebra.types import Array

_HEAVY_SHARE, _HEAVY_DF, _HEAVY_SCALE = 0.15, 4.0, 1.3
"""This share of each component is a wider Student's t, which keeps the largest weights down."""
_MOST_COMPONENTS = 6
_EM_STEPS = 8


@dataclass(frozen=True)
class Proposal:
    """Component i has weight `shares[i]`, and is `means[i]` plus `roots[i]` times noise."""

    shares: Array
    means: Array
    roots: Array

    @classmethod
    def standard(cls, size: int) -> Proposal:
        return cls(np.ones(1), np.zeros((1, size)), np.eye(size)[None])

    def widened(self, factor: float) -> Proposal:
        return Proposal(self.shares, self.means, factor * self.roots)

    def draws(self, count: int, rng: np.random.Generator) -> Array:
        points = rng.standard_normal((count, self.means.shape[1]))
        heavy = np.flatnonzero(rng.random(count) < _HEAVY_SHARE)
        stretch = _HEAVY_SCALE * np.sqrt(_HEAVY_DF / rng.chisquare(_HEAVY_DF, len(heavy)))
        points[heavy] *= stretch[:, None]
        component = rng.choice(len(self.shares), count, p=self.shares)
        for i, (mean, root) in enumerate(zip(self.means, self.roots, strict=True)):
            points[component == i] = mean + points[component == i] @ root.T
        return points

    def log_density(self, points: Array) -> Array:
        return np.asarray(np.logaddexp.reduce(self._by_component(points), axis=0))

    def _by_component(self, points: Array) -> Array:
        """The log of each component's share times its density, one component to a row."""
        size, df, rows = points.shape[1], _HEAVY_DF, []
        for share, mean, root in zip(self.shares, self.means, self.roots, strict=True):
            noise = (points - mean) @ lapack.dtrtri(root, lower=True)[0].T
            squares = np.einsum("ij,ij->i", noise, noise)
            normal = np.log1p(-_HEAVY_SHARE) - size / 2 * np.log(2 * np.pi) - squares / 2
            heavy = np.log(_HEAVY_SHARE) - size / 2 * np.log(df * np.pi * _HEAVY_SCALE**2)
            heavy += special.gammaln((df + size) / 2) - special.gammaln(df / 2)
            heavy -= (df + size) / 2 * np.log1p(squares / (df * _HEAVY_SCALE**2))
            rows.append(np.logaddexp(normal, heavy) + np.log(share) - np.log(root.diagonal()).sum())
        return np.array(rows)

    def adapted(self, points: Array, weights: Array) -> Proposal:
        """Refitted to weighted points by EM (Cappé et al. 2008).

        It gains a component if there are points enough to estimate one more.
        """
        effective, size = 1 / (weights @ weights), points.shape[1]
        grows = len(self.shares) < min(_MOST_COMPONENTS, effective / (15 * size))
        proposal = self._split(points, weights) if grows else self
        for _ in range(_EM_STEPS if len(proposal.shares) > 1 else 1):
            proposal = proposal._updated(points, weights, effective)
        return proposal

    def _split(self, points: Array, weights: Array) -> Proposal:
        """With a new component that lies towards the points of largest weight."""
        outlying = weights**2 @ points / (weights @ weights)
        nearest = int(self._by_component(outlying[None]).argmax())
        return Proposal(
            np.append(0.8 * self.shares, 0.2),
            np.vstack([self.means, outlying]),
            np.concatenate([self.roots, 1.1 * self.roots[[nearest]]]),
        )

    def _updated(self, points: Array, weights: Array, effective: float) -> Proposal:
        """One step of EM. A component stays near where it was unless many points move it."""
        memberships = special.softmax(self._by_component(points), axis=0) * weights * effective
        inertia, means, roots = points.shape[1] / 2, [], []
        for own, mean, root in zip(memberships, self.means, self.roots, strict=True):
            total = own.sum() + inertia
            means.append((own @ points + inertia * mean) / total)
            centred = points - means[-1]
            scatter = centred.T @ (centred * own[:, None]) + inertia * root @ root.T
            roots.append(np.linalg.cholesky(scatter / total))
        shares = memberships.sum(axis=1) / effective + 0.02
        return Proposal(shares / shares.sum(), np.array(means), np.array(roots))
