"""The likelihood of test results when each encounter infects independently.

With q = 1 - p for each encounter, a subject contributes ∏q over the encounters before the last
negative test and, if infected, 1 - ∏q over those between that test and the positive one.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import optimize, sparse, special

from bayessplines._algebra.matrices import DesignMatrix
from bayessplines._algebra.sparse import summing, times_diagonal
from bayessplines._algebra.types import Array
from bayessplines._likelihoods.base import Derivatives, HasScores, Likelihood


@dataclass(frozen=True)
class EncounterLikelihood(Likelihood, HasScores):
    """logit p = columns(θ). With H = -Σ log q over a subject's suspects, ℓ = log(1 - e⁻ᴴ)."""

    columns: DesignMatrix
    escapes: Array
    """For each encounter, its subject's weight if it did not infect, and otherwise 0."""
    suspects: sparse.csr_array
    """Infected subjects by encounters: 1 for those in the subject's interval."""
    weights: Array
    """Of the infected subjects."""
    subject: Array
    """Of each encounter."""
    robust: bool = False

    def scores(self, theta: Array) -> DesignMatrix:
        eta = self.columns(theta)
        odds = 1 / np.expm1(self.suspects @ np.logaddexp(0, eta))
        slope = ((self.weights * odds) @ self.suspects - self.escapes) * special.expit(eta)
        subjects = summing(self.subject, self.subject.max() + 1)
        return self.columns.combined(times_diagonal(subjects, slope))

    def derivatives(self, theta: Array) -> Derivatives:
        eta = self.columns(theta)
        p, hazard = special.expit(eta), np.logaddexp(0, eta)
        total = self.suspects @ hazard
        odds = 1 / np.expm1(total)  # dℓ/dH; and d²ℓ/dH² = -odds·(1 + odds)
        value = self.weights @ np.log(-np.expm1(-total)) - self.escapes @ hazard
        slope = (self.weights * odds) @ self.suspects - self.escapes
        information = self.columns.gram(-slope * p * special.expit(-eta))
        moves = self.suspects @ (self.columns.dense * p[:, None])
        information.dense[:] += moves.T @ (moves * (self.weights * odds * (1 + odds))[:, None])
        return Derivatives(float(value), self.columns.transpose_product(slope * p), information)


def constant_probability(escapes: Array, suspects: Array, weights: Array) -> float:
    """The maximum without covariates, from each subject's numbers of encounters.

    Subjects with no suspects count as uninfected. The score in h = -log q falls as h grows.
    """
    infected = suspects > 0
    m, share, escaped = suspects[infected], weights[infected], weights @ escapes
    if escaped == 0:
        return 1.0

    def score(log_h: float) -> float:
        total = m * np.exp(log_h)
        return float(share @ (m * np.exp(-total) / -np.expm1(-total)) - escaped)

    return float(-np.expm1(-np.exp(optimize.brentq(score, -50, 5))))
