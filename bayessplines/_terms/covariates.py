"""What a fit remembers of each covariate, for default grids and typical people."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayessplines._algebra.types import Array
from bayessplines._data import values
from bayessplines._terms.sample import Sample
from bayessplines._terms.variable import Variable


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
