"""A PyMC model's log density and gradient as one Numba function of its position and its data.

nutpie can compile a PyMC model itself, but it wraps the result in code that Numba cannot cache
and that takes about a second for each data array. With the data as plain arguments, PyTensor's
cache on disk holds the whole function, and data sets of one structure share it.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from numba import NumbaPerformanceWarning, njit
from pytensor.graph import Constant, FunctionGraph, graph_replace

from bayessplines._algebra.types import Array, Tensor

_MOST_KEPT = 32
_functions: dict[Hashable, Callable[..., Any]] = {}


@dataclass(frozen=True)
class CompiledDensity:
    function: Callable[..., Any]
    data: tuple[Array, ...]
    size: int
    names: tuple[str, ...]
    """Of the model's Deterministics."""

    def logp(self, position: Array) -> tuple[float, Array]:
        result = self(position)
        return float(result[0]), result[1]

    def expand(self, position: Array) -> dict[str, Array]:
        return dict(zip(self.names, self(position)[2:], strict=True))

    def __call__(self, position: Array) -> Sequence[Array]:
        """The log density, its gradient, and then the model's Deterministics."""
        return self.function(position, *self.data)  # type: ignore[no-any-return]

    def for_threads(self) -> CompiledDensity:
        """The same, but releasing Python's lock while it runs. That takes a little compiling."""
        density = replace(self, function=_unlocked(self.function))
        density(np.zeros(self.size))
        return density


@lru_cache(_MOST_KEPT)
def _unlocked(function: Callable[..., Any]) -> Callable[..., Any]:
    return njit(nogil=True)(lambda *arguments: function(*arguments))


def compile_density(model: pm.Model) -> CompiledDensity:
    """The position is the model's free variables, unconstrained, in order."""
    position, replacements, size = pt.dvector("position"), {}, 0
    for value in model.value_vars:
        (count,) = value.type.shape or (1,)
        part = position[size : size + count] if value.ndim else position[size]
        replacements[value] = pt.specify_shape(part, value.type.shape) if value.ndim else part
        size += count
    inputs = [data.type(data.name) for data in model.data_vars]
    replacements |= dict(zip(model.data_vars, inputs, strict=True))
    outputs = [model.logp(), *model.replace_rvs_by_values(model.deterministics)]
    logp, *deterministics = graph_replace(outputs, replacements, strict=False)

    key = _structure([position, *inputs], [logp, *deterministics])
    if key not in _functions:
        if len(_functions) == _MOST_KEPT:
            del _functions[next(iter(_functions))]
        # PyTensor warns that it has no BLAS for C code, which is not used here.
        with model, warnings.catch_warnings(action="ignore", category=UserWarning):
            logp = pm.pytensorf.rewrite_pregrad(logp)
            function = pm.pytensorf.compile(
                [position, *inputs],
                [logp, pt.grad(logp, position), *deterministics],
                mode="NUMBA",
                on_unused_input="ignore",
            )
        _functions[key] = function.vm.jit_fn
    data = tuple(np.array(data.get_value(), order="C") for data in model.data_vars)
    names = tuple(variable.name for variable in model.deterministics)
    density = CompiledDensity(_functions[key], data, size, names)
    with warnings.catch_warnings(action="ignore", category=NumbaPerformanceWarning):
        density(np.zeros(size))  # Numba compiles at the first call
    return density


def _structure(inputs: list[Tensor], outputs: list[Tensor]) -> Hashable:
    """A key that is equal for two graphs only if they compute the same function."""
    graph = FunctionGraph(inputs, outputs)
    number = {variable: i for i, variable in enumerate(graph.inputs)}

    def describe(variable: Tensor) -> Hashable:
        if isinstance(variable, Constant):
            return variable.type, repr(np.asarray(variable.data).tolist())
        return variable.type, number[variable]

    steps = []
    for node in graph.toposort():
        steps.append((node.op, tuple(map(describe, node.inputs))))
        for output in node.outputs:
            number[output] = len(number)
    return tuple(steps), tuple(map(describe, [*graph.inputs, *graph.outputs]))
