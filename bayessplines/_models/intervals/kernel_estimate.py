"""The curves of a kernel estimate."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import fft

from bayessplines._algebra.totals import running_total
from bayessplines._algebra.types import Array
from bayessplines._data.times import ROUNDING
from bayessplines._errors import ExtrapolationWarning, listing, warn
from bayessplines._inference.curve import Curve
from bayessplines._inference.profiles import as_grid, as_shares
from bayessplines._models.intervals.bandwidth import FOLDS, Search
from bayessplines._models.intervals.estimate import (
    REACHED,
    EstimateState,
    IntervalEstimate,
    warn_beyond,
)
from bayessplines._models.intervals.kernels import FINENESS, Smoother
from bayessplines._models.intervals.possible_times import PossibleTimes
from bayessplines._models.intervals.resampling import RangeBand, Resampling, reweigh
from bayessplines._models.intervals.smoothed_em import Perturbation, SmoothedEM, Solution

_DRAW_TOLERANCE = 1e-5
_UNDERSMOOTHING = 0.4
_BATCH_CELLS = 50_000
_NO_ONE = 1e-9
"""Below this survival, the hazard is a ratio of rounding errors."""


@dataclass(frozen=True)
class Histogram:
    """A smoothed fit on cells, from which a draw's curves are read by interpolation."""

    edges: Array
    mass: Array
    tail: float

    def density(self, times: Array) -> Array:
        centres, width = (self.edges[1:] + self.edges[:-1]) / 2, self.edges[1] - self.edges[0]
        inside = times * (1 - ROUNDING) <= self.edges[-1]
        return np.interp(times, centres, self.mass / width) * inside

    def survival(self, times: Array) -> Array:
        above = np.append(self.mass[::-1].cumsum()[::-1], 0.0)
        return np.minimum(self.tail + np.interp(times, self.edges, above), 1)

    def hazard(self, times: Array) -> Array:
        return self.density(times) / np.maximum(self.survival(times), _NO_ONE)

    def quantile(self, p: Array) -> Array:
        below = running_total(self.mass)
        return np.where(p - REACHED > below[-1], np.inf, np.interp(p, below, self.edges))


@dataclass(frozen=True, eq=False, kw_only=True)
class KernelState(EstimateState[Histogram]):
    smoother: Smoother
    search: Search | None
    facts: tuple[tuple[str, str], ...]
    histogram: Histogram
    atoms: tuple[Array, Array]
    bands: str = "corrected"
    """A saved estimate may hold "conditional" draws, which only reweighted the people."""

    @property
    def _limits_remark(self) -> str:
        if self.bands == "conditional":
            return (
                "Limits come from fits at a third of the bandwidth, and cover about 90%, not 95%. "
                "Estimate again for limits that allow for detail that smoothing hides."
            )
        return "Limits come from less smooth fits, and allow for detail that smoothing hides."

    def describe(self) -> tuple[str, list[tuple[str, str]], list[str]]:
        smoother, search = self.smoother, self.search
        tail = self.histogram.tail
        ends = "reflected at both ends" if smoother.reflect else "not reflected"
        how = "as given" if search is None else f"by {FOLDS}-fold likelihood cross-validation"
        facts = [
            *self.facts,
            ("Kernel", f"{smoother.kernel}, {ends}"),
            ("Bandwidth", f"{smoother.bandwidth:.4g}, {how}"),
            ("Study's end", f"{smoother.end:g}, with a mass of {tail:.3f} beyond it"),
        ]
        remarks = [self._limits_remark]
        if search is not None and search.best == search.bandwidths[0]:
            remarks.append("The bandwidth is the widest tried: the data show no finer detail.")
        elif search is not None and search.best == search.bandwidths[-1]:
            remarks.append("The bandwidth is the narrowest that the recorded times can support.")
        return "Kernel estimate", facts, remarks


