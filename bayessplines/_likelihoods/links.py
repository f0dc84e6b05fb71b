"""Links between a predictor η and a probability p = 1 - q, all in log space."""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np
from scipy import special

from bayessplines._algebra.types import Array
from bayessplines._likelihoods.special import LOG_ROOT_2PI, log1mexp, normal_hazard


class Link(ABC):
    canonical = False

    @abstractmethod
    def logs(self, eta: Array) -> tuple[Array, Array]:
        """log p and log q."""

    @abstractmethod
    def shares(self, eta: Array) -> tuple[Array, Array, Array]:
        """p, q and p′, where their logs are not needed."""

    @abstractmethod
    def rates(self, eta: Array) -> tuple[Array, Array]:
        """p′/p and p′/q. The second, times dη/d(age), is the force of infection."""

    @abstractmethod
    def relative_curvature(self, eta: Array) -> Array:
        """p″/p′."""

    def total(self, eta: Array, positives: Array, negatives: Array) -> Array:
        """Σ positives·log p + negatives·log q. A sum needs only absolute accuracy in its terms,
        so a link may use quicker functions here than in `logs`."""
        log_p, log_q = self.logs(eta)
        return log_p @ positives + log_q @ negatives

    def total_and_first(
        self, eta: Array, positives: Array, negatives: Array
    ) -> tuple[Array, Array]:
        """The `total`, and each term's first derivative."""
        up, down = self.rates(eta)
        return self.total(eta, positives, negatives), positives * up - negatives * down

    def derivatives(
        self, eta: Array, positives: Array, negatives: Array
    ) -> tuple[Array, Array, Array]:
        """The `total`; and each term's first derivative, and minus its second."""
        (up, down), relative_curvature = self.rates(eta), self.relative_curvature(eta)
        rise, fall = positives * up, negatives * down
        second = rise * (up - relative_curvature) + fall * (relative_curvature + down)
        return self.total(eta, positives, negatives), rise - fall, second

    def probability(self, eta: Array) -> Array:
        return np.exp(self.logs(eta)[0])

    def slope(self, eta: Array) -> Array:
        """p′."""
        return self.probability(eta) * self.rates(eta)[0]


class Logit(Link):
    canonical = True

    def logs(self, eta: Array) -> tuple[Array, Array]:
        shared = np.log1p(np.exp(-np.abs(eta)))
        return np.minimum(eta, 0) - shared, -np.maximum(eta, 0) - shared

    def total(self, eta: Array, positives: Array, negatives: Array) -> Array:
        shared = np.log(1 + np.exp(-np.abs(eta))) @ (positives + negatives)
        return np.minimum(eta, 0) @ positives - np.maximum(eta, 0) @ negatives - shared

    def total_and_first(
        self, eta: Array, positives: Array, negatives: Array
    ) -> tuple[Array, Array]:
        log_p, totals = special.log_expit(eta), positives + negatives
        return log_p.dot(totals) - eta.dot(negatives), positives - totals * np.exp(log_p)

    def shares(self, eta: Array) -> tuple[Array, Array, Array]:
        p, q = special.expit(eta), special.expit(-eta)
        return p, q, p * q

    def rates(self, eta: Array) -> tuple[Array, Array]:
        return special.expit(-eta), special.expit(eta)

    def derivatives(
        self, eta: Array, positives: Array, negatives: Array
    ) -> tuple[Array, Array, Array]:
        """From one exponential: the odds of the less likely result."""
        odds, totals = np.exp(-np.abs(eta)), positives + negatives
        sign, unexpected = np.copysign(1.0, eta), np.where(np.signbit(eta), positives, negatives)
        likely = 1 / (1 + odds)
        expected = totals * odds * likely
        total = np.log(likely) @ totals - np.abs(eta) @ unexpected
        return total, sign * (expected - unexpected), expected * likely

    def relative_curvature(self, eta: Array) -> Array:
        return -np.tanh(eta / 2)


class Probit(Link):
    def logs(self, eta: Array) -> tuple[Array, Array]:
        return special.log_ndtr(eta), special.log_ndtr(-eta)

    def shares(self, eta: Array) -> tuple[Array, Array, Array]:
        return special.ndtr(eta), special.ndtr(-eta), np.exp(-eta * eta / 2 - LOG_ROOT_2PI)

    def rates(self, eta: Array) -> tuple[Array, Array]:
        return normal_hazard(-eta), normal_hazard(eta)

    def relative_curvature(self, eta: Array) -> Array:
        return -eta


class Cloglog(Link):
    """q = exp(-exp η). Past η = 200, where q is 0 to any precision, exp η is held finite."""

    def logs(self, eta: Array) -> tuple[Array, Array]:
        hazard = np.exp(np.minimum(eta, 200))
        return np.where(eta < -40, eta, log1mexp(-hazard)), -hazard

    def total(self, eta: Array, positives: Array, negatives: Array) -> Array:
        held = np.minimum(np.maximum(eta, -40), 200)
        hazard = np.exp(held)
        log_p = np.log(-np.expm1(-hazard)) + np.minimum(eta - held, 0)
        return log_p @ positives - hazard @ negatives

    def shares(self, eta: Array) -> tuple[Array, Array, Array]:
        hazard = np.exp(np.minimum(eta, 200))
        q = np.exp(-hazard)
        return -np.expm1(-hazard), q, hazard * q

    def rates(self, eta: Array) -> tuple[Array, Array]:
        hazard = np.exp(np.minimum(eta, 200))
        return 1 / special.exprel(hazard), hazard

    def relative_curvature(self, eta: Array) -> Array:
        return -np.expm1(np.minimum(eta, 200))


LINKS: dict[str, Link] = {"logit": Logit(), "probit": Probit(), "cloglog": Cloglog()}
