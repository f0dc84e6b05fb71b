"""The saved form of the two hazard models."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial
from typing import Any

from bayessplines import _limits
from bayessplines._inference.record import FitRecord
from bayessplines._likelihoods.cox import Jumps
from bayessplines._models.events.saved import EVERY_EVENT, check_event
from bayessplines._models.hazards.cox_fit import CoxFit
from bayessplines._models.hazards.cox_setup import CoxSetup
from bayessplines._models.hazards.hazard_setup import HazardSetup
from bayessplines._models.hazards.influence import PooledInfluence
from bayessplines._models.hazards.piecewise_fit import PiecewiseFit
from bayessplines._models.hazards.piecewise_setup import PiecewiseSetup, stratum_column
from bayessplines._storage.codecs import (
    FLAG,
    INDICES,
    MATRIX,
    UNBOUNDED,
    VECTOR,
    WHOLE,
    Added,
    At,
    Choice,
    Codec,
    Kind,
    Many,
    Named,
    need,
    rising,
    shaped,
)
from bayessplines._storage.design_kinds import VARIABLE
from bayessplines._storage.fit_kinds import fit_kind
from bayessplines._terms.episodes import TimeGrid
from bayessplines._terms.strata import Strata
from bayessplines._terms.timed import TIME


def _check_strata(strata: Strata) -> None:
    keys, count = strata.keys, math.prod(len(variable.levels) for variable in strata.variables)
    need(len(keys) and rising(keys, strictly=True), "keys in order")
    need(keys[0] >= 0 and int(keys[-1]) < count < 2**63, "keys of combinations of levels")


def _check_grid(time_grid: TimeGrid) -> None:
    shaped(time_grid.high.shape, low=time_grid.low, middle=time_grid.middle)
    need(len(time_grid.high) and rising(time_grid.high, strictly=True), "slots in order")
    need((time_grid.low <= time_grid.high).all(), "slots that end after they start")
    _limits.CUTS.check(time_grid.lags - 1, "The saved fit has")


STRATA = Kind("strata", Strata, {"variables": Many(VARIABLE), "keys": INDICES}, _check_strata)
TIME_GRID = Kind(
    "slots", TimeGrid, {"low": VECTOR, "middle": VECTOR, "high": VECTOR, "lags": WHOLE}, _check_grid
)
JUMPS = Kind(
    "jumps",
    Jumps,
    {"log_size": VECTOR, "relative_variance": VECTOR, "mean_columns": At("slope", MATRIX)},
)
INFLUENCE = Kind(
    "influence",
    PooledInfluence,
    {"on_coefficients": MATRIX, "on_blocks": MATRIX, "block": INDICES, "relative_variance": VECTOR},
)
_EVERY_HAZARD: dict[str, Codec | At] = {
    "strata": STRATA,
    "last_exits": At("ends", VECTOR),
    "edges": VECTOR,
    "slots": At("time_grid", TIME_GRID),
    "onset_quartiles": Named(UNBOUNDED),
    **EVERY_EVENT,
}
_COX: dict[str, Codec | At] = {
    "ties": Choice("efron", "breslow"),
    "jump_keys": At("keys", INDICES),
    "jumps": JUMPS,
    "robust": Added("robust", FLAG, absent=False),
    "influence": Added("pooled_influence", INFLUENCE),
    **_EVERY_HAZARD,
}


def _check_hazard(state: FitRecord[HazardSetup], prefixes: list[str]) -> None:
    check_event(state, prefixes, [])
    design, edges = state.design, state.setup.edges
    need(design.clock is not None, "a clock")
    need(len(edges) > 1 and rising(edges, strictly=True), "edges in order")
    need(edges[0] >= 0 and edges[-1] <= state.setup.end, "edges within the follow-up")
    shaped((len(state.setup.strata),), last_exits=state.setup.ends)
    columns = {name for v in state.setup.strata.variables for name in v.expression.variables}
    need(
        columns <= {c.name for c in design.covariates}, "a covariate for each column of the strata"
    )
    marked = {name for o in design.predictors[0].onsets[:1] for name in o.expression.variables}
    need(set(state.setup.onset_quartiles) == marked, "the quartiles of the first onset")
    for quartiles in state.setup.onset_quartiles.values():
        shaped((2,), onset_quartiles=quartiles)


def _check_cox(state: FitRecord[CoxSetup]) -> None:
    _check_hazard(state, [""])
    design, keys, jumps = state.design, state.setup.keys, state.setup.jumps
    need(
        design.size == design.n_dense and state.estimate.method != "bayes",
        "what a Cox model can have",
    )
    need(len(keys) and rising(keys, strictly=True), "jump_keys in order")
    need(
        keys[0] >= 0 and keys[-1] < len(state.setup.strata) * (len(state.setup.edges) - 1),
        "jump_keys in range",
    )
    shaped(keys.shape, log_size=jumps.log_size, relative_variance=jumps.relative_variance)
    shaped((len(keys), design.size), mean_columns=jumps.slope)
    need((jumps.relative_variance > 0).all(), "positive variances")
    if (pooled := state.setup.pooled_influence) is not None:
        shaped((len(pooled.on_blocks), design.size), on_coefficients=pooled.on_coefficients)
        shaped(keys.shape, block=pooled.block, relative_variance=pooled.relative_variance)
        need((pooled.relative_variance > 0).all(), "positive variances")
        need(0 <= pooled.block.min() <= pooled.block.max() < pooled.on_blocks.shape[1], "blocks")
        need(len(pooled.on_blocks) and state.setup.robust, "the influences of a robust fit")


def _knowing_if_robust(build: Any, **fields: Any) -> FitRecord[CoxSetup]:
    """Files without the field `robust` tell it by `true_likelihood`."""
    return build(**fields | {"robust": fields["robust"] or not fields["true_likelihood"]})


def _check_piecewise(state: FitRecord[PiecewiseSetup]) -> None:
    _check_hazard(state, ["", "baseline."])
    shaped((len(state.setup.edges) - 1,), time_grid=state.setup.time_grid.high)
    known = {TIME, stratum_column(state.setup.strata)} if len(state.setup.strata) > 1 else {TIME}
    need(set(state.design.predictors[1].needed) <= known, "a baseline in time and stratum")


_COX_KIND = fit_kind("cox", CoxFit, CoxSetup, _COX, _check_cox)
KINDS = [
    replace(_COX_KIND, build=partial(_knowing_if_robust, _COX_KIND.build)),
    fit_kind(
        "piecewise_exponential", PiecewiseFit, PiecewiseSetup, _EVERY_HAZARD, _check_piecewise
    ),
]
