"""The steps of age within which a catalytic model's force is held constant."""

from __future__ import annotations

from typing import Any

import numpy as np

from bayessplines._algebra.types import Array
from bayessplines._errors import check_whole
from bayessplines._inference.profiles import as_grid, check_cuts
from bayessplines._terms.formula import PredictorSpec

_STEPS, _STEPS_WITH_PERIOD = 100, 200
_MOST_ALIGNED_STEPS = 330
"""Enough for the three ages that stand for each completed year of a long life."""


def chosen_edges(oldest: float, cuts: Any) -> Array:
    """From a count or a list. Steps lengthen with age: the force changes fastest in childhood."""
    check_cuts(cuts)
    if np.ndim(cuts) == 0:
        check_whole("cuts", cuts, 1)
        return oldest * np.linspace(0, 1, cuts + 1) ** 1.5
    inner = as_grid(cuts, "cuts")
    return np.unique([0, *inner[inner < oldest], oldest])


def default_edges(spec: PredictorSpec, age: str, oldest: float, births: Array | None) -> Array:
    """Steps that the formula's jumps fall between. `births` is given if it has calendar time."""
    edges = chosen_edges(oldest, _STEPS if births is None else _STEPS_WITH_PERIOD)
    if births is not None and oldest >= 1:
        new_years = np.unique(np.round(-births % 1, 9) % 1)
        if len(new_years) * oldest <= _MOST_ALIGNED_STEPS:
            # Every cohort then meets a new year at an edge.
            parts = max(_STEPS_WITH_PERIOD // (np.ceil(oldest) * len(new_years)), 1)
            within = (new_years[:, None] + np.arange(parts) / parts).ravel() % 1
            ages = np.add.outer(np.arange(np.ceil(oldest)), within).ravel()
            edges = chosen_edges(oldest, np.round(ages, 9))
    own = [e for e in spec.expressions if age in e.variables]
    jumps = [constant for e in own for constant in e.thresholds]
    jumps += [knot for smooth in spec.smooths for knot in smooth.steps_in(age)]
    if any(e.name != age and not e.thresholds for e in own):  # log(age) is steep near zero
        jumps += list(edges[8] / 1.2 ** np.arange(1, 120))
    if spec.age is not None:  # a curve in √age changes quickest just after birth
        jumps += list(oldest * np.linspace(0, 0.1, 11) ** 2)
    return np.union1d(edges, np.clip(jumps, 0, oldest))
