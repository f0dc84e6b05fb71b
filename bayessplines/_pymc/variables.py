"""A design's priors and predictors as named variables of a PyMC model, and PyMC's sampler.

Importing this module imports PyMC.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform

from bayessplines._algebra.layout import Layout
from bayessplines._algebra.matrices import DesignMatrix
from bayessplines._errors import DataError, check_choice, listing
from bayessplines._fitting.options import BayesOptions
from bayessplines._fitting.sd_priors import SdPrior
from bayessplines._progress import working
from bayessplines._pymc.coordinates import Approximation, Coordinates, Tensor, VariableNames
from bayessplines._pymc.graphs import graph
from bayessplines._sampling.priors import Prior
from bayessplines._terms.design import Design
from bayessplines.priors import HalfNormal, HalfStudentT, Normal

_TARGET = 0.95
_INVERSE_LINKS = {"log": pt.exp, "logit": pt.sigmoid}


class Whitened(Transform):
    """Between a normal variable and its `Coordinates`. Its last inputs are its mean and SD."""

    name = "whitened"

    def __init__(self, coordinates: Coordinates) -> None:
        self.coordinates = coordinates

    def _precision(self, sd: Tensor) -> Tensor:
        return self.coordinates.information + 1 / pt.sqr(sd.astype("float64"))

    def _centre(self, precision: Tensor) -> Tensor:
        """PyTensor 2 can rewrite a vector of zeros over a variable without end."""
        linear = self.coordinates.linear
        return linear / precision if np.any(linear) else 0.0

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        own, precision = self.coordinates, self._precision(inputs[-1])
        turned = value / pt.sqrt(precision) + self._centre(precision)
        return inputs[-2] + (turned if own.rotation is None else pt.dot(own.rotation, turned))

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        own, precision, value = self.coordinates, self._precision(inputs[-1]), value - inputs[-2]
        turned = value if own.rotation is None else pt.dot(value, own.rotation)
        return (turned - self._centre(precision)) * pt.sqrt(precision)

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return pt.zeros_like(value) - pt.log(self._precision(inputs[-1])) / 2


def new_model() -> pm.Model:
    return pm.Model()


def check_names(design: Design, names: VariableNames) -> None:
    """That there is a current model, and that the design's variables can be added to it."""
    model = pm.Model.get_context(error_if_none=False)
    if model is None:
        raise DataError("Call to_pymc() inside a model: with pm.Model(): ...")
    if names("predictor") in model.named_vars:
        raise DataError("The model has a predictor of this name. Give each its own name=.")
    taken = {"row", "predictor", "outcome", "prevalence", *(a.name for a in design.auxiliaries)}
    if clash := taken & {parameter.name for parameter in design.layout.fixed}:
        raise DataError(f"The PyMC model needs the name {listing(clash)}. Rename that column.")


def add_priors(
    layout: Layout,
    approximation: Approximation,
    names: VariableNames,
    given: Mapping[str, Any] | None,
    levels: Mapping[str, Sequence[Any]],
) -> dict[int, Tensor]:
    """Add the variables to the current model, and return the parts of θ by position, in order.

    A prior in `given` may be a variable of that model. `levels` labels some blocks' coefficients.
    """
    own: dict[str, Tensor] = {}
    if isinstance(given, Mapping):
        own = {name: v for name, v in given.items() if isinstance(v, pt.TensorVariable)}
        given = {name: prior for name, prior in given.items() if name not in own}
    prior, model = Prior.of(layout, given), pm.modelcontext(None)
    for name, variable in own.items():
        check_choice("A name in priors", name, prior.by_name)
        if variable.ndim:
            raise DataError(f"The variable for {name!r} must be one number. Index it, as in x[0].")

    parts = {}
    for fixed in layout.fixed:
        name, normal = names(fixed.name), prior.by_name[fixed.name]
        assert isinstance(normal, Normal)
        if fixed.name in own:
            value = _named(name, own[fixed.name])
        else:
            transform = Whitened(approximation.of_fixed(fixed.position, fixed.unit))
            value = pm.Normal(name, *np.array([normal.mean, normal.sd], float), transform=transform)
        parts[fixed.position] = ((value - np.float64(fixed.origin)) / np.float64(fixed.unit))[None]

    sds = list(layout.sd(layout.fixed_log_sp))
    for j in layout.estimated:
        penalty, on_sd = layout.penalty_names[j], prior.on_sd(j)
        if penalty in own:
            sds[j] = _named(names.sd(penalty), own[penalty])
        else:
            sds[j] = _sd_variable(names.sd(penalty), on_sd)

    for block, span in zip(layout.blocks, layout.penalty_spans, strict=True):
        sd = sds[span][0]
        if len(block.penalties) > 1:
            sd = pt.dot(pt.stack(sds[span]) ** -2, block.penalties) ** -0.5
        dim = names(f"{block.name}.{'level' if block.name in levels else 'basis'}")
        model.add_coord(dim, levels.get(block.name, range(1, block.penalties.shape[1] + 1)))
        transform = Whitened(approximation.of_block(block))
        value = pm.Normal(names.random(block), 0, sd, dims=dim, transform=transform)
        parts[block.start] = value / np.float64(block.unit)
    return dict(sorted(parts.items()))


