"""Taking the individual rows out of a fit."""

from __future__ import annotations

import copy
from dataclasses import replace

import numpy as np
from scipy import special

from bayessplines._algebra.types import Array
from bayessplines._inference.fit import Fit
from bayessplines._likelihoods.cox import Jumps
from bayessplines._regression.cox_fit import CoxFit
from bayessplines._storage.codecs import Kind
from bayessplines._storage.fit_kinds import ROWS

POOLED_TIMES = 10
_POOLED = (
    "This fit was saved without its rows. Limits that involve the baseline use covariates pooled "
    f"over {POOLED_TIMES} event times, and differ slightly from those of the original fit."
)


def without_rows(fit: Fit, kind: Kind) -> Fit:
    """A copy to be saved, with all that the format takes from the rows already worked out."""
    if not fit._has_rows:
        return fit
    kind.values(fit)
    bare = copy.copy(fit)
    for name in ROWS:
        vars(bare).pop(name, None)
    bare._has_rows = False
    if isinstance(bare, CoxFit) and bare._fitted.design.size:
        bare._jumps = _pooled(bare._jumps, bare._keys // (len(bare._edges) - 1))
        bare._all_remarks = (*bare._all_remarks, _POOLED)
    return bare


def _pooled(jumps: Jumps, stratum: Array) -> Jumps:
    """Average the risk sets' mean covariates over runs of event times.

    Successive risk sets often differ by one person, whose covariates their means would give away.
    The average is weighted by the jumps, which keeps the gradient of the cumulative baseline
    exact at the end of each run. No estimate depends on these means.
    """
    slope = jumps.slope.copy()
    for cells in np.split(np.arange(len(stratum)), np.flatnonzero(np.diff(stratum)) + 1):
        for run in np.array_split(cells, max(len(cells) // POOLED_TIMES, 1)):
            slope[run] = special.softmax(jumps.log_size[run]) @ jumps.slope[run]
    return replace(jumps, slope=slope)
