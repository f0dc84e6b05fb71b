"""Kernels of unit variance, and smoothing with them on an even grid."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft, special

from bayessplines._algebra.totals import running_total
from bayessplines._algebra.types import Array

MOST_CELLS = 16384
FINENESS = 16
"""Cells to a bandwidth. Moving a time to its cell's centre then shifts it by h/32 at most."""


@dataclass(frozen=True)
class Kernel:
    density: Callable[[Array], Array]
    cumulative: Callable[[Array], Array]
    reach: float
    """Beyond this many standard deviations it is zero, to rounding."""


def _polynomial(power: int, integral: list[float]) -> Kernel:
    """The kernel ∝ (1 - v²)^power on |v| ≤ 1, whose variance is 1/(2·power + 3)."""
    reach = float(np.sqrt(2 * power + 3))
    return Kernel(
        lambda u: integral[-2] / reach * np.maximum(1 - (u / reach) ** 2, 0) ** power,
        lambda u: np.polyval(integral, np.clip(u / reach, -1, 1)),
        reach,
    )


KERNELS = {
    "gaussian": Kernel(lambda u: np.exp(-(u**2) / 2) / np.sqrt(2 * np.pi), special.ndtr, 8.0),
    "epanechnikov": _polynomial(1, [-1 / 4, 0, 3 / 4, 1 / 2]),
    "biweight": _polynomial(2, [3 / 16, 0, -5 / 8, 0, 15 / 16, 1 / 2]),
}


@dataclass(frozen=True)
class Smoother:
    """A kernel on `cells` equal cells from 0 to `end`, reflected at both ends or at neither."""

    kernel: str
    bandwidth: float
    reflect: bool
    end: float
    cells: int

    @classmethod
    def of(
        cls, kernel: str, bandwidth: float, reflect: bool, end: float, fineness: int
    ) -> Smoother:
        """With at least `fineness` cells to a bandwidth, if the limit on cells allows."""
        bandwidths = end / bandwidth
        wanted = fineness * max(bandwidths, min(32, 16 * bandwidths), 1)
        cells = min(fft.next_fast_len(int(np.ceil(wanted)), real=True), MOST_CELLS)
        return cls(kernel, bandwidth, reflect, end, cells)

    @property
    def width(self) -> float:
        return self.end / self.cells

    @property
    def reach(self) -> float:
        return KERNELS[self.kernel].reach * self.bandwidth

    @property
    def margin(self) -> int:
        """The cells on each side into which an unreflected kernel spills."""
        return 0 if self.reflect else int(np.ceil(self.reach / self.width))

    @property
    def edges(self) -> Array:
        """Of the cells that `spread` returns."""
        return np.arange(-self.margin, self.cells + self.margin + 1) * self.width

    def spread(self, mass: Array) -> Array:
        """Smooth each column of cell masses. The result includes the margins."""
        if self.reflect:  # a cosine transform convolves with every mirror image at once
            waves = fft.dct(mass, axis=0) * self._transfer[: self.cells]
            return np.maximum(fft.idct(waves, axis=0, overwrite_x=True), 0)
        waves = fft.rfft(mass, self._period, axis=0) * self._transfer
        smooth = np.roll(fft.irfft(waves, self._period, axis=0), self.margin, axis=0)
        return np.maximum(smooth[: self.cells + 2 * self.margin], 0)

    def density(self, times: Array, centres: Array, mass: Array) -> Array:
        """The kernel estimate from masses at any points, with no grid."""
        total = self._sum(KERNELS[self.kernel].density, times, centres, mass) / self.bandwidth
        return total * (times <= self.end) if self.reflect else total

    def above(self, times: Array, centres: Array, mass: Array) -> Array:
        """The integral of `density` beyond each time."""
        cumulative = KERNELS[self.kernel].cumulative
        last = self.end if self.reflect else self.end + self.reach
        below = self._sum(cumulative, np.append(np.minimum(times, last), last), centres, mass)
        return np.maximum(below[-1] - below[:-1], 0)

    def _sum(
        self, function: Callable[[Array], Array], times: Array, centres: Array, mass: Array
    ) -> Array:
        if self.reflect:
            turns = int(self.reach / (2 * self.end)) + 1
            shifts = 2 * self.end * np.arange(-turns, turns + 1)[:, None]
            images = np.concatenate([shifts + centres, shifts - centres])
            felt = np.abs(images - self.end / 2) <= self.end / 2 + self.reach
            centres, mass = images[felt], np.broadcast_to(mass, images.shape)[felt]
        order = np.argsort(centres)
        centres, mass = centres[order], mass[order]
        # Out of reach, a centre adds nothing or, to an integral that has passed it, all its mass.
        first, last = np.searchsorted(centres, [times - self.reach, times + self.reach])
        passed = running_total(mass)[first] * function(np.array(np.inf))
        near = [
            function((time - centres[i:j]) / self.bandwidth) @ mass[i:j]
            for time, i, j in zip(times, first, last, strict=True)
        ]
        return passed + near

    @cached_property
    def _period(self) -> int:
        padded = self.cells + 2 * self.margin
        return 2 * self.cells if self.reflect else fft.next_fast_len(padded, real=True)

    @cached_property
    def _transfer(self) -> Array:
        """The Fourier transform of the shares that a cell's centre sends to each other cell."""
        most = int(np.ceil(self.reach / self.width))
        bounds = (np.arange(-most, most + 2) - 0.5) * self.width / self.bandwidth
        shares = np.diff(KERNELS[self.kernel].cumulative(bounds))
        wrapped = np.bincount(np.arange(-most, most + 1) % self._period, shares, self._period)
        return fft.rfft(wrapped).real[:, None]
