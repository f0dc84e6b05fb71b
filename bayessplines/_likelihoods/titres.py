"""Titres that are exact, beyond a limit or between dilutions, and their normal densities."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from bayessplines._algebra.types import Array
from bayessplines._likelihoods.special import LOG_ROOT_2PI, log1mexp


@dataclass(frozen=True)
class Titres:
    """Logs of titres, and of each row's detection limits. A titre lies within them, or on one."""

    values: Array
    floors: Array
    ceilings: Array
    dilutions: Array | None = None
    """For serial dilutions, all that can be read, in order. A reading is then the interval up to
    the next, and whatever is below the first or from the last on is censored."""

    @cached_property
    def side(self) -> Array:
        """-1 at the floor, 1 at the ceiling, and 0 between."""
        return (self.values >= self.ceilings) * 1.0 - (self.values <= self.floors)

    @cached_property
    def intervals(self) -> Intervals:
        lower = upper = self.values
        if self.dilutions is not None:
            above = np.searchsorted(self.dilutions, self.values, side="right")
            lower, upper = (np.append(self.dilutions, np.inf)[i] for i in (above - 1, above))
        low, high = self.side < 0, self.side > 0
        return Intervals(
            np.select([low, high], [-np.inf, self.values], lower),
            np.select([low, high], [self.values, np.inf], upper),
        )

    @cached_property
    def readings(self) -> Array:
        """The values, with one below a dilution given as the dilution before it."""
        return self.values if self.dilutions is None else self.read(self.values + 1e-9 * self.side)

    def read(self, logs: Array) -> Array:
        """What the assay gives each row for these true logs."""
        if self.dilutions is None:
            return logs.clip(self.floors, self.ceilings)
        rungs = np.append(2 * self.dilutions[0] - self.dilutions[1], self.dilutions)
        return rungs[np.searchsorted(self.dilutions, logs, side="right")]

    def possible(self, nodes: Array) -> tuple[Intervals, Array]:
        """The results that a usual row can have, and their weights in an integral over them.

        Exact titres are integrated by the trapezoid rule on these `nodes`.
        """
        if self.dilutions is not None:
            ends = np.concatenate([[-np.inf], self.dilutions, [np.inf]])
            return Intervals(ends[:-1], ends[1:]), np.ones(len(ends) - 1)
        floor, ceiling = (np.sort(own)[len(own) // 2] for own in (self.floors, self.ceilings))
        y = np.sort(nodes).clip(floor, ceiling)
        results = Intervals(np.append(y, [-np.inf, y[-1]]), np.append(y, [y[0], np.inf]))
        return results, np.append(np.convolve(np.diff(y), [0.5, 0.5]), [1, 1])

    def take(self, rows: Array) -> Titres:
        return Titres(self.values[rows], self.floors[rows], self.ceilings[rows], self.dilutions)


@dataclass(frozen=True)
class Intervals:
    """Where each log titre lies, and a normal component's density f there. Rows come last.

    The ends of an exact titre are equal.
    """

    lower: Array
    upper: Array

    @cached_property
    def _censored(self) -> Array:
        return self.lower < self.upper

    @cached_property
    def _exact(self) -> Array:
        return np.where(self._censored, 0.0, self.lower)

    @cached_property
    def _distinct(self) -> tuple[Array, Array]:
        """The ends of the distinct intervals, and which each censored row has."""
        ends = np.array([self.lower, self.upper])[:, self._censored]
        distinct, which = np.unique(ends, axis=1, return_inverse=True)
        return distinct, which.ravel()

    def _standardized(self, mean: Array | float, log_sd: Array | float) -> tuple[Array, ...]:
        """Of each distinct interval: its ends in SDs, and the log of its probability."""
        a, b = ((end - mean) * np.exp(-log_sd) for end in self._distinct[0])
        upper_half = a > -b  # mirrored, so that no two numbers near 1 are subtracted
        far, near = special.log_ndtr(np.where(upper_half, [-b, -a], [a, b]))
        return a, b, near + log1mexp(np.minimum(far - near, -1e-300))

    def log_density(self, mean: Array | float, log_sd: Array | float) -> Array:
        z = (self._exact - mean) * np.exp(-log_sd)
        logs = -z * z / 2 - log_sd - LOG_ROOT_2PI
        logs[..., self._censored] = self._standardized(mean, log_sd)[2][..., self._distinct[1]]
        return logs

    def _moments(self, mean: float, log_sd: float, count: int) -> Array:
        """The first few powers of z, in the mean over each row's interval."""
        powers = np.arange(count + 1)[:, None]
        moments = ((self._exact - mean) * np.exp(-log_sd)) ** powers[1:]
        *ends, log_p = self._standardized(mean, log_sd)
        a, b = np.clip(ends, -1e30, 1e30)
        at_a, at_b = (np.exp(-z * z / 2 - LOG_ROOT_2PI - log_p) for z in (a, b))
        truncated = [np.zeros(len(a)), np.ones(len(a))]  # the powers -1 and 0
        for k in range(count):
            truncated.append(k * truncated[-2] + a**k * at_a - b**k * at_b)
        moments[:, self._censored] = np.array(truncated[2:])[:, self._distinct[1]]
        return moments

    def gradient(self, mean: float, log_sd: float) -> Array:
        """Of log f, in the mean and the log SD."""
        first, second = self._moments(mean, log_sd, 2)
        return np.array([first * np.exp(-log_sd), second - 1])

    def hessian(self, mean: float, log_sd: float) -> Array:
        """That of an exact titre, in the mean over the interval, plus its gradient's covariance."""
        (z1, z2, z3, z4), sd = self._moments(mean, log_sd, 4), np.exp(log_sd)
        mixed = (z3 - z1 * z2 - 2 * z1) / sd
        return np.array([[(z2 - z1**2 - 1) / sd**2, mixed], [mixed, z4 - z2**2 - 2 * z2]])
