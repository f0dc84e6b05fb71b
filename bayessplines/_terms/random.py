"""Terms with coefficients for each group: intercepts, slopes, and departures from a curve."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd
from scipy import sparse

from bayessplines._algebra.sparse import by_rows
from bayessplines._algebra.types import Array
from bayessplines._data import values
from bayessplines._errors import FitWarning, FormulaError
from bayessplines._terms.sample import Sample
from bayessplines._terms.smooth import learn_smooth
from bayessplines._terms.specs import RandomSpec, SmoothSpec
from bayessplines._terms.term import Component, Notation, Smooth, Term
from bayessplines._terms.variable import WITHHELD, Covariate, Variable

_UNSEEN = " For a group that was not in the data, use with_new_groups() or --new-groups."
_UNLABELLED = (
    " The fit was saved without its rows, and so without these individuals' own effects. For "
    "those, save it with its rows, or with --keep-rows. Otherwise leave the column out."
)


@dataclass(frozen=True)
class RandomIntercepts(Term):
    """One independent effect for each level of a factor.

    Its subclasses give each level `width` functions, and function j of level g is column
    j·levels + g. All their columns are zero on rows that do not give the factor.
    """

    name: str
    group: Variable
    sp: tuple[float, ...]

    @property
    def width(self) -> int:
        return 1

    @property
    def size(self) -> int:
        return len(self.group.levels) * self.width

    @property
    def grouping(self) -> Variable:
        return self.group

    @property
    def inputs(self) -> tuple[str, ...]:
        return self.optional_columns

    @property
    def optional_columns(self) -> tuple[str, ...]:
        return self.group.expression.variables

    def with_levels(self, frame: pd.DataFrame) -> Self:
        """Those of `frame` that it lacks come last."""
        if not set(self.optional_columns) <= set(frame.columns):
            return self
        levels = (*self.group.levels, *values.levels(self.group.expression.evaluate(frame)))
        return replace(self, group=replace(self.group, levels=tuple(dict.fromkeys(levels))))

    def _spread(self, frame: pd.DataFrame, functions: Array | float) -> sparse.csr_array:
        """Each row's values of the functions, in its own group's columns."""
        if not set(self.optional_columns) <= set(frame.columns):
            return sparse.csr_array((len(frame), self.size))
        starts = len(self.group.levels) * np.arange(self.width)
        advice = _UNLABELLED if WITHHELD in self.group.levels[0] else _UNSEEN
        return by_rows(self.group.codes(frame, advice)[:, None] + starts, functions, self.size)

    def effect(self, frame: pd.DataFrame) -> sparse.csr_array:
        return self._spread(frame, 1.0)

    def sparse_columns(self, frame: pd.DataFrame) -> sparse.csr_array:
        return self.effect(frame)

    def sparse_slopes(self, frame: pd.DataFrame, variable: str) -> sparse.csr_array:
        return sparse.csr_array((len(frame), self.size))

    def columns(self, frame: pd.DataFrame) -> Array:
        return self.sparse_columns(frame).toarray()

    def slopes(self, frame: pd.DataFrame, variable: str) -> Array:
        return self.sparse_slopes(frame, variable).toarray()

    def default_rows(self, covariate: Callable[[str], Covariate]) -> pd.DataFrame | None:
        return self.group.level_rows()

    def explain(self) -> Notation:
        return Notation(
            "u",
            f"({self.group.name})",
            f"A shift for each of the {self.size:,} levels of {self.group.name}. The shifts "
            "are taken to come from one normal distribution, whose spread is σ.",
        )


@dataclass(frozen=True)
class RandomSlopes(RandomIntercepts):
    """One independent coefficient of the number `by` for each level."""

    by: Variable
    by_scale: float

    @property
    def components(self) -> list[Component]:
        return [Component("", self.penalties, self.sp, self.by_scale)]

    @property
    def variables(self) -> list[Variable]:
        return [self.by]

    def effect(self, frame: pd.DataFrame) -> sparse.csr_array:
        return self._spread(frame, 1 / self.by_scale)

    def sparse_columns(self, frame: pd.DataFrame) -> sparse.csr_array:
        return self._spread(frame, self.by.expression.numbers(frame) / self.by_scale)

    def sparse_slopes(self, frame: pd.DataFrame, variable: str) -> sparse.csr_array:
        slope = self.by.slope(frame, variable)
        return self._spread(frame, 0.0 if slope is None else slope / self.by_scale)

    def explain(self) -> Notation:
        return Notation(
            "u",
            f"({self.group.name}) · {self.by.name}",
            f"A change in the slope of {self.by.name} for each of the {self.size:,} levels of "
            f"{self.group.name}. The changes come from one normal distribution, whose spread is σ.",
        )


@dataclass(frozen=True)
class Departures(RandomIntercepts):
    """A curve for each level, all of it random: bs='fs'.

    `curve` has the basis. Its constant, its other unpenalized functions and its penalized ones
    each have a σ, which the groups share.
    """

    curve: Smooth

    @property
    def width(self) -> int:
        return self.curve.size

    @property
    def basis_size(self) -> int:
        return self.curve.k

    @property
    def components(self) -> list[Component]:
        fixed, groups = self.curve.n_fixed, len(self.group.levels)
        sizes = {".level": 1, ".trend": fixed - 1, ".shape": self.width - fixed}
        present = [(suffix, size) for suffix, size in sizes.items() if size]
        return [
            Component(suffix, np.ones((1, size * groups)), self.sp[j : j + 1] or self.sp)
            for j, (suffix, size) in enumerate(present)
        ]

    @property
    def along(self) -> tuple[Smooth, ...]:
        return (self.curve,)

    @property
    def is_curve(self) -> bool:
        return False

    @property
    def variables(self) -> list[Variable]:
        return self.curve.variables

    @property
    def inputs(self) -> tuple[str, ...]:
        return (*self.optional_columns, *self.curve.inputs)

    def effect(self, frame: pd.DataFrame) -> sparse.csr_array:
        return self._spread(frame, self.curve.effect(frame))

    def effect_slopes(self, frame: pd.DataFrame, variable: str) -> sparse.csr_array:
        return self._spread(frame, self.curve.effect_slopes(frame, variable))

    sparse_slopes = effect_slopes

    def default_rows(self, covariate: Callable[[str], Covariate]) -> pd.DataFrame | None:
        groups, grid = self.group.level_rows(), self.curve.default_rows(covariate)
        return None if groups is None or grid is None else groups.merge(grid[::4], how="cross")

    def explain(self) -> Notation:
        along, count = self.curve.argument.name, len(self.group.levels)
        return Notation(
            "g",
            f"({along}, {self.group.name})",
            f"How each of the {count:,} levels of {self.group.name} departs from the common curve "
            f"in {along}. The departures share their spreads σ, so a group with few data stays "
            "near the common curve.",
        )


def build_random(spec: RandomSpec, frame: pd.DataFrame, frequencies: Array) -> RandomIntercepts:
    group = Variable.learn(spec.group, frame, factor=True)
    if spec.by is None:
        return RandomIntercepts(f"re({group.name})", group, spec.sp)
    by = Variable.learn(spec.by, frame)
    if by.levels:
        raise FormulaError(
            f"In re({group.name}, by={by.name}), by must be a number. For a factor, write "
            f"by=I({by.name} == {by.levels[1]!r}), or re({group.name}:{by.name})."
        )
    size = float(np.sqrt(np.average(spec.by.numbers(frame) ** 2, weights=frequencies)))
    return RandomSlopes(f"re({group.name}):{by.name}", group, spec.sp, by, size or 1.0)


def build_departures(
    spec: SmoothSpec, frame: pd.DataFrame, frequencies: Array
) -> tuple[Departures, list[FitWarning]]:
    assert spec.group is not None
    sample = Sample.of(spec.argument.numbers(frame), frequencies)
    curve, cautions = learn_smooth(replace(spec, sp=()), sample, centred=False)
    if spec.age_form is not None and spec.age_form.spread is not None:
        spline = spec.age_form.spread.applied(curve.basis.spline)
        curve = replace(curve, basis=replace(curve.basis, spline=spline))
    term = Departures(spec.name, Variable.learn(spec.group, frame, factor=True), spec.sp, curve)
    if len(spec.sp) not in (0, 1, len(term.components)):
        raise FormulaError(f"{spec.name} has {len(term.components)} smoothing parameters.")
    return term, cautions
