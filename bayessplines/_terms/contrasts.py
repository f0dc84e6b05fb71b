"""Hypotheses about the terms of a design, each as linear functions that are zero if it holds."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Protocol, runtime_checkable

import numpy as np

from bayessplines._algebra.types import Array
from bayessplines._terms.design import Design, Placed
from bayessplines._terms.linear import INTERCEPT
from bayessplines._terms.shape_in_time import ShapeInTime
from bayessplines._terms.tensor import TensorSmooth
from bayessplines._terms.term import Smooth, Term
from bayessplines._terms.variable import Variable

OVERALL, NONLINEAR, INTERACTION, TIME_VARYING = KINDS = (
    "overall",
    "nonlinear",
    "interaction",
    "time-varying",
)
_ROUNDING = 1e-8
"""A singular value below this share of the largest is zero."""


@runtime_checkable
class HasContrasts(Protocol):
    """A term that says itself what can be tested of it, besides that all of it is zero."""

    def contrasts(self) -> dict[str, Array]:
        """By kind of test: rows, with a column for each coefficient, that the null makes zero.

        The rows may repeat each other, as differences of the term's effect over a grid do.
        """


@dataclass(frozen=True)
class Hypothesis:
    """That `contrasts`·θ is zero, where θ holds the dense parameters."""

    term: str
    kind: str
    contrasts: Array
    columns: frozenset[str]
    """Those of the data that the term reads."""
    predictor: int = 0
    level: str = ""
    """Such as 'sex[f]', if it is of the curve in one level of a factor."""


def columns_read(term: Term) -> list[str]:
    """The columns that a term needs, with those of whatever it multiplies."""
    by = [term.by] if isinstance(term, Smooth) and term.by is not None else []
    return [name for variable in (*term.variables, *by) for name in variable.expression.variables]


def hypotheses(design: Design) -> list[Hypothesis]:
    """Those of the linear terms, then those of the curves. Random terms have none.

    As in Harrell (2015), a term matters overall if it, or any interaction that holds it, does.
    """
    found = _with_steady_shapes(design, [*_of_linear_terms(design), *_of_curves(design)])
    interactions = [each for each in found if each.kind == INTERACTION]

    def whole(own: Hypothesis) -> Hypothesis:
        wider = [
            other.contrasts
            for other in interactions
            if own.kind in (OVERALL, INTERACTION)
            and own.predictor == other.predictor
            and own.columns < other.columns
        ]
        return replace(own, contrasts=row_space(np.vstack([own.contrasts, *wider])))

    return [each for each in map(whole, found) if len(each.contrasts)]


def _with_steady_shapes(design: Design, found: list[Hypothesis]) -> list[Hypothesis]:
    """Whether x matters in tv(s(x)), and whether it bends, are questions about its s(x) too."""
    for surface in (p.term for p in design.terms if isinstance(p.term, ShapeInTime)):
        name = f"s({surface.margins[0].argument.name})"
        steady = {each.kind: each.contrasts for each in found if each.term == name}
        found = [
            replace(each, contrasts=np.vstack([steady[each.kind], each.contrasts]))
            if each.term == surface.name and each.kind in steady
            else each
            for each in found
            if each.term != name
        ]
    return found


def row_space(rows: Array) -> Array:
    """Orthonormal rows with the same span."""
    used = np.abs(rows).max(axis=0, initial=0) > 0
    if not used.any():
        return rows[:0]
    _, singular, right = np.linalg.svd(rows[:, used], full_matrices=False)
    basis = np.zeros(((singular > _ROUNDING * singular[0]).sum(), rows.shape[1]))
    basis[:, used] = right[: len(basis)]
    return basis


def _placed(design: Design, rows: Array, positions: slice | Array) -> Array:
    wide = np.zeros((len(rows), design.n_dense))
    wide[:, positions] = rows
    return wide


def _of_linear_terms(design: Design) -> Iterator[Hypothesis]:
    for which, predictor in enumerate(design.predictors):
        linear = predictor.linear
        for owner in dict.fromkeys(linear.owners):
            if owner == INTERCEPT:
                continue
            product, own = linear.product(owner), np.flatnonzero(np.array(linear.owners) == owner)
            columns = frozenset(name for v in product for name in v.expression.variables)
            unscaled = np.diag(1 / np.broadcast_to(linear.scale, linear.size)[own])
            for kind, rows in _of_product(product, unscaled).items():
                rows = rows / np.linalg.norm(rows, axis=1, keepdims=True)
                contrasts = _placed(design, rows, design.starts[which] + own)
                yield Hypothesis(predictor.scale.prefix + owner, kind, contrasts, columns, which)


def _of_product(product: tuple[Variable, ...], coefficients: Array) -> dict[str, Array]:
    """Without its margin, a factor has a coefficient for each level, and not their differences."""
    sizes, alone = [len(v.levels) for v in product if v.levels], len(product) == 1
    if len(coefficients) == math.prod(size - 1 for size in sizes):
        return {OVERALL if alone else INTERACTION: coefficients}
    if len(sizes) > 1:
        return {OVERALL: coefficients}
    differences = np.diff(coefficients, axis=0)
    return {OVERALL: differences} if alone else {OVERALL: coefficients, INTERACTION: differences}


def _of_curves(design: Design) -> Iterator[Hypothesis]:
    by_factor: dict[str, list[Placed]] = {}
    for placed in design.terms:
        term = placed.term
        if term.grouping is not None:
            continue
        name = placed.name
        if isinstance(term, Smooth) and term.by is not None and term.level is not None:
            label = term.by.levels[term.level]
            name = name.removesuffix(f"[{label}]").removesuffix(f"[T.{label}]")
        by_factor.setdefault(name, []).append(placed)
    for name, levels in by_factor.items():
        first = levels[0].term
        own = {OVERALL: np.eye(first.size)}
        own |= first.contrasts() if isinstance(first, HasContrasts) else _usual_contrasts(first)
        columns, which = frozenset(columns_read(first)), levels[0].predictor
        each = {kind: [_placed(design, own[kind], p.span) for p in levels] for kind in own}
        if len(levels) > 1:
            together = {kind: np.vstack(rows) for kind, rows in each.items()}
            if not first.is_timed:
                together[INTERACTION] = np.diff(each[OVERALL], axis=0).reshape(-1, design.n_dense)
            for kind, rows in together.items():
                yield Hypothesis(name, kind, rows, columns, which)
        for i, placed in enumerate(levels):
            level = _level(placed.term) if len(levels) > 1 else ""
            for kind, by_level in each.items():
                yield Hypothesis(placed.name, kind, by_level[i], columns, which, level)


def _level(term: Term) -> str:
    assert isinstance(term, Smooth) and term.by is not None and term.level is not None
    return f"{':'.join(term.by.expression.variables)}[{term.by.levels[term.level]}]"


def _usual_contrasts(term: Term) -> dict[str, Array]:
    if not term.is_curve:
        return {}
    if isinstance(term, ShapeInTime):
        bends = np.kron(_bends(term.margins[0]), np.eye(term.margins[1].size)) @ term.transform
        return {NONLINEAR: bends, TIME_VARYING: np.eye(term.size)}
    if isinstance(term, TensorSmooth):
        return {INTERACTION: _double_differences(term)}
    x = _points(term.along[0])
    values = term.along[0].basis.spline(x)
    changes = row_space(values - values.mean(axis=0))
    if term.is_timed or term.is_coefficient:
        return {TIME_VARYING if term.is_timed else INTERACTION: changes}
    spline = term.along[0].basis.spline
    if spline.degree == 0 or spline.periodic:
        return {}
    bends = _bends(term.along[0])
    # A basis that holds no straight line, as that for age does not, has no test of one.
    return {NONLINEAR: bends} if len(bends) < len(changes) else {}


def _bends(curve: Smooth) -> Array:
    """They vanish if the curve is a straight line."""
    x = _points(curve)
    values, line = (
        curve.basis.spline(x),
        np.column_stack([np.ones(len(x)), (x - x.mean()) / x.std()]),
    )
    bends = values - line @ np.linalg.lstsq(line, values, rcond=None)[0]
    return row_space(np.where(np.abs(bends) > 1e-12 * np.abs(values).max(), bends, 0))


def _points(curve: Smooth) -> Array:
    """Enough values to tell every function of a basis from the others."""
    spline = curve.basis.spline
    steps = np.linspace(0, 1, spline.degree + 3)[1:-1]
    return (spline.breaks[:-1, None] + np.diff(spline.breaks)[:, None] * steps).ravel()


def _double_differences(surface: TensorSmooth) -> Array:
    """They vanish if the surface is the sum of a curve in each variable."""
    first, second = (margin.basis.spline(_points(margin)) for margin in surface.along)
    first, second = (row_space(own - own.mean(axis=0)) for own in (first, second))
    return np.kron(first, second) @ surface.transform
