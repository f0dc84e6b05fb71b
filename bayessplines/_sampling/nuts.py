"""Sampling the whitened density with nutpie's NUTS. Importing this module imports ArviZ."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import nutpie
from nutpie.compiled_pyfunc import from_pyfunc

from bayessplines._algebra.types import Array
from bayessplines._fitting.estimate import Posterior
from bayessplines._fitting.options import BayesOptions
from bayessplines._progress import working
from bayessplines._sampling.density import Density

_STATISTICS = ("diverging", "energy", "n_steps", "step_size", "depth", "logp", "mean_tree_accept")
_TARGETS = (0.9, 0.99, 0.999)
"""Acceptance rates to aim at. Each, being slower, is used only if the one before diverges."""


def sample_nuts(density: Density, options: BayesOptions, seed: int) -> Posterior:
    sampled = _for_nutpie(density)
    targets: tuple[float, ...] = _TARGETS
    if options.target_accept is not None:
        targets = (options.target_accept,)
    elif density.is_curved:
        targets = _TARGETS[1:]
    for target in targets:
        drawn = _chains(sampled, options, target, seed, last=target == targets[-1])
        if not drawn["diverging"].any():
            break
    shape = drawn["position"].shape[:2]
    theta, log_sp, loglik, _ = (
        part.reshape(shape + part.shape[1:]) for part in density(np.concatenate(drawn["position"]))
    )
    statistics = {name: drawn[name] for name in _STATISTICS} | {"loglik": loglik}
    return Posterior("nuts", theta, log_sp, statistics, target)


def _for_nutpie(density: Density) -> Any:
    def start(seed: int) -> Array:
        """The origin is the approximate posterior mode, and the scale is about one."""
        return np.random.default_rng(seed).uniform(-1, 1, density.size)

    return from_pyfunc(
        density.size,
        lambda: density.value_and_gradient,
        lambda *seeds: lambda position: {"position": position},
        [np.dtype(float)],
        [(density.size,)],
        ["position"],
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
