"""The two components of a titre: their parameters, where a fit starts, and the best cut-off."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize, special

from bayessplines._algebra.matrices import DesignMatrix
from bayessplines._algebra.types import Array
from bayessplines._errors import DataError
from bayessplines._fitting.newton import ROUGH, Problem, find_mode
from bayessplines._likelihoods.base import Likelihood
from bayessplines._likelihoods.titres import Titres
from bayessplines._terms.design import Auxiliary, Design

NAMES = ("negative.median", "negative.sd_log", "positive.median", "positive.sd_log")
"""Each is held as its logarithm, which for a median titre is the mean of the log titre."""
_SPLITS = (0.5, 0.25, 0.75, 0.08, 0.92)
"""Each start puts this share of the titres in the lower component."""
_HIDDEN = 0.8
_LEAST_GAIN = 1.5
"""Times log n: the gain in log-likelihood, beyond one for each parameter, that shows a mixture."""


@dataclass(frozen=True)
class TitreScale:
    """What a fit remembers of a `Titre` outcome, with or without its rows."""

    name: str
    cutoff: float = 1.0
    """In a fit, that which misclassifies fewest. It serves only to check and to show the data."""
    dilutions: Array | None = None
    """As in `Titres`."""

    def boundaries(self, cutoffs: Array) -> Array:
        """The true log titres that divide readings above these cut-offs from the rest."""
        logs, ladder = np.log(cutoffs), self.dilutions
        if ladder is None:
            return logs
        above = np.searchsorted(ladder, logs + 1e-9, side="right")
        if (logs < 2 * ladder[0] - ladder[1] - 1e-9).any() or (above == len(ladder)).any():
            low, high = np.exp(ladder[[0, -1]])
            raise DataError(f"The dilutions run from {low:g} to {high:g}. Give cut-offs between.")
        return ladder[above]


def component_columns(design: Design) -> DesignMatrix:
    parts = [design.auxiliary(name, 1).widened() for name in NAMES]
    dense, offsets = np.vstack([part.dense for part in parts]), [part.offset[0] for part in parts]
    first = design.starts[-1]
    return design.wrap(dense[:, first:], first, np.array(offsets))


def with_components(
    design: Design, titres: Titres, weights: Array, likelihood_of: Callable[[Design], Likelihood]
) -> Design:
    """With the components' parameters, measured from the best joint fit of several starts.

    Two components must beat one. Otherwise the split is arbitrary, and so is the prevalence.
    """
    ordered, spread = np.sort(titres.values), float(titres.values.std())

    def centred(origins: Array) -> Design:
        priors = zip(NAMES, origins.tolist(), (2 * spread, 1.0) * 2, strict=True)
        own = [Auxiliary(name, "log", origin, sd) for name, origin, sd in priors]
        return replace(design, auxiliaries=(*design.auxiliaries, *own))

    def start(share: float) -> Array:
        parts = np.split(ordered, [int(np.clip(share * len(ordered), 1, len(ordered) - 1))])
        return np.ravel([(part.mean(), np.log(max(part.std(), spread / 4))) for part in parts])

    first, best, gain = centred(start(0.5)), [], -np.inf
    problem, columns = Problem.flat(likelihood_of(first), first.layout), component_columns(first)
    log_sp = np.where(first.layout.free, 0.0, first.layout.fixed_log_sp)
    for share in _SPLITS:
        theta = columns.transpose_product(start(share) - columns.offset)
        mode = find_mode(problem, log_sp, theta, ROUGH, most_steps=60)
        found = columns(mode.theta).reshape(2, 2)
        # A component that shrinks onto tied titres has an unbounded likelihood.
        if found[:, 1].min() > np.log(spread / 200) and np.abs(found).max() < 50:
            merit = mode.converged, mode.derivatives.value - mode.penalty / 2
            best.append((merit, found[np.argsort(found[:, 0])].ravel()))
        if np.isfinite(mode.edf).all():
            gain = max(gain, mode.derivatives.value - mode.edf.sum())
    one = _one_component(titres, weights) - 2
    if gain - one < _LEAST_GAIN * np.log(len(ordered)):
        raise DataError(
            "One normal distribution describes the logs of these titres as well as two, so they "
            "do not show who has antibodies: nearly everyone may be positive, or negative. Use "
            "the assay's own cut-off, as in level > cutoff."
        )
    return _steadied(centred(max(best, key=lambda own: own[0])[1]), titres) if best else first


def _steadied(design: Design, titres: Titres) -> Design:
    """With priors under every method for a lower component that lies mostly below the floor.

    The data then hardly give its shape. It is taken to be roughly as wide as the higher one, or it
    could collapse, or spread out and take in the highest titres.
    """
    *others, median, log_sd, high_median, high_log_sd = design.auxiliaries
    floor = titres.values[titres.side < 0].max(initial=-np.inf)
    hidden = float(special.ndtr((floor - median.origin) / np.exp(log_sd.origin)))
    is_spread = hidden > 0.5 and log_sd.origin > high_log_sd.origin + np.log(2)
    if hidden < _HIDDEN and not is_spread:
        return design
    centre = floor - special.ndtri(np.clip(hidden, _HIDDEN, 0.99)) * np.exp(high_log_sd.origin)
    median = replace(median, origin=float(centre), informed=True)
    log_sd = replace(log_sd, origin=high_log_sd.origin, prior_sd=0.15, informed=True)
    return replace(design, auxiliaries=(*others, median, log_sd, high_median, high_log_sd))


def _one_component(titres: Titres, weights: Array) -> float:
    """The greatest log-likelihood of a single normal distribution."""

    def loss(own: Array) -> tuple[float, Array]:
        intervals = titres.intervals
        return -float(intervals.log_density(*own) @ weights), -intervals.gradient(*own) @ weights

    start = [titres.values.mean(), np.log(titres.values.std())]
    return -float(optimize.minimize(loss, start, jac=True, method="L-BFGS-B").fun)


def below(own: Array, log_titre: Array | float) -> Array:
    """The share of each component that is at or below these titres, a component to a row."""
    return special.ndtr((log_titre - own[[0, 2], None]) / np.exp(own[[1, 3], None]))


def best_cutoff(own: Array, positive: float, titres: Titres) -> float:
    """On the log scale. It lies where every row, though censored, is known to be on one side."""
    ladder = titres.dilutions
    grid = np.linspace(own[0], own[2], 400) if ladder is None else ladder
    low, high = below(own, grid)
    cutoff = grid[((1 - positive) * (1 - low) + positive * high).argmin()]
    if ladder is not None:  # between two readings, so that it is plain which are above it
        cutoff = (cutoff + titres.read(cutoff - 1e-9)) / 2
        return float(np.log(float(f"{np.exp(cutoff):.3g}")))
    least = titres.values[titres.side < 0].max(initial=-np.inf)
    most = titres.values[titres.side > 0].min(initial=np.inf)
    return float(np.clip(np.log(float(f"{np.exp(cutoff):.3g}")), least + 1e-9, most - 1e-9))
