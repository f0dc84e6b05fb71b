"""An expression that has been found, in the data, to be a number or a factor."""

from __future__ import annotations

from dataclasses import dataclass

import pandas as pd

from bayessplines._algebra.types import Array
from bayessplines._data import values
from bayessplines._errors import DataError, FormulaError, suggestion
from bayessplines._terms.expression import Expression, split_nested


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
