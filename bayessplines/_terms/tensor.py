"""Tensor-product smooths of two variables (Wood 2006)."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from scipy import linalg

from bayessplines._algebra.types import Array
from bayessplines._errors import FitWarning, FormulaError
from bayessplines._terms.mixed import MixedBasis, mixed_columns
from bayessplines._terms.sample import Sample
from bayessplines._terms.smooth import by_variable, for_each_group, raw_basis
from bayessplines._terms.specs import SmoothSpec
from bayessplines._terms.term import Smooth

_DEFAULT_K = 5


@dataclass(frozen=True)
class TensorSmooth(Smooth):
    """Products of the functions of two `margins`, combined by `transform`."""

    margins: tuple[Smooth, ...] = ()
    transform: Array = field(default_factory=lambda: np.zeros((0, 0)))

    @property
    def size(self) -> int:
        return self.transform.shape[1]

    @property
    def along(self) -> tuple[Smooth, ...]:
        return self.margins

    def effect(self, frame: pd.DataFrame) -> Array:
        return (
            _products(*(margin.effect(frame) for margin in self.margins))
            @ self.transform
            / self.by_scale
        )

    def effect_slopes(self, frame: pd.DataFrame, variable: str) -> Array:
        a, b = (margin.effect(frame) for margin in self.margins)
        da, db = (margin.effect_slopes(frame, variable) for margin in self.margins)
        return (_products(da, b) + _products(a, db)) @ self.transform / self.by_scale


def _products(first: Array, second: Array) -> Array:
    return (first[:, :, None] * second[:, None, :]).reshape(len(first), -1)


@dataclass(frozen=True)
class Margin:
    """A cubic regression spline, held by its values at the knots and then rotated so that its
    penalty is diagonal."""

    smooth: Smooth
    spectrum: Array
    """The penalty's diagonal, whose least positive entry is 1."""
    constant: Array
    """The coefficients of 1, unless it is centred."""
    sample: Sample

    @classmethod
    def of(cls, spec: SmoothSpec, sample: Sample, centred: bool) -> Margin:
        (k,) = spec.k or (max(3, min(_DEFAULT_K, len(sample.values))),)
        basis = raw_basis(replace(spec, k=(k,)), sample)
        kept = np.eye(k)
        if centred:
            kept = linalg.null_space([sample.frequencies @ basis.spline(sample.values)])
        _, singular, right = np.linalg.svd(basis.root @ kept)
        rotation = kept @ right.T
        rotation *= np.where(rotation[-1] < 0, -1, 1)
        spectrum = np.append(singular[: k - 2] / singular[k - 3], np.zeros(2 - centred)) ** 2
        plain = MixedBasis(basis.spline.combined(rotation), 0, np.zeros((0, 0)), np.zeros((0, 0)))
        smooth = Smooth(spec.name, spec.argument, plain, k, sample.span, ())
        return cls(smooth, spectrum, rotation.sum(axis=0), sample)

    @property
    def metric(self) -> Array:
        """A root of the mean products of its functions over the sample."""
        shares = self.sample.frequencies / self.sample.frequencies.sum()
        root = self.smooth.basis.spline.condensed(self.sample.values, shares)
        return np.asarray(np.linalg.qr(root, mode="r"))


def product_penalties(
    spec: SmoothSpec, first: Margin, second: Margin
) -> tuple[Array, Array, Array]:
    """Under the penalties S₁⊗I and I⊗S₂, which are both diagonal: the unpenalized products of
    functions, the others scaled to a total penalty of 1, and each penalty's share of that."""
    if len(spec.sp) > 2:
        raise FormulaError(f"{spec.name} has 2 smoothing parameters.")
    a, b = first.spectrum, second.spectrum
    penalties = np.array([np.repeat(a, len(b)), np.tile(b, len(a))])
    total, identity = penalties.sum(axis=0), np.eye(penalties.shape[1])
    random = (total > 0) & (not spec.fx)
    weights = penalties[:, random] / total[random] if random.any() else np.zeros((0, 0))
    return identity[:, ~random], identity[:, random] / np.sqrt(total[random]), weights


def build_tensor(
    spec: SmoothSpec, frame: pd.DataFrame, frequencies: Array
) -> tuple[list[Smooth], list[FitWarning]]:
    parts = [
        Margin.of(each, Sample.of(each.argument.numbers(frame), frequencies), centred=False)
        for each in spec.margins
    ]
    margins = [part.smooth for part in parts]
    null, random, weights = product_penalties(spec, *parts)
    by = by_variable(spec, frame)
    values = _products(*(margin.effect(frame) for margin in margins))
    transform, n_fixed, shift = mixed_columns(
        values * np.sqrt(frequencies / frequencies.sum())[:, None],
        constant=np.kron(*(part.constant for part in parts)),
        ending=values[-1],
        null=null,
        random=random,
        centred=by is None or bool(by.levels),
        rotate=False,
    )
    first, mixed = margins[0], MixedBasis(margins[0].basis.spline, n_fixed, weights, shift)
    smooth = TensorSmooth(
        spec.name,
        first.argument,
        mixed,
        len(null),
        first.span,
        spec.sp,
        margins=tuple(margins),
        transform=transform,
    )
    return for_each_group(smooth, by, frame, frequencies), []
