"""The saved form of the estimates and tests for interval-censored times.

None holds rows. The bootstrap draws are saved instead, so bands do not depend on how a later
release would draw them.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from bayessplines._algebra.types import Array
from bayessplines._models.intervals.bandwidth import Search
from bayessplines._models.intervals.estimate import EstimateState
from bayessplines._models.intervals.grouped import GroupedEstimate, GroupedState
from bayessplines._models.intervals.harezlak_tu import HarezlakTu, HarezlakTuState
from bayessplines._models.intervals.kernel_estimate import (
    Histogram,
    KernelEstimate,
    KernelState,
)
from bayessplines._models.intervals.kernels import KERNELS, MOST_CELLS, Smoother
from bayessplines._models.intervals.logrank import LogRank, LogRankState
from bayessplines._models.intervals.npmle import Support
from bayessplines._models.intervals.resampling import Resampling
from bayessplines._models.intervals.transmission import Transmission, TransmissionState
from bayessplines._models.intervals.turnbull import Turnbull, TurnbullState
from bayessplines._state import state_of
from bayessplines._storage.codecs import (
    FINITE,
    FLAG,
    INDICES,
    MATRIX,
    NUMBER,
    POSITIVE,
    TEXT,
    UNBOUNDED,
    VECTOR,
    WHOLE,
    Added,
    Arrays,
    At,
    Choice,
    Codec,
    Either,
    Kind,
    Many,
    Maybe,
    Named,
    ResultKind,
    need,
    rising,
    shaped,
)
from bayessplines._storage.design_kinds import DESIGN
from bayessplines._storage.estimate_kinds import (
    DIAGNOSTICS,
    ESTIMATE,
    FACTS,
    PROVENANCE,
    check_estimate,
)
from bayessplines._storage.tables import TABLE

RESAMPLING = Kind(
    "resampling",
    Resampling,
    {"draws": WHOLE, "seed": WHOLE, "warnings": At("failures", Many(TEXT, into=list))},
)
_EVERY_RESULT: dict[str, Codec | At] = {"provenance": PROVENANCE, "diagnostics": DIAGNOSTICS}


def _estimate_kind(
    name: str,
    public: type,
    state: type,
    draws: Codec,
    own: dict[str, Codec | At],
    check: Callable[[Any], None],
) -> ResultKind:
    def checked(state: EstimateState[Any]) -> None:
        need(len(state.draws) == state.resampling.draws != 1, "as many draws as resampling says")
        check(state)

    shared: dict[str, Codec | At] = {
        "data": At("data_words", TEXT),
        "fractional_weights": FLAG,
        # Before the resampling, whose warnings arise when the draws are made.
        "draws": At("bootstrap", Maybe(draws), lambda e: e.draws if e.resampling.draws else None),
        "resampling": RESAMPLING,
    }
    return ResultKind(name, state, _EVERY_RESULT | own | shared, checked, public=public)


def _check_support(support: Support) -> None:
    shaped(support.mass.shape, left=support.left, right=support.right)
    need(len(support.mass) and (support.mass > 0).all(), "positive masses")
    need(rising(np.column_stack([support.left, support.right]).ravel()), "intervals in order")


def _supports(sizes: Array, left: Array, right: Array, mass: Array) -> list[Support]:
    need(((sizes > 0) & (sizes <= len(mass))).all() and sizes.sum() == len(mass), "their sizes")
    parts = (np.split(whole, sizes.cumsum()[:-1]) for whole in (left, right, mass))
    supports = [Support(*each) for each in zip(*parts, strict=True)]
    for support in supports:
        _check_support(support)
    return supports


def _joined(name: str, codec: Codec, join: Callable[[list[Any]], Any]) -> At:
    return At(name, codec, lambda draws: join([getattr(draw, name) for draw in draws]))


SUPPORT = Kind(
    "support", Support, {"left": UNBOUNDED, "right": UNBOUNDED, "mass": VECTOR}, _check_support
)
SUPPORTS = Kind(
    "supports",
    list,
    {
        "sizes": At("sizes", INDICES, lambda draws: [len(draw.mass) for draw in draws]),
        "left": _joined("left", UNBOUNDED, np.concatenate),
        "right": _joined("right", UNBOUNDED, np.concatenate),
        "mass": _joined("mass", VECTOR, np.concatenate),
    },
    build=_supports,
)
TURNBULL = _estimate_kind(
    "turnbull",
    Turnbull,
    TurnbullState,
    SUPPORTS,
    {
        "support": SUPPORT,
        "loglik": NUMBER,
        "plot_times": VECTOR,
    },
    lambda own: need(len(own.plot_times) and rising(own.plot_times), "plot_times in order"),
)


def _check_histogram(histogram: Histogram) -> None:
    shaped((len(histogram.mass) + 1,), edges=histogram.edges)
    need(len(histogram.mass) and rising(histogram.edges, strictly=True), "edges in order")


def _histograms(edges: Array, mass: Array, tail: Array) -> list[Histogram]:
    need(len(mass) == len(tail) > 0, "a tail for each draw")
    histograms = [Histogram(edges, *each) for each in zip(mass, tail, strict=True)]
    _check_histogram(histograms[0])
    return histograms


def _check_smoother(smoother: Smoother) -> None:
    need(0 < smoother.cells <= MOST_CELLS, "a number of cells")
    need(smoother.bandwidth <= 1000 * smoother.end, "a bandwidth that suits the end")


def _check_search(search: Search) -> None:
    need(len(search.bandwidths) == len(search.scores) > 0, "a score for each bandwidth")


HISTOGRAM = Kind(
    "histogram", Histogram, {"edges": VECTOR, "mass": VECTOR, "tail": FINITE}, _check_histogram
)
HISTOGRAMS = Kind(
    "histograms",
    list,
    {
        "edges": At("edges", VECTOR, lambda draws: draws[0].edges),
        "mass": _joined("mass", MATRIX, np.array),
        "tail": _joined("tail", VECTOR, np.array),
    },
    build=_histograms,
)
SMOOTHER = Kind(
    "smoother",
    Smoother,
    {
        "kernel": Choice(*KERNELS),
        "bandwidth": POSITIVE,
        "reflect": FLAG,
        "end": POSITIVE,
        "cells": WHOLE,
    },
    _check_smoother,
)
SEARCH = Kind(
    "bandwidth_search",
    Search,
    {"bandwidths": VECTOR, "scores": UNBOUNDED, "converged": FLAG},
    _check_search,
)
KERNEL = _estimate_kind(
    "kernel_em",
    KernelEstimate,
    KernelState,
    HISTOGRAMS,
    {
        "facts": FACTS,
        "smoother": SMOOTHER,
        "search": Maybe(SEARCH),
        "times_and_masses": At("atoms", Many(VECTOR, 2)),
        "histogram": HISTOGRAM,
        "bands": Added("bands", Choice("corrected", "conditional"), absent="conditional"),
    },
    lambda own: need(len(own.atoms[0]) == len(own.atoms[1]), "a mass for each time"),
)


def _check_grouped(state: GroupedState) -> None:
    kinds = {(type(each), state_of(each).resampling.draws) for each in state.groups.values()}
    need(len(state.groups) > 1 and len(kinds) == 1, "two or more groups, estimated alike")


GROUPED = ResultKind(
    "grouped_estimate",
    GroupedState,
    {"provenance": PROVENANCE, "by": TEXT, "groups": Named(Either(TURNBULL, KERNEL))},
    _check_grouped,
    public=GroupedEstimate,
)


def _check_harezlak_tu(own: HarezlakTuState) -> None:
    need(len(own.times) and rising(own.times, strictly=True), "times in order")
    shaped(own.times.shape, survival=own.survival)
    if len(own.draws):
        shaped((own.resampling.draws, len(own.times)), draws=np.asarray(own.draws))


HAREZLAK_TU = _estimate_kind(
    "harezlak_tu",
    HarezlakTu,
    HarezlakTuState,
    MATRIX,
    {
        "facts": FACTS,
        "times": VECTOR,
        "survival": VECTOR,
        "end": FINITE,
    },
    _check_harezlak_tu,
)


def _check_logrank(test: LogRankState) -> None:
    need(list(test.columns) == ["people", "excess", "se"], "people, excess and se")
    shaped((len(test.groups),), **test.columns)


LOGRANK = ResultKind(
    "logrank_test",
    LogRankState,
    {
        **_EVERY_RESULT,
        "statistic": NUMBER,
        "df": WHOLE,
        "p_value": NUMBER,
        "groups": Many(TEXT),
        "columns": Named(Arrays(1, dtype=None)),
    },
    _check_logrank,
    public=LogRank,
)


def _check_transmission(state: TransmissionState) -> None:
    design = state.design
    check_estimate(state.estimate, design)
    need(state.facts and state.estimate.method == "glmm", "a formula, fitted by maximum likelihood")
    need(len(design.predictors) == 1 and not design.terms, "one predictor of linear terms")


TRANSMISSION = ResultKind(
    "transmission",
    TransmissionState,
    {
        **_EVERY_RESULT,
        "facts": FACTS,
        "design": DESIGN,
        "estimate": ESTIMATE,
        "typical_rows": TABLE,
    },
    _check_transmission,
    public=Transmission,
)
KINDS = [TURNBULL, KERNEL, GROUPED, HAREZLAK_TU, LOGRANK, TRANSMISSION]
