"""The user's rows and times, for a curve of an event-time model."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from bayessplines._algebra.types import Array
from bayessplines._errors import DataError
from bayessplines._inference.profiles import (
    Profiles,
    as_grid,
    cross,
    model_rows,
    unused_name,
    warn_outside,
)
from bayessplines._regression.events.setup import EventSetup
from bayessplines._terms.design import Design


def time_grid(setup: EventSetup, times: Any) -> Array:
    return setup.default_grid() if times is None else as_grid(times, "times")


def given_rows(design: Design, given: Any, role: str = "newdata") -> pd.DataFrame:
    needed = [covariate.name for covariate in design.covariates]
    rows = model_rows(design, given, needed, role)
    smooths = [smooth for predictor in design.predictors for smooth in predictor.along_covariates]
    warn_outside([smooth for smooth in smooths if set(smooth.inputs) <= set(needed)], rows)
    return rows


def reference_rows(design: Design, reference: Any, n_rows: int) -> pd.DataFrame:
    rows = given_rows(design, reference, "reference")
    if len(rows) not in (1, n_rows):
        raise DataError("reference must have one row, or one for each row of newdata.")
    return rows.iloc[np.arange(n_rows) % len(rows)]


def crossed(design: Design, axis: str, grid: Array, newdata: Any, average: bool) -> Profiles:
    rows = given_rows(design, newdata)
    return cross(rows, unused_name(axis, rows.columns), grid, average)
