"""The saved form of the estimates and tests for interval-censored times.

None holds rows. The bootstrap draws are saved instead, so bands do not depend on how a later
release would draw them.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayessplines._algebra.types import Array
from bayessplines._engines.estimate import Estimate
from bayessplines._inference.fitted import Fitted, refuse_without_rows
from bayessplines._nonparametric.bandwidth import Search
from bayessplines._nonparametric.harezlak_tu import HarezlakTu
from bayessplines._nonparametric.kernel_estimate import Histogram, KernelEstimate
from bayessplines._nonparametric.kernels import KERNELS, MOST_CELLS, Smoother
from bayessplines._nonparametric.logrank import LogRank
from bayessplines._nonparametric.resampling import Resampling
from bayessplines._nonparametric.support import Support
from bayessplines._nonparametric.transmission import Transmission
from bayessplines._nonparametric.turnbull import Turnbull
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
    Arrays,
    At,
    Codec,
    Kind,
    Many,
    Maybe,
    Named,
    choice,
    filled,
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
from bayessplines._terms.design import Design

RESAMPLING = Kind(
    "resampling",
    Resampling,
    {"draws": WHOLE, "seed": WHOLE, "warnings": At("doubts", Many(TEXT, into=list))},
)
_EVERY_RESULT: dict[str, Codec | At] = {
    "provenance": At("_provenance", PROVENANCE),
    "diagnostics": DIAGNOSTICS,
}


def _estimate_kind(
    name: str, cls: type, draws: Codec, own: dict[str, Codec | At], check: Callable[[Any], None]
) -> Kind:
    def build(**fields: Any) -> Any:
        drawn = () if fields["_draws"] is None else fields["_draws"]
        need(len(drawn) == fields["_resampling"].draws != 1, "as many draws as resampling says")
        return filled(cls, **fields)

    shared = {
        "data": At("_data_words", TEXT),
        "fractional_weights": At("_has_fractional_weights", FLAG),
        # Before the resampling, whose warnings arise when the draws are made.
        "draws": At("_draws", Maybe(draws), lambda e: e._draws if e._resampling.draws else None),
        "resampling": At("_resampling", RESAMPLING),
    }
    return Kind(name, cls, _EVERY_RESULT | own | shared, check, build)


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
    SUPPORTS,
    {
        "support": At("_support", SUPPORT),
        "loglik": NUMBER,
        "plot_times": At("_plot_edges", VECTOR),
    },
    lambda own: need(len(own._plot_edges) and rising(own._plot_edges), "plot_times in order"),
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
        "kernel": choice(*KERNELS),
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
    HISTOGRAMS,
    {
        "facts": At("_facts", FACTS),
        "smoother": At("_smoother", SMOOTHER),
        "search": At("_search", Maybe(SEARCH)),
        "times_and_masses": At("_atoms", Many(VECTOR, 2)),
        "histogram": At("_histogram", HISTOGRAM),
    },
    lambda own: need(len(own._atoms[0]) == len(own._atoms[1]), "a mass for each time"),
)


def _check_harezlak_tu(own: Any) -> None:
    need(len(own._steps) and rising(own._steps, strictly=True), "times in order")
    shaped(own._steps.shape, survival=own._after)
    if own._draws is not None:
        shaped((own._resampling.draws, len(own._steps)), draws=own._draws)


HAREZLAK_TU = _estimate_kind(
    "harezlak_tu",
    HarezlakTu,
    MATRIX,
    {
        "facts": At("_facts", FACTS),
        "times": At("_steps", VECTOR),
        "survival": At("_after", VECTOR),
        "end": At("_end", FINITE),
    },
    _check_harezlak_tu,
)


def _check_logrank(test: LogRank) -> None:
    need(list(test._columns) == ["people", "excess", "se"], "people, excess and se")
    shaped((len(test._groups),), **test._columns)


LOGRANK = Kind(
    "logrank_test",
    LogRank,
    {
        **_EVERY_RESULT,
        "statistic": NUMBER,
        "df": WHOLE,
        "p_value": NUMBER,
        "groups": At("_groups", Many(TEXT)),
        "columns": At("_columns", Named(Arrays(1, dtype=None))),
    },
    _check_logrank,
)


def _transmission(design: Design, estimate: Estimate, **own: Any) -> Transmission:
    check_estimate(estimate, design)
    need(own["_facts"] and estimate.method == "glmm", "a formula, fitted by maximum likelihood")
    need(len(design.predictors) == 1 and not design.terms, "one predictor of linear terms")
    fitted = Fitted(design, partial(refuse_without_rows, None), estimate, pd.DataFrame())
    return filled(Transmission, _fitted=fitted, **own)


TRANSMISSION = Kind(
    "transmission",
    Transmission,
    {
        **_EVERY_RESULT,
        "facts": At("_facts", FACTS),
        "design": At("_fitted.design", DESIGN),
        "estimate": At("_fitted.estimate", ESTIMATE),
        "typical_rows": At("_typical_rows", TABLE),
    },
    build=_transmission,
)
