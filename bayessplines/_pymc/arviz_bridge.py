"""All that touches ArviZ, whose 0.x and 1.x generations have different containers."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np
import xarray as xr

from bayessplines._algebra.types import Array
from bayessplines._sampling.libraries import import_arviz
from bayessplines._terms.design import Design

az = import_arviz()
_SAMPLE = ("chain", "draw")
_FLAT = 1e-10
_IS_OLD = az.__version__.startswith("0.")
_NAMES = {"depth": "tree_depth", "logp": "lp", "mean_tree_accept": "acceptance_rate"}
"""ArviZ's names for those of nutpie's statistics that it calls otherwise."""


def mixing(draws: Array) -> tuple[float, float]:
    """The largest R-hat and the least bulk ESS of (chain, draw, parameter) draws."""
    if len(draws) == 1:
        half = draws.shape[1] // 2
        draws = np.stack([draws[0, :half], draws[0, -half:]])
    dataset = xr.Dataset({"x": ((*_SAMPLE, "parameter"), draws)})
    rhat, ess = az.rhat(dataset)["x"].to_numpy(), az.ess(dataset, method="bulk")["x"].to_numpy()
    return float(rhat.max()), float(ess.min())


def power_scaling(draws: Array, log_density: Array) -> Array:
    """The sensitivity of (chain, draw, quantity) draws to the power of a (chain, draw) density."""
    data = container(
        {
            "posterior": xr.Dataset({"x": ((*_SAMPLE, "quantity"), draws)}),
            "log_prior": xr.Dataset({"density": (_SAMPLE, log_density - log_density.max())}),
        }
    )
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "DataTree.ds is deprecated", FutureWarning)  # ArviZ's use
        return (az.psens if _IS_OLD else az.psense)(data)["x"].to_numpy()


def container(groups: dict[str, xr.Dataset]) -> Any:
    return az.InferenceData(**groups) if _IS_OLD else xr.DataTree.from_dict(groups)


def _dataset(variables: dict[str, Array], dims: tuple[str, ...]) -> xr.Dataset:
    dataset = xr.Dataset({name: (dims, values) for name, values in variables.items()})
    return dataset.assign_coords({dim: np.arange(size) for dim, size in dataset.sizes.items()})


def parameters(
    design: Design, theta: Array, log_sp: Array, auxiliaries: dict[str, Array]
) -> xr.Dataset:
    """In the user's units, and then as sampled."""
    layout, shape, draws = design.layout, theta.shape[:2], np.concatenate(theta)
    sample = {name: np.arange(size) for name, size in zip(_SAMPLE, shape, strict=True)}

    def variable(values: Array, dim: str, labels: Any) -> xr.DataArray:
        coords = sample | {dim: labels}
        return xr.DataArray(values.reshape(*shape, len(labels)), coords, (*_SAMPLE, dim))

    names, columns = design.linear_coefficients()
    variables = {
        "coefficients": variable(columns(draws), "coefficient", names),
        "sd": variable(
            layout.sd(log_sp)[..., layout.free],
            "penalty",
            np.array(layout.penalty_names)[layout.free],
        ),
    }
    for name, values in auxiliaries.items():
        variables[name] = xr.DataArray(values.reshape(shape), sample, _SAMPLE)
    variables["theta"] = variable(theta, "parameter", layout.parameter_names)
    return xr.Dataset({name: v for name, v in variables.items() if v.size})


def sampler_statistics(statistics: dict[str, Array]) -> xr.Dataset:
    renamed = {new: statistics[old] for old, new in _NAMES.items() if old in statistics}
    return _dataset(statistics | renamed, _SAMPLE)


def by_row(variables: dict[str, Array]) -> xr.Dataset:
    """Of values by row, or by chain, draw and row."""
    drawn = variables["outcome"].ndim > 1
    return _dataset(variables, (*_SAMPLE, "row") if drawn else ("row",))


def log_likelihood(pointwise: Array, units: Array, n_chains: int) -> xr.Dataset:
    """`pointwise` is by draw and distinct unit, and is overwritten. `units` picks its columns."""
    # ArviZ fits a tail to each row's values, and fails if they are equal but for rounding.
    flat = np.ptp(pointwise, axis=0) < _FLAT
    pointwise[:, flat] -= np.linspace(0, _FLAT, len(pointwise))[:, None]
    return by_row({"outcome": pointwise[:, units].reshape(n_chains, -1, len(units))})
