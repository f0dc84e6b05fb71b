"""Learning a smooth from the data: its knots, constraint and scale."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from bayessplines._algebra.types import Array
from bayessplines._errors import BasisWarning, FitWarning, FormulaError, counted, listing
from bayessplines._terms.bases import BASES, Basis, Request
from bayessplines._terms.mixed import is_determined, mixed_basis
from bayessplines._terms.sample import Sample
from bayessplines._terms.specs import SmoothSpec
from bayessplines._terms.spline import wrapped
from bayessplines._terms.term import Smooth
from bayessplines._terms.variable import Variable


def build_smooths(
    spec: SmoothSpec, frame: pd.DataFrame, frequencies: Array
) -> tuple[list[Smooth], list[FitWarning]]:
    """One smooth, or one for each level of a `by` factor. Those share a basis, as in mgcv."""
    sample, by = Sample.of(spec.argument.numbers(frame), frequencies), by_variable(spec, frame)
    smooth, cautions = learn_smooth(spec, sample, centred=by is None or bool(by.levels))
    return for_each_group(smooth, by, frame, frequencies), cautions


def by_variable(spec: SmoothSpec, frame: pd.DataFrame) -> Variable | None:
    if spec.by is None:
        return None
    return Variable.learn(spec.by, frame, factor=spec.by.evaluate(frame).dtype.kind == "b")


def learn_smooth(
    spec: SmoothSpec, sample: Sample, centred: bool, kind: type[Smooth] = Smooth
) -> tuple[Smooth, list[FitWarning]]:
    basis = raw_basis(spec, sample)
    cyclic, given = basis.spline.periodic, sample
    penalized = not spec.fx and basis.root.shape[1] > basis.n_null
    k = basis.root.shape[1] + cyclic  # a cycle's first and last knots share a function
    if cyclic:
        sample = Sample.of(
            wrapped(sample.values, *basis.spline.breaks[[0, -1]]), sample.frequencies
        )
    if not penalized and not is_determined(basis, sample):
        raise FormulaError(
            f"{spec.name} is unpenalized, but between some of its knots there are too few values "
            "to determine it. Lower k, place the knots at quantiles, or drop fx=True."
        )
    if not centred:  # a curve that multiplies a number is a contrast, with no fall to birth
        basis = replace(basis, fall=None)
    mixed = mixed_basis(basis, sample, centred, penalized)
    if len(spec.sp) not in (0, 1, len(mixed.penalties)):
        raise FormulaError(
            f"{spec.name} has {counted(len(mixed.penalties), 'smoothing parameter')}."
        )
    can_grow = penalized and k < len(sample.values)
    outliers = sample.outliers()
    span = sample.span if spec.age_form is None else spec.age_form.span
    smooth = kind(spec.name, spec.argument, mixed, k, span, spec.sp, can_grow, len(outliers) > 0)
    return smooth, _outlier_warnings(spec, outliers) + _cycle_warnings(spec, given)


def for_each_group(
    smooth: Smooth, by: Variable | None, frame: pd.DataFrame, frequencies: Array
) -> list[Smooth]:
    if by is None:
        return [smooth]
    smooth = replace(smooth, name=f"{smooth.name}:{by.name}", by=by)
    if by.levels:
        return [
            replace(smooth, name=f"{smooth.name}[{label}]", level=level)
            for level, label in enumerate(by.levels)
        ]
    size = float(np.sqrt(np.average(smooth.multiplier(frame) ** 2, weights=frequencies)))
    return [replace(smooth, by_scale=size or 1.0)]


def raw_basis(spec: SmoothSpec, sample: Sample) -> Basis:
    if spec.basis == "age":
        return _age_basis(spec, sample)
    if spec.basis == "cc":
        return _cyclic_basis(spec, sample)
    kind, distinct, order = BASES[spec.basis], len(sample.values), spec.order or 2
    degree = kind.degree if spec.degree is None else spec.degree
    if degree < kind.least_degree:
        raise FormulaError(
            f"{spec.name}: bs={spec.basis!r} needs degree {kind.least_degree} or more."
        )
    knotless = kind.knotless(degree)
    least = max(kind.least_k, knotless, order + 1 if spec.order else 0)
    has = f"{spec.argument.name!r} has {counted(distinct, 'distinct value')}"
    if distinct < least:
        raise FormulaError(
            f"{spec.name} with bs={spec.basis!r} needs at least {least} distinct values, but "
            f"{has}. Use a linear term or a factor instead."
        )
    # As in mgcv, a thin plate has eight penalized functions whatever its order.
    default = kind.default_k + (order - 2 if spec.basis == "tp" else 0)
    k, knots = spec.k[0] if spec.k else min(default, distinct), None
    if isinstance(spec.knots, tuple):
        knots = _checked_knots(spec, sample)
        k = len(knots) + knotless
        if spec.k and spec.k != (k,):
            raise FormulaError(f"The knots of {spec.name} make k={k}. Give either k or knots.")
    if not least <= k <= distinct:
        raise FormulaError(
            f"{spec.name} cannot have k={k}: {has}, so k must be from {least} to {distinct}."
        )
    if spec.knots == "quantile":
        knots = sample.interior_knots(k - knotless)
    if spec.boundary is not None:
        listed = knots if isinstance(spec.knots, tuple) else None
        knots = _within_boundary(spec, sample, listed, k - knotless)
    return kind.build(Request(sample, k, degree, knots, order, spec.boundary))


def _within_boundary(spec: SmoothSpec, sample: Sample, knots: Array | None, count: int) -> Array:
    """The listed interior knots or, as in R's ns(), quantiles of the values inside the boundary."""
    assert spec.boundary is not None
    low, high = spec.boundary
    inside = (low <= sample.values) & (sample.values <= high)
    if inside.sum() < 2:
        raise FormulaError(
            f"The boundary of {spec.name}, {low:g} to {high:g}, holds too little of the data, "
            f"which run from {sample.span[0]:g} to {sample.span[1]:g}."
        )
    if knots is None:
        knots = Sample(sample.values[inside], sample.frequencies[inside]).interior_knots(count)
    if ((knots <= low) | (knots >= high)).any():
        raise FormulaError(
            f"The knots of {spec.name} must lie strictly between those of its boundary, {low:g} "
            f"and {high:g}. List interior knots only."
        )
    return knots


