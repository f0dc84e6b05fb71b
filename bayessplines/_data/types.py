"""What users may give, for the annotations of public functions."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TypeAlias

import pandas as pd
from numpy.typing import ArrayLike

TableLike: TypeAlias = pd.DataFrame | Mapping[str, ArrayLike]
"""A DataFrame, or a dict of columns in which a single value is repeated."""
ColumnLike: TypeAlias = str | ArrayLike
"""The name of a column of the data, or one value for each row."""
DiaryLike: TypeAlias = TableLike | ArrayLike | Sequence[ArrayLike]
"""A table of encounters, or a row of times for each subject."""
