"""The families of models and estimates, for saving and reporting to find.

A family is a package with two modules: `saved`, whose `KINDS` say what a file holds, and `report`,
whose `NARRATORS` say what a report does. They are imported only when they are needed.
"""

from __future__ import annotations

import importlib
from types import ModuleType
from typing import Any

from bayessplines._state import Stateful, state_of

FAMILIES = [
    "bayessplines._models.gam",
    "bayessplines._models.surveys",
    "bayessplines._models.threshold",
    "bayessplines._models.hazards",
    "bayessplines._models.multistate",
    "bayessplines._models.intervals",
    "bayessplines._models.events.validation",
]


def modules(name: str) -> list[ModuleType]:
    return [importlib.import_module(f"{family}.{name}") for family in FAMILIES]


def family_class(result: Any) -> type:
    """By which its family knows a result: the class of a fit's setup, or else of the state."""
    state = state_of(result) if isinstance(result, Stateful) else result
    return type(getattr(state, "setup", state))
