"""Groups that each have a baseline hazard of their own."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayessplines._algebra.types import Array
from bayessplines._data.table import refuse_rows
from bayessplines._terms.expression import Expression
from bayessplines._terms.variable import Variable


@dataclass(frozen=True)
class Strata:
    """The combinations of levels that occur. With no variables there is one stratum."""

    variables: tuple[Variable, ...]
    keys: Array

    @classmethod
    def learn(cls, expressions: Sequence[Expression], frame: pd.DataFrame) -> Strata:
        variables = tuple(Variable.learn(e, frame, factor=True) for e in expressions)
        return cls(variables, np.unique(_keys(variables, frame)))

    def __len__(self) -> int:
        return len(self.keys)

    @property
    def name(self) -> str:
        return ", ".join(variable.name for variable in self.variables)

    @property
    def labels(self) -> list[str]:
        if not self.variables:
            return [""]
        codes = np.unravel_index(self.keys, [len(v.levels) for v in self.variables])
        levels = [np.array(v.levels)[own] for v, own in zip(self.variables, codes, strict=True)]
        return [", ".join(combination) for combination in zip(*levels, strict=True)]

    def codes(self, frame: pd.DataFrame) -> Array:
        keys = _keys(self.variables, frame)
        problem = f"The fitted data have no stratum with the levels of {self.name}"
        refuse_rows(frame.index, ~np.isin(keys, self.keys), problem, "Choose one that occurs.")
        return np.searchsorted(self.keys, keys)


def _keys(variables: Sequence[Variable], frame: pd.DataFrame) -> Array:
    keys = np.zeros(len(frame), dtype=np.int64)
    for variable in variables:
        keys = keys * len(variable.levels) + variable.codes(frame)
    return keys
