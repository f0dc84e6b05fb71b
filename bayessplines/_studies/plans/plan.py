"""What a built-in study consists of."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import pandas as pd

from bayessplines._studies.replicate import Analysis, Simulator
from bayessplines._studies.study import Study


@dataclass(frozen=True)
class Plan:
    """The arguments of `run_study`."""

    about: str
    designs: Mapping[str, Simulator]
    fits: Mapping[str, Analysis]
    replicates: int
    further: Callable[[Study], pd.DataFrame] | None = None
    """A table of its own, to follow the usual one."""
