"""Adding to a fit groups of which it has no data."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any
from uuid import uuid4

import numpy as np
from scipy import sparse

from bayessplines import _limits
from bayessplines._algebra import tails
from bayessplines._algebra.arrowhead import Covariance
from bayessplines._algebra.layout import Layout
from bayessplines._algebra.sparse import by_rows
from bayessplines._algebra.types import Array
from bayessplines._errors import DataError, listing
from bayessplines._fitting.estimate import Estimate
from bayessplines._inference.profiles import covariate_rows
from bayessplines._inference.record import FitRecord
from bayessplines._terms.design import Design

NO_GROUPS = "The model has no groups: they come from re() and from bs='fs'."
_MOST_DENSE = 500
_TAIL_WEIGHT = 0.13
"""Of each 95% limit, in a three-point rule that gives a normal distribution its variance."""


def with_new_groups(state: FitRecord[Any], groups: Any) -> FitRecord[Any]:
    """No row is of a new group, so its coefficients follow their prior, given σ."""
    columns = [name for placed in state.design.grouped for name in placed.term.optional_columns]
    if not columns:
        raise DataError(NO_GROUPS)
    design = state.design.with_levels(covariate_rows(groups, [], columns, "groups"))
    if design.size == state.design.size:
        names = listing(map(repr, dict.fromkeys(columns)))
        raise DataError(f"groups must give a level of {names} that the data do not have.")
    design = _with_room(design, state.setup.sparse_groups)
    place = places(state.design, design)
    estimate = padded(state.estimate, design.layout, place, _typical_sp(state))
    return replace(
        state,
        design=design,
        estimate=replace(estimate, token=uuid4()),
        setup=state.setup.remixed(partial(at_places, place, design.size)),
        built=None,
        candidates=(),
        results=dict(state.results),
    )


def _with_room(design: Design, sparse_groups: bool) -> Design:
    """With the random terms in the tail, if they have outgrown the dense matrices."""
    first = design.predictors[0]
    if first.size > _MOST_DENSE and sparse_groups and not first.large:
        first = replace(first, randoms=(), large=first.randoms)
        design = replace(design, predictors=(first, *design.predictors[1:]))
    _limits.NEW_DENSE_GROUPS.check(design.n_dense, "With these groups, the model has")
    return design


def places(design: Design, longer: Design) -> Array:
    """Where each parameter of `design` lies in `longer`, which has more groups."""
    place, others = np.full(design.size, -1), np.ones(longer.size, dtype=bool)
    later = {placed.name: placed for placed in longer.grouped}
    for before in design.grouped:
        after = later[before.name]
        assert before.term.grouping is not None and after.term.grouping is not None
        had, has = len(before.term.grouping.levels), len(after.term.grouping.levels)
        place[before.span] = after.start + np.flatnonzero(np.arange(after.term.size) % has < had)
        others[after.span] = False
    place[place < 0] = np.flatnonzero(others)
    return place


def at_places(place: Array, size: int, values: Array) -> Array:
    """The last axis of `values`, spread out among zeros."""
    whole = np.zeros((*values.shape[:-1], size))
    whole[..., place] = values
    return whole


def _typical_sp(state: FitRecord[Any]) -> Array:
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
    estimate: Estimate, layout: Layout, place: Array, sp: Array, standard: Array | None = None
) -> Estimate:
    """With the new coefficients. In each draw they are σ times `standard`, or times noise."""
    spread, posterior = partial(at_places, place, layout.size), estimate.posterior
    new, variance = spread(np.ones(len(place))) == 0, np.zeros(layout.size)
    variance[new] = 1 / (sp @ layout.penalties[:, new])
    if posterior is not None:
        _limits.DRAWN_VALUES.check(len(posterior.draws) * layout.size, "The groups' draws are")
        theta, rng = spread(posterior.theta), np.random.default_rng([estimate.seed, layout.size])
        precision = np.exp(posterior.log_sp) @ layout.penalties[:, new]
        noise = rng.standard_normal(precision.shape) if standard is None else standard[new]
        theta[..., new] = noise / np.sqrt(precision)
        posterior = replace(posterior, theta=theta)
    test_df = np.pad(estimate.test_df, (0, len(place) - len(estimate.test_df)))
    return replace(
        estimate,
        theta=spread(estimate.theta),
        covariance=_covariance(estimate.covariance, place, layout.n_dense, variance),
        bias=None if estimate.bias is None else spread(estimate.bias),
        edf=spread(estimate.edf),
        test_df=spread(test_df)[: layout.n_dense],
        posterior=posterior,
    )


def _covariance(before: Covariance, place: Array, n_dense: int, variance: Array) -> Covariance:
    """The new coefficients are independent of all else, with this `variance`."""
    in_head = place < n_dense
    if not in_head[: len(before.dense)].all():  # some move into the tail, which was empty
        kept, across = before.dense[in_head][:, in_head], before.dense[~in_head][:, in_head]
        slope = np.linalg.lstsq(kept, across.T, rcond=None)[0].T
        residual = before.dense[~in_head][:, ~in_head] - slope @ across.T
        before = Covariance(kept, slope, sparse.csr_array(residual))
    n_tail, rest = len(variance) - n_dense, place[~in_head] - n_dense
    head, tail = partial(at_places, place[in_head], n_dense), partial(at_places, rest, n_tail)
    if isinstance(before.residual, np.ndarray):
        residual = tail(before.residual)
    else:
        moves = by_rows(rest, 1.0, n_tail)
        residual = sparse.csr_array(moves.T @ before.residual @ moves)
    return Covariance(
        head(head(before.dense).T) + np.diag(variance[:n_dense]),
        tail(head(before.slope).T).T,
        tails.add(residual, variance[n_dense:]),
    )
