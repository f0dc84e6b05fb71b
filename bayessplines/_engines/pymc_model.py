"""The model in PyMC, in whitened coordinates. Importing this module imports PyMC."""

from __future__ import annotations

import itertools

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayessplines._algebra.types import Array, GraphInput, Tensor
from bayessplines._engines.newton import Mode
from bayessplines._engines.prior import Prior, SdPrior
from bayessplines._engines.whitening import Stage, parameter_order, whitening_stages
from bayessplines._likelihoods.base import HasGraph, require
from bayessplines._likelihoods.special import graph_math
from bayessplines.priors import HalfNormal, HalfStudentT


def whitened_model(mode: Mode, prior: Prior) -> pm.Model:
    """A model with the Deterministics `theta` and, if anything is penalized, `sd`.

    Each z has the distribution that the prior on θ implies for it. That supplies the Jacobian,
    and lets PyMC draw from the prior. Unconstrained, every free variable is zero at the mode.
    """
    layout = mode.problem.layout
    likelihood = require(mode.problem.likelihood, HasGraph, "A Bayesian fit")
    counter = itertools.count()

    def data(array: Array) -> Tensor:
        return pm.Data(f"data_{next(counter)}", np.array(array, order="C"))

    with pm.Model(coords={"parameter": layout.parameter_names}, check_bounds=False) as model:
        estimate = layout.sd(mode.log_sp)
        ratios = []
        for j, free in enumerate(layout.free):
            if free:
                ratios.append(_sd_ratio(f"sd_ratio_{j}", prior.on_sd(j), estimate[j], data))
            else:
                ratios.append(pt.as_tensor(np.float64(1)))
        sp = [data(np.exp(mode.log_sp[j])) / ratio**2 for j, ratio in enumerate(ratios)]
        if ratios:
            model.add_coord("penalty", layout.penalty_names)
            pm.Deterministic("sd", data(estimate) * pt.stack(ratios), dims="penalty")

        stages = whitening_stages(mode, likelihood.level(mode.theta))
        parts: list[Tensor] = []
        for i, stage in enumerate(stages):
            linear = data(stage.linear)
            if parts:
                linear -= data(stage.coupling) @ pt.concatenate(parts)[: stage.coupling.shape[1]]
            if stage.level_shift is not None:
                linear -= stage.level_shift(pt.concatenate(parts), graph_math(), data)
            own = [1.0] if stage.penalties is None else sp[stage.penalties]
            if stage.information.ndim == 1:
                w = _diagonal_stage(f"z_{i}", stage, linear, own[0], data)
            else:
                weights = data(layout.penalties[stage.penalties][:, stage.positions].T)
                w = _dense_stage(f"z_{i}", stage, linear, weights @ pt.stack(own), data)
            part = w if stage.rotation is None else data(stage.rotation) @ w
            parts.append(parts.pop() + part if stage.continues else part)
        order = parameter_order(stages)
        theta = data(mode.problem.prior_mean) + pt.concatenate(parts)[data(order)]
        theta = pm.Deterministic("theta", theta, dims="parameter")
        pm.Potential("likelihood", likelihood.graph(theta, data))
    return model


def _sd_ratio(name: str, prior: SdPrior, estimate: float, data: GraphInput) -> Tensor:
    """σ over its estimate."""
    return sd_variable(name, prior, data(np.array(prior.scale / estimate)))


def sd_variable(name: str, prior: SdPrior, scale: Tensor) -> Tensor:
    """A variable of the prior's family, with this scale."""
    if isinstance(prior, HalfStudentT):
        return pm.HalfStudentT(name, nu=float(prior.df), sigma=scale)
    if isinstance(prior, HalfNormal):
        return pm.HalfNormal(name, sigma=scale)
    return pm.Exponential(name, scale=scale)


def _diagonal_stage(
    name: str, stage: Stage, linear: Tensor, sp: Tensor, data: GraphInput
) -> Tensor:
    root = pt.sqrt(data(stage.information) + sp)
    shift = linear / root
    z = pm.Normal(name, -shift, root / pt.sqrt(sp), shape=len(stage.linear))
    return (z + shift) / root


def _dense_stage(
    name: str, stage: Stage, linear: Tensor, precision: Tensor, data: GraphInput
) -> Tensor:
    """Several penalties share no rotation, so P is factorized in the graph."""
    size = len(stage.positions)
    root = pt.linalg.cholesky(data(stage.information) + pt.eye(size) * precision)
    shift = pt.linalg.solve_triangular(root, linear, lower=True, b_ndim=1)

    def unwhiten(z: Tensor, root: Tensor, shift: Tensor) -> Tensor:
        return pt.linalg.solve_triangular(root.T, z + shift, lower=False, b_ndim=1)

    def logp(z: Tensor, root: Tensor, shift: Tensor, precision: Tensor) -> Tensor:
        prior = pm.logp(pm.Normal.dist(0, precision**-0.5), unwhiten(z, root, shift))
        return (prior - pt.log(pt.diagonal(root))).sum()

    def random(
        root: Array, shift: Array, precision: Array, rng: np.random.Generator, size: object
    ) -> Array:
        return (rng.standard_normal(len(shift)) / np.sqrt(precision)) @ root - shift

    z = pm.CustomDist(
        name,
        root,
        shift,
        precision,
        logp=logp,
        random=random,
        signature="(n,n),(n),(n)->(n)",
        shape=size,
    )
    return unwhiten(z, root, shift)


def add_coefficients(model: pm.Model, names: list[str], matrix: Array, offset: Array) -> None:
    """Name the linear coefficients, in the data's own units, for people who extend the model."""
    if names:
        with model:
            model.add_coord("coefficient", names)
            values = offset + pt.dot(matrix, model["theta"][: matrix.shape[1]])
            pm.Deterministic("coefficients", values, dims="coefficient")
