"""Adding to a fit groups of which it has no data."""

from __future__ import annotations

from dataclasses import replace
from typing import Any
from uuid import uuid4

import numpy as np

from bayessplines._algebra import tails
from bayessplines._algebra.arrowhead import Covariance
from bayessplines._algebra.layout import Layout
from bayessplines._algebra.types import Array
from bayessplines._engines.estimate import Estimate
from bayessplines._errors import DataError, listing
from bayessplines._inference.profiles import covariate_rows
from bayessplines._inference.state import State
from bayessplines._terms.design import Design

NO_GROUPS = "The model has no groups: they come from re() and from bs='fs'."
_TAIL_WEIGHT = 0.13
"""Of each 95% limit, in a three-point rule that gives a normal distribution its variance."""


def with_new_groups(state: State[Any], groups: Any) -> State[Any]:
    """No row is of a new group, so its coefficients follow their prior, given σ."""
    columns = [name for placed in state.design.grouped for name in placed.term.optional_columns]
    if not columns:
        raise DataError(NO_GROUPS)
    design = state.design.with_levels(covariate_rows(groups, [], columns, "groups"))
    if design.size == state.design.size:
        names = listing(map(repr, dict.fromkeys(columns)))
        raise DataError(f"groups must give a level of {names} that the data do not have.")
    old = ~added_coefficients(state.design, design)
    estimate = padded(state.estimate, design.layout, old, _typical_sp(state))
    return replace(
        state,
        design=design,
        estimate=replace(estimate, token=uuid4()),
        setup=state.setup.padded(old),
        built=None,
        candidates=(),
        results=dict(state.results),
    )


def added_coefficients(design: Design, longer: Design) -> Array:
    """Which parameters of `longer` belong to groups that `design` lacks."""
    added = np.zeros(longer.size, dtype=bool)
    for before, after in zip(design.grouped, longer.grouped, strict=True):
        assert before.term.grouping is not None and after.term.grouping is not None
        had, has = len(before.term.grouping.levels), len(after.term.grouping.levels)
        added[after.span] = np.arange(after.term.size) % has >= had
    return added


def _typical_sp(state: State[Any]) -> Array:
    """1/E[σ²], over what is known of each group's σ. With few groups its estimate may be zero."""
    layout, estimate = state.design.layout, state.estimate
    if estimate.posterior is not None:
        return 1 / np.exp(-estimate.posterior.log_sp_draws).mean(axis=0)
    table = state.smooths.loc[layout.penalty_names]
    sd = table["sd"].to_numpy(float)
    limits = table[["sd_lower", "sd_upper"]].to_numpy(float)
    limits = np.where(np.isfinite(limits), limits, sd[:, None])
    names = [p.name + part.suffix for p in state.design.grouped for part in p.term.components]
    if np.isinf(table.loc[names, "sd_upper"].to_numpy(float)).any():
        raise DataError(
            "The data set no upper limit to the spread between groups, so they say nothing of a "
            "new one. Fit with method='bayes', whose prior does."
        )
    square = (1 - 2 * _TAIL_WEIGHT) * sd**2 + _TAIL_WEIGHT * (limits**2).sum(axis=1)
    return layout.penalty_units**2 / square


def padded(
    estimate: Estimate, layout: Layout, old: Array, sp: Array, standard: Array | None = None
) -> Estimate:
    """With the new coefficients. In each draw they are σ times `standard`, or times noise."""

    def padded(values: Array, kept: Array = old) -> Array:
        whole = np.zeros((*values.shape[:-1], len(kept)))
        whole[..., kept] = values
        return whole

    n, before, posterior = layout.n_dense, estimate.covariance, estimate.posterior
    variance = np.zeros(layout.size)
    variance[~old] = 1 / (sp @ layout.penalties[:, ~old])
    groups = old[n:][: (layout.size - n) // tails.width_of(before.residual)]
    covariance = Covariance(
        padded(padded(before.dense, old[:n]).T, old[:n]) + np.diag(variance[:n]),
        padded(padded(before.slope, old[:n]).T, old[n:]).T,
        tails.add(padded(before.residual.T, groups).T, variance[n:]),
    )
    if posterior is not None:
        theta, rng = padded(posterior.theta), np.random.default_rng([estimate.seed, layout.size])
        precision = np.exp(posterior.log_sp) @ layout.penalties[:, ~old]
        standard = rng.standard_normal(precision.shape) if standard is None else standard
        theta[..., ~old] = standard / np.sqrt(precision)
        posterior = replace(posterior, theta=theta)
    return replace(
        estimate,
        theta=padded(estimate.theta),
        covariance=covariance,
        edf=padded(estimate.edf),
        test_df=padded(estimate.test_df, old[:n]),
        posterior=posterior,
    )
