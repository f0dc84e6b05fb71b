"""The smooth for age since birth, in the two forms that the survey models need.

Both are sums of waves in t, which is √age scaled to run from 0 to 1: infection changes fastest in
childhood. The wave of frequency ω = jπ has the penalty (ω² + κ²)ᵐ, as in a Matérn process. With
κ = 0 that is ∫f⁽ᵐ⁾², under which a quiet stretch of life smooths away a peak elsewhere, and the
bands then miss it.

Each form is held, like every other basis, as a cubic spline in age itself.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.interpolate import make_interp_spline

from bayessplines._algebra.types import Array
from bayessplines._terms.bases import Basis, Fall
from bayessplines._terms.sample import Sample
from bayessplines._terms.spline import Spline

_PREVALENCE_KAPPA, _FORCE_KAPPA = 2.5 * np.pi, 2 * np.pi
"""Waves slower than about one cycle over the range of t are all about equally free. These, and
the orders m, give the narrowest bands that still cover a force of infection with two peaks."""
_KNOTS_PER_FUNCTION = 8
_LEAST_AGE = 1 / 200
"""As a share of the oldest. The logarithm of any less would give a few newborns great leverage."""
_BIRTH = 1e-4
"""As a share of the youngest age, what stands for 0 below the data."""


@dataclass(frozen=True)
class Spread:
    """The relative size of the groups' departures from a common curve, at a few ages."""

    ages: Array
    sizes: Array

    def applied(self, spline: Spline) -> Spline:
        """The spline's functions, times a smooth curve through the sizes, whose mean is 1."""
        t, logs = np.sqrt(self.ages), np.log(self.sizes / self.sizes.mean())
        curve = np.polynomial.Polynomial.fit(t, logs, min(2, len(t) - 1))

        def functions(age: Array) -> Array:
            return spline(age) * np.exp(curve(np.sqrt(age)))[:, None]

        return replace(_through(functions, spline.breaks), level_below=spline.level_below)


@dataclass(frozen=True)
class PrevalenceByAge:
    """The link of prevalence, over the ages `span`.

    Prevalence starts at zero, so its link falls like log(age) towards birth. That and a line in
    √age are unpenalized, and the rest is sines with m = 3, so that its slope is smooth too.
    """

    span: tuple[float, float]
    birth_slope: float
    """Of the link against log(age), where prevalence is small and in proportion to age."""
    spread: Spread | None = None
    default_k: int = 16

    least_k = 4
    least_values = 4

    def basis(self, sample: Sample, k: int) -> Basis:
        shift = self._shift(sample)
        low, high = np.sqrt(np.add(self.span, shift))
        frequencies = np.pi * np.arange(1, k - 2)

        def functions(age: Array) -> Array:
            t = (np.sqrt(age + shift) - low) / (high - low)
            waves = np.sin(t[:, None] * frequencies)
            return np.column_stack([np.ones(len(t)), t, np.log(age + shift), waves])

        # Even in the fourth root, the knots are close enough for the logarithm too.
        knots = np.linspace(low**0.5, high**0.5, _KNOTS_PER_FUNCTION * k) ** 4 - shift
        knots[[0, -1]] = self.span
        spline = replace(_through(functions, knots), level_below=True)
        root = np.hypot(frequencies, _PREVALENCE_KAPPA)[:, None] ** 3 * np.eye(k)[3:]
        fall = Fall(self.birth_slope, max(shift, _BIRTH * self.span[0]))
        return Basis(spline, root, 3, fall=fall)

    def _shift(self, sample: Sample) -> float:
        """What is added to every age, so that newborns have a logarithm.

        An age of 0 among whole years stands for half a year.
        """
        youngest, oldest = self.span
        half_step = sample.values[1] / 2 if sample.values[0] == 0 else 0.0
        return float(max(half_step, _LEAST_AGE * oldest - youngest))


@dataclass(frozen=True)
class ForceByAge:
    """The log force of infection from birth to `oldest`: a free level, and cosines with m = 1.

    Where nearly all are positive the data say nothing of the force. Under this first-order
    penalty it levels off there; under one of second order its log would run off as a line.
    """

    oldest: float

    spread = None
    default_k = 25
    least_k = 2
    least_values = 2

    @property
    def span(self) -> tuple[float, float]:
        return 0.0, self.oldest

    def basis(self, sample: Sample, k: int) -> Basis:
        frequencies = np.pi * np.arange(k)

        def functions(age: Array) -> Array:
            return np.cos(np.sqrt(age / self.oldest)[:, None] * frequencies)

        knots = self.oldest * np.linspace(0, 1, _KNOTS_PER_FUNCTION * k) ** 2
        spline = replace(_through(functions, knots), level_below=True, level_above=True)
        return Basis(spline, np.diag(np.hypot(frequencies, _FORCE_KAPPA))[1:], 1)


AgeForm = PrevalenceByAge | ForceByAge


def _through(functions: Callable[[Array], Array], knots: Array) -> Spline:
    curve = make_interp_spline(knots, functions(knots), k=3)
    return Spline(curve.t, curve.c, 3)
