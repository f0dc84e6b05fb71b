"""The saved form of fitted models of event times."""

from __future__ import annotations

import math
from typing import Any

import pandas as pd

from bayessplines import _limits
from bayessplines._data.times import EventTimes
from bayessplines._likelihoods.cox import Jumps
from bayessplines._regression.cox_fit import CoxFit
from bayessplines._regression.event_fit import EventFit
from bayessplines._regression.follow_up import FollowUp
from bayessplines._regression.hazard_fit import HazardFit
from bayessplines._regression.hazard_likelihoods import stratum_column
from bayessplines._regression.piecewise_fit import PiecewiseFit
from bayessplines._regression.threshold_fit import VOLATILITY, ThresholdFit
from bayessplines._storage.codecs import (
    FINITE,
    FLAG,
    INDICES,
    MATRIX,
    POSITIVE,
    UNBOUNDED,
    VECTOR,
    WHOLE,
    At,
    Codec,
    Kind,
    Many,
    Named,
    choice,
    need,
    rising,
    shaped,
)
from bayessplines._storage.design_kinds import VARIABLE
from bayessplines._storage.fit_kinds import fit_kind, rows_at
from bayessplines._storage.tables import TABLE
from bayessplines._terms.pieces import Slots
from bayessplines._terms.strata import Strata
from bayessplines._terms.timed import TIME


def _follow_up(rows: pd.DataFrame, entry: Any, left: Any, right: Any, **rest: Any) -> FollowUp:
    """Columns that the model did not use are never saved."""
    weights, unit = rest["weights"], rest["unit"]
    shaped((len(rows),), entry=entry, left=left, right=right, weights=weights, unit=unit)
    need(((entry >= 0) & (entry <= left) & (left <= right)).all(), "times in order")
    need((weights > 0).all() and ((unit >= 0) & (unit < len(rows))).all(), "weights and units")
    times = EventTimes(entry, left, right)
    need(not times.censored.all(), "an event")
    return FollowUp(rows, times, rows, **rest)


FOLLOW_UP = Kind(
    "follow_up",
    FollowUp,
    {
        "table": At("rows", TABLE),
        "entry": At("times.entry", VECTOR),
        "left": At("times.left", VECTOR),
        "right": At("times.right", UNBOUNDED),
        "weights": VECTOR,
        "unit": INDICES,
        "has_markers": FLAG,
    },
    build=_follow_up,
)


def _check_strata(strata: Strata) -> None:
    keys, count = strata.keys, math.prod(len(variable.levels) for variable in strata.variables)
    need(len(keys) and rising(keys, strictly=True), "keys in order")
    need(keys[0] >= 0 and int(keys[-1]) < count < 2**63, "keys of combinations of levels")


def _check_slots(slots: Slots) -> None:
    shaped(slots.high.shape, low=slots.low, middle=slots.middle)
    need(len(slots.high) and rising(slots.high, strictly=True), "slots in order")
    need((slots.low <= slots.high).all(), "slots that end after they start")
    _limits.CUTS.check(slots.lags - 1, "The saved fit has")


STRATA = Kind("strata", Strata, {"variables": Many(VARIABLE), "keys": INDICES}, _check_strata)
SLOTS = Kind(
    "slots", Slots, {"low": VECTOR, "middle": VECTOR, "high": VECTOR, "lags": WHOLE}, _check_slots
)
JUMPS = Kind(
    "jumps",
    Jumps,
    {"log_size": VECTOR, "relative_variance": VECTOR, "mean_columns": At("slope", MATRIX)},
)
_EVERY_EVENT: dict[str, Codec | At] = {
    "first_entry": At("_first_entry", FINITE),
    "last_exit": At("_end", POSITIVE),
    "rows": rows_at("_follow_up", FOLLOW_UP),
}
_EVERY_HAZARD: dict[str, Codec | At] = {
    "strata": At("_strata", STRATA),
    "last_exits": At("_ends", VECTOR),
    "edges": At("_edges", VECTOR),
    "slots": At("_slots", SLOTS),
    "onset_quartiles": At("_onset_quartiles", Named(UNBOUNDED)),
    **_EVERY_EVENT,
}


def _check_event(fit: EventFit, prefixes: list[str], auxiliaries: list[str]) -> None:
    design = fit._fitted.design
    need([p.scale.prefix for p in design.predictors] == prefixes, "this model's predictors")
    need([extra.name for extra in design.auxiliaries] == auxiliaries, "this model's auxiliaries")
    need(0 <= fit._first_entry < fit._end, "entry before exit")


def _check_threshold(fit: ThresholdFit) -> None:
    _check_event(fit, ["", "initial."], [VOLATILITY])
    design = fit._fitted.design
    need(design.clock is None, "no clock")
    need(set(design.predictors[1].needed) <= set(fit._needed), "the covariates of initial")


def _check_hazard(fit: HazardFit, prefixes: list[str]) -> None:
    _check_event(fit, prefixes, [])
    design, edges = fit._fitted.design, fit._edges
    need(design.clock is not None, "a clock")
    need(len(edges) > 1 and rising(edges, strictly=True), "edges in order")
    need(edges[0] >= 0 and edges[-1] <= fit._end, "edges within the follow-up")
    shaped((len(fit._strata),), last_exits=fit._ends)
    columns = {name for v in fit._strata.variables for name in v.expression.variables}
    need(columns <= set(fit._needed), "a covariate for each column of the strata")
    marked = {name for o in design.predictors[0].onsets[:1] for name in o.expression.variables}
    need(set(fit._onset_quartiles) == marked, "the quartiles of the first onset")
    for quartiles in fit._onset_quartiles.values():
        shaped((2,), onset_quartiles=quartiles)


def _check_cox(fit: CoxFit) -> None:
    _check_hazard(fit, [""])
    design, keys, jumps = fit._fitted.design, fit._keys, fit._jumps
    need(design.size == design.n_dense and fit.method != "bayes", "what a Cox model can have")
    need(len(keys) and rising(keys, strictly=True), "jump_keys in order")
    need(keys[0] >= 0 and keys[-1] < len(fit._strata) * (len(fit._edges) - 1), "jump_keys in range")
    shaped(keys.shape, log_size=jumps.log_size, relative_variance=jumps.relative_variance)
    shaped((len(keys), design.size), mean_columns=jumps.slope)
    need((jumps.relative_variance > 0).all(), "positive variances")


def _check_piecewise(fit: PiecewiseFit) -> None:
    _check_hazard(fit, ["", "baseline."])
    shaped((len(fit._edges) - 1,), slots=fit._slots.high)
    known = {TIME, stratum_column(fit._strata)} if len(fit._strata) > 1 else {TIME}
    need(set(fit._fitted.design.predictors[1].needed) <= known, "a baseline in time and stratum")


THRESHOLD = fit_kind("threshold", ThresholdFit, _EVERY_EVENT, _check_threshold)
PIECEWISE = fit_kind("piecewise_exponential", PiecewiseFit, _EVERY_HAZARD, _check_piecewise)
COX = fit_kind(
    "cox",
    CoxFit,
    {
        "ties": At("_ties", choice("efron", "breslow")),
        "jump_keys": At("_keys", INDICES),
        "jumps": At("_jumps", JUMPS),
        **_EVERY_HAZARD,
    },
    _check_cox,
)
