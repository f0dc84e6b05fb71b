"""How a result was made: the call as text, and the versions that ran it."""

from __future__ import annotations

import inspect
import sys
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import asdict, dataclass, is_dataclass
from typing import Any

import numpy as np

_ROWS = (
    "data",
    "diary",
    "left",
    "right",
    "group",
    "weights",
    "counts",
    "cluster",
    "strata",
    "id",
    "by",
)
"""Arguments that may hold people's records. They are written as their names, never their values."""
_LIBRARIES = ("bayessplines", "numpy", "scipy", "pandas")
_SAMPLING_LIBRARIES = ("pymc", "nutpie", "arviz")


@dataclass(frozen=True)
class Provenance:
    """Text to show in a report. Nothing ever runs it."""

    call: str
    inputs: tuple[str, ...]
    """The variables in `call` that stand for the user's tables and arrays."""
    versions: tuple[tuple[str, str], ...]

    @classmethod
    def of(cls, function: Callable[..., Any], arguments: Mapping[str, Any]) -> Provenance:
        """`arguments` is the function's `locals()`, taken before it rebinds any of them."""
        parts, inputs = [], []
        for name, parameter in inspect.signature(function).parameters.items():
            value = arguments[name]
            if name in _ROWS and not isinstance(value, str | None):
                inputs.append(name)
                text = name
            else:
                text = _literal(value)
            if parameter.default is parameter.empty:
                parts.append(text)
            elif text != repr(parameter.default):
                parts.append(f"{name}={text}")
        call = f"bs.{function.__name__}({', '.join(parts)})"
        return cls(call, tuple(inputs), versions())

    def from_draws(self, priors: Mapping[str, Any] | None) -> Provenance:
        """That of a fit made from a user's draws of this model."""
        given = f", priors={_literal(priors)}" if priors else ""
        libraries = versions(_LIBRARIES + _SAMPLING_LIBRARIES)
        return Provenance(
            f"{self.call}.from_draws(idata{given})", (*self.inputs, "idata"), libraries
        )

    def fitted(self, method: str, options: Mapping[str, Any]) -> Provenance:
        """That of a fit of this model."""
        given = "".join(f", {k}={_literal(v)}" for k, v in options.items() if v is not None)
        libraries = _LIBRARIES + _SAMPLING_LIBRARIES if method == "bayes" else _LIBRARIES
        return Provenance(f"{self.call}.fit({method!r}{given})", self.inputs, versions(libraries))

    def validated(self, new_data: bool, options: Mapping[str, Any]) -> Provenance:
        """That of a validation of this fit."""
        inputs = ["new_data"] if new_data else []
        given = [f"{k}={_literal(v)}" for k, v in options.items() if v is not None]
        call = f"{self.call}.validate({', '.join(inputs + given)})"
        return Provenance(
            call, (*self.inputs, *inputs), tuple(dict.fromkeys(self.versions + versions()))
        )


def versions(libraries: Collection[str] = _LIBRARIES) -> tuple[tuple[str, str], ...]:
    """Of Python, and of those of the libraries that have been imported."""
    found = [(name, getattr(sys.modules.get(name), "__version__", None)) for name in libraries]
    python = ".".join(map(str, sys.version_info[:3]))
    return (("Python", python), *((name, str(number)) for name, number in found if number))


def release() -> str:
    return str(sys.modules["bayessplines"].__version__)


def _literal(value: Any) -> str:
    if isinstance(value, np.generic):
        value = value.item()
    if is_dataclass(value) and not isinstance(value, type):
        fields = ", ".join(f"{name}={_literal(each)}" for name, each in asdict(value).items())
        return f"bs.priors.{type(value).__name__}({fields})"
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{_literal(k)}: {_literal(v)}" for k, v in value.items()) + "}"
    if isinstance(value, float) and not np.isfinite(value):
        return f"float('{value}')"
    if isinstance(value, str | Iterator) or not np.iterable(value):
        return repr(value)
    items = ", ".join(map(_literal, value))
    return f"({items})" if isinstance(value, tuple) and len(value) > 1 else f"[{items}]"
