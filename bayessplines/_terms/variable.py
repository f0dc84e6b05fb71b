"""Variables, each found to be a number or a factor, and what a fit remembers of them."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayessplines._algebra.types import Array
from bayessplines._data import values
from bayessplines._errors import DataError, FormulaError, suggestion
from bayessplines._terms.expression import Expression, split_nested
from bayessplines._terms.sample import Sample

WITHHELD = "(withheld "
"""Starts the label of an individual, in a fit that was saved without its rows."""


@dataclass(frozen=True)
class Variable:
    """A number, or a factor with its `levels`, the reference first."""

    expression: Expression
    levels: tuple[str, ...] = ()

    @classmethod
    def learn(cls, expression: Expression, frame: pd.DataFrame, factor: bool = False) -> Variable:
        if not expression.variables:
            raise FormulaError(f"{expression.text} names no column. Column names take no quotes.")
        column = expression.evaluate(frame)
        if not (factor or expression.declared_factor or values.is_factor(column)):
            return cls(expression)
        levels, reference = values.levels(column), expression.reference
        if len(levels) < 2:
            raise DataError(
                f"{expression.name!r} has only the level {levels[0]!r} in the rows used. "
                "Remove it from the formula."
            )
        if reference is not None:
            if reference not in levels:
                raise FormulaError(
                    f"{expression.name}: no such level. {suggestion(reference, levels)}"
                )
            levels = (reference, *(level for level in levels if level != reference))
        return cls(expression, levels)

    @property
    def name(self) -> str:
        return self.expression.name

    def codes(self, frame: pd.DataFrame, advice: str = "") -> Array:
        return values.level_codes(self.expression.evaluate(frame), self.levels, advice)

    def level_rows(self) -> pd.DataFrame | None:
        """A row for each level, if the factor is a column, or columns joined by colons."""
        names = self.expression.variables
        if ":".join(names) != self.name:
            return None
        rows = [split_nested(level) if len(names) > 1 else [level] for level in self.levels]
        return pd.DataFrame(rows, columns=list(names))

    def slope(self, frame: pd.DataFrame, variable: str) -> Array | None:
        """The derivative with respect to a column; None if it does not depend on that column."""
        if variable not in self.expression.variables:
            return None
        if self.levels:
            raise FormulaError(
                f"The factor {self.name} is a step function of {variable!r}: it has no derivative."
            )
        return self.expression.slope(frame, variable)


@dataclass(frozen=True)
class Covariate:
    """A number's range and median, or a factor's levels and its commonest one."""

    name: str
    typical: float | str | bool
    span: tuple[float, float] | None = None
    levels: tuple[float | str | bool, ...] = ()

    def grid(self, points: int = 200) -> Array:
        return (
            np.array(self.levels, object) if self.span is None else np.linspace(*self.span, points)
        )


def describe_covariates(
    variables: Iterable[Variable], frame: pd.DataFrame, frequencies: Array
) -> tuple[Covariate, ...]:
    """Describe each column the variables read. A column is a number if any of them uses it so."""
    as_number: dict[str, bool] = {}
    for variable in variables:
        for name in variable.expression.variables:
            whole_column = variable.name in (name, f"C({name})") or bool(
                variable.expression.reference
            )
            as_number[name] = as_number.get(name, False) or not (variable.levels and whole_column)
    return tuple(_describe(frame[name], frequencies, number) for name, number in as_number.items())


def _describe(column: pd.Series, frequencies: Array, as_number: bool) -> Covariate:
    known = column.notna().to_numpy()
    column, frequencies = column[known], frequencies[known]
    text = column.dtype.kind in "mM" or (
        column.dtype.kind not in "iuf" and pd.to_numeric(column, errors="coerce").isna().any()
    )
    if as_number and not text and column.dtype.kind != "b":
        sample = Sample.of(values.numbers(column), frequencies)
        return Covariate(str(column.name), float(sample.quantiles(np.array([0.5]))[0]), sample.span)
    codes, found = pd.factorize(column, sort=True)
    levels = tuple(v if isinstance(v, int | float) else values.label(v) for v in found.tolist())
    return Covariate(
        str(column.name), levels[np.bincount(codes, frequencies).argmax()], levels=levels
    )
