"""The time of a marker event."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayessplines._algebra.types import Array
from bayessplines._data import values
from bayessplines._data.table import refuse_rows
from bayessplines._terms.expression import Expression


@dataclass(frozen=True)
class Onset:
    """A column of times, and perhaps one that says which of them are real."""

    expression: Expression
    observed: Expression | None = None

    def times(self, frame: pd.DataFrame) -> Array:
        """Infinite for a row that is never marked."""
        column = self.expression.evaluate(frame)
        times, name = values.numbers(column), self.expression.name
        if self.observed is not None and set(self.observed.variables) <= set(frame.columns):
            example = f"observed=({self.observed.text} == {{}})"
            happened = values.binary(self.observed.evaluate(frame), example) == 1
            refuse_rows(
                frame.index,
                happened & ~np.isfinite(times),
                f"{self.observed.name!r} says that the marker happened, but {name!r} is empty",
                "Give its time, or leave those rows out.",
            )
            times = np.where(happened, times, np.nan)
        refuse_rows(
            frame.index,
            times < 0,
            f"{name!r} has negative times",
            "Use 0 for a marker before the start, and an empty cell for none.",
        )
        return np.where(np.isnan(times), np.inf, times)