def _sd_variable(name: str, prior: SdPrior) -> Tensor:
    scale = np.float64(prior.scale)
    if isinstance(prior, HalfStudentT):
        return pm.HalfStudentT(name, nu=float(prior.df), sigma=scale)
    if isinstance(prior, HalfNormal):
        return pm.HalfNormal(name, sigma=scale)
    return pm.Exponential(name, scale=scale)


def _named(name: str, variable: Tensor) -> Tensor:
    return variable if variable.name == name else pm.Deterministic(name, variable)


def add_checksum(name: str, checksum: int) -> None:
    pm.Data(name, np.array([checksum], dtype=float))


def joined(parts: Mapping[int, Tensor]) -> Tensor:
    """θ, from what `add_priors` returns."""
    return pt.concatenate([*parts.values()])


def add_predictors(
    design: Design,
    matrices: Sequence[DesignMatrix],
    parts: Mapping[int, Tensor],
    names: VariableNames,
) -> tuple[Tensor, ...]:
    """The first predictor, and any other that has parameters, becomes a Deterministic."""
    predictors = []
    for i, (predictor, matrix) in enumerate(zip(design.predictors, matrices, strict=True)):
        values = graph(matrix, _used_by(matrix, parts))
        if i == 0 or matrix.dense.size:
            prefix = predictor.scale.prefix
            dim = names("row" if len(matrix) == len(matrices[0]) else f"{prefix}row")
            pm.modelcontext(None).add_coord(dim, range(len(matrix)))
            values = pm.Deterministic(names.predictor(prefix), values, dims=dim)
        predictors.append(values)
    return tuple(predictors)


def _used_by(matrix: DesignMatrix, parts: Mapping[int, Tensor]) -> Tensor:
    """θ with the other variables zeroed, so that PyMC shows what a predictor depends on."""
    used = {}
    for (start, part), size in zip(parts.items(), np.diff([*parts, matrix.size]), strict=True):
        in_dense = matrix.span.start <= start < matrix.span.stop
        in_tail = matrix.tail is not None and start >= matrix.n_dense
        used[start] = part if in_dense or in_tail else np.zeros(size)
    return joined(used)


def add_auxiliaries(design: Design, names: VariableNames) -> dict[str, Tensor]:
    """Each on its own scale, from the variable on the scale of its link."""
    model, added = pm.modelcontext(None), {}
    for auxiliary in design.auxiliaries:
        linked = model[names(f"{auxiliary.link}({auxiliary.name})")]
        value = _INVERSE_LINKS[auxiliary.link](linked)
        added[auxiliary.name] = pm.Deterministic(names(auxiliary.name), value)
    return added


@working(None)  # PyMC has its own bar
def sample(model: pm.Model, options: BayesOptions, seed: int) -> Any:
    """The fit makes its own checks of convergence."""
    return pm.sample(
        options.draws,
        tune=options.tune,
        chains=options.chains,
        cores=options.cores,
        target_accept=options.target_accept or _TARGET,
        random_seed=np.random.default_rng(seed),
        progressbar=options.progress,
        quiet=not options.progress,
        compute_convergence_checks=False,
        model=model,
    )
