"""Reading draws that a user made in PyMC, from either generation of ArviZ's container."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayessplines._algebra.types import Array
from bayessplines._errors import DataError, suggestion
from bayessplines._fitting.estimate import Posterior
from bayessplines._likelihoods.base import HasPointwise
from bayessplines._pymc.coordinates import Approximation, log_prior
from bayessplines._sampling.priors import Prior

_STATISTICS = {
    "diverging": ("diverging",),
    "energy": ("energy",),
    "n_steps": ("n_steps",),
    "step_size": ("step_size",),
    "depth": ("tree_depth", "depth"),
}
"""What the samplers call each of ours."""
_LEAST_DRAWS = 10
_MOST_ELEMENTS = 20
_ROUNDING = 1e-4
"""Log densities that differ by less are the same."""


@dataclass(frozen=True)
class Draws:
    idata: Any

    def __post_init__(self) -> None:
        if not self.group("posterior"):
            raise DataError("idata must be what pm.sample() returns, with a posterior group.")

    def group(self, name: str) -> dict[str, Any]:
        return dict(getattr(getattr(self.idata, name, None), "data_vars", {}))

    def variable(self, name: str, shape: tuple[int, ...]) -> Array:
        """By chain and draw."""
        posterior = self.group("posterior")
        if name not in posterior:
            raise DataError(
                f"The draws have no variable {name!r}, so they are of another model, or var_names= "
                f"left it out, or it has another name=. {suggestion(name, posterior)}"
            )
        values = _by_draw(posterior[name])
        if values.shape[2:] != shape:
            raise DataError(
                f"The draws are of another model: {name!r} has the shape {values.shape[2:]} there, "
                f"and {shape} here."
            )
        if values.shape[1] < _LEAST_DRAWS or not np.isfinite(values).all():
            raise DataError(f"{name!r} needs at least {_LEAST_DRAWS} draws a chain, all finite.")
        return values.astype(float)

    def others(self, known: Collection[str], n_rows: int) -> dict[str, Array]:
        """Each element of the user's own small variables. None has a value for each row."""
        found = {}
        for name, variable in self.group("posterior").items():
            if name in known or name.endswith("__"):  # PyMC's mark of a transformed variable
                continue
            values = _by_draw(variable).astype(float)
            shape = values.shape[2:]
            if values[0, 0].size <= _MOST_ELEMENTS and n_rows not in shape:
                for index in np.ndindex(shape):
                    found[f"{name}{list(index) or ''}"] = values[:, :, *index]
        return {name: values for name, values in found.items() if np.isfinite(values).all()}

    def statistic(self, *names: str) -> Array | None:
        """The first of these that the sampler recorded, once for each draw."""
        found = self.group("sample_stats")
        return next((_by_draw(found[n]) for n in names if n in found and found[n].ndim == 2), None)

    def pointwise(self, n_units: int) -> Array | None:
        """The log-likelihood by draw and unit, if there is just one and it has those units."""
        found = [_by_draw(variable) for variable in self.group("log_likelihood").values()]
        if len(found) != 1 or found[0].shape[2:] != (n_units,):
            return None
        return found[0].reshape(-1, n_units)


def _by_draw(variable: Any) -> Array:
    if not {"chain", "draw"} <= set(variable.dims):
        raise DataError("The draws must keep their dimensions chain and draw.")
    return np.asarray(variable.transpose("chain", "draw", ...))


def as_posterior(
    draws: Draws,
    theta: Array,
    log_sp: Array,
    likelihood: HasPointwise,
    prior: Prior,
    approximation: Approximation,
) -> tuple[Posterior, Array | None]:
    """With the user's pointwise log-likelihood, if it is needed and the draws have one.

    The model is taken to be changed unless the draws prove otherwise. It is wholly ours if the
    sampler's log density is; and its likelihood is ours if the pointwise values are.
    """
    found = {name: draws.statistic(*theirs) for name, theirs in _STATISTICS.items()}
    statistics = {name: values for name, values in found.items() if values is not None}
    if "diverging" not in statistics or statistics["diverging"].shape != theta.shape[:2]:
        raise DataError(
            "from_draws needs draws by NUTS, with sample_stats for the same draws, to check them."
        )
    stack, units = np.concatenate(theta), likelihood.distinct_unit
    with np.errstate(all="ignore"):  # under another likelihood, the draws may be anywhere
        loglik = likelihood.values(stack).reshape(theta.shape[:2])
        ours, theirs = (
            loglik + log_prior(prior, approximation, theta, log_sp),
            draws.statistic("lp", "logp"),
        )
        same = theirs is not None and bool(np.ptp(theirs - ours) < _ROUNDING)
        pointwise = None if same else draws.pointwise(len(units))
        if pointwise is not None and len(pointwise) != len(stack):
            raise DataError("The log_likelihood of idata is not of the draws in its posterior.")
        some = slice(None, None, max(1, len(stack) // 50))
        same_likelihood = same or (
            pointwise is not None
            and np.allclose(pointwise[some], likelihood.pointwise(stack[some])[:, units], 0, 1e-6)
        )
    if same_likelihood:
        pointwise = None
    elif pointwise is None:
        loglik = np.full(loglik.shape, np.nan)
    else:
        loglik = pointwise.sum(axis=1).reshape(loglik.shape)
    external = "unchanged" if same else "priors" if same_likelihood else "likelihood"
    statistics["loglik"] = loglik
    return Posterior("nuts", theta, log_sp, statistics, external=external), pointwise