def _age_basis(spec: SmoothSpec, sample: Sample) -> Basis:
    """k may exceed the distinct ages: the bands must allow for what happens between them."""
    form = spec.age_form
    if form is None:
        raise FormulaError(
            f"{spec.name}: bs='age' is for Seroprevalence and Catalytic, whose curves start at "
            "birth. Here, leave bs out."
        )
    if len(sample.values) < form.least_values:
        raise FormulaError(
            f"{spec.name}, the smooth for age, needs at least {form.least_values} distinct ages, "
            f"but has {len(sample.values)}. Use a linear term or a factor instead."
        )
    k = spec.k[0] if spec.k else form.default_k
    if k < form.least_k:
        raise FormulaError(
            f"{spec.name} needs k={form.least_k} or more, as the smooth for age. bs='tp' can have "
            "k=3."
        )
    return form.basis(sample, k)


def _cyclic_basis(spec: SmoothSpec, sample: Sample) -> Basis:
    """As in mgcv, two knots are the ends of the cycle, and more are all of them."""
    kind, knots = (
        BASES["cc"],
        np.array(spec.knots if isinstance(spec.knots, tuple) else sample.span),
    )
    if len(knots) in (1, 3) or (np.diff(knots) == 0).any():
        raise FormulaError(
            f"{spec.name} with bs='cc' needs a cycle. Give its two ends, as in knots=[0.5, 12.5] "
            "for months; or four or more distinct knots, the first and last being its ends."
        )
    within = np.append(wrapped(sample.values, knots[0], knots[-1]), knots[[0, -1]])
    places = Sample.of(within, np.ones(len(within)))
    most = len(places.values)
    k = spec.k[0] if spec.k else len(knots) if len(knots) > 2 else min(kind.default_k, most)
    if len(knots) not in (2, k):
        raise FormulaError(f"The knots of {spec.name} make k={len(knots)}. Give either k or knots.")
    if not kind.least_k <= k <= most:
        raise FormulaError(
            f"{spec.name} cannot have k={k}: with the cycle's ends it has {most} distinct values, "
            f"and bs='cc' needs k from {kind.least_k} up to that."
        )
    if len(knots) == 2:
        knots = np.insert(knots, 1, places.interior_knots(k - 2, by_frequency=False))
    return kind.build(Request(sample, k, 3, knots))


def _cycle_warnings(spec: SmoothSpec, sample: Sample) -> list[FitWarning]:
    if spec.basis != "cc" or isinstance(spec.knots, tuple):
        return []
    (low, high), half = sample.span, np.median(np.diff(sample.values)) / 2
    return [
        BasisWarning(
            f"{spec.name} takes the cycle to run from {low:g} to {high:g}, the range of the data, "
            "so those two count as the same point. Give the cycle's ends, such as "
            f"knots=[{low - half:.4g}, {high + half:.4g}]."
        )
    ]


def _checked_knots(spec: SmoothSpec, sample: Sample) -> Array:
    knots = np.array(spec.knots, dtype=float)
    low, high = sample.span
    # A step (κ, ·] may start at the lowest value, which then has a step to itself.
    too_low = knots < low if spec.basis == "step" else knots <= low
    if np.any(too_low | (knots >= high)) or np.any(np.diff(knots) == 0):
        raise FormulaError(
            f"The knots of {spec.name} must be distinct and lie strictly between {low:g} and "
            f"{high:g}, the range of the data. List interior knots only."
        )
    return knots


def _outlier_warnings(spec: SmoothSpec, outliers: Array) -> list[FitWarning]:
    follows_data = spec.basis in ("cr", "cc", "ns", "step", "const") or spec.knots is not None
    if follows_data or not len(outliers):
        return []
    return [
        BasisWarning(
            f"{spec.argument.name!r} has outliers ({listing(outliers)}) so far from its other "
            f"values that bs={spec.basis!r} cannot follow a curve among those. Check the outliers; "
            "if they are right, use bs='cr', whose knots follow the data, or take logarithms."
        )
    ]
