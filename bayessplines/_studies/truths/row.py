"""One row of the table of truths, as a design and a fit for the study runner."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping
from contextvars import copy_context
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np

from bayessplines._errors import DataError, ExtrapolationWarning
from bayessplines._inference.curve import Curve
from bayessplines._inference.parameters import GAUSSIAN_DRAWS
from bayessplines._studies.replicate import Truth

Questions: TypeAlias = Mapping[str, Callable[[Any], Any]]

_DRAWS = 600
"""Fewer draws than the default make limits noisier, which can only lower their coverage."""
METHODS: dict[str, dict[str, Any]] = {
    "glmm": {"method": "glmm"},
    "bayes": {"method": "bayes", "draws": _DRAWS // 2, "progress": False},
    "nonparametric": {},
}
"""Arguments of `fit`. Under `bayes` the draws are for each of four chains."""
NO_ANSWER = "No answer for "
_AS_A_WHOLE = ("prevalence", "force_of_infection", "survival", "incidence", "term", "mean")
"""The curves whose simultaneous band is checked too."""


@dataclass(frozen=True)
class Row:
    study: str
    """The name under which `bayessplines study` runs it, with the other rows of its model."""
    design: str
    simulate: Callable[[np.random.Generator, int], tuple[Any, Any]]
    """The data and the oracle. The second argument multiplies the size of the study."""
    fit: Callable[..., Any]
    """From the data, and the arguments of `fit` as keywords, a seed among them."""
    quantities: Questions
    """Each is put to the fit and to the oracle. A name is a method's, and perhaps a comma and a
    variant: "survival, averaged". The fit gives a Curve, or rows with limits."""
    tests: Questions = field(default_factory=dict)
    """Each gives the fit's p-value for a true hypothesis."""
    replicates: Mapping[str, int] = field(default_factory=lambda: {"glmm": 100, "bayes": 20})
    """By method. A method that the model refuses is listed too, so that its reason is recorded."""
    large: int = 10
    """How many times larger the one large data set of the quick check is; 1 for none."""

    @property
    def name(self) -> str:
        return f"{self.study}/{self.design}"


def simulated(row: Row, scale: int, seed: int) -> tuple[tuple[Row, Any], Truth]:
    data, oracle = row.simulate(np.random.default_rng(seed), scale)
    return (row, data), {name: np.ravel(ask(oracle)) for name, ask in row.quantities.items()}


def answers(method: str, case: tuple[Row, Any], seed: int) -> dict[str, Any]:
    """A quantity that is refused or left blank is left out, with its reason as a warning."""
    return copy_context().run(_answers, method, *case, seed)


def _answers(method: str, row: Row, data: Any, seed: int) -> dict[str, Any]:
    GAUSSIAN_DRAWS.set(_DRAWS)
    warnings.simplefilter("ignore", ExtrapolationWarning)  # the runner restores the filters
    fit, found = row.fit(data, **METHODS[method], seed=seed), {}
    for name, ask in {**row.quantities, **row.tests}.items():
        try:
            result = ask(fit)
            found[name] = _rejects(result) if name in row.tests else _with_limits(name, result)
        except DataError as refusal:
            warnings.warn(f"{NO_ANSWER}{name}: {refusal}", stacklevel=1)
    return found


def _rejects(p_value: Any) -> Any:
    if np.isnan(p_value).any():
        raise DataError("The p-value is blank.")
    return np.asarray(p_value) < 0.05


def _with_limits(name: str, result: Any) -> Any:
    table = result.table() if isinstance(result, Curve) else result
    if table.ndim == 1:
        table = table.to_frame().T
    table = table[["estimate", "lower", "upper"]].astype(float)
    if table[["lower", "upper"]].isna().any(axis=None):
        raise DataError("The limits are blank.")
    if isinstance(result, Curve) and name in _AS_A_WHOLE:
        result.table(simultaneous=True)  # its draws are made now, and so are few
        return result
    # A bound without an estimate is still held to the truth.
    return table.fillna({"estimate": (table["lower"] + table["upper"]) / 2})
