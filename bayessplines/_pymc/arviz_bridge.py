"""All that touches ArviZ, whose 0.x and 1.x generations have different containers."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np
import xarray as xr

from bayessplines import _limits
from bayessplines._algebra.types import Array
from bayessplines._inference.coefficients import auxiliaries
from bayessplines._inference.fitted import FittedModel
from bayessplines._inference.predictive import new_outcomes
from bayessplines._sampling.libraries import import_arviz
from bayessplines._terms.design import Design

az = import_arviz()
_SAMPLE = ("chain", "draw")
_FLAT = 1e-10
_IS_OLD = az.__version__.startswith("0.")
_NAMES = {"depth": "tree_depth", "logp": "lp", "mean_tree_accept": "acceptance_rate"}
"""ArviZ's names for those of nutpie's statistics that it calls otherwise."""
_PRIOR_DRAWS = 1000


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
    data = _container(
        {
            "posterior": xr.Dataset({"x": ((*_SAMPLE, "quantity"), draws)}),
            "log_prior": xr.Dataset({"density": (_SAMPLE, log_density - log_density.max())}),
        }
    )
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "DataTree.ds is deprecated", FutureWarning)  # ArviZ's use
        return (az.psens if _IS_OLD else az.psense)(data)["x"].to_numpy()


def inference_data(fitted: FittedModel, rng: np.random.Generator | None = None) -> Any:
    """With `rng`, it has the predictive groups too."""
    posterior = fitted.estimate.posterior
    assert posterior is not None
    statistics = dict(posterior.statistics)
    statistics |= {new: statistics[old] for old, new in _NAMES.items() if old in statistics}
    groups = {
        "posterior": _parameters(fitted.design, posterior.theta, posterior.log_sp),
        "sample_stats": _dataset(statistics, _SAMPLE),
    }
    if rng is not None:
        groups |= _predictive(fitted, rng)
    if fitted.has_pointwise:
        pointwise = _pointwise(fitted).reshape(*posterior.theta.shape[:2], -1)
        groups["log_likelihood"] = _dataset({"outcome": pointwise}, (*_SAMPLE, "row"))
    return _container(groups)


def _container(groups: dict[str, xr.Dataset]) -> Any:
    return az.InferenceData(**groups) if _IS_OLD else xr.DataTree.from_dict(groups)


def _dataset(variables: dict[str, Array], dims: tuple[str, ...]) -> xr.Dataset:
    dataset = xr.Dataset({name: (dims, values) for name, values in variables.items()})
    return dataset.assign_coords({dim: np.arange(size) for dim, size in dataset.sizes.items()})


def _parameters(design: Design, theta: Array, log_sp: Array) -> xr.Dataset:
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
    for name, columns, transform in auxiliaries(design):
        values = transform.value(columns(draws)).reshape(shape)
        variables[name] = xr.DataArray(values, sample, _SAMPLE)
    variables["theta"] = variable(theta, "parameter", layout.parameter_names)
    return xr.Dataset({name: v for name, v in variables.items() if v.size})


def _predictive(fitted: FittedModel, rng: np.random.Generator) -> dict[str, xr.Dataset]:
    """Each posterior draw has its own data set, and rows are in the order of the log-likelihoods:
    LOO-PIT pairs them."""
    posterior, setup = fitted.own_posterior("Predictive sampling"), fitted.setup
    order = np.argsort(setup.units())
    observed = setup.as_numbers(setup.outcomes()[order], rng)

    def simulated(theta: Array) -> xr.Dataset:
        outcomes = new_outcomes(fitted, np.concatenate(theta), rng)[:, order]
        outcomes = outcomes.reshape(*theta.shape[:2], *outcomes.shape[1:])
        return _dataset(setup.as_numbers(outcomes, rng), (*_SAMPLE, "row"))

    theta, log_sp = (x[None] for x in fitted.prior.joint_draws(_PRIOR_DRAWS, rng))
    return {
        "observed_data": _dataset(observed, ("row",)),
        "posterior_predictive": simulated(posterior.theta),
        "prior": _parameters(fitted.design, theta, log_sp),
        "prior_predictive": simulated(theta),
    }


def _pointwise(fitted: FittedModel) -> Array:
    units, draws = fitted.distinct_unit, fitted.parameters.draws
    _limits.POINTWISE_VALUES.check(len(units) * len(draws), "The rows times the draws of idata are")
    pointwise = fitted.pointwise()
    # ArviZ fits a tail to each row's values, and fails if they are equal but for rounding.
    flat = np.ptp(pointwise, axis=0) < _FLAT
    pointwise[:, flat] -= np.linspace(0, _FLAT, len(draws))[:, None]
    return pointwise[:, units]
