"""Random intercepts."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from bayessplines._terms.variable import Variable


@dataclass(frozen=True)
class RandomIntercepts:
    """One independent effect for each level of a factor."""

    name: str
    group: Variable
    sp: tuple[float, ...]

    @property
    def size(self) -> int:
        return len(self.group.levels)

    def indicators(self, frame: pd.DataFrame) -> sparse.csr_array:
        """A row's level; all zero if the frame does not give the grouping column."""
        n = len(frame)
        if not set(self.group.expression.variables) <= set(frame.columns):
            return sparse.csr_array((n, self.size))
        position = (np.arange(n), self.group.codes(frame))
        return sparse.csr_array((np.ones(n), position), shape=(n, self.size))
