"""Priors on the random-effect SDs, over which corrected bands average and samplers draw."""

from __future__ import annotations

from typing import Any, TypeAlias

import numpy as np

from bayessplines._algebra.layout import Layout
from bayessplines._algebra.types import Array
from bayessplines.priors import Exponential, HalfNormal, HalfStudentT, Normal

SdPrior: TypeAlias = HalfNormal | HalfStudentT | Exponential
AnyPrior: TypeAlias = Normal | SdPrior

_SD_PRIOR_DF, _SD_PRIOR_SCALE = 3.0, 2.5


def log_sd_density(prior: SdPrior, sd: Any) -> tuple[Any, Any]:
    """The log density of log σ, up to a constant, and its derivative."""
    x = sd / prior.scale
    if isinstance(prior, HalfStudentT):
        share, power = x**2 / prior.df, prior.df + 1
        return np.log(x) - power / 2 * np.log1p(share), 1 - power * share / (1 + share)
    if isinstance(prior, HalfNormal):
        return np.log(x) - x**2 / 2, 1 - x**2
    return np.log(x) - x, 1 - x


def default_sd_priors(layout: Layout) -> list[SdPrior]:
    """For each estimated penalty."""
    scales = _SD_PRIOR_SCALE * layout.penalty_units[layout.estimated]
    return [HalfStudentT(_SD_PRIOR_DF, float(scale)) for scale in scales]


def log_sp_density(layout: Layout, priors: list[SdPrior], log_sp: Array) -> Any:
    """Of the free log smoothing parameters, or of a stack of them, up to a constant."""
    total, sd = np.zeros(log_sp.shape[:-1]), layout.sd(log_sp)
    for j, prior in zip(layout.estimated, priors, strict=True):
        total += log_sd_density(prior, sd[..., j])[0]
    return total
