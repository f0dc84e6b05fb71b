"""What a built-in study consists of, and the ways of fitting that most of them compare."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import pandas as pd

from bayessplines._errors import ExtrapolationWarning
from bayessplines._studies.replicate import Analysis, Simulator
from bayessplines._studies.study import Study

METHODS: dict[str, dict[str, Any]] = {
    "pl": {"method": "pl"},
    "glmm": {"method": "glmm"},
    "corrected": {"method": "glmm", "bands": "corrected"},
    "bayes": {"method": "bayes", "sampler": "importance", "progress": False},
}
"""Arguments of `fit`."""


@dataclass(frozen=True)
class Plan:
    """The arguments of `run_study`."""

    about: str
    designs: Mapping[str, Simulator]
    fits: Mapping[str, Analysis]
    replicates: int
    further: Callable[[Study], pd.DataFrame] | None = None
    """A table of its own, to follow the usual one."""


def to_the_ends() -> warnings.catch_warnings[None]:
    """A grid over a variable's whole range reaches just past each sample, which is no fault."""
    return warnings.catch_warnings(action="ignore", category=ExtrapolationWarning)


def each_method(analyse: Callable[..., Any], *arguments: Any) -> dict[str, Analysis]:
    """A fit for each of `METHODS`, from ``analyse(*arguments, options, data, seed)``."""
    return {name: partial(analyse, *arguments, options) for name, options in METHODS.items()}
