"""Sampling the whitened model with nutpie's NUTS. Importing this module imports ArviZ."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import nutpie
from nutpie.compiled_pyfunc import from_pyfunc

from bayessplines._algebra.types import Array
from bayessplines._engines.direct import DirectDensity
from bayessplines._engines.estimate import Posterior
from bayessplines._engines.newton import Mode
from bayessplines._engines.options import BayesOptions
from bayessplines._engines.prior import Prior
from bayessplines._likelihoods.base import HasGraph, HasPointwise, require
from bayessplines._progress import working

if TYPE_CHECKING:
    from bayessplines._engines.compiled import CompiledDensity

_STATISTICS = ("diverging", "energy", "n_steps", "step_size", "depth", "logp", "mean_tree_accept")
_TARGETS = (0.9, 0.99, 0.999)
"""Acceptance rates to aim at. Each, being slower, is used only if the one before diverges."""
_COMPILING = "Compiling the model; the first time, this can take two minutes"


def sample_nuts(mode: Mode, prior: Prior, options: BayesOptions, seed: int) -> Posterior:
    layout = mode.problem.layout
    sampled = _for_nutpie(DirectDensity.of(mode, prior) or _compiled(mode, prior, options))
    targets: tuple[float, ...] = _TARGETS
    level = require(mode.problem.likelihood, HasGraph, "A Bayesian fit").level(mode.theta)
    if options.target_accept is not None:
        targets = (options.target_accept,)
    elif level is not None and level.shares.ndim > 1:  # several ridges need short steps
        targets = _TARGETS[1:]
    for target in targets:
        drawn = _chains(sampled, options, target, seed, last=target == targets[-1])
        if not drawn["diverging"].any():
            break
    theta = drawn["theta"]
    sd = drawn["sd"] if layout.blocks else theta[..., :0]
    statistics = {name: drawn[name] for name in _STATISTICS}
    likelihood = require(mode.problem.likelihood, HasPointwise, "A Bayesian fit")
    statistics["loglik"] = likelihood.values(np.concatenate(theta)).reshape(theta.shape[:2])
    return Posterior("nuts", theta, -2 * np.log(sd / layout.penalty_units), statistics, target)


def _compiled(mode: Mode, prior: Prior, options: BayesOptions) -> CompiledDensity:
    with working(_COMPILING):
        from bayessplines._engines.compiled import compile_density
        from bayessplines._engines.pymc_model import whitened_model

        density = compile_density(whitened_model(mode, prior))
        return density.for_threads() if options.cores > 1 else density


def _for_nutpie(density: CompiledDensity | DirectDensity) -> Any:
    def start(seed: int) -> Array:
        """The origin is the approximate posterior mode, and the scale is about one."""
        return np.random.default_rng(seed).uniform(-1, 1, density.size)

    first = density.expand(np.zeros(density.size))
    return from_pyfunc(
        density.size,
        lambda: density.logp,
        lambda *seeds: density.expand,
        [np.dtype(float)] * len(first),
        [value.shape for value in first.values()],
        list(first),
        make_initial_point_fn=start,
    )


def _chains(
    sampled: Any, options: BayesOptions, target: float, seed: int, last: bool
) -> dict[str, Array]:
    """Unless the target is the last, one chain goes ahead, and the rest follow if it is sound."""
    if last or options.chains == 1:
        return _run(sampled, options, target, seed)
    first = _run(sampled, replace(options, chains=1), target, seed)
    if first["diverging"].any():
        return first
    own = int(np.random.SeedSequence([seed, 1]).generate_state(1)[0])
    rest = _run(sampled, replace(options, chains=options.chains - 1), target, own)
    return {name: np.concatenate([first[name], rest[name]]) for name in first}


@working(None)  # nutpie has its own bar
def _run(sampled: Any, options: BayesOptions, target: float, seed: int) -> dict[str, Array]:
    # Left to block, nutpie answers Ctrl-C with a partial trace, as if it had finished.
    sampler = nutpie.sample(
        sampled,
        draws=options.draws,
        tune=options.tune,
        chains=options.chains,
        cores=min(options.cores, options.chains),
        seed=seed if seed < 2**64 else int(np.random.SeedSequence(seed).generate_state(1)[0]),
        target_accept=target,
        progress_bar=options.progress,
        save_warmup=False,
        blocking=False,
    )
    try:
        trace = sampler.wait()
    except KeyboardInterrupt:
        sampler.cancel()
        raise
    drawn = {name: values.to_numpy() for name, values in trace.posterior.data_vars.items()}
    return drawn | {name: trace.sample_stats[name].to_numpy() for name in _STATISTICS}
