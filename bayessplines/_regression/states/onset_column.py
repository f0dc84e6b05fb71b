"""Making rows in which a marker model's onset comes at chosen times."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayessplines._algebra.types import Array
from bayessplines._data import values
from bayessplines._errors import DataError
from bayessplines._terms.design import Design

_PROBES = np.array([0.0, 1.0, 1e-3, 7.0, 1e5])


@dataclass(frozen=True)
class OnsetColumn:
    """The onset is ``shift + scale * column``, as in marker(I(days - 0.5))."""

    name: str
    shift: float
    scale: float

    @classmethod
    def of(cls, design: Design) -> OnsetColumn:
        predictor = design.predictors[0]
        if len(predictor.onsets) != 1:
            raise DataError(
                "endpoint= takes a fit with marker() or since() terms for one marker, and this has "
                f"{len(predictor.onsets) or 'none'}."
            )
        expression = predictor.onsets[0].expression
        name, *others = expression.variables
        if sum(name in v.expression.variables for v in predictor.variables) > sum(
            smooth.onset is not None for smooth in predictor.smooths
        ):
            raise DataError(
                f"{name!r} is not known beforehand, so it can only be the onset in marker() or "
                "since(), and no covariate."
            )
        if not others:
            with np.errstate(all="ignore"):
                times = values.numbers(expression.evaluate(pd.DataFrame({name: _PROBES})))
                shift, scale = times[0], times[1] - times[0]
                if scale > 0 and np.allclose(times, shift + scale * _PROBES, 1e-9, 0):
                    return cls(name, float(shift), float(scale))
        raise DataError(
            f"The onset {expression.name!r} must be one column, at most shifted or rescaled. Work "
            "it out as a column of the data, and fit again."
        )

    def filled(self, rows: pd.DataFrame, onsets: Array) -> pd.DataFrame:
        """Each row, once for each of the onsets. NaN is never marked."""
        repeated = rows.iloc[np.repeat(np.arange(len(rows)), len(onsets))]
        column = (np.tile(onsets, len(rows)) - self.shift) / self.scale
        # Rounding must not take an onset at zero below it.
        column = np.where(
            self.shift + self.scale * column < 0, column + 1e-14 * abs(column), column
        )
        return repeated.reset_index(drop=True).assign(**{self.name: column})
