"""Tensor-product smooths of two variables (Wood 2006)."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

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


def build_tensor(
    spec: SmoothSpec, frame: pd.DataFrame, frequencies: Array
) -> tuple[list[Smooth], list[FitWarning]]:
    """Cubic regression margins, held by their values at the knots, with penalties S₁⊗I and I⊗S₂.

    Rotating each margin to its penalty's eigenvectors makes both of those diagonal.
    """
    margins, spectra, constants = [], [], []
    for margin_spec in spec.margins:
        sample = Sample.of(margin_spec.argument.numbers(frame), frequencies)
        size = margin_spec.k or (max(3, min(_DEFAULT_K, len(sample.values))),)
        basis = raw_basis(replace(margin_spec, k=size), sample)
        _, singular, right = np.linalg.svd(basis.root)
        rotation = right.T * np.where(right[:, -1] < 0, -1, 1)
        spectra.append(np.append(singular[: size[0] - 2] / singular[size[0] - 3], [0, 0]) ** 2)
        constants.append(rotation.sum(axis=0))
        plain = MixedBasis(basis.spline.combined(rotation), 0, np.zeros((0, 0)), np.zeros((0, 0)))
        margins.append(Smooth(spec.name, margin_spec.argument, plain, size[0], sample.span, ()))
    if len(spec.sp) > 2:
        raise FormulaError(f"{spec.name} has 2 smoothing parameters.")

    penalties = np.array(
        [np.repeat(spectra[0], len(spectra[1])), np.tile(spectra[1], len(spectra[0]))]
    )
    total, identity = penalties.sum(axis=0), np.eye(penalties.shape[1])
    random = (total > 0) & (not spec.fx)
    weights = penalties[:, random] / total[random] if random.any() else np.zeros((0, 0))
    by = by_variable(spec, frame)
    values = _products(*(margin.effect(frame) for margin in margins))
    transform, n_fixed, shift = mixed_columns(
        values * np.sqrt(frequencies / frequencies.sum())[:, None],
        constant=np.kron(*constants),
        ending=values[-1],
        null=identity[:, ~random],
        random=identity[:, random] / np.sqrt(total[random]),
        centred=by is None or bool(by.levels),
        rotate=False,
    )
    first, mixed = margins[0], MixedBasis(margins[0].basis.spline, n_fixed, weights, shift)
    smooth = TensorSmooth(
        spec.name,
        first.argument,
        mixed,
        len(total),
        first.span,
        spec.sp,
        margins=tuple(margins),
        transform=transform,
    )
    return for_each_group(smooth, by, frame, frequencies), []