class KernelEstimate(IntervalEstimate[KernelState]):
    """A smooth distribution of interval-censored times: the result of `kernel_em`.

    `density`, `survival`, `hazard` and `quantile` are curves, whose bootstrap limits are drawn when
    first needed. `selection` shows how the `bandwidth` was chosen. `summary` and `plot` give an
    overview.

    Examples
    --------
    >>> import bayessplines as bs
    >>> women = bs.datasets.load("bcdeter")
    >>> estimate = bs.kernel_em("lower", "upper", data=women, bandwidth=5, draws=100)
    >>> estimate.survival([12, 24]).table().columns.tolist()
    ['time', 'estimate', 'se', 'lower', 'upper']
    """

    @property
    def bandwidth(self) -> float:
        """The kernel's standard deviation."""
        return self._state.smoother.bandwidth

    @property
    def end(self) -> float:
        """The study's end."""
        return self._state.smoother.end

    @property
    def tail_mass(self) -> float:
        """The mass that is put beyond `end` unsmoothed. The density integrates to the rest."""
        return float(self._state.histogram.tail)

    @property
    def selection(self) -> pd.DataFrame | None:
        """Each `bandwidth` tried and its held-out `loglik`; None if the bandwidth was given."""
        if self._state.search is None:
            return None
        search = self._state.search
        return pd.DataFrame({"bandwidth": search.bandwidths[::-1], "loglik": search.scores[::-1]})

    def density(self, times: ArrayLike | None = None) -> Curve:
        """The density of the event time.

        Parameters
        ----------
        times
            By default a grid from 0 to `end`.

        Returns
        -------
        Curve
            A probability per unit of time at each time, with bootstrap limits.
        """
        grid = self._times(times)
        return self._read("Density", grid, self._density(grid), Histogram.density)

    def survival(self, times: ArrayLike | None = None) -> Curve:
        """The probability of being event-free, P(T > t).

        Parameters
        ----------
        times
            By default a grid from 0 to `end`.

        Returns
        -------
        Curve
            A probability at each time, with bootstrap limits.
        """
        grid = self._times(times)
        return self._read("Survival", grid, self._survival(grid), Histogram.survival)

    def hazard(self, times: ArrayLike | None = None) -> Curve:
        """The density over survival; NaN, with a warning, where no one is left.

        Parameters
        ----------
        times
            By default a grid that stops short of the times at which few are left.

        Returns
        -------
        Curve
            A rate at each time, with bootstrap limits.
        """
        if times is None:
            last = np.clip(self.quantile(0.9).estimate[0], 0, 0.9 * self.end)
            times = np.linspace(0, last, 201)
        grid = self._times(times)
        survival = self._survival(grid)
        gone = survival < _NO_ONE
        if gone.any():
            message = f"No one is left at risk at {listing(grid[gone], 3)}, so the hazard is NaN."
            warn(ExtrapolationWarning(message))
        elif self._survival(np.array([self.end]))[0] < 0.01 and (grid > 0.9 * self.end).any():
            message = f"Almost no one is left at {self.end:g}, so the hazard soars near it."
            warn(ExtrapolationWarning(message))
        defined = np.where(gone, np.nan, 1.0)
        hazard = self._density(grid) / (survival * defined)
        return self._read("Hazard", grid, hazard, lambda draw, t: draw.hazard(t) * defined)

    def quantile(self, p: ArrayLike) -> Curve:
        """The time by which a share `p` has had the event; infinite if it is in the tail.

        Parameters
        ----------
        p
            Shares between 0 and 1, such as 0.5 for the median.

        Returns
        -------
        Curve
            A time for each share, with bootstrap limits.
        """
        grid = as_shares(p)
        estimate = self._state.histogram.quantile(grid)
        return self._read("Quantile", grid, estimate, Histogram.quantile)

    def _times(self, times: ArrayLike | None) -> Array:
        if times is None:
            return np.linspace(0, self.end, 201)
        grid = as_grid(times, "times")
        if self.tail_mass > _NO_ONE:
            warn_beyond(grid, self.end)
        return np.where(np.abs(grid - self.end) <= ROUNDING * self.end, self.end, grid)

    def _density(self, times: Array) -> Array:
        return self._state.smoother.density(times, *self._state.atoms)

    def _survival(self, times: Array) -> Array:
        return np.minimum(self.tail_mass + self._state.smoother.above(times, *self._state.atoms), 1)

    def _read(
        self, quantity: str, grid: Array, estimate: Array, read: Callable[[Histogram, Array], Array]
    ) -> Curve:
        drawn = self._state.resampling.drawn(
            lambda: np.array([read(draw, grid) for draw in self._state.draws]), len(grid)
        )
        band = RangeBand(estimate, estimate, drawn, drawn)
        return self._state.curve(quantity, grid, estimate, band)


