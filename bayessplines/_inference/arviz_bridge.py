"""All that touches ArviZ, whose 0.x and 1.x generations have different containers."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr

from bayessplines import _limits
from bayessplines._algebra.types import Array
from bayessplines._engines.libraries import import_arviz
from bayessplines._inference.coefficients import auxiliaries
from bayessplines._inference.fitted import Fitted

az = import_arviz()
_SAMPLE = ("chain", "draw")
_FLAT = 1e-10


def mixing(draws: Array) -> tuple[float, float]:
    """The largest R-hat and the least bulk ESS of (chain, draw, parameter) draws."""
    if len(draws) == 1:
        half = draws.shape[1] // 2
        draws = np.stack([draws[0, :half], draws[0, -half:]])
    dataset = xr.Dataset({"x": ((*_SAMPLE, "parameter"), draws)})
    rhat, ess = az.rhat(dataset)["x"].to_numpy(), az.ess(dataset, method="bulk")["x"].to_numpy()
    return float(rhat.max()), float(ess.min())


def inference_data(fitted: Fitted) -> Any:
    posterior, design = fitted.estimate.posterior, fitted.design
    assert posterior is not None
    layout, shape = design.layout, posterior.theta.shape[:2]
    sample = {name: np.arange(size) for name, size in zip(_SAMPLE, shape, strict=True)}

    def variable(values: Array, dim: str, labels: Any) -> xr.DataArray:
        coords = sample | {dim: labels}
        return xr.DataArray(values.reshape(*shape, len(labels)), coords, (*_SAMPLE, dim))

    names, columns = design.linear_coefficients()
    variables = {
        "coefficients": variable(columns(posterior.draws), "coefficient", names),
        "sd": variable(
            layout.sd(posterior.log_sp)[..., layout.free],
            "penalty",
            np.array(layout.penalty_names)[layout.free],
        ),
    }
    for name, columns, transform in auxiliaries(design):
        values = transform.value(columns(posterior.draws)).reshape(shape)
        variables[name] = xr.DataArray(values, sample, _SAMPLE)
    variables["theta"] = variable(posterior.theta, "parameter", layout.parameter_names)

    statistics = {name: (_SAMPLE, values) for name, values in posterior.statistics.items()}
    groups = {
        "posterior": xr.Dataset({name: v for name, v in variables.items() if v.size}),
        "sample_stats": xr.Dataset(statistics, sample),
    }
    if fitted.has_pointwise:
        pointwise = _pointwise(fitted)
        outcome = variable(pointwise, "row", np.arange(pointwise.shape[1]))
        groups["log_likelihood"] = xr.Dataset({"outcome": outcome})
    if az.__version__.startswith("0."):
        return az.InferenceData(**groups)
    return xr.DataTree.from_dict(groups)


def _pointwise(fitted: Fitted) -> Array:
    units, draws = fitted.distinct_unit, fitted.parameters.draws
    _limits.POINTWISE_VALUES.check(len(units) * len(draws), "The rows times the draws of idata are")
    pointwise = fitted.pointwise()
    # ArviZ fits a tail to each row's values, and fails if they are equal but for rounding.
    flat = np.ptp(pointwise, axis=0) < _FLAT
    pointwise[:, flat] -= np.linspace(0, _FLAT, len(draws))[:, None]
    return pointwise[:, units]