def atoms(
    possible_times: PossibleTimes, smoother: Smoother, solution: Solution
) -> tuple[Array, Array]:
    """What the kernel smooths: known times as they are, and the rest at the cells' centres."""
    centres = (np.arange(smoother.cells) + 0.5) * smoother.width
    mass = np.append(solution.imputed[:-1], solution.points)
    times = np.append(centres, possible_times.points.time)[mass > 0]
    times, position = np.unique(times, return_inverse=True)
    return times, np.bincount(position, mass[mass > 0])


def draw_histograms(
    possible_times: PossibleTimes,
    own: Smoother,
    resampling: Resampling,
    search: Search | None,
) -> list[Histogram]:
    """Refits under random weights, with a narrower kernel.

    A bandwidth that suits the estimate has a bias as large as its noise, and draws at that
    bandwidth would show only the noise.

    The draws are also perturbed, and do not follow a narrow bandwidth that won by little.
    It tends to win when the sample has chance bumps and gaps, which every refit would repeat.
    """
    weights, person = possible_times.intervals.weights, possible_times.intervals.person
    narrow = _UNDERSMOOTHING * (own.bandwidth if search is None else search.widest_plausible)
    smoother = Smoother.of(own.kernel, narrow, own.reflect, own.end, FINENESS // 4)
    grid = SmoothedEM(possible_times, smoother)
    centre = grid.solve(weights[:, None], _DRAW_TOLERANCE)
    start = centre.state.copy()
    start[-1] += 0.01  # an empty tail could never grow

    def refit(count: int, rng: np.random.Generator) -> list[tuple[Histogram, bool]]:
        random = np.column_stack([reweigh(weights, person, rng) for _ in range(count)])
        factors = _hidden_detail(smoother, weights.sum() * centre.smooth, count, rng)
        perturbation = Perturbation(_extra_person(smoother.cells, count, rng), factors)
        found = grid.solve(random, _DRAW_TOLERANCE, start, perturbation)
        return list(zip(histograms(smoother, found), found.converged, strict=True))

    draws = resampling.run(refit, max(1, _BATCH_CELLS // (len(weights) + smoother.cells)))
    resampling.report_failures(sum(not converged for _, converged in draws))
    return [histogram for histogram, _ in draws]


def _hidden_detail(
    smoother: Smoother, expected: Array, count: int, rng: np.random.Generator
) -> Array:
    """Random factors for cells that hold `expected` people, with a column for each draw.

    Smoothing keeps a share k of each wave in the density, as a normal prior would. Relative to the
    noise in the counts, that prior's posterior variance is k, but reweighting gives only k². The
    factors supply the other k(1 - k), which EM amplifies where intervals say little.
    """
    size, ratio = len(expected), smoother.bandwidth / smoother.width
    # The Gaussian's k serves for every kernel: they agree on long waves, and it is never negative.
    kept = np.exp(-((np.pi * np.arange(size)[:, None] / size * ratio) ** 2) / 2)
    variance = kept * (1 - kept)
    noise = fft.idct(np.sqrt(variance) * rng.standard_normal((size, count)), axis=0, norm="ortho")
    # A count's relative variance is 1/count. Half a person under the kernel keeps that finite.
    counts = expected + 0.5 / (np.sqrt(2 * np.pi) * ratio)
    return np.exp(noise / np.sqrt(counts) - variance.mean() / counts / 2)  # lognormal, with mean 1


def _extra_person(cells: int, count: int, rng: np.random.Generator) -> Array:
    """Random weights for half a person somewhere in the study, and half a person beyond it.

    Without them, the limits would have no width wherever the sample happens to have no events.
    """
    shapes = np.append(np.full(cells, 0.5 / cells), 0.5)
    return rng.standard_gamma(shapes[:, None], (cells + 1, count))


def histograms(smoother: Smoother, solution: Solution) -> list[Histogram]:
    edges, fits = smoother.edges, zip(solution.smooth.T, solution.tail, strict=True)
    return [Histogram(edges, mass, tail) for mass, tail in fits]
